"""The search for a shift that makes one dual matrix positive semidefinite."""

from __future__ import annotations

import warnings
from functools import cached_property

import numpy as np

from pymanopt_psd._arrays import EPS
from pymanopt_psd._clock import tick
from pymanopt_psd.certificate.definiteness import MAX_ITERATIONS, is_definite
from pymanopt_psd.certificate.dual import FORMED, SMALL, DualMatrix
from pymanopt_psd.linalg.cholesky import Cholesky, plan

_DENSE_ORDER = 2000
"""A dense matrix up to this order is factored, rather than tested by iteration."""
_SECOND_THOUGHTS = (100, 400, 1600, 6400)
"""Iterations at which to look for a factorization that costs as much as they did."""
_GLANCE = 20
"""The iterations of a test that only steers the rank."""
_SHARP = 0.05
"""A proven shift within this share of the one tried counts as that shift."""
_CLOSE_ENOUGH = 1.2
"""The search for the smallest shift ends within this factor of it."""
_MARGINS = (16, 1024)
"""The rounding errors by which a shift beside a computed eigenvalue is to clear it."""
_UNPROVEN = "the bound is not proven, but tested by iteration"


class Shifts:
    """Tests shifts of S, each by the cheaper of two methods, and keeps the smallest.

    Args:
        effort: The iterations that a test is expected to take; zero for few.

    Attributes:
        shift, method: The smallest shift known to be enough, and how that is known.
    """

    def __init__(self, dual: DualMatrix, effort: int) -> None:
        self.dual, self.effort = dual, effort
        self.shift: float = np.inf
        self.method = "none"

    @cached_property
    def too_small(self) -> float:
        """The largest shift known not to be enough."""
        return -self.dual.ritz[0][0]

    def test(self, shift: float) -> bool:
        """Whether S + shift I is positive definite."""
        if not shift > self.too_small:
            return False
        if not self._decide(shift):
            self.too_small = shift
        return shift > self.too_small

    def seems_enough(self, shift: float) -> bool:
        """As ``test``, but an iteration that is not soon decided counts as passing."""
        if self._cholesky is not None or not shift > self.too_small:
            return self.test(shift)

        def proceed(iteration: int) -> bool:
            tick()
            return iteration < _GLANCE

        return is_definite(self.dual, shift, proceed) is not False

    def use_gershgorin(self) -> None:
        """Keep the shift that row sums prove, which is loose but takes no time."""
        self._keep(self.dual.gershgorin(), "gershgorin")

    def tighten(self, least: float) -> None:
        """Search for the smallest shift above ``least``, loose and quick ones first."""
        self.use_gershgorin()
        if self.sharpen():
            return
        low = max(self.too_small, self.dual.rounding, least)
        trial = max(4 * low, self.dual.point.residual)
        ceiling = 1e3 * np.sqrt(self.dual.n) * self.dual.size  # Far above the norm.
        while (
            self.shift > _CLOSE_ENOUGH * (low + self.dual.rounding) and trial < ceiling
        ):
            tick()
            if not self.test(trial):
                low = trial
            trial = min(
                8 * low, np.sqrt(low) * np.sqrt(self.shift - self.dual.rounding)
            )

    def sharpen(self) -> bool:
        """For a small matrix, prove a shift next to its smallest eigenvalue."""
        if self.dual.n > SMALL or self.dual.matrix is None or self._cholesky is None:
            return False
        if not np.isfinite(self.dual.size):  # Then no shift will do.
            return True
        values = np.linalg.eigvalsh(np.asarray(self.dual.matrix))
        margin = EPS * abs(values).max()
        if margin == 0:
            self.use_gershgorin()
        return margin == 0 or any(
            self._factor(self._cholesky, max(-values[0], 0.0) + growth * margin)
            for growth in _MARGINS
        )

    def prove(self) -> None:
        """Replace a shift found by iteration with one proven by factorization."""
        if self.method != "iteration":
            return
        matrix, planner = self.dual.factorable, self.dual.point.planner
        try:
            factor = planner.plan(self.dual.dense() if matrix is None else matrix)
            if factor is None:
                raise MemoryError("the factor would have too many entries")
            proven = factor.prove(self.shift)
        except MemoryError as error:  # Not worth losing the solution for.
            warnings.warn(f"{_UNPROVEN}: {error}", stacklevel=2)
            return
        if proven == np.inf:
            warnings.warn(
                f"{_UNPROVEN}: rounding in the free rows is too large.", stacklevel=2
            )
            return
        self.shift, self.method, self._cholesky = np.inf, "none", factor
        if proven is not None:
            self._keep(proven, "factorization")

    def _decide(self, shift: float) -> bool:
        if self._cholesky is None:
            verdict = self._iterate(shift)
            if verdict is not None or self._cholesky is None:
                return bool(verdict)
        if not self._factor(self._cholesky, shift):
            return False
        # Tiny pivots can make the error bound of a factorization exceed the shift.
        sharp = self.shift <= shift + _SHARP * abs(shift) + self.dual.rounding
        return sharp or bool(self._iterate(shift, self._cholesky))

    @cached_property
    def _cholesky(self) -> Cholesky | None:
        """The factorization, where it is expected to be quicker than iterating."""
        if isinstance(self.dual.matrix, np.ndarray):
            # Where Y is wide, factoring takes no longer than a few gradients did.
            cheap = self.dual.n <= max(_DENSE_ORDER, 50 * self.dual.point.k)
            return plan(self.dual.matrix, np.inf if cheap else 0)
        if self.dual.matrix is None and self.dual.factorable is not None:
            # Free rows were eliminated, and leave S ill-conditioned.
            return self._plan(_SECOND_THOUGHTS[-1])
        return self._plan(self.effort) if self.effort else None

    def _plan(self, iterations: int) -> Cholesky | None:
        dual = self.dual
        if dual.factorable is None:
            # Forming it takes n products, fewer than were spent.
            worthwhile = dual.n <= min(iterations, FORMED)
            return plan(dual.dense()) if worthwhile else None
        work = dual.entries + dual.point.Y.size
        return dual.point.planner.plan(dual.factorable, iterations * work)

    def _iterate(self, shift: float, factor: Cholesky | None = None) -> bool | None:
        """Test by iteration, and break off if a factorization turns out cheaper.

        Args:
            factor: One that was too inexact for a proof, but can precondition.
        """
        unplanned = self._cholesky is None
        inverse = factor.solve if factor and factor.factor(shift) else None

        def proceed(iteration: int) -> bool:
            tick()
            if unplanned and iteration in _SECOND_THOUGHTS:
                self._cholesky = self._plan(iteration)
                return self._cholesky is None
            return iteration < MAX_ITERATIONS

        verdict = is_definite(self.dual, shift, proceed, inverse)
        if verdict:
            self._keep(shift, "iteration")
        return verdict

    def _factor(self, factor: Cholesky, shift: float) -> bool:
        proven = factor.prove(shift)
        if proven is not None:
            self._keep(proven, "factorization")
        return proven is not None

    def _keep(self, shift: float, method: str) -> None:
        if shift + self.dual.rounding < self.shift:
            self.shift, self.method = shift + self.dual.rounding, method
