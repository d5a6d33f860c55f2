"""Bounds on the optimum, from a shift that makes the dual matrix semidefinite.

For convex f, tr X <= tau on the feasible set and S + shift I >= 0,

    f* >= f(X) - <S, X> - tau shift.

This holds at every feasible point, converged or not, and for any multipliers in S.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pymanopt_psd._arrays import EPS, row_inner
from pymanopt_psd.certificate.dual import SMALL, DualMatrix
from pymanopt_psd.certificate.evidence import Certificate
from pymanopt_psd.certificate.multipliers import offsets
from pymanopt_psd.certificate.shifts import Shifts
from pymanopt_psd.certificate.values import Findings, check_values
from pymanopt_psd.costs.iterate import Iterate

_SUBSTANTIAL = 1e-12
"""A cost above this fraction of its scale is not examined for being zero."""
_VANISHED = 1e-22
"""A cost below this fraction of its scale counts as zero. A sum of squares is that
small once its gap is ``_ZERO_GAP``, and only a term that much stiffer hides others."""
_ZERO_GAP = 1e-11
"""The widest gap, as a fraction of the scale, that is optimal for a cost of zero."""
_USUAL_TOLERANCE = 1e-6
"""A tighter tolerance narrows that gap in proportion. A looser one leaves it."""
_TESTED_SHARE = 0.95
"""The share of the tolerance that a test uses, leaving room for its own rounding."""
_SLOW, _UNEVEN = 250, 1.9
"""A problem is hard to test after this many passes, or if the root mean square of its
rows' residuals is this many times their mean."""


