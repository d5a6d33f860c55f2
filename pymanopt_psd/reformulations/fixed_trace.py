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
"""Up to this order sum w_i A_i = I is fitted in full, and beyond it on this many random
vectors."""
_EXACT = 1e-11
"""The largest error in the combination's eigenvalues that is put down to rounding."""
_ITERATIONS = 300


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
    V = np.eye(n, dtype=dtype) if n <= _WHOLE else gaussian(rng, (n, _SKETCH), dtype)

    def combine(w: Array) -> Array:
        tick()
        return constraints.apply(w * equal, V).view(float).ravel()

    def transpose(R: Array) -> Array:
        return constraints.change(V, R.view(dtype).reshape(V.shape)) * equal / 2

    target = V.view(float).ravel()
    operator = LinearOperator(
        (len(target), constraints.count), combine, transpose, dtype=float
    )
    weights = lsqr(operator, target, atol=1e-15, btol=1e-15, iter_lim=_ITERATIONS)[0]
    probes = gaussian(rng, (n, _SKETCH), dtype)
    error = (
        2 * norm(constraints.apply(weights * equal, probes) - probes) / np.sqrt(_SKETCH)
    )
    return weights * equal if error < _EXACT * n**0.5 else None
