"""Accelerators that hand a simpler, equivalent problem to another accelerator."""

from __future__ import annotations

import abc
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.descent.base import Accelerator
from pymanopt_psd.kernels.biconnected import biconnect, join, separate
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
        n = C.shape[0]
        # Blocks are runs of ``members``, and a block follows the one with its hinge.
        time = np.empty(n, np.int64)
        time[visits] = np.arange(n)
        self.members = visits[np.argsort(time[first[visits]], kind="stable")]
        self.cuts = np.append(np.flatnonzero(self.members == first[self.members]), n)
        leaders = self.members[self.cuts[:-1]]
        # A root's hinge is the first root.
        self.hinges = np.where(parent[leaders] == leaders, visits[0], parent[leaders])

        # The new rows are the members of the larger blocks, and then their copies.
        is_large = np.diff(self.cuts) > 1
        kept = np.flatnonzero(np.bincount(first, minlength=n)[first] > 1)
        self.sources = np.append(kept, self.hinges[is_large] if len(kept) else 0)
        size, self.names, copies = len(self.sources), np.full(n, -1), np.full(n, -1)
        self.names[kept] = np.arange(len(kept))
        copies[leaders[is_large]] = len(kept) + np.arange(is_large.sum())
        self.copies, self.signs = copies[first], np.ones(n, C.dtype)
        indptr, indices = np.zeros(size + 1, np.int32), np.empty(C.nnz, np.int32)
        data, labels = np.empty_like(C.data), (self.names, self.copies, self.signs)
        separate(*csr_pattern(C), C.data, time, first, *labels, (indptr, indices, data))
        super().__init__(make(sparse.csr_array((data, indices, indptr), (size, size))))

    def down(self, Y: Array) -> Array:
        return Y[self.sources]

    def up(self, Z: Array) -> Array:
        Y = np.empty((len(self.members), Z.shape[1]), Z.dtype)
        Y[self.hinges[0]] = Z[0]
        blocks = self.members, self.cuts, self.names, self.copies, self.hinges
        join(Z, *blocks, self.signs, Y, np.empty_like(Y[0]))
        return Y
