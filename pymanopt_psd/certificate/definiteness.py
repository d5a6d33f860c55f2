"""A randomized test that S + shift I is positive definite, from products alone.

Run conjugate gradients on M = S + shift I from a Gaussian residual r. While every
curvature p*Mp is positive, each residual is q(MK) r for the preconditioner K and a
polynomial with q(0) = 1 and positive roots. Then |q| >= 1 on the negative axis, so
the part of r along an eigenvector with a negative eigenvalue never shrinks. With
four real columns in r, the square of that part is chi-squared with four degrees of
freedom, and lies below t with probability less than t² / 8. So once the whole
residual is small, either there is no such eigenvector or a rare event has occurred.

Unlike a Ritz value that has stopped moving, this cannot be fooled by a cluster, a
small gap or slow convergence. The preconditioner affects only how long it takes.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from pymanopt_psd._arrays import Array, inner, row_inner
from pymanopt_psd.certificate.dual import DualMatrix
from pymanopt_psd.certificate.two_level import two_level
from pymanopt_psd.kernels.conjugate_gradients import advance, turn
from pymanopt_psd.kernels.lanes import aligned_zeros
from pymanopt_psd.kernels.threads import thread_count

MAX_ITERATIONS = 30_000
"""The steps of conjugate gradients after which a test is left undecided."""
RISK = 1e-9
"""The probability that one test passes a matrix that is not positive semidefinite."""


def is_definite(
    dual: DualMatrix, shift: float, proceed: Callable[[int], bool]
) -> bool | None:
    """Test S + shift I. Undecided, None, if ``proceed(iteration)`` turns false."""
    diagonal = dual.diagonal + shift
    if dual.ritz[0][0] + shift <= 0:
        return False
    if diagonal.min() <= 0:
        dual.witness = np.eye(1, dual.n, int(diagonal.argmin()), dual.dtype)[0]
        return False

    def block(flat: Array) -> Array:
        return flat.reshape(dual.n, 4).view(dual.dtype)

    weights = np.repeat(1 / diagonal, 4)
    residual = dual.rng.standard_normal(len(weights)) / np.sqrt(weights)
    direction = aligned_zeros(dual.n, 4, float).ravel()
    R, P = block(residual), block(direction)
    threads, precondition = thread_count(len(weights)), two_level(dual, shift)
    remainder, previous = inner(residual, weights * residual), np.inf
    for _ in itertools.takewhile(proceed, itertools.count()):
        if precondition is None:  # K is the inverse diagonal.
            energy = remainder
            turn(threads, direction, energy / previous, weights, residual)
        else:
            Z = precondition(R)
            energy = inner(R, Z)
            P *= energy / previous
            P += Z
        image = dual.multiply(P).ravel().view(float)
        curvature, remainder = advance(
            threads, direction, image, shift, energy, weights, residual
        )
        if not curvature > 0:
            curvatures = row_inner(P.T, block(image + shift * direction).T)
            dual.witness = P[:, curvatures.argmin()].copy()
            return False
        if remainder * remainder / 8 <= RISK:
            return True
        previous = energy
    return None
