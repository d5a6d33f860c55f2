"""The part of an interior-point method's matrix that comes from sparse constraints."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import kernel

_BATCH = 32
"""The rows that share one pass over the entries."""


@kernel
def add_products(
    W: Array, starts: Array, owners: Array, i: Array, j: Array, values: Array, M: Array
) -> None:
    """M[p, q] += tr(A_p W A_q W) for q <= p, over a stack of Hermitian blocks W.

    A_p is the sum, over the entries whose owner is p, of value e_i e_jᵀ and its
    adjoint. The entries are sorted by block, by owner and by i, and ``starts`` marks
    the blocks. One row of an A_p adds a term of rank two to W A_p W, whose vectors
    are a column of U and of V. What is left above the diagonal of M has no meaning.
    """
    n = W.shape[1]
    U, V = np.zeros((n, _BATCH), W.dtype), np.zeros((n, _BATCH), W.dtype)
    targets, sums = np.zeros(_BATCH, owners.dtype), np.zeros(_BATCH)
    for block in range(len(W)):
        first, stop = starts[block], starts[block + 1]
        last, used = first, 0
        for a in range(first, stop):
            for k in range(n):
                V[k, used] += 2 * values[a] * W[block, j[a], k]
            if a + 1 < stop and owners[a + 1] == owners[a] and i[a + 1] == i[a]:
                continue
            for k in range(n):
                U[k, used] = np.conj(W[block, i[a], k])
            targets[used] = owners[a]
            used += 1
            if used < _BATCH and a + 1 < stop:
                continue
            while last < stop and owners[last] <= owners[a]:
                last += 1
            for b in range(first, last):
                p, q, value = i[b], j[b], values[b]
                for k in range(used):
                    sums[k] += (
                        value * V[p, k] * U[q, k] + np.conj(value) * V[q, k] * U[p, k]
                    ).real
                if b + 1 == last or owners[b + 1] != owners[b]:
                    for k in range(used):
                        M[targets[k], owners[b]] += sums[k]
                        sums[k] = 0
            V[:], used = 0, 0
