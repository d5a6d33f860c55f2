"""Rounds of inexact descent at a fixed rank, for the tuned path."""

from __future__ import annotations

import math

from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_psd._clock import tick, until
from pymanopt_psd.descent import choice
from pymanopt_psd.descent.base import Accelerator, Track
from pymanopt_psd.descent.optimizer import Descent, trust_regions


def settle(run: Track, optimizer: Optimizer | None) -> None:
    """Descend at the present rank for as long as that gains anything."""
    rounds, before = Rounds(run, optimizer), math.inf
    while (
        before - run.cost > run.tolerance * abs(run.cost) / 100 and not rounds.stalled
    ):
        before = run.cost
        rounds.descend(reduction=0.0)


class Rounds:
    """Descends with the cost's accelerator while that pays, then with the optimizer.

    Attributes:
        idle: The rounds since the cost or the gradient last fell appreciably.
    """

    def __init__(self, run: Track, optimizer: Optimizer | None) -> None:
        self.run, start = run, run.best
        self.optimizer = optimizer or trust_regions(40, kappa=0.2, theta=0.5)
        # Someone who names an optimizer wants to see that optimizer work.
        self.accelerator = (
            None if optimizer else choice.accelerator(start.cost, start.manifold)
        )
        self.idle = 0
        self._last_step = 0.0
        self._milestone = start.value, start.residual

    @property
    def stalled(self) -> bool:
        """Whether it is time to give up."""
        return self.idle >= 3

    def descend(self, reduction: float) -> None:
        """One round, which aims to shrink the gradient by ``reduction``."""
        run = self.run
        if not (self.accelerator and self._accelerate(self.accelerator, reduction)):
            reduction = max(reduction, 5e-2)
            if self.idle:  # In a curved valley the gradient leaps and falls for ever.
                self.optimize(Descent(run, target=reduction * run.best.gradient_norm))
            else:
                self.optimize(Descent(run, reduction=reduction))

        cost, residual = self._milestone
        gain = cost - run.cost
        if run.best.residual < 0.7 * residual or (
            gain > 1e-3 * run.tolerance * abs(cost)
            and (gain > 1e-9 * run.scale or gain > 10 * run.best.noise)
        ):
            self.idle, self._milestone = 0, (run.cost, run.best.residual)
        else:
            self.idle += 1
        if self.idle > 1:
            self.accelerator = None

    def optimize(self, descent: Descent) -> None:
        """Carry out a descent with the optimizer."""
        if descent.needed:
            descent.normalize(self._last_step)
            descent.perform(self.optimizer)
            self._last_step = descent.last_step

    def _accelerate(self, accelerator: Accelerator, reduction: float) -> bool:
        run, moved = self.run, False
        tick()
        try:
            for passes in accelerator.improve(run.best.Y, max(reduction, 2e-4)):
                run.passes, moved = run.passes + passes, True
                tick()
        finally:  # A time limit or Ctrl-C keeps what was gained.
            with until(math.inf):
                moved = moved and run.accept(run.best.moved_to(accelerator.point()))
        if accelerator.exhausted or not moved:
            self.accelerator = None
        return moved
