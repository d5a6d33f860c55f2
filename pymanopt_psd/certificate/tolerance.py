"""The gap that is allowed, and the one decision on when a cost counts as zero."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymanopt_psd._arrays import EPS, gaussian, row_inner
from pymanopt_psd.costs.iterate import Iterate

_ZERO_GAP = 1e-11
"""A relative gap is undefined at f = 0. There a gap of this share of the cost's scale
is optimal. No larger cost is examined for being zero."""
_ZERO_COST = 1e-28
"""A cost below this share of its scale is zero. It is what a sum of squares leaves when
its residuals are a few dozen times their rounding."""
_ROWS_ROUNDING = 16 * EPS
"""Rows are met at best to within their rounding, and pass that on to the cost."""
_SLIGHT = 1e-11
_USUAL = 1e-6
"""A tolerance below this narrows the gap at zero in proportion."""


@dataclass(frozen=True)
class Tolerance:
    """When a bound is near enough. Either the relative or the absolute gap will do.

    Attributes:
        violation: The most by which a row may be missed.
        scale: The sensitivity of the cost at a typical point.
    """

    relative: float
    absolute: float
    violation: float
    scale: float

    def size(self, point: Iterate) -> float:
        """The objective's magnitude, in the units of the cost."""
        objective, here = point.cost.objective, point.expansion
        gap = self.relative * abs(objective.value(here))
        return objective.cost_loss(here, gap) / self.relative

    def zero_reference(
        self,
        point: Iterate,
        scaled: Callable[[], tuple[Iterate, float]],
        has_rows: bool,
    ) -> float | None:
        """What the gap is relative to if the objective counts as zero; or else None.

        Args:
            scaled: Gives the same point in well-scaled variables, and the norm of a
                typical factor there.
        """
        if not self.relative:
            return None
        size, negligible = self.size(point), point.cost.negligible
        if negligible or size > _ZERO_GAP * self.scale:
            return negligible if size < negligible else None
        if self.scale == 0:  # Of a constant cost, only rounding can leave a gap.
            return 1.0 if has_rows else None
        twin, length = scaled()
        rounding = 16 * (point.scatter + EPS * (abs(point.value) + twin.sensitivity))
        rounding += 2 * point.expansion.cancellation()
        # A cost can be vast at a typical point and flat here, so ask this point too.
        stretch = max(1.0, length / twin.length) ** 2
        local = 10 * (twin.stiffness + twin.sensitivity) * stretch
        slope = 10 * twin.sensitivity * stretch
        rounding += has_rows * _ROWS_ROUNDING * min(self.scale, slope)
        if size > max(rounding, _ZERO_COST * max(self.scale, twin.stiffness)):
            return None
        # Where a term is exactly flat, the point has no scale of its own.
        reference = min(_ZERO_GAP / _USUAL * self.scale, local or np.inf)
        reference *= min(1.0, _USUAL / self.relative)
        vanished = size <= max(self.relative * reference, rounding)
        return reference if vanished and size < reference else None

    def is_slight(self, point: Iterate) -> bool:
        """Whether the objective is far below what changing each row of Y does to it."""
        Y, here = point.Y, point.expansion
        lengths = np.sqrt(row_inner(Y, Y))[:, None]
        Z = lengths * gaussian(np.random.default_rng(0), Y.shape, Y.dtype)
        with np.errstate(all="ignore"):
            terms = np.sum(lengths * (abs(here.gradient) + abs(here.hessian(Z))))
        return not self.size(point) > _SLIGHT * terms

    def slope_rounding(self, point: Iterate, cost: float) -> float:
        """Near an exact fit, a user's slope is what is left of terms that cancel."""
        faint = abs(cost) <= _ZERO_GAP * self.scale
        return EPS * min(point.stiffness, self.scale) if faint else 0.0
