"""Units along other axes than the variables', as a fit to correlated features needs.

How the slope of the cost moves as X grows is a matrix. It is the identity in units that
suit the cost, and its fourth root says how far other units are from those.
"""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, norm
from pymanopt_psd._clock import tick
from pymanopt_psd.costs.congruent import congruent
from pymanopt_psd.linalg.basis import Basis
from pymanopt_psd.problem import Problem
from pymanopt_psd.reformulations.equilibration.curvature import size_of

_LARGEST = 500
"""The most variables, as the cost is evaluated with that many columns."""
_LENGTHS = 0.2, 0.4
"""Shares of the size of Y, at which a loss that levels off is still curved."""
_WORTHWHILE, _EVEN = 0.4, 0.15
"""Standard deviations of the curvatures' decimal logarithms: the least for which the
axes are changed, and the one at which that ends."""
_FLAT = 1e-14
"""A direction with this share of the largest curvature has none, and keeps its unit."""
_STEEPER, _SLOPE = 300, 3
"""X also stays small where the cost rises this much more steeply than it ever falls, as
under a penalty on the trace. That slope counts as a curvature, by this factor."""
_ROUNDS = 8


def find_axes(problem: Problem, d: Array) -> tuple[Array, Array] | None:
    """Orthonormal axes and their units, if they are much better than the units d."""
    cost, manifold = problem.cost, problem.manifold
    if problem.constraints or cost.linear or manifold.blocks or manifold.n > _LARGEST:
        return None
    T = np.diag(d)
    found: list[tuple[float, Array]] = []
    for _ in range(_ROUNDS):
        if (spectrum := _curvatures(problem, T)) is None:
            break
        logs, vectors = spectrum
        if found and logs.std() > found[-1][0]:
            break
        found.append((logs.std(), T))
        if logs.std() < (_EVEN if found[1:] else _WORTHWHILE):
            break
        T = T @ vectors * 10 ** ((logs.mean() - logs) / 4)
        whitened = congruent(cost, Basis(T, np.linalg.inv(T)), manifold)
        T = T * size_of(Problem(whitened, manifold)) ** 0.5
    if len(found) < 2 or found[-1][0] > found[0][0] / 2:
        return None
    axes, units, _ = np.linalg.svd(found[-1][1])
    return axes, units


def _curvatures(problem: Problem, T: Array) -> tuple[Array, Array] | None:
    """The decimal logarithms of that matrix's eigenvalues, and its eigenvectors."""
    slopes = []
    for length in _LENGTHS:
        tick()
        try:
            here = problem.cost.at((length * T).astype(problem.manifold.dtype))
            if not np.isfinite(here.value):
                return None
            slopes.append(T.T @ here.gradient.real / length)
        except Exception:  # A mistake in the cost is named when the solve starts.
            return None
    change = slopes[1] - slopes[0]
    if not 1e-9 * abs(slopes[0]).max() < abs(change).max() < np.inf:
        return None
    values, vectors = np.linalg.eigh(change + change.T)
    rises, axes = np.linalg.eigh(slopes[0] + slopes[0].T)
    rises = (rises + _STEEPER * min(rises[0], 0.0)).clip(0)
    if rises.any():
        both = (vectors * abs(values)) @ vectors.T + (axes * _SLOPE * rises) @ axes.T
        values, vectors = np.linalg.eigh(both)
    values = abs(values)
    is_curved = values > max(_FLAT * values.max(), 10 * norm(change - change.T))
    if not is_curved.any():
        return None
    return np.log10(np.where(is_curved, values, np.median(values[is_curved]))), vectors
