"""Bounds on long runs of neighbouring entries, as in X >= 0.

For a thin Y, one kernel finds their penalty and its gradient without forming X. That is
several times as quick as the passes over the entries that other constraints need.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.constraints.maps import EntryMap, Map
from pymanopt_psd.kernels.penalties import penalize_runs

WIDEST = 32
"""For more columns, forming X is as quick."""
_SHORTEST, _FEWEST = 12, 3000
"""The mean length of a run, and the number of entries, from which the kernel pays."""


class Runs(NamedTuple):
    """The ``runs`` and the ``table`` of ``penalize_runs``."""

    runs: Array
    table: Array

    def penalty(self, Y: Array, shifts: Array, penalties: Array) -> tuple[float, Array]:
        """The value and the gradient of the augmented Lagrangian's penalty."""
        n, k = Y.shape
        wide, out = np.zeros((2, k + k % 2, n))
        wide[:k] = Y.T
        value = penalize_runs(wide, *self, shifts, penalties, out, np.empty(n))
        return value, out[:k].T


def find_runs(source: Map, scales: Array, lower: Array, upper: Array) -> Runs | None:
    """The runs of a real map that picks single entries, if they are long enough."""
    if not isinstance(source, EntryMap) or source.dtype is not float:
        return None
    i, j, mix = source.rows, source.columns, source.mix
    if source.count < _FEWEST or len(i) != source.count:
        return None
    if mix is not None:
        if not sparse.issparse(mix) or mix.nnz != np.count_nonzero(mix.diagonal()):
            return None
        scales = scales * mix.diagonal()
    if np.count_nonzero(np.diff(i)) > np.count_nonzero(np.diff(j)):
        i, j = j, i
    starts = np.flatnonzero(np.append(True, (np.diff(i) != 0) | (np.diff(j) != 1)))
    if _SHORTEST * len(starts) > len(i):
        return None
    runs = np.column_stack([i[starts], j[starts], np.diff(starts, append=len(i))])
    return Runs(runs, np.array([scales, lower, upper]))
