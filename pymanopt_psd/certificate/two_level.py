"""The coarse level of the preconditioner for the test of M = S + shift I."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.certificate.dual import DualMatrix
from pymanopt_psd.linalg.products import OperatorSum


def coarse_basis(dual: DualMatrix, shift: float) -> Array | None:
    """A basis W of the span of Y with W*MW = I, so that WW* inverts M there.

    That span holds a cluster of eigenvalues near zero. Adding WW* to a smoother saves
    a factor of about sqrt(next eigenvalue / shift) in iterations. On a large sparse
    problem that may not repay its dense products, and the answer is None.
    """
    point = dual.point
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
    values, vectors = dual.ritz
    return point.Y @ (point.whitening @ (vectors / np.sqrt(values + shift)))
