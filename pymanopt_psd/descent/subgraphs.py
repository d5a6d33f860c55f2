"""Accelerators that hand a simpler, equivalent problem to another accelerator."""

from __future__ import annotations

import abc
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.descent.base import Accelerator
from pymanopt_psd.kernels.biconnected import biconnect, reflect
from pymanopt_psd.linalg.products import csr_pattern

Maker = Callable[[Matrix], Accelerator]
"""Gives the accelerator for tr(CX) with unit diagonal."""

_WHOLE = 0.97
"""A block with this share of the vertices is not worth cutting out."""


class Reduction(abc.ABC):
    """Maps points down to the inner accelerator's problem, and back up."""

    def __init__(self, inner: Accelerator) -> None:
        self.inner = inner
        self._last: tuple[Array, Array] | None = None

    @abc.abstractmethod
    def down(self, Y: Array) -> Array: ...

    @abc.abstractmethod
    def up(self, Z: Array) -> Array: ...

    @property
    def exhausted(self) -> bool:
        return self.inner.exhausted

    @property
    def pass_time(self) -> float:
        return self.inner.pass_time

    def improve(self, point: Array, reduction: float) -> Iterator[int]:
        # An accelerator that gets its own point back carries on where it was.
        own = self._last is not None and point is self._last[0]
        Z = self._last[1] if self._last and own else self.down(point)
        return self.inner.improve(Z, reduction)

    def point(self) -> Array:
        Z = self.inner.point()
        self._last = self.up(Z), Z
        return self._last[0]


class UnitRows(Reduction):
    """Keeps some rows at these norms, which move into the cost, and the rest zero."""

    def __init__(self, C: Matrix, rows: Array, norms: Array, make: Maker) -> None:
        self.n, self.rows, self.norms = C.shape[0], rows, norms[:, None]
        super().__init__(make(sparse.csr_array(C)[rows][:, rows] * self.norms * norms))

    def down(self, Y: Array) -> Array:
        Z = Y[self.rows] / self.norms
        Z[abs(Z).max(axis=1) < 1e-100, 0] = 1  # Such a row has no direction.
        return Z

    def up(self, Z: Array) -> Array:
        Y = np.zeros((self.n, Z.shape[1]), Z.dtype)
        Y[self.rows] = Z * self.norms
        return Y


def leading_rows(C: Matrix, groups: Array) -> Array | None:
    """The row of each group that takes all its trace, if the others are mere slack.

    They are if they meet no other row in C, and have no lower diagonal entry.
    """
    diagonal = C.diagonal().real
    coupled = np.asarray((C != 0).sum(axis=1)).ravel() > (diagonal != 0)
    order = np.lexsort((~coupled, diagonal, groups))
    rows = order[np.flatnonzero(np.diff(groups[order], prepend=-1))]
    return rows if coupled[rows].sum() == coupled.sum() else None


def by_blocks(C: Matrix, make: Maker) -> Accelerator:
    """The accelerator for C, split into biconnected blocks if it has several."""
    if not sparse.issparse(C):
        return make(C)
    n, C = C.shape[0], C.tocsr()
    visits, first, parent = np.empty((3, n), np.int64)
    biconnect(*csr_pattern(C), visits, first, parent, np.zeros((3, n), np.int64))
    whole = np.bincount(first).max() + 1 >= _WHOLE * n
    return make(C) if whole else _Blocks(C, visits, first, parent, make)


class _Blocks(Reduction):
    """Cuts the graph at its articulation points, giving each block its own copy.

    Any block's solution can be turned until that copy fits, so the problem splits
    exactly. A bridge needs no descent: its ends are as far apart, or as near, as can
    be. Only the other blocks reach the inner accelerator.
    """

    def __init__(
        self, C: Matrix, visits: Array, first: Array, parent: Array, make: Maker
    ) -> None:
        n, entries = C.shape[0], C.tocoo()
        # Blocks are runs of ``members``, and a block follows the one with its hinge.
        time = np.empty(n, np.int64)
        time[visits] = np.arange(n)
        self.members = visits[np.argsort(time[first[visits]], kind="stable")]
        self.cuts = np.append(np.flatnonzero(self.members == first[self.members]), n)
        leaders = self.members[self.cuts[:-1]]
        number = np.empty(n, np.int64)
        number[leaders] = np.arange(len(leaders))

        # Row n + b is block b's copy of its hinge. A root's hinge is the first root.
        self.hinges = np.where(parent[leaders] == leaders, visits[0], parent[leaders])
        self.copies = n + np.arange(len(leaders))
        off = entries.row != entries.col
        i, j, data = entries.row[off], entries.col[off], entries.data[off]
        block = first[np.where(time[i] > time[j], i, j)]
        i, j = (np.where(first[v] == block, v, n + number[block]) for v in (i, j))

        bridge = (np.diff(self.cuts) == 1)[number[block]]
        self.signs = np.ones(n + len(leaders), C.dtype)
        ends = bridge & (i < n) & (data != 0)
        self.signs[i[ends]] = -data[ends] / abs(data[ends])
        used = np.zeros(len(self.signs), bool)
        used[i[~bridge]] = used[0 if bridge.all() else i[~bridge][0]] = True
        self.rows, names = np.flatnonzero(used), used.cumsum() - 1
        self.sources = np.append(np.arange(n), self.hinges)[self.rows]
        where = names[i[~bridge]], names[j[~bridge]]
        super().__init__(
            make(sparse.csr_array((data[~bridge], where), (len(self.rows),) * 2))
        )

    def down(self, Y: Array) -> Array:
        return Y[self.sources]

    def up(self, Z: Array) -> Array:
        Y = np.outer(self.signs, Z[0])
        Y[self.rows] = Z
        reflect(
            Y, self.members, self.cuts, self.copies, self.hinges, np.empty_like(Y[0])
        )
        return Y[: len(self.members)]
