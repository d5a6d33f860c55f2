"""What the verdicts of one solve have in common."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from pymanopt_psd._arrays import Array
from pymanopt_psd.certificate.duality import DualProblem


class Tolerance(NamedTuple):
    """When a point is near enough. Either the relative or the absolute gap will do."""

    relative: float
    absolute: float
    violation: float


class Growth(NamedTuple):
    """A proof that f(X) >= intercept + slope tr Z on the feasible set, with slope > 0.

    It bounds the trace of every optimum, where the constraints do not.

    Attributes:
        y: The constraints' multipliers in that proof, if there are constraints.
        method: How its dual matrix is known to be definite.
    """

    intercept: float
    slope: float
    y: Array | None
    method: str

    def trace_at(self, cost: float) -> float:
        """The largest trace of a feasible point that costs no more than this."""
        return max(cost - self.intercept, 0.0) / self.slope


@dataclass(frozen=True)
class Question:
    """What every verdict of one solve is asked.

    Attributes:
        convex: Whether the cost is convex, as is known or as the user says.
        prove: Whether a bound must rest on a factorization.
        headroom: Until a growth is known, the multiple of the point's trace that a test
            is to cover.
        growth: What an earlier verdict has shown of the cost's growth, if anything.
        excludes_rays: Whether the test is to show the dual matrix semidefinite to
            within rounding, for want of any bound on the trace.
    """

    dual: DualProblem
    tolerance: Tolerance
    convex: bool
    prove: bool
    headroom: float = 0.0
    growth: Growth | None = None
    excludes_rays: bool = False

    @property
    def checks_values(self) -> bool:
        """Whether the cost is convex only on the user's word."""
        return self.convex and not self.dual.problem.cost.convex
