"""The unknowns of a program: some entries of a block-diagonal X."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.constraints.maps import EntryMap
from pymanopt_psd.constraints.matrices import entry_map, mixture_map
from pymanopt_psd.constraints.products import stacked_entries
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.linalg.blocks import Blocks


class Entries:
    """The real or imaginary parts of X[i, j], for i <= j within one block.

    One block is solved as it is. Several are a product, whose factors are stacked into
    one real Y.

    Args:
        orders, is_complex: The order and the field of each block.

    Attributes:
        n, dtype, blocks: The number of rows of Y, its type, and its blocks if several.
        rows, columns: The entries of YY* that are read, as in an ``EntryMap``.
    """

    def __init__(
        self, orders: Array, is_complex: Array, i: Array, j: Array, is_imaginary: Array
    ) -> None:
        self.blocks = Blocks(orders, is_complex) if len(orders) > 1 else None
        self.dtype: type = float if self.blocks or not is_complex[0] else complex
        self._spread = None
        if self.blocks:
            self.n, places = self.blocks.n, self.blocks.places
            self.rows, self.columns, self._spread = stacked_entries(
                self.blocks, places[i], places[j], is_imaginary
            )
        else:
            self.n = int(orders[0])
            self.rows, self.columns = i, j + self.n * is_imaginary

    @classmethod
    def of_matrices(
        cls, orders: Array, stack: sparse.csr_array
    ) -> tuple[Entries, sparse.csr_array]:
        """The entries that the flat A_i touch, and each tr(A_i X) as a row on them."""
        dtype, n = complex if stack.dtype.kind == "c" else float, int(orders.sum())
        found = entry_map(stack.tocoo(), n, dtype)
        is_imaginary, j = np.divmod(found.columns, n)
        is_complex = np.full(len(orders), dtype is complex)
        entries = cls(orders, is_complex, found.rows, j, is_imaginary)
        return entries, sparse.csr_array(found.mix)

    def of_factor(self, functions: sparse.csr_array) -> sparse.csr_array:
        """Linear functions of the unknowns, as functions of those entries of YY*."""
        return functions if self._spread is None else functions @ self._spread

    def map(self, functions: sparse.csr_array) -> EntryMap:
        """The same functions, as a map."""
        mix = self.of_factor(functions)
        return mixture_map(self.rows, self.columns, mix, self.n, self.dtype)

    def cost(self, coefficients: Array) -> LinearCost:
        """The linear cost with these coefficients of the unknowns."""
        found = self.map(sparse.csr_array(coefficients[None]))
        return LinearCost(found.matrix(np.ones(1)))

    def values(self, Y: Array) -> Array:
        """The unknowns at a point."""
        found = EntryMap(self.rows, self.columns, None, self.n, self.dtype).values(Y)
        return found if self._spread is None else self._spread @ found
