"""The verdict on a point that the user already has.

The point stays where it is, apart from being restored to feasibility. Only multipliers
are sought: first those that fit the point itself, by least squares. They fall short in
two cases. At a degenerate optimum many multipliers fit, and few leave S semidefinite.
And at a point whose cost is within t of the optimum, they are good only to about √t.
The solver's loop then looks for better ones, from a copy of the point.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from pymanopt_psd._arrays import Array, adjoint, norm
from pymanopt_psd.certificate.feasibility import term_sizes
from pymanopt_psd.certificate.question import Tolerance
from pymanopt_psd.problem import Problem
from pymanopt_psd.solver.limits import Limits
from pymanopt_psd.solver.options import Options
from pymanopt_psd.solver.report import Outcome, restated
from pymanopt_psd.solver.residuals import scaled_residual
from pymanopt_psd.solver.result import Record, Result, Status
from pymanopt_psd.solver.solve import solve

_FINER = 10
"""The search aims this far below the tolerance, and leaves the rest to the point."""
_ACTIVE = 1e-4
"""An inequality gets a multiplier if it holds by less than this share of its terms."""
_FITTING = 300
"""The most iterations of LSQR for the multipliers."""
_SLIGHT = 1e-3
"""A point is restored if its residual is below this. Beyond, it is not feasible."""
_NEAR = 3e-3
"""A point within the tolerance of a stationary one lies within this share of it."""
_ENDS = Status.OPTIMAL, Status.STATIONARY, Status.STALLED, Status.MAX_RANK
"""The ends of a search that has not been cut short."""
_PROOFS = Status.INFEASIBLE, Status.UNBOUNDED


class _Beaten(BaseException):
    """The search has met a better point, so no multipliers can certify this one."""


def examine(problem: Problem, options: Options, started: float) -> Outcome:
    """The most that can be shown of the problem's start."""
    manifold, Y = problem.manifold, problem.start
    Y = np.zeros((manifold.n, 1), manifold.dtype) if Y is None else Y
    if options.max_rank:  # It limits only the search.
        options = replace(options, max_rank=max(options.max_rank, Y.shape[1]))
    if problem.constraints and problem.multipliers is None:
        problem = replace(problem, multipliers=_fitted_multipliers(problem, Y))
    own = _at_start(problem, Y, options, started)
    result, question = own.result, own.verdict.question
    if result.status is not Status.UNCERTIFIED:
        return own
    if not (question.convex or problem.constraints):
        return own

    def watch(record: Record) -> None:
        if options.callback:
            options.callback(record)
        has_bound = problem.constraints is None and result.lower_bound is not None
        is_better = record.cost < result.cost - 2 * own.verdict.allowed()
        if has_bound and is_better and not record.violation:
            raise _Beaten

    finer = replace(
        options,
        tolerance=options.tolerance / _FINER,
        absolute_tolerance=options.absolute_tolerance / _FINER,
        callback=watch,
    )
    try:
        search = solve(problem, finer, started)
    except _Beaten:
        return own
    # A bound holds wherever it was taken, but stationarity only there.
    if not (question.convex or _is_near(problem, Y, search.result.point)):
        return own
    other = _judged(search, Y, question.tolerance, search.result.status)
    if _is_weaker(other.result, result):
        return Outcome(result._amended(status=other.result.status), own.verdict)
    return other


def _is_near(problem: Problem, Y: Array, W: Array) -> bool:
    """Whether the two factors have nearly the same X, in each block."""
    blocks = problem.manifold.blocks
    pairs = [(b.take(Y), b.take(W)) for b in blocks.batches] if blocks else [(Y, W)]
    own, other, both = (
        sum(norm(adjoint(pair[i]) @ pair[j]) ** 2 for pair in pairs)
        for i, j in ((0, 0), (1, 1), (0, 1))
    )
    return own + other - 2 * both <= _NEAR**2 * own


def _is_weaker(result: Result, other: Result) -> bool:
    """Whether it has a lower bound than the other, and no verdict either."""
    if result.status.solved or result.status in _PROOFS or other.lower_bound is None:
        return False
    return result.lower_bound is None or result.lower_bound < other.lower_bound


def _at_start(problem: Problem, Y: Array, options: Options, started: float) -> Outcome:
    """The verdict with the problem's own multipliers."""
    limits = Limits(max_iterations=0)
    silent = replace(options, limits=limits, verbosity=0, callback=None)
    found = solve(problem, silent, started)
    status = found.result.status
    reason = Status.STALLED if status is Status.MAX_ITERATIONS else status
    return _judged(found, Y, found.verdict.tolerance, reason)


def _judged(found: Outcome, Y: Array, tolerance: Tolerance, reason: Status) -> Outcome:
    """The evidence of a solve that ended for this reason, applied to the point Y."""
    question = replace(found.verdict.question, tolerance=tolerance)
    verdict = found.verdict.asked(question).moved_to(Y)
    if min(verdict.violation(), scaled_residual(verdict.dual, Y)) <= _SLIGHT:
        verdict = verdict.restored(_FITTING)
    result = restated(
        found.result, verdict, Status.UNCERTIFIED if reason in _ENDS else reason
    )
    if result.status is Status.UNCERTIFIED:
        result.stopping_criterion = f"uncertified; {_shortfall(result, tolerance)}"
    last = replace(
        found.result.history[-1],
        rank=verdict.point.k,
        cost=result.cost,
        violation=result.violation,
        lower_bound=result.lower_bound,
    )
    log = found.result.log | {"iterations": None}
    return Outcome(result._amended(history=[last], iterations=0, log=log), verdict)


def _shortfall(result: Result, tolerance: Tolerance) -> str:
    if result.violation > tolerance.violation:
        return f"the point misses the constraints by {result.violation:.1e}."
    if result.gap <= tolerance.relative:
        return "the gap has closed, but the constraints could not be met to rounding."
    return f"the gap is {result.gap:.1e}. Near a cost of zero, give absolute_tolerance."


def _fitted_multipliers(problem: Problem, Y: Array) -> Array | None:
    """The y that make SY least, with each row weighed by its length in Y."""
    constraints, equations = problem.constraints, problem.manifold.equations
    assert constraints is not None
    values, lengths = constraints.values(Y), problem.row_lengths(Y)
    sizes = term_sizes(constraints, values, lengths)
    margins = np.minimum(values - constraints.lower, constraints.upper - values)
    weights = (margins <= _ACTIVE * sizes) / np.where(sizes > 1e-300, sizes, np.inf)
    if constraints.nonsmooth or not weights.any():
        return None

    def tangent(V: Array) -> Array:
        return V - equations.apply(equations.coefficients(Y, V), Y)

    def flat(V: Array) -> Array:
        return np.ascontiguousarray(lengths[:, None] * tangent(V)).view(float).ravel()

    def transposed(v: Array) -> Array:
        V = np.ascontiguousarray(v).view(Y.dtype).reshape(Y.shape)
        return weights * constraints.change(Y, tangent(lengths[:, None] * V))

    with np.errstate(all="ignore"):
        gradient = flat(problem.cost.at(Y).gradient)
    if not np.isfinite(gradient).all():
        return None
    operator = LinearOperator(
        (len(gradient), len(weights)),
        lambda y: flat(constraints.apply(2 * weights * y, Y)),
        transposed,
        dtype=float,
    )
    y = lsqr(operator, gradient, atol=1e-13, btol=1e-13, iter_lim=_FITTING)[0]
    return weights * y * constraints.scales
