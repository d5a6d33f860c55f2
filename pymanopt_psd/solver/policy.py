"""Which method goes first, when another takes over, and when to give up.

Times are nominal, from ``cost_model``, so that a seed repeats its path. The number of
steps that splitting needs cannot be told beforehand. The interior-point method takes a
known time, which is spent once the others seem to need more.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.certificate.values import check_values
from pymanopt_psd.descent.choice import can_sweep_face
from pymanopt_psd.descent.dense.central_path import CentralPath
from pymanopt_psd.descent.dense.model import Model, read_model
from pymanopt_psd.descent.dense.reading import Lengthy
from pymanopt_psd.descent.dense.splitting import Splitting
from pymanopt_psd.descent.dense.standard_form import StandardForm
from pymanopt_psd.solver.cost_model import (
    PATH_CONSTRAINTS,
    CostModel,
    allows_methods_in_x,
)
from pymanopt_psd.solver.log import Log
from pymanopt_psd.solver.methods.base import Event, Method, Reason, Report
from pymanopt_psd.solver.methods.dense import (
    NEAR,
    DouglasRachford,
    InteriorPoint,
    InteriorPointFit,
    trace_limit,
)
from pymanopt_psd.solver.methods.escalation import Descending, Escalation
from pymanopt_psd.solver.methods.full_rank import (
    OUT_OF_REACH,
    AtPresentRank,
    Loop,
    Mixture,
    within_reach,
)
from pymanopt_psd.solver.methods.infeasibility import FarkasSearch
from pymanopt_psd.solver.methods.multipliers import (
    MethodOfMultipliers,
    is_exact_fit,
    primal_distance,
)
from pymanopt_psd.solver.methods.paper import AsPrinted
from pymanopt_psd.solver.rank.adjustment import is_nearly_zero
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.stalling import Progress, Stagnation
from pymanopt_psd.solver.state import State, estimate_dual, state_at
from pymanopt_psd.solver.task import Task

SCHEDULES: dict[str, Callable[[Task, Log, State], Descending]] = {
    "adaptive": Escalation,
    "paper": AsPrinted,
}

_ATTEMPTS = 3
"""How often to go on after values of the cost have contradicted its gradient."""

# With no extra constraints.
_FIRST_LOOK = 500
"""The least time of the interior-point method on a fit, in Hessian products. Only then
is it worth testing whether the cost is quadratic."""
_FIT_WAIT, _FIT_MARGIN = 0.4, 3
"""The descent first gets this share of that time, and must then seem to need that
multiple of it, since its last digits come faster than its first."""
_ZERO = 1e-28
"""The share of its scale down to which an exact fit must bring the cost."""

# With extra constraints.
_MIXTURE = 0.1
"""A singular cost is kept inside the cone by this share of the tolerance, and by ten
times more after each contradiction."""
_PATIENCE = 60
"""Give up after so many outer iterations in which the distance has not lost a fifth."""
_PLAIN = 25
"""First, after so many, drop the momentum and L-BFGS, which can cycle."""
_FIRST_SEARCH = 6
"""Look for a proof of infeasibility after so many in which the residual has not halved,
then after twice as many, and so on."""
_TURNS = 3
"""The most turns that splitting gets. Each starts from the best point so far."""
_LEAST, _USUAL = 30, 400
"""The outer iterations get the time of the first number of its steps. It follows if
they would then need longer than the second, which is what it usually takes."""
_HIGH_RANK, _CROWDED = 0.25, 0.1
"""A rank of this share of the order is high. So is the rank to be expected under
equations for that share of the entries. At other ranks they get half the usual time."""
_SLOWER = 4
"""At a high rank they are expected to slow down so much."""
_QUICK, _QUICK_START = 4, 300
"""Splitting goes first if a step is worth at most so many gradients, and reading the
constraints and factoring them at most so many steps."""
_PATH_LEAST, _PATH_WAIT = 1e8, 0.25
"""The least time that the interior-point method is taken to need, and the share of its
time which the other methods get first."""
_MANY, _SPARE = 500, 1.5
"""Of so many inequalities it may take only this multiple of those that bind."""


class Switch(NamedTuple):
    """Go on with this method, from this state."""

    method: Method
    state: State


class GiveUp(NamedTuple):
    """End the loop."""

    reason: Reason


Decision = Switch | GiveUp | None
"""None goes on with the same method."""


def policy_for(task: Task, log: Log, loop: Loop) -> Unconstrained | Constrained:
    """The policy for one run of the loop, which it may need for side problems."""
    if task.problem.constraints is None:
        return Unconstrained(task, log, loop)
    return Constrained(task, log)


class Unconstrained:
    """Rank escalation; at full rank if the cost is singular, or turns out to be.

    A quadratic fit that is slow to fall gets one turn of the interior-point method.
    """

    def __init__(self, task: Task, log: Log, loop: Loop) -> None:
        self.task, self.log, self._loop, self._attempts = task, log, loop, _ATTEMPTS

    def first_method(self, state: State) -> Method:
        """The one to start with."""
        if self.task.is_singular:
            return self._at_full_rank(state)
        return self._descending(self.task.schedule, state)

    def decide(self, method: Method, state: State, report: Report) -> Decision:
        """What follows this method's step."""
        ending = report.ending
        if isinstance(method, InteriorPointFit) and ending is Event.FINISHED:
            return Switch(self._descent, state)
        if isinstance(method, Mixture | AtPresentRank):  # There is nothing after these.
            return GiveUp(ending) if ending and ending is not Event.REFUTED else None
        if ending is Event.FINISHED and is_nearly_zero(self._descent.track):
            # At an exact fit the paper's schedule keeps columns that should be dropped.
            return Switch(self._descending("adaptive", state), state)
        ending = Status.STALLED if ending is Event.FINISHED else ending
        # A descent that has stalled before any check may have stalled under a guard.
        if ending is Event.REFUTED or (
            ending is Status.STALLED and state.verdict.is_refuted()
        ):
            return self._after_contradiction(state)
        if ending:
            return GiveUp(ending)
        if path := self._path_if_due(state, report.distance):
            return Switch(InteriorPointFit(self.task, self.log, state, path), state)
        return None

    def _descending(self, schedule: str, state: State) -> Method:
        self._descent = SCHEDULES[schedule](self.task, self.log, state)
        cost, is_ours = state.point.cost, not self.task.optimizer
        may_be_quadratic = not cost.linear and (cost.user_written or cost.squares)
        has_path = may_be_quadratic and is_ours and schedule == "adaptive"
        self._path_time = _FIRST_LOOK if has_path else math.inf  # In products.
        self._progress, self._progress_to_zero = Progress(), Progress()
        self._first, self._patience = state.point.counts.hessian, 0.0
        self._model: Model | None = None
        return self._descent

    def _after_contradiction(self, state: State) -> Switch:
        """Full rank; or, if that is out of reach, a lower point that values show."""
        task, point = self.task, state.point
        self._attempts -= 1
        if not within_reach(point.manifold, task.max_rank):
            Y = check_values(state.dual_estimate.shifts.dual, []).factor
            if point.k < Y.shape[1] <= task.max_rank:
                point = point.moved_to(Y)
                state = state_at(task, point, estimate_dual(task, point, 0, 0))
                if self._attempts:
                    return Switch(self._descending(task.schedule, state), state)
        return Switch(self._at_full_rank(state), state)

    def _at_full_rank(self, state: State) -> Method:
        if within_reach(state.point.manifold, self.task.max_rank):
            return Mixture(self.task, self.log, state, self._loop)
        self.log.no_bound = OUT_OF_REACH
        return AtPresentRank(self.task, self.log, state)

    def _path_if_due(self, state: State, distance: float) -> CentralPath | None:
        """The central path, if the descent has been slower than that, and stays so."""
        track, progress = self._descent.track, self._progress
        # On the way to an exact fit, the relative gap shows no progress.
        if is_nearly_zero(track):
            distance = abs(track.cost) / (_ZERO * track.scale)
            progress = self._progress_to_zero
        progress.note(
            state.point.counts.hessian - self._first - progress.spent, distance
        )
        while (
            progress.spent >= _FIT_WAIT * self._path_time
            and progress.needs_more_than(_FIT_MARGIN * self._path_time)
        ):
            expected, self._path_time = self._path_time, math.inf
            if path := self._plan_path(state, expected):
                return path
        return None

    def _plan_path(self, state: State, expected: float) -> CentralPath | None:
        """The path, unless it cannot be had, or would take far longer than expected."""
        point, constraints = state.point, trace_limit(self.task, state.point)
        times = CostModel(point.manifold, constraints)
        if not (times.is_affordable and allows_methods_in_x(self.task, point)):
            return None
        model = self._model or read_model(
            point.cost, point.manifold, constraints, point.Y, self._patience
        )
        if isinstance(model, Lengthy):
            self._path_time = self._patience = model.products
            return None
        self._model = model
        if model is None or model.squares + len(model.lower) > PATH_CONSTRAINTS:
            return None
        x = model.space.vector(point.Y)
        path = CentralPath(StandardForm.near(model, x, np.zeros(1), 1))
        time = times.central_path(len(path.form.goals), path.schur.time)
        if (products := time / times.gradient(point)) > 2 * expected:
            self._path_time = products
            return None
        return path


