"""The costs of (27), the spectral relaxation, and of the homotopy (29).

With a_i the columns of the data, term i of (27) is the positive eigenvalue of
Z^½ (a_i a_iᵀ - rho I) Z^½, if there is one. It is the root lambda_i of

    a_iᵀ Z (lambda I + rho Z)⁻¹ a_i = 1.

At a singular Z a term can be zero and yet become active with any new column, so f
has no gradient there, and the active terms alone give a false certificate. The cost
is therefore f(Z + epsilon I). It is concave and smooth, and every variable with
|a_i|² > rho has a positive root. With r_i = (lambda_i I + rho Z)⁻¹ a_i, its gradient
is the sum of

    U_i = lambda_i r_i r_iᵀ / (r_iᵀ Z r_i),

and U_i dominates both 0 and a_i a_iᵀ - rho I. So at any point the largest
eigenvalue of the gradient bounds (27) itself. As f is monotone and homogeneous,
the optimum rises by a factor of at most 1 + m epsilon, for Z of order m.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pymanopt_psd._arrays import Array, Matrix, inner, row_inner
from pymanopt_psd.costs.base import Cost, Expansion, Operator
from pymanopt_psd.kernels.secular import secular_roots

if TYPE_CHECKING:
    from pymanopt_psd.manifolds.quotient import PSDManifold

_BLOCK = 512
"""The variables in a block. Its temporaries stay in cache, so time is linear in n."""


def _dots(a: Array, b: Array) -> Array:
    """The inner products of matching rows, as a column."""
    return row_inner(a, b)[:, None]


class SpectralCost(Cost):
    """Minus the objective of (27), at Z + epsilon I.

    Attributes:
        variables: The a_i as rows, without those that can never be active.
    """

    convex = ill_conditioned = True

    def __init__(self, factor: Array, rho: float, epsilon: float) -> None:
        self.variables = factor.T[row_inner(factor.T, factor.T) > rho]
        self.rho = rho
        self.epsilon = epsilon

    def at(self, point: Array) -> SpectralExpansion:
        return SpectralExpansion(point, self)


class SpectralExpansion(Expansion):
    """The spectral cost around Y = Q diag(sigma) Vᵀ, in O(n m p) work."""

    def __init__(self, point: Array, cost: SpectralCost) -> None:
        super().__init__(point)
        self.Q, sigma, self.Vt = np.linalg.svd(point, full_matrices=False)
        self.blocks = [
            _Terms(cost.variables[first : first + _BLOCK], self.Q, sigma, cost)
            for first in range(0, len(cost.variables), _BLOCK)
        ]

    @cached_property
    def value(self) -> float:
        return -math.fsum(terms.roots.sum() for terms in self.blocks)

    @cached_property
    def gradient(self) -> Array:
        return -2 * sum(terms.half_gradient() for terms in self.blocks) @ self.Vt

    @cached_property
    def matrix_gradient(self) -> Matrix:
        return -sum(terms.matrix_gradient() for terms in self.blocks)

    def hessian(self, direction: Array) -> Array:
        D = direction @ self.Vt.T
        inside = self.Q.T @ D
        outside = D - self.Q @ inside
        change = sum(terms.half_hessian(inside, outside) for terms in self.blocks)
        return 2 * (outside @ self._normal_curvature - change) @ self.Vt

    def preconditioner(self, manifold: PSDManifold) -> Operator:
        """Approximately invert D -> 2 (S D + D K), the main part of the Hessian.

        S is the dual matrix, and K is the sum of ``_Terms.normal_curvature``.
        """
        multiplier = inner(self.gradient, self.point) / 2
        values, E = np.linalg.eigh(self.matrix_gradient)
        dual = np.abs(values - multiplier) + 1e-2 * abs(values[0])
        diagonal = 2 * (dual[:, None] + self._normal_curvature.diagonal())
        Vt = self.Vt
        return lambda D: E @ (E.T @ D @ Vt.T / diagonal) @ Vt

    @cached_property
    def _normal_curvature(self) -> Matrix:
        return sum(terms.normal_curvature() for terms in self.blocks)


class _Terms:
    """Some terms of the sum, as functions of Y = Q diag(sigma).

    Z + epsilon I has eigenvalues z on the columns of Q, and epsilon on the rest of
    the space. Arrays have a row for each variable, and split vectors likewise:
    r_i has coordinates ``r[i]`` on Q, and the remainder ``t[i] * outside[i]``.
    """

    def __init__(self, A: Array, Q: Array, sigma: Array, cost: SpectralCost) -> None:
        self.rho, self.epsilon = rho, epsilon = cost.rho, cost.epsilon
        self.Q, self.sigma, self.z = Q, sigma, sigma**2 + epsilon

        inside = A @ Q
        self.outside = A - inside @ Q.T
        self.outside_square = _dots(self.outside, self.outside)
        spectrum = np.append(self.z, epsilon)
        weights = np.hstack([inside**2, self.outside_square]) * spectrum
        self.roots = secular_roots(weights, rho * spectrum)[:, None]

        self.resolvent = 1 / (self.roots + rho * self.z)
        self.t = 1 / (self.roots + rho * epsilon)
        self.r = self.resolvent * inside
        self.y = self.r * sigma  # Yᵀ r_i
        self.s = (  # r_iᵀ (Z + epsilon I) r_i
            _dots(self.r, self.r * self.z) + epsilon * self.t**2 * self.outside_square
        )
        self.w = self.roots / self.s  # U_i = w_i r_i r_iᵀ

    def matrix_gradient(self) -> Array:
        """The sum of the U_i."""
        u = np.sqrt(self.w) * (self.r @ self.Q.T + self.t * self.outside)
        return u.T @ u

    def half_gradient(self) -> Array:
        """The sum of U_i Y = w_i r_i y_iᵀ."""
        wy = self.w * self.y
        return self.Q @ (self.r.T @ wy) + self.outside.T @ (self.t * wy)

    def half_hessian(self, D_inside: Array, D_outside: Array) -> Array:
        """The derivative of ``half_gradient`` along D = Q D_inside + D_outside.

        The term -D_outside @ ``normal_curvature`` is left to the caller.
        """
        rho, r, t, w, y = self.rho, self.r, self.t, self.w, self.y
        overlap = self.outside @ D_outside
        e = r @ D_inside + t * overlap  # Dᵀ r_i

        # Z changes by dZ = Y Dᵀ + D Yᵀ, so r_i by -(resolvent)(d_root + rho dZ) r_i,
        # whose remainder is dt_i outside_i - rho t_i D_outside y_i.
        r_dZ_r = 2 * _dots(y, e)
        d_root = w * r_dZ_r
        dr = -self.resolvent * (d_root * r + rho * (self.sigma * e + y @ D_inside.T))
        dt = -d_root * t**2
        remainder = dt * self.outside_square - rho * t * _dots(overlap, y)
        ds = r_dZ_r + 2 * _dots(self.z * r, dr) + 2 * self.epsilon * t * remainder
        dw = (d_root - w * ds) / self.s

        wy, d_wy = w * y, dw * y + w * (e + self.sigma * dr)
        inside = r.T @ d_wy + dr.T @ wy
        return self.Q @ inside + self.outside.T @ (t * d_wy + dt * wy)

    def normal_curvature(self) -> Array:
        """The p x p matrix K in the Hessian's term D K, for D orthogonal to Y."""
        return self.y.T @ (self.rho * self.t * self.w * self.y)


