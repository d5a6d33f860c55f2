"""A randomized test that S + shift I is positive definite, from products alone.

Run conjugate gradients on M = S + shift I from a Gaussian residual r. While every
curvature p*Mp is positive, each residual is q(MK) r for the preconditioner K and a
polynomial with q(0) = 1 and positive roots. Then |q| >= 1 on the negative axis, so
the part of r along an eigenvector with a negative eigenvalue never shrinks. That
part is a standard normal number. If the whole residual falls below ``RISK``, either
there is no such eigenvector or an event of probability below ``RISK`` has occurred.

Unlike a Ritz value that has stopped moving, this cannot be fooled by a cluster, a
small gap or slow convergence. The preconditioner affects only how long it takes.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from pymanopt_psd._arrays import adjoint, gaussian, inner
from pymanopt_psd.solver.dual import DualMatrix

RISK = 1e-9
"""The probability that one test passes a matrix that is not positive semidefinite."""


def is_definite(
    dual: DualMatrix, shift: float, proceed: Callable[[int], bool]
) -> bool | None:
    """Test S + shift I. Undecided, None, if ``proceed(iteration)`` turns false."""
    values, vectors = dual.point.ritz
    diagonal = dual.diagonal + shift
    if values[0] + shift <= 0 or diagonal.min() <= 0:
        return False
    # The span of Y holds a cluster of eigenvalues near zero. Invert it separately.
    mixing = dual.point.whitening @ (vectors / np.sqrt(values + shift))
    coarse = adjoint(mixing) @ adjoint(dual.point.Y)
    prolong = adjoint(coarse)

    residual = np.sqrt(diagonal) * gaussian(dual.rng, diagonal.shape, dual.dtype)
    direction, previous = np.zeros_like(residual), np.inf
    for _ in itertools.takewhile(proceed, itertools.count()):
        smoothed = residual / diagonal
        if inner(residual, smoothed) <= RISK**2:
            return True
        smoothed += prolong @ (coarse @ residual)
        current = inner(residual, smoothed)
        direction = smoothed + (current / previous) * direction
        image = dual.multiply(direction) + shift * direction
        curvature = inner(direction, image)
        if not curvature > 0:
            return False
        residual -= (current / curvature) * image
        previous = current
    return None