class Certifier:
    """The gap at one point, and the evidence for it.

    Args:
        point: Where the bound is taken.
        best: The point whose gap is wanted. It is ``point``, unless the cost's slope
            cannot be trusted there.
        doubted: Whether the cost is convex only on the user's word. Its bound is then
            checked against its values.
        scale: The sensitivity of the cost at a random point.
        tolerance, absolute_tolerance: The gap wanted, relative or not. Either will do.
        effort: The passes over the cost's data made so far.
    """

    def __init__(
        self,
        point: Iterate,
        best: Iterate,
        doubted: bool,
        scale: float,
        tolerance: float,
        absolute_tolerance: float,
        effort: int,
        rng: np.random.Generator,
    ) -> None:
        self.point, self.best, self.doubted = point, best, doubted
        self.scale, self.tolerance = scale, tolerance
        self.absolute_tolerance, self.effort, self.rng = absolute_tolerance, effort, rng
        self._searches: list[Shifts] = []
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

    @cached_property
    def shifts(self) -> Shifts:
        """The search on the dual matrix with the multipliers (8)."""
        return self._search(DualMatrix(self.point, self.rng))

    @property
    def dual(self) -> DualMatrix:
        """That matrix."""
        return self.shifts.dual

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
    def reference(self) -> float:
        """What the gap is relative to: the cost, unless that is as good as zero."""
        point, value = self.point, abs(self.best.value)
        if point.cost.negligible or value > _SUBSTANTIAL * self.scale:
            return max(value, point.cost.negligible)
        rounding = 4 * point.noise + 2 * point.expansion.cancellation()
        if value > max(rounding, _VANISHED * self.scale):
            return value
        # A steep cost can be vast at a random point, so ask this one too.
        local = 10 * (point.stiffness + point.sensitivity)
        floor = min(_ZERO_GAP / _USUAL_TOLERANCE * self.scale, local)
        floor *= min(1.0, _USUAL_TOLERANCE / self.tolerance)
        vanished = value <= max(self.tolerance * floor, rounding)
        return max(value, floor) if vanished else value

    @property
    def allowed(self) -> float:
        """How far below the cost the bound may lie."""
        return max(self.tolerance * self.reference, self.absolute_tolerance)

    @property
    def allowance(self) -> float:
        """The shift that would use up the tolerance."""
        return self.allowed / self.trace

    @property
    def is_at_floor(self) -> bool:
        """Whether the cost is within tolerance of the least that it could ever be."""
        height = self.best.value - self.best.cost.floor
        return height < np.inf and height <= self.allowed

    @property
    def loss(self) -> float:
        """How far below the cost the best evidence so far puts the bound."""
        return min(map(self._loss, self._searches), default=np.inf)

    @property
    def is_closed(self) -> bool:
        """Whether that is within tolerance."""
        return self.gap <= self.tolerance or self.loss <= self.absolute_tolerance

    @property
    def gap(self) -> float:
        """The same, relative to the cost."""
        loss = self.loss
        if self.reference == 0:
            return 0.0 if loss == 0 else np.inf
        return float(loss / self.reference)

    def closes_gap(self) -> bool:
        """Try to show that the gap is within tolerance."""
        if self.allowance == 0 or self.is_at_floor:
            self.shifts.use_gershgorin()
        if not self.is_closed:
            search = self._tailored
            room = self.allowance - self._slack(search.dual) / self.trace
            search.test(_TESTED_SHARE * (room - search.dual.rounding))
        return self.is_closed

    def tighten(self) -> None:
        """Search for the smallest gap, or for one well within tolerance."""
        self.shifts.tighten(least=self.allowance / 4)

    def sharpen(self) -> None:
        """Narrow the gap to rounding, where that takes no time."""
        if len(self.point.Y) <= SMALL:
            self.shifts.sharpen()

    def prove(self) -> None:
        """Let the best evidence be a factorization."""
        while (best := self._best()) and best.method == "iteration":
            best.prove()
            if best.method == "iteration":
                return

    def withdraw(self) -> None:
        """Forget the evidence."""
        self._searches.clear()

    def certificate(self, convex: bool) -> Certificate:
        """The best evidence. A doubted cost's must have passed its check on values."""
        point, cost = self.point, self.point.cost
        if self.doubted and (self._findings is None or self._findings.refuted):
            self.withdraw()
        best, bound = self._best(), None
        if best and convex and self.bounded:
            bound = float(self.best.value - self._loss(best))
        multipliers = best.dual.multipliers if best else point.multipliers
        multipliers = point.manifold.constraints.report(multipliers)
        differenced = cost.finite_differences or self.best.cost.has_differenced
        return Certificate(
            min_eigenvalue=0.0 - float(best.shift) if best else -np.inf,
            multipliers=multipliers if cost.knows_multipliers else None,
            lower_bound=bound,
            gap=self.gap if best else np.inf,
            method=(best.method if best else "none")
            + ", finite differences" * differenced,
        )

    @cached_property
    def _is_hard(self) -> bool:
        """Whether S is likely to have many faint eigenvalues, each in a few rows."""
        if self.effort > _SLOW:
            return True
        squares = row_inner(self.point.gradient, self.point.gradient)
        return bool(squares.mean() > (_UNEVEN * np.sqrt(squares).mean()) ** 2)

    @cached_property
    def _tailored(self) -> Shifts:
        """The search whose multipliers are the most likely to close the gap."""
        point = self.point
        diagonal = point.manifold.constraints.row_norms is not None
        if not (diagonal and len(point.Y) > SMALL and self._is_hard):
            return self.shifts
        moved = offsets(point, _TESTED_SHARE * self.allowance)
        return self._search(DualMatrix(point, self.rng, moved))

    def _search(self, dual: DualMatrix) -> Shifts:
        self._searches.append(
            Shifts(dual, max(self.effort, _SLOW) if self._is_hard else 0)
        )
        return self._searches[-1]

    def _best(self) -> Shifts | None:
        found = [search for search in self._searches if search.shift < np.inf]
        return min(found, key=self._loss, default=None)

    def _slack(self, dual: DualMatrix) -> float:
        """The part of the gap that does not depend on the shift."""
        point = self.point
        summation = np.sqrt(point.Y.size) * EPS * abs(point.value)
        shortfall = self._findings.shortfall if self._findings else 0.0
        lead = point.value - self.best.value
        slack = max(dual.complementarity, 0.0) + summation + shortfall - lead
        return slack + self._slope_rounding

    @cached_property
    def _slope_rounding(self) -> float:
        """Near an exact fit, a user's slope is what is left of terms that cancel."""
        faint = self.doubted and abs(self.best.value) <= _SUBSTANTIAL * self.scale
        return EPS * min(self.point.stiffness, self.scale) if faint else 0.0

    def _loss(self, search: Shifts) -> float:
        """How far below the cost this evidence puts the bound."""
        loss = max(self._slack(search.dual) + self.trace * search.shift, 0.0)
        if self.is_at_floor and loss < np.inf:
            return min(loss, self.best.value - self.best.cost.floor)
        return loss
