"""Which method goes first, when another takes over, and when to give up.

The main method is rank escalation, or with extra constraints the method of multipliers.
The others take turns, and hand their best state back to it:

- splitting and the interior-point method, once the main method seems to need longer;
- the search for a Farkas certificate, once the residual has stopped falling.

A cost that is singular at the boundary of the cone goes to ``Mixture`` for good. Times
are nominal, from ``cost_model``, so that a seed repeats its path.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymanopt_psd._arrays import Array, norm, row_inner
from pymanopt_psd._stalling import Stagnation
from pymanopt_psd.certificate.values import check_values
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.descent.choice import can_sweep_face
from pymanopt_psd.descent.cost_model import PATH_CONSTRAINTS, CostModel, Progress
from pymanopt_psd.descent.dense.model import Model, read_model
from pymanopt_psd.descent.dense.reading import Lengthy
from pymanopt_psd.descent.dense.sides import cheaper_side
from pymanopt_psd.descent.dense.splitting import Splitting
from pymanopt_psd.descent.dense.standard_form import StandardForm, has_standard_form
from pymanopt_psd.manifolds.cone import PSDCone, is_whole_cone
from pymanopt_psd.solver.log import Log
from pymanopt_psd.solver.methods.base import Diverged, Event, Method, Reason, Report
from pymanopt_psd.solver.methods.dense import (
    NEAR,
    DouglasRachford,
    trace_limit,
)
from pymanopt_psd.solver.methods.escalation import Descending, Escalation
from pymanopt_psd.solver.methods.full_rank import (
    OUT_OF_REACH,
    Loop,
    Mixture,
    within_reach,
)
from pymanopt_psd.solver.methods.infeasibility import FarkasSearch
from pymanopt_psd.solver.methods.interior_point import REDUCED, InteriorPoint
from pymanopt_psd.solver.methods.multipliers import (
    MethodOfMultipliers,
    is_exact_fit,
    primal_distance,
)
from pymanopt_psd.solver.methods.paper import AsPrinted
from pymanopt_psd.solver.methods.recovery import Recovery, is_recovery
from pymanopt_psd.solver.rank.adjustment import is_nearly_zero
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.state import State, dual_distance, first_state
from pymanopt_psd.solver.task import Task

SCHEDULES: dict[str, Callable[[Task, Log, State], Descending]] = {
    "adaptive": Escalation,
    "paper": AsPrinted,
}

# When to give up.
RESCALINGS = 6
"""How often a solve may outgrow its scaling, and start again in a larger one. Each time
the norm of Y has grown thirtyfold or more."""
_PATIENCE = 60
"""The outer iterations in which the distance must lose a fifth. Near a degenerate
optimum it can stand still for dozens, while the multipliers creep."""
_FIRST_SEARCH = 6
"""Look for a Farkas certificate after so many outer iterations in which the residual
has not halved. The wait then doubles, so that searches stay a small share of all."""
_RECOVERY_PATIENCE = 20
"""The outer iterations in which ``Recovery`` must come ten times nearer. Otherwise
the data are barely enough or too few, and the plain method starts afresh."""
_ESCAPES = 3
"""The refutations after which a cost is taken to be singular wherever it goes. One may
be due to the start alone, as at a corner of the set."""

# When splitting takes a turn. The steps that it needs cannot be told beforehand.
_TURNS = 3
"""The most turns of splitting. Each starts from a better point, so a later one may
succeed."""
_LEAST, _USUAL = 30, 400
"""The outer iterations first get the time of ``_LEAST`` steps of splitting. Splitting
follows if they would then need longer than the ``_USUAL`` steps that it takes."""
_HIGH_RANK, _CROWDED = 0.25, 0.1
"""A rank of ``_HIGH_RANK`` times the order is high, and a factor then saves little. A
high rank is also expected if the equations number ``_CROWDED`` times the entries. At
other ranks the outer iterations get half the usual time."""
_SLOWER = 4
"""At a high rank the outer iterations slow down by about this factor as they go on."""
_QUICK, _QUICK_START = 4, 300
"""Splitting goes first if a step is worth at most so many gradients, and reading the
constraints and factoring them at most so many steps. An outer iteration takes dozens
of gradients."""

# When the interior-point method takes a turn. Its time is known beforehand.
_PATH_FIRST, _PATH_WAIT = 2e8, 0.25
"""Under constraints the interior-point method goes first if it needs no longer than
this. Otherwise the others first get this share of its time, which is all that is lost
if they fail."""
_PATH_LEAST = 1e8
"""The least time that it is taken to need for a fit."""
_AFTER, _AFTER_FAILURE = 1, 20
"""Where the path has ended with no verdict, the descent may add the last digits. It
gets so many times the path's time: the first if the path has come near."""
_READING_WAIT = 0.5
"""Both methods in X need the Hessian as a matrix. The descent first gets this share of
the time that reading it takes."""
_FIT_CAUTION = 2
"""With no extra constraints the path's time counts so many times, since the last digits
of a descent come faster than its first."""
_ZERO = 1e-28
"""The share of its scale down to which an exact fit must bring the cost: the square of
the rounding in its residuals."""
_MANY, _SPARE = 500, 1.5
"""The path's time grows with the cube of the number of constraints. So of more than
``_MANY`` inequalities it may take only ``_SPARE`` times those that are active."""


