"""Douglas-Rachford splitting with Anderson acceleration, for unequal weights.

One half projects on the cone. The other is the weighted fit with its fixed entries,
which is solved entry by entry.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from pymanopt_psd._arrays import Array, inner, norm
from pymanopt_psd.applications.correlation.distance import Estimate
from pymanopt_psd.linalg.anderson import Anderson

_MEMORY = 12
"""The past steps that Anderson's extrapolation combines."""
_PATIENCE = 100
"""Give up after this many steps in which the residual has not halved."""
_REVIEW = 8
"""The step by which the rank is known well enough to choose the penalty from."""


def splitting(A: Array, W: Array, fixed: Array) -> Iterator[Estimate]:
    """Ever better answers, one for each eigendecomposition.

    Args:
        W: The squared weights.
        fixed: Where the answer must equal A. That includes the diagonal.
    """
    free, pinned = W[(W > 0) & ~fixed], fixed.sum() > len(A)
    free = free if free.size else np.ones(1)
    rho = float(np.median(free))
    V, anderson = A, Anderson(A.size, _MEMORY)
    lowest, waited = np.inf, 0
    for count in itertools.count():
        values, vectors = np.linalg.eigh(V)
        positive = values > 0
        factor = vectors[:, positive] * np.sqrt(values[positive])
        Z = factor @ factor.T
        N = Z - V  # The dual matrix is 2 rho N.
        step = np.where(fixed, A, (W * A + rho * (Z + N)) / (W + rho)) - Z
        estimate = _estimate(factor, Z, Z - A, step, W, rho)
        if pinned:
            estimate = estimate._replace(pull=2 * rho * N, miss=abs(step[fixed]).max())
        yield estimate

        size = norm(step)
        lowest, waited = (size, 0) if size < lowest / 2 else (lowest, waited + 1)
        if waited > _PATIENCE:
            return
        if count == _REVIEW:
            # The lower the rank, the more the heavy entries decide the answer.
            better = float(np.quantile(free, np.clip(1 - positive.mean(), 0.3, 0.75)))
            V, rho, anderson = Z - rho / better * N, better, Anderson(A.size, _MEMORY)
            lowest = np.inf
        else:
            V = anderson.advance(V.ravel(), step.ravel()).reshape(V.shape)


def _estimate(
    factor: Array, Z: Array, misfit: Array, step: Array, W: Array, rho: float
) -> Estimate:
    scaling = Z * (step.diagonal()[:, None] + step.diagonal()) / 2  # To unit diagonal.
    misfit += scaling
    cost = inner(misfit, W * misfit)
    # The slope is the dual matrix, but for twice this. A matrix of random errors has
    # twice its root-mean-square eigenvalue as its norm.
    error = W * scaling - (W + rho) * step
    return Estimate(factor, cost, 4 * norm(error) / np.sqrt(len(W)), cost)
