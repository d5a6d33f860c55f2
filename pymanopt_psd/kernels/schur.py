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
    adjoint. The entries are sorted by block and then by owner, and ``starts`` marks the
    blocks.
    """
    for block in range(len(W)):
        first, stop = starts[block], starts[block + 1]
        last = first
        for a in range(first, stop):
            while last < stop and owners[last] <= owners[a]:
                last += 1
            u, v = np.conj(W[block, i[a]]), 2 * values[a] * W[block, j[a]]
            out = M[owners[a]]
            for b in range(first, last):
                p, q, value = i[b], j[b], values[b]
                out[owners[b]] += (
                    value * v[p] * u[q] + np.conj(value) * v[q] * u[p]
                ).real
