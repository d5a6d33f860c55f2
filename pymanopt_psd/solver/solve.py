"""The way of a solve: reformulate, run one loop, and report the verdict."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pymanopt_psd._arrays import Array, norm, row_inner
from pymanopt_psd._clock import OutOfTime, until
from pymanopt_psd.certificate.duality import DualProblem
from pymanopt_psd.certificate.question import Question, Tolerance
from pymanopt_psd.costs.iterate import Evaluations
from pymanopt_psd.descent.choice import can_sweep_face, starting_rank
from pymanopt_psd.manifolds.cone import PSDCone, is_whole_cone
from pymanopt_psd.problem import Problem
from pymanopt_psd.reformulations.chain import NECESSARY, STEPS, Chain
from pymanopt_psd.solver.inputs import most_columns, require_room
from pymanopt_psd.solver.limits import pymanopt_log
from pymanopt_psd.solver.loop import Loop
from pymanopt_psd.solver.options import Options
from pymanopt_psd.solver.progress import Callback, with_progress
from pymanopt_psd.solver.report import GRACE, report
from pymanopt_psd.solver.result import Result, Status
from pymanopt_psd.solver.run import Diverged, Run, Stop
from pymanopt_psd.solver.start import Start
from pymanopt_psd.solver.unboundedness import explain_growth

_RESCALINGS = 6
"""How often a solve may outgrow its units and go on in larger ones."""
_GREW = (
    "the cost kept falling as X grew, but no direction shows it unbounded. The optimum "
    "may not be attained."
)
_NO_BOUND = (
    "there is no bound, as the optima could not be shown to be bounded. Limit the "
    "trace, as with max_trace, to get one."
)


def solve(problem: Problem, options: Options, started: float) -> Result:
    """Solve a checked problem, whose time counts from ``started``."""
    deadline, run = started + options.max_time, None
    rng = _generator(problem, options)
    with with_progress(options.callback, options.verbosity) as callback:
        for left in range(_RESCALINGS, -1, -1):
            with until(deadline + GRACE):
                loop, reason = _prepare(problem, options, started, rng, callback, run)
            run = loop.run
            reason, units = _finish(loop, reason, deadline)
            if units is None or not left:
                break
            found = run.verdict.candidate
            y = found.multipliers.rows if problem.rows else None
            problem = replace(problem, start=found.point, multipliers=y, units=units)
    assert run is not None
    result = report(run, reason, deadline)
    parameters = {"tolerance": options.tolerance, "schedule": options.schedule}
    result.log = pymanopt_log(
        result, run.points, options.limits, options.max_time, parameters
    )
    return result


def _generator(problem: Problem, options: Options) -> np.random.Generator:
    """A stream of our own: the user's data may come from this very seed."""
    seed = problem.manifold.rng if options.seed is None else options.seed
    return np.random.default_rng(np.random.default_rng(seed).integers(2**63))


def _prepare(
    problem: Problem,
    options: Options,
    started: float,
    rng: np.random.Generator,
    callback: Callback | None,
    earlier: Run | None,
) -> tuple[Loop, Status | None]:
    """The loop at its start, and any reason to go no further.

    Args:
        earlier: A run on the same problem in other units, whose record goes on.
    """
    chain = Chain(problem, STEPS if options.schedule == "adaptive" else NECESSARY)
    counts = earlier.best.counts if earlier else Evaluations()
    start = Start(chain, *_ranks(chain, options), rng, counts)
    reason = start.examine(options.convex and not problem.cost.convex)
    scale, length = start.size
    tolerance = Tolerance(
        options.tolerance, options.absolute_tolerance, options.tolerance
    )
    dual = DualProblem(problem, chain.hints(), length)
    run = Run(
        start.point,
        chain,
        Question(dual, tolerance, options.convex, options.prove),
        scale=scale,
        length=length,
        tolerance=options.tolerance,
        max_rank=start.max_rank,
        started=started,
        rng=rng,
        limits=options.limits,
        callback=callback,
        earlier=[*earlier.earlier, *earlier.history] if earlier else [],
        points=earlier.points if earlier else [] if options.log_verbosity else None,
    )
    return Loop(run, options, start.steep), reason


def _ranks(chain: Chain, options: Options) -> tuple[int, int]:
    """The columns to start with, and the most that may be used."""
    problem = chain.problem
    cost, manifold, rows = problem.cost, problem.manifold, problem.rows
    penalized = rows is not None and not can_sweep_face(cost, rows.sole_face, manifold)
    columns, cap = manifold.k, options.max_rank
    if problem.start is not None:
        columns = problem.start.shape[1]
    elif options.schedule == "adaptive":
        columns = starting_rank(cost, manifold, options.tolerance, penalized)
    if manifold.blocks and problem.start is None:
        columns = min(columns, int(manifold.blocks.orders.max()))
    max_rank = cap if cap and cap < chain.original.manifold.n else manifold.n
    require_room(manifold, min(columns, max_rank), penalized)
    return columns, min(max_rank, most_columns(manifold, penalized))


def _finish(
    loop: Loop, reason: Status | None, deadline: float
) -> tuple[Status | None, Array | None]:
    """Run the loop to its end.

    Returns:
        Why it stopped, which is None if that was on the verdict's word; and the units
        in which to go on, if it has outgrown its own.
    """
    try:
        loop.begin()
        if reason is not None:
            return reason, None
        with until(deadline):
            return _iterate(loop)
    except Stop as stop:
        return stop.status, None
    except OutOfTime:
        return Status.MAX_TIME, None
    except KeyboardInterrupt:
        return Status.INTERRUPTED, None


def _iterate(loop: Loop) -> tuple[Status | None, Array | None]:
    run = loop.run
    given, units = run.chain.original.manifold, run.question.dual.units
    limit = given.constraints.trace_bound
    try:
        reason = loop.iterate()
        if reason or not (run.question.convex and run.verdict.is_only_stationary):
            return reason, None
        run.remark = _NO_BOUND
        if loop.seeks_bound and not is_whole_cone(run.best.manifold):
            # A trace that was left out for being generous can still give the bound.
            return None, units * (np.sqrt(limit) / norm(units))
        return loop.exclude_rays(), None
    except Diverged as growth:
        far = growth.Y
    try:
        if explain_growth(run, far):
            return None, None
    except Diverged:
        pass
    run.remark = _GREW
    if not (isinstance(given, PSDCone) and loop.options.schedule == "adaptive"):
        return Status.STALLED, None
    Y = run.chain.point(far)
    ratios = np.maximum(np.sqrt(row_inner(Y, Y)) / units, 1.0)
    return Status.STALLED, units * np.maximum(ratios, np.exp(np.log(ratios).mean()))
