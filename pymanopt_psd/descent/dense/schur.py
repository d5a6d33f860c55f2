"""The Schur complement tr(A_p W A_q W) over all constraints, for block-diagonal W."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd._clock import tick
from pymanopt_psd.descent.dense.space import Stack
from pymanopt_psd.kernels.schur import add_products

_PAIR, _PRODUCT, _COPY = 1.5, 0.12, 12
"""Nominal nanoseconds for a pair of entries, for each of the n³ terms of WAW, and for
each entry of WAW."""
_FULL = 0.3
"""Above this share of their entries, the A_p are quicker as an array."""
_CHUNK = 1e6
"""The entries of the matrices that are multiplied at once."""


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
        is_dense = B.nnz > _FULL * np.prod(B.shape, dtype=float)
        formed = count * n**2 * (_COPY + _PRODUCT * n) * width
        formed += B.nnz / (10 if is_dense else 2)
        blocks = B.indices // len(stack.places)
        partners = np.bincount(blocks, minlength=count)[blocks]
        owners = np.repeat(np.arange(B.shape[0]), np.diff(B.indptr))
        paired = _PAIR * width * np.bincount(owners, partners, B.shape[0]) / 2
        is_long = paired > formed
        self.stack, self.long = stack, np.flatnonzero(is_long)
        self.short = np.flatnonzero(~is_long & (paired > 0))
        self.B = B.toarray() if is_dense else B

        kept = np.flatnonzero(~is_long[owners])
        kept = kept[np.argsort(blocks[kept], kind="stable")]
        i, j, factors = stack.positions(B.indices[kept] % len(stack.places))
        starts = np.searchsorted(blocks[kept], np.arange(count + 1))
        unsigned = (each.astype(np.uint32) for each in (owners[kept], i, j))
        self.entries = starts, *unsigned, factors * B.data[kept]
        self.time = len(self.long) * formed
        self.time += _PAIR * width * (np.diff(starts) ** 2.0).sum() / 2

    def add(self, W: Array, M: Array) -> None:
        add_products(W, *self.entries, M)
        stack, size = self.stack, max(int(_CHUNK / W.size), 1)
        for start in range(0, len(self.long), size):
            tick()
            chosen = self.long[start : start + size]
            A = self.B[chosen].toarray() if sparse.issparse(self.B) else self.B[chosen]
            images = stack.vector(W @ stack.matrices(A) @ W)
            products = self.B @ images.T
            M[:, chosen] += products
            M[np.ix_(chosen, self.short)] += products[self.short].T
