"""A cost after the change of variables Y = TZ."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from pymanopt_psd._arrays import Array, Matrix, adjoint, norm
from pymanopt_psd.costs.base import Cost, Expansion
from pymanopt_psd.costs.functions import FunctionCost
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.costs.slopes import FactorExpansion


def congruent(cost: Cost, T: Matrix) -> Cost:
    """X -> f(TXTᵀ), for a real T, dense or sparse."""
    if isinstance(cost, LinearCost):
        T = aslinearoperator(T) if isinstance(cost.C, LinearOperator) else T
        return LinearCost(T.T @ cost.C @ T)
    return _Congruent(cost, T)


class _Congruent(FunctionCost):
    def __init__(self, cost: Cost, T: Matrix) -> None:
        self.cost, self.T, self.transpose = cost, T, T.T
        self.finite_differences = cost.finite_differences
        self.convex, self.floor, self.negligible = (
            cost.convex,
            cost.floor,
            cost.negligible,
        )

    def at(self, point: Array) -> Expansion:
        return _CongruentExpansion(self, point)


class _CongruentExpansion(FactorExpansion):
    def __init__(self, cost: _Congruent, point: Array) -> None:
        super().__init__(point)
        self.cost, self.source = cost, cost.cost.at(cost.T @ point)

    @cached_property
    def value(self) -> float:
        return self.source.value

    @cached_property
    def gradient(self) -> Array:
        return self.cost.transpose @ self.source.gradient

    def hessian(self, direction: Array) -> Array:
        product = self.source.hessian(self.cost.T @ direction)
        self.differenced = self.source.differenced
        self.cost.has_differenced |= self.differenced
        return self.cost.transpose @ product

    def curvatures(self, Y: Array) -> Array | None:
        own = self.source.curvatures(self.cost.T @ Y)
        return None if own is None else self.cost.transpose**2 @ own

    @cached_property
    def _unsymmetrized(self) -> Array | None:
        slope = self.source.slope
        explicit = isinstance(slope, np.ndarray)
        return self.cost.transpose @ slope @ self.cost.T if explicit else None

    @cached_property
    def slope(self) -> Matrix:
        slope = self._unsymmetrized
        return super().slope if slope is None else (slope + adjoint(slope)) / 2

    @property
    def slope_error(self) -> float:
        slope = self._unsymmetrized
        return super().slope_error if slope is None else norm(slope - adjoint(slope))
