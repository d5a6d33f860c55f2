"""A turn of the methods in X, whose points go to the verdict like any others."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pymanopt_psd._arrays import EPS, Array, Matrix, norm
from pymanopt_psd._clock import until
from pymanopt_psd.descent.dense.central_path import CentralPath
from pymanopt_psd.descent.dense.splitting import Splitting
from pymanopt_psd.descent.dense.standard_form import StandardForm
from pymanopt_psd.solver.adaptive import distance
from pymanopt_psd.solver.pair import Pair
from pymanopt_psd.solver.run import Run

NEAR = 1e4
"""Within this distance a problem is hardly infeasible, and the inequalities that matter
are nearly known."""
_FAR = 0.1
"""Splitting does better without a point that is off by this share."""
_EXACT = 1e-14
"""A fit is taken to be exact below this share of the cost's scale."""
_OUTGROWN = 30
"""A point is of no use if its norm is this many times the expected one."""
_WORTH_TESTING = 100
"""A test is cheaper than a step in X, so it is made at up to this dual distance."""
_PATIENCE = 400
"""Splitting ends after this many steps, or half of all, with no halved distance. Near
the end it gets twice that."""
_BETWEEN, _LONGEST = 40, 1e9
"""The most steps, and nanoseconds, between two of its points that are offered."""
_DOUBT, _LEAST_DOUBT = 10, 1e-3
"""The central path starts so many times a point's error away from it, or this share."""
_ROUNDS = 4
"""It starts again up to so often, with any inequalities that it has missed."""
_SHARES = 1e3, 30, 1, 0.03, 0
"""Its X has full rank. Eigenvalues are dropped below each of these multiples of the
tolerance in turn, the later ones only once the gap has closed with room to spare."""


def is_exact_fit(run: Run) -> bool:
    """Whether the cost all but vanishes. Its last digits suit the passes better."""
    is_faint = abs(run.verdict.point.value) < _EXACT * run.scale
    return not run.best.cost.linear and is_faint and run.residual < 1e-4


class Excursion:
    """Moves the pair, and keeps the best that it has been.

    Attributes:
        remaining: The distance of that from a certificate.
    """

    def __init__(self, pair: Pair, remaining: float) -> None:
        self.pair, self.run, self.remaining = pair, pair.run, remaining
        self._first = self._kept = self.run.best, pair.y
        self.is_certified = self._is_over = False
        run = self.run
        self._longest = min(run.longest, _OUTGROWN * max(run.length, run.best.length))

    @property
    def has_gained(self) -> bool:
        """Whether the best is no longer the first."""
        return self._kept is not self._first

    def come_back(self) -> None:
        """Stand at the best pair."""
        if not self.is_certified and self._kept[0] is not self.run.best:
            with until(math.inf):
                self.pair.stand_at(*self._kept)

    def split(self, splitting: Splitting, price: float) -> Iterator[float]:
        """Yields the distance now and then, for as long as that keeps falling.

        Args:
            price: The nominal time of a step.
        """
        if self.remaining * self.run.tolerance > _FAR:
            splitting.start_afresh(self.run.length**2)
        else:
            splitting.start(*self._guess())
        between = int(np.clip(_LONGEST / price, 5, _BETWEEN))
        aim, lowest, since, patience = 1e-4, math.inf, 0, float(_PATIENCE)
        while splitting.count - since < patience and aim > EPS:
            for _ in range(min(between, 20 + splitting.count)):
                splitting.step()
                if not splitting.residual > aim:
                    break
            Y, y = splitting.solution()
            if not norm(Y) < self._longest:
                return
            aim = splitting.residual / 2
            if (distances := self._offer(Y, y)) is None:
                continue
            if self._is_over:
                return
            primal, dual = map(float, distances)  # Python's floats overflow in silence.
            splitting.lean, remaining = primal / (dual or 1e-300), max(primal, dual)
            aim = splitting.residual / np.clip(remaining, 1.3, 1000)
            if remaining < lowest / 2:
                lowest, since = remaining, splitting.count
                patience = max(_PATIENCE, since)
                if lowest < NEAR:
                    patience = max(2 * patience, _LONGEST / price)
            yield remaining

    def follow_path(self, path: CentralPath) -> None:
        """Follow it from the run's point, to a certificate or as far as it goes."""
        run, guess, model = self.run, self._guess(), path.model
        constant = run.best.value - model.value(model.space.vector(run.best.Y))
        doubt = float(np.clip(_DOUBT * run.tolerance * self.remaining, _LEAST_DOUBT, 1))
        for _ in range(_ROUNDS):
            path.start(*guess, run.length, doubt)
            if (wider := self._steps(path, constant)) is None:
                return
            path = CentralPath(wider)

    def _steps(self, path: CentralPath, constant: float) -> StandardForm | None:
        """Returns the form to start again with, if this one lacks inequalities."""
        run = self.run
        for _ in path.steps():
            value = constant + path.model.value(path.x)
            allowed = max(run.allowed, run.tolerance * abs(value))
            if path.infeasibility > 1e-4 or path.gap > 30 * allowed:
                continue
            if wider := path.form.widened(path.x):
                return wider
            if path.gap < allowed:
                self._offer_ranks(path, 2 + int(math.log10(allowed / path.gap)))
            if self._is_over:
                return None
        self._offer_ranks(path, len(_SHARES))
        return None

    def _offer_ranks(self, path: CentralPath, count: int) -> None:
        for Y in path.factors(
            [self.run.tolerance * share for share in _SHARES[:count]]
        ):
            if not self._is_over:
                self._offer(Y, path.form.multipliers(path.y), path)

    def _guess(self) -> tuple[Array, Array, Matrix]:
        run = self.run
        own = run.best.manifold.constraints.matrix(run.guide.point.multipliers)
        return run.best.Y, self.pair.y, own

    def _offer(
        self, Y: Array, y: Array, path: CentralPath | None = None
    ) -> tuple[float, float] | None:
        """Stand there, if that can be done. Returns the primal and dual distances."""
        run, equations = self.run, self.run.best.manifold.constraints
        if Y.shape[1] < equations.min_columns:
            return None
        if not 0 < norm(Y) < self._longest or (point := equations.restore(Y)) is None:
            return None
        # Off the very centre of the path, (8) is good only to the root of the gap.
        own = equations.coefficients(point, path.normal(point)) if path else None
        self.pair.move_to(point, y, own)
        primal, dual = self.pair.distance, distance(run)
        if primal <= 1 and (path or dual <= _WORTH_TESTING) and run.is_certified():
            self.is_certified = self._is_over = True
            if path and run.question.convex and run.verdict.is_only_stationary:
                self._bound_trace(path)
        elif is_exact_fit(run):
            self._kept, self._is_over = (run.best, self.pair.y), True
        elif max(primal, dual) < self.remaining / 2:
            self._kept, self.remaining = (run.best, self.pair.y), max(primal, dual)
        return primal, dual

    def _bound_trace(self, path: CentralPath) -> None:
        """On the path S is definite, which spares the solve of a tilted problem."""
        least = path.gap / path.degree / self.run.best.length**2
        if growth := self.run.verdict.test_growth(least / 10):
            self.run.ask(growth=growth)
