"""Factorizations that prove a Hermitian matrix positive definite, up to rounding."""

from __future__ import annotations

import abc

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import splu

from pymanopt_psd._arrays import EPS, Array, Matrix
from pymanopt_psd._clock import tick
from pymanopt_psd._memory import memory_limit, require_memory
from pymanopt_psd.kernels.ordering import minimum_degree
from pymanopt_psd.linalg.products import csr_pattern

_ROUNDOFF = 0.51 * EPS
_DENSE_SPEEDUP = 20
"""How much faster LAPACK multiplies than a sparse factorization does."""


class Cholesky(abc.ABC):
    """Factors one matrix M, with any number of diagonal shifts in turn."""

    @abc.abstractmethod
    def factor(self, shift: float | Array) -> bool:
        """Factor M + shift, and say whether every pivot was positive."""

    @abc.abstractmethod
    def solve(self, B: Array) -> Array:
        """Solve with the last successful factorization."""

    @abc.abstractmethod
    def errors(self) -> Array:
        """A vector e for which it proves M + shift + diag(e) >= 0."""

    def factor_near(self, shift: float) -> bool:
        """Factor with ``shift``, or with the first of its growing multiples to work."""
        return any(self.factor(shift * growth) for growth in 8.0 ** np.arange(12))

    def prove(self, shift: float) -> float | None:
        """A number s, hardly above ``shift``, for which M + s I >= 0 is proven."""
        if not self.factor(shift):
            return None
        errors = self.errors()
        # The worst rows are few. Lowering them by their error lets the rest make up.
        if errors.max() > abs(shift) / 25 and self.factor(shift - 1.5 * errors):
            return shift + max(float((self.errors() - 1.5 * errors).max()), 0.0)
        return shift + float(errors.max())


def plan(matrix: Matrix, budget: float = np.inf) -> Cholesky | None:
    """Prepare to factor a dense or sparse matrix, unless that is too much work.

    Args:
        budget: The work allowed, in multiplications of a sparse factorization. With
            a budget, a sparse factor that cannot fit in memory is too much as well.
    """
    n = matrix.shape[0]
    if not sparse.issparse(matrix):
        return _Dense(matrix) if n**3 / 3 <= _DENSE_SPEEDUP * budget else None
    if matrix.nnz**2 / (4 * n) > budget:  # The work if there were no fill at all.
        return None
    indptr, indices = csr_pattern(matrix)
    # Twice the room that the cliques need, so that they are seldom moved.
    pool = np.empty(min(3 * matrix.nnz + 2 * n, 2**31 - 1), np.int32)
    pool[: len(indices)] = indices
    order, scratch = np.empty(n, np.int32), np.zeros((10, n + 1), np.int32)
    work = minimum_degree(indptr.view(np.int32), pool, float(budget), order, scratch)
    if not np.isfinite(work):
        return None
    n_bytes = 80 * int(scratch[1].sum(dtype=np.int64))
    if np.isfinite(budget) and n_bytes > memory_limit():
        return None
    require_memory(n_bytes, "factoring the dual matrix")
    return _Sparse(matrix, order)


class _Dense(Cholesky):
    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    def factor(self, shift: float | Array) -> bool:
        tick()
        shifted = np.array(self.matrix, order="F")
        shifted[np.diag_indices_from(shifted)] += shift
        try:
            self.lower = scipy.linalg.cholesky(
                shifted, lower=True, overwrite_a=True, check_finite=False
            )
        except np.linalg.LinAlgError:
            return False
        return bool(np.isfinite(self.lower.diagonal()).all())

    def solve(self, B: Array) -> Array:
        return scipy.linalg.cho_solve((self.lower, True), B, check_finite=False)

    def errors(self) -> Array:
        # The computed factor is exact for a matrix within (n + 1) u |L| |L*| of ours.
        # Complex arithmetic and the shift add a few roundings.
        size = abs(self.lower)
        return (len(size) + 6) * _ROUNDOFF * (size @ size.sum(axis=0))


class _Sparse(Cholesky):
    """SuperLU without pivoting, whose U is then D L* up to rounding."""

    def __init__(self, matrix: Matrix, order: Array) -> None:
        self.order = order
        self.matrix = sparse.csc_array(matrix[order][:, order])

    def factor(self, shift: float | Array) -> bool:
        tick()
        diagonal = np.broadcast_to(shift, self.order.shape)[self.order]
        try:
            self.lu = lu = splu(
                self.matrix + sparse.diags_array(diagonal, format="csc"),
                permc_spec="NATURAL",
                diag_pivot_thresh=0,
                options={"SymmetricMode": True, "Equil": False},
            )
        except RuntimeError:  # An exactly zero pivot.
            return False
        symmetric = np.array_equal(lu.perm_r, lu.perm_c)
        return symmetric and bool((lu.U.diagonal().real > 0).all())

    def solve(self, B: Array) -> Array:
        # A real matrix acts on the real and imaginary parts as separate columns.
        columns = np.ascontiguousarray(B).view(self.matrix.dtype)
        solution = np.empty_like(columns)
        solution[self.order] = self.lu.solve(columns[self.order])
        return solution.view(B.dtype)

    def errors(self) -> Array:
        # The matrix is L D L* + L (U - D L*) - E, where |E| <= c u |L| |U| in a row of
        # L that has c entries. The first term is positive definite. The rest is
        # Hermitian, so adding its absolute row sums makes it semidefinite.
        L, U = sparse.csc_array(self.lu.L), sparse.csc_array(self.lu.U)
        ones = np.ones(len(self.order))
        scaled = L.data.conj() * np.repeat(U.diagonal().real, np.diff(L.indptr))
        asymmetry = U.tocsr() - sparse.csr_array((scaled, L.indices, L.indptr), L.shape)
        size, counts = abs(L), np.bincount(L.indices, minlength=len(ones))
        rounding = (counts + 8) * _ROUNDOFF * (size @ (abs(U) @ ones))
        errors = np.empty(len(ones))
        errors[self.order] = (size @ (abs(asymmetry) @ ones) + rounding)[self.lu.perm_c]
        return errors
