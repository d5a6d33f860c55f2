"""What every reformulation offers."""

from __future__ import annotations

from pymanopt_psd._arrays import Array
from pymanopt_psd.costs.congruent import congruent
from pymanopt_psd.linalg.basis import Basis
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.problem import Candidate, Multipliers, Problem


class Reformulation:
    """An equivalent problem, and the way back from it. By default nothing changes.

    Attributes:
        problem: The new problem.
        basis: Its invertible change of variables, if it makes one. The verdict tests
            the user's dual matrix in that basis, where it is better conditioned.
    """

    def __init__(self, problem: Problem, basis: Basis | None = None) -> None:
        self.problem, self.basis = problem, basis

    def point(self, Z: Array) -> Array:
        """A factor of the new problem, as one of the old."""
        return Z if self.basis is None else self.basis.T @ Z

    def multipliers(self, found: Multipliers) -> Multipliers:
        """Multipliers of the new problem, as those of the old."""
        return found

    def back(self, candidate: Candidate) -> Candidate:
        """A candidate for the new problem, as one for the old."""
        Z, found, interior = candidate
        return Candidate(
            self.point(Z),
            self.multipliers(found),
            None if interior is None else self.point(interior),
        )


def substituted(problem: Problem, basis: Basis, manifold: PSDManifold) -> Problem:
    """The problem in the Z of Y = TZ, where Z lies on this manifold."""
    return Problem(
        congruent(problem.cost, basis, problem.manifold),
        manifold,
        problem.rows and problem.rows.congruent(basis),
        None if problem.start is None else basis.inverse @ problem.start,
        problem.multipliers,
    )