class Constrained:
    """The method of multipliers, with turns of any method that promises more."""

    def __init__(self, task: Task, log: Log) -> None:
        assert task.problem.constraints is not None
        self.task, self.log, self.constraints = task, log, task.problem.constraints
        self._attempts = _ATTEMPTS

    def first_method(self, state: State) -> Method:
        """The one to start with."""
        return self._multipliers_at(state, _MIXTURE * self.task.is_singular)

    def decide(self, method: Method, state: State, report: Report) -> Decision:
        """What follows this method's step."""
        ending, main = report.ending, self._main
        if ending is Event.REFUTED:
            self._attempts -= 1
            if not self._attempts:
                return GiveUp(Status.STALLED)
            share = 10 * main.mixture / self.task.tolerance or _MIXTURE
            return Switch(self._multipliers_at(state, share), state)
        if ending and ending is not Event.FINISHED:
            return GiveUp(ending)
        if method is main:
            return self._after_outer_iteration(state, report)
        if isinstance(method, FarkasSearch):
            main.rank.increase()  # Perhaps no point of this rank is feasible.
            return Switch(main, state)
        return self._in_x.after_step(method, state, report, main)

    def _multipliers_at(self, state: State, share: float) -> Method:
        """Start them afresh, with this share of the tolerance as their mixture."""
        task, manifold = self.task, state.point.manifold
        is_inside = bool(share) and within_reach(manifold, task.max_rank)
        if share and not is_inside:
            self.log.no_bound = OUT_OF_REACH
        mixture = share * task.tolerance * is_inside
        self._main = MethodOfMultipliers(task, self.log, state, mixture)
        self._overall, self._feasibility = Stagnation(0.8), Stagnation(0.5)
        self._next_search, self._mends = _FIRST_SEARCH, 0
        is_swept = can_sweep_face(
            task.problem.cost, self.constraints.sole_face, manifold
        )
        is_allowed = not (is_inside or task.optimizer or is_swept)
        self._in_x = _MethodsInX(task, self.log, state, is_allowed)
        return self._main

    def _after_outer_iteration(self, state: State, report: Report) -> Decision:
        task, log, main = self.task, self.log, self._main
        if report.worth_checking and log.no_bound:
            return GiveUp(Status.MAX_RANK)
        if self._mends < main.mends < _PATIENCE:  # New columns need time to show.
            self._mends, self._overall = main.mends, Stagnation(0.8)
        waited = self._overall.note(report.distance, main.share)
        if waited > _PLAIN and main.penalty.has_momentum:
            main.drop_accelerations()
            waited, self._overall = 0, Stagnation(0.8)
        is_stuck = (
            self._feasibility.note(state.residual, main.share) >= self._next_search
        )
        if (
            is_stuck
            and primal_distance(state, log) > 1
            and task.problem.hard_constraints
        ):
            self._next_search *= 2
            return Switch(FarkasSearch(task, log), state)
        is_spent = waited > _PATIENCE
        if self._in_x.is_due(state, report.distance, main.evaluations, is_spent):
            turn = self._in_x.turn(state, report.distance)
            return Switch(turn or main, state)
        if is_spent:
            is_capped = main.inner.best.k == task.max_rank < self.constraints.n
            return GiveUp(Status.MAX_RANK if is_capped else Status.STALLED)
        return None


