"""Simple convex sets: the nearest point, its derivative, and the farthest point.

Each row of an array is projected on a set of its own, and ``radius`` is a column with
one entry for each row. The balls take complex arrays too.
"""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymanopt_psd._arrays import Array


class Projection(NamedTuple):
    """The nearest point of a set.

    Attributes:
        derivative: Takes a change of the argument to that of the point.
        diagonal: An estimate of the diagonal of that derivative.
    """

    point: Array
    derivative: Callable[[Array], Array]
    diagonal: Array


class SimpleSet(abc.ABC):
    """A compact convex set, up to its radius."""

    has_origin = True

    @abc.abstractmethod
    def project(self, v: Array, radius: Array) -> Projection:
        """The point nearest to v."""

    @abc.abstractmethod
    def extreme(self, v: Array, radius: Array) -> Array:
        """A point that has the largest inner product with v."""

    def gauge(self, v: Array) -> Array:
        """For a ball, a column with the norm of each row."""
        raise NotImplementedError


class Interval(SimpleSet):
    """0 <= u <= radius."""

    def project(self, v: Array, radius: Array) -> Projection:
        inside = 1.0 * ((v > 0) & (v < radius))
        return Projection(np.clip(v, 0, radius), lambda dv: inside * dv, inside)

    def extreme(self, v: Array, radius: Array) -> Array:
        return radius * (v > 0)


class Simplex(SimpleSet):
    """u >= 0, with a sum of radius."""

    has_origin = False

    def project(self, v: Array, radius: Array) -> Projection:
        v = v - v.max(axis=1, keepdims=True)
        sums = np.cumsum(-np.sort(-v, axis=1), axis=1)
        level = ((sums - radius) / np.arange(1, v.shape[1] + 1)).max(axis=1)[:, None]
        used = 1.0 * (v > level)
        count = used.sum(axis=1, keepdims=True).clip(1)

        def derivative(dv: Array) -> Array:
            return used * (dv - (used * dv).sum(axis=1, keepdims=True) / count)

        return Projection(used * (v - level), derivative, used * (1 - 1 / count))

    def extreme(self, v: Array, radius: Array) -> Array:
        return radius * (np.arange(v.shape[1]) == v.argmax(axis=1)[:, None])


class EuclideanBall(SimpleSet):
    """|u|_2 <= radius."""

    def project(self, v: Array, radius: Array) -> Projection:
        if v.shape[1] == 1 and not np.iscomplexobj(v):  # An interval, as in an l1 norm.
            point = np.minimum(np.maximum(v, -radius), radius)
            inside = point == v
            return Projection(point, lambda dv: inside * dv, inside)
        lengths, directions = _polar(v)
        outside = lengths > radius
        shrink = np.divide(radius, lengths, out=np.ones_like(lengths), where=outside)
        normals = directions * outside
        dimension = v.shape[1] * (2 if np.iscomplexobj(v) else 1)

        def derivative(dv: Array) -> Array:
            along = (normals.conj() * dv).real.sum(axis=1, keepdims=True)
            return shrink * (dv - along * normals)

        diagonal = np.broadcast_to(shrink * (1 - outside / dimension), v.shape)
        return Projection(shrink * v, derivative, diagonal)

    def extreme(self, v: Array, radius: Array) -> Array:
        return radius * _polar(v)[1]

    def gauge(self, v: Array) -> Array:
        return _polar(v)[0]


class ManhattanBall(SimpleSet):
    """|u|_1 <= radius. Outside it, the moduli are projected on the simplex."""

    def project(self, v: Array, radius: Array) -> Projection:
        moduli, phases = _phases(v)
        inside = moduli.sum(axis=1, keepdims=True) <= radius
        face = Simplex().project(moduli, radius)
        shrink = face.point / np.where(moduli, moduli, 1)

        def derivative(dv: Array) -> Array:
            along = (phases.conj() * dv).real
            moved = phases * face.derivative(along) + shrink * (dv - along * phases)
            return np.where(inside, dv, moved)

        point = np.where(inside, v, phases * face.point)
        return Projection(point, derivative, np.where(inside, 1.0, face.diagonal))

    def extreme(self, v: Array, radius: Array) -> Array:
        moduli, phases = _phases(v)
        return phases * Simplex().extreme(moduli, radius)

    def gauge(self, v: Array) -> Array:
        return abs(v).sum(axis=1, keepdims=True)


def _polar(v: Array) -> tuple[Array, Array]:
    single = v.shape[1] == 1
    lengths = abs(v) if single else np.linalg.norm(v, axis=1, keepdims=True)
    return lengths, v / np.where(lengths, lengths, 1)


def _phases(v: Array) -> tuple[Array, Array]:
    moduli = abs(v)
    return moduli, v / np.where(moduli, moduli, 1)
