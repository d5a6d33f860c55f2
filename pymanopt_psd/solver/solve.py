"""The way of a solve: reformulate, run one loop, and report the verdict."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_psd._arrays import Seed
from pymanopt_psd._clock import OutOfTime, until
from pymanopt_psd.certificate.duality import DualProblem
from pymanopt_psd.certificate.tolerance import Tolerance
from pymanopt_psd.certificate.verdict import Question
from pymanopt_psd.descent.choice import can_sweep_face, starting_rank
from pymanopt_psd.problem import Problem
from pymanopt_psd.reformulations.chain import NECESSARY, STEPS, Chain
from pymanopt_psd.solver import adaptive, full_rank, paper
from pymanopt_psd.solver.augmented import MethodOfMultipliers
from pymanopt_psd.solver.inputs import most_columns, require_room
from pymanopt_psd.solver.limits import Limits, pymanopt_log
from pymanopt_psd.solver.progress import with_progress
from pymanopt_psd.solver.report import GRACE, report
from pymanopt_psd.solver.result import Record, Result, Status
from pymanopt_psd.solver.run import Diverged, Run, Stop
from pymanopt_psd.solver.start import Start

SCHEDULES = {"adaptive": adaptive.escalate, "paper": paper.escalate}


@dataclass(frozen=True)
class Options:
    """Those of ``RankEscalation``, checked."""

    optimizer: Optimizer | None
    tolerance: float
    absolute_tolerance: float
    convex: bool
    schedule: str
    max_rank: int | None
    max_time: float
    limits: Limits
    prove: bool
    seed: Seed
    verbosity: int
    log_verbosity: int
    callback: Callable[[Record], object] | None


def solve(problem: Problem, options: Options, started: float) -> Result:
    """Solve a checked problem, whose time counts from ``started``."""
    deadline = started + options.max_time
    chain = Chain(problem, STEPS if options.schedule == "adaptive" else NECESSARY)
    start = _start(chain, options)
    with until(deadline + GRACE):
        reason = start.examine(options.convex and not problem.cost.convex)
    run, steep = _run(chain, start, options, started), start.steep
    del start  # Or its point would be kept to the end.
    with with_progress(options.callback, options.verbosity) as run.callback:
        reason = _loop(run, options, steep, reason, deadline)
    result = report(run, reason, deadline)
    points = run.points and list(map(chain.point, run.points))
    parameters = {"tolerance": options.tolerance, "schedule": options.schedule}
    result.log = pymanopt_log(
        result, points, options.limits, options.max_time, parameters
    )
    return result


def _start(chain: Chain, options: Options) -> Start:
    problem = chain.problem
    cost, manifold, rows = problem.cost, problem.manifold, problem.rows
    rng = np.random.default_rng(manifold.rng if options.seed is None else options.seed)
    # A stream of our own: the user's data may come from this very seed.
    rng = np.random.default_rng(rng.integers(2**63))
    penalized = rows is not None and not can_sweep_face(cost, rows.sole_face, manifold)
    columns, cap = manifold.k, options.max_rank
    if problem.start is not None:
        columns = problem.start.shape[1]
    elif options.schedule == "adaptive":
        columns = starting_rank(cost, manifold, options.tolerance, penalized)
    max_rank = cap if cap and cap < chain.original.manifold.n else manifold.n
    require_room(manifold, min(columns, max_rank), penalized)
    max_rank = min(max_rank, most_columns(manifold, penalized))
    return Start(chain, columns, max_rank, rng)


def _run(chain: Chain, start: Start, options: Options, started: float) -> Run:
    dual = DualProblem(chain.original, chain.basis, chain.trace_multipliers())
    scale, length = start.original_size() if chain.basis else start.size
    tolerance = Tolerance(options.tolerance, options.absolute_tolerance, scale, length)
    return Run(
        start.point,
        chain,
        Question(dual, tolerance, options.convex, options.prove),
        scale=start.size.scale,
        tolerance=options.tolerance,
        max_rank=start.max_rank,
        started=started,
        rng=start.rng,
        limits=options.limits,
        points=[] if options.log_verbosity else None,
    )


def _loop(
    run: Run, options: Options, steep: bool, reason: Status | None, deadline: float
) -> Status | None:
    """Record the start, and go on unless there is already a reason to stop.

    Returns:
        Why the loop stopped; None if that was on the verdict's word.
    """
    problem, optimizer = run.chain.problem, options.optimizer
    try:
        outer = problem.rows and MethodOfMultipliers(run, problem, optimizer)
        outer.begin() if outer else run.accept(run.best)
        if reason is not None:
            return reason
        with until(deadline):
            if outer:
                return outer.solve(steep)
            return full_rank.solve(run, SCHEDULES[options.schedule], optimizer, steep)
    except Stop as stop:
        return stop.status
    except Diverged:
        return Status.STALLED
    except OutOfTime:
        return Status.MAX_TIME
    except KeyboardInterrupt:
        return Status.INTERRUPTED
