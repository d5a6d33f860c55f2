"""After the last step: ask for the final verdict, and gather the result."""

from __future__ import annotations

import contextlib
import time
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pymanopt_psd._clock import OutOfTime, until
from pymanopt_psd.certificate.feasibility import FEASIBLE
from pymanopt_psd.certificate.rank import rank
from pymanopt_psd.certificate.verdict import Verdict
from pymanopt_psd.manifolds.layouts import Layout, ProductLayout
from pymanopt_psd.solver.log import Log
from pymanopt_psd.solver.result import Result, Status
from pymanopt_psd.solver.task import Task
from pymanopt_psd.solver.trace_bound import growths

GRACE = 0.5
"""The least number of seconds allowed, past the time limit, for finding a bound."""
_GRACE_SHARE = 0.2
"""The share of the time spent that replaces ``GRACE``, if it is longer."""
_ROUNDING = 1e-10
"""A share of the cost's scale that may be put down to rounding."""
_NOT_RESTORED = (
    "the gap closed at a violation of {:.0e}, which would not fall further. If the "
    "right-hand sides are rounded or measured, give them lower and upper bounds."
)
_NEARLY_FEASIBLE = 1e-3
"""A run that stops early has its point restored, if its residual is below this."""


class Outcome(NamedTuple):
    """A result, and the verdict behind it, whose evidence can serve another point."""

    result: Result
    verdict: Verdict


def report(
    task: Task, log: Log, reason: Status, is_conclusive: bool, deadline: float
) -> Outcome:
    """The result at the log's last state.

    Args:
        reason: The status, unless the verdict finds a better one.
        is_conclusive: Whether the verdict has already accepted that state.
    """
    state, now = log.state, time.perf_counter()
    verdict = state.verdict
    hurried = reason in (Status.MAX_TIME, Status.INTERRUPTED)
    limit = min(now, deadline) if hurried else deadline
    grace = max(GRACE, _GRACE_SHARE * (min(now, deadline) - log.started))
    verdict.no_bound = log.no_bound
    if not (is_conclusive or log.remark) and _lacks_growth(verdict):
        verdict = _with_growth(task, log, reason, limit + 2 * grace)
        limit = max(limit, time.perf_counter() - grace / 2)
    with contextlib.suppress(OutOfTime, KeyboardInterrupt), until(limit + grace):
        verdict.improve(hurried)
        if not is_conclusive and state.residual <= _NEARLY_FEASIBLE:
            restored = verdict.restored(log.restoration_budget)
            if restored.point.value < np.inf:  # The cost may be undefined on a face.
                verdict = restored
    status, certificate = verdict.conclude(reason)
    criterion = status.value
    is_closed = certificate.gap <= task.tolerance
    if status is Status.STALLED and is_closed and verdict.violation() > FEASIBLE:
        log.remark = _NOT_RESTORED.format(verdict.violation())
    if verdict.no_bound:
        criterion += f"; there is no bound, as {verdict.no_bound}"
        warnings.warn(f"there is no bound, as {verdict.no_bound}", stacklevel=5)
    elif log.remark and status in (
        Status.STALLED,
        Status.STATIONARY,
        Status.INFEASIBLE,
    ):
        criterion += f"; {log.remark}"
    point = state.point
    unexamined = log.history and log.history[-1].min_eigenvalue is None
    if unexamined and certificate.min_eigenvalue > -np.inf:
        log.note_eigenvalue(certificate.min_eigenvalue)
    history = log.history
    # The history's last cost may be lower by rounding, and the two are then to agree.
    rounding = _ROUNDING * (abs(point.value) + task.scale)
    agrees = (
        verdict.value() == point.value and 0 <= point.value - log.lowest <= rounding
    )
    if (
        history and verdict.problem.hard_constraints
    ):  # The last step ends where restored.
        last = replace(history[-1], cost=verdict.point.value)
        history[-1], agrees = replace(last, violation=verdict.violation()), False
    if history:
        history[-1] = replace(history[-1], lower_bound=certificate.lower_bound)
    result = Result(
        point=verdict.point.Y,
        cost=log.lowest if agrees else verdict.value(),
        rank=rank(verdict.dual, verdict.point),
        status=status,
        certificate=certificate,
        history=history,
        evaluations=point.counts,
        iterations=max(len(history) - 1, 0),
        stopping_criterion=criterion,
        time=time.perf_counter() - log.started,
        cost_evaluations=point.counts.cost,
        gradient_norm=history[-1].gradient_norm if history else point.gradient_norm,
        violation=verdict.violation(),
    )
    return Outcome(result, verdict)


def restated(result: Result, verdict: Verdict, reason: Status) -> Result:
    """The result at this verdict's point, which is not the one that the loop found."""
    status, certificate = verdict.conclude(reason)
    return result._amended(
        point=verdict.point.Y,
        cost=verdict.value(),
        rank=rank(verdict.dual, verdict.point),
        status=status,
        certificate=certificate,
        violation=verdict.violation(),
    )


def _lacks_growth(verdict: Verdict) -> bool:
    """Whether a bound on the trace is wanted, and has not been sought yet."""
    question = verdict.question
    was_sought = question.growth or question.excludes_rays
    return bool(question.headroom) and not (was_sought or verdict.no_bound)


def _with_growth(task: Task, log: Log, reason: Status, deadline: float) -> Verdict:
    """The last verdict, with a bound on the trace if one is found in time."""
    verdict = log.state.verdict
    with contextlib.suppress(OutOfTime, KeyboardInterrupt), until(deadline):
        for growth in [log.growth] if log.growth else growths(task, log.state, log):
            verdict = verdict.asked(replace(verdict.question, growth=growth))
            if reason is not Status.STALLED:  # Only then may a tighter one yet pass.
                break
    return verdict


def in_layout(result: Result, layout: Layout) -> Result:
    """The result with its points as the user's manifold has them."""
    if layout.is_plain:
        return result
    Y, certificate = result.point, result.certificate
    changes: dict[str, Any] = {"point": layout.solution(Y)}
    if isinstance(layout, ProductLayout) and certificate.multipliers is not None:
        multipliers = layout.multipliers(certificate.multipliers)
        changes["certificate"] = replace(certificate, multipliers=multipliers)
    if iterations := result.log["iterations"]:
        earlier = map(layout.solution, iterations["point"][:-1])
        iterations["point"] = [*earlier, changes["point"]]
    return result._amended(**changes)
