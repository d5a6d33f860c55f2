"""The Lagrangian and the augmented Lagrangian, as costs on the manifold.

Multipliers y are positive at a lower bound and negative at an upper one.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pymanopt_psd._arrays import EPS, Array, Matrix, norm
from pymanopt_psd._clock import tick
from pymanopt_psd.constraints.nonsmooth import Proximal
from pymanopt_psd.constraints.runs import WIDEST
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.costs.base import Cost, Expansion
from pymanopt_psd.costs.wrapper import Wrapper, WrapperExpansion
from pymanopt_psd.kernels.penalties import penalize
from pymanopt_psd.linalg.products import matrix_sum

_TERM_ROUNDING = 64 * EPS
"""The relative rounding of a value in a term, which is a sum of many products."""
_PROBES = 6
"""The random sign vectors that estimate the diagonal of the penalty's Hessian."""
_SMOOTHING = 0.7
"""That estimate is noisy, so it is blended with this share of the outer product of its
row and column means."""


class Lagrangian(Wrapper):
    """f(X) - y (c(X) - b), where b holds the bounds that the signs of y point to.

    Wherever the constraints hold this is at most f, so a lower bound on it also bounds
    the constrained optimum. For a nonsmooth term, b is the term's centre, and the
    Lagrangian is at most f plus the term.

    With a penalty rho > 0, y is replaced by ``multipliers``, which grow with the
    violation, and a term rho/2 |c - b|² results. That is smooth, and convex if f is.
    """

    def __init__(
        self,
        cost: Cost,
        constraints: Constraints,
        y: Array,
        penalties: Array | None = None,
    ) -> None:
        self.is_augmented = penalties is not None
        # A penalty's curvature jumps as constraints become active. With a linear cost,
        # whose gradient is cheap, that favours a quasi-Newton method.
        ill_conditioned = cost.ill_conditioned or (self.is_augmented and cost.linear)
        super().__init__(
            cost,
            ill_conditioned=ill_conditioned,
            linear=False,
            matrix=None,
            floor=-np.inf,
        )
        self.constraints, self.y = constraints, y
        self.on_face = (
            None if constraints.sole_face is None else (cost, constraints.sole_face)
        )
        self.penalties = np.zeros(len(y)) if penalties is None else penalties
        self.shift = y if penalties is None else y / penalties

    def at(self, point: Array) -> LagrangianExpansion:
        is_plain = self.is_augmented and not self.constraints.nonsmooth
        kind = (
            _FusedExpansion
            if is_plain and self.ill_conditioned
            else LagrangianExpansion
        )
        return kind(self, self.cost.at(point))


