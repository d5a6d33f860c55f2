"""The verdict: the only code that writes a status, a bound, a gap or a violation.

It measures the cost and the rows as the user gave them. A mistake in a reformulation or
in a loop can therefore cost time, but cannot give a false answer.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import gaussian, norm
from pymanopt_psd.certificate import feasibility
from pymanopt_psd.certificate.bound import Bound
from pymanopt_psd.certificate.duality import DualProblem
from pymanopt_psd.certificate.evidence import Certificate
from pymanopt_psd.certificate.status import Status
from pymanopt_psd.certificate.tolerance import Tolerance
from pymanopt_psd.certificate.values import Findings, check_values
from pymanopt_psd.constraints.lagrangian import LagrangianExpansion
from pymanopt_psd.costs.iterate import Evaluations, Iterate
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.problem import Candidate

_FACE_SHARE = 0.04
"""The share of the tolerance that pays for finite multipliers on rows with a face."""
_HORIZON = 1e6
"""Where the trace is unbounded, a proof of infeasibility reaches this many times the
trace of its point."""
_GROWTH = 1e6
"""The growth in the norm of Y that is taken to mean an unbounded problem."""
_BELOW_PLANE = (
    "values of the cost lie below its tangent plane. Either it is not convex, or its "
    "derivative is wrong here, as under a guard against log(0) or sqrt(0)."
)


@dataclass(frozen=True)
class Question:
    """What every verdict of one solve is asked.

    Attributes:
        convex: Whether the cost is convex, as is known or as the user says.
        prove: Whether a bound must rest on a factorization.
    """

    dual: DualProblem
    tolerance: Tolerance
    convex: bool
    prove: bool

    @property
    def checks_values(self) -> bool:
        """Whether the cost is convex only on the user's word."""
        return self.convex and not self.dual.problem.cost.convex


