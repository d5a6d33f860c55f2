"""A check of the tangent plane against values of the cost.

Every bound says that f lies above its tangent plane at the point. That is false if f is
not convex, or if its computed gradient in X is wrong, as under a guard against log(0).
Values cannot be fooled so. Testing the plane is much sharper than testing the bound,
which lies far below it in most directions.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from pymanopt_psd._arrays import Array, adjoint, inner
from pymanopt_psd._clock import tick
from pymanopt_psd.certificate.dual import DualMatrix
from pymanopt_psd.costs.interior import mixed, square

_STEPS = (1e-1, 1e-3, 1e-5, 1e-7, 1e-9)
"""Long steps get past a wide guard, and short ones under the cost's curvature."""
_UNSEEN_ROUNDING = 1e-10
"""A relative shortfall this small may be rounding that ``noise`` does not see."""
_FAINT = 1e-8
"""An eigenvalue of X below this fraction of the largest may lie under a guard."""


@dataclass(frozen=True)
class Findings:
    """What the values showed.

    Attributes:
        refuted: Whether one lay below the plane by more than rounding.
        shortfall: How far below it any lay.
        factor: Where the lowest cost was seen.
    """

    refuted: bool
    shortfall: float
    factor: Array


def check_values(dual: DualMatrix, others: list[Array]) -> Findings:
    """Compare cost and plane on segments to random feasible points, and at others."""
    point = dual.point
    rounding = 100 * point.noise
    rounding += _UNSEEN_ROUNDING * (abs(point.value) + point.sensitivity)
    refuted, shortfall, lowest, factor = False, 0.0, point.value, point.Y
    segments = [(W, _STEPS) for W in _destinations(dual)] + [(W, [1]) for W in others]
    for W, steps in segments:
        # Between feasible points, the multipliers' terms in S cancel.
        rise = inner(W, dual.multiply(W)) - point.complementarity
        for t in steps:
            tick()
            Y = square(mixed(point.Y, W, t)) if t < 1 else W
            value = point.cost.at(Y).value
            below = point.value + t * (rise - dual.rounding * inner(W, W)) - value
            if below > 0:  # Not so for NaN, outside the domain.
                refuted |= below > rounding + _UNSEEN_ROUNDING * t * abs(rise)
                shortfall = max(shortfall, below)
            if value < lowest:
                lowest, factor = value, Y
    return Findings(refuted, shortfall, factor)


def _destinations(dual: DualMatrix) -> Iterator[Array]:
    """A random feasible point, and one that lies mostly where X is faint."""
    point, equations = dual.point, dual.equations
    W = equations.sample(dual.rng, equations.min_columns, dual.dtype)
    yield W
    squares = point.axes[0]
    Q = point.Y @ point.whitening[:, squares > _FAINT * squares[-1]]
    if Q.shape[1] + W.shape[1] <= dual.n:
        W = equations.sample(dual.rng, equations.min_columns, dual.dtype)
        faint = equations.restore(W - (1 - 1e-6) * (Q @ (adjoint(Q) @ W)))
        if faint is not None and equations.violation(faint) is None:
            yield faint
