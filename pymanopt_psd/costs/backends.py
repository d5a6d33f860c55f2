"""A backend's derivatives, to complete those that the user has written."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array, gaussian, norm
from pymanopt_psd.costs.functions import FunctionCost
from pymanopt_psd.manifolds.quotient import PSDManifold

_AGREEMENT = 1e-6
"""The relative difference within which two gradients are the same."""


class Derivatives:
    """A cost's gradient and Hessian, as plain functions of Y."""

    def __init__(self, cost: FunctionCost) -> None:
        self.cost = cost
        self._latest: Any = None

    def gradient(self, Y: Array) -> Array:
        gradient = self.cost.at(Y).gradient
        self._restore(Y)
        return gradient

    def hessian(self, Y: Array, Z: Array) -> Array:
        """NaN where there is none, so that the user's gradient is differenced."""
        moved = self._latest is None or self._latest.point is not Y
        if moved:
            self._latest = self.cost.at(Y)
        try:
            product = self._latest.hessian(Z)
        except TypeError:  # The backend follows the cost at other points only.
            self._latest.differenced = True
        if moved:
            self._restore(Y)
        return np.full_like(Z, np.nan) if self._latest.differenced else product

    def _restore(self, Y: Array) -> None:
        """A cost may keep arrays for the user's derivatives. None must stay traced."""
        self.cost.at(Y).value  # noqa: B018


def agrees(
    derived: FunctionCost,
    manifold: Any,
    gradient: Callable[[Array], Array],
    riemannian: bool,
) -> bool:
    """Whether a backend follows the cost, and finds this gradient at a random point.

    A wrong no is safe: the Hessian then comes from differences of the user's gradient.
    """
    try:
        with np.errstate(all="ignore"):
            Y = _random_point(manifold)
            inside = np.isfinite(derived.at(Y).value)
            given, here = np.array(gradient(Y)), derived.at(Y)
            found = here.gradient
            here.hessian(Y)
            size = norm(found)
            if riemannian:
                found = manifold.euclidean_to_riemannian_gradient(Y, found)
            # Outside the domain there is nothing to compare. The checks of the cost
            # at the start then have the last word.
            return not inside or norm(found - given) <= _AGREEMENT * size
    except Exception:  # Each backend has its own errors for code that it cannot follow.
        return False


def _random_point(manifold: Any) -> Array:
    """Pymanopt's ``random_point`` would advance NumPy's global generator."""
    rng = np.random.default_rng(0)
    if isinstance(manifold, PSDManifold):
        return manifold.constraints.sample(rng, manifold.k, manifold.dtype)
    zero = manifold.zero_vector(None)
    return manifold.retraction(gaussian(rng, zero.shape, zero.dtype), zero)
