"""Where a loop stands: a point, its multipliers, and how far they are from passing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pymanopt_psd._arrays import Array, norm
from pymanopt_psd.certificate.bound import Bound
from pymanopt_psd.certificate.feasibility import gain, violations
from pymanopt_psd.certificate.verdict import Verdict
from pymanopt_psd.constraints.lagrangian import Lagrangian, LagrangianExpansion
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.costs.interior import InteriorCost
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.problem import Candidate, Multipliers
from pymanopt_psd.solver.residuals import scaled_residual
from pymanopt_psd.solver.task import Task

_FAINT = 1e-11
"""Only a cost below this share of its scale is examined for being zero."""
_VANISHED = 1e-5
"""At such a cost, a row of Y below this share of its expected norm is tried at zero."""
_TERMS_SHARE = 0.5
"""The share of the gap that the multipliers of the terms may leave."""
_PRODUCT_PASSES, _FAILURE_PASSES = 4, 250
"""The passes over the cost's data that a Hessian product and a failed check are worth.
Their sum tells the test of S whether a factorization would pay."""
_RESIDUAL_OVER_SHIFT = 10
"""The shift that a point needs is seldom below |SY| / |Y| by more than this factor."""
_FAR = 1e3
"""Beyond this distance, the Ritz values of S are not worth finding."""
_RITZ_MARGIN = 1.3
"""The lowest eigenvalue lies about this much further out than the lowest Ritz value."""
_AT_ORIGIN = 1e-4
"""A factor this much shorter than a typical one may be on its way to zero."""
_ORIGIN = 1e-15
"""The quotient has no geometry at X = 0, so Y keeps this share of a typical norm."""


class Inside(NamedTuple):
    """The verdict on a point whose dual matrix should be at least ``slope`` I."""

    verdict: Verdict
    slope: float


class State(NamedTuple):
    """One iterate of a loop. A step returns a new one.

    Attributes:
        point: The cost at the factor Y.
        dual_estimate: The dual matrix S in the loop's own variables, which steers the
            descent and the rank. Its point is the Lagrangian, if there are constraints.
        is_interior: Whether S is taken at a point of full rank instead of at Y.
        verdict: What may be claimed of the user's problem here.
        allowed: The absolute gap at which the verdict would pass.
        trace: The trace that the bound must cover.
        residual: The constraints' largest residual, in scaled variables.
        gain: The gap that this residual may account for.
        rho: The penalty of the method of multipliers, once it has one.
        inside: A point at which S is definite, if the method has met one.
    """

    point: Iterate
    dual_estimate: Bound
    is_interior: bool
    verdict: Verdict
    allowed: float
    trace: float
    residual: float
    gain: float = 0.0
    rho: float = 0.0
    inside: Inside | None = None

    @property
    def allowance(self) -> float:
        """The shift of S that would use up the tolerance."""
        return self.allowed / self.trace

    @property
    def y(self) -> Array:
        """The multipliers of any constraints and terms."""
        cost = self.dual_estimate.point.cost
        return cost.y if isinstance(cost, Lagrangian) else np.zeros(0)


def first_state(task: Task, point: Iterate) -> State:
    """The state at the start, with any multipliers that the problem brings."""
    if constraints := task.problem.constraints:
        y = constraints.normalized(task.problem.multipliers)
        return constrained_state(task, point, y, failures=0)
    point = off_origin(task, point, point.Y)
    return state_at(task, point, estimate_dual(task, point, 0, 0))


def off_origin(task: Task, point: Iterate, direction: Array) -> Iterate:
    """The point, lengthened if it is too near X = 0. Zero takes this direction."""
    if point.length >= (least := task.length * _ORIGIN):
        return point
    Y = point.Y if point.length else direction
    return point.moved_to(Y * (least / norm(Y)))


def state_at(
    task: Task, point: Iterate, dual_estimate: Bound, is_interior: bool = False
) -> State:
    """The state with this point and this dual matrix."""
    verdict = verdict_on(task, point, dual_estimate, is_interior)
    residual = scaled_residual(verdict.dual, verdict.point.Y)
    verdict = _without_vanishing_rows(task, verdict)
    allowed, trace = _allowed(task, verdict), max(dual_estimate.trace, verdict.trace())
    return State(point, dual_estimate, is_interior, verdict, allowed, trace, residual)


def constrained_state(
    task: Task,
    point: Iterate,
    y: Array,
    failures: int,
    *,
    values: Array | None = None,
    own: Array | None = None,
) -> State:
    """The state with this point, and these multipliers of the constraints.

    Args:
        failures: The checks that have failed so far.
        values: The constraints' values at the point, if they are known.
        own: The manifold's multipliers, if they are not to be those of (8).
    """
    cost, constraints, source = (
        task.problem.cost,
        task.problem.constraints,
        point.expansion,
    )
    assert constraints is not None
    plain = Lagrangian(cost, constraints, y)
    here = LagrangianExpansion(plain, source, values)
    tangent = Iterate(plain, point.manifold, point.Y, point.counts, point.planner, here)
    if own is not None:
        tangent.multipliers = own
    state = state_at(task, point, estimate_dual(task, tangent, 0, failures))
    return state._replace(gain=_gain(task, here))


def interior_state(task: Task, point: Iterate, L: Array, y: Array) -> State:
    """The state with this point, whose bound is taken at the full-rank factor L."""
    cost: Cost = InteriorCost(task.problem.cost)
    if constraints := task.problem.constraints:
        cost = Lagrangian(cost, constraints, constraints.normalized(y))
    tangent = Iterate(cost, point.manifold, L, point.counts)
    return state_at(task, point, estimate_dual(task, tangent, 0, 0), is_interior=True)


def estimate_dual(task: Task, point: Iterate, passes: int, failures: int) -> Bound:
    """The dual matrix at this point, after so many passes and failed checks."""
    effort = passes + _PRODUCT_PASSES * point.counts.hessian
    effort += _FAILURE_PASSES * failures
    return Bound(point, effort, task.rng, length=task.length)


def verdict_on(
    task: Task, point: Iterate, dual_estimate: Bound, is_interior: bool
) -> Verdict:
    """The verdict on a point and its multipliers, taken back to the user's problem."""
    tangent = dual_estimate.point
    interior = tangent.Y if is_interior else None
    found = Candidate(point.Y, multipliers_of(tangent), interior)
    return Verdict(task.question, task.chain.back(found), point, dual_estimate)


