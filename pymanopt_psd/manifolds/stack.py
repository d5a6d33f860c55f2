"""Many constraint matrices held as one, so that all of them act in one product."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, as_numbers, as_order, require_square, row_inner


class Stack:
    """The non-zero rows of symmetric A_1, ..., A_m, one under the other.

    Each such row is a slot. A slot array holds, for every i, a matrix with the row
    pattern of A_i, such as A_i Y.

    Attributes:
        owners, rows: The constraint and the row number of each slot.
        blocks: The block-diagonal matrix that applies each A_i within its own slots.
        images: The matrix that takes Y to the slot array of the A_i Y.
        gather: The matrix that adds up a slot array over the constraints.
    """

    def __init__(self, matrices: Sequence[Any]) -> None:
        self.m = len(matrices)
        parts = [_triplets(matrix, i) for i, matrix in enumerate(matrices)]
        self.n = n = parts[0][0]
        for i, (order, *_) in enumerate(parts):
            if order != n:
                raise ValueError(
                    f"matrices[{i}] has shape ({order}, {order}), but matrices[0] "
                    f"has shape ({n}, {n})."
                )
        row, column, data = (np.concatenate([p[j] for p in parts]) for j in (1, 2, 3))
        sizes = [len(part[3]) for part in parts]
        owner = np.repeat(np.arange(self.m, dtype=np.int64), sizes)  # Keys reach m n.
        if np.iscomplexobj(data):
            raise ValueError("the constraint matrices must be real, not complex.")
        if not np.isfinite(data).all():
            culprit = owner[~np.isfinite(data)][0]
            raise ValueError(f"matrices[{culprit}] has a NaN or infinite entry.")

        keys, slots = np.unique(
            np.concatenate([owner * n + row, owner * n + column]), return_inverse=True
        )
        half = sparse.csr_array(
            (data / 2.0, (slots[: len(row)], slots[len(row) :])),
            (len(keys),) * 2,
            float,
        )
        blocks = half + half.T  # The symmetric part gives the same constraint.
        used = np.flatnonzero(np.diff(blocks.indptr))
        self.owners, self.rows = np.divmod(keys[used], n)
        self.blocks = blocks[used][:, used]
        self.gather = sparse.csr_array(
            (np.ones(len(used)), (self.rows, np.arange(len(used)))), (n, len(used))
        )
        self.images = (self.blocks @ self.gather.T).tocsr()

    def divide(self, factors: Array) -> None:
        """Divide each A_i by its factor."""
        for matrix in (self.blocks, self.images):
            matrix.data /= np.repeat(factors[self.owners], np.diff(matrix.indptr))

    def totals(self, values: Array) -> Array:
        """Add up one value for each slot, by constraint."""
        return np.bincount(self.owners, values, self.m)

    def inner(self, U: Array, V: Array) -> Array:
        """The inner product of two slot arrays, by constraint."""
        return self.totals(row_inner(U, V))

    def weigh(self, alpha: Array, U: Array) -> Array:
        """Multiply each constraint's part of a slot array by its alpha."""
        return alpha[self.owners, None] * U

    def block(self, index: int) -> Any:
        """The slots of one constraint."""
        return slice(*np.searchsorted(self.owners, [index, index + 1]))


def _triplets(matrix: Any, index: int) -> tuple[int, Array, Array, Array]:
    name = f"matrices[{index}]"
    if not sparse.issparse(matrix):
        matrix = as_numbers(matrix, name)
    require_square(matrix.shape, name)
    entries = matrix.tocoo() if sparse.issparse(matrix) else sparse.coo_array(matrix)
    return as_order(matrix.shape[0]), entries.row, entries.col, entries.data
