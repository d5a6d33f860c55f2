"""Over-relaxed coordinate descent on tr(YᵀCY) over rows of norm one."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import kernel
from pymanopt_psd.kernels.lanes import load, prefetch, store, times_i, total, zeros
from pymanopt_psd.kernels.products import LOOKAHEAD


@kernel
def sweep(
    indptr: Array,
    indices: Array,
    data: Array,
    weights: Array,
    Y: Array,
    omega: float,
    repeats: int,
    distant: bool,
    lanes: tuple[bool, ...],
    start: int,
    stop: int,
) -> float:
    """Move rows ``start:stop`` in turn, and return the last pass's residual.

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
        repeats: The number of passes.
        distant: Whether Y outgrows the cache, so that prefetching pays.
        lanes: The width token for a row of Y.
    """
    n, k, last = len(weights), len(lanes), len(indices) - 1
    one = Y.dtype.type(1)
    residual = zeros(Y, lanes)
    for _ in range(repeats):
        residual = zeros(Y, lanes)
        for i in range(np.uint64(start), np.uint64(stop)):
            pull = zeros(Y, lanes)
            for entry in range(indptr[i], indptr[i + np.uint64(1)]):
                if distant:
                    ahead = np.uint64(min(entry + LOOKAHEAD, last))
                    prefetch(Y, k * indices[ahead], lanes)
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
    """Write the matrix that ``sweep`` reads: -C in the given order, less its diagonal.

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
