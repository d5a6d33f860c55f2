"""Products of sparse matrices with tall, thin ones."""

from __future__ import annotations

import numpy as np
from numba import prange

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import kernel
from pymanopt_psd.kernels.lanes import load, prefetch, store, zeros
from pymanopt_psd.kernels.threads import threaded_kernel


def lookahead(factor: Array) -> int | None:
    """How many entries ahead to prefetch rows of this array; None if it is cached."""
    return 24 if factor.nbytes > 4 << 20 else None


@threaded_kernel
def csr_product(
    indptr: Array,
    indices: Array,
    data: Array,
    Z: Array,
    out: Array,
    ahead: int | None,
    lanes: tuple[bool, ...],
    cuts: Array,
) -> None:
    """Write A @ Z to ``out``, a thread taking the rows between two ``cuts``.

    Z is at least ``lanes`` wide.
    """
    k, last = Z.shape[1], len(indices) - 1
    for part in prange(len(cuts) - 1):
        for i in range(np.uint64(cuts[part]), np.uint64(cuts[part + 1])):
            for offset in range(0, k, len(lanes)):
                column = min(offset, k - len(lanes))  # The last block overlaps.
                row = zeros(Z, lanes)
                for entry in range(indptr[i], indptr[i + np.uint64(1)]):
                    if ahead is not None:
                        later = indices[np.uint64(min(entry + ahead, last))]
                        prefetch(Z, k * later + column, lanes)
                    z = load(Z, k * indices[entry] + column, lanes)
                    row = row + data[entry] * z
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
