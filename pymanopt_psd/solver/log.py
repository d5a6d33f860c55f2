"""The record of a solve, and whether it has reached a limit."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from pymanopt_psd._arrays import Array
from pymanopt_psd.certificate.question import Growth
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.solver.limits import Limits
from pymanopt_psd.solver.result import Record, Status
from pymanopt_psd.solver.state import State
from pymanopt_psd.solver.task import Task

_LARGEST_BUDGET = 60
"""A residual that LSQR has not removed in so many iterations needs far more."""


@dataclass
class Log:
    """What has happened so far. Of all that a loop is given, only this changes.

    Attributes:
        points: The user's point for each record, if they are to be kept.
        parent: A log in which the steps of this one are to appear as well.
        lookout, bound: What finds lower bounds on the way, and the best of those.
        growth: A bound on the trace that the lookout has found.
        state: The latest state, from which a solve that is cut short is reported.
        limit: The limit on iterations or evaluations that has been reached, if any.
        lowest: The last cost recorded, if there are no constraints to make it rise.
        failures: The checks that have failed.
        residual_aim: The residual at which restoration is worth another try.
        no_bound: Why there is to be no bound, if there is such a reason.
        remark: What else the user should know of how the solve ended.
    """

    limits: Limits = Limits()
    started: float = 0.0
    callback: Callable[[Record], object] | None = None
    points: list[Array] | None = None
    parent: Log | None = None
    history: list[Record] = field(default_factory=list)
    limit: Status | None = None
    lookout: Callable[[State], float | None] | None = None
    bound: float | None = None

    def begin(self, task: Task, state: State) -> None:
        """Start on a task. The history goes on from that of any earlier one."""
        self._task, self.state = task, state
        self._last: Iterate | None = None
        self.lowest, self.failures = math.inf, 0
        self.residual_aim = task.question.tolerance.violation
        self.growth: Growth | None = None
        self.no_bound: str | None = None
        self.remark: str | None = None

    def add(self, state: State) -> None:
        """Make this the latest state, and record it unless its point is the last."""
        self.state, point, problem = state, state.point, self._task.chain.original
        last, gradient_norm = self._last, state.dual_estimate.point.gradient_norm
        if self._task.problem.constraints is None:
            if last is None or point.Y is not last.expansion.factor:
                self.add_step(point, gradient_norm)
        elif point is not last:
            has_terms = problem.total is not problem.cost
            cost = state.verdict.point.value if has_terms else point.value
            self._record(point, cost, gradient_norm, state.residual)

    def add_step(self, point: Iterate, gradient_norm: float) -> None:
        """Record a step of descent, with the lowest cost so far."""
        self.lowest = min(self.lowest, point.value)
        self._record(point, self.lowest, gradient_norm, 0.0)

    def look_for_bound(self, state: State) -> None:
        """Let any lookout try to raise the bound that the records show."""
        found = self.lookout(state) if self.lookout and not self.no_bound else None
        if found is not None and (self.bound is None or found > self.bound):
            self.bound = found
            self.history[-1] = replace(self.history[-1], lower_bound=found)

    def note_eigenvalue(self, value: float) -> None:
        """Record the dual matrix's smallest eigenvalue at the latest point."""
        self.history[-1] = replace(self.history[-1], min_eigenvalue=float(value))

    @property
    def restoration_budget(self) -> int:
        """About a tenth of the gradients and Hessian products so far."""
        counts = self.state.point.counts
        work = max(counts.gradient + counts.hessian, 5 * len(self.history))
        return min(work // 10, _LARGEST_BUDGET)

    def _record(
        self, point: Iterate, cost: float, gradient_norm: float, residual: float
    ) -> None:
        self._last, elapsed = point, time.perf_counter() - self.started
        record = Record(
            point.k, cost, gradient_norm, None, elapsed, residual, self.bound
        )
        if self.limit and self.history:  # The last iteration allowed ends here.
            self.history.pop()
            if self.points:
                self.points.pop()
        self.history.append(record)
        if self.points is not None:
            self.points.append(self._task.chain.point(point.expansion.factor))
        self.limit = self.limits.reached(len(self.history) - 1, point.counts.cost)
        if self.parent is not None:
            if self._task.problem.constraints:
                self.parent._record(point, cost, gradient_norm, residual)
            else:
                self.parent.add_step(point, gradient_norm)
            self.limit = self.limit or self.parent.limit
        if self.callback is not None:
            self.callback(record)
