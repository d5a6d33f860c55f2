"""A linear change of variables, Y = TZ, under which X = T ZZ* Tᵀ."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import Array, Matrix, adjoint
from pymanopt_psd.linalg.products import as_operator


@dataclass(frozen=True, eq=False)
class Basis:
    """A real T, dense or sparse, and a right inverse of it. T may be wide."""

    T: Matrix
    inverse: Matrix

    @classmethod
    def diagonal(cls, d: Array) -> Basis:
        """The scaling Y = diag(d) Z."""
        steps = np.arange(len(d) + 1, dtype=np.int32)
        return cls(*(sparse.csr_array((x, steps[:-1], steps)) for x in (d, 1 / d)))

    @cached_property
    def row_norms(self) -> Array:
        """The norm of each row of T, which is the scale of that row of Y."""
        return np.sqrt((self.T**2).sum(axis=1))

    @cached_property
    def transpose(self) -> Matrix:
        """Tᵀ, which takes a gradient in Y to the gradient in Z."""
        return self.T.T.tocsr() if sparse.issparse(self.T) else self.T.T

    @cached_property
    def monomial(self) -> tuple[Array, Array] | None:
        """The p and t of Y[i] = t[i] Z[p[i]], if T only scales and reorders rows."""
        if not sparse.issparse(self.T):
            return None
        T = self.T.tocsr()
        return (T.indices, T.data) if (np.diff(T.indptr) == 1).all() else None

    def then(self, other: Basis) -> Basis:
        """This change of variables, followed by another."""
        return Basis(self.T @ other.T, other.inverse @ self.inverse)

    def congruence(self, A: Matrix) -> Matrix:
        """TᵀAT for a Hermitian A. It is an operator only if A is."""
        if isinstance(A, LinearOperator):
            return as_operator(
                lambda V: self.transpose @ (A @ (self.T @ V)), self.T.shape[1], A.dtype
            )
        product = self.transpose @ A @ self.T
        mirror = product.conj().T if sparse.issparse(product) else adjoint(product)
        return (product + mirror) / 2