class HomotopyCost(Cost):
    """Minus the objective of (29): mu f_cvx + (1 - mu) f_ccv."""

    def __init__(self, concave: SpectralCost, mu: float) -> None:
        self.concave = concave
        self.mu = mu

    def at(self, point: Array) -> HomotopyExpansion:
        return HomotopyExpansion(point, self)


class HomotopyExpansion(Expansion):
    """The homotopy cost around one factor. f_cvx of (26) is piecewise affine in Z."""

    def __init__(self, point: Array, cost: HomotopyCost) -> None:
        super().__init__(point)
        self.mu = cost.mu
        self.concave = cost.concave.at(point)
        scores = cost.concave.variables @ point
        self.excess = np.maximum(row_inner(scores, scores) - cost.concave.rho, 0)
        self.active = cost.concave.variables[self.excess > 0]

    @cached_property
    def value(self) -> float:
        return (1 - self.mu) * self.concave.value - self.mu * float(self.excess.sum())

    @cached_property
    def gradient(self) -> Array:
        return self._blend(self.concave.gradient, self.point)

    @cached_property
    def matrix_gradient(self) -> Array:
        convex = self.active.T @ self.active
        return (1 - self.mu) * self.concave.matrix_gradient - self.mu * convex

    def hessian(self, direction: Array) -> Array:
        return self._blend(self.concave.hessian(direction), direction)

    def _blend(self, concave: Array, D: Array) -> Array:
        convex = 2 * self.active.T @ (self.active @ D)
        return (1 - self.mu) * concave - self.mu * convex
