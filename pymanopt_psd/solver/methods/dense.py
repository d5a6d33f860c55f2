"""The methods in X itself, whose points go to the verdict as ordinary factors."""

from __future__ import annotations

import abc
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from pymanopt_psd._arrays import EPS, Array, Matrix, norm
from pymanopt_psd._stalling import Stagnation
from pymanopt_psd.constraints.block import ConstraintBlock
from pymanopt_psd.constraints.lagrangian import Lagrangian
from pymanopt_psd.constraints.maps import EntryMap
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.descent.dense.splitting import Splitting
from pymanopt_psd.solver.log import Log
from pymanopt_psd.solver.methods.base import Event, Method, Report
from pymanopt_psd.solver.methods.multipliers import is_exact_fit, primal_distance
from pymanopt_psd.solver.state import (
    State,
    constrained_state,
    dual_distance,
)
from pymanopt_psd.solver.task import Task

NEAR = 1e4
"""Within this distance a problem is hardly infeasible, and the inequalities that matter
are nearly known."""
_FAR = 0.1
"""Splitting does better without a point that is off by this share."""
_OUTGROWN = 30
"""A point is of no use if its norm is this many times the expected one."""
_WORTH_CHECKING = 100
"""A check is cheaper than a step in X, so it is made at up to this dual distance."""
_PATIENCE = 400
"""Splitting ends after this many steps, or half of all, with no halved distance. Near
the end it gets twice that."""
_BETWEEN, _LONGEST = 40, 1e9
"""The most steps, and nanoseconds, between two of its points that are offered."""
_ROOM = 10
"""A fit's trace is kept below this multiple of the one reached or expected."""
_SETTLINGS = 30
"""The most rounds in which the multipliers of faces and of the manifold are matched."""

Offer = tuple[State, Report]


class Turn(Method):
    """Offers one state in each step, and keeps the best, since they need not improve.

    Attributes:
        distance: The best state's distance from passing, in tolerances.
    """

    def __init__(self, task: Task, log: Log, state: State, distance: float) -> None:
        super().__init__(task, log)
        self._best = self._last = state
        self.distance, self._offers = distance, self._run()
        length = max(task.length, state.point.length)
        self._longest = min(task.longest, _OUTGROWN * length)

    def step(self, state: State) -> tuple[State, Report]:
        return next(self._offers, (self._best, Report(ending=Event.FINISHED)))

    def best(self, state: State) -> State:
        return self._best

    @abc.abstractmethod
    def _run(self) -> Iterator[Offer]: ...

    def _guess(self) -> tuple[Array, Array, Matrix]:
        state = self._best
        equations, tangent = state.point.manifold.equations, state.dual_estimate.point
        return state.point.Y, state.y, equations.matrix(tangent.multipliers)

    def _on_manifold(self, Y: Array) -> Array | None:
        """Project Y on the manifold. Returns None if it is too thin or too large."""
        equations = self._last.point.manifold.equations
        is_usable = Y.shape[1] >= equations.min_columns and 0 < norm(Y) < self._longest
        return equations.restore(Y) if is_usable else None

    def _offer(self, state: State, dual: float) -> tuple[State, Report]:
        """The state with its report, given its dual distance."""
        self._last, primal = state, float(primal_distance(state, self.log))
        distance, is_exact = max(primal, dual), is_exact_fit(self.task, state)
        if is_exact or distance < self.distance / 2:
            self._best = state
            self.distance = self.distance if is_exact else distance
        worth_checking = primal <= 1 and dual <= _WORTH_CHECKING
        return state, Report(
            distance, worth_checking, Event.FINISHED if is_exact else None
        )

    def _state_at(self, Y: Array, y: Array, own: Array | None) -> State:
        """The state with these multipliers, and with the best for any faces."""
        last, constraints = self._last, self.task.problem.constraints
        assert constraints is not None
        point, y = last.point.moved_to(Y), np.where(constraints.on_faces, last.y, y)
        for _ in range(_SETTLINGS if constraints.faces else 0):
            plain = Lagrangian(point.cost, constraints, y)
            here = Iterate(plain, point.manifold, Y, point.counts, point.planner)
            dual = partial(here.dual_product, here.multipliers if own is None else own)
            before, y = y, constraints.settle_faces(y, dual)
            if norm(y - before) <= 1e-4 * last.allowance:
                break
        state = constrained_state(self.task, point, y, self.log.failures, own=own)
        return state._replace(rho=last.rho)


class DouglasRachford(Turn):
    """Splitting, for as long as its distance keeps falling.

    Args:
        time: The nominal time of one of its steps.
    """

    def __init__(
        self,
        task: Task,
        log: Log,
        state: State,
        distance: float,
        splitting: Splitting,
        time: float,
    ) -> None:
        super().__init__(task, log, state, distance)
        self.splitting, self.time = splitting, time

    def _run(self) -> Iterator[Offer]:
        splitting = self.splitting
        if self.distance * self.task.tolerance > _FAR:
            splitting.start_afresh(self.task.length**2)
        else:
            splitting.start(*self._guess())
        between = int(np.clip(_LONGEST / self.time, 5, _BETWEEN))
        aim, distances, patience = 1e-4, Stagnation(0.5), float(_PATIENCE)
        while distances.iterations < patience and aim > EPS:
            before = splitting.count
            for _ in range(min(between, 20 + splitting.count)):
                if not splitting.step():
                    return
                if not splitting.residual > aim:
                    break
            Y, y = splitting.solution()
            if not norm(Y) < self._longest:
                return
            aim = splitting.residual / 2
            distances.note(math.inf, splitting.count - before)
            if (point := self._on_manifold(Y)) is None:
                continue
            state = self._state_at(point, y, None)
            dual = dual_distance(self.task, state)
            splitting.residual_ratio = primal_distance(state, self.log) / (
                dual or 1e-300
            )
            state, report = self._offer(state, dual)
            aim = splitting.residual / np.clip(report.distance, 1.3, 1000)
            if not distances.note(report.distance, 0):
                patience = max(_PATIENCE, splitting.count)
                if report.distance < NEAR:
                    patience = max(2 * patience, _LONGEST / self.time)
            yield state, report


def trace_limit(task: Task, point: Iterate) -> Constraints:
    """A limit on tr X, which keeps a fit's path from running off where f is flat."""
    n, limit = point.manifold.n, _ROOM * max(task.length, point.length) ** 2
    diagonal = np.arange(n)
    trace = EntryMap(diagonal, diagonal, np.ones((1, n)), n, point.manifold.dtype)
    return Constraints(
        [ConstraintBlock(trace, np.full(1, -np.inf), np.full(1, limit), (1,))]
    )
