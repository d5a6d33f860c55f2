"""The course of one descent, which Pymanopt's optimizers move through callbacks."""

from __future__ import annotations

import math

from pymanopt_psd._arrays import Array
from pymanopt_psd.certificate.bound import Bound
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.solver.log import Log
from pymanopt_psd.solver.state import estimate_dual, off_origin
from pymanopt_psd.solver.task import Task

_DIVERGENCE = 1e6
"""A descent stops once the norm of Y is this many times a typical one."""


class Track:
    """Takes steps on one cost through ``accept``, which keeps that cost from rising.

    It belongs to the method that made it, and knows nothing of the verdict.

    Args:
        log: Where its steps are to be recorded, if anywhere.

    Attributes:
        best, cost: The current point, and the lowest cost, its own but for rounding.
        allowed, trace: The absolute gap to aim for, and the trace that it is to cover.
        gain: The fall in cost at the last step.
        passes: Passes over the cost's data by an accelerator.
        far: The factor at which the descent ran off, if it has.
    """

    def __init__(self, task: Task, start: Iterate, log: Log | None = None) -> None:
        self.task, self.log, self.passes = task, log, 0
        self.scale, self.tolerance = task.scale, task.tolerance
        self.max_rank, self.rng = task.max_rank, task.rng
        self.least_gradient = task.limits.min_gradient_norm or 0.0
        self.least_step = task.limits.min_step_size or 0.0
        self.gain = math.inf
        self.far: Array | None = None
        self._dual_estimate: Bound | None = None
        self.restart(start, math.inf)
        self.cost = min(start.value, log.lowest if log else math.inf)

    def restart(self, point: Iterate, allowed: float) -> None:
        """Go on from this point of another cost, aiming for this absolute gap."""
        self.best, self.cost, self.allowed, self.trace = (
            point,
            point.value,
            allowed,
            0.0,
        )

    @property
    def is_over(self) -> bool:
        """Whether the descent has run off or reached a limit, and so has ended."""
        return self.far is not None or bool(self.log and self.log.limit)

    @property
    def evaluations(self) -> int:
        """The gradients of accelerators, and the Hessian products, so far."""
        return self.passes + self.best.counts.hessian

    def dual_estimate(self) -> Bound:
        """The dual matrix at the current point."""
        if self._dual_estimate is None or self._dual_estimate.point is not self.best:
            failures = self.log.failures if self.log else 0
            found = estimate_dual(self.task, self.best, self.passes, failures)
            self._dual_estimate = found
        return self._dual_estimate

    def allowance(self) -> float:
        """The shift of that matrix which would use up the gap allowed."""
        return self.allowed / max(self.dual_estimate().trace, self.trace)

    def accept(self, point: Iterate, strictly: bool = False) -> bool:
        """Move to ``point``, unless it is worse: by more than rounding, or at all."""
        if self.is_over:
            return False
        point = off_origin(self.task, point, self.best.Y)
        if point.value > self.cost and (
            strictly or point.value > self.cost + 2 * self.best.noise
        ):
            return False
        if not math.isfinite(point.gradient_norm):
            return False
        equations = point.manifold.equations
        if equations.trace_bound == math.inf:
            if not equations.count and equations.violation(point.Y):
                self.far = point.Y  # Beyond a max_trace that was not expected to bind.
                return False
            longest = min(self.task.longest, _DIVERGENCE * self.task.length)
            if point.length > max(longest, self.best.length):
                self.far = point.Y
        self.gain = self.cost - point.value
        self.best, self.cost = point, min(self.cost, point.value)
        self._dual_estimate = None
        if self.log:
            self.log.add_step(point, point.gradient_norm)
        return True

    def note_eigenvalue(self, value: float) -> None:
        """Record the dual matrix's smallest eigenvalue at the current point."""
        if self.log:
            self.log.note_eigenvalue(value)
