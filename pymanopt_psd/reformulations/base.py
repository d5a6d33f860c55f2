"""What every reformulation offers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.constraints.block import own_block
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.costs.congruent import congruent
from pymanopt_psd.linalg.basis import Basis
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.problem import Candidate, Multipliers, Problem
from pymanopt_psd.reformulations.trials import try_cost


class Reformulation:
    """An equivalent problem, and the map back from it. By default the identity.

    Attributes:
        problem: The new problem.
        basis: Its invertible change of variables, if it makes one. The verdict tests
            the user's dual matrix in that basis, where it is better conditioned.
    """

    restores = False
    """Whether the last constraints are the old manifold's equations, which ``point``
    restores."""

    def __init__(self, problem: Problem, basis: Basis | None = None) -> None:
        self.problem, self.basis = problem, basis

    def point(self, Z: Array) -> Array:
        """Map a factor of the new problem back to the old problem."""
        return Z if self.basis is None else self.basis.T @ Z

    def multipliers(self, found: Multipliers) -> Multipliers:
        """Map multipliers of the new problem back to the old problem."""
        return found

    def refilled(self, Z: Array) -> Array:
        """After columns of Z are dropped, give their trace to the slack, if any."""
        return Z

    def back(self, candidate: Candidate) -> Candidate:
        """Map a candidate for the new problem back to the old problem."""
        Z, found, interior = candidate
        interior = None if interior is None else self.point(interior)
        return Candidate(self.point(Z), self.multipliers(found), interior)

    def direction(self, V: Array) -> Array:
        """Map the factor V of a direction VV* back to the old problem."""
        return V if self.basis is None else self.basis.T @ V


def starting_cost(problem: Problem) -> float:
    """The cost at the start; infinite outside its domain, or if there is no start."""
    if problem.start is None:
        return np.inf
    value = try_cost(problem.cost, problem.start, lambda at: at.value)
    return value if value is not None and np.isfinite(value) else np.inf


def unless_outside(problem: Problem, link: Reformulation) -> Reformulation | None:
    """The link, unless it has moved the problem's start out of the cost's domain."""
    left = not problem.cost.linear and starting_cost(link.problem) == np.inf
    return None if left and starting_cost(problem) < np.inf else link


def with_own_block(problem: Problem) -> Problem:
    """The problem with its manifold's equations appended to its constraints."""
    own, y = own_block(problem.manifold), problem.multipliers
    assert own is not None
    constraints = Constraints(
        [*(problem.constraints.blocks if problem.constraints else ()), own]
    )
    y = None if y is None else np.pad(y, (0, own.map.count))
    return replace(problem, constraints=constraints, multipliers=y)


def substituted(problem: Problem, basis: Basis, manifold: PSDManifold) -> Problem:
    """The problem in the Z of Y = TZ, where Z lies on this manifold."""
    return Problem(
        congruent(problem.cost, basis, problem.manifold),
        manifold,
        problem.constraints and problem.constraints.congruent(basis),
        None if problem.start is None else basis.inverse @ problem.start,
        problem.multipliers,
    )