def multipliers_of(point: Iterate) -> Multipliers:
    """The multipliers (8) at this point, and those of its constraints if it has any."""
    found = point.expansion
    if isinstance(found, LagrangianExpansion):
        return Multipliers(
            point.multipliers, found.multipliers * found.constraints.scales
        )
    return Multipliers(point.multipliers, np.zeros(0))


def dual_distance(task: Task, state: State) -> float:
    """A cheap guess at the gap if the rank suffices, in units of the tolerance."""
    if state.verdict.height() <= state.allowed:
        return 0.0
    point, allowance = state.dual_estimate.point, state.allowance
    error = point.residual / _RESIDUAL_OVER_SHIFT
    if point.length < _AT_ORIGIN * task.length:  # At X = 0, S need not be singular.
        error *= point.length / task.length
    if error < _FAR * allowance:
        error = max(error, -_RITZ_MARGIN * point.ritz[0][0])
    return float(error / allowance) if allowance else (np.inf if error else 0.0)


def _gain(task: Task, here: LagrangianExpansion) -> float:
    """The most that the residuals and the terms' multipliers add to the gap."""
    constraints = here.constraints
    found = gain(constraints, here.multipliers, here.values)
    if constraints.terms:
        error = (
            here.multipliers - constraints.tight(here.values)
        ) * constraints.in_terms
        found = max(found, float(error @ here.excess) / _TERMS_SHARE)
    if task.chain.restores and not task.problem.cost.linear:
        # The verdict puts each factor back on its set, and that moves the gradient.
        span = constraints.spans[len(constraints.blocks) - 1]
        residuals = (here.values - constraints.nearest(here.values))[span]
        found = max(found, norm(residuals) * task.scale / task.length**2)
    return found


def _allowed(task: Task, verdict: Verdict) -> float:
    """The verdict's absolute gap. Its test for a cost of zero is spared if far off."""
    if _is_faint(task, verdict) or verdict.problem.cost.negligible:
        return verdict.allowed()
    relative, absolute, _ = verdict.tolerance
    gap = max(relative * abs(verdict.value()), absolute)
    return verdict.problem.cost.objective.cost_gap(verdict.point.expansion, gap)


def _is_faint(task: Task, verdict: Verdict) -> bool:
    here, objective = verdict.point.expansion, verdict.problem.cost.objective
    size = objective.cost_gap(here, abs(verdict.value()))
    return bool(verdict.tolerance.relative) and size <= _FAINT * task.scale


def _without_vanishing_rows(task: Task, verdict: Verdict) -> Verdict:
    """The verdict with Y's vanishing rows set to zero, if the cost is then zero.

    A cost such as X_jj is as large as its own terms until that row is zero.
    """
    problem, Y = verdict.problem, verdict.point.Y
    if not _is_faint(task, verdict) or problem.cost.negligible:
        return verdict
    kept = problem.row_lengths(Y) > _VANISHED * verdict.dual.scaling
    if kept.all() or verdict.is_zero():
        return verdict
    Z = problem.manifold.equations.restore(Y * kept[:, None])
    if Z is None or not (other := verdict.moved_to(Z)).is_zero():
        return verdict
    if problem.hard_constraints is None:
        return other
    before, after = (violations(problem, V) for V in (Y, Z))
    allowed = np.maximum(verdict.tolerance.violation, 2 * before)
    return other if (after <= allowed).all() else verdict
