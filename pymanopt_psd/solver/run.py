"""The state of one loop: its best point, its history, its limits and its verdict."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array, norm
from pymanopt_psd.certificate.bound import Bound
from pymanopt_psd.certificate.duality import DualProblem
from pymanopt_psd.certificate.feasibility import violations
from pymanopt_psd.certificate.question import Question, Tolerance
from pymanopt_psd.certificate.verdict import Verdict
from pymanopt_psd.constraints.lagrangian import LagrangianExpansion
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.problem import Candidate, Multipliers, Problem
from pymanopt_psd.reformulations.chain import Chain
from pymanopt_psd.solver.limits import Limits
from pymanopt_psd.solver.residuals import scaled_residual
from pymanopt_psd.solver.result import Record, Status

_DIVERGENCE = 1e6
"""A loop stops once the norm of Y is this many times a typical one."""
_ORIGIN = 1e-15
"""The quotient has no geometry at X = 0, so Y keeps this share of a typical norm."""
_PRODUCT_PASSES, _FAILURE_PASSES = 4, 250
"""What a Hessian product, and a failed test, count for in the effort spent."""
_LARGEST_BUDGET = 100
"""A residual that LSQR has not removed in so many iterations needs far more."""
_FAINT = 1e-11
"""Only a cost below this share of its scale is examined for being zero."""
_VANISHED = 1e-5
"""There, a row of Y below this share of its expected norm is tried at zero."""


class Refuted(Exception):
    """The point passed the optimality test, but values of the cost contradict it."""


class Stop(Exception):
    """Ends a solve from wherever a limit is noticed."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Diverged(Exception):
    """The cost keeps falling while Y outgrows the units that it is solved in."""

    def __init__(self, Y: Array) -> None:
        self.Y, self.trace = Y, norm(Y) ** 2


