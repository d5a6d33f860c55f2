"""The part of an interior-point method's matrix that comes from sparse constraints."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import kernel


@kernel
def add_products(
    W: Array, starts: Array, owners: Array, i: Array, j: Array, values: Array, M: Array
) -> None:
    """M[p, q] += tr(A_p W A_q W) for q <= p, over a stack of Hermitian blocks W.

    A_p is the sum, over the entries whose owner is p, of value e_i e_jᵀ and its
    adjoint. The entries are sorted by block, by owner and by i, and ``starts`` marks
    the blocks. Those of one row of an A_p are taken together.
    """
    v = np.zeros(W.shape[1], W.dtype)
    for block in range(len(W)):
        first, stop = starts[block], starts[block + 1]
        last = first
        for a in range(first, stop):
            row = W[block, j[a]]
            for k in range(len(v)):
                v[k] += 2 * values[a] * row[k]
            if a + 1 < stop and owners[a + 1] == owners[a] and i[a + 1] == i[a]:
                continue
            while last < stop and owners[last] <= owners[a]:
                last += 1
            u, out = np.conj(W[block, i[a]]), M[owners[a]]
            for b in range(first, last):
                p, q, value = i[b], j[b], values[b]
                out[owners[b]] += (
                    value * v[p] * u[q] + np.conj(value) * v[q] * u[p]
                ).real
            v[:] = 0
