"""Products of sparse matrices with tall, thin ones."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import kernel
from pymanopt_psd.kernels.lanes import load, prefetch, store, zeros

LOOKAHEAD = 16
"""How many entries ahead the rows of a large factor are prefetched."""


@kernel
def csr_product(
    indptr: Array,
    indices: Array,
    data: Array,
    Z: Array,
    out: Array,
    distant: bool,
    lanes: tuple[bool, ...],
    start: int,
    stop: int,
) -> None:
    """Write rows ``start:stop`` of A @ Z to ``out``; Z is at least ``lanes`` wide.

    ``distant`` says that Z outgrows the cache, so that prefetching pays.
    """
    k, last = Z.shape[1], len(indices) - 1
    for i in range(np.uint64(start), np.uint64(stop)):
        for offset in range(0, k, len(lanes)):
            column = min(offset, k - len(lanes))  # The last block overlaps.
            row = zeros(Z, lanes)
            for entry in range(indptr[i], indptr[i + np.uint64(1)]):
                if distant:
                    ahead = np.uint64(min(entry + LOOKAHEAD, last))
                    prefetch(Z, k * indices[ahead] + column, lanes)
                row = row + data[entry] * load(Z, k * indices[entry] + column, lanes)
            store(out, k * np.int64(i) + column, row)


@kernel
def paired_rows(Y: Array, Z: Array, rows: Array, columns: Array, out: Array) -> None:
    """Write the entries (rows[e], columns[e]) of Y @ Z.T to ``out``."""
    for e in range(len(out)):
        y, z = Y[rows[e]], Z[columns[e]]
        entry = out.dtype.type(0)
        for c in range(len(y)):
            entry += y[c] * z[c]
        out[e] = entry


@kernel
def coo_product(data: Array, Z: Array, rows: Array, columns: Array, out: Array) -> None:
    """Add A @ Z to ``out``, where A has ``data[e]`` at (rows[e], columns[e])."""
    for e in range(len(data)):
        target, z, weight = out[rows[e]], Z[columns[e]], data[e]
        for c in range(len(z)):
            target[c] += weight * z[c]
