"""The constraints of CVXPY's conic form that are, or may be, only rounding error."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.conic.cones import Role
from pymanopt_psd.conic.mirrors import mirror_signs
from pymanopt_psd.conic.tableau import Tableau
from pymanopt_psd.constraints.maps import EntryMap
from pymanopt_psd.constraints.matrices import mixture_map
from pymanopt_psd.constraints.rounding.halves import (
    doubtful_halves,
    noise_shares,
    small_halves,
)
from pymanopt_psd.constraints.rounding.levels import (
    AMPLIFIED,
    ROUNDING,
    largest,
    offsets,
)
from pymanopt_psd.constraints.rounding.wholes import (
    are_faint,
    diagonal_sizes,
    small_wholes,
    yardstick,
)
from pymanopt_psd.linalg.pivots import row_sums

if TYPE_CHECKING:
    from pymanopt_psd.conic.model import Model


class Rounding:
    """Judges the rows of a tableau, once they are written in the entries of the cones.

    Attributes:
        dropped, doubtful: Whether each row of the tableau is, or may be, only noise.
    """

    def __init__(self, tableau: Tableau, model: Model) -> None:
        self.tableau, self.model = tableau, model
        self.count = np.count_nonzero(tableau.cones.roles == Role.EQUATION)
        self.dropped, self.doubtful, self._small = np.zeros(
            (3, len(tableau.roles)), bool
        )
        self._earlier: sparse.csr_array | None = None

    def judge(self) -> None:
        """Drop the equations that are rounding error, and mark the doubtful ones."""
        if self.count:
            self._judge_halves()
        self._judge_wholes()

    def sound_equations(self) -> Array:
        """The equations above suspicion, which may be used to eliminate variables."""
        rows = self.tableau.rows(Role.EQUATION)
        return rows[~(self.doubtful | self._small)[rows]]

    def _judge_halves(self) -> None:
        tableau, model, count = self.tableau, self.model, self.count
        A, b = tableau.matrix[:count], abs(tableau.cones.b[:count])
        is_live, numbers = tableau.roles[:count] == Role.EQUATION, np.arange(count)
        if self._earlier is not None:
            # A half that has been eliminated keeps its earlier coefficients.
            was_solved = 1.0 * (np.diff(A.indptr) == 0) * ~is_live
            A = A + sparse.diags_array(was_solved) @ self._earlier
        self._earlier, norms = A, row_sums(A)

        groups, mirrors = model.groups[:count], model.mirrors[:count]
        is_empty = np.diff(tableau.first.indptr)[:count] == 0
        idle = is_empty & (b <= ROUNDING * largest(groups, b))
        signs = mirror_signs(A, tableau.constants[:count], model)
        idle |= (signs != 0) & (mirrors < numbers) & is_live[mirrors]

        # The diagonal of a skew equation is judged beside the largest entry in its row.
        skew, diagonal_partners = np.flatnonzero(signs < 0), numbers.copy()
        skew = skew[np.argsort(norms[skew])]
        diagonal_partners[model.diagonals[skew]] = skew
        for partners in model.halves[:count], diagonal_partners:
            small = (norms <= AMPLIFIED * norms[partners]) & (partners != numbers)
            self._small[:count] |= small
            if small.any():
                found = self._map(A)
                shares = noise_shares(found, partners)
                idle |= small_halves(found, b, partners, 0.0, shares)
                doubtful = doubtful_halves(found, b, partners, AMPLIFIED)
                self.doubtful[:count] |= is_live & doubtful & (norms > 0)
        idle = np.flatnonzero(idle & is_live)
        tableau.roles[idle], self.dropped[idle] = Role.DONE, True
        self.doubtful[idle] = False

    def _judge_wholes(self) -> None:
        tableau, roles = self.tableau, self.tableau.roles
        rows = tableau.rows(Role.EQUATION, Role.INEQUALITY)
        model, groups = self.model, np.arange(len(roles))
        square = np.flatnonzero(model.diagonals[: self.count] >= 0)
        first = np.minimum(square, model.halves[square])
        groups[square] = np.searchsorted(model.groups, model.groups[first])
        if not are_faint(row_sums(tableau.matrix)[rows], groups[rows]).any():
            return
        cost = sparse.csr_array(tableau.cost[None])
        measure = yardstick(
            [self._map(tableau.matrix)], diagonal_sizes(self._map(cost))
        )
        lower = -tableau.cones.b[rows]
        upper = np.where(roles[rows] == Role.EQUATION, lower, np.inf)
        top = offsets(lower, upper).max()
        found = self._map(tableau.matrix[rows])
        small = small_wholes(found, lower, upper, groups[rows], top, *measure)
        self.doubtful[rows] |= small

    def _map(self, A: sparse.csr_array) -> EntryMap:
        """The rows as functions of one matrix, with the variables on its diagonal."""
        tableau, matrices = self.tableau, self.tableau.cones.matrices
        width, n = tableau.width, tableau.width + matrices.orders.sum()
        starts = (width + np.cumsum(matrices.orders) - matrices.orders)[matrices.cones]
        i, j = np.tile(np.arange(A.shape[1]), (2, 1))
        slacks = width + tableau.cones.entries
        i[slacks] = starts + matrices.i
        j[slacks] = starts + matrices.j + n * matrices.is_imaginary
        return mixture_map(i, j, A, n, complex)
