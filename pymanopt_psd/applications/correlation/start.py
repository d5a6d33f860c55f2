"""The starting factor, from the method that is best for the weights."""

from __future__ import annotations

import itertools

import numpy as np

from pymanopt_psd._arrays import Array, gaussian
from pymanopt_psd.applications.correlation.distance import WeightedDistance
from pymanopt_psd.applications.correlation.newton import newton
from pymanopt_psd.applications.correlation.splitting import splitting
from pymanopt_psd.applications.stages import Stages

_RESERVE = 6
"""The eigendecompositions whose time a step needs: itself, and then the certificate."""
_SAFETY = 3
"""An estimate must be this much better than needed, as a test costs several steps."""
_ROUGH_STEPS = 30
"""Enough to show whether a cap on the rank binds, and no more is then of use."""
_EXACT = 1e-13
"""Fixed entries this near can be set exactly, and leave the matrix semidefinite."""
_SKETCH = 32
"""The columns to start with where there is no time for an eigendecomposition."""


def starting_factor(
    cost: WeightedDistance, fixed: Array, stages: Stages
) -> tuple[Array, Array | None, bool]:
    """A factor with unit rows, its ``pull``, and whether it is thought the answer."""
    A, W, n = cost.A, cost.W, len(cost.A)
    cap, diagonal = stages.max_rank or n, np.eye(n, dtype=bool)
    weights = W[~diagonal]
    equal = n > 1 and weights.min() == weights.max() > 0
    unit = weights[0] if equal else 1.0
    estimates = newton(A) if equal else splitting(A, W, diagonal | fixed)
    Y, pull, settled = None, None, False
    with stages.interruptible():
        for count in itertools.count():
            if settled or not stages.affords_eigh(n, _RESERVE):
                break
            if (estimate := next(estimates, None)) is None:
                settled = True
                break
            Y, pull = estimate.factor, estimate.pull
            allowed = stages.tolerance * max(estimate.cost, cost.negligible / unit)
            settled = _SAFETY * min(n * estimate.shift, estimate.ceiling) <= allowed
            settled = settled and estimate.miss <= _EXACT
            if stages.as_printed or (count >= _ROUGH_STEPS and Y.shape[1] > cap):
                break
    Y = _sketch(A) if Y is None else Y
    whole = Y.shape[1] <= cap and np.linalg.norm(Y, axis=1).min() > 0
    if not whole:  # Truncation may leave a saddle, or a zero row.
        Y = Y[:, -cap:] + 1e-3 * gaussian(np.random.default_rng(0), Y[:, -cap:].shape)
    return Y / np.linalg.norm(Y, axis=1, keepdims=True), pull, settled and whole


def _sketch(A: Array) -> Array:
    """A few leading eigenvectors, roughly, scaled by the roots of their eigenvalues."""
    Q = np.linalg.qr(A @ (A @ gaussian(np.random.default_rng(0), (len(A), _SKETCH))))[0]
    values, vectors = np.linalg.eigh(Q.T @ A @ Q)
    return Q @ vectors[:, values > 0] * np.sqrt(values[values > 0])
