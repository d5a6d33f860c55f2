"""Minimization at a fixed rank: the one place that calls Pymanopt's optimizers."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np
import pymanopt
from pymanopt.optimizers import TrustRegions
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_psd._arrays import Array, inner, norm
from pymanopt_psd._clock import tick
from pymanopt_psd.costs.base import Operator
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.descent import choice
from pymanopt_psd.descent.base import Track

_MAX_REJECTIONS = 30
"""The trial points without an accepted step after which the optimizer is stopped."""
_MAX_INNER_ITERATIONS = 1000
"""The most steps of truncated CG in one step of trust regions."""
_DAMPING = 5.0
"""This many residuals are added to the model's curvature, as by Levenberg and
Marquardt. That keeps steps out of directions whose negative curvature is only error,
and vanishes with the gradient."""
_SMALL = 1e-3
"""A cost below this share of its scale may be on its way to an exact fit."""
_SLOW_STEP = 5
"""The products for each step at which a better preconditioner is worth a few more."""


class _Finished(Exception):
    """Leaves the optimizer, which offers no other way to stop it."""


def trust_regions(max_iterations: int, kappa: float, theta: float) -> TrustRegions:
    """The default optimizer. It has no limits of its own but the one on iterations."""
    return TrustRegions(
        kappa=kappa,
        theta=theta,
        max_iterations=max_iterations,
        min_gradient_norm=0,
        max_time=np.inf,
        verbosity=0,
    )


class Descent:
    """One call of an optimizer, from the track's point until the gradient is small.

    Pymanopt's optimizers ask for the gradient at each point that they accept. That
    is where steps are recorded and the target is tested.

    Args:
        target: The gradient norm at which to stop.
        reduction: Stop as well at this fraction of the largest gradient norm seen.
            Near a saddle the gradient grows before it shrinks. On the way to an exact
            fit it leaps about, so there the cost's falling by this counts too.
        products: Stop as well after the step that reaches this many Hessian products.
    """

    def __init__(
        self,
        track: Track,
        target: float = 0.0,
        reduction: float = 0.0,
        products: float = np.inf,
    ) -> None:
        self.track, start = track, track.best
        self.current = self.trial = start
        self.manifold, self.noise = start.manifold, start.noise
        self.target = max(
            target,
            reduction * start.gradient_norm,
            start.gradient_noise,
            track.least_gradient,
        )
        self.reduction = reduction
        self.vanished = reduction * start.value * (start.value < _SMALL * track.scale)
        self.products, self.limit = products, start.counts.hessian + products
        self.rejections = 0
        self.last_step = self.damping = 0.0
        self.level = 0.0  # The cost at the current point, less that at the start.
        # The optimizer's scaling of length and of cost, and its preconditioner's gain.
        self.unit = self.scale = self.gain = 1.0
        self.preconditioner: Operator | None = None
        self.options: dict[str, Any] = {}

    @property
    def needed(self) -> bool:
        """Whether there is anywhere to go. ``TrustRegions`` fails if there is not."""
        return self.manifold.dim > 0 and self.current.gradient_norm > self.target

    def normalize(self, last_step: float) -> None:
        """Precondition, and scale so that the gradient and the Cauchy step are one.

        The optimizers' absolute thresholds and first steps then suit any cost, at
        any stage of convergence.
        """
        start = self.current
        slow = start.counts.hessian > _SLOW_STEP * start.counts.gradient
        tick()
        self.preconditioner = choice.preconditioner(start, slow, self.track.rng)
        direction = self._precondition(start.Y, start.gradient / start.gradient_norm)
        length = norm(direction)
        direction = direction / length
        slope = inner(start.gradient, direction)
        curvature = abs(inner(direction, start.hessian(direction)))
        reach = start.length / 4
        self.damping = _DAMPING
        self.gain = slope / (start.gradient_norm * length)
        self.unit = slope / curvature if curvature * reach > slope > 0 else reach
        self.scale = self.unit * start.gradient_norm
        self.options = {
            "Delta0": min(max(4 * self.unit, 2 * last_step), reach) / self.unit,
            "Delta_bar": 1000 * start.length / self.unit,
            "maxinner": min(
                10 * self.manifold.dim, _MAX_INNER_ITERATIONS, self.products
            ),
        }

    def perform(self, optimizer: Optimizer) -> None:
        """Run the optimizer until the target is met or it stops by itself."""
        chart: Any = self.manifold.with_columns(self.manifold.k)  # With no backend.
        chart.retraction = self._retract
        # Search directions are sums of horizontal vectors: they need no projection.
        chart.to_tangent_space = lambda Y, Z: Z
        function = pymanopt.function.numpy(chart)
        problem = pymanopt.Problem(
            chart,
            function(self._cost),
            riemannian_gradient=function(self._gradient),
            riemannian_hessian=function(self._hessian),
            preconditioner=self._precondition,
        )
        self.most_succeed = isinstance(optimizer, TrustRegions)  # No line search.
        options = self.options if self.most_succeed else {}
        with contextlib.suppress(_Finished), np.errstate(all="ignore"):
            optimizer.run(problem, initial_point=self.current.Y, **options)
        # The problem refers to itself and to us, so it lingers. Let the points go.
        del self.current, self.trial, self.preconditioner

    def _retract(self, Y: Array, Z: Array) -> Array:
        if not math.isfinite(norm(Z)):
            raise _Finished
        return self.manifold.retraction(Y, self.unit * Z)

    def _at(self, Y: Array) -> Iterate:
        if Y is self.current.Y:
            return self.current
        if Y is not self.trial.Y:
            tick()
            self.rejections += 1
            if self.rejections > _MAX_REJECTIONS:
                raise _Finished
            self.trial = self.current.moved_to(Y)
            if self.rejections == 1 and self.most_succeed:
                self.trial.expansion.expect_gradient()
        return self.trial

    def _change(self, point: Iterate) -> float:
        """The change in cost from the current point, even where rounding hides it."""
        here = self.current
        change = point.value - here.value
        if point is not here and abs(change) < 100 * self.noise:
            # The trapezoidal rule on the gradients has no such cancellation.
            estimate = inner(point.gradient + here.gradient, point.Y - here.Y) / 2
            if abs(estimate - change) <= 2 * self.noise:
                return estimate
        return change

    def _cost(self, Y: Array) -> np.float64:
        return np.float64((self.level + self._change(self._at(Y))) / self.scale)

    def _gradient(self, Y: Array) -> Array:
        point = self._at(Y)
        if point is not self.current:
            if not np.isfinite(point.value + point.gradient_norm):
                raise _Finished
            self.level += self._change(point)
            self.last_step, self.current = norm(Y - self.current.Y), point
            if self.track.accept(point):
                self.rejections = 0
                self.target = max(self.target, self.reduction * point.gradient_norm)
                if (
                    point.gradient_norm <= self.target
                    or 0 < point.value < self.vanished
                    or point.counts.hessian >= self.limit
                    or self.last_step < self.track.least_step
                ):
                    raise _Finished
            if self.track.is_over:
                raise _Finished
        return (self.unit / self.scale) * point.gradient

    def _hessian(self, Y: Array, Z: Array) -> Array:
        product = self._at(Y).hessian(Z) if math.isfinite(Z.real.flat[0]) else Z
        if not math.isfinite(product.real.flat[0]):  # Projection spreads a NaN to all.
            raise _Finished
        if self.damping:
            product += (self.damping * self.current.residual) * Z
        return (self.unit**2 / self.scale) * product

    def _precondition(self, Y: Array, Z: Array) -> Array:
        if self.preconditioner is None:
            return Z
        tick()
        image = self._at(Y).project(self.gain * self.preconditioner(Z))
        # Truncated CG takes a square root of this, and needs it to be positive.
        return image if inner(image, Z) > 0 else Z
