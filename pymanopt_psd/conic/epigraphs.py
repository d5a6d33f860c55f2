"""The variables that stand for a norm, a sum of squares or a maximum."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.conic.cones import Role
from pymanopt_psd.conic.tableau import Tableau, Uses


class Epigraphs:
    """The epigraph variables: constraints bound them below, and the cost pushes down.

    Each is as small as its constraints allow: a maximum under inequalities, a norm in
    the heads of a plain cone, and a sum of squares if it is in one head of a
    rotated cone whose other head is constant. In place of the cost, a budget may bound
    a sum of absolute values, or of squares. A variable that is as large as
    possible counts with its sign changed.

    Attributes:
        signs, weights: That sign, and the variable's cost coefficient after the change.
        sides, heads: The uses that bound these variables, with positive coefficients.
        spending: Their uses in the budgets, likewise.
        balls: The cones whose heads are both constant.
        others, other_cones: The free variables and the cones that are none of these.
        rows: The inequalities that bound these variables, and the budgets.
    """

    def __init__(self, tableau: Tableau) -> None:
        self.tableau, uses, width = tableau, tableau.uses(), tableau.width
        rows, variables, cost = uses.rows, uses.variables, tableau.cost[:width]

        def count(mask: Array) -> Array:
            return np.bincount(variables[mask], minlength=width)

        in_side, in_head = uses.roles == Role.INEQUALITY, uses.roles == Role.HEAD
        rises = count((in_side | in_head) & (uses.coefficients > 0)) > 0
        self.signs = np.where((cost > 0) | (cost == 0) & rises, 1, -1)
        self.weights, coefficients = (
            abs(cost),
            uses.coefficients * self.signs[variables],
        )
        in_side, in_head = in_side & (coefficients > 0), in_head & (coefficients > 0)
        against, sides, heads = map(count, (~(in_side | in_head), in_side, in_head))

        is_rotated, cones = tableau.cones.is_rotated, tableau.owners[rows[in_head]]
        live = tableau.roles[tableau.cones.heads[0]] == Role.HEAD
        fixed = live * ((tableau.lengths == 0) & (tableau.constants > 0))[
            tableau.cones.heads
        ].sum(axis=0)
        expected = np.zeros(width, int)
        expected[variables[in_head]] = np.where(is_rotated, fixed == 1, 2)[cones]
        is_cone = (heads > 0) & (heads == expected) & (sides == 0)
        found = (against == 0) & (is_cone | (sides > 0) & (heads == 0))
        in_budget = self._budgets(uses, in_head, is_cone & (against == 1) & (cost == 0))
        found[variables[in_budget]] = True
        # A row can define only one of them.
        defines = (in_side | in_head) & found[variables]
        found[variables[defines & (np.bincount(rows, defines)[rows] > 1)]] = False

        def part(mask: Array) -> Uses:
            own = mask & found[variables]
            return Uses(
                rows[own], variables[own], abs(coefficients[own]), uses.roles[own]
            )

        self.sides, self.heads, self.spending = map(part, (in_side, in_head, in_budget))
        self.rows = np.union1d(self.sides.rows, self.spending.rows)
        self.balls = np.flatnonzero(fixed == 2)
        live[self.balls] = live[tableau.owners[self.heads.rows]] = False
        self.other_cones = np.flatnonzero(live)
        self.others = np.zeros_like(tableau.is_free)
        self.others[variables[~found[variables]]] = True

    def _budgets(self, uses: Uses, in_head: Array, is_fit: Array) -> Array:
        """Whether each use is in a budget, given the variables that may be."""
        tableau, rows, variables = self.tableau, uses.rows, uses.variables
        is_rotated = tableau.cones.is_rotated
        tails = tableau.owners[tableau.rows(Role.TAIL)]
        sizes = np.bincount(tails, minlength=len(is_rotated))
        is_bare = (
            in_head & (tableau.lengths[rows] == 1) & (tableau.constants[rows] == 0)
        )
        is_bare &= is_fit[variables]
        cones, found = tableau.owners[rows[is_bare]], np.zeros(len(rows), bool)
        for kind in is_rotated, ~is_rotated & (sizes == 1):
            is_member = np.zeros(tableau.width, bool)
            is_member[variables[is_bare]] = kind[cones]
            own = is_member[variables] & (uses.roles == Role.INEQUALITY)
            found |= own & (np.bincount(rows, own)[rows] == tableau.lengths[rows])
        return found & (tableau.constants[rows] > 0)

    def fill_variables(self, z: Array) -> None:
        """Set each epigraph variable, which is zero in z, to its least value."""
        tableau, sides, heads = self.tableau, self.sides, self.heads
        if not len(sides.rows) + len(heads.rows):
            return
        values = tableau.matrix @ z + tableau.constants
        least = np.full(tableau.width, -np.inf)
        np.maximum.at(least, sides.variables, -values[sides.rows] / sides.coefficients)
        cones, tails = tableau.owners[heads.rows], tableau.rows(Role.TAIL)
        squares = (tableau.gains * values)[tails] ** 2
        squares = np.bincount(tableau.owners[tails], squares)[cones]
        is_rotated, needed = tableau.cones.is_rotated[cones], np.sqrt(squares)
        needed[is_rotated] = (
            squares[is_rotated] / tableau.constants[self.partners[is_rotated]]
        )
        least[heads.variables] = (needed - values[heads.rows]) / heads.coefficients
        own = np.flatnonzero(least > -np.inf)
        z[own] = self.signs[own] * least[own]

    @property
    def partners(self) -> Array:
        """The other head of the cone, for each of ``heads``."""
        tableau, rows = self.tableau, self.heads.rows
        return tableau.cones.heads[:, tableau.owners[rows]].sum(axis=0) - rows
