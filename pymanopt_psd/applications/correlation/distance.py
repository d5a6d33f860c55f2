"""The weighted squared distance, and estimates of the factor that minimizes it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from pymanopt_psd._arrays import Array, Matrix, inner
from pymanopt_psd.costs.base import Cost, Expansion


class Estimate(NamedTuple):
    """A factor whose rows are nearly of norm one.

    Attributes:
        solution: Returns the factor, with the multipliers of any fixed entries.
        cost: An estimate of its cost.
        shift: An estimate of the shift that makes its dual matrix semidefinite.
        ceiling: The most that its cost can be once its rows are scaled.
        residual: How far the fixed entries are from their values.
    """

    solution: Callable[[], tuple[Array, Array | None]]
    cost: float
    shift: float
    ceiling: float
    residual: float = 0.0


class WeightedDistance(Cost):
    """sum W_ij (X_ij - A_ij)², for symmetric W and A."""

    convex = True
    floor = 0.0

    def __init__(self, A: Array, W: Array) -> None:
        self.A, self.W = A, W
        # Entries are of order one, so their rounding hides a much smaller distance.
        self.negligible = 1e-8 * len(A) ** 1.5 * (W[W > 0].min() if W.any() else 0.0)

    def at(self, point: Array) -> Expansion:
        return _DistanceExpansion(self, point)


class _DistanceExpansion(Expansion):
    def __init__(self, cost: WeightedDistance, point: Array) -> None:
        super().__init__(point)
        self.W, self.difference = cost.W, point @ point.T - cost.A

    @cached_property
    def value(self) -> float:
        return inner(self.difference, self.matrix_gradient) / 2

    @cached_property
    def matrix_gradient(self) -> Matrix:
        return 2 * self.W * self.difference

    @cached_property
    def gradient(self) -> Array:
        return 2 * (self.matrix_gradient @ self.point)

    def hessian(self, direction: Array) -> Array:
        half = direction @ self.point.T
        return 2 * (self.matrix_gradient @ direction) + 4 * (
            (self.W * (half + half.T)) @ self.point
        )
