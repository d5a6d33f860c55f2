"""A primal-dual interior-point method, with Mehrotra's predictor and corrector."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymanopt_psd._arrays import Array, inner, norm
from pymanopt_psd._clock import tick
from pymanopt_psd._stalling import Stagnation
from pymanopt_psd.descent.dense.newton import NewtonSystem
from pymanopt_psd.descent.dense.scaling import Scaling

_SHARES = 0.9, 0.99
"""The share of the way to the boundary, after a short and after a whole predictor."""
_REFINEMENTS = 5
"""The most solves for one Newton step."""
_RUINOUS = 1e3
"""The path ends at a step that would multiply the least residual by this."""
_EXACT, _ROUNDING = 0.01, 1e-15
"""A step is exact enough if it leaves this share of the residual, or that of x."""
_STEPS, _PATIENCE = 100, 7
"""The most steps, and the most in which neither the gap nor a residual halves, and no
ray comes twice as near."""
_BREAKDOWNS = np.linalg.LinAlgError, FloatingPointError


class _Move(NamedTuple):
    """Changes in X and S under the scaling, and in y; and the residual they leave."""

    X: list[Array]
    S: list[Array]
    y: Array
    error: float


class CentralPath:
    """Follows XS = mu I down to mu = 0, from a point that need not be feasible.

    If one side is infeasible, the other runs off along a ray that proves it.

    Args:
        x, s, y: The start, with x and s inside the cones.

    Attributes:
        x, y: The conic program's variables.
        is_careful: Whether Cholesky's method has ceased to be accurate enough.
    """

    def __init__(self, system: NewtonSystem, x: Array, s: Array, y: Array) -> None:
        self.system, self.conic = system, system.conic
        self.scalings = [
            Scaling.plain(each, None if k else self.conic.face).between(x, s)
            for k, each in enumerate(self.conic.stacks)
        ]
        self.degree = sum(each.values.size for each in self.scalings)
        self.y, self._least = y, np.inf
        self.is_careful = self.conic.face is not None  # It may leave rows of noise.
        # Each step takes a known share off this.
        self._dual_residual = norm(self.conic.c - system.transpose @ y - s)
        self._sizes = norm(self.conic.b) or norm(x), norm(self.conic.c) or norm(s)
        self._measure()

    @property
    def error(self) -> float:
        """The duality gap, or what either residual adds to it."""
        pairs = zip(self.scalings, self._duals, strict=True)
        dual = sum(inner(each.diagonal, R) for each, R in pairs)
        return max(self.gap, inner(abs(self.y), abs(self._residual)) / 3, abs(dual))

    @property
    def infeasibility(self) -> float:
        """The larger relative residual of the two sides."""
        primal, dual = self._sizes
        return max(norm(self._residual) / primal, self._dual_residual / dual)

    @property
    def divergence(self) -> tuple[float, float]:
        """How nearly y proves that no x is feasible, and x that no y is.

        Each is the size of the data over the least size of a feasible point.
        """
        (primal, dual), conic = self._sizes, self.conic
        curved = norm(conic.R @ self.y) ** 2 if self.system.has_squares else 0.0
        rise, fall = inner(conic.b, self.y) - curved, -inner(conic.c, self.x) - curved
        pull = (dual + self._dual_residual) * primal
        push = (primal + norm(self._residual)) * dual
        return pull / rise if rise > 0 else np.inf, push / fall if fall > 0 else np.inf

    def steps(self) -> Iterator[None]:
        """Pauses after each step, and ends when rounding allows no more progress."""
        watches = [Stagnation(0.5) for _ in range(4)]
        with contextlib.suppress(*_BREAKDOWNS):
            for _ in range(
                _STEPS if self.degree else 0
            ):  # A face may leave only X = 0.
                with np.errstate(all="raise", under="ignore"):
                    if not self._step():
                        return
                yield
                rays = (min(each, 1.0) for each in self.divergence)
                figures = self.error, max(self.infeasibility, 1e-13), *rays
                if min(map(Stagnation.note, watches, figures)) >= _PATIENCE:
                    return

    def centre(self) -> None:
        """Step towards XS = mu I at the same mu, while the system is well-conditioned.

        Off the path, X and S are right only to the root of the gap. On it, to the gap.
        """
        if self.is_careful:
            return
        mu = self.gap / self.degree
        with (
            contextlib.suppress(*_BREAKDOWNS),
            np.errstate(all="raise", under="ignore"),
        ):
            sums = [e.correction(mu, 0 * e.diagonal, e.diagonal) for e in self.scalings]
            self._take(self._factored(sums), _SHARES[1])

    def _measure(self) -> None:
        scalings, system = self.scalings, self.system
        self.x = np.concatenate([each.primal(each.diagonal) for each in scalings])
        self.gap = sum(inner(each.values, each.values) for each in scalings)
        self._residual = self.conic.b - system.B @ self.x - system.squares(self.y)
        s = self.conic.c - system.transpose @ self.y
        self._duals = [each.dual(s) - each.diagonal for each in scalings]

    def _step(self) -> bool:
        first = self._factored([-each.diagonal for each in self.scalings])
        a, b = (min(each, 1.0) for each in self._reach(first, is_predictor=True))
        parts = list(zip(self.scalings, first.X, first.S, strict=True))
        reached = sum(
            inner(c.diagonal + a * X, c.diagonal + b * S) for c, X, S in parts
        )
        power = max(1, 3 * min(a, b) ** 2)
        target = self.gap / self.degree * np.clip(reached / self.gap, 0, 1) ** power
        move = self._newton([each.correction(target, X, S) for each, X, S in parts])
        return self._take(move, float(np.interp(min(a, b), [0, 1], _SHARES)))

    def _take(self, move: _Move, share: float) -> bool:
        """Take a step, unless it is so inexact as to undo what has been gained."""
        self._least = min(self._least, norm(self._residual))
        if move.error > _RUINOUS * max(self._least, 1e3 * _ROUNDING * norm(self.x)):
            return False
        a, b = (min(share * each, 1.0) for each in self._reach(move))
        parts = list(zip(self.scalings, move.X, move.S, strict=True))
        self.scalings = [each.moved(a * X, b * S) for each, X, S in parts]
        self.y = self.y + b * move.y
        self._dual_residual *= 1 - b
        self._measure()
        return True

    def _factored(self, sums: list[Array]) -> _Move:
        """Factor, and find a move. A quick way that has failed is not tried again."""
        self._enough = max(_EXACT * norm(self._residual), _ROUNDING * norm(self.x))
        self._solve = None  # Its memory is needed.
        if not self.is_careful:
            self._solve = self.system.quick_solver(self.scalings)
            if self._solve and (move := self._newton(sums)).error <= 10 * self._enough:
                return move
        self.is_careful, self._solve = True, None
        self._solve = self.system.careful_solver(self.scalings)
        return self._newton(sums)

    def _newton(self, sums: list[Array]) -> _Move:
        """The step in which the changes in X and S add up to ``sums``.

        Its residual goes through the scaling, and so shows what the solver has missed.
        """
        system, scalings = self.system, self.scalings
        assert self._solve is not None
        X = [total - dual for total, dual in zip(sums, self._duals, strict=True)]
        residual = self._residual - system.image(scalings, X)
        dy, least = np.zeros(len(residual)), np.inf
        for _ in range(_REFINEMENTS):
            tick()
            change = self._solve(residual)
            pushes = system.pushes(scalings, change)
            X = [each + push for each, push in zip(X, pushes, strict=True)]
            dy = dy + change
            residual = (
                residual - system.image(scalings, pushes) - system.squares(change)
            )
            last, error = least, norm(residual)
            if not np.isfinite(error):  # LAPACK overflows in silence.
                raise FloatingPointError
            if error < least:
                least, best = error, (X, dy)
            if least <= self._enough or (error > last / 2 and not self.is_careful):
                break
        X, dy = best
        return _Move(
            X, [total - each for total, each in zip(sums, X, strict=True)], dy, least
        )

    def _reach(self, move: _Move, is_predictor: bool = False) -> tuple[float, float]:
        """The primal and the dual step at which the boundary is met."""
        a = b = -1e-9
        for each, X, S in zip(self.scalings, move.X, move.S, strict=True):
            primal = each.rates(X)
            # In the predictor the two relative changes add up to -I.
            dual = -1 - primal if is_predictor else each.rates(S)
            a, b = primal.min(initial=a), dual.min(initial=b)
        if self.system.has_squares:  # They tie the two together.
            a = b = min(a, b)
        return -1 / a, -1 / b
