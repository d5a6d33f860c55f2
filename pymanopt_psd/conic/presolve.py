"""The order in which the variables are removed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.conic.cones import Role
from pymanopt_psd.conic.epigraphs import Epigraphs
from pymanopt_psd.conic.rounding import Rounding
from pymanopt_psd.conic.tableau import Tableau
from pymanopt_psd.constraints.rounding.levels import ROUNDING
from pymanopt_psd.linalg.pivots import firsts, independent, row_sums

_LOOSE = 100
"""A bound this many times its coefficients may be far from the solution."""
_FAINT = 1e-9
"""A coefficient below this share of its equation is a pivot only as a last resort."""


def presolve(tableau: Tableau, rounding: Rounding) -> Epigraphs:
    """Remove every variable but the epigraphs, and return those."""
    _read_plain_matrices(tableau)
    tableau.eliminate(tableau.rows(Role.LINK))
    rounding.judge()
    if tableau.eliminate(rounding.sound_equations(), least=_FAINT):
        rounding.judge()
    while True:
        while tableau.is_free.any() and (_tighten(tableau) or _flatten(tableau)):
            pass
        epigraphs = Epigraphs(tableau)
        if not epigraphs.others.any():
            tableau.hold(epigraphs.other_cones)
            _drop_constant_rounding(tableau)
            return epigraphs
        _take_slacks(tableau, epigraphs)


def _read_plain_matrices(tableau: Tableau) -> None:
    """Replace each variable that is an entry of a semidefinite cone by that entry."""
    rows, cones = tableau.cones.entries, tableau.cones.matrices.cones
    lengths = tableau.lengths[rows]
    is_plain = np.bincount(cones, lengths > 1) == 0
    is_shifted = np.bincount(cones, tableau.constants[rows] != 0) > 0
    ranks = np.argsort(np.lexsort((is_shifted, -np.bincount(cones, lengths))))
    usable = is_plain[cones] & (lengths == 1)
    rows, cones = rows[usable], cones[usable]
    places = tableau.matrix.indptr[rows]
    order = np.lexsort((-abs(tableau.matrix.data[places]), ranks[cones]))
    columns = tableau.matrix.indices[places[order]]
    kept = firsts(columns)
    tableau.solve(rows[order[kept]], columns[kept], with_slack=True)


def _tighten(tableau: Tableau) -> bool:
    """Move each variable that only one inequality holds back up to that bound.

    So t >= |v| with t <= 1 becomes 1 >= |v|. Where several variables share the
    inequality, it is left to bound their sum.
    """
    uses, cost = tableau.uses(), tableau.cost
    rows, variables, width = uses.rows, uses.variables, tableau.width
    is_monotone = (uses.roles == Role.INEQUALITY) | (uses.roles == Role.HEAD)
    rises = uses.coefficients > 0
    counts = np.bincount(variables, minlength=width)[variables]
    rising = np.bincount(variables, rises, width)[variables]
    is_last = np.where(rises, rising, counts - rising) == 1
    is_last &= np.bincount(variables, ~is_monotone, width)[variables] == 0
    is_last &= (uses.roles == Role.INEQUALITY) & (
        cost[variables] * uses.coefficients >= 0
    )
    is_last &= (counts == 1) | (np.bincount(rows, is_last)[rows] == 1)
    if not is_last.any():
        return False
    found = np.flatnonzero(is_last)
    found = found[np.lexsort((tableau.lengths[rows[found]], counts[found]))]
    pivots = independent(tableau.matrix, rows[found], variables[found])
    tableau.solve(*pivots, with_slack=False)
    return True


def _flatten(tableau: Tableau) -> bool:
    """Where a row of a tail is a norm, put that norm's own tail in its place."""
    uses, width, owners = tableau.uses(), tableau.width, tableau.owners
    rows, variables = uses.rows, uses.variables
    is_bare = (tableau.lengths[rows] == 1) & (tableau.constants[rows] == 0)
    is_head, is_tail = (is_bare & (uses.roles == r) for r in (Role.HEAD, Role.TAIL))
    is_head[is_head] = ~tableau.cones.is_rotated[owners[rows[is_head]]]
    is_norm = (np.bincount(variables, minlength=width) == 3) & (
        tableau.cost[:width] == 0
    )
    is_norm &= np.bincount(variables, is_head, width) == 2
    head, tail = np.zeros((2, width), int)
    head[variables[is_head]] = np.flatnonzero(is_head)
    tail[variables[is_tail]] = np.flatnonzero(is_tail)
    norms = variables[is_tail & is_norm[variables]]
    # The outermost go first.
    norms = norms[~np.isin(owners[rows[tail[norms]]], owners[rows[head[norms]]])]
    if not len(norms):
        return False

    inner, places = owners[rows[head[norms]]], rows[tail[norms]]
    slots = np.full(len(tableau.cones.is_rotated), -1)
    slots[inner] = np.arange(len(norms))
    tails = tableau.rows(Role.TAIL)
    tails = tails[slots[owners[tails]] >= 0]
    step = _Norms(
        norms,
        tableau.cones.heads[:, inner],
        uses.coefficients[head[norms]],
        places,
        uses.coefficients[tail[norms]],
        tails,
        slots[owners[tails]],
        tableau.gains[tails],
        tableau.matrix[tails],
        tableau.constants[tails],
    )
    ratios = tableau.gains[places] * abs(
        step.place_coefficients / step.head_coefficients
    )
    tableau.gains[tails] *= ratios[step.owners]
    owners[tails] = owners[places][step.owners]
    tableau.roles[places] = tableau.roles[step.heads] = Role.DONE
    tableau.is_free = tableau.is_free.copy()
    tableau.is_free[norms] = False
    tableau.steps.append(step)
    return True


