"""Rounds of inexact descent at a fixed rank, and which method takes each.

An accelerator goes first. The optimizer gets a trial once that has been slow for as
long as a trial takes, and keeps the work while it does better. Time here is nominal,
counted from passes and products, so that a seed repeats its path.
"""

from __future__ import annotations

import math

from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_psd._arrays import EPS
from pymanopt_psd._clock import tick, until
from pymanopt_psd._stalling import Stagnation
from pymanopt_psd.descent import choice
from pymanopt_psd.descent.base import Accelerator, Track
from pymanopt_psd.descent.cost_model import product_time
from pymanopt_psd.descent.optimizer import Descent, trust_regions
from pymanopt_psd.descent.quasi_newton import EarlyDescent, QuasiNewton

_TRIAL = 150
"""The Hessian products that the optimizer needs to show what it can do."""
_BOLDEST_REDUCTION = 5e-2
"""A round of the optimizer aims no lower, so that the rank is looked at in time."""
_FALL = 0.7
"""A residual that shrinks by this factor is progress."""
_GAIN = 1e-3
"""A fall in cost of this share of the tolerance is progress, if it is not rounding."""
_LAST_GAIN = 0.1
"""This share is asked of a cost that is lost in the rounding of its scale. Only zero
can be certified there, and an exact fit that is not unique can creep on for ever."""
_PLAIN_GAIN = 1e-9
"""A fall of this share of the cost's scale is not rounding: no need to measure."""
_PATIENCE = 3
"""Rounds without progress before giving up. An accelerator gets all but the last."""


class Rounds:
    """Descends with the accelerator or the optimizer, whichever does better.

    Attributes:
        count: The rounds so far.
    """

    def __init__(self, track: Track, optimizer: Optimizer | None) -> None:
        self.track, start = track, track.best
        self.optimizer = optimizer or trust_regions(40, kappa=0.2, theta=0.5)
        # Someone who names an optimizer wants to see that optimizer work.
        self.accelerator = None if optimizer else choice.accelerator(track)
        self.count = self._refusals = 0
        self._last_step, self._columns, self._is_stuck = 0.0, start.k, False
        self._cost, self._residuals = start.value, Stagnation(_FALL, start.residual)
        self._paused: Accelerator | None = None
        self._spent = self._next_trial = 0.0  # The accelerator's time.
        self._rate = math.inf  # The accelerator's last fall in log residual per time.

    @property
    def idle(self) -> float:
        """The rounds since the cost or the gradient last fell appreciably."""
        return self._residuals.iterations

    @property
    def is_early(self) -> bool:
        """Whether L-BFGS is at work on a user's cost, ahead of the optimizer."""
        return isinstance(self.accelerator, EarlyDescent)

    @property
    def is_special(self) -> bool:
        """Whether the method at work is an accelerator for one kind of cost."""
        return self.accelerator is not None and not self.is_early

    @property
    def stalled(self) -> bool:
        """Whether it is time to give up."""
        return self.idle >= _PATIENCE

    def restart(self) -> None:
        """Measure progress afresh, from the present point."""
        self._cost = self.track.cost
        self._residuals = Stagnation(_FALL, self.track.best.residual)

    def descend(self, reduction: float, products: float = math.inf) -> None:
        """One round, which aims to shrink the gradient by ``reduction``."""
        self.count += 1
        track, step = self.track, self._last_step or math.inf
        if track.best.k == self._columns and (
            track.best.gradient_norm < track.least_gradient or step < track.least_step
        ):
            self._residuals.note(math.inf)
            return
        self._columns = track.best.k
        if self.idle and not self.accelerator:
            track.best.measure_rounding()
        if self.accelerator and self._deserves_trial(reduction):
            self._paused, self.accelerator = self.accelerator, None
        if self._paused:
            self._try_optimizer(reduction)
        elif not (
            self.accelerator and self._accelerate(self.accelerator, reduction, products)
        ):
            self.optimize(self._descent(reduction, products))
        self._judge_progress()

    def optimize(self, descent: Descent) -> None:
        """Carry out a descent with the optimizer."""
        if descent.needed and not self.track.is_over:
            descent.normalize(self._last_step)
            if self.idle or self._is_stuck:
                # If CG's first step is exact, a forced second one is 0 / 0.
                descent.options["mininner"] = 0
            descent.perform(self.optimizer)
            self._last_step, self._is_stuck = descent.last_step, not descent.last_step

    def _descent(self, reduction: float, products: float = math.inf) -> Descent:
        track, reduction = self.track, max(reduction, _BOLDEST_REDUCTION)
        if self.idle:  # In a curved valley the gradient leaps and falls for ever.
            return Descent(
                track, reduction * track.best.gradient_norm, products=products
            )
        return Descent(track, reduction=reduction, products=products)

    def _accelerate(
        self, accelerator: Accelerator, reduction: float, limit: float
    ) -> bool:
        """Run one round of the accelerator. Returns False if it is of no more use."""
        track, passes, moved, before = self.track, 0, False, self.track.best.residual
        if isinstance(accelerator, QuasiNewton):  # The others end their own rounds.
            accelerator.steps = int(limit) if limit < math.inf else accelerator.steps
        tick()
        try:
            for more in accelerator.improve(track.best.Y, reduction):
                passes += more
                tick()
        finally:  # A time limit or Ctrl-C keeps what was gained.
            track.passes += passes
            with until(math.inf):
                moved = bool(passes) and track.accept(
                    track.best.moved_to(accelerator.point())
                )
        if time := passes * accelerator.pass_time:
            self._spent += time
            self._rate = _fall(before, track.best.residual) / time
        self._refusals = 0 if moved else self._refusals + 1
        if accelerator.exhausted or not passes or self._refusals >= _PATIENCE - 1:
            self.accelerator = None
        return moved or self.accelerator is not None

    def _deserves_trial(self, reduction: float) -> bool:
        if self._spent <= self._next_trial:
            return False
        trial = _TRIAL * product_time(self.track.best)
        return self._spent > trial and self._rate * trial < _fall(1, reduction)

    def _try_optimizer(self, reduction: float) -> None:
        before, counts = self.track.best, self.track.best.counts
        product, products = product_time(before), counts.hessian
        self.optimize(self._descent(reduction, max(_TRIAL, self._spent / product / 2)))
        time = max(counts.hessian - products, 1) * product
        if _fall(before.residual, self.track.best.residual) < self._rate * time:
            self.accelerator, self._paused = self._paused, None
            self._next_trial = 2 * self._spent

    def _judge_progress(self) -> None:
        track, cost = self.track, self._cost
        gain = cost - track.cost
        share = _LAST_GAIN if abs(cost) < EPS * track.scale else _GAIN * track.tolerance
        if not self._residuals.note(track.best.residual) or (
            gain > share * abs(cost)
            and (gain > _PLAIN_GAIN * track.scale or gain > 10 * track.best.noise)
        ):
            self.restart()
        if self.idle >= _PATIENCE - 1:
            self.accelerator = self._paused = None


def _fall(before: float, after: float) -> float:
    return math.log(max(before, 1e-300) / max(after, 1e-300))
