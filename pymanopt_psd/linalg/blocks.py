"""The diagonal blocks of a matrix, handled in batches of equal order."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array

_NEGLIGIBLE = 1e-9
"""An entry this far below the norm of its row does not change X."""


class Batch(NamedTuple):
    """Blocks of one order and field.

    Attributes:
        members: Their numbers.
        rows: The rows of each. A complex one has its imaginary parts right below.
    """

    members: Array
    rows: Array
    is_complex: bool

    def take(self, Y: Array) -> Array:
        """Their parts of a real Y, as a stack of real or complex matrices."""
        if not self.is_complex:
            return Y[self.rows]
        return Y[self.rows] + 1j * Y[self.rows + self.rows.shape[1]]

    def put(self, Y: Array, parts: Array) -> None:
        """Write a stack into Y, undoing ``take``. Narrow parts go on the left."""
        Y[self.rows, : parts.shape[2]] = parts.real
        if self.is_complex:
            Y[self.rows + self.rows.shape[1], : parts.shape[2]] = parts.imag


class Blocks:
    """Several factors, stacked into one real Y. A complex A + iB takes the rows [A; B].

    Attributes:
        heights, starts: The number of rows of each, and its first.
        labels: The block of each row.
    """

    def __init__(self, orders: Array, is_complex: Array) -> None:
        self.orders, self.is_complex = orders, is_complex
        self.heights = orders * (1 + is_complex)
        self.starts = np.cumsum(self.heights) - self.heights
        self.labels = np.repeat(np.arange(len(orders)), self.heights)
        self.n, self.height = len(self.labels), int(self.heights.max())

    def __len__(self) -> int:
        return len(self.orders)

    @cached_property
    def batches(self) -> list[Batch]:
        found = []
        for height, is_complex in sorted(
            set(zip(self.orders.tolist(), self.is_complex.tolist(), strict=True))
        ):
            members = np.flatnonzero(
                (self.orders == height) & (self.is_complex == is_complex)
            )
            rows = self.starts[members, None] + np.arange(height)
            found.append(Batch(members, rows, is_complex))
        return found

    @cached_property
    def partners(self) -> Array:
        """The row of the other part of each complex row; its own, if it is real."""
        shift = (self.orders * self.is_complex)[self.labels]
        return np.arange(self.n) + np.where(self._offsets < shift, shift, -shift)

    @cached_property
    def places(self) -> Array:
        """The row of Y for each row of the factors, or for its real part."""
        return np.flatnonzero(self.partners >= np.arange(self.n))

    def extended(self, n: int) -> Blocks:
        """These blocks, and a block of order one for each further row up to n."""
        extra = n - self.n
        orders = np.append(self.orders, np.ones(extra, int))
        return Blocks(orders, np.append(self.is_complex, np.zeros(extra, bool)))

    def identities(self) -> Array:
        """An identity in each block. A matrix times this holds all its blocks."""
        return np.eye(self.height)[self._offsets]

    def matrix(self, image: Array) -> sparse.csr_array:
        """The block-diagonal matrix whose product with ``identities`` is this."""
        blocks = image[:, : self.height]
        rows, places = np.nonzero(self._inside & (blocks != 0))
        columns = self.starts[self.labels[rows]] + places
        pointers = np.searchsorted(rows, np.arange(self.n + 1))
        return sparse.csr_array((image[rows, places], columns, pointers), (self.n,) * 2)

    def axes(self, Y: Array) -> Iterator[tuple[Batch, Array, Array, Array]]:
        """Each batch, with the singular value decompositions of its parts of Y."""
        for batch in self.batches:
            U, s, Vh = np.linalg.svd(batch.take(Y), full_matrices=False)
            yield batch, U, s, Vh

    def stacked(self, parts: list[Array]) -> Array:
        """Y from a stack for each batch, less any columns at the end that are zero."""
        Y = np.zeros((self.n, max(part.shape[2] for part in parts)))
        for batch, part in zip(self.batches, parts, strict=True):
            batch.put(Y, part)
        width = 1 + np.flatnonzero(Y.any(axis=0)).max(initial=0)
        return np.ascontiguousarray(Y[:, :width])

    def aligned(self, Y: Array) -> Array:
        """Each block turned to its principal axes, and no wider than it needs to be."""
        return self.stacked([parts for _, parts, _ in self._turned(Y)])

    def factors(self, Y: Array) -> list[Array]:
        """Each real or complex factor, with as many columns as it needs."""
        found: dict[int, Array] = {}
        for batch, turned, widths in self._turned(Y):
            parts = zip(batch.members.tolist(), turned, widths, strict=True)
            found |= {index: part[:, :k].copy() for index, part, k in parts}
        return [found[index] for index in range(len(self))]

    def ranks(self, Y: Array, threshold: float) -> list[int]:
        """How many singular values of each factor exceed this share of its largest."""
        ranks = np.zeros(len(self), int)
        for batch, _, s, _ in self.axes(Y):
            ranks[batch.members] = (s > threshold * s[:, :1]).sum(axis=1)
        return ranks.tolist()

    def _turned(self, Y: Array) -> Iterator[tuple[Batch, Array, Array]]:
        """Each batch, its parts on their principal axes, and the columns in use.

        The norms of the rows may differ by many decades. So each row is rotated, and
        tested for zeros, by itself: the product of U and s would give a short row the
        rounding of the longest.
        """
        for batch, _, _, Vh in self.axes(Y):
            parts = batch.take(Y) @ Vh.conj().swapaxes(1, 2)
            lengths = np.linalg.norm(parts, axis=2, keepdims=True)
            is_felt = (abs(parts) > _NEGLIGIBLE * lengths).any(axis=1)
            numbers = np.arange(1, parts.shape[2] + 1)
            widths = (is_felt * numbers).max(axis=1).clip(1)
            yield batch, parts * (numbers <= widths[:, None, None]), widths

    @cached_property
    def _offsets(self) -> Array:
        return np.arange(self.n) - self.starts[self.labels]

    @cached_property
    def _inside(self) -> Array:
        return np.arange(self.height) < self.heights[self.labels, None]
