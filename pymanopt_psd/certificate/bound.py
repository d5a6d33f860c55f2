"""A lower bound on a convex cost, from a shift that makes the dual matrix semidefinite.

For convex f, tr X <= tau on the feasible set and S + shift I >= 0,

    f* >= f(X) - <S, X> - tau shift.

This holds at every feasible point, converged or not, and for any multipliers in S.
Where S is semidefinite with no shift, tau is not needed.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pymanopt_psd._arrays import EPS, row_inner
from pymanopt_psd._once import once
from pymanopt_psd.certificate.dual import SMALL, DualMatrix
from pymanopt_psd.certificate.multipliers import offsets
from pymanopt_psd.certificate.shifts import Shifts
from pymanopt_psd.costs.iterate import Iterate

_TESTED_SHARE = 0.95
"""The share of the tolerance that a test uses, leaving room for its own rounding."""
_SLOW, _UNEVEN = 250, 1.9
"""A problem is hard to test after ``_SLOW`` passes over the data, or if the root mean
square of the row norms of SY is ``_UNEVEN`` times their mean."""
_BESIDE, _RESOLVED = 1.001, 1e-9
"""Near a solution the least eigenvalue lies within this factor of the least Ritz value,
which spares computing it. Below the second share of S, rounding hides that margin."""


class Bound:
    """The evidence at one point on how far below its cost the optimum can lie.

    Args:
        effort: The passes over the cost's data made so far. It guides the choice
            between factoring and iterating.
        error: The norm of any error in S that the point does not know of.
        length: The norm of a typical factor.
    """

    def __init__(
        self,
        point: Iterate,
        effort: int,
        rng: np.random.Generator,
        error: float = 0.0,
        length: float = 0.0,
    ) -> None:
        self.point, self.effort, self.rng, self.error = point, effort, rng, error
        self.length = length
        self._searches: list[Shifts] = []

    @cached_property
    def has_trace_bound(self) -> bool:
        """Whether the feasible set bounds the trace."""
        return bool(np.isfinite(self.point.manifold.equations.trace_bound))

    @cached_property
    def trace(self) -> float:
        """The set's bound tau on the trace; or else the point's, or a typical one."""
        return working_trace(self.point, self.length)

    @once
    def shifts(self) -> Shifts:
        """The search on the dual matrix with the point's own multipliers."""
        return self._search(DualMatrix(self.point, self.rng, None, self.error))

    @property
    def best(self) -> Shifts | None:
        """The search that gives the highest bound, if any has found a shift."""
        found = [search for search in self._searches if search.shift < np.inf]
        return min(found, key=self._absolute_gap, default=None)

    def fixed_gap(self) -> float:
        """The part of the absolute gap that no shift removes."""
        return self._fixed_gap(self.shifts().dual)

    def test(self, absolute_gap: float, trace: float) -> None:
        """Try to show that ``gap_up_to(trace)`` is at most ``absolute_gap``."""
        search = self._tailored(absolute_gap / trace)
        room = (absolute_gap - self._fixed_gap(search.dual)) / trace
        search.test(_TESTED_SHARE * (room - search.dual.rounding))

    def gap_up_to(self, trace: float) -> float:
        """How far below the cost the best evidence so far puts the bound.

        That bound is for the feasible points up to this trace, which may be infinite.
        """
        gaps = (self._absolute_gap(search, trace) for search in self._searches)
        return min(gaps, default=np.inf)

    def tighten(self, shift: float) -> None:
        """Search for the least shift, but stop at one as small as ``shift``."""
        self.shifts().tighten(least=shift)

    def sharpen(self) -> None:
        """Lower the shift to the least eigenvalue, where that takes no time."""
        if len(self.point.Y) > SMALL:
            return
        search = self.shifts()
        depth = -search.dual.ritz[0][0]
        if not (depth > _RESOLVED * search.dual.size and search.test(_BESIDE * depth)):
            search.sharpen()

    def prove(self) -> None:
        """Prove the best shift by factorization, if it was found by iteration."""
        while (best := self.best) and best.method == "iteration":
            best.prove()
            if best.method == "iteration":
                return

    @once
    def _is_hard(self) -> bool:
        """Whether S is likely to have many small eigenvalues, each in a few rows."""
        if self.effort > _SLOW:
            return True
        squares = row_inner(self.point.gradient, self.point.gradient)
        return bool(squares.mean() > (_UNEVEN * np.sqrt(squares).mean()) ** 2)

    def _tailored(self, shift: float) -> Shifts:
        """The search whose multipliers are the most likely to pass with this shift."""
        point = self.point
        diagonal = point.manifold.equations.row_norms is not None
        if not (diagonal and len(point.Y) > SMALL and self._is_hard()):
            return self.shifts()
        for search in self._searches:
            if search.dual.offsets is not None:
                return search
        moved = offsets(point, _TESTED_SHARE * shift)
        return self._search(DualMatrix(point, self.rng, moved, self.error))

    def _search(self, dual: DualMatrix) -> Shifts:
        effort = max(self.effort, _SLOW) if self._is_hard() else 0
        self._searches.append(Shifts(dual, effort))
        return self._searches[-1]

    def _fixed_gap(self, dual: DualMatrix) -> float:
        """The part of the absolute gap that does not depend on the shift."""
        summation = np.sqrt(self.point.Y.size) * EPS * abs(self.point.value)
        return max(dual.complementarity, 0.0) + summation

    def _absolute_gap(self, search: Shifts, trace: float | None = None) -> float:
        shifted = (trace or self.trace) * search.shift if search.shift > 0 else 0.0
        return self._fixed_gap(search.dual) + shifted


def working_trace(point: Iterate, length: float) -> float:
    """The manifold's bound on the trace; or else the point's, or a typical one."""
    bound = point.manifold.equations.trace_bound
    return bound if bound < np.inf else max(point.length, length) ** 2
