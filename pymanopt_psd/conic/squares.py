"""A sum of squares of affine functions of X, plus a linear term."""

from __future__ import annotations

from functools import cached_property

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.constraints.maps import Map
from pymanopt_psd.costs.base import Cost, Expansion
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.linalg.products import matrix_sum


class SumOfSquares(Cost):
    """|values(X) + b|² + linear(X)."""

    convex = True
    squares: tuple[Map, Array]

    def __init__(self, values: Map, b: Array, linear: LinearCost) -> None:
        self.squares, self.rest, self.floor = (values, b), linear, linear.floor

    def at(self, point: Array) -> SquaresExpansion:
        return SquaresExpansion(self, point)


class SquaresExpansion(Expansion):
    """Around one point, where ``residual`` is what is squared."""

    def __init__(self, cost: SumOfSquares, point: Array) -> None:
        super().__init__(point)
        (self.map, b), self.rest = cost.squares, cost.rest.at(point)
        self.residual = self.map.values(point) + b

    @cached_property
    def value(self) -> float:
        return float(self.residual @ self.residual) + self.rest.value

    @cached_property
    def matrix_gradient(self) -> Matrix:
        terms = [self.map.matrix(2 * self.residual), self.rest.matrix_gradient]
        return matrix_sum(terms, self.map.n)

    @cached_property
    def gradient(self) -> Array:
        return 2 * (self.matrix_gradient @ self.point)

    def hessian(self, direction: Array) -> Array:
        change = self.map.change(self.point, direction)
        return 2 * (self.matrix_gradient @ direction) + self.map.apply(
            4 * change, self.point
        )
