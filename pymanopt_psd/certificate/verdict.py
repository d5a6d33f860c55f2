"""The verdict: the only code that writes a status, a bound, a gap or a violation.

It measures the cost and the constraints as the user gave them. Whatever else it is
handed, such as a basis or multipliers, it checks. A mistake in a reformulation or in a
loop can therefore cost time, but cannot give a false answer.
"""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from pymanopt_psd._arrays import EPS, Array, row_inner
from pymanopt_psd._once import once
from pymanopt_psd.certificate import feasibility, gap, rays
from pymanopt_psd.certificate.bound import Bound, working_trace
from pymanopt_psd.certificate.evidence import Certificate
from pymanopt_psd.certificate.question import Growth, Question
from pymanopt_psd.certificate.restoration import restore
from pymanopt_psd.certificate.status import Status
from pymanopt_psd.certificate.values import Findings, check_values
from pymanopt_psd.costs.iterate import Evaluations, Iterate
from pymanopt_psd.problem import Candidate

_FACE_SHARE = 0.04
"""The share of the tolerance spent on finite multipliers for constraints with a
face."""
_BELOW_PLANE = (
    "values of the cost lie below its tangent plane. Either it is not convex, or its "
    "derivative is wrong here, as under a guard against log(0) or sqrt(0)."
)


