"""Coefficients of a square variable that are symmetric, or skew, but for rounding.

``X >> 0`` leaves the skew part of X free. The rounding error in a computed C would
then make tr(CX) unbounded, and let X meet tr(CX) = 1 in any case.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.applications.conic.pivots import absolute
from pymanopt_psd.constraints.rounding import IN_DATA


def symmetrized(
    A: sparse.csr_array, squares: list[tuple[int, int]]
) -> sparse.csr_array:
    """The rows, without each such part that is rounding error beside the other.

    Args:
        squares: The first column and the order of each variable.
    """
    width = A.shape[1]
    mirrors, owners = np.arange(width), np.zeros(width, int)
    for owner, (start, n) in enumerate(squares, 1):
        span = slice(start, start + n * n)
        mirrors[span], owners[span] = mirrors[span].reshape(n, n).T.ravel(), owner
    mirrored = sparse.csr_array((A.data, mirrors[A.indices], A.indptr), A.shape)
    totals = sparse.csr_array((np.ones(width), owners, np.arange(width + 1)))
    even, odd = A + mirrored, A - mirrored
    sizes = [absolute(part) @ totals for part in (even, odd)]
    for part, (large, small) in (even, sizes), (odd, sizes[::-1]):
        chosen = (IN_DATA * large > small) * (small > 0)
        if chosen.nnz:
            A = A - _within(A, chosen, owners) + _within(part, chosen, owners) / 2
    return A


def _within(A: sparse.csr_array, chosen: Matrix, owners: Array) -> sparse.csr_array:
    """The coefficients of the variables that are chosen in each row."""
    rows = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
    data = A.data * chosen[rows, owners[A.indices]]
    return sparse.csr_array((data, A.indices, A.indptr), A.shape)