class Switch(NamedTuple):
    """Go on with this method, from this state."""

    method: Method
    state: State


class GiveUp(NamedTuple):
    """End the loop, at this state if not at the last."""

    reason: Reason
    state: State | None = None


class Rescale(NamedTuple):
    """Start again from the last point, expecting these norms of the rows of Y."""

    scaling: Array


Decision = Switch | GiveUp | None
"""None goes on with the same method."""


class Policy:
    """Decides for one run of the loop.

    Args:
        loop: The solver's loop, which solves a method's side problems.
    """

    def __init__(self, task: Task, log: Log, loop: Loop) -> None:
        self.task, self.log, self._loop, self._escapes = task, log, loop, _ESCAPES
        self._least = self._latest = math.inf
        self._in_x: _MethodsInX | None = None

    def first_method(self, state: State) -> Method:
        """The method to start with."""
        if self.task.is_singular:
            return self._at_full_rank(state)
        self._start, self._nearest, self._decades = state, state, Stagnation(0.1)
        return self._main_method(
            state, self.task.schedule, is_recovery(self.task.problem)
        )

    def decide(self, method: Method, state: State, report: Report) -> Decision:
        """What follows this method's step."""
        ending = report.ending
        if report.distance < self._least / 2:
            self._least, self._nearest = report.distance, state
        self._latest = report.distance
        if isinstance(method, Mixture):  # After a refutation it tries another mixture.
            return GiveUp(ending) if ending and ending is not Event.REFUTED else None
        if self.log.no_bound:  # A stationary point will have to do.
            if report.worth_checking:
                return GiveUp(Status.MAX_RANK)
        elif self._is_refuted(method, state, ending):
            return self._after_refutation(state)
        if isinstance(ending, Diverged) and self._in_x and self._in_x.is_near:
            return GiveUp(Status.STALLED, self._nearest)  # The optimum is not far out.
        if ending and ending is not Event.FINISHED:
            return GiveUp(ending)
        if isinstance(method, MethodOfMultipliers):
            return self._after_outer_iteration(method, state, report)
        if isinstance(method, Descending):
            return self._after_round(method, state, report)
        if isinstance(method, FarkasSearch):
            return Switch(self._main, state)
        assert self._in_x is not None
        decision = self._in_x.after_step(method, state, report, self._main)
        if decision and isinstance(method, InteriorPoint) and self._in_x.is_near:
            self._least, self._nearest = method.distance, method.best(state)
        return decision

    def _best(self, state: State) -> State:
        """The state that came nearest to passing, unless this one is about as near."""
        is_kept = self._in_x and self._in_x.is_near
        return self._nearest if is_kept or self._least < self._latest / 2 else state

    def _main_method(
        self, state: State, schedule: str, recovers: bool = False
    ) -> Method:
        task, log = self.task, self.log
        if not task.problem.constraints:
            self._main: Method = SCHEDULES[schedule](task, log, state)
        elif recovers:
            self._main = Recovery(task, log, state)
        else:
            self._main = MethodOfMultipliers(task, log, state)
        is_allowed = schedule == "adaptive" and not log.no_bound
        self._in_x = _methods_in_x(task, log, state) if is_allowed else None
        self._distances, self._residuals = Stagnation(0.8), Stagnation(0.5)
        self._next_search, self._mends, self._is_nearly_zero = _FIRST_SEARCH, 0, False
        return self._main

    def _after_refutation(self, state: State) -> Switch:
        """Go to full rank or, if out of reach, to the lowest point the check saw."""
        task, point = self.task, state.point
        self._escapes -= 1
        if self._escapes and not within_reach(point.manifold, task.max_rank):
            Y = check_values(state.dual_estimate.shifts().dual, []).factor
            if point.k < Y.shape[1] <= task.max_rank and not task.problem.constraints:
                state = first_state(task, point.moved_to(Y))
                return Switch(self._main_method(state, task.schedule), state)
        return Switch(self._at_full_rank(state), state)

    def _at_full_rank(self, state: State) -> Method:
        if within_reach(state.point.manifold, self.task.max_rank):
            return Mixture(self.task, self.log, state, self._loop)
        self.log.no_bound = OUT_OF_REACH
        return self._main_method(state, "adaptive")

    @staticmethod
    def _is_refuted(method: Method, state: State, ending: Reason | None) -> bool:
        """Whether values refute the gradient. A stall may be due to a guard too."""
        has_stalled = isinstance(method, Descending) and ending is Status.STALLED
        return ending is Event.REFUTED or (has_stalled and state.verdict.is_refuted())

    def _after_round(self, main: Descending, state: State, report: Report) -> Decision:
        track, distance = main.track, report.distance
        if report.ending is Event.FINISHED:  # Only the paper's schedule ends so.
            if is_nearly_zero(track):  # It keeps columns that an exact fit must drop.
                return Switch(self._main_method(state, "adaptive"), state)
            if self._is_refuted(main, state, Status.STALLED):
                return self._after_refutation(state)
            return GiveUp(Status.STALLED)
        if self._in_x is None:
            return None
        if is_nearly_zero(track):  # The relative gap then shows no progress.
            distance = abs(track.cost) / (_ZERO * track.scale)
            if not self._is_nearly_zero:
                self._is_nearly_zero, self._in_x.progress = True, Progress()
        return self._in_x.switch_if_due(main, state, distance, track.evaluations)

    def _after_outer_iteration(
        self, main: MethodOfMultipliers, state: State, report: Report
    ) -> Decision:
        task, log = self.task, self.log
        is_recovering = isinstance(main, Recovery)
        if is_recovering and self._decades.note(report.distance) > _RECOVERY_PATIENCE:
            # Its large penalty has left multipliers that are slow to put right.
            return Switch(self._main_method(self._start, task.schedule), self._start)
        if self._mends < main.mends < _PATIENCE:  # New columns need time to show.
            self._mends, self._distances = main.mends, Stagnation(0.8)
        is_spent = self._distances.note(report.distance, main.share) > _PATIENCE
        is_stuck = self._residuals.note(state.residual, main.share) >= self._next_search
        if (
            is_stuck
            and primal_distance(state, log) > 1
            and task.problem.hard_constraints
            and not (self._in_x and self._in_x.is_near)
        ):
            self._next_search *= 2
            return Switch(FarkasSearch(task, log), state)
        if self._in_x and (
            switch := self._in_x.switch_if_due(
                main, state, report.distance, main.track.evaluations, is_spent
            )
        ):
            return switch
        if is_spent or (self._in_x and self._in_x.is_over):
            is_capped = main.track.best.k == task.max_rank < state.point.manifold.n
            return GiveUp(
                Status.MAX_RANK if is_capped else Status.STALLED, self._best(state)
            )
        return None


