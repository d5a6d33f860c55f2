"""Over-relaxed coordinate descent on tr(YᵀCY) over rows of norm one."""

from __future__ import annotations

import numpy as np
from numba import prange

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import kernel
from pymanopt_psd.kernels.lanes import load, prefetch, store, times_i, total, zeros
from pymanopt_psd.kernels.threads import threaded_kernel


@kernel
def _relax(
    indptr: Array,
    indices: Array,
    data: Array,
    weights: Array,
    Y: Array,
    omega: float,
    ahead: int | None,
    lanes: tuple[bool, ...],
    start: int,
    stop: int,
) -> float:
    """Move rows ``start:stop`` in turn, and return their residual.

    Row y goes to the normalized (1 - omega) y + omega u, where the unit vector u is
    its best position with the other rows fixed. The residual is the weighted sum of
    |u - y|^2. C has no diagonal.

    A complex factor comes as (real, imaginary) pairs and has 2n rows: row n + j
    holds i times row j, so that a complex entry of C acts as two real ones.

    Args:
        indptr, indices, data: The matrix -C in CSR form, each row scaled at will.
        weights: The weight of each row in the residual.
        Y: The factor, updated in place.
        omega: The relaxation, from 1 to 2, of the same type as Y's entries.
        ahead: How many entries ahead to prefetch rows, if at all.
        lanes: The width token for a row of Y.
    """
    n, k, last = len(weights), len(lanes), len(indices) - 1
    one = Y.dtype.type(1)
    residual = zeros(Y, lanes)
    for i in range(np.uint64(start), np.uint64(stop)):
        pull = zeros(Y, lanes)
        for entry in range(indptr[i], indptr[i + np.uint64(1)]):
            if ahead is not None:
                prefetch(Y, k * indices[np.uint64(min(entry + ahead, last))], lanes)
            pull = pull + data[entry] * load(Y, k * indices[entry], lanes)
        square = total(pull * pull)
        if square > 1e-30:
            y = load(Y, k * np.int64(i), lanes)
            step = (one / np.sqrt(square)) * pull - y
            residual = residual + weights[i] * step * step
            y = y + omega * step
            y = (one / np.sqrt(total(y * y))) * y
            store(Y, k * np.int64(i), y)
            if len(Y) > n:
                store(Y, k * (n + np.int64(i)), times_i(y))
    return total(residual)


@threaded_kernel
def sweeps(
    indptr: Array,
    indices: Array,
    data: Array,
    weights: Array,
    Y: Array,
    omega: float,
    ahead: int | None,
    lanes: tuple[bool, ...],
    cuts: Array,
    residuals: Array,
    count: int,
) -> None:
    """Sweep ``count`` times, leaving the last residuals.

    Each row of ``cuts`` splits one colour among the threads.
    """
    for _ in range(count):
        for c in range(len(cuts)):
            for part in prange(cuts.shape[1] - 1):
                start, stop = cuts[c, part], cuts[c, part + 1]
                residuals[c, part] = _relax(
                    indptr, indices, data, weights, Y, omega, ahead, lanes, start, stop
                )


@threaded_kernel
def unit_rows(source: Array, order: Array, out: Array) -> None:
    """Copy rows in the given order, scaled to norm one, as far as both are wide."""
    k = min(source.shape[1], out.shape[1])
    for i in prange(len(order)):
        row, square = source[order[i]], 0.0
        for c in range(k):
            square += np.float64(row[c]) ** 2
        scale = 1 / np.sqrt(square)
        for c in range(k):
            out[i, c] = scale * row[c]


@kernel
def colour(indptr: Array, indices: Array, colours: Array, seen: Array) -> None:
    """Colour the graph greedily. Both arrays come filled with n, and ``seen`` has
    n + 1 entries."""
    for i in range(len(colours)):
        for entry in range(indptr[i], indptr[i + 1]):
            seen[colours[indices[entry]]] = i
        first_free = 0
        while seen[first_free] == i:
            first_free += 1
        colours[i] = first_free


@kernel
def reorder(
    indptr: Array,
    indices: Array,
    data: Array,
    order: Array,
    position: Array,
    new_indptr: Array,
    new_indices: Array,
    new_data: Array,
    sizes: Array,
) -> None:
    """Write the matrix that ``sweeps`` reads: -C in the given order, less its diagonal.

    Each row is divided by the sum of its magnitudes, which goes to ``sizes``. So
    single precision holds it whatever the scale of the cost. ``position`` gives
    the new number of each column.
    """
    n, end = len(order), 0
    for new in range(n):
        old, size = order[new], 0.0
        for entry in range(indptr[old], indptr[old + 1]):
            if indices[entry] != old and data[entry] != 0:
                new_indices[end] = position[indices[entry]]
                new_data[end] = data[entry]
                size += abs(data[entry])
                end += 1
        for entry in range(new_indptr[new], end):
            new_data[entry] /= -size
        new_indptr[new + 1], sizes[new] = end, size
