"""The steps of preconditioned conjugate gradients, on flat arrays."""

from __future__ import annotations

from numba import prange

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import kernel
from pymanopt_psd.kernels.lanes import load, store
from pymanopt_psd.kernels.products import row_product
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


@kernel
def gauss_seidel(
    thirds: Array,
    indices: Array,
    data: Array,
    weights: Array,
    R: Array,
    Z: Array,
    lanes: tuple[bool, ...],
) -> None:
    """Solve (D + L) D^-1 (D + U) Z = R, for the triangles L and U of a CSR matrix.

    Args:
        thirds: Row pointers that cut each row in three: L, the diagonal and U.
        weights: The inverse of D, with each entry once for every lane.
    """
    n, k = len(Z), len(lanes)
    for i in range(n):
        below = row_product(thirds, indices, data, 3 * i, Z, k, 0, None, lanes)
        store(Z, k * i, load(weights, k * i, lanes) * (load(R, k * i, lanes) - below))
    for i in range(n - 1, -1, -1):
        above = row_product(thirds, indices, data, 3 * i + 2, Z, k, 0, None, lanes)
        store(Z, k * i, load(Z, k * i, lanes) - load(weights, k * i, lanes) * above)
