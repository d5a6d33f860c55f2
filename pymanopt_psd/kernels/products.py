"""Products of sparse matrices with tall, thin ones."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import prange

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import inlined, kernel
from pymanopt_psd.kernels.lanes import load, prefetch, store, zeros
from pymanopt_psd.kernels.threads import threaded_kernel


def lookahead(factor: Array) -> int | None:
    """How many entries ahead to prefetch rows of this array; None if it is cached."""
    return 64 if factor.nbytes > 4 << 20 else None


@inlined
def row_product(
    indptr: Array,
    indices: Array,
    data: Array,
    i: int,
    Z: Array,
    k: int,
    column: int,
    ahead: int | None,
    lanes: tuple[bool, ...],
) -> Any:
    """Row i of A @ Z, for A in CSR form, as lanes that begin at ``column`` of k."""
    last, one = len(indices) - 1, np.uint64(1)
    # Two sums in alternation, so that each addition need not wait for the last.
    even = odd = zeros(Z, lanes)
    for entry in range(indptr[np.uint64(i)], indptr[np.uint64(i) + one]):
        if ahead is not None:
            later = indices[np.uint64(min(entry + ahead, last))]
            prefetch(Z, k * later + column, lanes)
        z = load(Z, k * indices[entry] + column, lanes)
        even, odd = odd, even + data[entry] * z
    return even + odd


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
    spare: Array,
) -> None:
    """Write A @ Z to ``out``, a thread taking the rows between two ``cuts``.

    Z is flat, and has rows of ``out``'s width. Where that is less than ``lanes``, a
    row runs on into the next, so Z needs that much room at its end, and each thread a
    ``spare`` row for its last.
    """
    k, one = out.shape[1], len(lanes)
    for part in prange(len(cuts) - 1):
        for i in range(cuts[part], cuts[part + 1]):
            for offset in range(0, k, one):
                column = max(min(offset, k - one), 0)  # The last block overlaps.
                row = row_product(indptr, indices, data, i, Z, k, column, ahead, lanes)
                if k * (cuts[part + 1] - i) >= one:
                    store(out, k * i + column, row)
                else:
                    store(spare, one * part, row)
                    for c in range(k):
                        out[i, c] = spare[part, c]


@kernel
def add_rows(rows: Array, index: Array, out: Array) -> None:
    """Add each of the rows to the row of ``out`` that ``index`` names."""
    for e in range(len(index)):
        source, target = rows[e], out[index[e]]
        for c in range(len(source)):
            target[c] += source[c]
