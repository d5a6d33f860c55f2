"""Preconditioned L-BFGS on the manifold, as an accelerator for the driver.

Near a kink the curvature changes over very short distances, so a Newton model is soon
out of date. Pymanopt has no quasi-Newton method, and SciPy's takes no preconditioner
and cannot be paused.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator

import numpy as np

from pymanopt_psd._arrays import EPS, Array, inner, norm
from pymanopt_psd._clock import tick
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.descent.base import NEARLY_ZERO, Track
from pymanopt_psd.descent.preconditioners import jacobi, scaling
from pymanopt_psd.descent.secants import Secants

_MEMORY, _SHORT_MEMORY, _LARGE = 8, 4, 100_000
"""The pairs to keep, and fewer for a factor whose entries would not stay in cache."""
_LONG_MEMORY = 16
"""The pairs for a user's cost, whose gradient takes longer than reading them."""
_SHORT_ROUND, _EARLY, _ROUND = 12, 48, 40
"""The steps in a round of ``EarlyDescent``, until it has taken ``_EARLY``; and
after."""
_ALL_STEPS = 2000
"""A cost that takes more is ill-conditioned, and trust regions then do better."""
_FIT = 10
"""So is an exact fit whose cost does not shrink by this factor in a round."""
_BACKTRACKS, _DOUBT = 30, 8
"""The most trials in a line search, and those after which rounding is measured."""


class QuasiNewton:
    """Moves the track's point. Its memory outlasts a small change in the track's cost.

    Args:
        memory: The pairs to keep, for a cost so expensive that many pay.
    """

    pass_time = 0.0
    evens_rows = True
    steps = 50
    """The most steps in one round, after which the rank is looked at again."""

    def __init__(self, track: Track, memory: int = 0) -> None:
        self.track, self.memory, self.exhausted = track, memory, False
        self.Y: Array | None = None
        self.secants: Secants
        self.reach = self.noise = 0.0  # The longest step, and the cost's rounding.
        self.value = np.inf  # The cost at Y.
        self.stride = 1.0  # The first step length to try.

    def point(self) -> Array:
        """The point reached so far."""
        assert self.Y is not None
        return self.Y

    def improve(self, point: Array, reduction: float) -> Iterator[int]:
        """Take steps until the gradient has shrunk by ``reduction``."""
        here, known = self.track.best, point is self.Y
        self.value = here.value
        self.Y, target = point, reduction * here.gradient_norm
        if point.size > _LARGE and not here.is_aligned:
            # The preconditioner then needs no rotation, which is two products a step.
            here, known = here.moved_to(point @ here.spectrum[1]), False
        if not known:
            count = _MEMORY if point.size < _LARGE else _SHORT_MEMORY
            self.secants = Secants(point, self.memory or count)
        tick()
        own = here.expansion.preconditioner(here.manifold)
        precondition = own or jacobi(here)
        if self.memory and not precondition:
            precondition = scaling(here, self.evens_rows, self.track.rng)
        precondition = precondition or np.copy
        self.secants.rescale(precondition)
        self.reach = here.length
        self.noise = 4 * EPS * (abs(here.value) + 2 * here.sensitivity)
        for _ in range(self.steps):
            if here.gradient_norm <= target:
                return
            gradient = here.gradient
            with np.errstate(over="ignore", invalid="ignore"):  # No step is then found.
                direction = self.secants.direction(
                    gradient, here.gradient_norm, precondition
                )
            if not (own or self.secants.seen):  # Nothing yet says how far to go.
                direction /= here.gradient_norm
                curvature = abs(inner(direction, here.hessian(direction)))
                direction *= -inner(gradient, direction) / curvature if curvature else 1
            there, length = yield from self._line_search(here, direction)
            if there is None:
                self.exhausted = True
                return
            convex = self.secants.add(here, there, length)
            self.secants.rescale(precondition)
            # Where every term of (27) is off, the cost is concave and all but flat.
            self.stride = 1.0 if convex else 4 * self.stride
            self.Y, self.value, here = there.Y, there.value, there

    def _line_search(
        self, here: Iterate, direction: Array
    ) -> Generator[int, None, tuple[Iterate | None, float]]:
        """Backtrack to Armijo's condition, forgiving the cost its rounding error.

        Returns:
            The point, if any, and the length of the step.
        """
        slope, length = inner(here.gradient, direction), norm(direction)
        step = min(self.stride, self.reach / length) if slope < 0 else 0.0
        for count in range(_BACKTRACKS if step else 0):
            if count == _DOUBT:
                self.noise = max(self.noise, here.noise)
            move = direction if step == 1 else step * direction
            there = here.moved_to(here.manifold.equations.retract(here.Y, move))
            if self.memory:
                there.expansion.expect_gradient(hessian=False)
            change = there.value - here.value
            yield 1
            if change <= 1e-4 * step * slope + self.noise:
                return there, step * length
            # Go to the minimum of the parabola through what is known, within reason.
            step *= max(0.1, step * slope / (2 * (step * slope - change)))
        return None, 0.0


class EarlyDescent(QuasiNewton):
    """L-BFGS on a large cost of the user's, until trust regions take over.

    Far from the optimum a Newton model is not worth solving. The first rounds are
    short, so that the columns which the cost has no use for are soon seen and dropped.
    """

    evens_rows = False

    def __init__(self, track: Track) -> None:
        super().__init__(track)
        self._columns, self._taken = track.best.k, 0

    def improve(self, point: Array, reduction: float) -> Iterator[int]:
        is_early = point.shape[1] == self._columns and self._taken < _EARLY
        self.steps = _SHORT_ROUND if is_early else _ROUND
        self.memory = _LONG_MEMORY if point.size < _LARGE else _MEMORY
        before = self.track.best.value
        for passes in super().improve(point, reduction):
            self._taken += passes
            yield passes
        is_fit = 0 < self.value < NEARLY_ZERO * self.track.scale
        is_slow = is_fit and not is_early and self.value > before / _FIT
        self.exhausted |= is_slow or self._taken >= _ALL_STEPS
