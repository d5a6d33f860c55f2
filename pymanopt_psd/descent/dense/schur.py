"""The Schur complement tr(A_p W A_q W) over all constraints, for block-diagonal W."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, distinct
from pymanopt_psd._clock import tick
from pymanopt_psd.descent.dense.space import Stack
from pymanopt_psd.kernels.schur import add_products

_ROW, _ENTRY = 2.0, 0.5
"""Nominal nanoseconds to pair one row of an A_p with another, and for each entry of
that other."""
_PRODUCT, _COPY = 0.12, 12
"""Those for each of the n³ terms of WAW, and for each of its entries."""
_FULL, _MOST_ENTRIES = 0.05, 2e7
"""Above this share of their entries, the A_p are quicker as an array, if it fits."""
_CHUNK, _WIDEST = 1e6, 48
"""The most entries, and the most matrices, that are multiplied at once."""


class Schur:
    """Sparse A_p are paired entry by entry. For a dense one, WAW is formed.

    Attributes:
        time: The nominal nanoseconds for one matrix.
    """

    def __init__(self, stacks: Sequence[Stack], B: sparse.csr_array) -> None:
        self.count = B.shape[0]
        self.parts = [_Part(stack, B[:, stack.span]) for stack in stacks]
        self.time = sum(part.time for part in self.parts)

    def __call__(self, scalings: list[Array]) -> Array:
        """The Schur complement for these W. Only its lower triangle is valid."""
        M = np.zeros((self.count, self.count))
        for part, W in zip(self.parts, scalings, strict=True):
            part.add(W, M)
        return M


class _Part:
    """What one stack of blocks adds."""

    def __init__(self, stack: Stack, B: sparse.csr_array) -> None:
        count, n, _ = stack.shape
        width = 3 if stack.dtype.kind == "c" else 1
        area = np.prod(B.shape, dtype=float)
        is_dense = B.nnz > _FULL * area and area <= max(_MOST_ENTRIES, 3 * B.nnz)
        formed = count * n**2 * (_COPY + _PRODUCT * n) * width
        formed += area / 25 if is_dense else B.nnz / 2
        blocks, places = np.divmod(B.indices, len(stack.places))
        owners = np.repeat(np.arange(B.shape[0]), np.diff(B.indptr))
        i, j, factors = stack.positions(places)
        # Each entry goes to the fuller of its two rows, so that an arrow is one row.
        offsets = (blocks.astype(np.int64) * B.shape[0] + owners) * n
        slots = distinct(np.append(offsets + i, offsets + j), count * B.shape[0] * n)[1]
        is_turned = np.less(*np.bincount(slots)[slots].reshape(2, -1))
        i, j = np.where(is_turned, (j, i), (i, j))
        values = np.where(is_turned, np.conj(factors), factors) * B.data
        slots = np.where(is_turned, slots[B.nnz :], slots[: B.nnz])
        shares = 1 / np.bincount(slots)[slots]  # Of its row, for each entry.

        def pairs(chosen: Array) -> Array:
            passes = np.bincount(blocks, chosen * (_ENTRY + _ROW * shares))[blocks]
            work = chosen * (shares * passes / 2 + _ENTRY * n)
            return width * np.bincount(owners, work, B.shape[0])

        is_long = pairs(np.ones(B.nnz, bool)) > formed
        self.stack, self.long = stack, np.flatnonzero(is_long)
        self.short = np.flatnonzero(~is_long & (np.diff(B.indptr) > 0))
        self.B = B.toarray() if is_dense and len(self.long) else B
        self.time = len(self.long) * formed + pairs(~is_long[owners]).sum()

        kept = np.flatnonzero(~is_long[owners])
        kept = kept[np.argsort(slots[kept], kind="stable")]
        starts = np.searchsorted(blocks[kept], np.arange(count + 1))
        unsigned = (each[kept].astype(np.uint32) for each in (owners, i, j))
        self.entries = starts, *unsigned, values[kept]

    def add(self, W: Array, M: Array) -> None:
        add_products(W, *self.entries, M)
        stack, size = self.stack, int(np.clip(_CHUNK / W.size, 1, _WIDEST))
        B, is_dense = self.B, isinstance(self.B, np.ndarray)
        for start in range(0, len(self.long), size):
            tick()
            chosen = self.long[start : start + size]
            A = B[chosen] if is_dense else B[chosen].toarray()
            images = stack.vector(W @ stack.matrices(A) @ W)
            top = self.short.min(initial=chosen[0]) * is_dense  # The first row needed.
            products = (B[top:] if top else B) @ images.T
            M[top:, chosen] += products
            M[np.ix_(chosen, self.short)] += products[self.short - top].T
