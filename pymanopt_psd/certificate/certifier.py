"""Bounds on the optimum, from a shift that makes the dual matrix semidefinite.

For convex f, tr X <= tau on the feasible set and S + shift I >= 0,

    f* >= f(X) - <S, X> - tau shift.

This holds at every feasible point, converged or not.
"""

from __future__ import annotations

import warnings
from functools import cached_property

import numpy as np

from pymanopt_psd._arrays import EPS
from pymanopt_psd._clock import tick
from pymanopt_psd.certificate.definiteness import MAX_ITERATIONS, is_definite
from pymanopt_psd.certificate.dual import SMALL, DualMatrix
from pymanopt_psd.certificate.evidence import Certificate
from pymanopt_psd.certificate.values import Findings, check_values
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.linalg import cholesky

_VANISHED = 1e-26
"""A cost below this fraction of its scale counts as zero. A stiff term can then hide
the rest of a cost only if its own rounding error is a millionth of that rest."""
_SECOND_THOUGHTS = {100: 20, 400: 500, 2000: 2000, 8000: 8000}
"""Iterations at which to look for a factorization, and how many it may cost."""


class Certifier:
    """Finds shifts that make S semidefinite at one point, and keeps the smallest.

    Args:
        point: Where the bound is taken.
        best: The point whose gap is wanted. It is ``point``, unless the cost's slope
            cannot be trusted there.
        doubted: Whether the cost is convex only on the user's word. Its bound is then
            checked against its values.
        scale: The sensitivity of the cost at a random point.
        tolerance: The relative gap wanted.
        effort: The passes over the cost's data made so far. A problem that has been
            slow to solve is slow to test by iteration, and worth factoring.
    """

    def __init__(
        self,
        point: Iterate,
        best: Iterate,
        doubted: bool,
        scale: float,
        tolerance: float,
        effort: int,
        rng: np.random.Generator,
    ) -> None:
        self.point, self.scale, self.tolerance = point, scale, tolerance
        self.best, self.doubted = best, doubted
        self.effort, self.rng = effort, rng
        self.shift: float = np.inf
        self.method = "none"
        self._findings: Findings | None = None

    @cached_property
    def bounded(self) -> bool:
        """Whether the constraints bound the trace."""
        return bool(np.isfinite(self.point.manifold.constraints.trace_bound))

    @cached_property
    def trace(self) -> float:
        """That bound, tau; or else the trace at the point."""
        bound = self.point.manifold.constraints.trace_bound
        return bound if self.bounded else self.point.length**2

    @property
    def findings(self) -> Findings:
        """What values of the cost say of its tangent plane at the point."""
        if self._findings is None:
            others = [] if self.best is self.point else [self.best.Y]
            self._findings = check_values(self.dual, others)
        return self._findings

    def is_refuted(self) -> bool:
        """Whether values of the cost show that no bound can be taken at the point."""
        return self.doubted and self.findings.refuted

    @cached_property
    def dual(self) -> DualMatrix:
        """The dual matrix at the point."""
        return DualMatrix(self.point, self.rng)

    @cached_property
    def too_small(self) -> float:
        """The largest shift known to be too small."""
        return max(-self.point.ritz[0][0], 0.0)

    @cached_property
    def reference(self) -> float:
        """What the gap is relative to: the cost, unless that is as good as zero."""
        point, value = self.point, abs(self.best.value)
        if point.cost.negligible or value > 1e-12 * self.scale:
            return max(value, point.cost.negligible)
        if value > max(4 * point.noise, _VANISHED * self.scale):
            return value
        # A steep cost can be vast at a random point, so ask this one too.
        floor = min(1e-5 * self.scale, 10 * (point.stiffness + point.sensitivity))
        floor *= min(1.0, 1e-6 / self.tolerance)  # Zero is no wider for a rough solve.
        vanished = value <= max(self.tolerance * floor, 4 * point.noise)
        return max(value, floor) if vanished else value

    @property
    def slack(self) -> float:
        """The part of the gap that does not depend on the shift."""
        point = self.point
        summation = np.sqrt(point.Y.size) * EPS * abs(point.value)
        shortfall = self._findings.shortfall if self._findings else 0.0
        lead = point.value - self.best.value
        return max(point.complementarity, 0.0) + summation + shortfall - lead

    @property
    def allowance(self) -> float:
        """The shift that would use up the tolerance."""
        return self.tolerance * self.reference / self.trace

    @property
    def gap(self) -> float:
        """The relative gap that the smallest shift so far gives."""
        if self.reference == 0:
            return 0.0 if self._loss == 0 else np.inf
        return float(self._loss / self.reference)

    @property
    def is_at_floor(self) -> bool:
        """Whether the cost is within tolerance of the least that it could ever be."""
        height = self.best.value - self.point.cost.floor
        return height < np.inf and height <= self.tolerance * self.reference

    @property
    def _loss(self) -> float:
        """How far the bound lies below the cost."""
        loss = max(self.slack + self.trace * self.shift, 0.0)
        if self.is_at_floor and self.shift < np.inf:
            return min(loss, self.best.value - self.point.cost.floor)
        return loss

    def closes_gap(self) -> bool:
        """Try to show that the gap is within tolerance."""
        if self.allowance == 0 or self.is_at_floor:
            self._keep(self.dual.gershgorin(), "gershgorin")
        room = self.allowance - self.slack / self.trace - self.dual.rounding
        if self.gap > self.tolerance:
            self.test(0.95 * room)
        return self.gap <= self.tolerance

    def test(self, shift: float) -> bool:
        """Whether S + shift I is positive definite, by the cheaper of two methods."""
        if shift <= self.too_small:
            return False
        if not self._decide(shift):
            self.too_small = shift
        return shift > self.too_small

    def _decide(self, shift: float) -> bool:
        if self._cholesky is None:
            verdict = self._iterate(shift)
            if verdict is not None or self._cholesky is None:
                return bool(verdict)
        if not self._factor(self._cholesky, shift):
            return False
        # Tiny pivots can make the error bound of a factorization exceed the shift.
        sharp = self.shift <= 1.05 * shift + self.dual.rounding
        return sharp or bool(self._iterate(shift))

    def tighten(self) -> None:
        """Search for the smallest shift, trying loose and quick ones first."""
        self._keep(self.dual.gershgorin(), "gershgorin")
        if self.sharpen():
            return
        low = max(self.too_small, self.dual.rounding, self.allowance / 4)
        trial = max(4 * low, self.point.residual)
        ceiling = 1e3 * np.sqrt(self.dual.n) * self.dual.size
        while self.shift > 1.2 * (low + self.dual.rounding) and trial < ceiling:
            tick()
            if not self.test(trial):
                low = trial
            trial = min(
                8 * low, np.sqrt(low) * np.sqrt(self.shift - self.dual.rounding)
            )

    def sharpen(self) -> bool:
        """For a small matrix, prove a shift next to its smallest eigenvalue."""
        if self.dual.n > SMALL or self._cholesky is None:
            return False
        if not np.isfinite(self.dual.size):  # Then no shift will do.
            return True
        values = np.linalg.eigvalsh(np.asarray(self.dual.matrix))
        margin = EPS * abs(values).max()
        if margin == 0:
            self._keep(self.dual.gershgorin(), "gershgorin")
        return margin == 0 or any(
            self._factor(self._cholesky, max(-values[0], 0.0) + growth * margin)
            for growth in (16, 1024)
        )

    def prove(self) -> None:
        """Replace a shift found by iteration with one proven by factorization."""
        if self.method != "iteration":
            return
        matrix = self.dual.matrix
        try:
            factor = cholesky.plan(self.dual.dense() if matrix is None else matrix)
            if factor is None:
                raise MemoryError("the factor would have too many entries")
            proven = factor.prove(self.shift)
        except MemoryError as error:  # Not worth losing the solution for.
            message = f"the bound is not proven, but tested by iteration: {error}"
            warnings.warn(message, stacklevel=2)
            return
        self.withdraw()
        self._cholesky = factor
        if proven is not None:
            self._keep(proven, "factorization")

    def withdraw(self) -> None:
        """Forget the shifts found."""
        self.shift, self.method = np.inf, "none"

    def certificate(self, convex: bool) -> Certificate:
        """The evidence gathered so far. A doubted cost's must have passed its check."""
        point, cost = self.point, self.point.cost
        if self.doubted and (self._findings is None or self._findings.refuted):
            self.withdraw()
        bound, gap = None, np.inf
        if self.shift < np.inf:
            gap = self.gap
            if convex and self.bounded:
                bound = float(self.best.value - self._loss)
        multipliers = point.manifold.constraints.report(point.multipliers)
        differenced = cost.finite_differences or self.best.cost.has_differenced
        return Certificate(
            min_eigenvalue=0.0 - float(self.shift),
            multipliers=multipliers if cost.knows_multipliers else None,
            lower_bound=bound,
            gap=gap,
            method=self.method + ", finite differences" * differenced,
        )

    @cached_property
    def _cholesky(self) -> cholesky.Cholesky | None:
        """The factorization, where it is expected to be quicker than iterating."""
        if isinstance(self.dual.matrix, np.ndarray):
            return cholesky.plan(self.dual.matrix, np.inf if self.dual.n <= 2000 else 0)
        return self._plan(self.effort) if self.effort > 400 else None

    def _plan(self, iterations: int) -> cholesky.Cholesky | None:
        matrix = self.dual.matrix
        if matrix is None:  # Forming it takes n products, fewer than were spent.
            worthwhile = self.dual.n <= min(iterations, 1000)
            return cholesky.plan(self.dual.dense()) if worthwhile else None
        work = self.dual.entries + self.point.Y.size
        return cholesky.plan(matrix, iterations * work / 2)

    def _iterate(self, shift: float) -> bool | None:
        """Test by iteration, and break off if a factorization turns out cheaper."""
        unplanned = self._cholesky is None

        def proceed(iteration: int) -> bool:
            tick()
            if unplanned and iteration in _SECOND_THOUGHTS and iteration > self.effort:
                self._cholesky = self._plan(_SECOND_THOUGHTS[iteration])
                return self._cholesky is None
            return iteration < MAX_ITERATIONS

        verdict = is_definite(self.dual, shift, proceed)
        if verdict:
            self._keep(shift, "iteration")
        return verdict

    def _factor(self, factor: cholesky.Cholesky, shift: float) -> bool:
        proven = factor.prove(shift)
        if proven is not None:
            self._keep(proven, "factorization")
        return proven is not None

    def _keep(self, shift: float, method: str) -> None:
        if shift + self.dual.rounding < self.shift:
            self.shift, self.method = shift + self.dual.rounding, method
