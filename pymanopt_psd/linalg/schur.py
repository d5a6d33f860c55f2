"""The Schur complement of a sparse Hermitian matrix, which is never formed."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import EPS, Array, Matrix, inner, norm, row_inner
from pymanopt_psd.linalg.products import multiplier


class SchurComplement(LinearOperator):
    """Q = A − B*F⁻¹B, for M = [[A, B*], [B, F]] with F positive definite.

    Then tr(V*QV) is the least of tr(Z*MZ) over Z = [V; T]. And Q + D is semidefinite
    exactly if M + diag(D, 0) is, so Q is factored by factoring M.

    Args:
        whole: M.
        n: The order of A.
        solve: Applies F⁻¹.
        fill: The entries of F's factor.

    Attributes:
        nnz: The entries that one product reads.
    """

    def __init__(
        self, whole: Matrix, n: int, solve: Callable[[Array], Array], fill: int
    ) -> None:
        super().__init__(whole.dtype, (n, n))
        self.whole, self.nnz, self._solve = whole, whole.nnz + 2 * fill, solve
        self._A, self._B = multiplier(whole[:n, :n]), multiplier(whole[n:, :n])
        self._back, self._F = multiplier(whole[:n, n:]), multiplier(whole[n:, n:])
        self._sizes = abs(whole)

    def minus(self, D: Matrix) -> SchurComplement:
        """Q − D, for a sparse D."""
        other, padded = copy.copy(self), sparse.csr_array(D, copy=True)
        padded.resize(self.whole.shape)
        other.whole, other._A = self.whole - padded, lambda V: self._A(V) - D @ V
        return other

    def diagonal(self) -> Array:
        """The diagonal of A, which bounds that of Q from above."""
        return self.whole.diagonal()[: self.shape[0]]

    def free_rows(self, V: Array) -> Array:
        """The best T, refined once.

        The factor's own error is the same in every solve, and on a long chain it adds
        up. What is left after a refinement is as random as in a plain product.
        """
        pull = self._B(V)
        T = self._solve(pull)
        return self._solve(self._F(T) - pull) - T

    def rough_product(self, V: Array) -> Array:
        """QV with no refinement, which will do for a direction of descent."""
        return self._A(V) - self._back(self._solve(self._B(V)))

    def product(self, V: Array, T: Array) -> Array:
        """QV, given the best T."""
        return self._A(V) + self._back(T)

    def rounding(self, V: Array, T: Array) -> float:
        """An estimate of the error in tr(V*QV), given the best T.

        Its rows err independently: on long chains the first term is about eight times
        their scatter. And T is off by what its residual shows.
        """
        sizes = abs(np.vstack([V, T]))
        rows = row_inner(sizes, self._sizes @ sizes)
        return EPS * norm(rows) + abs(inner(T, self._F(T) + self._B(V)))

    def _matmat(self, V: Array) -> Array:
        return self.product(V, self.free_rows(V))

    def _adjoint(self) -> SchurComplement:
        return self