class LagrangianExpansion(WrapperExpansion):
    """The Lagrangian around one point. ``source`` is the expansion of f there."""

    def __init__(
        self, cost: Lagrangian, source: Expansion, values: Array | None = None
    ) -> None:
        super().__init__(source.point, source)
        self.cost, self.constraints = cost, cost.constraints
        if values is not None:
            self.values = values

    @cached_property
    def values(self) -> Array:
        """c(X)."""
        return self.constraints.values(self.point)

    @cached_property
    def step(self) -> Proximal:
        """The proximal step of the method of multipliers. It needs a penalty."""
        return self.constraints.proximal(
            self.values - self.cost.shift, self.cost.penalties
        )

    @property
    def multipliers(self) -> Array:
        """The y for which the plain Lagrangian has the same gradient in X here."""
        return self.step.multipliers if self.cost.is_augmented else self.cost.y

    @cached_property
    def excess(self) -> Array:
        """c(X) - b."""
        bounds = (
            self.step.point
            if self.cost.is_augmented
            else self.constraints.bounds(self.cost.y)
        )
        return self.values - bounds

    @cached_property
    def value(self) -> float:
        weights = self.cost.penalties / 2 * self.excess - self.cost.y
        height = self.step.height if self.cost.is_augmented else 0.0
        return self.source.value + height + float(weights @ self.excess)

    @cached_property
    def gradient(self) -> Array:
        gradient = self.constraints.apply(-2 * self.multipliers, self.point)
        gradient += self.source.gradient
        return gradient

    def hessian(self, direction: Array) -> Array:
        constraints, Y = self.constraints, self.point
        product = constraints.apply(-2 * self.multipliers, direction)
        product += self.source.hessian(direction)
        if self.cost.is_augmented:
            change = self.step.curvature(constraints.change(Y, direction))
            product += constraints.apply(2 * change, Y)
        return product

    def curvatures(self, Y: Array) -> Array | None:
        linear = self.cost.cost.linear
        own = np.zeros(Y.shape) if linear else self.source.curvatures(Y)
        if own is None or not self.cost.is_augmented:
            return own
        weights = 2 * self.step.diagonal()
        exact = self.constraints.squared_products(weights, Y)
        return own + (self._probed(weights, Y) if exact is None else exact)

    def _probed(self, weights: Array, Y: Array) -> Array:
        """Estimate the penalty's curvatures as the mean of |sum ±√w_i A_i Y|²."""
        rng, roots = np.random.default_rng(0), np.sqrt(weights / _PROBES)
        squares = np.zeros(Y.shape)
        for _ in range(_PROBES):
            tick()
            signs = rng.integers(2, size=len(roots), dtype=np.int8) * 2 - 1
            squares += abs(self.constraints.apply(signs * roots, Y)) ** 2
        rows = squares.mean(axis=1, keepdims=True)
        columns = (squares / np.where(rows, rows, 1)).mean(axis=0)
        rows = (squares / np.where(columns, columns, 1)).mean(axis=1)
        smooth = np.outer(_SMOOTHING * rows, columns)
        return (1 - _SMOOTHING) * squares + smooth

    @cached_property
    def matrix_gradient(self) -> Matrix:
        terms = [
            self.source.matrix_gradient,
            self.constraints.matrix(-self.multipliers),
        ]
        return matrix_sum(terms, len(self.point))

    def matrix_diagonal(self) -> Array:
        own = self.constraints.diagonal(self.multipliers)
        return self.source.matrix_diagonal() - own

    @property
    def matrix_gradient_error(self) -> float:
        return self.source.matrix_gradient_error

    @property
    def matrix_gradient_rounding(self) -> float:
        return self.source.matrix_gradient_rounding + 4 * EPS * norm(self.multipliers)


class _FusedExpansion(LagrangianExpansion):
    """Finds value and gradient together, in one pass over the constraints."""

    @cached_property
    def value(self) -> float:
        return self.source.value + self._penalty[0]

    @cached_property
    def gradient(self) -> Array:
        return self.source.gradient + self._penalty[1]

    @cached_property
    def _penalty(self) -> tuple[float, Array]:
        constraints, Y, pairs = self.constraints, self.point, []
        parts = constraints.runs if Y.shape[1] <= WIDEST else []
        for part, span, runs in parts or [(*p, None) for p in constraints.parts]:
            shift, rho = self.cost.shift[span], self.cost.penalties[span]
            if runs:
                pairs.append(runs.penalty(Y, shift, rho))
                continue
            bounds = constraints.lower[span], constraints.upper[span]
            values, apply = part.linearized(Y)
            value = penalize(values, constraints.scales[span], *bounds, shift, rho)
            pairs.append((value, apply(values)))
        value, gradient = pairs.pop() if pairs else (0.0, np.zeros_like(Y))
        for more, other in pairs:
            value, gradient = value + more, gradient + other
        return float(value), np.ascontiguousarray(gradient)


class WithTerms(Wrapper):
    """f(X) plus the nonsmooth terms. Its gradient is a subgradient."""

    def __init__(self, cost: Cost, constraints: Constraints) -> None:
        is_positive = all(term.set.has_origin for term, _ in constraints.terms)
        floor = cost.floor if is_positive else -np.inf
        super().__init__(cost, linear=False, matrix=None, floor=floor)
        self.constraints, self.objective = constraints, cost.objective

    def at(self, point: Array) -> LagrangianExpansion:
        values = self.constraints.values(point)
        tight = Lagrangian(self.cost, self.constraints, self.constraints.tight(values))
        return _TermsExpansion(tight, self.cost.at(point), values)


class _TermsExpansion(LagrangianExpansion):
    def cancellation(self) -> float:
        terms = abs(self.multipliers) @ abs(self.values)
        return self.source.cancellation() + _TERM_ROUNDING * float(terms)
