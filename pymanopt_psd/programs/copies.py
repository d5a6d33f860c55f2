"""Rows that are equal but for their sign, as those on X[i, j] and X[j, i] are."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array


def fingerprints(rows: sparse.csr_array) -> Array:
    """A 64-bit hash of each row. That of its negative is the negative of that."""
    keys = _scrambled(abs(rows.data).view(np.uint64))
    keys = _scrambled(keys + rows.indices.astype(np.uint64)).view(np.int64)
    keys *= np.sign(rows.data).astype(np.int64)
    return np.diff(np.append(0, np.cumsum(keys))[rows.indptr])


def _scrambled(keys: Array) -> Array:
    """The finalizer of the generator SplitMix64."""
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


class Merged:
    """One of each set of such rows, with the tightest of their bounds.

    Rows whose bounds contradict each other stay apart, so that multipliers can show it.

    Attributes:
        kept: The numbers of those rows, in order.
        lower, upper: Their bounds.
    """

    def __init__(self, rows: sparse.csr_array, lower: Array, upper: Array) -> None:
        prints, self._bounds = fingerprints(rows), (lower, upper)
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
        """Each multiplier, shared evenly among the rows that have its bound."""
        sets, (lower, upper) = self._sets, self._own
        binds = np.where(
            y[sets] > 0, lower == self.lower[sets], upper == self.upper[sets]
        )
        return self._signs * binds * (y / np.bincount(sets, binds))[sets]
