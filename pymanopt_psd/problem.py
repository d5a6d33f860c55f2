"""A problem, and a candidate for its solution. Both are values that never change."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymanopt_psd._arrays import Array, row_inner
from pymanopt_psd.constraints.lagrangian import WithTerms
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.linalg.basis import Basis
from pymanopt_psd.manifolds.quotient import PSDManifold


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimize a cost, plus any nonsmooth terms, on a manifold under constraints.

    Attributes:
        start: A factor on the manifold to start from, if there is one.
        multipliers: The constraints' multipliers to start from, as in ``Multipliers``.
        scaling: The expected square root of each X[j, j], if an earlier solve found it.
    """

    cost: Cost
    manifold: PSDManifold
    constraints: Constraints | None = None
    start: Array | None = None
    multipliers: Array | None = None
    scaling: Array | None = None

    @cached_property
    def total(self) -> Cost:
        """The cost plus the nonsmooth terms."""
        constraints = self.constraints
        return (
            WithTerms(self.cost, constraints)
            if constraints and constraints.terms
            else self.cost
        )

    @property
    def hard_constraints(self) -> Constraints | None:
        """The constraints without the nonsmooth terms."""
        return self.constraints and self.constraints.without_terms

    def objective(self, Y: Array) -> float:
        """The value that a result reports at this factor."""
        return self.cost.objective.value(self.total.at(Y))

    def row_lengths(self, Y: Array) -> Array:
        """The norm of each row of Y. The two halves of a complex row count as one."""
        squares, blocks = row_inner(Y, Y), self.manifold.blocks
        if blocks and blocks.is_complex.any():
            is_half = blocks.partners != np.arange(len(Y))
            squares = squares + is_half * squares[blocks.partners]
        return np.sqrt(squares)


class Multipliers(NamedTuple):
    """The lambda and y of the dual matrix S = grad f(X) - sum lambda A - sum y A.

    Attributes:
        manifold: One for each of the manifold's equations, or for the cone's
            ``max_trace``.
        constraints: One for each extra constraint, in the scale of the user's matrix.
    """

    manifold: Array
    constraints: Array


class Hints(NamedTuple):
    """What the reformulations pass to the verdict, which checks it before use.

    Attributes:
        basis: The reformulations' invertible change of variables, if any.
        trace: Multipliers that make S = I in that basis for a cost of zero, if any do.
    """

    basis: Basis | None
    trace: Multipliers | None


class Candidate(NamedTuple):
    """A point and multipliers for the verdict to check. None of it is trusted.

    Attributes:
        point: The factor whose cost is to be reported.
        interior: A factor of full rank at which to take the tangent plane instead,
            for a cost that is singular at the boundary of the cone.
    """

    point: Array
    multipliers: Multipliers
    interior: Array | None = None
