"""A cost after the change of variables Y = TZ."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.costs.base import Cost, Expansion, Operator
from pymanopt_psd.costs.interior import InteriorCost
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.costs.matrix_gradients import FactorExpansion
from pymanopt_psd.costs.wrapper import Wrapper, WrapperExpansion
from pymanopt_psd.linalg.basis import Basis
from pymanopt_psd.manifolds.quotient import PSDManifold

_INVERTIBLE = 1e-8
"""A triangular factor is inverted only if its diagonal spans a ratio above this."""


def congruent(cost: Cost, basis: Basis, manifold: PSDManifold) -> Cost:
    """The cost X -> f(TXTᵀ), where f is ``cost`` on ``manifold``."""
    if isinstance(cost, LinearCost):
        return LinearCost.of_hermitian(basis.congruence(cost.C))
    return _Congruent(cost, basis, manifold)


class _Congruent(Wrapper):
    def __init__(self, cost: Cost, basis: Basis, manifold: PSDManifold) -> None:
        squares = cost.squares and (cost.squares[0].congruent(basis), cost.squares[1])
        super().__init__(cost, matrix=None, squares=squares)
        self.basis, self.manifold = basis, manifold

    def at(self, point: Array) -> Expansion:
        return _CongruentExpansion(self, point)

    def prepare(self, Y: Array) -> None:
        self.cost.prepare(self.basis.T @ Y)


class _CongruentExpansion(WrapperExpansion, FactorExpansion):
    def __init__(self, cost: _Congruent, point: Array) -> None:
        super().__init__(point, _expansion(cost.cost, cost.basis.T @ point))
        self.cost, self.basis = cost, cost.basis

    @cached_property
    def value(self) -> float:
        return self.source.value

    @cached_property
    def gradient(self) -> Array:
        return self.basis.transpose @ self.source.gradient

    def hessian(self, direction: Array) -> Array:
        product = self.source.hessian(self.basis.T @ direction)
        self.differenced = self.source.differenced
        return self.basis.transpose @ product

    def curvatures(self, Y: Array) -> Array | None:
        own = self.source.curvatures(self.basis.T @ Y)
        return None if own is None else self.basis.transpose**2 @ own

    @cached_property
    def matrix_gradient(self) -> Matrix:
        gradient = self.source.matrix_gradient
        if isinstance(gradient, LinearOperator):
            # Derive it in Z, so that its error is measured there.
            return super().matrix_gradient
        return self.basis.congruence(gradient)

    def preconditioner(self, manifold: PSDManifold) -> Operator | None:
        """The inner cost's preconditioner, applied in the original variables."""
        original, basis, Y = self.cost.manifold, self.basis, self.source.point
        own = self.source.preconditioner(original)
        if own is None:
            return None

        def precondition(G: Array) -> Array:
            V = original.projection(Y, basis.inverse.T @ G)
            image = own(V)
            # Rows of Z that T drops get the preconditioner's mean gain.
            gain = np.linalg.norm(image) / (np.linalg.norm(V) or 1.0)
            dropped = G - basis.inverse @ (basis.T @ G)
            return basis.inverse @ original.projection(Y, image) + gain * dropped

        return precondition


def _expansion(cost: Cost, Y: Array) -> Expansion:
    """The cost at Y, through a square factor if Y is wide and X is invertible.

    A wide T makes a wide Y, whose Gram matrix is singular even at full rank. A cost
    such as log det Y*Y would fail there.
    """
    if Y.shape[1] > len(Y):
        narrowed = InteriorCost(cost).at(Y)
        pivots = abs(narrowed.factor.diagonal())
        if pivots.min() > _INVERTIBLE * pivots.max():
            return narrowed
    return cost.at(Y)
