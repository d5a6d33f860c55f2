"""Nonsmooth terms in the cost, and norm balls, on the values of a block.

Both are a convex function h of the block's values c, and the method of multipliers
needs only its proximal map. A term is h(c) = max <u, c - centre> over a simple set of
u, and its multipliers are y = -u. A ball is h = 0 inside and infinity outside.
"""

from __future__ import annotations

import abc
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.constraints.projections import Projection, SimpleSet


class Proximal(NamedTuple):
    """The z that minimizes h(z) + rho/2 |z - v|².

    Attributes:
        multipliers: rho (z - v).
        height: h(z).
        curvature, diagonal: The Hessian of that minimum in v, and an estimate of its
            diagonal.
    """

    point: Array
    multipliers: Array
    height: float
    curvature: Callable[[Array], Array]
    diagonal: Callable[[], Array]


@dataclass(frozen=True, eq=False)
class Nonsmooth(abc.ABC):
    """A simple set for each group of a block's values.

    Attributes:
        groups: The numbers of the values in each group, as the rows of a matrix.
        is_complex: Whether the imaginary parts of those values follow the real ones.
        radius: A column with the radius of each group's set.
    """

    set: SimpleSet
    groups: Array
    is_complex: bool
    centre: Array
    radius: Array

    def common_norms(self, norms: Array) -> Array:
        """For each value, the root mean square of the norms in its group."""
        top = norms.max(initial=0.0) or 1.0
        squares = abs(self._gather(norms / top)) ** 2
        means = np.sqrt(squares.mean(axis=1, keepdims=True))
        means = np.where(means, means, means.mean() or 1.0)  # A group may be constant.
        return top * self._each(np.broadcast_to(means, squares.shape))

    @abc.abstractmethod
    def scaled(self, scales: Array) -> Nonsmooth:
        """The same function, of values that are multiplied by ``1 / common_norms``."""

    @abc.abstractmethod
    def proximal(self, v: Array, rho: float) -> Proximal:
        """The proximal map at v, which is the step of the method of multipliers."""

    @abc.abstractmethod
    def bounds(self, y: Array) -> Array:
        """The b for which h(c) >= -y (c - b) for every c, with equality for some."""

    def _project(self, v: Array) -> Projection:
        point, derivative, diagonal = self.set.project(self._gather(v), self.radius)
        return Projection(
            self._scatter(point),
            lambda dv: self._scatter(derivative(self._gather(dv))),
            diagonal,
        )

    def _extreme(self, v: Array) -> Array:
        return self._scatter(self.set.extreme(self._gather(v), self.radius))

    @cached_property
    def _in_order(self) -> bool:
        return bool((np.diff(self.groups.ravel()) == 1).all())

    def _gather(self, flat: Array) -> Array:
        if self.is_complex:
            flat = flat[: self.groups.size] + 1j * flat[self.groups.size :]
        return flat.reshape(self.groups.shape) if self._in_order else flat[self.groups]

    def _scatter(self, grouped: Array) -> Array:
        flat = grouped.ravel()
        if not self._in_order:
            flat = np.empty(self.groups.size, grouped.dtype)
            flat[self.groups] = grouped
        return np.append(flat.real, flat.imag) if self.is_complex else flat

    def _each(self, grouped: Array) -> Array:
        """Flatten real numbers, repeating each for a real and an imaginary part."""
        return self._scatter(grouped * (1 + 1j) if self.is_complex else grouped)


class Support(Nonsmooth):
    """The support function of the sets, summed over the groups. This is a term."""

    def scaled(self, scales: Array) -> Support:
        radius = self.radius / scales[self.groups[:, :1]]
        return replace(self, centre=self.centre * scales, radius=radius)

    def proximal(self, v: Array, rho: float) -> Proximal:
        u, derivative, diagonal = self._project(rho * (v - self.centre))
        z = v - u / rho
        height = float(u @ (z - self.centre))
        return Proximal(
            z,
            -u,
            height,
            lambda dv: rho * derivative(dv),
            lambda: rho * self._each(diagonal),
        )

    def bounds(self, y: Array) -> Array:
        return self.centre

    def admissible(self, y: Array) -> Array:
        """The nearest multipliers for which -y (c - centre) is a lower bound on h."""
        return -self._project(-y).point

    def tight(self, values: Array) -> Array:
        """Multipliers at which that bound is h(c) itself: minus a subgradient."""
        return -self._extreme(values - self.centre)


class Ball(Nonsmooth):
    """The values less the centre must lie in the sets."""

    def scaled(self, scales: Array) -> Ball:
        radius = self.radius * scales[self.groups[:, :1]]
        return replace(self, centre=self.centre * scales, radius=radius)

    def proximal(self, v: Array, rho: float) -> Proximal:
        point, derivative, diagonal = self._project(offsets := v - self.centre)
        return Proximal(
            self.centre + point,
            rho * (point - offsets),
            0.0,
            lambda dv: rho * (dv - derivative(dv)),
            lambda: rho * (1 - self._each(diagonal)),
        )

    def bounds(self, y: Array) -> Array:
        return self.centre + self._extreme(-y)

    def nearest(self, values: Array) -> Array:
        """The values in the ball that are nearest to these."""
        offsets = values - self.centre
        return values + (self._project(offsets).point - offsets)

    def violation(self, values: Array, sizes: Array) -> float:
        """The excess of the norm over the radius, relative to max(radius, |sizes|)."""
        residuals, sizes = (
            self._gather(values - self.nearest(values)),
            self._gather(sizes),
        )
        least = self.set.gauge(abs(sizes))
        return float((self.set.gauge(residuals) / np.maximum(self.radius, least)).max())
