"""A trace that the equalities fix, although no one of them may say so."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from pymanopt_psd._arrays import Array, gaussian, norm
from pymanopt_psd._clock import tick
from pymanopt_psd.constraints.system import System, as_system
from pymanopt_psd.manifolds.quotient import PSDManifold

_WHOLE, _SKETCH = 400, 32
"""Up to this order the identity is matched whole, and beyond it on so many vectors."""
_EXACT = 1e-11
"""The largest error in the combination's eigenvalues that is put down to rounding."""
_ITERATIONS = 300


class FixedTrace(NamedTuple):
    """The weighted sum of the A_i is I to within ``error``, so tr X = value."""

    value: float
    weights: Array
    error: float


def fixed_trace(system: System) -> FixedTrace | None:
    """Look for the identity among the equalities' combinations, by least squares."""
    n, dtype, rng = system.n, system.dtype, np.random.default_rng(0)
    equal = system.lower == system.upper
    if not system.lower[equal].any():
        return None
    V = np.eye(n, dtype=dtype) if n <= _WHOLE else gaussian(rng, (n, _SKETCH), dtype)

    def combine(w: Array) -> Array:
        tick()
        return system.apply(w * equal, V).view(float).ravel()

    def transpose(R: Array) -> Array:
        return system.change(V, R.view(dtype).reshape(V.shape)) * equal / 2

    target = V.view(float).ravel()
    operator = LinearOperator(
        (len(target), system.count), combine, transpose, dtype=float
    )
    weights = (
        lsqr(operator, target, atol=1e-15, btol=1e-15, iter_lim=_ITERATIONS)[0] * equal
    )
    probes = gaussian(rng, (n, _SKETCH), dtype)
    error = 2 * norm(system.apply(weights, probes) - probes) / np.sqrt(_SKETCH)
    value = float(weights[equal] @ system.lower[equal])
    return (
        FixedTrace(value, weights, error)
        if error < _EXACT * n**0.5 and value > 0
        else None
    )


def fixes_trace(constraints: Any, manifold: PSDManifold) -> bool:
    """Whether these constraints give a solve on the plain cone a bound."""
    system = as_system(constraints, manifold)
    return system is not None and fixed_trace(system) is not None
