"""Factorizations that prove a Hermitian matrix positive definite, up to rounding."""

from __future__ import annotations

import abc
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse

from pymanopt_psd._arrays import EPS, Array, Matrix
from pymanopt_psd._clock import tick
from pymanopt_psd._memory import require_memory
from pymanopt_psd.kernels import cholesky as kernels
from pymanopt_psd.kernels.lanes import width
from pymanopt_psd.kernels.ordering import DENSE_SPEEDUP, minimum_degree
from pymanopt_psd.linalg.products import csr_pattern

_ROUNDOFF = 0.51 * EPS
_EXTRA_ROUNDINGS = 8
"""The computed L is exact for a matrix within (c + 1) u |L| |L*| of ours, in a row of
L with c entries, whatever the order of the sums. Adding the row sums of that bound to
the diagonal covers it. Complex arithmetic and the shift add a few roundings."""
_RAISED = 8 * EPS
"""The share of a diagonal entry that covers the usual error in its row."""
_SPARE = 1.5
"""The errors of a second factorization are within this factor of the first one's."""


@dataclass(frozen=True)
class Bordered:
    """The Schur complement on the first n rows of a sparse matrix.

    With a shift on those rows, one is semidefinite exactly if the other is.

    Attributes:
        nnz: The entries that a product with it would read.
    """

    whole: Matrix
    n: int
    nnz: int

    def diagonal(self) -> Array:
        """An upper bound on its diagonal."""
        return self.whole.diagonal()[: self.n]


class Cholesky(abc.ABC):
    """Factors one matrix M, with any number of diagonal shifts in turn."""

    fill: int
    """The entries of the factor."""

    @abc.abstractmethod
    def factor(self, shift: float | Array) -> bool:
        """Factor M + shift, and say whether every pivot was positive."""

    @abc.abstractmethod
    def solve(self, B: Array) -> Array:
        """Solve with the last successful factorization."""

    @abc.abstractmethod
    def errors(self) -> Array:
        """An e for which the last factorization proves M + shift + diag(e) >= 0."""

    def factor_near(self, shift: float) -> float:
        """The first growing multiple of ``shift`` that factors; infinite if none."""
        return next(filter(self.factor, shift * 8.0 ** np.arange(12)), np.inf)

    def prove(self, shift: float) -> float | None:
        """A number s, hardly above ``shift``, for which M + s I >= 0 is proven."""
        if not self.factor(shift):
            return None
        errors = self.errors()
        # Few rows have a large error. Factoring again with each diagonal entry lowered
        # by its own error avoids adding the largest one to the shift.
        if errors.max() > abs(shift) / 25 and self.factor(shift - _SPARE * errors):
            return shift + max(float((self.errors() - _SPARE * errors).max()), 0.0)
        return shift + float(errors.max())


class Planner:
    """Prepares to factor matrices of one pattern, and orders that pattern only once.

    Attributes:
        kept: Room for the one factor that is to be used again, with a key to it.
    """

    def __init__(self) -> None:
        self.work, self.tried = np.inf, -1.0
        self.kept: tuple[object, Any] = None, None

    def plan(self, matrix: Matrix, budget: float = np.inf) -> Cholesky | None:
        """Prepare to factor a matrix or a Schur complement, unless it is too much work.

        Args:
            budget: The work allowed, in multiplications of a sparse factorization. With
                a budget, a sparse factor that cannot fit in memory is too much as well.
        """
        if isinstance(matrix, Bordered):
            whole = self.plan(matrix.whole, budget)
            return whole and _Leading(whole, matrix)
        n = matrix.shape[0]
        if not sparse.issparse(matrix):
            return _Dense(matrix) if n**3 / 3 <= DENSE_SPEEDUP * budget else None
        matrix = matrix.tocsr()
        if self.work == np.inf and budget > 2 * self.tried:
            self._order(matrix, budget)
        if self.work > budget or self.work == np.inf:
            return None
        try:
            return _Sparse(matrix, self.order, self.head)
        except MemoryError:
            if budget == np.inf:
                raise
            return None

    def _order(self, matrix: Matrix, budget: float) -> None:
        n, self.tried = matrix.shape[0], budget
        if matrix.nnz**2 / (4 * n * DENSE_SPEEDUP) > budget:  # Even with no fill.
            return
        indptr, indices = csr_pattern(matrix)
        # Twice the room that the cliques need, so that they are seldom moved.
        pool = np.empty(min(3 * matrix.nnz + 2 * n, 2**31 - 1), np.int32)
        pool[: len(indices)] = indices
        self.order, scratch = np.empty(n, np.int32), np.zeros((10, n + 1), np.int32)
        self.work, self.head = minimum_degree(
            indptr.view(np.int32), pool, float(budget), self.order, scratch
        )


def plan(matrix: Matrix, budget: float = np.inf) -> Cholesky | None:
    """``Planner.plan``, for a pattern that will not come again."""
    return Planner().plan(matrix, budget)


class _Dense(Cholesky):
    def __init__(self, matrix: Array) -> None:
        self.matrix, self.fill = matrix, matrix.size // 2

    def factor(self, shift: float | Array) -> bool:
        tick()
        shifted = np.array(self.matrix, order="F")
        shifted.ravel("F")[:: len(shifted) + 1] += shift
        potrf = scipy.linalg.get_lapack_funcs("potrf", (shifted,))
        lower, failure = potrf(shifted, lower=True, overwrite_a=True)
        if failure:
            return False
        self.lower = lower
        return bool(np.isfinite(lower.diagonal()).all())

    def solve(self, B: Array) -> Array:
        potrs = scipy.linalg.get_lapack_funcs("potrs", (self.lower, B))
        return potrs(self.lower, B, lower=True)[0] if B.size else B

    def errors(self) -> Array:
        return (
            (len(self.lower) + _EXTRA_ROUNDINGS) * _ROUNDOFF * _magnitudes(self.lower)
        )


