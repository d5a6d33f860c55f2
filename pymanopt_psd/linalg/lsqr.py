"""LSQR (Paige and Saunders, 1982) within a trust region, for ill-conditioned systems.

SciPy's has no trust region, and does not keep its vectors orthogonal. This one does,
and so ends within as many iterations as there are equations, whatever the condition.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pymanopt_psd._arrays import Array, inner, norm
from pymanopt_psd._clock import tick

_NEGLIGIBLE_GAIN = 1e-2
"""LSQR stops once no step in the region could remove this share of the residual."""
_STORED = 2e7
"""The most numbers to keep for reorthogonalization. Later vectors go without."""


def lsqr(
    apply: Callable[[Array], Array],
    adjoint: Callable[[Array], Array],
    b: Array,
    radius: float,
    reduction: float,
    iterations: int,
) -> tuple[Array, int]:
    """The shortest x that shrinks |apply(x) - b| by ``reduction``, with |x| <= radius.

    Returns:
        That x, or the best on the way to it; and the iterations that it took.
    """
    residual = start = norm(b)
    u = b / start
    v = adjoint(u).copy()  # The vectors of this shape are updated in place.
    x, trial, direction = np.zeros((3, *v.shape), v.dtype)
    alpha, count = norm(v), 0
    basis = np.empty((int(min(iterations, _STORED // len(b))), len(b)))
    cosine, sine, rho = -1.0, 0.0, 1.0
    while count < iterations and residual > reduction * start:
        diagonal = -cosine * alpha
        if not radius * abs(diagonal) > _NEGLIGIBLE_GAIN * residual:
            break
        tick()
        v *= 1 / alpha
        direction *= -sine * alpha / rho
        direction += v
        basis[count : count + 1] = u
        count += 1
        u = apply(v) - alpha * u
        u -= (basis[:count] @ u) @ basis[:count]
        beta = norm(u)
        rho = float(np.hypot(diagonal, beta))
        cosine, sine = diagonal / rho, beta / rho
        np.multiply(direction, cosine * residual / rho, out=trial)
        trial += x
        if norm(trial) > radius:
            step = (cosine * residual / rho) * direction
            return x + _share_to_boundary(x, step, radius) * step, count
        x, trial, residual = trial, x, sine * residual
        u *= 1 / (beta or 1.0)
        v *= -beta
        v += adjoint(u)
        alpha = norm(v)
    return x, count


def _share_to_boundary(x: Array, step: Array, radius: float) -> float:
    """The t > 0 with |x + t step| = radius."""
    along, room = inner(x, step) / inner(step, step), radius**2 - inner(x, x)
    return float(np.sqrt(along**2 + room / inner(step, step)) - along)
