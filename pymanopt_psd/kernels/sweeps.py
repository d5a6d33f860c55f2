"""Over-relaxed coordinate descent on tr(YᵀCY) over rows of norm one."""

from __future__ import annotations

import numpy as np
from numba import prange

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import inlined, kernel
from pymanopt_psd.kernels.lanes import load, store, times_i, total, zeros
from pymanopt_psd.kernels.products import row_product
from pymanopt_psd.kernels.threads import threaded_kernel

BATCH = 32
"""Rows that go through each stage of a sweep together."""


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
    rows: Array,
    scales: Array,
    start: int,
    stop: int,
) -> float:
    """Move rows ``start:stop``, no two of them neighbours, and return their residual.

    One row's update is a long chain of dependent instructions. Taking a batch through
    it in stages keeps the processor busy, and vectorizes the square roots.
    """
    n, k = len(weights), len(lanes)
    residual = zeros(Y, lanes)
    for first in range(start, stop, BATCH):
        size = min(BATCH, stop - first)
        for b in range(size):
            pull = row_product(indptr, indices, data, first + b, Y, 0, ahead, lanes)
            square = total(pull * pull)
            if square < 1e-30:  # Every position is as good as any other: stay.
                pull, square = load(Y, k * (first + b), lanes), Y.dtype.type(1)
            store(rows, k * b, pull)
            scales[b] = square
        _inverse_roots(scales, size)
        for b in range(size):
            y = load(Y, k * (first + b), lanes)
            step = scales[b] * load(rows, k * b, lanes) - y
            residual = residual + weights[np.uint64(first + b)] * step * step
            y = y + omega * step
            store(rows, k * b, y)
            scales[b] = total(y * y)
        _inverse_roots(scales, size)
        for b in range(size):
            y = scales[b] * load(rows, k * b, lanes)
            store(Y, k * (first + b), y)
            if len(Y) > n:
                store(Y, k * (n + first + b), times_i(y))
    return total(residual)


@inlined
def _inverse_roots(values: Array, size: int) -> None:
    for b in range(size):
        values[b] = values.dtype.type(1) / np.sqrt(values[b])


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
    rows: Array,
    scales: Array,
    cuts: Array,
    residuals: Array,
    count: int,
) -> None:
    """Move every row of Y in turn, ``count`` times over.

    Row y goes to the normalized (1 - omega) y + omega u, where the unit vector u is
    its best position with the other rows fixed.

    A complex factor comes as (real, imaginary) pairs and has 2n rows: row n + j
    holds i times row j, so that a complex entry of C acts as two real ones.

    Args:
        indptr, indices, data: The matrix -C in CSR form, without its diagonal and
            with each row scaled at will.
        weights: The weight of each row in the residual.
        Y: The factor, updated in place.
        omega: The relaxation, from 1 to 2, of the same type as Y's entries.
        ahead: How many entries ahead to prefetch rows, if at all.
        lanes: The width token for a row of Y.
        rows, scales: For each thread, room for ``BATCH`` rows and ``BATCH`` numbers.
        cuts: For each colour, the rows at which the threads' parts begin and end.
        residuals: Receives the last weighted sum of |u - y|^2 for each part.
    """
    for _ in range(count):
        for c in range(len(cuts)):
            for t in prange(len(rows)):
                residuals[c, t] = _relax(
                    indptr,
                    indices,
                    data,
                    weights,
                    Y,
                    omega,
                    ahead,
                    lanes,
                    rows[t],
                    scales[t],
                    cuts[c, t],
                    cuts[c, t + 1],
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
