"""Costs that are singular at the boundary of the cone: entropy, fidelity, tr √X.

The usual guard, ``maximum(w, 1e-12)``, makes the computed grad f(X) zero on the null
space of X, where it is in fact infinite. Their derivatives are right at full rank, so
they are evaluated there alone.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg

from pymanopt_psd._arrays import Array, Matrix, adjoint, gaussian, norm
from pymanopt_psd._clock import tick
from pymanopt_psd.costs.base import Cost, Operator
from pymanopt_psd.costs.wrapper import Wrapper, WrapperExpansion
from pymanopt_psd.manifolds.quotient import PSDManifold


def centre(manifold: PSDManifold) -> Array:
    """A square, well-conditioned, feasible factor.

    Its singular values differ, since autodiff fails on eigenvectors where they tie.
    """
    equations, n, rng = manifold.equations, manifold.n, np.random.default_rng(0)
    noise = gaussian(rng, (n, n), manifold.dtype)
    W = np.eye(n) + noise * (np.sqrt(n) / (4 * norm(noise)))
    if not equations.count:  # No equation sets the size.
        return W * (np.sqrt(equations.size) / norm(W))
    W = equations.restore(W)
    return square(equations.sample(rng, 2 * n, manifold.dtype)) if W is None else W


def mixed(Y: Array, W: Array, t: float) -> Array:
    """A factor of (1 - t) YY* + t WW*, which is feasible if both are."""
    return np.hstack([np.sqrt(1 - t) * Y, np.sqrt(t) * W])


def square(Y: Array) -> Array:
    """A factor of the same X with no more columns than rows."""
    if Y.shape[1] <= len(Y):
        return Y
    return adjoint(np.asarray(np.linalg.qr(adjoint(Y), "r"))).copy()


class InteriorCost(Wrapper):
    """X -> f((1 - t) X + t WW*), for an invertible W.

    For t > 0 this is smooth at every rank, and convex if f is. Without W it is f
    itself, for factors of full rank.
    """

    def __init__(self, cost: Cost, W: Array | None = None, t: float = 0.0) -> None:
        super().__init__(cost, linear=False, matrix=None)
        self.W, self.t = W, t

    def at(self, point: Array) -> InteriorExpansion:
        return InteriorExpansion(self, point)


class InteriorExpansion(WrapperExpansion):
    """The user's cost is given the triangular L with [√(1 - t) Y | √t W] = LQ*.

    Attributes:
        factor: L.
        M: The matrix with LM = (1 - t) Y, whose norm is at most one.
    """

    def __init__(self, cost: InteriorCost, point: Array) -> None:
        whole = point if cost.W is None else mixed(point, cost.W, cost.t)
        Q, R = np.linalg.qr(adjoint(whole))
        L = adjoint(R).copy()
        super().__init__(point, cost.cost.at(L))
        self.cost, self.share, self.factor = cost, 1 - cost.t, L
        self.M = np.sqrt(self.share) * adjoint(Q[: point.shape[1]])

    @cached_property
    def value(self) -> float:
        return self.source.value

    @cached_property
    def gradient(self) -> Array:
        return self.source.gradient @ self.M

    @cached_property
    def _unsymmetrized(self) -> Array:
        """grad f, from the gradient 2 (grad f) L alone."""
        G = adjoint(self.source.gradient) / 2
        return scipy.linalg.solve_triangular(
            self.factor, G, lower=True, trans="C", check_finite=False
        )

    @cached_property
    def matrix_gradient(self) -> Matrix:
        return self.share / 2 * (self._unsymmetrized + adjoint(self._unsymmetrized))

    @property
    def matrix_gradient_error(self) -> float:
        return norm(self._unsymmetrized - adjoint(self._unsymmetrized)) / 2

    @property
    def matrix_gradient_rounding(self) -> float:
        return self.source.matrix_gradient_rounding

    def preconditioner(self, manifold: PSDManifold) -> Operator | None:
        """The inner cost's preconditioner at Y. The one at L has the wrong shape."""
        return self.cost.cost.at(self.point).preconditioner(manifold)

    def hessian(self, direction: Array) -> Array:
        # The step dL changes LL* as the direction changes the mixture.
        dL = direction @ adjoint(self.M)
        tick()
        inside = self.source.hessian(dL) @ self.M
        return inside + 2 * self.matrix_gradient @ (
            direction - dL @ self.M / self.share
        )