class Verdict:
    """What may be claimed of one candidate. Its methods gather evidence, and keep it.

    Args:
        known, estimate: The loop's own point and dual matrix. They are reused if they
            belong to the user's problem itself.

    Attributes:
        point: The user's cost, with its terms, at the point to be reported. The bound
            is taken at the candidate, wherever that point then moves.
        no_bound: Why there is to be no bound, if there is such a reason.
    """

    def __init__(
        self, question: Question, candidate: Candidate, known: Iterate, estimate: Bound
    ) -> None:
        self.question, self.candidate, self._estimate = question, candidate, estimate
        self.dual, self.tolerance = question.dual, question.tolerance
        self.problem = problem = question.dual.problem
        self.point, Y = known, candidate.point
        same_set = known.manifold.equations is problem.manifold.equations
        if not (same_set and known.cost is problem.total and known.Y is Y):
            self.point = Iterate(problem.total, problem.manifold, Y, Evaluations())
        self._at_candidate = self.point
        self.no_bound: str | None = None
        self._bound: Bound | None = None
        self._findings: Findings | None = None
        self._proof: Certificate | None = None
        self._is_unbounded = self._is_out_of_budget = False

    def moved_to(self, Y: Array) -> Verdict:
        """The verdict on another point, with the evidence that this one has."""
        other = Verdict(
            self.question, self.candidate, self._at_candidate, self._estimate
        )
        other.point = Iterate(self.point.cost, self.point.manifold, Y, Evaluations())
        other._bound, other._findings = self._bound, self._findings
        other._proof, other._is_unbounded = self._proof, self._is_unbounded
        other.no_bound = self.no_bound
        return other

    def asked(self, question: Question) -> Verdict:
        """The verdict on the same point and evidence, for a stricter question."""
        other = copy.copy(self)
        other.question = question
        return other

    def restored(self, budget: int) -> Verdict:
        """The verdict on the nearest feasible point, or as near as one can get."""
        if self.problem.hard_constraints is None:
            return self
        found = restore(self.dual, self.point.Y, self.tolerance.violation, budget)
        other = self.moved_to(found.point)
        other._is_out_of_budget = found.is_out_of_budget
        return other

    @once
    def value(self) -> float:
        """The objective at the point."""
        return self.problem.cost.objective.value(self.point.expansion)

    @once
    def violation(self) -> float:
        """The largest relative residual of an extra constraint, as the user gave it."""
        return feasibility.violation(self.problem, self.point.Y, reconciled=False)

    @once
    def is_zero(self) -> bool:
        """Whether the objective is zero to within rounding."""
        if self.problem.cost.negligible:
            return abs(self.value()) < self.problem.cost.negligible
        return gap.is_zero(self.problem, self.point.Y, self.value())

    def allowed(self) -> float:
        """How far below the cost the bound may lie."""
        objective = self.problem.cost.objective
        return objective.cost_gap(self.point.expansion, self._allowed_gap())

    def height(self) -> float:
        """How far the cost is above the least that it could ever be, if known."""
        return self.point.value - self.point.cost.floor

    def bound(self) -> Bound:
        """The evidence on the user's Lagrangian."""
        estimate, point = self._estimate, self._at_candidate
        if (
            self._bound is None
            and estimate.point is point
            and self.dual.constraints is None
        ):
            self._bound = estimate
        elif self._bound is None:
            lagrangian = self.dual.lagrangian(self.candidate, point, with_cost=True)
            self._bound = self._bound_on(lagrangian, self.allowed(), with_cost=True)
        return self._bound

    def absolute_gap(self) -> float:
        """How far below the cost the best evidence so far puts the bound.

        Where there is no true bound, this measures stationarity: it is the same figure,
        for the feasible points that are no larger than this one or a typical one.
        """
        true = self._true_gap()
        return (
            true
            if true < np.inf and not self.is_only_stationary()
            else self._local_gap()
        )

    def trace(self) -> float:
        """The largest trace that the test must cover; zero if only the point's own."""
        if growth := self.question.growth:
            return growth.trace_at(self.point.value + 2 * self.allowed())
        if self.question.excludes_rays:
            return self._horizon()
        return self.question.headroom * self._estimate.trace

    def is_only_stationary(self) -> bool:
        """Whether the gap has closed, but not for feasible points of any trace."""
        return self._is_near(self._tested_gap()) and not self._is_near(self._true_gap())

    def test(self) -> bool:
        """Try to show that the point is feasible and optimal, within tolerance."""
        return self._is_feasible() and self.test_gap()

    def test_gap(self) -> bool:
        """Try to show that no feasible point is better by more than the tolerance."""
        if not self.value() or self.height() <= self.allowed():
            self.bound().shifts().use_gershgorin()
        if not self._is_near(self._tested_gap()):
            # Restoration will take back what the residuals have gained.
            further = self._further_gap()
            if self.problem.hard_constraints and self.point is self._at_candidate:
                further = max(further, 0.0)
            self.bound().test(
                self.allowed() - further, max(self.trace(), self.bound().trace)
            )
        is_near = self._is_near(self._tested_gap())
        if is_near and not self.is_refuted() and self.question.prove:
            self.bound().prove()
        return self._is_near(self._tested_gap())

    def is_refuted(self) -> bool:
        """Whether values of the cost show that no bound can be taken at this point."""
        if self.question.checks_values and self._findings is None:
            elsewhere = self.candidate.interior is not None
            others = [self.dual.in_basis(self.candidate.point)] if elsewhere else []
            self._findings = check_values(self.bound().shifts().dual, others)
        return self.was_refuted

    @property
    def was_refuted(self) -> bool:
        """Whether ``is_refuted`` has found so already. It starts no check."""
        return self._findings is not None and self._findings.refuted

    def improve(self, hurried: bool = False) -> None:
        """Search for the best bound that the candidate's multipliers can give."""
        if self._proof or self.no_bound or self._is_unbounded:
            return
        if self._is_near(self._tested_gap()):
            self.bound().sharpen()
        elif not self.is_refuted():
            self.bound().tighten(
                self.allowed() / max(self.trace(), self.bound().trace) / 4
            )
            if self.question.prove and not hurried:
                self.bound().prove()

    def test_growth(self, slope: float) -> Growth | None:
        """Try to show that the dual matrix is at least ``slope`` I."""
        bound = self.bound()
        if not bound.shifts().test(-slope) or self.is_refuted():
            return None
        if self.question.prove:
            bound.prove()
        if not bound.shifts().shift < 0:
            return None
        intercept = self.point.value - (bound.fixed_gap() + self._further_gap())
        y = (
            self.dual.constraint_multipliers(bound.point)
            if self.dual.constraints
            else None
        )
        return Growth(intercept, -bound.shifts().shift, y, bound.shifts().method)

    def test_infeasibility(self, farkas: Candidate) -> bool:
        """Try to show that no X is feasible, by the multipliers of ``farkas``.

        The Lagrangian of the cost zero is at most zero at every feasible X. So a
        positive bound on it leaves no such X.
        """
        lagrangian = self.dual.lagrangian(farkas, self._at_candidate, with_cost=False)
        intercept = lagrangian.value - lagrangian.complementarity
        if not intercept > 0 or self.dual.constraints is None:
            return False
        y, limit = self.dual.constraint_multipliers(lagrangian), self.dual.trace_limit
        if limit < np.inf:
            room = intercept / 2 * working_trace(lagrangian, self.dual.length) / limit
            bound = self._bound_on(lagrangian, room, with_cost=False)
            bound.test(bound.fixed_gap() + room, bound.trace)
            if self.question.prove:
                bound.prove()
            if bound.gap_up_to(limit) < lagrangian.value:
                self._proof = self._certificate(bound, room, np.inf, np.inf)
                return True
        if self.dual.manifold.equations.count == 0:
            self._proof = rays.farkas_ray(self.dual, y)
        return self._proof is not None

    @property
    def is_infeasible(self) -> bool:
        """Whether ``test_infeasibility`` has found a proof."""
        return self._proof is not None

    def test_unboundedness(self, Y: Array, V: Array, budget: int) -> bool:
        """Try to show that the cost falls without limit from near YY* along VV*."""
        start = self.moved_to(Y).restored(budget)
        self._is_unbounded = start._meets_constraints() and rays.is_descent_ray(
            self.dual, start.point.Y, V
        )
        return self._is_unbounded

    def conclude(self, reason: Status) -> tuple[Status, Certificate]:
        """The status and the certificate, given why the loop stopped.

        Far from the optimum, the intercept of the growth may be the better bound.
        """
        status, found = self._from_own_evidence(reason)
        growth, lower = self.question.growth, found.lower_bound
        if not growth or status.solved or self.no_bound or self._is_unbounded:
            return status, found
        # The cost may be so far above the intercept that the difference loses it.
        value = self.point.value
        absolute_gap = max(value - growth.intercept, 0.0) + 2 * EPS * abs(value)
        other = float(self.value() - self._objective_gap(absolute_gap))
        if lower is not None and lower >= other:
            return status, found
        gap = self._gap(absolute_gap)
        if status is Status.STALLED and self._is_near(absolute_gap):
            status = Status.OPTIMAL if self._is_feasible() else status
        return status, replace(found, lower_bound=other, gap=gap, method=growth.method)

    def _from_own_evidence(self, reason: Status) -> tuple[Status, Certificate]:
        if self._proof:
            return Status.INFEASIBLE, self._proof
        if self.was_refuted:
            self.no_bound = self.no_bound or _BELOW_PLANE
        checked = self._findings is not None or not self.question.checks_values
        if self._is_unbounded or not (checked and self._has_evidence()):
            status = Status.UNBOUNDED if self._is_unbounded else reason
            return status, self._certificate(None, self.allowed(), None, np.inf)
        absolute_gap = self.absolute_gap()
        holds = self.question.convex and absolute_gap == self._true_gap()
        lower = (
            float(self.value() - self._objective_gap(absolute_gap)) if holds else None
        )
        found = self._certificate(
            self.bound(), self.allowed(), lower, self._gap(absolute_gap)
        )
        if not (self._is_near(absolute_gap) and self._is_feasible()):
            return reason, found
        if reason is Status.INTERRUPTED:  # The caller is to stop as well.
            return reason, found
        is_unproven = self.question.prove and found.method.startswith("iteration")
        if reason is Status.MAX_TIME and is_unproven:
            return reason, found
        if holds:
            return Status.OPTIMAL, found
        if self.question.convex and not self._is_near(self._gap_up_to(self._horizon())):
            return reason, found
        return Status.STATIONARY, found

    @once
    def _scale(self) -> float:
        return gap.scale(self.problem, self.point.Y, self.value())

    @once
    def _divisor(self) -> float:
        """What the gap is relative to."""
        if not self.is_zero():
            return abs(self.value())
        least = self.problem.cost.negligible or gap.ZERO_SHARE * self._scale()
        return max(least, abs(self.value()))

    @once
    def _allowed_gap(self) -> float:
        """How far below the objective its bound may lie."""
        relative, absolute, _ = self.tolerance
        if relative and self.is_zero() and not self.problem.cost.negligible:
            relative, Y = min(relative, gap.RESOLUTION / gap.ZERO_SHARE), self.point.Y
            if not Y.any(axis=1).all():  # A row of zeros may be in smaller units.
                least = gap.scale(self.problem, Y, self.value(), self.dual.scaling)
                relative *= min(least / self._scale(), 1.0)
        return max(relative and relative * self._divisor(), absolute)

    def _horizon(self) -> float:
        """The trace that stands for all traces, where nothing bounds them.

        A gap that holds so far out leaves S no eigenvalue below rounding. A convex cost
        then has no direction along which it falls, however gently.
        """
        growth = self._allowed_gap() / (gap.RESOLUTION * self._scale())
        return self.bound().trace * max(growth, 1.0)

    def _has_evidence(self) -> bool:
        usable = self._bound is not None and not (self.no_bound or self.was_refuted)
        return usable and self.bound().best is not None

    def _true_gap(self) -> float:
        """The absolute gap over every feasible X that could beat the candidate."""
        return self._gap_up_to(min(self.dual.trace_limit, self._trace_by_growth()))

    def _trace_by_growth(self) -> float:
        """An X of larger trace costs more than the bound."""
        if not (self.question.growth and self._has_evidence()):
            return np.inf
        return max(self.question.growth.trace_at(self.bound().point.value), 1e-300)

    def _tested_gap(self) -> float:
        if self.question.growth:
            return self._true_gap()
        if self.question.excludes_rays and self._has_evidence():
            return self._gap_up_to(self._horizon())
        return self._local_gap()

    def _local_gap(self) -> float:
        return self._gap_up_to(self.bound().trace) if self._has_evidence() else np.inf

    def _gap_up_to(self, trace: float) -> float:
        if not self._has_evidence():
            return np.inf
        absolute_gap = max(self.bound().gap_up_to(trace) + self._further_gap(), 0.0)
        return (
            min(absolute_gap, self.height())
            if self.height() <= self.allowed()
            else absolute_gap
        )

    def _objective_gap(self, absolute_gap: float) -> float:
        return self.problem.cost.objective.absolute_gap(
            self.point.expansion, absolute_gap
        )

    def _gap(self, absolute_gap: float) -> float:
        """The distance from the objective to its bound, relative to the objective."""
        absolute_gap, divisor = self._objective_gap(absolute_gap), self._divisor()
        return (
            float(absolute_gap / divisor)
            if divisor
            else np.inf
            if absolute_gap
            else 0.0
        )

    def _is_near(self, absolute_gap: float) -> bool:
        return (
            absolute_gap < np.inf
            and self._objective_gap(absolute_gap) <= self._allowed_gap()
        )

    def _further_gap(self) -> float:
        """What separates the bound on the Lagrangian from one on the cost."""
        tangent = self.bound().point
        absolute_gap = self.point.value - tangent.value
        if self.question.checks_values:
            absolute_gap += self._findings.shortfall if self._findings else 0.0
            # Near an exact fit, a user's gradient in X is what cancellation leaves.
            least = abs(self.point.value) / gap.RESOLUTION
            if least <= tangent.stiffness and least <= self._scale():
                absolute_gap += EPS * min(tangent.stiffness, self._scale())
        return absolute_gap

    def _meets_constraints(self) -> bool:
        """Whether the constraints hold: to rounding, unless restoration was cut short.

        Of repeated equations that differ, only the mean can be met to rounding.
        """
        problem, Y, feasible = self.problem, self.point.Y, feasibility.FEASIBLE
        if problem.manifold.equations.violation(Y):
            return False
        if not self.violation() <= max(self.tolerance.violation, feasible):
            return False
        if self.violation() <= feasible or self._is_out_of_budget:
            return True
        return feasibility.violation(problem, Y) <= feasible

    def _is_feasible(self) -> bool:
        """Whether the point meets the constraints, with no gain from its residuals.

        With no interior the multipliers are vast, and even rounding can lower the cost.
        """
        if not self._meets_constraints() or self.problem.hard_constraints is None:
            return self._meets_constraints()
        constraints, Z = self.dual.constraints, self.dual.in_basis(self.point.Y)
        assert constraints is not None
        y, values = (
            self.dual.constraint_multipliers(self.bound().point),
            constraints.values(Z),
        )
        sizes = feasibility.term_sizes(constraints, values, np.sqrt(row_inner(Z, Z)))
        return feasibility.gain(constraints, y, values, EPS * sizes) <= self.allowed()

    def _bound_on(self, lagrangian: Iterate, allowed: float, with_cost: bool) -> Bound:
        dual, estimate = self.dual, self._estimate
        finite = with_cost and self.candidate.interior is None
        error = dual.error(lagrangian, self.point if finite else None)
        error += self._face_shift(lagrangian, allowed)
        return Bound(lagrangian, estimate.effort, estimate.rng, error, dual.length)

    def _face_shift(self, lagrangian: Iterate, allowed: float) -> float:
        trace = working_trace(lagrangian, self.dual.length)
        return _FACE_SHARE * allowed / trace if self.dual.face_constraints else 0.0

    def _certificate(
        self, bound: Bound | None, allowed: float, lower: float | None, gap: float
    ) -> Certificate:
        cost, best = self.problem.cost, bound and bound.best
        bound = bound or self.bound()
        own = best.dual.multipliers if best else bound.point.multipliers
        y = (
            self.dual.constraint_multipliers(bound.point)
            if self.dual.constraints
            else None
        )
        shift, method = (float(best.shift), best.method) if best else (np.inf, "none")
        needs_growth = shift > 0 and self._trace_by_growth() < self.dual.trace_limit
        if (growth := self.question.growth) and best and gap < np.inf and needs_growth:
            method = growth.method if growth.method == "iteration" else method
            if cost.linear and y is not None and growth.y is not None:
                # A mixture of the two proofs has a semidefinite S, as a user expects.
                share = shift / (shift + growth.slope)
                y, shift = (1 - share) * y + share * growth.y, 0.0
        face_shift = self._face_shift(bound.point, allowed)
        lowest, multipliers, others, terms = self.dual.report(y, own, shift, face_shift)
        differenced = cost.finite_differences or cost.has_differenced
        return Certificate(
            min_eigenvalue=lowest,
            multipliers=multipliers if cost.knows_multipliers else None,
            lower_bound=lower,
            gap=gap,
            method=method + ", finite differences" * differenced,
            constraint_multipliers=others,
            term_multipliers=terms,
        )
