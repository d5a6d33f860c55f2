"""The starting factor, from the method that is best for the weights."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from pymanopt_psd._arrays import Array, gaussian, inner, norm
from pymanopt_psd._memory import require_arrays
from pymanopt_psd.applications.correlation.distance import Estimate, WeightedDistance
from pymanopt_psd.applications.correlation.newton import newton
from pymanopt_psd.applications.stages import Stages
from pymanopt_psd.constraints.inputs import as_constraints
from pymanopt_psd.constraints.kinds import EntryConstraint
from pymanopt_psd.descent.dense.model import Model, read_model
from pymanopt_psd.descent.dense.splitting import Splitting
from pymanopt_psd.manifolds.elliptope import Elliptope

_RESERVE = 6
"""The time that a step and the certificate need, in eigendecompositions."""
_SAFETY = 3
"""An estimate must be this much better than needed, as a test costs several steps."""
_CAPPED_STEPS = 30
"""After so many steps, stop if a cap on the rank binds."""
_EXACT = 1e-13
"""Entries this close can be set exactly, and leave the matrix semidefinite."""
_PATIENCE = 100
"""The driver takes over after so many steps in which the residual has not halved."""
_SKETCH = 32
"""The columns to start with where there is no time for an eigendecomposition."""


def starting_factor(
    cost: WeightedDistance, fixed: Array, stages: Stages
) -> tuple[Array, Array | None, bool]:
    """A factor with unit rows, multipliers, and whether they are thought the answer."""
    A, W, n = cost.A, cost.W, len(cost.A)
    cap, diagonal = stages.max_rank or n, np.eye(n, dtype=bool)
    weights = W[~diagonal]
    equal = n > 1 and weights.min() == weights.max() > 0
    unit = weights[0] if equal else 1.0
    estimates = newton(A) if equal else _split(cost, diagonal | fixed)
    last, settled = None, False
    with stages.interruptible():
        for count in itertools.count():
            if settled or not stages.affords_eigh(n, _RESERVE):
                break
            if (estimate := next(estimates, None)) is None:
                settled = equal
                break
            last = estimate
            allowed = stages.tolerance * max(last.cost, cost.negligible / unit)
            settled = _SAFETY * min(n * last.shift, last.ceiling) <= allowed
            settled = settled and last.residual <= _EXACT
            is_capped = count == _CAPPED_STEPS and last.solution()[0].shape[1] > cap
            if stages.as_printed or is_capped:
                break
    Y, y = last.solution() if last else (_sketch(A), None)
    whole = Y.shape[1] <= cap and np.linalg.norm(Y, axis=1).min() > 0
    if not whole:  # Truncation may leave a saddle, or a zero row.
        Y = Y[:, -cap:] + 1e-3 * gaussian(np.random.default_rng(0), Y[:, -cap:].shape)
    return Y / np.linalg.norm(Y, axis=1, keepdims=True), y, settled and whole


def _split(cost: WeightedDistance, fixed: Array) -> Iterator[Estimate]:
    """The driver's splitting, from A. The fixed entries include the diagonal."""
    require_arrays(24, fixed.shape, "a weighted or constrained repair of {}")
    A, (i, j), n = cost.A, np.nonzero(np.triu(fixed)), len(fixed)
    manifold, Y = Elliptope(n), np.ones((n, 1))
    constraints = as_constraints(EntryConstraint(i, j, equals=A[i, j]), manifold)
    model = constraints and read_model(cost, manifold, constraints, Y, 0)
    assert constraints and isinstance(model, Model)
    splitting, target = Splitting(model), model.space.coefficients(A)
    splitting.start_near(target)

    def solution() -> tuple[Array, Array]:
        Y, y = splitting.solution()
        return Y, (y * constraints.scales)[i != j]

    is_fixed = model.space.coefficients(fixed & ~np.eye(n, dtype=bool)) > 0
    lowest, since = np.inf, 0
    while splitting.count - since <= _PATIENCE:
        splitting.step()
        if splitting.residual < lowest / 2:
            lowest, since = splitting.residual, splitting.count
        misfit, mismatch = splitting.x - target, splitting.mismatch
        value = inner(misfit, model.h * misfit) / 2
        # The gradient is the dual matrix, but for this error. A matrix of random errors
        # has twice its root-mean-square eigenvalue as its norm.
        shift = 2 * norm(splitting.fit.diagonal * mismatch) / np.sqrt(n)
        residual = abs(mismatch[is_fixed]).max(initial=0)
        ceiling = 2 * value + inner(mismatch, model.h * mismatch)
        yield Estimate(solution, value, shift, ceiling, residual)


def _sketch(A: Array) -> Array:
    """A few leading eigenvectors, roughly, scaled by the roots of their eigenvalues."""
    Q = np.linalg.qr(A @ (A @ gaussian(np.random.default_rng(0), (len(A), _SKETCH))))[0]
    values, vectors = np.linalg.eigh(Q.T @ A @ Q)
    return Q @ vectors[:, values > 0] * np.sqrt(values[values > 0])
