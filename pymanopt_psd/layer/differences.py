"""Second derivatives by differences, for where automatic ones are wrong.

The second derivative of a function of eigenvalues divides by their gaps. Where two are
equal but for rounding, every framework gives a number that is finite and meaningless.
A little way off they are apart, so differences of first derivatives show the fault, and
mend it. But a step may also cross a kink, so shorter ones have a say.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from pymanopt_psd._arrays import EPS, Array, Matrix, gaussian, norm
from pymanopt_psd.costs.base import Cost, Expansion
from pymanopt_psd.costs.wrapper import Wrapper, WrapperExpansion
from pymanopt_psd.layer.errors import NotDifferentiable

Gradients = Callable[[float], Array]
"""A gradient along the line Y + tZ, as a function of t."""

_STEPS = 1e-4, 3e-6, 1e-7, 3e-9
"""The shares by which the factor is moved."""
_AGREEMENT = 1e-7
"""Slopes that differ by this share are the same."""
_CLEARLY = 10
"""A slope is wrong if it is off by this multiple of the differences' own error."""
USABLE = 1e-5
"""The largest relative error of differences that may stand for a derivative."""

INACCURATE = (
    "the automatic second derivatives disagree with differences, which are too "
    "inaccurate to replace them. Either X is very ill-conditioned, or eigh or svd "
    "meets repeated values: if so, use slogdet, solve or matrix products instead."
)


class _Estimate(NamedTuple):
    """A slope from one step, and its error as a share of the curve's rate of change."""

    slope: Array
    error: float
    rate: float

    def allows(self, claimed: Array) -> bool:
        """Whether that slope is within this one's error."""
        doubt = _AGREEMENT + _CLEARLY * self.error
        return norm(claimed - self.slope) <= doubt * self.rate


def checked_slope(claimed: Array, curve: Gradients, unit: float) -> Array:
    """The curve's slope at zero: ``claimed`` itself, unless differences refute it.

    Args:
        unit: The argument at which the factor has moved by its own length.
    """
    return _slope(curve, unit) if _is_refuted(claimed, curve, unit) else claimed


def unit_along(Y: Array, Z: Array) -> float:
    """The t for which tZ is as long as Y."""
    return norm(Y) / (norm(Z) or np.inf) or 1.0


def has_wrong_hessian(cost: Cost, Y: Array) -> bool:
    """Whether the cost's Hessian at Y disagrees with its gradients nearby."""
    _, sizes, axes = np.linalg.svd(Y, full_matrices=False)
    draws = gaussian(np.random.default_rng(0), (len(Y), len(sizes)), Y.dtype)
    Z = draws * sizes @ axes  # A faint column moves by as small a share as any.
    return _is_refuted(cost.at(Y).hessian(Z), *_gradients_along(cost, Y, Z))


class Differenced(Wrapper):
    """A cost whose Hessian products are central differences of its gradient."""

    def at(self, point: Array) -> Expansion:
        return _DifferencedExpansion(self.cost, point)


class _DifferencedExpansion(WrapperExpansion):
    def __init__(self, cost: Cost, point: Array) -> None:
        super().__init__(point, cost.at(point))
        self.cost = cost

    @cached_property
    def value(self) -> float:
        return self.source.value

    @cached_property
    def gradient(self) -> Array:
        return self.source.gradient

    @cached_property
    def matrix_gradient(self) -> Matrix:
        return self.source.matrix_gradient

    def hessian(self, direction: Array) -> Array:
        return _slope(*_gradients_along(self.cost, self.point, direction))


def _gradients_along(cost: Cost, Y: Array, Z: Array) -> tuple[Gradients, float]:
    return lambda t: cost.at(Y + t * Z).gradient, unit_along(Y, Z)


def _is_refuted(claimed: Array, curve: Gradients, unit: float) -> bool:
    """Whether no usable step agrees with this slope, nor one of the most accurate."""
    doubters = []
    for estimate in _estimates(curve, unit):
        if estimate.error <= USABLE and estimate.allows(claimed):
            return False
        doubters.append(estimate)
    least = min((each.error for each in doubters), default=np.inf)
    judges = [each for each in doubters if each.error <= _CLEARLY * least]
    return bool(judges) and not any(each.allows(claimed) for each in judges)


def _slope(curve: Gradients, unit: float) -> Array:
    """The slope from the longest step that is exact, or else from the best."""
    usable = []
    for estimate in _estimates(curve, unit):
        if estimate.error <= _AGREEMENT:
            return estimate.slope
        if estimate.error <= USABLE:
            usable.append(estimate)
    if not usable:
        raise NotDifferentiable(INACCURATE)
    return min(usable, key=attrgetter("error")).slope


def _estimates(curve: Gradients, unit: float) -> Iterator[_Estimate]:
    """Richardson's estimates from ever shorter steps, where the curve is defined."""
    for t in (unit * share for share in _STEPS):
        with np.errstate(all="ignore"):
            a, b, c, d = (curve(k * t) for k in (-2, -1, 1, 2))
            near, far = (c - b) / (2 * t), (d - a) / (4 * t)
            rounding = EPS * norm(c) / t
            rate = max(norm(near), norm(d - c) / t, rounding)
            error = (norm(near - far) + rounding) / (rate or 1.0)
        if np.isfinite(error):
            yield _Estimate(near + (near - far) / 3, error, rate)
