"""Chosen entries of a product of thin factors, and the transpose of taking them.

Each kernel works on as many columns as ``lanes`` has, from ``column`` on, and holds a
row of them in registers. A thread takes the entries between two ``cuts``.
"""

from __future__ import annotations

import numpy as np
from numba import prange

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.lanes import load, prefetch, store, total, zeros
from pymanopt_psd.kernels.threads import threaded_kernel


@threaded_kernel
def pair_rows(
    Y: Array,
    Z: Array | None,
    rows: Array,
    columns: Array,
    out: Array,
    column: int,
    ahead: int | None,
    lanes: tuple[bool, ...],
    cuts: Array,
) -> None:
    """Add the entries (rows, columns) of YZᵀ + ZYᵀ to ``out``; with no Z, of YYᵀ."""
    k, last = Y.shape[1], len(out) - 1
    for part in prange(len(cuts) - 1):
        for e in range(np.uint64(cuts[part]), np.uint64(cuts[part + 1])):
            i, j = k * rows[e] + column, k * columns[e] + column
            if ahead is not None:
                soon = k * columns[np.minimum(np.intp(e) + ahead, last)] + column
                prefetch(Y, soon, lanes)
                if Z is not None:
                    prefetch(Z, soon, lanes)
            if Z is None:
                entry = load(Y, i, lanes) * load(Y, j, lanes)
            else:
                entry = load(Y, i, lanes) * load(Z, j, lanes)
                entry = entry + load(Z, i, lanes) * load(Y, j, lanes)
            out[e] += total(entry)


@threaded_kernel
def scatter_rows(
    data: Array,
    Z: Array,
    rows: Array,
    columns: Array,
    outs: Array,
    column: int,
    ahead: int | None,
    lanes: tuple[bool, ...],
    cuts: Array,
) -> None:
    """Add (A + Aᵀ) Z to the sum of ``outs``, for A with ``data`` at (rows, columns).

    Each thread has one of the ``outs``. Successive entries of a row are summed first.
    """
    k, last = Z.shape[1], len(data) - 1
    for part in prange(len(cuts) - 1):
        out, i, row = outs[part], np.intp(column), zeros(Z, lanes)
        for e in range(np.uint64(cuts[part]), np.uint64(cuts[part + 1])):
            if k * rows[e] + column != i:
                store(out, i, load(out, i, lanes) + row)
                i, row = k * rows[e] + column, zeros(Z, lanes)
            if ahead is not None:
                soon = k * columns[np.minimum(np.intp(e) + ahead, last)] + column
                prefetch(Z, soon, lanes)
                prefetch(out, soon, lanes)
            j = k * columns[e] + column
            row = row + data[e] * load(Z, j, lanes)
            store(out, j, load(out, j, lanes) + data[e] * load(Z, i, lanes))
        store(out, i, load(out, i, lanes) + row)
