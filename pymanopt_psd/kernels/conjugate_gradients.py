"""The steps of preconditioned conjugate gradients, on flat arrays."""

from __future__ import annotations

from numba import prange

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import inlined, kernel
from pymanopt_psd.kernels.lanes import load, store, total, zeros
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
def count_earlier(indptr: Array, indices: Array, colours: Array, out: Array) -> None:
    """Count each row's entries in the columns of earlier colours."""
    for i in range(len(out)):
        count = 0
        for entry in range(indptr[i], indptr[i + 1]):
            count += colours[indices[entry]] < colours[i]
        out[i] = count


@kernel
def split_triangles(
    indptr: Array,
    indices: Array,
    data: Array,
    scales: Array,
    order: Array,
    position: Array,
    lower: tuple[Array, Array, Array],
    upper: tuple[Array, Array, Array],
) -> None:
    """Write the strict triangles of a CSR matrix, scaled on both sides and reordered.

    The upper one lists its rows from last to first, as they are to be read.
    """
    n = len(order)
    pointers, columns, entries = lower
    end = 0
    for new in range(n):
        old = order[new]
        for entry in range(indptr[old], indptr[old + 1]):
            # Writing every entry and keeping some is quicker than a branch.
            j = indices[entry]
            columns[end], entries[end] = (
                position[j],
                scales[old] * scales[j] * data[entry],
            )
            end += position[j] < new
        pointers[new + 1] = end
    # The other triangle is the transpose, so that the sum is exactly symmetric.
    starts, rows, mirrored = upper
    for entry in range(end):
        starts[n - 1 - columns[entry]] += 1
    for i in range(n):
        starts[i + 1] += starts[i]
    for i in range(n):
        for entry in range(pointers[i], pointers[i + 1]):
            row = n - 1 - columns[entry]
            starts[row] -= 1
            rows[starts[row]], mirrored[starts[row]] = i, entries[entry]


@inlined
def _solve_upper(
    indptr: Array,
    indices: Array,
    data: Array,
    Z: Array,
    beta: float,
    P: Array,
    T: Array,
    start: int,
    stop: int,
    ahead: int | None,
    lanes: tuple[bool, ...],
) -> float:
    n, k, curvature = len(P), len(lanes), zeros(P, lanes)
    for row in range(n - stop, n - start):
        at = k * (n - 1 - row)
        p = load(Z, at, lanes) + beta * load(P, at, lanes)
        t = p - row_product(indptr, indices, data, row, T, k, 0, ahead, lanes)
        store(P, at, p)
        store(T, at, t)
        curvature = curvature + t * (p + p - t)
    return total(curvature)


@inlined
def _solve_lower(
    indptr: Array,
    indices: Array,
    data: Array,
    R: Array,
    step: float,
    P: Array,
    T: Array,
    start: int,
    stop: int,
    ahead: int | None,
    lanes: tuple[bool, ...],
) -> float:
    k, remainder = len(lanes), zeros(P, lanes)
    for i in range(start, stop):
        below = row_product(indptr, indices, data, i, T, k, 0, ahead, lanes)
        image = load(P, k * i, lanes) - below
        r = load(R, k * i, lanes) - step * image
        store(T, k * i, image - load(T, k * i, lanes))
        store(R, k * i, r)
        remainder = remainder + r * r
    return total(remainder)


@threaded_kernel
def split_step(
    lower: tuple[Array, Array, Array],
    upper: tuple[Array, Array, Array],
    cuts: Array,
    Z: Array,
    beta: float,
    energy: float,
    P: Array,
    T: Array,
    R: Array,
    sums: Array,
    ahead: int | None,
    lanes: tuple[bool, ...],
) -> tuple[float, float]:
    """A whole step on B = (I + L)^-1 (I + L + U) (I + U)^-1, by Eisenstat's trick.

    With t = (I + U)^-1 p, the product is Bp = t + (I + L)^-1 (p - t), and the
    curvature is 2 t.p - t.t. So each entry is read once, as in a plain product.

    Args:
        lower, upper: L and U, from ``split_triangles``.
        cuts: For each colour, the rows at which the threads' parts begin and end.
        Z, beta: The direction P becomes Z + beta P.
        T: Room for a block. It is left as t if the curvature is not positive.
        R: The residual, which moves by ``energy`` over the curvature times BP.
        sums: Zeros, two for each thread.

    Returns:
        The curvature, and the sum of squares of the new residual.
    """
    colours, parts = len(cuts), cuts.shape[1] - 1
    (indptr, indices, data), (starts, rows, mirrored) = lower, upper
    for c in range(colours - 1, -1, -1):
        for t in prange(parts):
            start, stop = cuts[c, t], cuts[c, t + 1]
            sums[0, t] += _solve_upper(
                starts, rows, mirrored, Z, beta, P, T, start, stop, ahead, lanes
            )
    curvature = remainder = 0.0
    for t in range(parts):
        curvature += sums[0, t]
    for c in range(colours if curvature > 0 else 0):
        step = energy / curvature
        for t in prange(parts):
            start, stop = cuts[c, t], cuts[c, t + 1]
            sums[1, t] += _solve_lower(
                indptr, indices, data, R, step, P, T, start, stop, ahead, lanes
            )
    for t in range(parts):
        remainder += sums[1, t]
    return curvature, remainder
