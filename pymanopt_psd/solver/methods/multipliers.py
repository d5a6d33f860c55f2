"""The method of multipliers, for extra constraints and nonsmooth terms.

Each outer iteration descends a little on the augmented Lagrangian, looks at the rank,
and updates the multipliers. The bound is that of the plain Lagrangian.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from pymanopt_psd._arrays import Array, norm
from pymanopt_psd.constraints.lagrangian import Lagrangian, LagrangianExpansion
from pymanopt_psd.constraints.rounding.levels import ROUNDING
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.descent.rounds import Rounds
from pymanopt_psd.manifolds.cone import PSDCone
from pymanopt_psd.solver.log import Log
from pymanopt_psd.solver.methods.base import Diverged, Method, Report
from pymanopt_psd.solver.methods.penalty import Penalty
from pymanopt_psd.solver.rank.moving import MovingRank
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.state import (
    State,
    constrained_state,
    dual_distance,
)
from pymanopt_psd.solver.task import Task
from pymanopt_psd.solver.track import Track

_REDUCTIONS = 0.05, 0.2
"""Each descent shrinks the gradient, which the last update has raised, by the distance
that remains, kept within these limits."""
_PROGRESS, _MOST_REDUCTION = 0.7, 3e-3
"""A descent also ends at ``_PROGRESS`` times the last one's gradient, but seeks no
reduction beyond ``_MOST_REDUCTION``. The penalty multiplies its error into the
multipliers, so a quick, rough one undoes good ones."""
_BUDGET, _SHORT_BUDGET = 200, 40
"""A descent stops after this many gradients or Hessian products. With columns to spare,
L-BFGS does better with the second number."""
_OUTGROWN = 30
"""The change in the norm of Y at which its scaling is taken to be wrong."""
_FAR_ITERATIONS = 10
"""The outer iterations that a far point gets to come back, if its residual is gross."""
_RESCUE, _RESCUES = 30, 4
"""The rise in the penalty after X has fallen to zero, and how often to try that."""
_FLATTENED = 1e3
"""A cost can be far flatter here than at the start. If the gradient lags this far
behind the residual, the penalty falls towards this multiple of a matching one."""
_RESUMED = 100
"""A feasible start is checked at up to this distance, which is only a guess."""
_EXACT = 1e-14
"""A fit is taken to be exact below this share of the cost's scale."""


def primal_distance(state: State, log: Log) -> float:
    """How far the point is from feasible, in units of what is allowed."""
    return max(
        state.residual / log.residual_aim, state.gain / max(state.allowed, 1e-300)
    )


def is_exact_fit(task: Task, state: State) -> bool:
    """Whether the cost all but vanishes. Its last digits suit a descent on Y best."""
    is_faint = abs(state.verdict.point.value) < _EXACT * task.scale
    return not state.point.cost.linear and is_faint and state.residual < 1e-4