class _MethodsInX:
    """When splitting or the interior-point method is to take a turn, and which."""

    def __init__(self, task: Task, log: Log, state: State, is_allowed: bool) -> None:
        constraints, point = task.problem.constraints, state.point
        assert constraints is not None
        self.task, self.log, self.constraints = task, log, constraints
        self.times = CostModel(point.manifold, constraints)
        is_allowed = is_allowed and self.times.is_affordable
        is_allowed = is_allowed and allows_methods_in_x(task, point)
        self._turns = _TURNS * is_allowed
        self._has_path = is_allowed and not constraints.nonsmooth
        self._is_loose = constraints.lower < constraints.upper
        self._equations = int(np.sum(~self._is_loose & ~constraints.on_faces))
        bounds = np.array([constraints.lower, constraints.upper])
        self._inequalities = int(np.sum(self._is_loose & np.isfinite(bounds)))
        self._model: Model | None = None
        self._splitting: Splitting | None = None
        self._outer, self._split, self._evaluations = Progress(), Progress(), 0
        self._spent = self._longest_turn = 0.0  # By all methods; by splitting at once.
        self._reading, self._forming = self.times.reading, 0.0
        self._patience, self._takes_path, self._is_last = 0.0, False, False

    def is_due(
        self, state: State, distance: float, evaluations: int, is_spent: bool
    ) -> bool:
        """Note an outer iteration, after so many evaluations in all.

        Args:
            is_spent: Whether the method of multipliers would now give up.
        """
        if not (self._turns or self._has_path) or is_exact_fit(self.task, state):
            return False
        gradient = self.times.gradient(state.point)
        time = (evaluations - self._evaluations) * gradient * bool(self._outer.record)
        self._evaluations, self._is_last = evaluations, is_spent
        path = self._watch(self._outer, time, state, distance)
        self._takes_path |= is_spent and path < math.inf
        if self._takes_path or not self._turns:
            return self._takes_path
        return is_spent or self._favours_splitting(state, gradient, path)

    def turn(self, state: State, distance: float) -> Method | None:
        """The method that is due, unless the problem turns out not to suit it."""
        self._outer, is_new = Progress(), self._model is None
        if (model := self._read(state)) is None:
            return None
        if self._takes_path:
            # The squares of a cost add to the path's time, which must be found anew.
            is_known = not (is_new and model.squares)
            return self._interior_point(state, distance) if is_known else None
        self._turns, self._split = self._turns - 1, Progress()
        self._splitting = self._splitting or Splitting(model)
        return DouglasRachford(
            self.task, self.log, state, distance, self._splitting, self.times.splitting
        )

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
                self._watch(
                    self._split, time - self._split.spent, state, report.distance
                )
                if not self._takes_path:
                    return None
                following = self._interior_point(method.best(state), method.distance)
        elif not report.ending:
            return None
        return Switch(following or main, method.best(state))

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
        if self._outer.spent < max(wait + setup, self._longest_turn):
            return False
        usual = usual / (_SLOWER if is_high else 1) + setup
        return path > usual and self._outer.needs_more_than(usual)

    def _watch(
        self, progress: Progress, time: float, state: State, distance: float
    ) -> float:
        """Note a method's progress, and whether the path is due. Returns its time.

        Progress slows down near a degenerate optimum, so the time spent counts too.
        """
        progress.note(time, distance)
        self._spent += time
        count = self._taken(state.y, distance) + self._equations
        count += state.point.manifold.equations.count
        count += self._model.squares if self._model else 0
        path = math.inf
        if self._has_path and count <= PATH_CONSTRAINTS:
            path = self.times.central_path(count, self._forming)
            path = max(path + self._reading / _PATH_WAIT, _PATH_LEAST)
        self._takes_path = (
            self._spent >= _PATH_WAIT * path
            and progress.needs_more_than(max(path - self._spent, _PATH_WAIT * path))
        )
        return path

    def _taken(self, y: Array, distance: float) -> int:
        """The inequalities that the path needs: all, unless most are far from tight."""
        some = int(_SPARE * np.count_nonzero(y[self._is_loose])) + self.times.order
        is_few = distance < NEAR and self._inequalities > max(2 * some, _MANY)
        return some if is_few else self._inequalities

    def _read(self, state: State) -> Model | None:
        point = state.point
        found = self._model or read_model(
            point.cost, point.manifold, self.constraints, point.Y, self._patience
        )
        if isinstance(found, Lengthy):  # The descent first gets as long as that takes.
            self._patience = found.products
            self._reading += self._patience * self.times.gradient(point)
        elif found is None:
            self._turns, self._has_path = 0, False
        else:
            self._model, self._reading = found, 0.0
        return self._model

    def _interior_point(self, state: State, distance: float) -> Method | None:
        """That method, unless its matrix shows it to take far longer than expected."""
        assert self._model is not None
        self._has_path = not self._is_last  # Or the loop could never give up.
        x, count = (
            self._model.space.vector(state.point.Y),
            self._taken(state.y, distance),
        )
        form = StandardForm.near(self._model, x, state.y, count)
        if len(form.goals) > 1.2 * PATH_CONSTRAINTS:
            return None
        path = CentralPath(form)
        self._forming = path.schur.time
        earned = max(self._spent / _PATH_WAIT, _PATH_LEAST)
        if self.times.central_path(0, self._forming) > earned:
            return None
        self._has_path = False
        return InteriorPoint(self.task, self.log, state, distance, path)
