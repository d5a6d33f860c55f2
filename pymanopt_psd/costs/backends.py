"""A backend's derivatives, to complete those that the user has written."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array, norm
from pymanopt_psd.costs.arguments import random_factor
from pymanopt_psd.costs.bridge import BackendError
from pymanopt_psd.costs.functions import FunctionCost
from pymanopt_psd.manifolds.layouts import Layout

_AGREEMENT = 1e-6
"""The relative difference within which two gradients are the same."""


class Derivatives:
    """A cost's gradient and Hessian, as plain functions of Y.

    Args:
        plain: The cost, called as the user would. It may keep arrays for the user's
            derivatives, and none of those must stay traced.
    """

    def __init__(self, cost: FunctionCost, plain: Callable[[Array], Any]) -> None:
        self.cost, self.plain = cost, plain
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
        except (TypeError, BackendError):  # It follows the cost at other points only.
            self._latest.differenced = True
        if moved:
            self._restore(Y)
        return np.full_like(Z, np.nan) if self._latest.differenced else product

    def _restore(self, Y: Array) -> None:
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            self.plain(Y)


def agrees(
    derived: FunctionCost,
    plain: Callable[[Array], Any],
    layout: Layout,
    gradient: Callable[[Array], Array],
    riemannian: bool,
) -> bool:
    """Whether a backend follows the cost, and finds this gradient at a random point.

    A wrong no is safe: the Hessian then comes from differences of the user's gradient.
    """
    try:
        with np.errstate(all="ignore"):
            Y = random_factor(layout)
            inside = np.isfinite(derived.at(Y).value)
            Derivatives(derived, plain)._restore(Y)
            given, here = np.array(gradient(Y)), derived.at(Y)
            found = here.gradient
            here.hessian(Y)
            size = norm(found)
            if riemannian:
                pair = layout.point(Y), layout.point(found)
                tangent = layout.given.euclidean_to_riemannian_gradient(*pair)
                found = layout.factor(tangent, Y, "gradient")
            # Outside the domain there is nothing to compare. The checks of the cost
            # at the start then have the last word.
            return not inside or norm(found - given) <= _AGREEMENT * size
    except Exception:  # Each backend has its own errors for code that it cannot follow.
        return False