class _Norms(NamedTuple):
    """Variables that are norms, each with its heads, and its place in another tail."""

    variables: Array
    heads: Array
    head_coefficients: Array
    places: Array
    place_coefficients: Array
    tails: Array
    owners: Array
    gains: Array
    matrix: sparse.csr_array
    constants: Array

    def fill_variables(self, z: Array) -> None:
        values = self.gains * (self.matrix @ z + self.constants)
        z[self.variables] = self._norms(values) / self.head_coefficients

    def fill_duals(self, y: Array, weight: float) -> None:
        norms = self._norms(y[self.tails] / self.gains)
        y[self.heads] = norms / 2
        y[self.places] = -norms * self.head_coefficients / self.place_coefficients

    def _norms(self, values: Array) -> Array:
        return np.sqrt(np.bincount(self.owners, values**2))


def _take_slacks(tableau: Tableau, epigraphs: Epigraphs) -> None:
    """Write some of the other variables in terms of slacks.

    The rows of epigraphs are spared where they can be. So are loose bounds, since a
    variable loses its digits as the difference of a large bound and its slack.
    """
    if tableau.eliminate(tableau.rows(Role.LINK)):
        return
    linear = tableau.rows(Role.EQUATION, Role.INEQUALITY)
    sizes = row_sums(tableau.matrix[linear])
    tight = linear[tableau.constants[linear] <= _LOOSE * sizes]
    conic = tableau.rows(Role.HEAD, Role.TAIL)
    spare = conic[np.isin(tableau.owners[conic], epigraphs.other_cones)]
    for rows in np.setdiff1d(tight, epigraphs.rows), tight, spare, conic, linear:
        if tableau.eliminate(rows, epigraphs.others):
            break
    tableau.hold(tableau.owners[conic[tableau.is_held[conic]]])


def _drop_constant_rounding(tableau: Tableau) -> None:
    """Drop constant constraints that fail only by rounding, as 0.1 + 0.2 <= 0.3."""
    rows, sizes = tableau.rows(Role.EQUATION, Role.INEQUALITY), abs(tableau.cones.b)
    rows = rows[(tableau.lengths[rows] == 0) & (tableau.constants[rows] != 0)]
    if len(rows):
        others = sizes[(sizes > 0) & (np.diff(tableau.first.indptr) > 0)]
        least = ROUNDING * others.min() if len(others) else 0.0
        tableau.roles[rows[abs(tableau.constants[rows]) <= least]] = Role.DONE
