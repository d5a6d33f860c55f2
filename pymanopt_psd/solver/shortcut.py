"""The central path as a way out of a long valley, for a quadratic cost with no rows.

A fit of high condition, or an exact one whose spare columns fade slowly, can take the
factor thousands of steps. The path ends near the optimum and shows its rank, and the
descent goes on from there.
"""

from __future__ import annotations

import math

import numpy as np

from pymanopt_psd._arrays import EPS
from pymanopt_psd.constraints.maps import EntryMap
from pymanopt_psd.constraints.rows import Rows
from pymanopt_psd.constraints.system import System
from pymanopt_psd.descent.dense.central_path import CentralPath
from pymanopt_psd.descent.dense.model import Model, read_model
from pymanopt_psd.descent.dense.reading import Lengthy
from pymanopt_psd.descent.dense.standard_form import StandardForm
from pymanopt_psd.solver.pace import Pace
from pymanopt_psd.solver.prices import PATH_ROWS, Prices, allows_methods_in_x
from pymanopt_psd.solver.rank import is_nearly_zero
from pymanopt_psd.solver.run import Run

_WAIT, _MARGIN = 0.4, 3
"""The descent first gets this share of the path's price, and must then seem to need
that multiple of it, since its last digits come faster than its first."""
_ZERO = 1e-28
"""The share of its scale down to which an exact fit must bring the cost."""
_FIRST_LOOK = 500
"""The least price, in Hessian products. Only then is the cost tested for its form."""
_ROOM = 10
"""The path keeps the trace below this multiple of the one reached or expected."""
_SHARES = 1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12
"""Eigenvalues are dropped below each of these shares of their mean in turn."""


class Shortcut:
    """Takes the path once, if the descent has been slower than that, and stays so."""

    def __init__(self, run: Run) -> None:
        self.run, cost = run, run.best.cost
        self._pace, self._zero_pace = Pace(), Pace()
        may_be_quadratic = not cost.linear and (cost.user_written or cost.squares)
        self._first, self._patience = run.best.counts.hessian, 0.0
        self._price = _FIRST_LOOK if may_be_quadratic else math.inf  # In products.
        self._model: Model | None = None

    def take(self, remaining: float) -> bool:
        """Note the distance from a certificate. Returns whether the run has moved."""
        run, best, pace = self.run, self.run.best, self._pace
        # On the way to an exact fit, the relative gap shows no progress.
        if is_nearly_zero(run):
            remaining, pace = abs(run.cost) / (_ZERO * run.scale), self._zero_pace
        pace.note(best.counts.hessian - self._first - pace.spent, remaining)
        while pace.spent >= _WAIT * self._price and pace.needs_more_than(
            _MARGIN * self._price
        ):
            last, self._price = self._price, math.inf
            if path := self._plan(last):
                return self._follow(path)
        return False

    def _plan(self, paid: float) -> CentralPath | None:
        """The path, unless it cannot be had, or its price turns out to be higher."""
        best, system = self.run.best, _trace_limit(self.run)
        prices = Prices(best.manifold, system)
        if not (prices.is_affordable and allows_methods_in_x(self.run)):
            return None
        try:
            model = self._model = self._model or read_model(
                best.cost, best.manifold, system, best.Y, self._patience
            )
        except Lengthy as reading:
            self._price = self._patience = reading.products
            return None
        if model is None or model.squares + len(model.lower) > PATH_ROWS:
            return None
        path = CentralPath(
            StandardForm.near(model, model.space.vector(best.Y), np.zeros(1), 1)
        )
        time = prices.central_path(len(path.form.goals), path.schur.time)
        if (price := time / prices.gradient(best)) > 2 * paid:
            self._price = price
            return None
        return path

    def _follow(self, path: CentralPath) -> bool:
        run, best = self.run, self.run.best
        equations = best.manifold.constraints
        own = equations.matrix(best.multipliers)
        path.start(best.Y, np.zeros(1), own, max(run.length, best.length), 1.0)
        for _ in path.steps():
            if path.gap < max(1e-6 * run.allowed, EPS * EPS**0.25 * run.scale):
                break
        found = (equations.restore(Y) for Y in path.factors(_SHARES))
        points = [best.moved_to(Y) for Y in found if Y is not None and Y.size]
        least = min((point.value for point in points), default=math.inf)
        # The lowest rank that keeps nearly all of the gain.
        enough = least + (best.value - least) / 100
        return any(run.accept(p, strictly=True) for p in points if p.value <= enough)


def _trace_limit(run: Run) -> System:
    """Without one, the path runs off along a direction that the cost does not feel."""
    manifold, limit = run.best.manifold, _ROOM * max(run.length, run.best.length) ** 2
    diagonal = np.arange(manifold.n)
    trace = EntryMap(
        diagonal, diagonal, np.ones((1, manifold.n)), manifold.n, manifold.dtype
    )
    return System([Rows(trace, np.full(1, -np.inf), np.full(1, limit), (1,))])
