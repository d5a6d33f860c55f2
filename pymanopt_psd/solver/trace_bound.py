"""A bound on the trace of the optima, for a convex problem on the plain cone.

Any point at which the dual matrix is definite shows that f grows with the trace. It
need not be near the optimum, so the cheap points are tried first. The last resort is a
rough minimizer of f(X) - epsilon tr X, which is a side problem for the same loop.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pymanopt_psd.certificate.bound import Bound
from pymanopt_psd.certificate.dual import SMALL
from pymanopt_psd.certificate.question import Growth, Tolerance
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.manifolds.cone import PSDCone
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.reformulations.equilibration.probes import unit_rows
from pymanopt_psd.reformulations.perturbation import perturbed
from pymanopt_psd.solver.limits import Limits
from pymanopt_psd.solver.log import Log
from pymanopt_psd.solver.loop import iterate
from pymanopt_psd.solver.state import (
    State,
    constrained_state,
    first_state,
    multipliers_of,
    verdict_on,
)
from pymanopt_psd.solver.task import Task

_HEADROOM = 2.0
"""A bound on the trace is usually within this factor of the optimum's trace. A test
that covers so much need not be repeated once the bound is known."""
_LOOSE, _LOOSE_FIT = 10, 300
"""A cheap bound will do if it is within this factor. Each decade costs a digit of the
gradient, which comes quickly in a fit and slowly under constraints."""
_COLUMNS, _FAR = 4, 16
"""The columns of a random point, and its trace over the optimum's. A fit's predictions
there exceed nearly all of its data, so that its gradient in X is definite."""
_PERTURBATIONS = (3e-3, 1e-4, 3e-6)
"""The values of epsilon to try, as shares of the cost's gradient in X. One that is too
large leaves the perturbed problem unbounded."""
_BOLD = 0.03
"""A large fit first tries this share of a typical eigenvalue of S, such as the weight
of a penalty on the trace. A larger epsilon needs a rougher solve, and a shorter
test."""
_ACCURACY, _SHOWN = 0.25, 0.7
"""The share of epsilon to which the perturbed problem is solved, and the share of it
that the dual matrix is then to exceed."""
_MOVE = 0.01
"""The share of epsilon by which a change of the point may move that gradient."""
_GROWTH = 30
"""The growth in the norm of Y at which epsilon is taken to be too large."""
_NEARLY_FEASIBLE = 1e-3
"""The residual below which an unfinished run under constraints gets one such
problem."""
_LEAST_ITERATIONS = 40
"""A perturbed problem gets this many iterations, and as many as the solve has taken."""


def headroom(manifold: PSDManifold) -> float:
    """The multiple of a point's trace to test for; zero if the trace has a bound."""
    if manifold.equations.trace_bound < np.inf:
        return 0.0
    return _HEADROOM if manifold.n > SMALL else 1.0  # A small test is soon repeated.


def growths(task: Task, state: State, log: Log) -> Iterator[Growth]:
    """Proofs that the cost grows with the trace: a cheap one, and then a tight one."""
    if (inside := state.inside) and (
        growth := inside.verdict.test_growth(inside.slope)
    ):
        yield growth  # The interior-point method has left S definite.
        return
    if not isinstance(state.point.manifold, PSDCone):
        return
    loose = _LOOSE if task.problem.constraints else _LOOSE_FIT
    cheap, value = _cheap_growth(task, state), state.verdict.point.value
    if cheap and cheap.trace_at(value) <= loose * state.dual_estimate.trace:
        yield cheap
        cheap = None
    shares: Sequence[float] = _PERTURBATIONS
    if task.problem.constraints and not state.verdict.is_only_stationary():
        # The run was cut short. A side problem would take far longer than it has.
        shares = shares[: int(state.residual < _NEARLY_FEASIBLE)]
    elif not task.problem.constraints and state.point.manifold.n > SMALL:
        typical = state.dual_estimate.shifts().dual.size * task.length**2
        if (share := _BOLD * min(typical / (task.scale or 1.0), 1.0)) > 2 * shares[0]:
            shares = share, *shares
    found = (_from_perturbation(task, state, log, share) for share in shares)
    if growth := next(filter(None, found), cheap):
        yield growth


def _cheap_growth(task: Task, state: State) -> Growth | None:
    """The growth that the cost's own gradient shows, with multipliers of zero.

    A linear cost has the same gradient everywhere. Any other is tried far out.
    """
    point, constraints = state.point, task.problem.constraints
    if task.is_singular or state.is_interior:
        return None
    if not point.cost.linear:
        n, dtype = point.manifold.n, point.manifold.dtype
        W = unit_rows(n, dtype, _COLUMNS if n > SMALL else 4 * _COLUMNS)
        point = point.moved_to(W * np.sqrt(_FAR * state.dual_estimate.trace / n))
        with np.errstate(all="ignore"):
            if not np.isfinite(point.value) or not np.isfinite(point.gradient_norm):
                return None
    if constraints:
        y = constraints.normalized(None)
        verdict = constrained_state(task, point, y, failures=0).verdict
    else:
        verdict = verdict_on(task, point, Bound(point, 0, task.rng), False)
    dual = verdict.bound().shifts().dual
    for share in (0.9, 0.1) if point.cost.linear else (0.1,):
        slope = share * min(dual.diagonal.min(), dual.ritz[0][0])
        if slope > 0 and (growth := verdict.test_growth(slope)):
            return growth
    return None


def _from_perturbation(
    task: Task, state: State, log: Log, share: float
) -> Growth | None:
    """Descend on the perturbed problem, until the verdict finds S definite."""
    point, n = state.point, state.point.manifold.n
    epsilon = share * (task.scale or 1.0) / task.length**2
    y = multipliers_of(state.dual_estimate.point).constraints
    problem = perturbed(replace(task.problem, multipliers=y), epsilon)
    length, found = state.dual_estimate.trace**0.5, []

    def shows(last: State, slope: float) -> bool:
        verdict = verdict_on(task, last.point, last.dual_estimate, last.is_interior)
        found.append(verdict.test_growth(slope))
        return found[-1] is not None

    # The verdict puts each factor of a product back on its set, which moves S.
    violation = _MOVE * share if task.chain.restores else 1.0
    side = task.side(
        problem,
        Tolerance(0.0, _ACCURACY * epsilon * length**2, violation),
        accepts=lambda last: shows(last, _SHOWN * epsilon) or last.verdict.test_gap(),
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
    for slope in (_SHOWN * epsilon, epsilon / 10):
        if any(found) or shows(last, slope):
            break
    return found[-1]
