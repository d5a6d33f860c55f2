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


@inlined
def _relax(
    indptr: Array,
    indices: Array,
    data: Array,
    weights: Array,
    Y: Array,
    previous: Array,
    omega: float,
    normalize: bool,
    beta: float,
    ahead: int | None,
    lanes: tuple[bool, ...],
    repeats: int | None,
    rows: Array,
    scales: Array,
    start: int,
    stop: int,
    measure: bool,
    face: Array | None,
) -> tuple[float, float]:
    """Move rows ``start:stop``, no two of them neighbours, as ``sweeps`` describes.

    One row's update is a long chain of dependent instructions. Taking a batch through
    it in stages keeps the processor busy, and vectorizes the square roots.
    """
    n, k = len(weights), len(lanes) if repeats is None else repeats * len(lanes)
    residual = agreement = zeros(Y, lanes)
    for first in range(start, stop, BATCH):
        size = min(BATCH, stop - first)
        for b in range(size):
            squares = zeros(Y, lanes)
            for c in range(0, k, len(lanes)):
                pull = row_product(
                    indptr, indices, data, first + b, Y, k, c, ahead, lanes
                )
                store(rows, k * b + c, pull)
                squares = squares + pull * pull
            scales[np.uint64(b)] = square = total(squares)
            if square < 1e-30:  # Every position is as good as any other: stay.
                for c in range(0, k, len(lanes)):
                    store(rows, k * b + c, load(Y, k * (first + b) + c, lanes))
                scales[b] = 1
        _inverse_roots(scales, size)
        if face is not None:
            _add_to_sums(face, -1, Y, previous, first, size, lanes)
        for b in range(size):
            scale, weight = scales[np.uint64(b)], weights[np.uint64(first + b)]
            for c in range(0, k, len(lanes)):
                at = k * (first + b) + c
                y = load(Y, at, lanes)
                step = scale * load(rows, k * b + c, lanes) - y
                y = y + omega * step
                store(Y, at, y)
                if measure:
                    residual = residual + weight * step * step
                if len(previous):
                    velocity = y - load(previous, at, lanes)
                    store(previous, at, y + beta * velocity)
                    if measure:
                        agreement = agreement + weight * step * velocity
        if normalize:
            for b in range(size):
                squares = zeros(Y, lanes)
                for at in range(k * (first + b), k * (first + b + 1), len(lanes)):
                    squares = squares + load(Y, at, lanes) * load(Y, at, lanes)
                scales[np.uint64(b)] = total(squares)
            _inverse_roots(scales, size)
            for b in range(size):
                for at in range(k * (first + b), k * (first + b + 1), len(lanes)):
                    store(Y, at, scales[np.uint64(b)] * load(Y, at, lanes))
        if face is not None:
            _add_to_sums(face, 1, Y, previous, first, size, lanes)
    if face is None and len(Y) > n:
        for at in range(k * start, k * stop, len(lanes)):
            store(Y, k * n + at, times_i(load(Y, at, lanes)))
            if len(previous):
                store(previous, k * n + at, times_i(load(previous, at, lanes)))
    return total(residual), total(agreement)


@inlined
def _add_to_sums(
    face: Array,
    sign: int,
    Y: Array,
    previous: Array,
    first: int,
    size: int,
    lanes: tuple[bool, ...],
) -> None:
    """Add a batch's terms of FᵀY to the rows that hold it, or take them off."""
    (n, count), k = face.shape, Y.shape[1]
    for Z in (Y, previous):
        for r in range(count if len(Z) else 0):
            for c in range(0, k, len(lanes)):
                part, at = zeros(Z, lanes), k * (n + r) + c
                for i in range(first, first + size):
                    part = part + face[i, r] * load(Z, k * i + c, lanes)
                store(Z, at, load(Z, at, lanes) + Z.dtype.type(sign) * part)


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
    previous: Array,
    omega: float,
    normalize: bool,
    ahead: int | None,
    lanes: tuple[bool, ...],
    repeats: int | None,
    rows: Array,
    scales: Array,
    cuts: Array,
    turns: Array,
    betas: Array,
    sums: Array,
    face: Array | None,
) -> None:
    """Move every row of Y in turn, once for each row of ``turns``.

    Row y goes to (1 - omega) y + omega u, where the unit vector u is its best position
    with the other rows fixed.

    With momentum, each sweep starts from beyond the end of the last, by beta times
    the last change. That start overwrites ``previous``, so the two arrays swap roles
    after every sweep.

    A complex factor comes as (real, imaginary) pairs and has 2n rows: row n + j
    holds i times row j, so that a complex entry of C acts as two real ones.

    Args:
        indptr, indices, data: The matrix -C in CSR form, without its diagonal and
            with each row scaled at will.
        weights: The weight of each row in the sums.
        Y: Where the sweep starts, updated in place.
        previous: Where the last sweep ended; empty for no momentum.
        omega: The relaxation, from 1 to 2, of the same type as Y's entries.
        normalize: Whether to scale each row back to norm one. After a short step it
            is off by the square of that step, and comes back by itself.
        ahead: How many entries ahead to prefetch rows, if at all.
        lanes, repeats: A row of Y is this width, so many times over; None for once.
        rows, scales: For each thread, room for ``BATCH`` rows and ``BATCH`` numbers.
        cuts: For each colour, the rows at which the threads' parts begin and end.
        turns, betas: For each sweep, the order of the colours and the momentum.
        sums: For each thread, adds up |u - y|² in the last sweep, and the product of
            its step with the whole change, which is negative after overshooting.
        face: An F for which the rows of a real Y after the n-th are to follow FᵀY, so
            that the matrix can refer to that. It takes one thread.
    """
    for sweep in range(len(turns)):
        last, swapped = sweep == len(turns) - 1, len(previous) > 0 and sweep % 2 == 1
        here, there = (previous, Y) if swapped else (Y, previous)
        for c in turns[sweep]:
            for t in prange(len(rows)):
                residual, agreement = _relax(
                    indptr,
                    indices,
                    data,
                    weights,
                    here,
                    there,
                    omega,
                    normalize,
                    betas[sweep],
                    ahead,
                    lanes,
                    repeats,
                    rows[t],
                    scales[t],
                    cuts[c, t],
                    cuts[c, t + 1],
                    last,
                    face,
                )
                sums[t, 0] += residual
                sums[t, 1] += agreement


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
