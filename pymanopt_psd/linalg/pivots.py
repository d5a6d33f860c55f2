"""Sparse Gaussian elimination, with many pivots at a time."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

from pymanopt_psd._arrays import EPS, Array

CANCELLED = 1e-11
"""A coefficient this small beside the terms that it is the sum of is zero."""
_THRESHOLD = 0.1
"""A pivot is at least this share of the largest candidate in its column."""
_FEW, _FULL, _SMALL = 8, 0.1, 1e4
"""Switch to dense elimination if more than _FEW rounds remain, and the candidates'
matrix has a density above _FULL or fewer than _SMALL entries."""
_RANK = 1e-7
"""A dense round takes pivots down to this share of its first."""


class Pivots:
    """Some rows, solved for as many variables, which then leave all other rows.

    Column ``width - height + r`` of the matrix is the slack of row r.

    Args:
        inverse: The inverse of the pivots' submatrix, which by default is diagonal.
        has_slack: Whether each row of the matrix equals its slack, or else zero.

    Attributes:
        matrix: The reduced matrix, in which the pivots' rows and columns are empty.
        formulas: The variables are ``formulas @ z - inverse @ b[rows]``.
        uses: Their columns, in the other rows.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        has_slack: Array,
        rows: Array,
        columns: Array,
        inverse: sparse.csr_array | None = None,
    ) -> None:
        self.rows, self.columns = rows, columns
        (height, width), count = matrix.shape, len(rows)
        slots, is_other = np.full(width, -1), np.ones(height, bool)
        slots[columns], is_other[rows] = np.arange(count), False
        own = matrix[rows]
        is_pivot = slots[own.indices] >= 0
        self.inverse = _diagonal(1 / own.data[is_pivot]) if inverse is None else inverse
        own, slack = _only(own, ~is_pivot), has_slack[rows]
        starts = np.append(0, np.cumsum(slack))
        slacks = np.ones(starts[-1]), (width - height + rows)[slack], starts
        self.formulas = self.inverse @ (sparse.csr_array(slacks, own.shape) - own)

        leaves = (slots >= 0)[matrix.indices]
        in_others = np.repeat(is_other, np.diff(matrix.indptr))
        uses, kept = (
            _only(matrix, leaves & in_others),
            _only(matrix, ~leaves & in_others),
        )
        self.uses = sparse.csr_array(
            (uses.data, slots[uses.indices], uses.indptr), (height, count)
        )
        self.matrix = self.uses @ self.formulas
        self.matrix = self.matrix + kept if kept.nnz else self.matrix
        self.terms = absolute(self.inverse) @ absolute(own) if own.nnz else None
        if self.terms is not None and self.uses.nnz:
            limits = absolute(self.uses) @ (CANCELLED * self.terms)
            if absolute(self.matrix).data.min(initial=np.inf) <= limits.data.max(
                initial=0
            ):
                self.matrix = self.matrix * (absolute(self.matrix) > limits)


def chosen_pivots(
    matrix: sparse.csr_array,
    has_slack: Array,
    rows: Array,
    is_free: Array,
    priorities: Array,
    is_normalized: Array,
    least: float,
) -> Pivots | None:
    """One round of pivots in these rows, or None if they have no free variable.

    Args:
        priorities: Among equally short rows, those with the lowest come first.
        is_normalized: Whether each row is to be divided by its largest coefficient. The
            rows of one cone share one scale.
        least: The smallest coefficient, after that, which may be a pivot.
    """
    whole = matrix[rows]
    own = _only(whole, is_free[whole.indices]).tocoo()
    if not own.nnz:
        return None
    scales = np.where(
        is_normalized[rows], abs(whole).max(axis=1).toarray().ravel(), 1.0
    )
    sizes, largest = abs(own.data) / scales[own.row], np.zeros(len(is_free))
    np.maximum.at(largest, own.col, sizes)
    fit = np.flatnonzero(sizes >= np.maximum(_THRESHOLD * largest[own.col], least))
    if not len(fit):
        return None
    lengths, uses = np.bincount(own.row), np.bincount(matrix.indices)
    r, c = own.row[fit], own.col[fit]
    costs = lengths[r], priorities[rows[r]], np.diff(whole.indptr)[r], uses[c]
    order = np.lexsort((_shuffled(r), -sizes[fit], *costs[::-1]))
    found = independent(matrix, rows[r[order]], c[order])

    touched, columns = np.flatnonzero(lengths), np.flatnonzero(largest > least)
    area = len(touched) * len(columns)
    is_slow = _FEW * len(found[0]) < min(len(touched), len(columns))
    if not (is_slow and (own.nnz > _FULL * area or area < _SMALL)):
        return Pivots(matrix, has_slack, *found)
    left, right = 1 / scales[touched], 1 / largest[columns]
    dense = left[:, None] * whole[touched][:, columns].toarray() * right
    i, j, inverse = _dense_pivots(dense)
    inverse = sparse.csr_array(right[j, None] * inverse * left[i])
    return Pivots(matrix, has_slack, rows[touched[i]], columns[j], inverse)


