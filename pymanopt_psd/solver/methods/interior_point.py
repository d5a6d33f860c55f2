"""The interior-point method, whose points and rays go to the verdict like any other."""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator, Iterator, Sequence

import numpy as np

from pymanopt_psd._arrays import EPS, Array, norm
from pymanopt_psd.descent.dense.central_path import CentralPath
from pymanopt_psd.descent.dense.sides import DualSide, Point, Side, cheaper_side
from pymanopt_psd.descent.dense.standard_form import StandardForm
from pymanopt_psd.problem import Candidate, Multipliers
from pymanopt_psd.solver.log import Log
from pymanopt_psd.solver.methods.base import Diverged, Event, Report
from pymanopt_psd.solver.methods.dense import Offer, Turn
from pymanopt_psd.solver.state import Inside, State, estimate_dual, state_at
from pymanopt_psd.solver.task import Task

REDUCED = 1e-2
"""A path that has reached this accuracy has found where the optimum lies."""
_BETWEEN = 5
"""The steps between the points that are shown on the way. Each is an iteration."""
_DOUBT, _LEAST_DOUBT = 10, 1e-3
"""The central path starts so many times a point's error away from it, or this share."""
_ROUNDS = 4
"""The most runs of the path. Each adds the inequalities that the last one violated."""
_SHARES = 1e3, 30, 1, 0.03, 0
"""The path's X has full rank. Eigenvalues are dropped below each of these multiples of
the tolerance in turn, the later ones only once the gap has closed with room to
spare."""
_THIN = 0.5
"""A matrix inequality's X must be restored once truncated, which pays only if that
keeps under this share of its rank."""
_FIT_DEPTH = 1e-6
"""With no extra constraints the path goes on to this share of the gap allowed. It hands
its point back to the descent, which needs a small gradient and not only a small gap."""
_DEEPER = 0.1
"""While steps are quick and exact it goes on to this share. One more buys X a digit."""
_FEASIBLE = 1e-4
"""A point is not offered on the way while its residuals are larger."""
_SUSPECT, _RAY = 1e-2, 1e-14
"""The divergence at which multipliers are tried as a proof of infeasibility, and at
which X is a direction to within rounding."""
_RUNAWAY = 1e-6
"""A path that ends with this divergence has run off."""
_ZERO = 1e-9
"""The share of the first value at which the gap counts as relative to that."""
_CLEAR = 1e-11
"""An eigenvalue of S above this share of its norm is clear of rounding."""


