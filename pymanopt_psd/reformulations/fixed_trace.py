"""The cone under equations that fix the trace, solved on a spectahedron."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from pymanopt_psd._arrays import Array, gaussian, norm
from pymanopt_psd._clock import tick
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.manifolds.cone import is_whole_cone
from pymanopt_psd.manifolds.spectahedron import with_trace
from pymanopt_psd.problem import Multipliers, Problem
from pymanopt_psd.reformulations.base import Reformulation, unless_outside

_WHOLE, _SKETCH = 400, 32
"""Up to this order sum w_i A_i = I is fitted in full, and beyond it on up to this many
random vectors."""
_EXACT = 1e-11
"""The largest error in the combination's eigenvalues that is put down to rounding."""
_ITERATIONS = 300
_DIAGONALS = 4
"""The entries of the diagonal that are first looked for among the equations."""
_STUCK, _STUCK_SKETCH, _FAR = 1e-4, 2e-2, 0.1
"""A rough fit ends once its residual is this nearly orthogonal to the equations. If
that residual is still ``_FAR`` times the identity, there is no combination."""


def hold_trace(problem: Problem) -> Reformulation | None:
    """Let the manifold hold the trace, if a combination of the equations fixes it."""
    constraints = problem.constraints
    if not (constraints and is_whole_cone(problem.manifold)):
        return None
    weights = _identity_weights(constraints)
    if weights is None:
        return None
    used = weights != 0
    trace = float(weights[used] @ constraints.lower[used])
    if not trace > 0:
        return None
    return unless_outside(
        problem, _FixedTrace(problem, weights * constraints.scales, trace)
    )


class _FixedTrace(Reformulation):
    def __init__(self, problem: Problem, weights: Array, trace: float) -> None:
        self.weights, cone, Y = weights, problem.manifold, problem.start
        start = Y * (np.sqrt(trace) / norm(Y)) if Y is not None and Y.any() else None
        sphere = with_trace(cone, cone.n, trace)
        super().__init__(replace(problem, manifold=sphere, start=start))

    def multipliers(self, found: Multipliers) -> Multipliers:
        """The trace's multiplier goes to the equations that fix it."""
        return Multipliers(
            np.zeros(0), found.constraints + found.manifold[0] * self.weights
        )


def _identity_weights(constraints: Constraints) -> Array | None:
    """The w with sum w_i A_i = I over the equations, by least squares, if any."""
    n, dtype, rng = constraints.n, constraints.dtype, np.random.default_rng(0)
    equal = constraints.lower == constraints.upper
    if not constraints.lower[equal].any():
        return None
    mixture = constraints.apply(
        gaussian(rng, equal.shape) * equal, gaussian(rng, (n, 1), dtype)
    )
    if not mixture.all():  # Some row of X is in no equation.
        return None
    for j in rng.integers(n, size=_DIAGONALS):
        if not constraints.values(np.eye(n, 1, -j, dtype))[equal].any():
            return None  # Nor is this entry of its diagonal.
    V: Array = np.eye(n, dtype=dtype) if n <= _WHOLE else np.empty(0)
    if n > _WHOLE:  # Each column gives n conditions on w, or twice that if complex.
        needed = equal.sum() / (n if dtype is float else 2 * n)
        if needed > _SKETCH:
            return None
        V = gaussian(rng, (n, min(4 + int(1.5 * needed), _SKETCH)), dtype)

    def combine(w: Array) -> Array:
        tick()
        return constraints.apply(w * equal, V).view(float).ravel()

    def transpose(R: Array) -> Array:
        return constraints.change(V, R.view(dtype).reshape(V.shape)) * equal / 2

    target = V.view(float).ravel()
    operator = LinearOperator(
        (len(target), constraints.count), combine, transpose, dtype=float
    )
    for accuracy in (_STUCK if n <= _WHOLE else _STUCK_SKETCH, 1e-15):
        weights, _, _, residual, *_ = lsqr(
            operator, target, atol=accuracy, btol=accuracy, iter_lim=_ITERATIONS
        )
        if residual > _FAR * norm(target):
            return None
    probes = gaussian(rng, (n, _SKETCH), dtype)
    error = (
        2 * norm(constraints.apply(weights * equal, probes) - probes) / np.sqrt(_SKETCH)
    )
    return weights * equal if error < _EXACT * n**0.5 else None
