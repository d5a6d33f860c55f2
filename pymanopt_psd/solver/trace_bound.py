"""A convex problem whose gap has closed, but with nothing to bound its trace.

The solution of f(X) - epsilon tr X has a definite dual matrix, which shows f to grow
with the trace. That is a side problem for the same loop.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pymanopt_psd.certificate.dual import SMALL
from pymanopt_psd.certificate.question import Growth, Tolerance
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.manifolds.cone import PSDCone
from pymanopt_psd.reformulations.perturbation import perturbed
from pymanopt_psd.solver.limits import Limits
from pymanopt_psd.solver.log import Log
from pymanopt_psd.solver.loop import iterate
from pymanopt_psd.solver.methods.base import Event, Reason
from pymanopt_psd.solver.state import State, first_state, multipliers_of, verdict_on
from pymanopt_psd.solver.task import Task

_PERTURBATIONS = (3e-3, 1e-4, 3e-6)
"""The values of epsilon to try, as shares of the cost's gradient in X. One that is too
large leaves the perturbed problem unbounded."""
_ACCURACY, _SHOWN = 0.25, 0.7
"""The share of epsilon to which the perturbed problem is solved, and the share of it
that the dual matrix is then to exceed."""
_MOVE = 0.01
"""The share of epsilon by which a change of the point may move that gradient."""
_GROWTH = 30
"""The growth in the norm of Y at which epsilon is taken to be too large."""
_LEAST_ITERATIONS = 40
"""A perturbed problem gets this many iterations, and as many as the solve has taken."""


def find_growth(task: Task, state: State, log: Log) -> Growth | None:
    """A proof that the cost grows with the trace, if one can be found."""
    if state.margin and (growth := state.verdict.test_growth(state.margin)):
        return growth  # The interior-point method has left S definite.
    shares = _PERTURBATIONS if isinstance(state.point.manifold, PSDCone) else ()
    found = (_from_perturbation(task, state, log, share) for share in shares)
    return next(filter(None, found), None)


def ask_again(
    task: Task, state: State, log: Log, **changes: Any
) -> tuple[State, Reason]:
    """Put a stricter question to the verdict, and go on with the loop if it fails."""
    task = replace(task, question=replace(task.question, **changes))
    verdict = state.verdict.asked(task.question)
    state = state._replace(verdict=verdict, trace=max(state.trace, verdict.trace()))
    log.add(state)
    return (state, Event.CONCLUSIVE) if verdict.test() else iterate(task, state, log)


def _from_perturbation(
    task: Task, state: State, log: Log, share: float
) -> Growth | None:
    """Solve the perturbed problem roughly, and put its solution to the verdict."""
    point, n = state.point, state.point.manifold.n
    epsilon = share * (task.scale or 1.0) / task.length**2
    y = multipliers_of(state.dual_estimate.point).constraints
    problem = perturbed(replace(task.problem, multipliers=y), epsilon)
    length = state.dual_estimate.trace**0.5
    # The verdict puts each factor of a product back on its set, which moves S.
    violation = _MOVE * share if task.chain.restores else 1.0
    side = task.side(
        problem,
        Tolerance(0.0, _ACCURACY * epsilon * length**2, violation),
        length=length,
        longest=_GROWTH * length,
        tolerance=share,
        limits=Limits(max_iterations=_LEAST_ITERATIONS + len(log.history)),
        schedule="adaptive",
        is_singular=task.is_singular or state.is_interior,
        # An exact fit turns to full rank under any perturbation.
        max_rank=n if n <= SMALL else min(n, 4 * point.k + 20),
    )
    start = Iterate(problem.cost, point.manifold, point.Y, point.counts)
    first, side_log = first_state(side, start)._replace(rho=state.rho), Log(side.limits)
    side_log.begin(side, first)
    last, _ = iterate(side, first, side_log)
    verdict = verdict_on(task, last.point, last.dual_estimate, last.is_interior)
    return verdict.test_growth(_SHOWN * epsilon) or verdict.test_growth(epsilon / 10)
