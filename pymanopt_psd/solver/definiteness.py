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
from scipy import sparse

from pymanopt_psd._arrays import Array, adjoint, inner, row_inner
from pymanopt_psd.kernels.conjugate_gradients import advance, turn
from pymanopt_psd.kernels.lanes import aligned_zeros
from pymanopt_psd.kernels.threads import thread_count
from pymanopt_psd.solver.dual import DualMatrix

MAX_ITERATIONS = 30_000
RISK = 1e-9
"""The probability that one test passes a matrix that is not positive semidefinite."""


def is_definite(
    dual: DualMatrix, shift: float, proceed: Callable[[int], bool]
) -> bool | None:
    """Test S + shift I. Undecided, None, if ``proceed(iteration)`` turns false."""
    diagonal = dual.diagonal + shift
    if dual.point.ritz[0][0] + shift <= 0:
        return False
    if diagonal.min() <= 0:
        dual.witness = np.eye(1, dual.n, int(diagonal.argmin()), dual.dtype)[0]
        return False
    restrict = _deflation(dual, shift)

    def block(flat: Array) -> Array:
        return flat.reshape(dual.n, 4).view(dual.dtype)

    weights = np.repeat(1 / diagonal, 4)
    residual = dual.rng.standard_normal(len(weights)) / np.sqrt(weights)
    direction = aligned_zeros(dual.n, 4, float).ravel()
    R, P, prolong = block(residual), block(direction), adjoint(restrict)
    threads = thread_count(len(weights))
    remainder, previous = inner(residual, weights * residual), np.inf
    for _ in itertools.takewhile(proceed, itertools.count()):
        components = restrict @ R
        energy = remainder + inner(components, components)
        turn(threads, direction, energy / previous, weights, residual)
        if len(components):
            P += prolong @ components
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


def _deflation(dual: DualMatrix, shift: float) -> Array:
    """The matrix W of the preconditioner K = diag(M)^-1 + W*W.

    The span of Y holds a cluster of eigenvalues near zero, and W*W inverts M there.
    That saves a factor of about sqrt(next eigenvalue / shift) in iterations. On a
    large sparse problem it may not repay the dense products, and W is left empty.
    """
    point = dual.point
    if sparse.issparse(dual.matrix):
        dense_work = point.rank * dual.n / (dual.entries + 4 * dual.n)
        next_eigenvalue = 5 * dual.diagonal.mean() / dual.n  # As on random graphs.
        if dense_work > 1 and next_eigenvalue < shift * (1 + dense_work) ** 2:
            return np.zeros((0, dual.n), dual.dtype)
    values, vectors = point.ritz
    mixing = point.whitening @ (vectors / np.sqrt(values + shift))
    return adjoint(mixing) @ adjoint(point.Y)
