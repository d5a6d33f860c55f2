"""The tuned path: Algorithm 1 with inexact inner solves and several columns a step.

Every threshold here compares the gradient with an eigenvalue of the dual matrix, or
a cost with a cost, so the path does not depend on the scale of f.
"""

from __future__ import annotations

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_psd.solver.columns import add_columns, drop_dying_columns, keep_columns
from pymanopt_psd.solver.inner import Descent, trust_regions
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.run import Run

_SADDLE = 10
"""An eigenvalue this many residuals below zero is not put down to poor convergence."""
_PATIENCE = 3
"""Rounds without progress before giving up."""


def escalate(run: Run, optimizer: Optimizer | None) -> Status | None:
    """Raise the rank as needed. Returns None once the point is certified."""
    return _Schedule(run, optimizer).solve()


class _Schedule:
    def __init__(self, run: Run, optimizer: Optimizer | None) -> None:
        self.run = run
        self.optimizer = optimizer or trust_regions(max_iterations=40)
        # Someone who names an optimizer wants to see that optimizer work.
        start = run.best
        self.accelerator = None if optimizer else start.cost.accelerator(start.manifold)
        self.last_step = 0.0
        self.strictness = 1.0  # Falls each time that a hopeful test fails.
        self.spare_columns = False
        self.idle = 0
        self.milestone = (start.value, start.residual)

    def solve(self) -> Status | None:
        run = self.run
        if self.distance() <= 1 and run.is_certified():  # A start may need nothing.
            return None
        while True:
            self.descend()
            if self.distance() < 30 or self.idle:
                self.spare_columns |= drop_dying_columns(run)
            hopeful = self.distance() <= self.strictness or self.idle > 0
            if hopeful and run.is_certified():
                return None
            converged = _SADDLE * run.best.residual <= run.certifier.allowance
            saddle = self.idle > 0 or (converged and hopeful) or self.short_of_columns()
            capped = run.best.rank == run.max_rank < run.best.manifold.n
            if saddle and capped and (converged or self.idle == _PATIENCE):
                if len(self.directions(1)[0]):
                    return Status.MAX_RANK
            if self.idle >= _PATIENCE:
                return Status.STALLED
            if not (saddle and self.escape()) and hopeful:
                self.strictness = min(self.strictness, self.distance()) / 2

    def distance(self) -> float:
        """A cheap guess at the gap if the rank suffices, in units of the tolerance."""
        point, allowance = self.run.best, self.run.certifier.allowance
        error = max(-1.1 * point.ritz[0][0], point.residual / 10)
        return error / allowance if allowance else (np.inf if error else 0.0)

    def descend(self) -> None:
        """One round at the current rank, aimed at the accuracy that is still missing."""
        run, distance = self.run, self.distance()
        reduction = min(0.7 * self.strictness / distance if distance else 1, 0.5)
        if self.accelerator is not None:
            self.accelerate(max(reduction, 3e-3))
        else:
            descent = Descent(run, max(reduction, 3e-2) * run.best.gradient_norm)
            if (
                descent.needed
                and run.best.residual
                > 1e-17 * run.best.sensitivity / run.best.length**2
            ):
                descent.normalize(self.last_step)
                descent.perform(self.optimizer)
                self.last_step = descent.last_step
        self.judge_progress()

    def accelerate(self, reduction: float) -> None:
        run, accelerator = self.run, self.accelerator
        assert accelerator is not None
        run.tick()
        steps, moved = accelerator.improve(run.best.Y, reduction), False
        try:
            for passes in steps:
                run.passes, moved = run.passes + passes, True
                run.tick()
        finally:  # A time limit or Ctrl-C keeps what was gained.
            if not (moved and run.accept(run.best.moved_to(accelerator.point()))):
                accelerator.exhausted = True
        if accelerator.exhausted:
            self.accelerator = None

    def judge_progress(self) -> None:
        """Count the rounds since the cost last fell or the gradient last halved."""
        run, (cost, residual) = self.run, self.milestone
        gain = cost - run.cost
        if run.best.residual < residual / 2 or (
            gain > 1e-3 * run.tolerance * abs(cost) and gain > 10 * run.best.noise
        ):
            self.idle, self.milestone = 0, (run.cost, run.best.residual)
        else:
            self.idle += 1
            if self.idle > 1:
                self.accelerator = None

    def short_of_columns(self) -> bool:
        """Whether the rank is already seen to be too low, ahead of convergence."""
        run = self.run
        squares = run.best.axes[0]
        if (
            self.spare_columns
            or run.best.rank < run.best.k
            or squares[0] < squares.mean() / 30
        ):
            return False
        shift = _SADDLE * run.best.residual
        if run.best.k == run.max_rank or shift <= run.certifier.allowance:
            return run.best.k < run.best.manifold.n and shift <= run.certifier.allowance
        return not run.certifier.test(shift, run.tick)

    def directions(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Up to ``count`` eigenpairs of S that are negative enough to be worth a column."""
        run = self.run
        threshold = run.certifier.allowance / 2
        if not self.idle:
            threshold = max(threshold, run.best.residual)
        for iterations in (25, 250) + (2500,) * (self.idle > 0):
            values, vectors = run.certifier.dual.lowest(
                count, threshold, iterations, run.tick
            )
            if (values < -threshold).any():
                run.note_eigenvalue(values[0])
                break
            count = min(count, 2)
        useful = values < min(-threshold, values.min(initial=0) / 100)
        return values[useful], vectors[:, useful]

    def escape(self) -> bool:
        """Add columns along negative curvature, at most doubling the rank."""
        run = self.run
        keep_columns(run, run.best.rank)
        room = min(max(run.best.k, 2), run.max_rank - run.best.k)
        if room == 0:
            return False
        values, vectors = self.directions(room)
        if not (len(values) and add_columns(run, values, vectors)):
            return False
        self.spare_columns, self.strictness, self.last_step = False, 1.0, 0.0
        return True
