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

A real sparse M is replaced by a congruent matrix, which is definite exactly if M is.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, adjoint, inner, row_inner
from pymanopt_psd.certificate.dual import DualMatrix
from pymanopt_psd.certificate.two_level import coarse_basis
from pymanopt_psd.costs.base import Operator
from pymanopt_psd.kernels.conjugate_gradients import advance, split_step, turn
from pymanopt_psd.kernels.lanes import aligned_zeros, width
from pymanopt_psd.kernels.products import lookahead
from pymanopt_psd.kernels.threads import thread_count
from pymanopt_psd.linalg.products import multiplier
from pymanopt_psd.linalg.triangles import Triangles

MAX_ITERATIONS = 30_000
"""The steps of conjugate gradients after which a test is left undecided."""
RISK = 1e-9
"""The probability that one test passes a matrix that is not positive semidefinite."""


def is_definite(
    dual: DualMatrix,
    shift: float,
    proceed: Callable[[int], bool],
    inverse: Operator | None = None,
) -> bool | None:
    """Test S + shift I. Undecided, None, if ``proceed(iteration)`` turns false.

    Args:
        inverse: A positive definite approximation of its inverse, if one is at hand.
    """
    diagonal = dual.diagonal + shift
    if dual.ritz[0][0] + shift <= 0:
        return False
    if diagonal.min() <= 0:
        dual.witness = np.eye(1, dual.n, int(diagonal.argmin()), dual.dtype)[0]
        return False
    if inverse is None and sparse.issparse(dual.matrix) and dual.dtype.kind != "c":
        steps = _split_steps(dual, shift, diagonal)
    else:
        steps = _plain_steps(dual, shift, diagonal, inverse or _coarse(dual, shift))
    for _ in itertools.takewhile(proceed, itertools.count()):
        remainder = next(steps, None)
        if remainder is None:
            return False
        if remainder * remainder / 8 <= RISK:
            return True
    return None


def _coarse(dual: DualMatrix, shift: float) -> Operator | None:
    if (W := coarse_basis(dual, shift)) is None:
        return None
    restrict = np.ascontiguousarray(adjoint(W))
    return lambda R: W @ (restrict @ R)


def _plain_steps(
    dual: DualMatrix, shift: float, diagonal: Array, inverse: Operator | None
) -> Iterator[float]:
    """The squares of the residuals, for as long as the curvature is positive.

    They are weighted by the inverse diagonal, which is the preconditioner, with any
    ``inverse`` added.
    """

    def block(flat: Array) -> Array:
        return flat.reshape(dual.n, 4).view(dual.dtype)

    weights = np.repeat(1 / diagonal, 4)
    residual = dual.rng.standard_normal(len(weights)) / np.sqrt(weights)
    direction = aligned_zeros(dual.n, 4, float).ravel()
    R, P = block(residual), block(direction)
    threads = thread_count(len(weights))
    remainder, previous = inner(residual, weights * residual), np.inf
    while True:
        Z = inverse(R) if inverse else None
        energy = remainder + (0.0 if Z is None else inner(R, Z))
        turn(threads, direction, energy / previous, weights, residual)
        if Z is not None:
            P += Z
        image = dual.multiply(P).ravel().view(float)
        curvature, remainder = advance(
            threads, direction, image, shift, energy, weights, residual
        )
        if not curvature > 0:
            curvatures = row_inner(P.T, block(image + shift * direction).T)
            dual.witness = P[:, curvatures.argmin()].copy()
            return
        yield remainder
        previous = energy


def _split_steps(dual: DualMatrix, shift: float, diagonal: Array) -> Iterator[float]:
    """The same for (I + L)^-1 A (I + U)^-1, where A = I + L + U is M scaled.

    That is the symmetric Gauss-Seidel smoother. It takes less than half the steps of
    the diagonal one, and a step costs no more.
    """
    n, scales = dual.n, 1 / np.sqrt(diagonal[:, 0])
    parts, W = Triangles(dual.matrix, scales), coarse_basis(dual, shift)
    if W is not None:
        W = W[parts.order] / scales[parts.order, None]
        indptr, indices, data = parts.upper
        U = sparse.csr_array(
            (data, indices.view(np.int32), indptr.view(np.int32)), (n, n)
        )
        W += multiplier(U)(W)[::-1]
        restrict = np.ascontiguousarray(W.T)
    R, P, T = (aligned_zeros(n, 4, float) for _ in range(3))
    dual.rng.standard_normal(out=R)
    matrix = parts.lower, parts.upper, parts.cuts
    blocking = lookahead(T), width(4)
    Z, remainder, previous = R, inner(R, R), np.inf
    while True:
        energy, sums = remainder, np.zeros((2, parts.threads))
        if W is not None:
            coarse = restrict @ R
            Z, energy = W @ coarse, energy + inner(coarse, coarse)
            Z += R
        curvature, remainder = split_step(
            parts.threads,
            *matrix,
            Z,
            energy / previous,
            energy,
            P,
            T,
            R,
            sums,
            *blocking,
        )
        if not curvature > 0:
            if np.isfinite(curvature):  # Only an indefinite A makes the solve overflow.
                V = T[:, row_inner(T.T, (2 * P - T).T).argmin()]
                dual.witness = scales * V[parts.position] / abs(V).max()
            return
        yield remainder
        previous = energy
