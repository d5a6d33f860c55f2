"""Make the fixed entries exact by moving the factor, which keeps the floor and rank."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from pymanopt_psd._arrays import EPS, Array, norm
from pymanopt_psd.applications.stages import Stages

ROUNDING = 8 * EPS
"""Times the order, the norm of the residual at which the entries count as exact."""
_NEWTON_STEPS, _CG_STEPS = 60, 200


def with_entries(Y: Array, A: Array, fixed: Array, stages: Stages) -> Array | None:
    """A factor near Y with unit rows whose YYᵀ equals A where ``fixed``, or None.

    Levenberg-Marquardt converges quadratically, or linearly if the fixed entries force
    the matrix to be singular.
    """
    rows = np.flatnonzero(fixed.any(axis=1))
    diagonal = np.eye(len(rows), dtype=bool)
    mask = fixed[np.ix_(rows, rows)] | diagonal
    wanted = np.where(diagonal, 1.0, A[np.ix_(rows, rows)])
    Y, sizes = Y.copy(), [np.inf] * 3
    with stages.interruptible():
        for _ in range(_NEWTON_STEPS):
            X = Y[rows] @ Y[rows].T
            sizes.append(norm(residual := mask * (wanted - X)))
            if sizes[-1] <= ROUNDING * len(Y):
                return Y
            if not (sizes[-1] < sizes[-4] / 2 and stages.proceed()):
                break
            Y[rows] += _step(X, mask, residual) @ Y[rows]
    return None


def _step(X: Array, mask: Array, residual: Array) -> Array:
    """The symmetric L on the mask for which Y + LY removes the residual, nearly."""
    damping = norm(residual) / 100

    def change(flat: Array) -> Array:
        L = flat.reshape(X.shape)
        half = L @ X
        return (mask * (half + half.T) + damping * L).ravel()

    operator = LinearOperator((X.size, X.size), change, dtype=float)
    L = cg(operator, residual.ravel(), rtol=1e-3, maxiter=_CG_STEPS)[0]
    return L.reshape(X.shape)