@dataclasses.dataclass
class Run:
    """One loop on ``chain.problem``. Its verdict is on ``chain.original``.

    Every step goes through ``accept``, which keeps the cost monotone.

    Attributes:
        best: The current point, which is also the best so far.
        scale, length: The sensitivity of the loop's cost at a random point, and the
            norm of that factor.
        tolerance: The relative gap that the descent is to aim for.
        longest: The norm of Y at which to stop, if that is to be sooner than usual.
        earlier: The history of the solve before this run.
        points: The user's point for each record, if they are to be kept.
        parent: A run in whose history this one's steps are to appear instead.
        passes: Passes over the cost's data by an accelerator.
        no_bound: Why there is to be no bound, if there is such a reason.
        remark: What else the user should know of how the loop ended.
        is_rough: Whether only its multipliers matter, so that no point is restored.
        residual_aim: The ``residual`` at which a point is worth restoring.
    """

    best: Iterate
    chain: Chain
    question: Question
    scale: float
    length: float
    tolerance: float
    max_rank: int
    started: float
    rng: np.random.Generator
    limits: Limits = Limits()
    longest: float = np.inf
    earlier: list[Record] = dataclasses.field(default_factory=list)
    callback: Callable[[Record], object] | None = None
    history: list[Record] = dataclasses.field(default_factory=list)
    points: list[Array] | None = None
    parent: Run | None = None
    passes: int = 0
    no_bound: str | None = None
    remark: str | None = None
    is_rough: bool = False

    def __post_init__(self) -> None:
        self._failures, self.residual_aim = 0, self.question.tolerance.violation
        self._residual: float | None = None
        self._guide: Bound | None = None
        self._verdict: Verdict | None = None
        self.take_bound_at(None)

    @property
    def cost(self) -> float:
        """The lowest cost recorded, which is that of ``best`` up to rounding."""
        return self.history[-1].cost if self.history else self.best.value

    @property
    def guide(self) -> Bound:
        """The loop's own dual matrix. It steers the descent and the rank."""
        if self._guide is None:
            effort = self.passes + _PRODUCT_PASSES * self.best.counts.hessian
            effort += _FAILURE_PASSES * self._failures
            point = self._tangent or self.best
            self._guide = Bound(point, effort, self.rng, length=self.length)
        return self._guide

    @property
    def verdict(self) -> Verdict:
        """What may be claimed of the current point."""
        if self._verdict is None:
            self._verdict = self._at_zero(self.verdict_on(self))
        return self._verdict

    @property
    def residual(self) -> float:
        """That of the constraints at the current point, in scaled variables."""
        if self._residual is None:
            Y = self.verdict.candidate.point
            self._residual = scaled_residual(self.question.dual, Y)
        return self._residual

    @property
    def allowed(self) -> float:
        """The verdict's absolute gap, without its test for a cost of zero if far."""
        verdict = self.verdict
        if self._is_faint(verdict) or verdict.problem.cost.negligible:
            return verdict.allowed
        relative, absolute, _ = verdict.tolerance
        gap = max(relative * abs(verdict.value), absolute)
        return verdict.problem.cost.objective.cost_loss(verdict.point.expansion, gap)

    def verdict_on(self, other: Run) -> Verdict:
        """This run's verdict on the point and multipliers of a run in its variables."""
        tangent = other.guide.point
        interior = tangent.Y if other.is_interior else None
        found = Candidate(other.best.Y, multipliers_of(tangent), interior)
        return Verdict(self.question, self.chain.back(found), other.best, other.guide)

    def ask(self, **changes: Any) -> None:
        """Put a changed question to this verdict and every later one."""
        self.question = dataclasses.replace(self.question, **changes)
        if self._verdict is not None:
            self._verdict.question = self.question

    @property
    def has_terms(self) -> bool:
        """Whether the cost that is reported has more than the one at ``best``."""
        return self.chain.original.total is not self.chain.original.cost

    @property
    def allowance(self) -> float:
        """The shift of the loop's dual matrix that would use up the tolerance."""
        return self.allowed / max(self.guide.trace, self.verdict.trace)

    @property
    def restoration_budget(self) -> int:
        """About a tenth of the work so far, if an iteration is fifty gradients."""
        return min(5 * (len(self.earlier) + len(self.history)), _LARGEST_BUDGET)

    @property
    def least_gradient(self) -> float:
        """The gradient norm below which the user wants no more descent."""
        return self.limits.min_gradient_norm or 0.0

    @property
    def least_step(self) -> float:
        """The same for the length of a step."""
        return self.limits.min_step_size or 0.0

    def take_bound_at(self, point: Iterate | None, interior: bool = False) -> None:
        """Take the tangent plane at this point from now on, rather than at the best.

        Args:
            interior: Whether it was chosen for its full rank.
        """
        self._tangent, self.is_interior = point, interior
        self._forget()

    def branch(self, start: Iterate, share: float = 1.0, logged: bool = False) -> Run:
        """A run from another point or on another cost, to a share of the tolerance.

        Its verdict is on that cost alone, and is never reported.
        """
        given = self.question.tolerance
        relative, absolute = share * given.relative, share * given.absolute
        tolerance = Tolerance(relative, absolute, given.violation)
        problem = Problem(start.cost, start.manifold)
        return dataclasses.replace(
            self,
            best=start,
            chain=Chain(problem),
            question=self._own_question(problem, tolerance),
            earlier=[],
            tolerance=share * self.tolerance,
            limits=Limits(None, None, self.least_gradient, self.least_step),
            callback=None,
            history=[],
            points=None,
            parent=self if logged else None,
        )

    def accept(self, point: Iterate, strictly: bool = False) -> bool:
        """Move to ``point``, unless it is worse: by more than rounding, or at all."""
        if point.length < (least := self.length * _ORIGIN):
            Y = point.Y if point.length else self.best.Y
            point = point.moved_to(Y * (least / norm(Y)))
        cost = self.cost
        if point.value > cost and (
            strictly or point.value > cost + 2 * self.best.noise
        ):
            return False
        if not np.isfinite(point.gradient_norm):
            return False
        equations = point.manifold.constraints
        unbounded = equations.trace_bound == np.inf
        if unbounded and not equations.count and equations.violation(point.Y):
            raise Diverged(point.Y)
        last, self.best = self.best, point
        self._forget()
        self.log(point)
        longest = max(min(self.longest, _DIVERGENCE * self.length), last.length)
        if unbounded and point.length > longest:
            raise Diverged(point.Y)
        return True

    def restart(self, point: Iterate, allowed: float) -> None:
        """Go on from this point of another cost, aiming for this absolute gap."""
        problem = Problem(point.cost, point.manifold)
        self.question = self._own_question(problem, Tolerance(0.0, allowed, 0.0))
        self.best, self.chain, self.history = point, Chain(problem), []
        self._forget()
        self.log(point)

    def jump(self, point: Iterate, lagrangian: Iterate, interior: bool) -> None:
        """Move to a point of a constrained problem, whatever it costs."""
        self.best = point
        self.take_bound_at(lagrangian, interior)
        cost = self.verdict.point.value if self.has_terms else point.value
        self._record(point, cost, lagrangian.gradient_norm, self.residual)

    def log(self, point: Iterate) -> None:
        """Add a step to the history, with the lowest cost so far."""
        self._record(point, min(point.value, self.cost), point.gradient_norm)

    def note_eigenvalue(self, value: float) -> None:
        """Record the dual matrix's smallest eigenvalue at the current point."""
        self.history[-1] = dataclasses.replace(
            self.history[-1], min_eigenvalue=float(value)
        )

    def is_certified(self) -> bool:
        """Whether the verdict accepts the current point.

        Raises:
            Refuted: If it would, but only because the cost's slope is wrong.
        """
        if self.verdict.test_gap():
            if self.is_rough:
                return True
            if (restored := self.verdict.restored(self.restoration_budget)).test():
                self._verdict = restored
                return True
            self.residual_aim = min(self.residual_aim, self.residual / 10 or np.inf)
        if self.verdict.was_refuted:
            raise Refuted
        self._failures += 1
        return False

    def _is_faint(self, verdict: Verdict) -> bool:
        here, objective = verdict.point.expansion, verdict.problem.cost.objective
        size = objective.cost_loss(here, abs(verdict.value))
        return bool(verdict.tolerance.relative) and size <= _FAINT * self.scale

    def _at_zero(self, verdict: Verdict) -> Verdict:
        """The verdict on the point without its vanishing rows, if that costs zero.

        A cost such as X_jj is as large as its own terms until that row is zero.
        """
        if not self._is_faint(verdict) or verdict.problem.cost.negligible:
            return verdict
        Y, dual = verdict.point.Y, self.question.dual
        kept = dual.problem.row_lengths(Y) > _VANISHED * dual.units
        if kept.all() or verdict.is_zero:
            return verdict
        Z = dual.problem.manifold.constraints.restore(Y * kept[:, None])
        if Z is None or not (other := verdict.moved_to(Z)).is_zero:
            return verdict
        if dual.problem.constraints is None:
            return other
        before, after = (violations(dual.problem, V) for V in (Y, Z))
        allowed = np.maximum(verdict.tolerance.violation, 2 * before)
        return other if (after <= allowed).all() else verdict

    def _own_question(self, problem: Problem, tolerance: Tolerance) -> Question:
        return Question(
            DualProblem(problem, None, self.length), tolerance, False, False
        )

    def _forget(self) -> None:
        self._guide = self._verdict = self._residual = None

    def _record(
        self, point: Iterate, cost: float, gradient_norm: float, violation: float = 0.0
    ) -> None:
        elapsed = time.perf_counter() - self.started
        record = Record(point.k, cost, gradient_norm, None, elapsed, violation)
        self.history.append(record)
        if self.points is not None:
            self.points.append(self.chain.point(point.expansion.factor))
        if self.parent is not None:
            self.parent.log(point)
        if self.callback is not None:
            self.callback(record)
        iterations = len(self.earlier) + len(self.history) - 1
        if status := self.limits.reached(iterations, point.counts.cost):
            raise Stop(status)


def multipliers_of(point: Iterate) -> Multipliers:
    """The multipliers (8) at this point, and those of its rows if it has any."""
    found = point.expansion
    if isinstance(found, LagrangianExpansion):
        return Multipliers(point.multipliers, found.multipliers * found.system.scales)
    return Multipliers(point.multipliers, np.zeros(0))