class Verdict:
    """What may be claimed of one candidate. Each figure is found when it is asked for.

    Args:
        known, guide: The loop's own point and bound. Their work is reused if they
            belong to the user's problem itself.

    Attributes:
        point: The user's cost at the candidate.
        no_bound: Why there is to be no bound, if there is such a reason.
    """

    def __init__(
        self, question: Question, candidate: Candidate, known: Iterate, guide: Bound
    ) -> None:
        self.question, self.candidate, self._guide = question, candidate, guide
        self.dual, self.tolerance = question.dual, question.tolerance
        self.problem = problem = question.dual.problem
        self.point, Y = known, candidate.point
        same_set = known.manifold.constraints is problem.manifold.constraints
        if not (same_set and known.cost is problem.cost and known.Y is Y):
            self.point = Iterate(problem.cost, problem.manifold, Y, Evaluations())
        self.no_bound: str | None = None
        self._findings: Findings | None = None
        self._proof: Certificate | None = None

    @cached_property
    def value(self) -> float:
        """The objective at the candidate."""
        return self.problem.cost.objective.value(self.point.expansion)

    @cached_property
    def violation(self) -> float:
        """The largest relative miss of an extra row, or of a face that they imply."""
        if self.problem.rows is None:
            return 0.0
        Y, length, faces = self.point.Y, self.tolerance.length, self.dual.face_rows
        found = feasibility.violation(self.problem.rows, Y, length)
        if faces is None:
            return found
        return max(found, feasibility.violation(faces, self.dual.in_basis(Y), length))

    @cached_property
    def allowed(self) -> float:
        """How far below the cost the bound may lie."""
        tolerance, here = self.tolerance, self.point.expansion
        absolute = self.problem.cost.objective.cost_loss(here, tolerance.absolute)
        if not tolerance.relative:
            return absolute
        reference = self._zero_reference or tolerance.size(self.point)
        return max(tolerance.relative * reference, absolute)

    @property
    def is_at_floor(self) -> bool:
        """Whether the cost is within tolerance of the least that it could ever be."""
        height = self.point.value - self.problem.cost.floor
        return height < np.inf and height <= self.allowed

    @cached_property
    def bound(self) -> Bound:
        """The evidence on the user's Lagrangian."""
        guide, point = self._guide, self.point
        if guide.point is point and self.dual.rows is None:
            return guide
        lagrangian = self.dual.lagrangian(self.candidate, point, self.dual.cost)
        error = self.dual.error(lagrangian, self._slope_norm)
        return Bound(lagrangian, guide.effort, guide.rng, error)

    @property
    def loss(self) -> float:
        """How far below the cost the best evidence so far puts the bound."""
        if not self._has_evidence:
            return np.inf
        loss = max(self.bound.loss + self._further_loss, 0.0)
        if self.is_at_floor:
            return min(loss, self.point.value - self.problem.cost.floor)
        return loss

    @property
    def gap(self) -> float:
        """The distance from the objective to its bound, relative to the objective."""
        if self._zero_reference:
            return self.loss / self._zero_reference
        loss = self._objective_loss
        return float(loss / abs(self.value)) if self.value else np.inf if loss else 0.0

    def test(self) -> bool:
        """Try to show that the candidate is feasible and optimal, within tolerance."""
        if not self._is_feasible:
            return False
        if self.allowed == 0 or self.is_at_floor:
            self.bound.shifts.use_gershgorin()
        if not self._is_near:
            self.bound.test(self.allowed - self._further_loss)
        if self._is_near and not self.is_refuted() and self.question.prove:
            self.bound.prove()
        return self._is_solved

    def is_refuted(self) -> bool:
        """Whether values of the cost show that no bound can be taken at this point."""
        if self.question.checks_values and self._findings is None:
            elsewhere = self.candidate.interior is not None
            others = [self.dual.in_basis(self.point.Y)] if elsewhere else []
            self._findings = check_values(self.bound.shifts.dual, others)
        return self.was_refuted

    @property
    def was_refuted(self) -> bool:
        """The same, if that check has been made."""
        return self._findings is not None and self._findings.refuted

    def improve(self, hurried: bool = False) -> None:
        """Search for the best bound that the candidate's multipliers can give."""
        if self._proof or self.no_bound or self._is_unbounded:
            return
        if self._is_solved:
            self.bound.sharpen()
        elif not self.is_refuted():
            self.bound.tighten(self.allowed / 4)
            if self.question.prove and not hurried:
                self.bound.prove()

    def test_infeasibility(self, farkas: Candidate) -> bool:
        """Try to show that no X meets the rows, by the multipliers of ``farkas``.

        The Lagrangian of the cost zero is at most zero at every feasible X. So a
        positive bound on it leaves no such X.
        """
        zero = LinearCost.of_hermitian(sparse.csr_array((len(farkas.point),) * 2))
        lagrangian = self.dual.lagrangian(farkas, self.point, zero)
        guide, error = self._guide, self.dual.error(lagrangian, lambda: 0.0)
        bound = Bound(lagrangian, guide.effort, guide.rng, error)
        intercept = lagrangian.value - max(lagrangian.complementarity, 0.0)
        if not intercept > 0:
            return False
        room = intercept / (2 if bound.has_trace_bound else _HORIZON)
        allowed = lagrangian.value - intercept + room
        bound.test(allowed)
        if self.question.prove:
            bound.prove()
        if bound.loss <= allowed:
            self._proof = self._certificate(bound, room, np.inf, np.inf)
        return self._proof is not None

    def conclude(self, reason: Status, hurried: bool) -> tuple[Status, Certificate]:
        """The status and the certificate, given why the loop stopped.

        Args:
            hurried: Whether it was cut short. Its reason then stands in any case.
        """
        if self._proof:
            return Status.INFEASIBLE, self._proof
        if self.was_refuted:
            self.no_bound = self.no_bound or _BELOW_PLANE
        checked = self._findings is not None or not self.question.checks_values
        if not (checked and self._has_evidence):
            status = Status.UNBOUNDED if self._is_unbounded else reason
            return status, self._certificate(None, self.allowed, None, np.inf)
        holds = self.question.convex and self.bound.has_trace_bound
        if self._is_solved and not hurried:
            reason = Status.OPTIMAL if holds else Status.STATIONARY
        lower = float(self.value - self._objective_loss) if holds else None
        return reason, self._certificate(self.bound, self.allowed, lower, self.gap)

    @cached_property
    def _zero_reference(self) -> float | None:
        return self.tolerance.zero_reference(self.point, self.problem.rows is not None)

    @property
    def _has_evidence(self) -> bool:
        usable = "bound" in vars(self) and not (self.no_bound or self.was_refuted)
        return usable and self.bound.best is not None

    @property
    def _objective_loss(self) -> float:
        return self.problem.cost.objective.loss(self.point.expansion, self.loss)

    @property
    def _further_loss(self) -> float:
        """What separates the bound on the Lagrangian from one on the cost."""
        tangent, loss = self.bound.point, 0.0
        if self.question.checks_values:
            loss += self.tolerance.slope_rounding(tangent, self.point.value)
            loss += self._findings.shortfall if self._findings else 0.0
        if self.dual.face_rows:
            loss += _FACE_SHARE * self.allowed
        return loss + (self.point.value - tangent.value)

    @property
    def _is_near(self) -> bool:
        relative, absolute = self.tolerance.relative, self.tolerance.absolute
        return self._has_evidence and (
            self.gap <= relative or self._objective_loss <= absolute
        )

    @property
    def _is_feasible(self) -> bool:
        """Whether the rows are nearly met, and their misses have bought nothing."""
        if self.problem.manifold.constraints.violation(self.point.Y):
            return False
        if self.problem.rows is None:
            return True
        if not self.violation <= self.tolerance.relative:
            return False
        lagrangian = self.bound.point.expansion
        assert isinstance(lagrangian, LagrangianExpansion)
        return feasibility.gain(lagrangian) <= self.allowed

    @property
    def _is_solved(self) -> bool:
        return self._is_near and self._is_feasible

    @property
    def _is_unbounded(self) -> bool:
        grown = self.point.length > _GROWTH * self.tolerance.length
        return grown and self.dual.manifold.constraints.trace_bound == np.inf

    def _slope_norm(self) -> float:
        """About the Frobenius norm of grad f(X), or zero where that is not finite."""
        if self.candidate.interior is not None:
            return 0.0
        Y = self.point.Y
        probe = gaussian(np.random.default_rng(0), (len(Y), 1), Y.dtype)
        return norm(self.point.expansion.slope @ probe)

    def _certificate(
        self, bound: Bound | None, allowed: float, lower: float | None, gap: float
    ) -> Certificate:
        cost, best = self.problem.cost, bound and bound.best
        bound = bound or self.bound
        own = best.dual.multipliers if best else bound.point.multipliers
        face_shift = _FACE_SHARE * allowed / bound.trace if self.dual.face_rows else 0.0
        lowest, multipliers, others = self.dual.report(
            bound.point, own, float(best.shift) if best else np.inf, face_shift
        )
        differenced = cost.finite_differences or cost.has_differenced
        return Certificate(
            min_eigenvalue=lowest,
            multipliers=multipliers if cost.knows_multipliers else None,
            lower_bound=lower,
            gap=gap,
            method=(best.method if best else "none")
            + ", finite differences" * differenced,
            constraint_multipliers=tuple(others),
        )
