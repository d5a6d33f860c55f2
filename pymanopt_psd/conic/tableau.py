"""A conic problem while its variables are eliminated, with the way back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.conic.cones import Cones, Role
from pymanopt_psd.constraints.rounding.levels import ROUNDING
from pymanopt_psd.linalg.pivots import (
    CANCELLED,
    Pivots,
    absolute,
    chosen_pivots,
)

_AGREEMENT = 1e-9
"""Duplicate constraints may differ by this share of their constants."""


class Step(Protocol):
    """Takes a solution back through one change of the problem."""

    def fill_variables(self, z: Array) -> None:
        """Find the variables that the step removed."""

    def fill_duals(self, y: Array, weight: float) -> None:
        """Find the multipliers of the rows that it removed, for the cost times this."""


class Uses(NamedTuple):
    """The coefficients of the free variables, with the role of each one's row."""

    rows: Array
    variables: Array
    coefficients: Array
    roles: Array


class Tableau:
    """Minimize cost @ z + offset, where each row of matrix @ z + constants has a role.

    z holds CVXPY's variables, and then a slack for each row.

    Args:
        earlier: The tableau of the same problem with other parameters. Its pivots are
            reused as long as its matrix and the rows to pivot on are the same.

    Attributes:
        width: The number of variables.
        is_free: Whether each entry of z is a variable that is still to be removed.
        constant_terms, cost_terms: The sums of the magnitudes of the terms that each
            constant and each cost coefficient is the sum of.
        is_held: Whether each row's slack is read from a semidefinite block.
        owners, gains: The second-order cone of each head and tail, and a factor with
            which each row counts in its tail.
        steps: All changes so far.
    """

    def __init__(
        self, cones: Cones, c: Array, offset: float, earlier: Tableau | None
    ) -> None:
        G, self.cones = cones.G, cones
        height, self.width = G.shape
        shape = height, self.width + height
        self.matrix = sparse.csr_array((G.data, G.indices, G.indptr), shape)
        self._known: list[tuple[Any, ...]] = []
        self._rounds: list[tuple[Any, ...]] = []
        if earlier and _are_equal(earlier.first, self.matrix):
            self.matrix, self._known = earlier.first, earlier._rounds
        self.first: sparse.csr_array = self.matrix
        self.constants, self.constant_terms = cones.b, abs(cones.b)
        self.cost, self.offset = np.append(c, np.zeros(height)), offset
        self.cost_terms = abs(self.cost)
        self.roles, self.owners = cones.roles.copy(), cones.cones.copy()
        self.gains, self.is_held = np.ones(height), self.roles == Role.LINK
        self.is_free = np.arange(shape[1]) < self.width
        self.steps: list[Step] = []

    def rows(self, *roles: Role) -> Array:
        """The numbers of the rows that have any of these roles."""
        return np.flatnonzero(np.logical_or.reduce([self.roles == r for r in roles]))

    @property
    def lengths(self) -> Array:
        """The number of coefficients in each row."""
        return np.diff(self.matrix.indptr)

    def uses(self) -> Uses:
        """Where the free variables occur."""
        matrix = self.matrix
        places = np.flatnonzero(self.is_free[matrix.indices])
        rows = np.searchsorted(matrix.indptr, places, side="right") - 1
        live = self.roles[rows] != Role.DONE
        rows, places = rows[live], places[live]
        return Uses(rows, matrix.indices[places], matrix.data[places], self.roles[rows])

    def eliminate(
        self, rows: Array, is_free: Array | None = None, least: float = 0.0
    ) -> bool:
        """Solve these rows for as many of these variables as possible.

        Args:
            least: The smallest share of its row's largest that a pivot may be.

        Returns:
            Whether any variable was eliminated.
        """
        count, is_free = len(self.steps), self.is_free if is_free is None else is_free
        is_normalized = self.cones.roles <= Role.INEQUALITY
        while len(rows) and (is_free := is_free & self.is_free).any():
            priorities = self._priorities()
            has_slack = self.roles != Role.EQUATION
            request = has_slack, rows, is_free, priorities, is_normalized, least
            if not self._apply(chosen_pivots, *request):
                break
        return len(self.steps) > count

    def solve(self, rows: Array, columns: Array, with_slack: bool) -> None:
        """Solve each row for its variable, which none of the other rows may have."""
        if len(rows):
            self._apply(Pivots, np.full(len(self.roles), with_slack), rows, columns)

    def hold(self, cones: Array) -> None:
        """Give these second-order cones a semidefinite block."""
        rows = self.rows(Role.HEAD, Role.TAIL)
        rows = rows[np.isin(self.owners[rows], cones)]
        self.roles[rows], self.is_held[rows] = Role.LINK, True

    def _priorities(self) -> Array:
        """Rank the rows by the size of their cones, so that the blocks stay small."""
        found = np.zeros(len(self.roles), int)
        if len(rows := self.rows(Role.HEAD, Role.TAIL)):
            found[rows] = np.bincount(self.owners[rows])[self.owners[rows]]
        found[self.roles == Role.INEQUALITY] = 1
        return found

    def _apply(self, find: Callable[..., Pivots | None], *request: Any) -> bool:
        """Apply the pivots that ``find`` returns, reusing those of an earlier solve."""
        for function, matrix, asked, pivots in self._known:  # noqa: B007
            same = function is find and matrix is self.matrix
            if same and all(map(np.array_equal, asked, request)):
                break
        else:
            pivots = find(self.matrix, *request)
        self._rounds.append((find, self.matrix, request, pivots))
        if pivots is not None:
            self._substitute(pivots, has_slack=request[0])
        return pivots is not None

    def _substitute(self, pivots: Pivots, has_slack: Array) -> None:
        rows, columns = pivots.rows, pivots.columns
        shifts, costs = pivots.inverse @ self.constants[rows], self.cost[columns]
        self.steps.append(_Substitution(pivots, shifts, costs))
        self.matrix, self.offset = pivots.matrix, self.offset - float(costs @ shifts)
        self.cost = self.cost + costs @ pivots.formulas
        self.cost[columns] = 0
        if pivots.terms is not None:
            self.cost *= abs(self.cost) > CANCELLED * (abs(costs) @ pivots.terms)
            self.cost_terms = self.cost_terms + self.cost_terms[columns] @ pivots.terms
        if (terms := self.constant_terms[rows]).any():
            terms = absolute(pivots.uses) @ (absolute(pivots.inverse) @ terms)
            self.constant_terms = self.constant_terms + terms
            found = self.constants - pivots.uses @ shifts
            own = _AGREEMENT * abs(self.cones.b) * (self.lengths == 0)
            self.constants = found * (abs(found) > ROUNDING * self.constant_terms + own)
        self.is_free = self.is_free.copy()
        self.is_free[columns], self.roles[rows] = False, Role.DONE
        self.is_held[rows] = has_slack[rows]


class _Substitution(NamedTuple):
    pivots: Pivots
    shifts: Array
    costs: Array

    def fill_variables(self, z: Array) -> None:
        z[self.pivots.columns] = self.pivots.formulas @ z - self.shifts

    def fill_duals(self, y: Array, weight: float) -> None:
        """The Lagrangian must be stationary in the variables."""
        pivots = self.pivots
        y[pivots.rows] = (weight * self.costs - y @ pivots.uses) @ pivots.inverse


def _are_equal(A: sparse.csr_array, B: sparse.csr_array) -> bool:
    return A.shape == B.shape and not (A != B).nnz
