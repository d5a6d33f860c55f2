"""The equations that define a manifold, and that every point meets exactly.

Extra constraints, which hold only in the limit, are in the package ``constraints``.
"""

from __future__ import annotations

import abc
from functools import cached_property
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array, Matrix, gaussian, norm

FEASIBLE = 1e-5
"""Relative violation accepted, then removed, in a starting point. Single precision
and numbers printed to six digits pass."""
DISCONNECTED = (
    "no path joins these points, since the set is disconnected with so few columns. "
    "dist, log and pair_mean need a larger k."
)


class Equations(abc.ABC):
    """The equations tr(A_i X) = b_i on X = YY*, for any number of columns.

    Attributes:
        n: The order of X.
        count: The number of real equations.
        size: A typical value of tr X, and the only one unless a subclass says so.
        min_columns: The fewest columns that a feasible Y can have.
        row_norms: The norm of each row of Y, if the equations fix only those.
        block_size: The order of the diagonal blocks, if the equations fix each to I.
    """

    n: int
    count: int
    size: float
    min_columns = 1
    row_norms: Array | None = None
    block_size: int | None = None

    @cached_property
    def trace_bound(self) -> float:
        """An upper bound on tr X over the set; infinite if there is none."""
        return self.size

    @abc.abstractmethod
    def coefficients(self, Y: Array, Z: Array) -> Array:
        """The alpha of Theorem 9, for which Z - sum alpha_i A_i Y is tangent at Y."""

    @abc.abstractmethod
    def apply(self, alpha: Array, Z: Array) -> Array:
        """The product (sum alpha_i A_i) Z."""

    @abc.abstractmethod
    def matrix(self, alpha: Array) -> Matrix:
        """The sparse matrix sum alpha_i A_i."""

    @abc.abstractmethod
    def restore(self, Y: Array) -> Array | None:
        """The feasible point (17) near Y, or None if Y is too far away."""

    @abc.abstractmethod
    def violation(self, Y: Array) -> str | None:
        """Describe the equation that Y violates most, if it violates any."""

    @abc.abstractmethod
    def geodesic(self, Y: Array, Z: Array) -> Array:
        """Follow the geodesic from Y with velocity Z for unit time."""

    @abc.abstractmethod
    def logarithm(self, Y: Array, W: Array) -> tuple[Array, float]:
        """Velocity and length of the geodesic from Y to W, before the quotient."""

    def retract(self, Y: Array, Z: Array) -> Array:
        """Retraction (17). A step too long for it to exist is shortened."""
        for _ in range(60):
            point = self.restore(Y + Z)
            if point is not None:
                return point
            Z = Z / 2
        return Y.copy()

    def sample(self, rng: Any, k: int, dtype: Any) -> Array:
        """A random feasible point with k columns."""
        point = self.restore(gaussian(rng, (self.n, k), dtype))
        assert point is not None
        return point

    def report(self, alpha: Array) -> Array:
        """Multipliers in the order and scale in which the user gave the A_i."""
        return alpha


class ScalarConstraints(Equations):
    """Equations with one multiplier each, under Assumption 2.

    The defaults hold where each A_i is an orthogonal projector. The part A_i Y of a
    point then lies on a sphere of squared radius b_i, and moves along great circles.
    """

    def __init__(self, n: int, values: Array) -> None:
        self.n = n
        self.values = values
        self.count = len(values)
        self.size = float(values.sum())
        # The user's i-th matrix is factors[i] times our matrix number order[i].
        self.order, self.factors = np.arange(self.count), np.ones(self.count)

    @abc.abstractmethod
    def pair(self, Y: Array, Z: Array) -> Array:
        """The vector of tr(Z* A_i Y), real parts."""

    def describe(self, index: int, found: float) -> str:
        """Say that constraint ``index`` has the value ``found``."""
        found, wanted = np.array([found, self.values[index]]) * self.factors[index]
        return f"constraint {index} has tr(A X) = {found:.6g}, not {wanted:.6g}"

    def coefficients(self, Y: Array, Z: Array) -> Array:
        return self.pair(Y, Z) / self.values

    def restore(self, Y: Array) -> Array | None:
        squares = self.pair(Y, Y)
        if not squares.all():
            return None
        return self.apply(np.sqrt(self.values / squares), Y)

    def report(self, alpha: Array) -> Array:
        return alpha[self.order] / self.factors

    def violation(self, Y: Array) -> str | None:
        found = self.pair(Y, Y)
        errors = abs(found / self.values - 1)
        worst = int(errors.argmax())
        return self.describe(worst, found[worst]) if errors[worst] > FEASIBLE else None

    def geodesic(self, Y: Array, Z: Array) -> Array:
        # Curve (16), and a straight line where no constraint acts.
        angle = np.sqrt(abs(self.pair(Z, Z)) / self.values)
        bend_point, bend_step = np.cos(angle) - 1, np.sinc(angle / np.pi) - 1
        return Y + Z + self.apply(bend_point, Y) + self.apply(bend_step, Z)

    def logarithm(self, Y: Array, W: Array) -> tuple[Array, float]:
        # Working from the chord keeps small angles accurate; an arccosine would not.
        chord = W - Y
        shortfall = self.coefficients(Y, chord)  # cos(angle) - 1
        tangent = chord - self.apply(shortfall, Y)
        sine = np.sqrt(abs(self.pair(tangent, tangent)) / self.values)
        angle = np.arctan2(sine, 1 + shortfall)
        if (opposite := (shortfall < -1) & (sine < 1e-8)).any():
            # Every great circle leads to the opposite point, so any one will do.
            other = gaussian(np.random.default_rng(0), Y.shape, Y.dtype)
            other = other - self.apply(self.coefficients(Y, other), Y)
            tangent = tangent + self.apply(1.0 * opposite, other - tangent)
            sine = np.sqrt(abs(self.pair(tangent, tangent)) / self.values)
            if (sine[opposite] < 1e-8).any():
                raise ValueError(DISCONNECTED)
        stretch = np.divide(angle, sine, out=np.ones_like(sine), where=sine > 1e-14)
        velocity = tangent + self.apply(stretch - 1, tangent)
        return velocity, norm(velocity)
