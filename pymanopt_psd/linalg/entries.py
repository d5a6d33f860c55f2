"""Chosen entries of products of real factors, and the transpose of taking them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.entries import pair_rows, scatter_rows
from pymanopt_psd.kernels.lanes import aligned_zeros, width
from pymanopt_psd.kernels.threads import thread_count

_LANES = 4, 8, 16
"""The numbers of columns that a kernel can take in one pass over the entries."""
_CACHED, _AHEAD = 1 << 20, 16
"""In a factor of more bytes, rows are fetched this many entries before their use."""


def paired(Y: Array, Z: Array | None, rows: Array, columns: Array) -> Array:
    """The entries (rows, columns) of YZᵀ + ZYᵀ; or of YYᵀ, if Z is None."""
    out, Y, Z = np.zeros(len(rows)), _padded(Y), None if Z is None else _padded(Z)
    threads = thread_count(len(rows))
    for layout in _passes(Y, len(rows), threads):
        pair_rows(threads, Y, Z, rows, columns, out, *layout)
    return out


def scattered(data: Array, Z: Array, rows: Array, columns: Array) -> Array:
    """(A + Aᵀ) Z, for the A that has ``data`` at (rows, columns)."""
    (n, k), wide, data = Z.shape, _padded(Z), np.require(data, float, ["C", "W"])
    # A thread needs an output of its own, which pays only under several entries a row.
    threads = min(thread_count(len(rows)), 1 + len(rows) // (4 * n))
    outs = aligned_zeros(threads * n, wide.shape[1], float).reshape(threads, n, -1)
    for layout in _passes(wide, len(rows), threads):
        scatter_rows(threads, data, wide, rows, columns, outs, *layout)
    return np.ascontiguousarray(sum(outs[1:], outs[0])[:, :k])


def _padded(Y: Array) -> Array:
    """A copy whose rows fill whole cache lines, or half of one."""
    n, k = Y.shape
    wide = aligned_zeros(n, 4 if k <= 4 else k + -k % 8, float)
    wide[:, :k] = Y
    return wide


def _passes(Y: Array, count: int, threads: int) -> Iterator[tuple]:
    """The kernels' last arguments, for each group of columns."""
    k, cuts = Y.shape[1], np.arange(threads + 1) * count // threads
    ahead = _AHEAD if Y.nbytes > _CACHED else None
    for column in range(0, k, _LANES[-1]):
        yield column, ahead, width(min(k - column, _LANES[-1])), cuts
