"""The accelerator for a linear cost with fixed diagonal: over-relaxed row sweeps."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix, inner
from pymanopt_psd.kernels.lanes import CACHE_LINE, aligned_zeros, width
from pymanopt_psd.kernels.products import lookahead
from pymanopt_psd.kernels.sweeps import BATCH, colour, reorder, sweeps, unit_rows
from pymanopt_psd.kernels.threads import split_rows, thread_count
from pymanopt_psd.linalg.products import csr_pattern

LANES = CACHE_LINE // 4
"""Rows are padded to a multiple of this many numbers, so fewer columns save nothing."""

_DAMPING = (1.5, 1.2, 1.2, 1.0)
"""Closing sweeps. Over-relaxation leaves an oscillation that the cost hardly sees,
but the certificate does."""
_MAX_OMEGA = 1.9995
_PAUSE_AFTER = 2e7
"""Cache lines read between two chances to stop: a few hundredths of a second."""


class Sweeps:
    """Minimizes tr(CX) one row of Y at a time, adapting the over-relaxation omega.

    Rows are sorted by colour, so that neighbours in the order are not neighbours in
    the graph. The processor then overlaps their updates, and threads can share a
    colour without changing the result. Single precision is used while it suffices.
    """

    def __init__(self, C: Matrix, row_norms: Array, dtype: type) -> None:
        self.exhausted = False
        self.omega = 1.75
        self.passes, self.reached = 0, 0.0
        self.row_norms, self.dtype = row_norms, dtype
        C = sparse.csr_array(C)
        if np.ptp(row_norms):  # Move the norms into the cost, and sweep unit rows.
            C = sparse.csr_array(C * row_norms[:, None] * row_norms)
        self._sort_rows(C)
        self._store_matrix(C)
        # Many entries of one sign act as a single stiff spring, and prolong the
        # oscillation that over-relaxation causes.
        spread = (len(row_norms) * inner(self.data, self.data)) ** 0.5
        self.inertia = max(1.0, abs(self.data.sum()) / (5 * spread or 1))

    def _sort_rows(self, C: Matrix) -> None:
        n = C.shape[0]
        colours = np.full(n, n)
        colour(*csr_pattern(C), colours, np.full(n + 1, n))
        # Rows of equal length together make the end of a row predictable.
        lengths = np.minimum(np.diff(C.indptr), 63)
        keys = 64 * colours + lengths
        self.order = np.argsort(
            keys.astype(np.min_scalar_type(keys.max())), kind="stable"
        )
        self.classes = np.append(0, np.bincount(colours).cumsum())
        self.position = np.empty(n, int)
        self.position[self.order] = np.arange(n)

    def _store_matrix(self, C: Matrix) -> None:
        n, names = len(self.order), self.position
        self.is_complex = C.dtype.kind == "c"
        if self.is_complex:
            C = sparse.hstack([C.real, C.imag], format="csr")
            names = np.concatenate([names, n + names])
        indptr, indices = np.zeros(n + 1, np.uint32), np.empty(C.nnz, np.uint32)
        data, sizes = np.empty(C.nnz), np.empty(n)
        reorder(
            *csr_pattern(C), C.data, self.order, names, indptr, indices, data, sizes
        )
        self.indptr, self.indices = indptr, indices[: indptr[-1]]
        self.data, self.weights = data[: indptr[-1]], sizes / (sizes.sum() or 1)

    def improve(self, point: Array, reduction: float) -> Iterator[int]:
        """Sweep until the residual has shrunk by ``reduction``, or for long enough."""
        self._load(point, np.float32)
        residual = self._sweep(1.0, 1)
        if residual < self._floor():
            self._load(point, np.float64)
        residual = self._sweep(self.omega, 2)
        # Damping has hidden part of the residual, which will now come back.
        goal = reduction * max(residual, self.reached)
        if not self.reached:  # A test costs dozens of sweeps, so give it a fair chance.
            goal = min(goal, 2e-3)
        # On slow problems the gap falls as a power of the sweeps, come what may.
        most = self.passes * min(reduction**-0.5, 3) + min(15 / reduction, 110)
        least = min(self.passes + 1.5 / (2 - self.omega), most)

        def unfinished() -> bool:
            return self.passes < (most if residual > goal else least)

        while unfinished():
            if residual < self._floor():
                if self.Y.dtype == np.float64:
                    self.exhausted = True
                    break
                self._load(self.point(), np.float64)
            # A change of omega takes about 1 / (2 - omega) sweeps to show.
            before, count = residual, 0
            stride = max(3, int(0.3 / (2 - self.omega)))
            stride = max(1, min(stride, int(_PAUSE_AFTER / self.work)))
            while count < 0.9 / (2 - self.omega) and unfinished():
                residual, count = self._sweep(self.omega, stride), count + stride
                yield stride
            if count >= 0.9 / (2 - self.omega) and before:
                self._adapt((residual / before) ** (1 / count))
        self.reached = residual
        for omega in _DAMPING:
            self._sweep(omega, 1)
            yield 1

    def point(self) -> Array:
        """The factor reached, in the caller's order and in double precision."""
        Y = np.empty((len(self.order), self.columns))
        unit_rows(self.threads, self.Y, self.position, Y)
        # A row that meets no other is free. Left at random it would add to the rank.
        Y[self.order[self.weights == 0]] = Y[self.order[self.weights.argmax()]]
        if (self.row_norms != 1).any():
            Y *= self.row_norms[:, None]
        return Y.view(self.dtype)

    def _load(self, point: Array, precision: type) -> None:
        n, pairs = len(point), np.ascontiguousarray(point).view(float)
        self.columns = pairs.shape[1]
        padded = -(-self.columns // LANES) * LANES
        self.Y = aligned_zeros(2 * n if self.is_complex else n, padded, precision)
        unit_rows(thread_count(len(self.indices)), pairs, self.order, self.Y)
        if self.is_complex:
            self.Y[n:, 0::2], self.Y[n:, 1::2] = -self.Y[:n, 1::2], self.Y[:n, 0::2]
        self.operands: tuple[Array, ...] = (
            self.indptr,
            self.indices,
            self.data.astype(precision, copy=False),
            self.weights.astype(precision, copy=False),
            self.Y,
        )
        entries = len(self.indices) + 4 * n  # A row costs about four entries more.
        self.work = entries * self.Y[0].nbytes // CACHE_LINE
        # Threads wait for each other after every colour, so colours must be large.
        self.threads = thread_count(4 * entries // (3 + len(self.classes)))
        self.cuts = split_rows(self.indptr, self.classes, self.threads)
        self.scratch = (
            aligned_zeros(self.threads, BATCH * padded, precision),
            aligned_zeros(self.threads, BATCH, precision),
        )

    def _sweep(self, omega: float, count: int) -> float:
        """Sweep ``count`` times, and return the root-mean-square step of the last."""
        self.passes += count
        Y, residuals = self.Y, np.empty((len(self.cuts), self.threads))
        settings = Y.dtype.type(omega), lookahead(Y), width(Y.shape[1]), *self.scratch
        sweeps(self.threads, *self.operands, *settings, self.cuts, residuals, count)
        return float(residuals.sum()) ** 0.5

    def _floor(self) -> float:
        """The residual below which rounding, amplified by omega, takes over."""
        return float(4 * np.finfo(self.Y.dtype).eps / np.sqrt(2 - self.omega))

    def _adapt(self, rate: float) -> None:
        """Raise omega if convergence is well short of omega - 1, the best it allows.

        Young's relation gives the Jacobi rate from the observed one, and the best
        omega from that. It is exact only near the solution, so omega moves by steps.
        """
        omega, rate = self.omega, min(rate, 1.0)
        if rate > (omega - 1) ** 0.35:
            jacobi = min((rate + omega - 1) ** 2 / (rate * omega**2), 1.0)
            best = 2 / (1 + (1 - jacobi) ** 0.5)
            # Oscillations take as long to fade, and must do so within the run.
            ceiling = 2 - max(0.7 * (2 - omega), 7 * self.inertia / self.passes)
            self.omega = max(omega, min(best, ceiling, _MAX_OMEGA))
            self.exhausted = self.omega == _MAX_OMEGA
