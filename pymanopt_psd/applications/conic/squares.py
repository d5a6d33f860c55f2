"""A sum of squares of affine functions of X, plus a linear term."""

from __future__ import annotations

from functools import cached_property

from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix, adjoint, inner
from pymanopt_psd.costs.base import Cost, Expansion


class SumOfSquares(Cost):
    """sum (tr(A_i X) + b_i)² + tr(CX), for Hermitian C and flattened Hermitian A_i."""

    convex = True

    def __init__(self, rows: sparse.csr_array, b: Array, C: Array) -> None:
        full = 4 * rows.nnz > rows.shape[0] * rows.shape[1]
        self.rows, self.b, self.C = rows.toarray() if full else rows, b, C
        if not C.any():
            self.floor = 0.0

    def measure(self, X: Array) -> Array:
        """Each Re tr(A_i X)."""
        return (self.rows @ X.conj().ravel()).real

    def combine(self, weights: Array) -> Array:
        """sum weights[i] A_i."""
        return (self.rows.T @ weights).reshape(self.C.shape)

    def at(self, point: Array) -> Expansion:
        return _SquaresExpansion(self, point)


class _SquaresExpansion(Expansion):
    def __init__(self, cost: SumOfSquares, point: Array) -> None:
        super().__init__(point)
        self.cost = cost
        self.residual = cost.measure(point @ adjoint(point)) + cost.b

    @cached_property
    def value(self) -> float:
        linear = inner(self.point, self.cost.C @ self.point)
        return float(self.residual @ self.residual) + linear

    @cached_property
    def slope(self) -> Matrix:
        return self.cost.combine(2 * self.residual) + self.cost.C

    @cached_property
    def gradient(self) -> Array:
        return 2 * (self.slope @ self.point)

    def hessian(self, direction: Array) -> Array:
        # Each A_i is Hermitian, so it sees Z Y* and Y Z* alike.
        change = self.cost.measure(direction @ adjoint(self.point))
        return 2 * (self.slope @ direction) + 8 * self.cost.combine(change) @ self.point
