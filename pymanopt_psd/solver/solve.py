"""The way of a solve: reformulate, run the loop, follow up on its end, and report."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd._clock import OutOfTime, tick, until
from pymanopt_psd.certificate.duality import DualProblem
from pymanopt_psd.certificate.question import Question, Tolerance
from pymanopt_psd.costs.iterate import Evaluations
from pymanopt_psd.descent.choice import can_sweep_face, starting_rank
from pymanopt_psd.problem import Problem
from pymanopt_psd.reformulations.chain import NECESSARY, STEPS, Chain
from pymanopt_psd.solver.inputs import most_columns, require_room
from pymanopt_psd.solver.limits import pymanopt_log
from pymanopt_psd.solver.log import Log
from pymanopt_psd.solver.lookout import Lookout
from pymanopt_psd.solver.loop import iterate
from pymanopt_psd.solver.methods.base import Diverged, Event, Reason
from pymanopt_psd.solver.options import Options
from pymanopt_psd.solver.policy import RESCALINGS, Rescale, is_lost, larger_scaling
from pymanopt_psd.solver.progress import Progress
from pymanopt_psd.solver.report import GRACE, Outcome, report
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.start import Start
from pymanopt_psd.solver.state import State, first_state
from pymanopt_psd.solver.task import Task
from pymanopt_psd.solver.trace_bound import growths, headroom
from pymanopt_psd.solver.unboundedness import explain_growth

_GREW = (
    "the cost kept falling as X grew, but no direction shows it unbounded. The optimum "
    "may not be attained."
)
_NO_BOUND = (
    "there is no bound, as the optima could not be shown to be bounded. Limit the "
    "trace, as with max_trace on PSDCone, to get one."
)


def solve(problem: Problem, options: Options, started: float) -> Outcome:
    """Solve a checked problem, whose time counts from ``started``."""
    deadline, counts = started + options.max_time, Evaluations()
    rng = _generator(problem, options)
    with Progress(options.callback, options.verbosity) as progress:
        points: list[Array] | None = [] if options.log_verbosity else None
        log = Log(options.limits, started, progress.add, points)
        first = None
        for _ in range(RESCALINGS + 1):
            with until(deadline + GRACE):
                task, start = _presolve(problem, options, rng, counts)
            log.begin(task, first_state(task, start.point))
            if task.question.convex and (options.verbosity or options.log_verbosity):
                log.lookout = Lookout(task, log)
            reason = _run(task, log, deadline)
            if not isinstance(reason, Rescale):
                break
            first = first or (task, log.state)
            Y, multipliers, _ = log.state.verdict.candidate
            y = multipliers.constraints if problem.constraints else None
            problem = replace(problem, start=Y, multipliers=y, scaling=reason.scaling)
        status = reason if isinstance(reason, Status) else Status.STALLED
        is_open = status is Status.STALLED and reason is not Event.CONCLUSIVE
        if first and is_open and is_lost(task, log):  # The larger scalings led nowhere.
            task, state = first
            log.begin(task, state)
            log.add(state)
            log.remark = _GREW
        outcome = report(task, log, status, reason is Event.CONCLUSIVE, deadline)
        result = outcome.result
        for record in result.history[-1:]:
            progress.show(record)
    parameters = {"tolerance": options.tolerance, "schedule": options.schedule}
    result.log = pymanopt_log(
        result, log.points, options.limits, options.max_time, parameters
    )
    return outcome


def _run(task: Task, log: Log, deadline: float) -> Reason | Rescale:
    """Run the loop, and what follows from its end. The log holds the last state."""
    try:
        log.add(log.state)
        with until(deadline):
            tick()
            state, reason = iterate(task, log.state, log)
            log.add(state)
            lacks_bound = task.question.convex and state.verdict.is_only_stationary()
            if reason is Event.CONCLUSIVE and lacks_bound:
                growth = None
                for growth in growths(task, state, log):
                    state, reason = _ask_again(task, state, log, growth=growth)
                    if reason is not Status.STALLED:
                        break
                if growth is None:
                    if rescale := larger_scaling(task, reason):
                        return rescale
                    state, reason = _ask_again(task, state, log, excludes_rays=True)
                    log.remark = _NO_BOUND
                log.add(state)
            if not isinstance(reason, Diverged):
                return reason
            # Either there is no optimum, or the scaling was too small for it.
            if explained := explain_growth(task, state, log, reason.Y):
                return explained
            log.remark = _GREW
            return larger_scaling(task, reason) or Status.STALLED
    except OutOfTime:
        return Status.MAX_TIME
    except KeyboardInterrupt:
        return Status.INTERRUPTED


def _ask_again(
    task: Task, state: State, log: Log, **changes: Any
) -> tuple[State, Reason]:
    """Put a stricter question to the verdict, and go on with the loop if it fails."""
    task = replace(task, question=replace(task.question, **changes))
    verdict = state.verdict.asked(task.question)
    state = state._replace(verdict=verdict, trace=max(state.trace, verdict.trace()))
    log.add(state)
    return (state, Event.CONCLUSIVE) if verdict.test() else iterate(task, state, log)


def _generator(problem: Problem, options: Options) -> np.random.Generator:
    """A stream of our own: the user's data may come from this very seed."""
    seed = problem.manifold.rng if options.seed is None else options.seed
    return np.random.default_rng(np.random.default_rng(seed).integers(2**63))


def _presolve(
    problem: Problem, options: Options, rng: np.random.Generator, counts: Evaluations
) -> tuple[Task, Start]:
    """Reformulate the problem, choose a start, and check the cost there."""
    chain = Chain(problem, STEPS if options.schedule == "adaptive" else NECESSARY)
    start = Start(chain, *_ranks(chain, options), rng, counts)
    convex = problem.cost.convex if options.convex is None else options.convex
    start.examine(convex and not problem.cost.convex)
    scale, length = start.size
    relative, absolute = options.tolerance, options.absolute_tolerance
    question = Question(
        DualProblem(problem, chain.hints(), length),
        Tolerance(relative, absolute, violation=relative),
        convex,
        options.prove,
        headroom(chain.problem.manifold) if convex else 0.0,
    )
    task = Task(
        chain,
        question,
        scale=scale
        or float(chain.problem.constraints is not None),  # A penalty needs one.
        length=length,
        tolerance=relative,
        max_rank=start.max_rank,
        limits=options.limits,
        schedule=options.schedule,
        optimizer=options.optimizer,
        rng=rng,
        is_singular=start.is_singular,
    )
    return task, start


def _ranks(chain: Chain, options: Options) -> tuple[int, int]:
    """The columns to start with, and the most that may be used."""
    problem = chain.problem
    cost, manifold, constraints = problem.cost, problem.manifold, problem.constraints
    penalized = constraints is not None and not can_sweep_face(
        cost, constraints.sole_face, manifold
    )
    columns, cap = manifold.k, options.max_rank
    if problem.start is not None:
        columns = problem.start.shape[1]
    elif options.schedule == "adaptive":
        columns = starting_rank(cost, manifold, options.tolerance, penalized)
    if manifold.blocks and problem.start is None:
        columns = min(columns, int(manifold.blocks.orders.max()))
    max_rank = cap if cap and cap < chain.original.manifold.n else manifold.n
    is_heavy = penalized or cost.user_written
    require_room(manifold, min(columns, max_rank), is_heavy)
    return columns, min(max_rank, most_columns(manifold, is_heavy))
