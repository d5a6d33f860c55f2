"""The solutions of sparse linear equations, in terms of some of their unknowns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pymanopt_psd._arrays import Array
from pymanopt_psd._clock import tick
from pymanopt_psd.linalg.pivots import CANCELLED, chosen_pivots

_FAINT = 1e-12
"""What elimination leaves of an equation, below this share of it, is rounding error."""


@dataclass(frozen=True, eq=False)
class Solutions:
    """Ex = b holds exactly for the x of the form origin + basis @ z.

    Attributes:
        rows, columns: The equations that were solved, and the unknowns that they were
            solved for. The other equations follow from them, and z holds the other
            unknowns.
    """

    E: sparse.csr_array
    origin: Array
    basis: sparse.csr_array
    rows: Array
    columns: Array

    def combination(self, v: Array) -> Array:
        """The y for which Eᵀy equals v in ``columns``, and everywhere if any does."""
        y = np.zeros(self.E.shape[0])
        if len(self.rows):
            y[self.rows] = self._pivots.solve(v[self.columns], "T")
        return y

    @cached_property
    def _pivots(self) -> Any:
        return splu(sparse.csc_matrix(self.E[self.rows][:, self.columns]))


def solutions(E: sparse.csr_array, b: Array, room: float = np.inf) -> Solutions | None:
    """Solve by Gaussian elimination. Returns None if the equations may contradict.

    Args:
        room: The entries that elimination may fill. Beyond that it returns None too.
    """
    height, width = E.shape
    left_scales = _inverse_sizes(E)
    units = np.append(
        _inverse_sizes((sparse.diags_array(left_scales) @ E).T.tocsr()), 1.0
    )
    given = sparse.hstack([E, -b[:, None]], format="csr")
    matrix = sparse.csr_array(
        sparse.diags_array(left_scales) @ given @ sparse.diags_array(units)
    )
    is_free, no = np.arange(width + 1) < width, np.zeros(height, bool)
    left, rounds = np.arange(height), []
    while len(left) and (
        pivots := chosen_pivots(matrix, no, left, is_free, no, no, _FAINT)
    ):
        tick()
        matrix, left = pivots.matrix, np.setdiff1d(left, pivots.rows)
        is_free[pivots.columns] = False
        rounds.append(pivots)
        if matrix.nnz + pivots.formulas.nnz > room:
            return None
    whole = sparse.eye_array(width + 1, format="csr")[:, np.append(is_free[:-1], True)]
    for pivots in reversed(rounds):
        count = len(pivots.columns)
        places = np.ones(count), (pivots.columns, np.arange(count))
        spread = sparse.csr_array(places, (width + 1, count))
        whole = whole + spread @ (pivots.formulas @ whole)
        if whole.nnz > room:
            return None
    free = np.append(is_free[:-1], True)
    whole = sparse.csr_array(
        sparse.diags_array(units) @ whole @ sparse.diags_array(1 / units[free])
    )
    rest = given[left]  # These must follow from the others, each to its own rounding.
    if (abs(rest @ whole) - CANCELLED * (abs(rest) @ abs(whole)) > 0).nnz:
        return None
    rows, columns = (
        np.concatenate([left[:0], *(getattr(each, name) for each in rounds)])
        for name in ("rows", "columns")
    )
    origin = whole[:width][:, [-1]].toarray().ravel()
    return Solutions(E, origin, whole[:width][:, :-1], rows, columns)


def _inverse_sizes(A: sparse.csr_array) -> Array:
    """The powers of two that bring each row's largest entry near one."""
    sizes = np.zeros(A.shape[0])
    np.maximum.at(
        sizes, np.repeat(np.arange(len(sizes)), np.diff(A.indptr)), abs(A.data)
    )
    return np.ldexp(1.0, -np.frexp(sizes)[1])