def is_lost(task: Task, log: Log) -> bool:
    """Whether the last state is not even roughly optimal."""
    state = log.state
    distance = max(primal_distance(state, log), dual_distance(task, state))
    return state.residual > REDUCED or distance * task.tolerance > 1 / 10


def larger_scaling(task: Task, reason: Reason) -> Rescale | None:
    """The scaling in which to start again, after a loop that has left no bound.

    Either Y has outgrown its scaling on the cone, or the gap has closed without a
    ``max_trace`` that was left out for being generous, and that can still give a bound.
    """
    manifold, scaling = task.chain.original.manifold, task.question.dual.scaling
    if isinstance(reason, Diverged):
        if not (isinstance(manifold, PSDCone) and task.schedule == "adaptive"):
            return None
        if reason.is_final and is_whole_cone(manifold):
            return None
        Y = task.chain.point(reason.Y)
        ratios = np.maximum(np.sqrt(row_inner(Y, Y)) / scaling, 1.0)
        return Rescale(scaling * np.maximum(ratios, np.exp(np.log(ratios).mean())))
    inner = task.problem.manifold
    if not isinstance(inner, PSDCone) or is_whole_cone(inner):
        return None
    return Rescale(scaling * (np.sqrt(manifold.equations.trace_bound) / norm(scaling)))