class _Sparse(Cholesky):
    """Sparse panels first, and a dense Schur complement once they have filled in.

    SciPy has only a sparse LU, which takes many times as long on a network's core.
    """

    def __init__(self, matrix: Matrix, order: Array, head: int) -> None:
        self.matrix, self.order, self.head = matrix, order, head
        n, self.position = len(order), np.empty_like(order)
        self.position[order] = np.arange(n)
        self.parent, self.counts = np.full(head, n, np.int32), np.zeros(n, np.int32)
        below = np.zeros(head, np.int64)
        seen = np.empty(n, np.int32)
        tree = order, self.position, self.parent
        kernels.analyse(*csr_pattern(matrix), *tree, below, self.counts, seen)
        self.counts[head:] += n - head
        firsts = np.append(_panels(self.parent, below), [head, n])
        widths = np.diff(firsts)
        heights = np.append(below[firsts[:-2]] + 1, n - head)
        starts, offsets = (
            np.append(0, a.cumsum()) for a in (heights, heights * widths)
        )
        n_bytes = matrix.dtype.itemsize * (offsets[-1] + 2 * (n - head) ** 2)
        require_memory(n_bytes + 4 * starts[-1], "factoring the dual matrix")
        self.owner = np.repeat(np.arange(len(widths), dtype=np.int32), widths)
        entries = np.empty(offsets[-1], matrix.dtype)
        self.panels = firsts, starts, offsets, np.empty(starts[-1], np.uint32), entries
        self.tail = _Dense(entries[offsets[-2] :].reshape(n - head, n - head))
        self.fill = int(offsets[-2]) + self.tail.fill

    def factor(self, shift: float | Array) -> bool:
        tick()
        n, self.panels[-1][:] = len(self.order), 0
        scratch = np.zeros((4, n + 1), np.int32)
        matrix = *csr_pattern(self.matrix), self.matrix.data, shift + np.zeros(n)
        tree = self.order, self.position, self.parent
        kernels.assemble(*matrix, *tree, self.owner, self.panels, scratch)
        is_positive = kernels.eliminate(self.owner, self.panels, scratch)
        return is_positive and self.tail.factor(0.0)

    def solve(self, B: Array) -> Array:
        # A real matrix acts on the real and imaginary parts as separate columns.
        own, dtype = self.matrix.dtype, np.result_type(B, self.matrix.dtype)
        given = B.astype(dtype, copy=False).take(self.order, axis=0).view(float)
        n, k = given.shape
        lanes = 2 if k <= 2 else 4
        X = np.zeros((n, -(-k // lanes) * lanes))
        X[:, :k] = given
        layout = X, width(lanes), own.kind == "c" or None
        kernels.forward(self.panels, *layout)
        tail = X[self.head :, :k].view(own)
        tail[:] = self.tail.solve(tail)
        kernels.backward(self.panels, *layout)
        return np.ascontiguousarray(X.take(self.position, axis=0)[:, :k]).view(dtype)

    def errors(self) -> Array:
        sums = np.append(np.zeros(self.head), _magnitudes(self.tail.lower))
        kernels.magnitudes(self.panels, sums)
        return ((self.counts + _EXTRA_ROUNDINGS) * _ROUNDOFF * sums)[self.position]


def _panels(parent: Array, below: Array) -> Array:
    """The first column of each panel, from the counts below the diagonal."""
    columns = np.arange(len(parent))
    is_first = np.ones(len(parent), bool)
    is_first[1:] = (parent[:-1] != columns[1:]) | (below[:-1] != below[1:] + 1)
    depths = columns - np.maximum.accumulate(columns * is_first)
    return np.flatnonzero(depths % kernels.WIDEST == 0)


class _Leading(Cholesky):
    """Factors a ``Bordered`` matrix.

    No shift makes up for the rounding errors in its free rows. So their diagonal is
    raised a little, lest they make a definite matrix fail. A proof lowers it instead.
    """

    def __init__(self, whole: Cholesky, matrix: Bordered) -> None:
        self.whole, self.n, self.fill = whole, matrix.n, whole.fill
        self.raised = _RAISED * matrix.whole.diagonal()[self.n :].real

    def factor(self, shift: float | Array) -> bool:
        return self.whole.factor(np.append(shift + np.zeros(self.n), self.raised))

    def solve(self, B: Array) -> Array:
        zeros = np.zeros((len(self.raised), B.shape[1]))
        return self.whole.solve(np.concatenate([B, zeros]))[: self.n]

    def errors(self) -> Array:
        return np.full(self.n, np.inf)

    def prove(self, shift: float) -> float | None:
        """As for any matrix, but infinite if rounding leaves the question open."""
        if not self.factor(shift):
            return None
        lowered = _SPARE * self.whole.errors()
        shifts = np.repeat([shift, 0.0], [self.n, len(self.raised)])
        if self.whole.factor(shifts - lowered) and np.all(
            self.whole.errors() <= lowered
        ):
            return shift
        return np.inf


def _magnitudes(lower: Array) -> Array:
    """The row sums of |L| |L*|."""
    size = abs(lower)
    return size @ size.sum(axis=0)
