"""Constraints that are equal up to sign, as those on X[i, j] and X[j, i] are."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array


def fingerprints(A: sparse.csr_array) -> Array:
    """A 64-bit hash of each row. Negating the row negates the hash."""
    keys = _scrambled(abs(A.data).view(np.uint64))
    keys = _scrambled(keys + A.indices.astype(np.uint64)).view(np.int64)
    keys *= np.sign(A.data).astype(np.int64)
    return np.diff(np.append(0, np.cumsum(keys))[A.indptr])


def _scrambled(keys: Array) -> Array:
    """The finalizer of the generator SplitMix64."""
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


class Merged:
    """One of each set of duplicate constraints, with the tightest of their bounds.

    Duplicates whose bounds conflict stay apart, so that multipliers can prove it.

    Attributes:
        kept: The numbers of those constraints, in order.
        lower, upper: Their bounds.
    """

    def __init__(self, A: sparse.csr_array, lower: Array, upper: Array) -> None:
        prints, self._bounds = fingerprints(A), (lower, upper)
        _, firsts, sets = np.unique(abs(prints), return_index=True, return_inverse=True)
        leaders, own = firsts[sets], np.arange(len(prints))
        self._join(prints, leaders)
        if (crossed := (self.lower > self.upper)[self._sets]).any():
            self._join(prints, np.where(crossed, own, leaders))

    def _join(self, prints: Array, leaders: Array) -> None:
        leads = leaders == np.arange(len(leaders))
        self.kept, self._sets = np.flatnonzero(leads), (np.cumsum(leads) - 1)[leaders]
        self._signs = np.where(prints == prints[leaders], 1, -1)
        self._own = np.sort(self._signs * np.array(self._bounds), axis=0)
        self.lower, self.upper = self._own[:, self.kept]
        np.maximum.at(self.lower, self._sets, self._own[0])
        np.minimum.at(self.upper, self._sets, self._own[1])

    def shared(self, y: Array) -> Array:
        """Each multiplier, shared evenly among the duplicates that have its bound."""
        sets, (lower, upper) = self._sets, self._own
        binds = np.where(
            y[sets] > 0, lower == self.lower[sets], upper == self.upper[sets]
        )
        return self._signs * binds * (y / np.bincount(sets, binds))[sets]
