"""Directions of escape: the lowest eigenpairs of S outside the span of Y.

Ritz values lie above the eigenvalues, so nothing here is used as evidence.
"""

from __future__ import annotations

import functools

import numpy as np
import scipy.linalg

from pymanopt_psd._arrays import Array, adjoint, gaussian
from pymanopt_psd._clock import tick
from pymanopt_psd.certificate.definiteness import MAX_ITERATIONS, is_definite
from pymanopt_psd.certificate.dual import SMALL, DualMatrix
from pymanopt_psd.costs.base import Operator
from pymanopt_psd.linalg.lobpcg import lobpcg
from pymanopt_psd.solver.rank.factors import block_eigenpairs
from pymanopt_psd.solver.track import Track

_GROWTH = 8
"""The eigenvalue sought lies below minus the threshold, so a shift must be larger."""
_LEAST_DIAGONAL = 0.1
"""Added to the relative diagonal, so that no row is scaled up without limit."""


def lowest_eigenpairs(
    track: Track, count: int, threshold: float, iterations: int, faint: float = 0.0
) -> tuple[Array, Array]:
    """Estimate up to ``count`` eigenpairs at the track's point, lowest first.

    Args:
        threshold: The accuracy wanted. An eigenvalue below minus this is not missed.
        iterations: The most iterations to spend on refining the estimates.
        faint: Directions of Y with this share of the trace count as outside its span.
    """
    dual = track.dual_estimate().shifts().dual
    if (blocks := dual.point.manifold.blocks) and blocks.height <= SMALL:
        return block_eigenpairs(dual, blocks, count, threshold)
    squares = dual.point.axes[0]
    Q = dual.point.Y @ dual.point.whitening[:, squares >= faint * squares.sum()]
    count = min(count, dual.n - Q.shape[1])
    if count == 0 or not 0 < dual.size < np.inf:
        return np.zeros(0), Q[:, :0]
    if dual.n <= max(SMALL, Q.shape[1] + 6 * count):
        S = dual.matrix if isinstance(dual.matrix, np.ndarray) else dual.dense()
        tick()
        rest = scipy.linalg.qr(Q)[0][:, Q.shape[1] :]
        tick()
        values, vectors = np.linalg.eigh(adjoint(rest) @ (S @ rest))
        return values[:count], rest @ vectors[:, :count]

    def proceed(iteration: int) -> bool:
        tick()
        return iteration < MAX_ITERATIONS

    inverse = _inverse(dual, threshold)
    refine = functools.partial(_refine, track, dual, Q, inverse or _jacobi(dual))
    values, vectors = refine(count, threshold, iterations)
    # A faint negative eigenvalue can hide behind a cluster at zero. The test of
    # definiteness cannot miss it, and leaves a witness from which to start again.
    if values[0] >= -threshold and dual.witness is None:
        is_definite(dual, threshold, proceed, inverse)
        if dual.witness is not None:
            return refine(count, threshold, iterations)
    return values, vectors


def _inverse(dual: DualMatrix, shift: float) -> Operator | None:
    """A rough inverse of S, if factoring it has been found cheap."""
    planner = dual.point.planner
    if planner.work < np.inf and hasattr(dual.factorable, "nnz"):
        factor = planner.plan(dual.factorable, planner.work)
        if factor is not None and factor.factor_near(_GROWTH * shift) < np.inf:
            return factor.solve
    return None


def _jacobi(dual: DualMatrix) -> Operator:
    jacobi = 1 / (abs(dual.diagonal) / dual.size + _LEAST_DIAGONAL)
    return lambda V: jacobi * V


def _refine(
    track: Track,
    dual: DualMatrix,
    Q: Array,
    inverse: Operator,
    count: int,
    accuracy: float,
    iterations: int,
) -> tuple[Array, Array]:
    def project(V: Array) -> Array:
        return V - Q @ (adjoint(Q) @ V)

    def operator(V: Array) -> Array:
        tick()
        return project(dual.multiply(V)) / dual.size

    start = gaussian(track.rng, (dual.n, count), dual.dtype)
    if dual.witness is not None:
        start[:, 0] = dual.witness / np.sqrt(np.mean(abs(dual.witness) ** 2))
    values, vectors = lobpcg(
        operator,
        project(start),
        lambda V: project(inverse(V)),
        accuracy / dual.size,
        iterations,
    )
    return dual.size * values, vectors
