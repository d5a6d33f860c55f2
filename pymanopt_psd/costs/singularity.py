"""Detect a cost that is singular at the boundary: grad f(X) is infinite at low rank."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import inner
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.costs.interior import centre, mixed, square
from pymanopt_psd.costs.iterate import Evaluations, Iterate
from pymanopt_psd.costs.matrix_gradients import FromGradients
from pymanopt_psd.manifolds.quotient import PSDManifold

_COLUMNS = 3
"""The rank of the test point. At a lower rank, a likelihood of many measurements has a
nearly zero term, and looks singular."""
_LONG, _SHORT = 1e-5, 1e-8
"""Two steps. The error of a smooth cost's difference quotient shrinks as they do."""
_ERRATIC = 1e-10
"""A relative rounding error above this may come from a root or logarithm of zero."""


def is_singular_at_boundary(
    cost: Cost,
    manifold: PSDManifold,
    order: int,
    full_rank: bool,
    rng: np.random.Generator,
) -> bool:
    """Whether the cost is undefined, or leaves its tangent, at a random singular X.

    Args:
        order: The order of the X that the cost sees, without any slack row.
        full_rank: Whether the cost may be evaluated with n columns.
    """
    equations = manifold.equations
    k = min(max(_COLUMNS, equations.min_columns), order - 1)
    if k < equations.min_columns:
        return False
    Y = equations.sample(rng, k, manifold.dtype)
    W = equations.sample(rng, equations.min_columns, manifold.dtype)
    low = Iterate(cost, manifold, Y, Evaluations())
    if not _relative_noise(low) < _ERRATIC:
        if not full_rank:
            return False
        high = low.moved_to(square(mixed(Y, centre(manifold), 1e-2)))
        if _relative_noise(high) < 1e-3 * _relative_noise(low):
            return True
        if low.value == np.inf:  # Outside a barrier, which has nothing to do with rank.
            return False

    towards = inner(W, FromGradients(cost, Y).product(W))
    slope = towards - inner(Y, low.expansion.gradient) / 2
    long, short = (
        abs((cost.at(square(mixed(Y, W, t))).value - low.value) / t - slope)
        for t in (_LONG, _SHORT)
    )
    return not short <= long / 10 + 100 * low.noise / _SHORT


def _relative_noise(point: Iterate) -> float:
    if point.value == np.inf or not np.isfinite(point.gradient_norm):
        return np.inf
    # The gradient at a pole is vast, and must not set the scale.
    return point.noise / (abs(point.value) or 1.0)