def independent(
    matrix: sparse.csr_array, rows: Array, columns: Array
) -> tuple[Array, Array]:
    """Of these pivots, listed from the best, some whose submatrix is diagonal."""
    kept = firsts(rows)
    kept = kept[firsts(columns[kept])]
    rows, columns = rows[kept], columns[kept]
    block, stays = matrix[rows][:, columns].tocoo(), np.ones(len(rows), bool)
    stays[np.maximum(block.row, block.col)[block.row != block.col]] = False
    return rows[stays], columns[stays]


def absolute(matrix: sparse.csr_array) -> sparse.csr_array:
    """The magnitudes of the entries. SciPy's ``abs`` would sort them first."""
    parts = abs(matrix.data), matrix.indices.copy(), matrix.indptr
    return sparse.csr_array(parts, matrix.shape)


def row_sums(matrix: sparse.csr_array) -> Array:
    """The sum of the magnitudes in each row."""
    return absolute(matrix) @ np.ones(matrix.shape[1])


def firsts(keys: Array) -> Array:
    """Where each key first occurs, in order."""
    numbers, places = np.arange(len(keys)), np.empty(keys.max(initial=0) + 1, int)
    places[keys] = len(keys)
    np.minimum.at(places, keys, numbers)
    return np.flatnonzero(places[keys] == numbers)


def _dense_pivots(A: Array) -> tuple[Array, Array, Array]:
    """The rows and columns of a large, well-conditioned submatrix, and its inverse."""
    R, i = linalg.qr(A.T, mode="r", pivoting=True)
    i = i[: np.count_nonzero(abs(R.diagonal()) > _RANK * abs(R[0, 0]))]
    j = linalg.qr(A[i], mode="r", pivoting=True)[1][: len(i)]
    A = A[i][:, j]
    inverse = np.linalg.inv(A)
    sizes = abs(inverse)
    is_zero = (sizes > 0) & (sizes <= 1e-14 * sizes.max(axis=1)[:, None])
    if is_zero.any():  # A small entry stays if it is well above its own error.
        residual = abs(np.eye(len(A)) - A @ inverse) + EPS * (abs(A) @ sizes)
        is_zero &= sizes <= 10 * (sizes @ residual)
    return i, j, inverse * ~is_zero


def _shuffled(numbers: Array) -> Array:
    """Pseudorandom tie-breakers, so that a chain of equations takes O(log n) rounds."""
    return numbers * 0.6180339887498949 % 1


def _diagonal(entries: Array) -> sparse.csr_array:
    numbers = np.arange(len(entries) + 1)
    return sparse.csr_array((entries, numbers[:-1], numbers), (len(entries),) * 2)


def _only(matrix: sparse.csr_array, kept: Array) -> sparse.csr_array:
    """The matrix with some of its stored entries."""
    places = np.flatnonzero(kept)
    starts = np.searchsorted(places, matrix.indptr)
    parts = matrix.data[places], matrix.indices[places], starts
    return sparse.csr_array(parts, matrix.shape)
