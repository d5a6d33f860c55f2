"""Free variables in an SDPA file, which has no way to say so.

Modelling tools write an equation on SDPA's x as two opposite inequalities. In X these
are two numbers u, v >= 0 of which only u - v matters. Both can then grow for ever, so
the optima are unbounded and nothing bounds the trace. Each such pair is one free
variable, and is eliminated with one of the equations.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.linalg.entries import paired
from pymanopt_psd.linalg.null_space import solutions
from pymanopt_psd.programs.copies import fingerprints

_DIGITS = 13
"""Two inequalities are opposite if their scaled coefficients agree to so many
digits."""


class WithoutFreeVariables:
    """Minimize tr(CX) + constant subject to tr(A_i X) = b_i, on the blocks that remain.

    Args:
        orders: The order of each block of the given X.
        stack, b: The given C and A_i as flat rows, C first; and the given b_i.

    Attributes:
        orders, stack, b: The same for the new problem.
        rows: The rows of the given X that it keeps.
    """

    def __init__(self, orders: Array, stack: sparse.csr_array, b: Array) -> None:
        self.n = n = int(orders.sum())
        self.orders, self.stack, self.b, self.constant = orders, stack, b, 0.0
        self.rows, self._free = np.arange(n), None
        numbers = (np.cumsum(orders) - 1)[orders == 1]
        entries = stack.tocoo()
        i, j = np.divmod(entries.col.astype(np.int64), n)
        is_number = np.isin(i, numbers)
        places = np.searchsorted(numbers, i[is_number]), entries.row[is_number]
        uses = sparse.csr_array(
            (entries.data[is_number], places), (len(numbers), len(b) + 1)
        )
        self._sizes, (plus, minus), is_paired = _opposites(uses)
        if not is_paired.any() or is_paired.sum() == n:
            return
        columns = sparse.diags_array(1 / self._sizes[plus]) @ uses[plus]
        self._free = free = solutions(columns[:, 1:], columns[:, [0]].toarray().ravel())
        if free is None:  # The equations on x contradict. The solve will show that.
            return
        self._pairs, self._numbers, self._given_b = (plus, minus), numbers, b
        self.rows = np.setdiff1d(self.rows, numbers[is_paired])
        self.orders = np.delete(orders, np.flatnonzero(orders == 1)[is_paired])
        kept = np.isin(i, self.rows)
        self._entries = entries.row[kept], i[kept], j[kept], entries.data[kept]
        i, j, order = *np.searchsorted(self.rows, [i[kept], j[kept]]), len(self.rows)
        flat, slots = np.unique(i * order + j, return_inverse=True)
        packed = sparse.csr_array(
            (entries.data[kept], (entries.row[kept], slots)), (len(b) + 1, len(flat))
        )
        cost = sparse.csr_array(np.append(1.0, -free.origin)[None])
        rest = sparse.hstack([sparse.csr_array((free.basis.shape[1], 1)), free.basis.T])
        mix = sparse.vstack([cost, rest], format="csr")
        found = _combined(mix, packed).tocoo()
        self.stack = sparse.csr_array(
            (found.data, (found.row, flat[found.col])), (mix.shape[0], order**2)
        )
        given = sparse.csr_array(np.append(0.0, b)[:, None])
        self.b = _combined(mix, given).toarray().ravel()[1:]
        self.constant = float(b @ free.origin)

    @property
    def is_reduced(self) -> bool:
        """Whether there were any free variables."""
        return self._free is not None

    def factor(self, Y: Array) -> Array:
        """A factor of the given X."""
        if self._free is None:
            return Y
        whole = np.zeros((self.n, Y.shape[1]))
        whole[self.rows] = Y
        owners, i, j, values = self._entries
        entries = paired(whole, None, i, j)
        used = np.bincount(owners, values * entries, len(self._given_b) + 1)[1:]
        u = self._free.combination(self._given_b - used)
        for sign, chosen in zip((1, -1), self._pairs, strict=True):
            whole[self._numbers[chosen], 0] = np.sqrt(
                np.maximum(sign * u, 0) / self._sizes[chosen]
            )
        return whole

    def multipliers(self, y: Array, is_ray: bool) -> Array:
        """Those of the given equations. A ray, as of infeasibility, has no origin."""
        if self._free is None:
            return y
        return self._free.basis @ y + (0.0 if is_ray else self._free.origin)


def _opposites(uses: sparse.csr_array) -> tuple[Array, tuple[Array, Array], Array]:
    """The rows that are negative multiples of each other, or are zero.

    Returns:
        The size of each row; one pair for each direction; and whether each row is
        along such a direction, or is zero.
    """
    sizes = abs(uses).max(axis=1).toarray().ravel() if uses.shape[0] else np.zeros(0)
    sizes = np.where(sizes, sizes, 1.0)
    scaled = uses.copy()
    mantissas, exponents = np.frexp(uses.data / np.repeat(sizes, np.diff(uses.indptr)))
    scaled.data = np.ldexp(mantissas.round(_DIGITS), exponents)
    prints = fingerprints(scaled)
    _, plus, minus = np.intersect1d(
        np.maximum(prints, 0), np.maximum(-prints, 0), return_indices=True
    )
    is_pair = prints[plus] > 0
    return sizes, (plus[is_pair], minus[is_pair]), np.isin(-prints, prints)


def _combined(mix: sparse.csr_array, rows: sparse.csr_array) -> sparse.csr_array:
    """The product, less what cancellation leaves."""
    found = mix @ rows
    return found * (abs(found) > 10.0**-_DIGITS * (abs(mix) @ abs(rows)))