class MethodOfMultipliers(Method):
    """The augmented Lagrangian method. Each step is one outer iteration.

    The first step does not move, since the start may pass as it is.

    Attributes:
        track: The descent on the augmented Lagrangian.
        mends: The failed checks after which columns were added.
    """

    short_budget = _SHORT_BUDGET
    rank_rule: type[MovingRank] = MovingRank

    def __init__(self, task: Task, log: Log, state: State) -> None:
        super().__init__(task, log)
        assert task.problem.constraints is not None
        self.cost, self.constraints = task.problem.cost, task.problem.constraints
        self.mends = 0
        self.penalty = Penalty(state.rho or self._first_penalty(), state.y)
        self._last: State | None = None
        self._is_descending, self._far_iterations, self._collapses = False, 0, 0

    @property
    def share(self) -> float:
        """The budget of the next outer iteration, over the usual one."""
        is_short = self.rank.has_spares and self.rounds.accelerator
        return self.short_budget / _BUDGET if is_short else 1.0

    def step(self, state: State) -> tuple[State, Report]:
        near = 1.0
        if self._last is None:
            self._begin(state)
            near = _RESUMED if primal_distance(state, self.log) <= 1 else near
        else:
            if state.point is not self._last.point:  # Another method has done better.
                self.penalty = Penalty(self.penalty.rho, state.y)
                self._restart(state, state.point.Y)
            before, Y = state.point.length, self.track.best.Y
            state = self._outer_iteration(state)
            if (far := self._follow_size(state, before, Y)) is not None:
                return state, Report(ending=Diverged(far))
        self._last = state = state._replace(rho=self.penalty.rho)
        distance = max(self._distances(state))
        return state, Report(distance, distance <= near)

    def adjust_rank(self, state: State, report: Report) -> tuple[State, Report]:
        if report.worth_checking:
            if self.rank.mend():
                self.mends += 1
            elif self.rank.is_held_back():
                report = report._replace(ending=Status.MAX_RANK)
        return state, report

    def best(self, state: State) -> State:
        return self._updated() if self._is_descending else state

    def _begin(self, state: State) -> None:
        task, Y = self.task, state.point.Y
        self.track = Track(task, self._augmented(state, Y))
        self.track.tolerance, self.track.allowed = task.tolerance / 2, state.allowed / 2
        self.rounds = Rounds(self.track, task.optimizer)
        equations = self.cost.linear * self.constraints.equation_count
        self.rank = self.rank_rule(self.track, self.rounds, equations)

    def _first_penalty(self) -> float:
        return self._matching(self.task.scale)

    def _next_start(self, state: State) -> Array:
        """The factor from which the next descent begins."""
        return self.rank.start()

    def _outer_iteration(self, state: State) -> State:
        """Descend on the next augmented Lagrangian, and update its multipliers."""
        track, constraints = self.track, self.constraints
        last, distance = track.best.gradient_norm, max(self._distances(state))
        is_short = self.share < 1
        budget = self.short_budget if is_short else _BUDGET
        state.dual_estimate.point.release()
        self._restart(state, self._next_start(state))
        progress = _PROGRESS * last / (track.best.gradient_norm or 1.0)
        reduction = min(np.clip(1 / max(distance, 1), *_REDUCTIONS), progress)
        reduction = _MOST_REDUCTION if is_short else max(reduction, _MOST_REDUCTION)

        before, self._is_descending = track.evaluations, True
        self.rounds.restart()
        self.rounds.descend(reduction, budget)
        effort = (track.evaluations - before) / budget
        if not track.is_over:
            self.rank.follow()
        state, penalty = self._updated(), self.penalty

        if not constraints.nonsmooth:
            penalty.reweigh(state.y, ~constraints.on_faces)
        penalty.advance(state.y, ~constraints.on_faces)
        rho, (primal, dual) = penalty.rho, self._distances(state)
        penalty.balance(primal, dual, effort, is_short)
        if dual > _FLATTENED * primal and not (
            self.cost.linear or constraints.nonsmooth
        ):
            curvature = state.point.stiffness + state.point.sensitivity
            if (ceiling := _FLATTENED * self._matching(curvature)) < penalty.rho:
                penalty.rho = max(ceiling, penalty.rho / 10)
        if self._is_down_to_rounding(state):
            penalty.rho = max(min(self._matching(self.task.scale), rho), rho / 10)
        self._is_descending = False
        return state

    def _follow_size(self, state: State, before: float, Y: Array) -> Array | None:
        """Answer a great change in the size of X. Returns the factor, if it ran off.

        Args:
            before, Y: The norm of the factor before the last descent, and its start.
        """
        point, typical = state.point, self.task.length
        if self.track.far is not None:
            return self.track.far
        if point.length <= before / _OUTGROWN and state.residual >= 0.9:
            self._collapses += 1
            if self._collapses <= _RESCUES:
                # X = 0 is a saddle that is slow to leave. Go back, with more penalty.
                self.penalty.rho *= _RESCUE
                self._restart(state, Y)
                return None
        if point.length < _OUTGROWN * typical or not isinstance(
            point.manifold, PSDCone
        ):
            return None
        values = self.constraints.values(point.Y)
        nearest = self.constraints.nearest(values)
        if (residual := norm(values - nearest)) >= point.length * typical:
            return None  # X is large only by breaking the constraints.
        if not self.cost.linear:
            # The penalty's curvature grows with X, and would soon halt it.
            self.penalty.rho *= min(before / point.length, 1.0) ** 2
            return None
        # An ill-conditioned constraint holds X only once its multiplier has grown.
        self._far_iterations += point.length > before / 2
        stays = self._far_iterations > _FAR_ITERATIONS or residual <= norm(nearest)
        return point.Y if stays else None

    def _updated(self) -> State:
        """The state at the descent's point, with the multipliers that it implies."""
        point, constraints = self.track.best, self.constraints
        found = point.expansion
        assert isinstance(found, LagrangianExpansion)
        shared = point.counts, point.planner, found.source
        plain = Iterate(self.cost, point.manifold, found.point, *shared)
        y = found.multipliers
        if constraints.faces:
            y = constraints.settle_faces(
                y, partial(point.dual_product, point.multipliers)
            )
        return constrained_state(
            self.task, plain, y, self.log.failures, values=found.values
        )

    def _distances(self, state: State) -> tuple[float, float]:
        """How far the state is from feasible and from stationary, in tolerances."""
        return primal_distance(state, self.log), dual_distance(self.task, state)

    def _is_down_to_rounding(self, state: State) -> bool:
        """Whether an exact fit meets the constraints as well as any point can.

        A penalty then only magnifies their rounding, and hides the fit's last digits.
        """
        if not is_exact_fit(self.task, state):
            return False
        return (
            self.constraints.residual(state.point.Y) < ROUNDING * state.point.length**2
        )

    def _matching(self, scale: float) -> float:
        """The penalty that pulls like such a cost, at a residual the size of X."""
        return scale / self.task.length**4 * np.sqrt(self.constraints.n)

    def _restart(self, state: State, Y: Array) -> None:
        self.track.restart(self._augmented(state, Y), state.allowed / 2)

    def _augmented(self, state: State, Y: Array) -> Iterate:
        """Y as a point of the next augmented Lagrangian."""
        point, penalty = state.point, self.penalty
        cost = Lagrangian(self.cost, self.constraints, penalty.y, penalty.penalties)
        known = LagrangianExpansion(cost, point.expansion) if Y is point.Y else None
        return Iterate(cost, point.manifold, Y, point.counts, point.planner, known)
