"""A linear cost with fixed diagonal, and a factor, laid out for the sweep kernel."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.kernels.lanes import CACHE_LINE, aligned_zeros, width
from pymanopt_psd.kernels.products import lookahead
from pymanopt_psd.kernels.sweeps import BATCH, reorder, sweeps, unit_rows
from pymanopt_psd.kernels.threads import split_rows, thread_count
from pymanopt_psd.linalg.products import csr_pattern
from pymanopt_psd.linalg.triangles import colour_threads, greedy_colours, sorted_rows

LANES = CACHE_LINE // 4
"""The numbers in a cache line, in single precision."""
_ROW_OVERHEAD = 4
"""A row takes as long as this many more entries would."""
_SHORT_STEP = 3e-3
"""Below this, rows need no normalizing, which is a third of the time on a grid."""
_PENALTY, _MULTIPLIER_STEP = 3, 0.5
"""The weight of |FᵀY + M|², in row sums of C, and the share of FᵀY that M gains after
a few sweeps. Less weight lets all rows align with F, and more upsets the momentum."""
_PROJECTIONS = 2
"""The final projections on the face. Each divides FᵀY by about the rank."""
_LENGTHS = 64
"""Longer rows are not told apart, as the end of one hardly shows in its time."""


def padded_width(columns: int) -> int:
    """The real columns that a sweep works on, so that fewer save nothing.

    The kernel is compiled for one cache line and for two, and repeats the second.
    """
    return LANES if columns <= LANES else -(-columns // (2 * LANES)) * 2 * LANES


class RowLayout:
    """Sweeps the unit rows of Y for tr(CX), with the settings that it is given.

    Rows are sorted by colour, so that neighbours in the order are not neighbours in
    the graph. The processor then overlaps their updates, and threads can share a
    colour without changing the result.

    Args:
        face: Real orthonormal columns F, if FᵀY is to vanish. The cost gains the
            penalty |FᵀY + M|², and M follows the method of multipliers.

    Attributes:
        colours: The number of colours.
        lines: The cache lines that a sweep reads.
    """

    def __init__(self, C: Matrix, face: Array | None = None) -> None:
        C = sparse.csr_array(C)
        self._sort_rows(C)
        self.face = None if face is None else face[self.order]
        self._store_matrix(C)

    def _sort_rows(self, C: Matrix) -> None:
        lengths = np.minimum(np.diff(C.indptr), _LENGTHS - 1)
        self.order, position, self.classes = sorted_rows(greedy_colours(C), lengths)
        self.position, self.colours = position.astype(int), len(self.classes) - 1

    def _store_matrix(self, C: Matrix) -> None:
        n, names = len(self.order), self.position
        self.is_complex = C.dtype.kind == "c"
        if self.is_complex:
            C = sparse.hstack([C.real, C.imag], format="csr")
            names = np.concatenate([names, n + names])
        elif self.face is not None:
            C = _bordered(C, self.face[names])
            names = np.concatenate([names, names, n + np.arange(self.face.shape[1])])
        indptr, indices = np.zeros(n + 1, np.uint32), np.empty(C.nnz, np.uint32)
        data, sizes = np.empty(C.nnz), np.empty(n)
        reorder(
            *csr_pattern(C), C.data, self.order, names, indptr, indices, data, sizes
        )
        self.indptr, self.indices = indptr, indices[: indptr[-1]]
        self.data, self.weights = data[: indptr[-1]], sizes / (sizes.sum() or 1)

    def load(self, point: Array, precision: type) -> None:
        """Start from this factor, at rest."""
        n, pairs = len(point), np.ascontiguousarray(point).view(float)
        self.dtype, self.columns = point.dtype, pairs.shape[1]
        padded = padded_width(self.columns)
        extra = n * self.is_complex if self.face is None else self.face.shape[1]
        self.Y = aligned_zeros(n + extra, padded, precision)
        self.previous, self.step = self.Y[:0], np.inf
        unit_rows(thread_count(len(self.indices)), pairs, self.order, self.Y)
        if self.is_complex:
            self.Y[n:, 0::2], self.Y[n:, 1::2] = -self.Y[:n, 1::2], self.Y[:n, 0::2]
        elif self.face is not None:
            self.Y[n:] = self.face.T.astype(precision) @ self.Y[:n]
        self._prepare()

    def use_double_precision(self) -> None:
        """Carry on in float64, with the momentum."""
        self.Y, self.previous = (_copy(Y, float) for Y in (self.Y, self.previous))
        self._prepare()

    def _prepare(self) -> None:
        n, (_, padded), precision = len(self.order), self.Y.shape, self.Y.dtype
        self._matrix: tuple[Array, ...] = (
            self.indptr,
            self.indices,
            self.data.astype(precision, copy=False),
            self.weights.astype(precision, copy=False),
        )
        entries = len(self.indices) + _ROW_OVERHEAD * n
        self.lines = entries * self.Y[0].nbytes // CACHE_LINE
        self.threads = colour_threads(entries, self.colours)
        self._face = None
        if self.face is not None:
            self._face, self.threads = self.face.astype(precision), 1
        self._blocking = (
            lookahead(self.Y),
            width(min(padded, 2 * LANES)),
            padded // (2 * LANES) if padded > 2 * LANES else None,
            aligned_zeros(self.threads, BATCH * padded, precision),
            aligned_zeros(self.threads, BATCH, precision),
            split_rows(self.indptr, self.classes, self.threads),
        )

    def relax(self, omega: float, count: int) -> float:
        """Sweep without momentum, and return the last root-mean-square step."""
        if len(self.previous):
            self.Y, self.previous = self.previous, self.previous[:0]
        turns = np.arange(count * self.colours).reshape(count, -1) % self.colours
        return self._sweep(omega, turns, np.zeros(count))[0]

    def extrapolate(
        self, omega: float, turns: Array, betas: Array
    ) -> tuple[float, bool]:
        """Sweep with momentum. Returns the last step, and whether it overshot."""
        if not len(self.previous):
            self.previous = _copy(self.Y)
        residual, agreement = self._sweep(omega, turns, betas)
        if len(turns) % 2:
            self.Y, self.previous = self.previous, self.Y
        return residual, agreement < 0

    def settled(self, omegas: tuple[float, ...]) -> Array:
        """The factor after these further sweeps, which leave any momentum alone."""
        state = self.Y, self.previous
        if len(self.previous):
            self.previous = _copy(self.previous)
        for omega in omegas:
            self.relax(omega, 1)
        Y = np.empty((len(self.order), self.columns))
        unit_rows(self.threads, self.Y, self.position, Y)
        self.Y, self.previous = state
        # A row that meets no other is free. Left at random it would add to the rank.
        Y[self.order[self.weights == 0]] = Y[self.order[self.weights.argmax()]]
        if self.face is not None:  # Or what is left of FᵀY could buy a lower cost.
            F, rows = self.face[self.position], np.arange(len(Y))
            for _ in range(_PROJECTIONS):
                Y -= F @ (F.T @ Y)
                unit_rows(1, Y, rows, Y)
        return Y.view(self.dtype)

    def _sweep(self, omega: float, turns: Array, betas: Array) -> tuple[float, float]:
        kind, sums = self.Y.dtype, np.zeros((self.threads, 2))
        normalize = omega != 1 and not len(self.previous) and self.step > _SHORT_STEP
        state = self.Y, self.previous, kind.type(omega), normalize
        plan = turns, betas.astype(kind), sums
        sweeps(self.threads, *self._matrix, *state, *self._blocking, *plan, self._face)
        if self._face is not None:
            n, last = len(self._face), len(turns) % 2 and len(self.previous)
            update = _MULTIPLIER_STEP * (
                self._face.T @ (self.previous if last else self.Y)[:n]
            )
            for Y in (self.Y, self.previous):
                Y[n:] += update[: len(Y[n:])]
        residual, agreement = sums.sum(axis=0).tolist()
        self.step = residual**0.5
        return self.step, agreement


def _bordered(C: Matrix, F: Array) -> Matrix:
    """The columns for Y, for each row's pull towards itself, and for FᵀY + M.

    The rows of a batch see one value of FᵀY. That pull keeps them from overshooting.
    """
    sizes, links = np.linalg.norm(F, axis=1), abs(C).sum(axis=1) - abs(C.diagonal())
    weight = _PENALTY * (np.average(links, weights=sizes**2) or links.max() or 1.0)
    inertia = weight * sizes * np.sort(sizes)[-BATCH:].sum()
    blocks = C, sparse.diags_array(-inertia), sparse.csr_array(weight * F)
    return sparse.hstack(blocks, format="csr")


def _copy(Y: Array, dtype: type | None = None) -> Array:
    twin = aligned_zeros(len(Y), Y.shape[1], dtype or Y.dtype)
    twin[:] = Y
    return twin