def _methods_in_x(task: Task, log: Log, state: State) -> _MethodsInX | None:
    """The policy for the methods in X, or None if only the descent on Y is to run.

    That is so where the descent is always faster, and where the user has given an
    optimizer, a cap on the rank or a preconditioner.
    """
    point, constraints = state.point, task.problem.constraints
    cost, manifold = point.cost, point.manifold
    if task.optimizer or task.max_rank < manifold.n:
        return None
    if constraints is None:
        if cost.linear or not (cost.user_written or cost.squares):
            return None
    elif can_sweep_face(cost, constraints.sole_face, manifold):
        return None
    if not CostModel.affords(manifold) or point.expansion.preconditioner(manifold):
        return None
    return _MethodsInX(task, log, constraints or trace_limit(task, point))


class _MethodsInX:
    """When splitting or the interior-point method is to take a turn, and which.

    Attributes:
        progress: The main method's progress since the last turn.
        is_near: Whether the path has ended near the optimum, but with no verdict.
    """

    def __init__(self, task: Task, log: Log, constraints: Constraints) -> None:
        self.task, self.log, self.constraints = task, log, constraints
        self.times = CostModel(task.problem.manifold, constraints)
        self._is_fit = task.problem.constraints is None
        self._turns = 0 if self._is_fit else _TURNS
        self._has_path = has_standard_form(constraints)
        self._is_loose = constraints.lower < constraints.upper
        self._equations = constraints.equation_count
        bounds = np.array([constraints.lower, constraints.upper])
        self._inequalities = int(np.sum(self._is_loose & np.isfinite(bounds)))
        self._model: Model | None = None
        self._splitting: Splitting | None = None
        self.progress, self._split, self._evaluations = Progress(), Progress(), 0
        self._spent = self._longest_turn = 0.0  # By all methods; by splitting at once.
        self._reading, self._forming = self.times.reading, 0.0
        self._takes_path = self._is_last = self._is_lengthy = False
        self._path_time, self._deadline, self.is_near = 0.0, math.inf, False

    @property
    def is_over(self) -> bool:
        """Whether the path has ended, and the descent has had its time since."""
        return self._spent > self._deadline

    def switch_if_due(
        self,
        main: Method,
        state: State,
        distance: float,
        evaluations: int,
        is_spent: bool = False,
    ) -> Switch | None:
        """Note a step of the main method, after so many evaluations in all.

        Args:
            is_spent: Whether that method would now give up.
        """
        if not self._is_due(state, distance, evaluations, is_spent):
            return None
        return Switch(self._turn(state, distance) or main, state)

    def after_step(
        self, method: Method, state: State, report: Report, main: Method
    ) -> Decision:
        """Let a turn go on, or hand its best state to the next method."""
        following = None
        if isinstance(method, DouglasRachford):
            time = method.splitting.count * self.times.splitting
            self._longest_turn = max(self._longest_turn, time)
            self._turns *= method.splitting.is_factored
            if not report.ending:
                time -= self._split.spent
                self._watch(self._split, time, state, report.distance)
                if not self._takes_path:
                    return None
                following = self._interior_point(method.best(state), method.distance)
        elif not report.ending:
            return None
        elif isinstance(method, InteriorPoint) and not self._is_fit:
            is_near = max(method.accuracy, method.best(state).residual) <= REDUCED
            self.is_near = is_near
            self._turns *= not is_near
            time = max(self._path_time, _PATH_FIRST)
            self._deadline = self._spent + time * (
                _AFTER if is_near else _AFTER_FAILURE
            )
        return Switch(following or main, method.best(state))

    def _is_due(
        self, state: State, distance: float, evaluations: int, is_spent: bool
    ) -> bool:
        if is_exact_fit(self.task, state):
            return False
        gradient = self.times.gradient(state.point)
        time = (evaluations - self._evaluations) * gradient * bool(self.progress.record)
        self._evaluations, self._is_last = evaluations, is_spent
        path = self._watch(self.progress, time, state, distance)
        self._takes_path |= is_spent and path < math.inf
        if self._takes_path or not self._turns:
            return self._takes_path
        return is_spent or self._favours_splitting(state, gradient, path)

    def _turn(self, state: State, distance: float) -> Method | None:
        """The method that is due, unless the problem turns out not to suit it."""
        is_new = self._model is None
        if (model := self._read(state)) is None:
            return None
        if self._takes_path and is_new and model.squares:  # They add to its time.
            self._watch(self.progress, 0.0, state, distance)
            if not self._takes_path:
                return None
        self.progress = Progress()
        if self._takes_path:
            return self._interior_point(state, distance)
        self._turns, self._split = self._turns - 1, Progress()
        self._splitting = self._splitting or Splitting(model)
        return DouglasRachford(
            self.task, self.log, state, distance, self._splitting, self.times.splitting
        )

    def _favours_splitting(self, state: State, gradient: float, path: float) -> bool:
        times, step = self.times, self.times.splitting
        setup, usual = self._reading + times.factoring, _USUAL * step
        is_quick = step <= _QUICK * gradient and setup <= _QUICK_START * step
        if is_quick and self._turns == _TURNS:
            return True
        is_high = state.point.k >= _HIGH_RANK * times.order
        wait = _LEAST * step if is_high else usual / 2
        if self._equations > _CROWDED * times.entries / 2:
            is_high, wait = True, _LEAST * step / _SLOWER
        if self.progress.spent < max(wait + setup, self._longest_turn):
            return False
        usual = usual / (_SLOWER if is_high else 1) + setup
        return path > usual and self.progress.needs_more_than(usual)

    def _watch(
        self, progress: Progress, time: float, state: State, distance: float
    ) -> float:
        """Note a method's progress, and whether the path is due. Returns its time.

        Progress slows down near a degenerate optimum, so the time spent counts too.
        """
        progress.note(time, distance)
        self._spent += time
        equations = self._equations + state.point.manifold.equations.count
        terms = int(self.constraints.in_terms.sum())
        count = self._taken(state, distance) + equations + terms
        count += self._model.squares if self._model else 0
        if not self.constraints.faces:  # The other side may be smaller.
            count = min(count, max(self.times.size - equations + terms, 0))
        if not self._has_path or count > PATH_CONSTRAINTS:
            self._takes_path = False
            return math.inf
        path = self.times.central_path(count, self._forming)
        if self._is_fit:
            path = max(path, _PATH_LEAST) * _FIT_CAUTION
        elif path + self._reading <= _PATH_FIRST and not self._is_lengthy:
            self._takes_path = True
            return path
        path += self._reading * _READING_WAIT / _PATH_WAIT
        self._takes_path = self._spent >= _PATH_WAIT * path and (
            progress.needs_more_than(max(path - self._spent, _PATH_WAIT * path))
        )
        return path

    def _taken(self, state: State, distance: float) -> int:
        """The inequalities that the path needs: all, unless most are far from tight."""
        if self._inequalities <= _MANY or distance >= NEAR:
            return self._inequalities
        active = np.count_nonzero(state.y[self._is_loose])
        some = int(_SPARE * active) + self.times.order
        return some if self._inequalities > 2 * some else self._inequalities

    def _read(self, state: State) -> Model | None:
        point = state.point
        if self._is_fit:  # The trace may have grown since the start.
            self.constraints = trace_limit(self.task, point)
        product = self.times.gradient(point)
        budget = self._spent / product / _READING_WAIT
        found = self._model or read_model(
            point.cost, point.manifold, self.constraints, point.Y, budget
        )
        if isinstance(found, Lengthy):  # The descent gets more time first.
            self._reading = self.times.reading + found.products * product
            self._is_lengthy = True
        elif found is None:
            self._turns, self._has_path = 0, False
        else:
            self._model, self._reading = found, 0.0
        return self._model

    def _interior_point(self, state: State, distance: float) -> Method | None:
        """The interior-point method, unless its Schur complement is too costly."""
        assert self._model is not None
        self._has_path = not self._is_last  # Or the loop could never give up.
        x = self._model.space.vector(state.point.Y)
        form = StandardForm.near(self._model, x, state.y, self._taken(state, distance))
        side = cheaper_side(form)
        if (count := len(side.system.conic.b)) > 1.2 * PATH_CONSTRAINTS:
            self._has_path = False
            return None
        self._forming = side.system.schur.time
        self._path_time = self.times.central_path(count, self._forming)
        earned = max(self._spent / _PATH_WAIT, 5 * _PATH_FIRST)
        if self.times.central_path(0, self._forming) > earned:
            return None
        self._has_path = False
        return InteriorPoint(self.task, self.log, state, distance, side)
