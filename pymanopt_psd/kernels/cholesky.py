"""A supernodal Cholesky factorization, whose last columns are left to LAPACK.

The matrix comes in CSR form with both triangles, and ``order`` is its elimination
order, with inverse ``position``. Neighbouring columns of L that share their rows form a
panel. Panel s has the columns from ``firsts[s]``, the rows listed in ``rows`` from
``starts[s]``, its own first, and its entries row by row in ``entries`` from
``offsets[s]``. The last panel is the tail, a full square. The others are the head.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import inlined, kernel
from pymanopt_psd.kernels.lanes import load, store, times_i, zeros

Panels: TypeAlias = tuple[Array, Array, Array, Array, Array]
"""``firsts``, ``starts``, ``offsets``, ``rows`` and ``entries``."""

WIDEST = 64
"""The most columns in a panel of the head, and in one product of panels."""
_BLAS = 2000
"""The multiplications from which a call of BLAS pays."""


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
def assemble(
    indptr: Array,
    indices: Array,
    data: Array,
    shift: Array,
    order: Array,
    position: Array,
    parent: Array,
    owner: Array,
    panels: Panels,
    scratch: Array,
) -> None:
    """List each panel's rows, and add the matrix and a diagonal to its entries.

    Args:
        owner: The panel of each column.
        scratch: Zeros, in two rows with a place for each panel.
    """
    firsts, starts, offsets, rows, entries = panels
    seen, filled, tail = scratch[0], scratch[1], len(firsts) - 2
    for k in range(len(order)):
        own = owner[k]
        rows[starts[own] + filled[own]], seen[own] = k, k + 1
        filled[own] += 1
        for entry in range(indptr[order[k]], indptr[order[k] + 1]):
            j = position[indices[entry]]
            if j > k:
                continue
            s = t = owner[j]
            while seen[t] != k + 1 and t != tail:
                rows[starts[t] + filled[t]], seen[t] = k, k + 1
                filled[t] += 1
                t = owner[parent[firsts[t + 1] - 1]]
            row = offsets[s] + (filled[s] - 1) * (firsts[s + 1] - firsts[s])
            entries[row + j - firsts[s]] += data[entry]
        row = offsets[own] + (filled[own] - 1) * (firsts[own + 1] - firsts[own])
        entries[row + k - firsts[own]] += shift[order[k]]


@inlined
def _dot(entries: Array, a: int, b: int, count: int) -> Any:
    """The product of two rows, which begin at a and b. The second is conjugated."""
    total, first, second = entries.dtype.type(0), np.uint64(a), np.uint64(b)
    for c in range(np.uint64(count)):
        step = np.uint64(c)  # As plain Python, NumPy 1 would add up to a float.
        total += entries[first + step] * entries[second + step].conjugate()
    return total


@kernel
def eliminate(owner: Array, panels: Panels, scratch: Array) -> bool:
    """Factor the head in place, and say whether its pivots are all positive.

    Each panel in turn loses the products of the earlier ones that reach its columns.
    The lower triangle of the tail is left with the Schur complement.

    Args:
        scratch: Room for 4 x (n + 1) integers.
    """
    firsts, starts, offsets, rows, entries = panels
    # Each finished panel waits in a list, for the next one that its rows reach.
    waiting, after, done, place = scratch[0], scratch[1], scratch[2], scratch[3]
    tail = len(firsts) - 2
    for s in range(tail + 1):
        waiting[s] = -1
    for s in range(tail + 1):
        first, w, at = firsts[s], firsts[s + 1] - firsts[s], offsets[s]
        height = starts[s + 1] - starts[s]
        for i in range(height):
            place[rows[starts[s] + i]] = i
        while waiting[s] >= 0:
            t = waiting[s]
            waiting[s], v, source = after[t], firsts[t + 1] - firsts[t], offsets[t]
            start, size, low = starts[t], starts[t + 1] - starts[t], done[t]
            high = low + 1
            while high < min(size, low + WIDEST) and rows[start + high] < first + w:
                high += 1
            if v > 2 and v * (size - low) * (high - low) > _BLAS:
                A = entries[source + low * v : source + size * v].reshape(-1, v)
                product = np.dot(A, np.conj(A[: high - low]).T)
                for i in range(low, size):
                    row = at + np.int64(place[rows[start + i]]) * w - first
                    for j in range(np.uint64(min(high, i + 1) - low)):
                        column = rows[np.uint64(start + low) + np.uint64(j)]
                        entries[np.uint64(row + column)] -= product[i - low, j]
            else:
                for i in range(low, size):
                    row = at + np.int64(place[rows[start + i]]) * w - first
                    for c in range(low, min(high, i + 1)):
                        change = _dot(entries, source + i * v, source + c * v, v)
                        entries[np.uint64(row + rows[np.uint64(start + c)])] -= change
            if high < size:
                following = owner[rows[start + high]]
                done[t], after[t], waiting[following] = high, waiting[following], t
        if s == tail:
            break
        for c in range(w):
            top = at + c * w
            square = (entries[top + c] - _dot(entries, top, top, c)).real
            if not square > 0:
                return False
            pivot = np.sqrt(square)
            entries[top + c] = pivot
            for row in range(top + w, at + height * w, w):
                value = entries[row + c] - _dot(entries, row, top, c)
                entries[row + c] = value / pivot
        if w < height:
            following = owner[rows[starts[s] + w]]
            done[s], after[s], waiting[following] = w, waiting[following], s
    return True


@inlined
def _size(entry: complex) -> float:
    """The modulus, many times faster than by ``abs``."""
    return np.sqrt((entry * entry.conjugate()).real)


@kernel
def magnitudes(panels: Panels, out: Array) -> None:
    """Add the head's part of the row sums of |L| |L*| to ``out``."""
    firsts, starts, offsets, rows, entries = panels
    for s in range(len(firsts) - 2):
        w, height = firsts[s + 1] - firsts[s], starts[s + 1] - starts[s]
        for c in range(w):
            total = 0.0
            for i in range(c, height):
                total += _size(entries[offsets[s] + i * w + c])
            for i in range(c, height):
                out[rows[starts[s] + i]] += (
                    _size(entries[offsets[s] + i * w + c]) * total
                )


