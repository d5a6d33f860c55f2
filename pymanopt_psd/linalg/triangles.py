"""Orders of rows in which triangular solves and sweeps run quickly, and on threads."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.kernels.conjugate_gradients import count_earlier, split_triangles
from pymanopt_psd.kernels.sweeps import colour
from pymanopt_psd.kernels.threads import split_rows, thread_count
from pymanopt_psd.linalg.products import csr_pattern

_LENGTHS = 16
"""Longer rows of a triangle are not told apart, so that the keys fit a radix sort."""


def greedy_colours(matrix: Matrix) -> Array:
    """A number for each row of a symmetric CSR matrix, unlike those that it meets."""
    n = matrix.shape[0]
    colours = np.full(n, n, np.int32)
    colour(*csr_pattern(matrix), colours, np.full(n + 1, n, np.int32))
    return colours


def sorted_rows(colours: Array, kinds: Array) -> tuple[Array, Array, Array]:
    """The rows by colour and then by kind, the inverse order, and where colours end.

    With rows of equal length together, the processor can predict where each ends.
    """
    keys = (int(kinds.max()) + 1) * colours.astype(int) + kinds
    order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
    position = np.empty(len(order), np.uint32)
    position[order] = np.arange(len(order))
    return order, position, np.append(0, np.bincount(colours).cumsum())


def colour_threads(entries: int, colours: int) -> int:
    """Threads wait for each other after every colour, so colours must be large."""
    return thread_count(4 * entries // (4 + colours))


class Triangles:
    """The strict triangles L and U of a real symmetric matrix, sorted by colour.

    Args:
        scales: What to multiply each row and each column by.

    Attributes:
        order, position: The old number of each new row, and the reverse.
        lower, upper, cuts: As ``split_step`` takes them.
    """

    def __init__(self, matrix: Matrix, scales: Array) -> None:
        matrix = matrix.tocsr()
        n, pattern = matrix.shape[0], csr_pattern(matrix)
        colours, before = greedy_colours(matrix), np.empty(n, np.int32)
        count_earlier(*pattern, colours, before)
        after = np.diff(matrix.indptr) - before
        kinds = _LENGTHS * np.minimum(before, _LENGTHS - 1)
        kinds += np.minimum(after, _LENGTHS - 1)
        self.order, self.position, ends = sorted_rows(colours, kinds)
        lower, upper = (
            (np.zeros(n + 1, np.uint32), np.zeros(size, np.uint32), np.empty(size))
            for size in 2 * [matrix.nnz + 1]
        )
        split_triangles(
            *pattern, matrix.data, scales, self.order, self.position, lower, upper
        )
        self.lower, self.upper = lower, upper
        self.threads = colour_threads(matrix.nnz, len(ends) - 1)
        # Both solves share these cuts, so count a row's entries in both triangles.
        work = np.append(0, np.diff(matrix.indptr)[self.order].cumsum())
        self.cuts = split_rows(work, ends, self.threads)
