"""The sparse columns of a Cholesky factor, whose last columns are left to LAPACK.

The matrix comes in CSR form with both triangles, and ``order`` is its elimination
order, with inverse ``position``. The first ``len(parent)`` columns of L, the head, are
held without their diagonal as ``starts``, ``rows`` and ``entries``.
"""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import kernel
from pymanopt_psd.kernels.lanes import load, store, times_i, zeros


@kernel
def analyse(
    indptr: Array,
    indices: Array,
    order: Array,
    position: Array,
    parent: Array,
    columns: Array,
    row_counts: Array,
    seen: Array,
) -> None:
    """Find the head's elimination tree, and count its entries by column and by row.

    ``parent`` comes filled with n, and the counts with zeros. Row k of L has an entry
    in each column that the tree leads to from an entry of row k of the matrix.
    """
    for k in range(len(order)):
        limit, seen[k] = min(k, len(parent)), k
        for entry in range(indptr[order[k]], indptr[order[k] + 1]):
            j = position[indices[entry]]
            while j < limit and seen[j] != k:
                parent[j] = min(parent[j], k)
                columns[j] += 1
                row_counts[k] += 1
                seen[j], j = k, parent[j]


@kernel
def eliminate(
    indptr: Array,
    indices: Array,
    data: Array,
    shift: Array,
    order: Array,
    position: Array,
    parent: Array,
    starts: Array,
    rows: Array,
    entries: Array,
    pivots: Array,
    tail: Array,
    row: Array,
    scratch: Array,
) -> bool:
    """Compute the head a row at a time, and say whether its pivots are all positive.

    Args:
        shift: What to add to the diagonal.
        pivots: Receives the diagonal of the head.
        tail: Receives the lower triangle of the Schur complement.
        row: Zeros, of length n.
        scratch: Room for 3 x n integers.
    """
    n, m = len(order), len(parent)
    seen, stack, filled = scratch[0], scratch[1], scratch[2]
    for k in range(n):
        limit, top, seen[k], filled[k] = min(k, m), n, k, 0
        for entry in range(indptr[order[k]], indptr[order[k] + 1]):
            j, length = position[indices[entry]], 0
            if j <= k:
                row[j] += data[entry]
            while j < limit and seen[j] != k:
                stack[length], length = j, length + 1
                seen[j], j = k, parent[j]
            for step in range(length - 1, -1, -1):  # Children come before parents.
                top -= 1
                stack[top] = stack[step]
        square, row[k] = row[k].real + shift[order[k]], 0
        for j in stack[top:]:
            value, row[j] = row[j] / pivots[j], 0
            end = starts[j] + filled[j]
            for p in range(np.uint64(starts[j]), np.uint64(end)):
                row[rows[p]] -= value * entries[p].conjugate()
            square -= (value * value.conjugate()).real
            rows[end], entries[end] = k, value
            filled[j] += 1
        if k >= m:
            for j in range(m, k):
                tail[k - m, j - m], row[j] = row[j], 0
            tail[k - m, k - m] = square
        elif square > 0:
            pivots[k] = np.sqrt(square)
        else:
            return False
    return True


@kernel
def magnitudes(
    starts: Array, rows: Array, entries: Array, pivots: Array, out: Array
) -> None:
    """Add the head's part of the row sums of |L| |L*| to ``out``."""
    for j in range(len(pivots)):
        total = pivots[j]
        for p in range(starts[j], starts[j + 1]):
            total += abs(entries[p])
        out[j] += pivots[j] * total
        for p in range(starts[j], starts[j + 1]):
            out[rows[p]] += abs(entries[p]) * total


@kernel
def forward(
    starts: Array,
    rows: Array,
    entries: Array,
    pivots: Array,
    B: Array,
    lanes: tuple[bool, ...],
    is_complex: bool | None,
) -> None:
    """The head's part of solving with L, in place.

    B is real, with a multiple of ``lanes`` columns. They are pairs of real and
    imaginary parts, unless ``is_complex`` is None.
    """
    k = B.shape[1]
    for j in range(len(pivots)):
        for c in range(0, k, len(lanes)):
            solved = (1 / pivots[j]) * load(B, k * j + c, lanes)
            store(B, k * j + c, solved)
            for p in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                at = k * rows[p] + c
                target = load(B, at, lanes) - entries[p].real * solved
                if is_complex is not None:
                    target = target - entries[p].imag * times_i(solved)
                store(B, at, target)


@kernel
def backward(
    starts: Array,
    rows: Array,
    entries: Array,
    pivots: Array,
    B: Array,
    lanes: tuple[bool, ...],
    is_complex: bool | None,
) -> None:
    """The same with L*."""
    k = B.shape[1]
    for j in range(len(pivots) - 1, -1, -1):
        for c in range(0, k, len(lanes)):
            # Two sums in alternation, so that each addition need not wait for the last.
            even = odd = turned = zeros(B, lanes)
            for p in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                solved = load(B, k * rows[p] + c, lanes)
                even, odd = odd, even + entries[p].real * solved
                if is_complex is not None:
                    turned = turned + entries[p].imag * solved
            target = load(B, k * j + c, lanes) - (even + odd) + times_i(turned)
            store(B, k * j + c, (1 / pivots[j]) * target)
