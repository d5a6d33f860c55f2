"""Smooth approximations of (23), the l1 relaxation."""

from __future__ import annotations

import abc
import itertools
from functools import cached_property

import numpy as np

from pymanopt_psd._arrays import Array, inner
from pymanopt_psd.costs.base import Cost, Expansion, Operator
from pymanopt_psd.kernels import absolute
from pymanopt_psd.manifolds.quotient import PSDManifold

_TILE = 192
"""The most rows in a tile of X, which then stays in cache while it is used."""


def outer(Y: Array) -> Array:
    """YYᵀ. Given Y twice, NumPy would compute half and mirror it, which is slower."""
    return Y @ Y.T.copy()


def unsmoothed(A: Array, rho: float, Y: Array) -> float:
    """The objective of (23) for Sigma = AᵀA, a strip of X at a time."""
    scores, strips = A @ Y, (Y[i : i + _TILE] @ Y.T for i in range(0, len(Y), _TILE))
    return inner(scores, scores) - rho * sum(float(abs(X).sum()) for X in strips)


class EntrywiseCost(Cost):
    """f(X) = rho sum_ij h(X_ij) - <Sigma, X>, for a convex h with |h'| <= 1.

    The gradient is rho U - Sigma with U = h'(X). As <U, X> <= sum |X_ij| for every
    X, minus its smallest eigenvalue is an upper bound on (23).
    """

    convex = ill_conditioned = True

    def __init__(self, Sigma: Array, rho: float, kappa: float) -> None:
        self.Sigma = Sigma
        self.rho = rho
        self.kappa = kappa
        self.data: tuple[Array, ...] = (Sigma,)

    @cached_property
    def tiles(self) -> list[tuple[slice, slice, list[Array]]]:
        """The rows, columns and ``data`` of each tile on or above the diagonal."""
        n = len(self.Sigma)
        count = -(-n // _TILE)
        spans = [slice(n * k // count, n * (k + 1) // count) for k in range(count)]
        return [
            (down, across, [np.ascontiguousarray(M[down, across]) for M in self.data])
            for down, across in itertools.combinations_with_replacement(spans, 2)
        ]

    @abc.abstractmethod
    def to_matrix_gradient(self, X: Array, *data: Array) -> float:
        """Return f(X), and overwrite X with grad f(X); or the same for a tile."""

    @abc.abstractmethod
    def to_curvature(self, X: Array) -> None:
        """Overwrite X with rho h''(X)."""

    def at(self, point: Array) -> EntrywiseExpansion:
        return EntrywiseExpansion(point, self)


class SmoothedL1(EntrywiseCost):
    """Minus the objective of (24): h(x) = sqrt(x² + kappa²)."""

    def to_matrix_gradient(self, X: Array, *data: Array) -> float:
        return absolute.hyperbola(X, *data, self.rho, self.kappa)

    def to_curvature(self, X: Array) -> None:
        absolute.hyperbola_curvature(X, self.rho, self.kappa)


class AugmentedL1(EntrywiseCost):
    """The augmented Lagrangian of (23) around multipliers U.

    Here h(x) = max over |u| <= 1 of u x - kappa (u - U_ij)² / 2. Minimizing f and
    replacing U by h'(X) is a proximal step on the dual of (23), so repeating it
    solves the unsmoothed problem while kappa stays fixed.
    """

    def __init__(self, Sigma: Array, rho: float, kappa: float, U: Array) -> None:
        super().__init__(Sigma, rho, kappa)
        self.U = U
        self.data = (Sigma, U)

    def to_matrix_gradient(self, X: Array, *data: Array) -> float:
        return absolute.huber(X, *data, self.rho, self.kappa)

    def to_curvature(self, X: Array) -> None:
        absolute.huber_curvature(X, self.U, self.rho, self.kappa)


class EntrywiseExpansion(Expansion):
    """An entrywise cost around one factor. Each operation takes O(n² p) work."""

    def __init__(self, point: Array, cost: EntrywiseCost) -> None:
        super().__init__(point)
        self.cost = cost

    @cached_property
    def _first_order(self) -> tuple[float, Array]:
        """The value and the gradient, from one triangle of X and never all of it."""
        Y = self.point
        value, half_gradient = 0.0, np.zeros(Y.shape)
        for down, across, data in self.cost.tiles:
            X = Y[down] @ Y[across].T.copy()
            part = self.cost.to_matrix_gradient(X, *data)
            value += part
            half_gradient[down] += X @ Y[across]
            if down != across:
                value += part
                half_gradient[across] += X.T @ Y[down]
        return value, 2 * half_gradient

    @cached_property
    def _curvature(self) -> Array:
        X = outer(self.point)
        self.cost.to_curvature(X)
        return X

    @cached_property
    def value(self) -> float:
        return self._first_order[0]

    @cached_property
    def matrix_gradient(self) -> Array:
        X = outer(self.point)
        self.cost.to_matrix_gradient(X, *self.cost.data)
        return X

    @cached_property
    def gradient(self) -> Array:
        return self._first_order[1]

    def hessian(self, direction: Array) -> Array:
        Y, Z = self.point, direction
        change = np.hstack([Y, Z]) @ np.hstack([Z, Y]).T
        change *= self._curvature
        return 2 * (self.matrix_gradient @ Z + change @ Y)

    def preconditioner(self, manifold: PSDManifold) -> Operator:
        """The Jacobi preconditioner, in the basis of the right singular vectors of Y.

        The diagonal of the dual matrix is kept above a fraction of the largest
        variance, so that the preconditioner is positive definite.
        """
        V = np.linalg.eigh(self.point.T @ self.point)[1]
        multiplier = inner(self.gradient, self.point) / 2
        dual = self.matrix_gradient.diagonal() - multiplier
        dual = np.maximum(dual, 1e-3 * self.cost.Sigma.diagonal().max())
        diagonal = 2 * (self._curvature @ (self.point @ V) ** 2 + dual[:, None] / 3)
        return lambda Z: (Z @ V / diagonal) @ V.T