class InteriorPoint(Turn):
    """Follows the central path: to a certificate, to a ray, or as far as it goes.

    With no extra constraints it is a way out of a long valley. An ill-conditioned fit,
    or an exact one whose spare columns fade slowly, can take the factor thousands of
    steps. The path ends near the optimum and shows its rank.

    Attributes:
        accuracy: The least relative error that the path has reached, by its own
            measure.
    """

    def __init__(
        self, task: Task, log: Log, state: State, distance: float, side: Side
    ) -> None:
        super().__init__(task, log, state, distance)
        self._side, self.accuracy = side, math.inf
        self._points: list[Point] = []  # Each was the most accurate in its time.
        self._error, self._unseen = math.inf, False  # Of the last of those.
        self._longest = task.longest

    def best(self, state: State) -> State:
        if self._unseen and self.task.problem.constraints:  # Stopped on the way.
            next(self._truncations([]), None)
        return self._best

    def _run(self) -> Iterator[Offer]:
        task, (Y, y, own) = self.task, self._guess()
        count = self._side.form.model.constraints.count
        y = np.pad(y, (0, count - len(y)))  # A fit has a limit on its trace.
        doubt = float(np.clip(_DOUBT * task.tolerance * self.distance, _LEAST_DOUBT, 1))
        for _ in range(_ROUNDS):
            start = self._side.form.start(Y, y, own, task.length, doubt)
            if (wider := (yield from self._follow(self._side.path(*start)))) is None:
                return
            self._side, self._points, self._unseen = cheaper_side(wider), [], False
            self.accuracy = math.inf

    def _follow(self, path: CentralPath) -> Generator[Offer, None, StandardForm | None]:
        """Returns the form to start again with, if this one lacks inequalities."""
        task, side, form = self.task, self._side, self._side.form
        start, model = self._best.point, form.model
        constant = start.value - model.value(model.space.vector(start.Y))
        depth = 1.0 if task.problem.constraints else _FIT_DEPTH
        nearest, ray = _RUNAWAY, None
        for step, _ in enumerate(path.steps(), 1):
            point, (farkas, descent) = side.point(path), side.divergence(path)
            value = abs(constant + form.value(point.x))
            accuracy = max(
                path.error / (value + _ZERO * task.scale), path.infeasibility
            )
            if accuracy < self.accuracy / (1 if accuracy <= REDUCED else 2):
                self.accuracy, self._error, self._unseen = accuracy, path.error, True
                self._points.append(point)
            if farkas < _SUSPECT and self._proves_infeasible(side.ray(path)):
                yield self._best, Report(ending=Event.CONCLUSIVE)
            if descent < nearest:
                nearest, ray = descent, point.x
            if descent < _RAY or accuracy < EPS:
                break
            allowed = depth * max(self._last.allowed, task.tolerance * value)
            is_near = path.infeasibility <= _FEASIBLE and path.error <= 30 * allowed
            if is_near and (wider := form.widened(point.x)):
                return wider
            aim = allowed if path.is_careful else _DEEPER * allowed
            if is_near and path.error < aim and self._unseen:
                error = path.error
                path.centre()
                if path.error < 1.1 * error:
                    self._points[-1] = side.point(path)
                count = 2 + int(2 * math.log10(allowed / depth / error))
                yield from self._truncations(_SHARES[:count])
            elif step % _BETWEEN == 0 and self._unseen and task.problem.constraints:
                yield from self._truncations([])
        if ray is not None and self.accuracy > _FEASIBLE:
            if wider := form.widened(ray):
                return wider
            (far,) = model.space.truncations(ray, [0])
            yield self.best(self._best), Report(ending=Diverged(far, is_final=True))
        yield from self._truncations(_SHARES)
        return None

    def _proves_infeasible(self, y: Array) -> bool:
        state, form = self._best, self._side.form
        if self.task.problem.hard_constraints is None:
            return False
        Y, y = state.point.Y, y / norm(y)
        own = self._own(y, Y)
        found = Multipliers(own, form.multipliers(y) * form.model.constraints.scales)
        return state.verdict.test_infeasibility(
            self.task.chain.back(Candidate(Y, found))
        )

    def _truncations(self, shares: Sequence[float]) -> Iterator[Offer]:
        """Offer the best point at rising ranks; with no shares, only show it."""
        if not self._points:
            return
        self._unseen, (x, y) = False, self._points[-1]
        factors = self._factors(x, [self.task.tolerance * each for each in shares])
        if not self.task.problem.constraints:
            yield self._for_descent(list(factors))
            return
        inside, form = self._inside() if shares else None, self._side.form
        if isinstance(self._side, DualSide) or not shares:
            most = _THIN * form.model.space.layout.orders.max()
            thin = itertools.takewhile(
                lambda Y: Y.shape[1] < most, factors if shares else ()
            )
            factors = itertools.chain(thin, self._factors(x, [0]))
        # Far from the optimum or near zero, a distance can hide the progress.
        if self.accuracy <= REDUCED or self._best.residual > REDUCED:
            self.distance = math.inf
        for Y in factors:
            state = self._state_at(Y, form.multipliers(y), self._own(y, Y))
            dual = self._error / max(state.allowed, 1e-300)
            state, report = self._offer(state._replace(inside=inside), dual)
            yield state, report if shares else Report(report.distance)

    def _factors(self, x: Array, shares: Sequence[float]) -> Iterator[Array]:
        factors = self._side.form.model.space.truncations(x, shares)
        return (Y for Y in map(self._on_manifold, factors) if Y is not None)

    def _own(self, y: Array, Y: Array) -> Array:
        """Off the very centre of the path, (8) is good only to the root of the gap."""
        equations = self._last.point.manifold.equations
        return equations.coefficients(Y, self._side.form.normal(y, Y))

    def _inside(self) -> Inside | None:
        """The latest point with a clearly definite S, if the trace needs a bound."""
        form, space = self._side.form, self._side.form.model.space
        if not self.task.question.headroom:
            return None
        for x, y in reversed(self._points):
            s = (form.gradient(x) - y @ form.B)[: space.size]
            if (least := space.least_eigenvalue(s)) > _CLEAR * norm(s):
                for Y in self._factors(x, [0]):
                    state = self._state_at(Y, form.multipliers(y), self._own(y, Y))
                    return Inside(state.verdict, least / 4)
        return None

    def _for_descent(self, factors: list[Array]) -> Offer:
        """The state of the lowest rank that keeps nearly all of the gain, if any."""
        task, start = self.task, self._best.point
        points = [start.moved_to(Y) for Y in factors]
        least = min((point.value for point in points), default=math.inf)
        if least < self.log.lowest:
            enough = least + (self.log.lowest - least) / 100
            point = next(point for point in points if point.value <= enough)
            self._best = state_at(task, point, estimate_dual(task, point, 0, 0))
        return self._best, Report(ending=Event.FINISHED)
