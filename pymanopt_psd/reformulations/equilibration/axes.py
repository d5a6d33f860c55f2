"""Scaling along rotated axes, as a fit to correlated features needs.

The change of grad f(X) as X grows along the identity is a matrix of curvatures. In
well-scaled variables it is a multiple of I, and otherwise its inverse fourth root
corrects the scaling.
"""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, norm
from pymanopt_psd._clock import tick
from pymanopt_psd.costs.congruent import congruent
from pymanopt_psd.linalg.basis import Basis
from pymanopt_psd.problem import Problem
from pymanopt_psd.reformulations.equilibration.curvature import size_of
from pymanopt_psd.reformulations.trials import gradient_in_domain

_LARGEST = 500
"""The most variables, as the cost is evaluated with that many columns."""
_LENGTHS = 0.2, 0.4
"""The two multiples of the expected Y at which gradients are compared. They are small,
so that a robust loss has not yet levelled off."""
_WORTHWHILE, _EVEN = 0.4, 0.15
"""Standard deviations of the curvatures' decimal logarithms. The axes are changed only
above the first, and are refined until they reach the second."""
_FLAT = 1e-14
"""A direction with less than this share of the largest curvature counts as flat, and
keeps its scale."""
_DOMINANT, _GRADIENT_WEIGHT = 300, 3
"""X also stays small along an eigenvector of grad f(X) whose eigenvalue is
``_DOMINANT`` times the size of the most negative one, as under a penalty on the trace.
The excess, times ``_GRADIENT_WEIGHT``, is added to the curvature."""
_ROUNDS = 8


def find_axes(problem: Problem, d: Array) -> tuple[Array, Array] | None:
    """Orthonormal axes and their scales, if they do much better than diag(d)."""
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
    axes, scales, _ = np.linalg.svd(found[-1][1])
    return axes, scales


def _curvatures(problem: Problem, T: Array) -> tuple[Array, Array] | None:
    """The log10 of the curvatures in the variables of Y = TZ, and their axes."""
    gradients = []
    for length in _LENGTHS:
        tick()
        Y: Array = (length * T).astype(problem.manifold.dtype)
        if (gradient := gradient_in_domain(problem.cost, Y)) is None:
            return None
        with np.errstate(all="ignore"):  # The next test refuses an overflow.
            gradients.append(T.T @ gradient.real / length)
    change = gradients[1] - gradients[0]
    if not 1e-9 * abs(gradients[0]).max() < abs(change).max() < np.inf:
        return None
    values, vectors = np.linalg.eigh(change + change.T)
    rises, axes = np.linalg.eigh(gradients[0] + gradients[0].T)
    rises = (rises + _DOMINANT * min(rises[0], 0.0)).clip(0)
    if rises.any():
        both = (vectors * abs(values)) @ vectors.T + (
            axes * _GRADIENT_WEIGHT * rises
        ) @ axes.T
        values, vectors = np.linalg.eigh(both)
    values = abs(values)
    is_curved = values > max(_FLAT * values.max(), 10 * norm(change - change.T))
    if not is_curved.any():
        return None
    return np.log10(np.where(is_curved, values, np.median(values[is_curved]))), vectors