@kernel
def forward(
    panels: Panels, B: Array, lanes: tuple[bool, ...], is_complex: bool | None
) -> None:
    """The head's part of solving with L, in place.

    B is real, with a multiple of ``lanes`` columns. They are pairs of real and
    imaginary parts, unless ``is_complex`` is None.
    """
    (firsts, starts, offsets, rows, entries), k = panels, B.shape[1]
    for s in range(len(firsts) - 2):
        first, w = firsts[s], firsts[s + 1] - firsts[s]
        for column in range(0, k, len(lanes)):
            for i in range(starts[s + 1] - starts[s]):
                row = np.uint64(offsets[s] + i * w)
                even = odd = turned = zeros(B, lanes)
                for c in range(min(i, w)):
                    entry = entries[row + np.uint64(c)]
                    solved = load(B, k * (first + c) + column, lanes)
                    even, odd = odd, even + entry.real * solved
                    if is_complex is not None:
                        turned = turned + entry.imag * solved
                at = k * rows[np.uint64(starts[s] + i)] + column
                total = load(B, at, lanes) - (even + odd) - times_i(turned)
                if i < w:
                    total = (1 / entries[row + np.uint64(i)].real) * total
                store(B, at, total)


@kernel
def backward(
    panels: Panels, B: Array, lanes: tuple[bool, ...], is_complex: bool | None
) -> None:
    """The same with L*."""
    (firsts, starts, offsets, rows, entries), k = panels, B.shape[1]
    for s in range(len(firsts) - 3, -1, -1):
        first, w = firsts[s], firsts[s + 1] - firsts[s]
        for column in range(0, k, len(lanes)):
            for c in range(w - 1, -1, -1):
                # Two sums in alternation, so that no addition waits for the last.
                even = odd = turned = zeros(B, lanes)
                for i in range(c + 1, starts[s + 1] - starts[s]):
                    entry = entries[np.uint64(offsets[s] + i * w + c)]
                    solved = load(B, k * rows[np.uint64(starts[s] + i)] + column, lanes)
                    even, odd = odd, even + entry.real * solved
                    if is_complex is not None:
                        turned = turned + entry.imag * solved
                at, pivot = (
                    k * (first + c) + column,
                    entries[offsets[s] + c * w + c].real,
                )
                total = load(B, at, lanes) - (even + odd) + times_i(turned)
                store(B, at, (1 / pivot) * total)
