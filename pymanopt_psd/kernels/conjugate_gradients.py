"""The vector updates of preconditioned conjugate gradients, on flat arrays."""

from __future__ import annotations

from numba import prange

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.threads import threaded_kernel


@threaded_kernel
def turn(direction: Array, beta: float, weights: Array, residual: Array) -> None:
    """Set the direction to beta times itself plus the weighted residual."""
    for i in prange(len(direction)):
        direction[i] = beta * direction[i] + weights[i] * residual[i]


@threaded_kernel
def advance(
    direction: Array,
    image: Array,
    shift: float,
    energy: float,
    weights: Array,
    residual: Array,
) -> tuple[float, float]:
    """Step along ``direction``, which the matrix takes to image + shift * direction.

    Returns:
        The curvature along it, and the weighted sum of squares of the new residual.
    """
    curvature = remainder = 0.0
    for i in prange(len(direction)):
        curvature += direction[i] * (image[i] + shift * direction[i])
    step = energy / curvature
    for i in prange(len(direction)):
        residual[i] -= step * (image[i] + shift * direction[i])
        remainder += weights[i] * residual[i] * residual[i]
    return curvature, remainder
