"""A conic problem as a program on blocks, and its solution in conic terms."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.conic.blocks import Slacks
from pymanopt_psd.conic.cones import Cones, Role
from pymanopt_psd.conic.form import Form
from pymanopt_psd.conic.mirrors import symmetric_duals
from pymanopt_psd.conic.objective import Root, Sum
from pymanopt_psd.conic.presolve import presolve
from pymanopt_psd.conic.rounding import Rounding
from pymanopt_psd.conic.squares import SumOfSquares
from pymanopt_psd.conic.tableau import Tableau
from pymanopt_psd.conic.terms import Terms
from pymanopt_psd.constraints.maps import Map
from pymanopt_psd.constraints.projections import EuclideanBall
from pymanopt_psd.constraints.rounding.levels import ROUNDING
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.programs.program import Program
from pymanopt_psd.solver.result import Result

_NEGLIGIBLE = 1e-8
"""A relative error in x below this is never blamed on a far bound."""


class Translation:
    """The cost and the program that CVXPY's data stand for.

    Args:
        left_out: Whether each row is to be left out, as in ``Form.without``.
        earlier: The translation of the same problem with other parameters.

    Attributes:
        form: The problem without those rows.
        dropped, doubtful: Whether each given row is, or may be, rounding error.
        ignored: Whether it is dropped or left out.
    """

    def __init__(
        self, given: Form, left_out: Array, earlier: Translation | None = None
    ) -> None:
        form, self._kept = given, np.arange(len(left_out))
        if left_out.any():
            form, self._kept = given.without(left_out)
        self.given, self.form, self.left_out = given, form, left_out
        self.cones = Cones(form.A, form.b, form.dims)
        self.tableau: Tableau = Tableau(
            self.cones, form.c, form.offset, earlier.tableau if earlier else None
        )
        rounding = Rounding(self.tableau, form.model)
        self.epigraphs = presolve(self.tableau, rounding)
        self.dropped = self._in_given(rounding.dropped)
        self.ignored = left_out | self.dropped
        self.doubtful = (
            self._in_given(rounding.doubtful) | given.doubtful & ~self.ignored
        )
        self.doubtful[form.dims.linear :] = False
        self.terms = Terms(self.epigraphs)
        self.slacks = Slacks(self.tableau, self._rays())
        self.objective, self.cost = self._cost()
        self.program = self._program()

    def held(self) -> Array:
        """Whether each row's cone has a slack in which variables are written."""
        sizes, rows = self.given.dims.sizes, self._in_given(self.tableau.is_held)
        return np.repeat(np.logical_or.reduceat(rows, np.cumsum(sizes) - sizes), sizes)

    def _in_given(self, rows: Array) -> Array:
        """Whether each given row is part of any of these rows of the tableau."""
        found = np.zeros(len(self.left_out), bool)
        if rows.any():
            found[self._kept[self.cones.mix[np.flatnonzero(rows)].indices]] = True
        return found

    def variables(self, result: Result) -> Array:
        """The primal x."""
        z = self.slacks.reader @ self.slacks.entries.values(result.point)
        self.epigraphs.fill_variables(z)
        for step in reversed(self.tableau.steps):
            step.fill_variables(z)
        return z[: self.tableau.width]

    def far_bound(self, x: Array, tolerance: float) -> float | None:
        """The size of a bound whose cancellation has cost x its digits, if any."""
        origin = np.zeros(len(self.tableau.cost))
        for step in reversed(self.tableau.steps):
            step.fill_variables(origin)
        sizes, far = abs(self.cones.b), float(abs(origin).max())
        near = max(abs(x).max(), sizes[sizes > 0].min(initial=far))
        return far if ROUNDING * far > max(tolerance, _NEGLIGIBLE) * near else None

    def duals(self, result: Result) -> Array:
        """The multiplier of every row of every cone."""
        point = self.cost.at(result.point)
        rate = self.objective.rate(point, result.lower_bound)
        residual = getattr(point, "residual", None)
        gradient = None if residual is None else 2 * rate * residual
        return self._duals(result, rate, gradient, 1.0)

    def proof(self, result: Result) -> Array:
        """Farkas's y in the dual cones, with Aᵀy = 0 and bᵀy = -1."""
        return self._duals(result, 1.0, None, 0.0)

    def _duals(
        self, result: Result, rate: float, gradient: Array | None, weight: float
    ) -> Array:
        subgradients = [rate * u for u in self.program.subgradients(result)]
        y = self.terms.duals(subgradients, gradient, weight)
        y[self._rows] = rate * self.program.multipliers(result)[: len(self._rows)]
        for step in reversed(self.tableau.steps):
            step.fill_duals(y, weight)
        given, found = self.given, np.zeros(len(self.left_out))
        found[self._kept] = (y if weight else y / -(y @ self.cones.b)) @ self.cones.mix
        found[self.left_out] = 0
        return symmetric_duals(given, found)

    def _rays(self) -> Array:
        """The variables that are in no constraint, and whose costs do not cancel."""
        tableau = self.tableau
        is_ray = tableau.is_free & (abs(tableau.cost) > ROUNDING * tableau.cost_terms)
        if is_ray.any():
            is_ray[tableau.uses().variables] = False
        return np.flatnonzero(is_ray)

    def _cost(self) -> tuple[Sum, Cost]:
        tableau, terms, entries = self.tableau, self.terms, self.slacks.entries
        gradient = (tableau.cost - terms.base @ tableau.matrix) @ self.slacks.reader
        constant = tableau.offset - float(terms.base @ tableau.constants)
        objective, linear = Sum(constant), entries.cost(gradient)
        summands = [piece for piece in terms.pieces if piece.duals is None]
        if len(summands) == 1 and terms.squares is None and not gradient.any():
            (norm,) = summands
            if isinstance(norm.set, EuclideanBall) and norm.radii.size == 1:
                objective, terms.squares = Root(constant), norm.mix * norm.radii.item()
                terms.pieces.pop()
        cost: Cost = linear
        if terms.squares is not None:
            cost = SumOfSquares(*self._affine(terms.squares), linear)
        cost.objective = objective
        return objective, cost

    def _affine(self, mix: sparse.csr_array) -> tuple[Map, Array]:
        """These combinations of the tableau's rows, as a map of X and a constant."""
        rows = (mix @ self.tableau.matrix) @ self.slacks.reader
        return self.slacks.entries.map(rows), mix @ self.tableau.constants

    def _program(self) -> Program:
        tableau, slacks = self.tableau, self.slacks
        is_plain = np.isin(tableau.roles, (Role.EQUATION, Role.INEQUALITY))
        is_plain[self.epigraphs.rows] = False
        plain, links = np.flatnonzero(is_plain), tableau.rows(Role.LINK)
        self._rows = np.append(plain, links)
        rows = tableau.matrix[plain] @ slacks.reader
        if len(links) + slacks.ties.shape[0]:
            linked = tableau.matrix[links] @ slacks.reader
            linked = linked - slacks.reader[tableau.width + links]
            rows = sparse.vstack([rows, linked, slacks.ties], format="csr")
        lower = np.zeros(rows.shape[0])
        lower[: len(self._rows)] = -tableau.constants[self._rows]
        upper = lower.copy()
        upper[: len(plain)][tableau.roles[plain] == Role.INEQUALITY] = np.inf
        others = [piece.block(*self._affine(piece.mix)) for piece in self.terms.pieces]
        return Program(slacks.entries, rows, lower, upper, others, as_given=False)
