"""Smooth approximations of sum |X_ij|, each fused into one pass over n x n arrays.

All arrays are C-contiguous and of one shape. Each kernel overwrites its first
argument with its result. Rows are summed separately, which keeps rounding small.
"""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import kernel


@kernel
def hyperbola(X: Array, C: Array, rho: float, kappa: float) -> float:
    """Return rho sum h(X) - <C, X> for h(x) = sqrt(x² + kappa²); X := its gradient."""
    total = 0.0
    for i in range(X.shape[0]):
        row = 0.0
        for j in range(X.shape[1]):
            x = X[i, j]
            h = np.sqrt(x * x + kappa * kappa)
            row += rho * h - C[i, j] * x
            X[i, j] = rho * x / h - C[i, j]
        total += row
    return total


@kernel
def hyperbola_curvature(X: Array, rho: float, kappa: float) -> None:
    """X := rho h''(X), for the h of ``hyperbola``."""
    for i in range(X.shape[0]):
        for j in range(X.shape[1]):
            square = X[i, j] * X[i, j] + kappa * kappa
            X[i, j] = rho * kappa * kappa / (square * np.sqrt(square))


@kernel
def huber(X: Array, C: Array, U: Array, rho: float, kappa: float) -> float:
    """Return rho sum h(X) - <C, X>; X := its gradient.

    Here h(x) is the largest u x - kappa (u - U_ij)² / 2 over |u| <= 1, which is a
    shifted Huber function.
    """
    total = 0.0
    step = 1.0 / kappa
    for i in range(X.shape[0]):
        row = 0.0
        for j in range(X.shape[1]):
            x = X[i, j]
            u = min(1.0, max(-1.0, U[i, j] + step * x))
            gradient = rho * u - C[i, j]
            row += gradient * x - 0.5 * rho * kappa * (u - U[i, j]) ** 2
            X[i, j] = gradient
        total += row
    return total


@kernel
def huber_curvature(X: Array, U: Array, rho: float, kappa: float) -> None:
    """X := rho h''(X), for the h of ``huber``."""
    step = 1.0 / kappa
    for i in range(X.shape[0]):
        for j in range(X.shape[1]):
            X[i, j] = rho * step * (abs(U[i, j] + step * X[i, j]) < 1.0)
