"""The epigraphs as terms, balls and squares, and their multipliers as CVXPY's duals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.conic.cones import Role
from pymanopt_psd.conic.epigraphs import Epigraphs
from pymanopt_psd.constraints.block import ConstraintBlock
from pymanopt_psd.constraints.maps import Map
from pymanopt_psd.constraints.nonsmooth import Ball, Support
from pymanopt_psd.constraints.projections import (
    EuclideanBall,
    Interval,
    ManhattanBall,
    SimpleSet,
    Simplex,
)
from pymanopt_psd.programs.copies import fingerprints

_MANY, _SHORT = 10, 4
"""Copies are sought among so many values or more, if each has at most so many terms."""


class Piece(NamedTuple):
    """Terms or balls of one kind, each on equally many values.

    Attributes:
        mix: The combination of the tableau's rows that gives each value.
        radii: A column with each term's weight, or each ball's radius.
        duals: For each ball, the multipliers of the rows that set its radius, per unit
            of its own.
    """

    set: SimpleSet
    mix: sparse.csr_array
    radii: Array
    duals: sparse.csr_array | None

    def block(self, values: Map, constants: Array) -> ConstraintBlock:
        """The constraint block, from the linear and constant parts of the values."""
        groups = np.arange(values.count).reshape(len(self.radii), -1)
        kind = Support if self.duals is None else Ball
        function = kind(self.set, groups, False, -constants, self.radii)
        reach = np.inf if self.duals is None else self.radii.repeat(groups.shape[1])
        bounds = -constants - reach, -constants + reach
        return ConstraintBlock(values, *bounds, (values.count,), nonsmooth=function)


class Terms:
    """What takes the place of the epigraphs and their rows.

    Attributes:
        pieces: The balls, and then the terms.
        squares: The combinations of rows whose squares are added to the cost.
        base: Multipliers of the rows that take the linear part out of each epigraph.
    """

    def __init__(self, epigraphs: Epigraphs) -> None:
        self.epigraphs, self.tableau = epigraphs, epigraphs.tableau
        self.height = len(self.tableau.roles)
        self.pieces: list[Piece] = []
        self.base = np.zeros(self.height)
        self.squares: sparse.csr_array | None = None
        if len(epigraphs.balls):
            self._add_balls()
        if len(epigraphs.heads.rows):
            self._add_cones()
        if len(epigraphs.sides.rows):
            self._add_maxima()

    def duals(
        self, subgradients: list[Array], gradient: Array | None, weight: float
    ) -> Array:
        """The multipliers of the tableau's rows that the pieces replace.

        Args:
            subgradients: The derivatives of the Lagrangian in each piece's values.
            gradient: The derivatives of the cost in the values that are squared.
            weight: The factor on the cost: one, or zero in a proof of infeasibility.
        """
        y, tableau, heads = weight * self.base, self.tableau, self.epigraphs.heads
        for piece, u in zip(self.pieces, subgradients, strict=True):
            y -= u @ piece.mix
            if piece.duals is not None:
                u = u.reshape(len(piece.radii), -1)
                norms = (u * piece.set.extreme(u, np.ones(1))).sum(axis=1)
                y += norms @ piece.duals
        if gradient is not None:
            y -= gradient @ self.squares
        # The dual of a rotated cone is tight: 4 y_p y_q = |y_tail|².
        cones, tails = tableau.owners[heads.rows], tableau.rows(Role.TAIL)
        own = tableau.cones.is_rotated[cones] & (y[heads.rows] > 0)
        squares = np.bincount(tableau.owners[tails], (y / tableau.gains)[tails] ** 2)
        y[self.epigraphs.partners[own]] = squares[cones[own]] / (4 * y[heads.rows[own]])
        return y

    def _add_balls(self) -> None:
        cones = self.epigraphs.balls
        heads, numbers = self.tableau.cones.heads[:, cones], np.arange(len(cones))
        sizes = self.tableau.constants[heads]
        radii = np.sqrt(sizes).prod(axis=0)
        duals = self._sparse(sizes[::-1] / (2 * radii), np.tile(numbers, 2), heads)
        mix, owners = self._tails(cones, np.ones(len(cones)))
        self._add(EuclideanBall(), mix, owners, radii, duals)

    def _add_cones(self) -> None:
        epigraphs, tableau, heads = self.epigraphs, self.tableau, self.epigraphs.heads
        cones, spending = tableau.owners[heads.rows], epigraphs.spending
        is_square = tableau.cones.is_rotated[cones]
        # Each variable is |scale * tail| or its square.
        scales = 1 / heads.coefficients
        scales[is_square] /= tableau.constants[epigraphs.partners[is_square]]
        scales[is_square] **= 0.5
        shares = np.where(is_square, 1, 0.5) / heads.coefficients
        weights = epigraphs.weights[heads.variables]
        self.base[heads.rows] = weights * shares
        is_first = is_square | (heads.rows < epigraphs.partners)

        budgets, in_budget = np.full(tableau.width, -1), np.zeros(tableau.width)
        budgets[spending.variables] = spending.rows
        in_budget[spending.variables] = spending.coefficients
        budgets, in_budget = budgets[heads.variables], in_budget[heads.variables]
        for squared, ball in (False, ManhattanBall()), (True, EuclideanBall()):
            if not (own := (budgets >= 0) & (is_square == squared)).any():
                continue
            rows, numbers = np.unique(budgets[own], return_inverse=True)
            power, first = 0.5 if squared else 1.0, is_first[own]
            radii = tableau.constants[rows] ** power
            rates = 1 / (2 * radii) if squared else np.ones(len(rows))
            duals = self._sparse(
                np.append(rates, rates[numbers] * (in_budget * shares)[own]),
                np.append(np.arange(len(rows)), numbers),
                np.append(rows, heads.rows[own]),
            )
            factors = (scales * in_budget**power)[own]
            mix, owners = self._tails(cones[own][first], factors[first])
            self._add(ball, mix, numbers[first][owners], radii, duals)

        if (own := is_square & (weights > 0)).any():
            mix = self._tails(cones[own], (scales * weights**0.5)[own])[0]
            self.squares = self._joined(mix, np.zeros(mix.shape[0], int), 0.5)[0]
        if (own := ~is_square & is_first & (weights > 0)).any():
            mix, owners = self._tails(cones[own], scales[own])
            self._add(EuclideanBall(), mix, owners, weights[own])

    def _add_maxima(self) -> None:
        """Each row is a multiple of t - g, and max(g, h) = g + max(h - g, 0)."""
        sides, weights = self.epigraphs.sides, self.epigraphs.weights
        order = np.lexsort((self.tableau.lengths[sides.rows], sides.variables))
        order = order[weights[sides.variables[order]] > 0]
        rows, variables = sides.rows[order], sides.variables[order]
        g = self._sparse(-1 / sides.coefficients[order], np.arange(len(rows)), rows)
        is_pair = np.bincount(variables)[variables] == 2
        if len(first := np.flatnonzero(is_pair)[::2]):
            own = weights[variables[first]]
            self.base -= own @ g[first]
            self._add(Interval(), g[first + 1] - g[first], np.arange(len(own)), own)
        if len(rest := np.flatnonzero(~is_pair)):
            distinct, owners = np.unique(variables[rest], return_inverse=True)
            self._add(Simplex(), g[rest], owners, weights[distinct])

    def _tails(self, cones: Array, scales: Array) -> tuple[sparse.csr_array, Array]:
        """The tails of these cones times these scales, and the cone of each row."""
        tableau = self.tableau
        slots, rows = (
            np.full(len(tableau.cones.is_rotated), -1),
            tableau.rows(Role.TAIL),
        )
        slots[cones] = np.arange(len(cones))
        rows = rows[slots[tableau.owners[rows]] >= 0]
        owners = slots[tableau.owners[rows]]
        factors = tableau.gains[rows] * scales[owners]
        return self._sparse(factors, np.arange(len(rows)), rows), owners

    def _add(
        self,
        kind: SimpleSet,
        mix: sparse.csr_array,
        owners: Array,
        radii: Array,
        duals: sparse.csr_array | None = None,
    ) -> None:
        """Add a piece for each number of values that the owners have."""
        if isinstance(kind, EuclideanBall | ManhattanBall):
            power = 0.5 if isinstance(kind, EuclideanBall) else 1.0
            mix, owners = self._joined(mix, owners, power)
        order, sizes = np.argsort(owners, kind="stable"), np.bincount(owners)
        for size in np.unique(sizes):
            own, rows = (
                np.flatnonzero(sizes == size),
                order[sizes[owners[order]] == size],
            )
            part, weights = mix[rows], radii[own]
            if duals is None and size == 1 and isinstance(kind, EuclideanBall):
                weighted = sparse.diags_array(weights, format="csr") @ part
                part = self._joined(weighted, np.zeros(len(own), int), 1.0)[0]
                weights = np.ones(part.shape[0])
            theirs = None if duals is None else duals[own]
            self.pieces.append(Piece(kind, part, weights[:, None], theirs))

    def _joined(
        self, mix: sparse.csr_array, owners: Array, power: float
    ) -> tuple[sparse.csr_array, Array]:
        """The values and their owners, with one for all copies of X[i, j] and X[j, i].

        Args:
            power: k copies weigh as one that is k to this power times as large.
        """
        tableau, count = self.tableau, mix.shape[0]
        if count < _MANY or tableau.lengths[mix.indices].max() > _SHORT:
            return mix, owners
        constants = sparse.csr_array((mix @ tableau.constants)[:, None])
        prints = fingerprints(sparse.hstack([mix @ tableau.matrix, constants], "csr"))
        keys = abs(prints) + owners
        _, firsts, sets = np.unique(keys, return_index=True, return_inverse=True)
        # They keep their order, in which they read X the most quickly.
        sets, firsts = np.argsort(np.argsort(firsts))[sets], np.sort(firsts)
        factors = np.where(prints < 0, -1, 1) * np.bincount(sets)[sets] ** (power - 1)
        join = sparse.csr_array((factors, (sets, np.arange(count))))
        return join @ mix, owners[firsts]

    def _sparse(self, data: Array, numbers: Array, rows: Array) -> sparse.csr_array:
        shape = numbers.max(initial=-1) + 1, self.height
        return sparse.csr_array((data.ravel(), (numbers, rows.ravel())), shape)
