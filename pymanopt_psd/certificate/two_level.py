"""The preconditioner for the randomized test of M = S + shift I."""

from __future__ import annotations

import functools

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix, adjoint
from pymanopt_psd.certificate.dual import DualMatrix
from pymanopt_psd.costs.base import Operator
from pymanopt_psd.kernels.conjugate_gradients import gauss_seidel
from pymanopt_psd.kernels.lanes import aligned_zeros, width
from pymanopt_psd.linalg.products import OperatorSum, csr_pattern


def two_level(dual: DualMatrix, shift: float) -> Operator | None:
    """A positive definite approximation of M^-1, for blocks of four real columns.

    The span of Y holds a cluster of eigenvalues near zero. M is inverted exactly
    there, which saves a factor of about sqrt(next eigenvalue / shift) in iterations,
    and a smoother is added for the rest. On a large sparse problem that may not
    repay its dense products, and the answer is None.
    """
    point, inverse = dual.point, 1 / (dual.diagonal + shift)
    smooth: Operator = functools.partial(np.multiply, inverse)
    # Beside sparse entries, an operator is usually of low rank.
    S: Matrix = (
        dual.matrix_gradient.explicit
        if isinstance(dual.matrix_gradient, OperatorSum)
        else dual.matrix
    )
    if sparse.issparse(S) and not isinstance(dual.matrix, np.ndarray):
        dense_work = point.rank * dual.n / (S.nnz + 4 * dual.n)
        next_eigenvalue = 5 * dual.diagonal.mean() / dual.n  # As on random graphs.
        if dense_work > 1 and next_eigenvalue < shift * (1 + dense_work) ** 2:
            return None
        if dual.dtype.kind != "c" and S is dual.matrix:
            smooth = _gauss_seidel(dual.matrix, inverse)
    values, vectors = dual.ritz
    mixing = point.whitening @ (vectors / np.sqrt(values + shift))
    restrict = adjoint(mixing) @ adjoint(point.Y)
    prolong = adjoint(restrict)

    def precondition(R: Array) -> Array:
        Z = prolong @ (restrict @ R)
        Z += smooth(R)
        return Z

    return precondition


def _gauss_seidel(S: Matrix, inverse_diagonal: Array) -> Operator:
    """A symmetric sweep, which more than halves the iterations of the diagonal."""
    S = S.tocsr().sorted_indices()
    n, (indptr, indices) = S.shape[0], csr_pattern(S)
    rows = np.repeat(np.arange(n, dtype=np.uint32), np.diff(S.indptr))
    sizes = np.bincount(
        3 * rows + (indices >= rows) + (indices > rows), minlength=3 * n
    )
    thirds = np.append(0, sizes.cumsum()).astype(indptr.dtype)
    weights, Z = np.repeat(inverse_diagonal, 4), aligned_zeros(n, 4, float)

    def smooth(R: Array) -> Array:
        gauss_seidel(thirds, indices, S.data, weights, R, Z, width(4))
        return Z

    return smooth
