"""A proof that the extra constraints contradict each other, or the manifold."""

from __future__ import annotations

from scipy import sparse

from pymanopt_psd._arrays import EPS, Array, norm
from pymanopt_psd.certificate.certifier import Certifier
from pymanopt_psd.constraints.lagrangian import Lagrangian, LagrangianExpansion
from pymanopt_psd.constraints.system import System
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.descent.rounds import Rounds
from pymanopt_psd.solver.rank import Rank
from pymanopt_psd.solver.run import Run

_ROUNDS, _PRODUCTS, _REDUCTION = 15, 200, 0.05
"""The most rounds in an attempt, the most work in each, and its aim."""
_PLAINLY_FEASIBLE = 1e-2
"""The attempt ends once the squared violation has shrunk by this much."""
_ROUNDING = 1e4 * EPS
"""A violation this small, beside the constraints' values, proves nothing."""
_HORIZON = 1e-6
"""Where the trace is unbounded, the proof must reach to the point's trace over this."""


def refutation(run: Run, system: System) -> tuple[Certifier, Array] | None:
    """Multipliers y for which -y (c(X) - b) has a positive bound, and its certifier.

    That expression is at most zero at any feasible X. The y come from minimizing the
    squared violation, whose slope they make.
    """
    best = run.best
    nothing = LinearCost(sparse.csr_array((len(best.Y),) * 2))

    def branch(y: Array, penalty: float, Y: Array) -> Run:
        cost = Lagrangian(nothing, system, y, penalty)
        other = run.branch(Iterate(cost, best.manifold, Y, best.counts))
        other.tolerance = 0.5 if run.certifier.bounded else _HORIZON
        other.absolute_tolerance = other.scale = 0.0  # Nothing is to count as zero.
        return other

    search = branch(system.take(None), 1.0, best.Y)
    rounds, first = Rounds(search, None), search.cost
    rank = Rank(search, rounds)
    search.restart(search.best)
    for _ in range(_ROUNDS):
        rounds.descend(_REDUCTION, _PRODUCTS)
        found = search.best.expansion
        assert isinstance(found, LagrangianExpansion)
        size = norm(found.values) + search.best.length**2
        if (
            search.cost < _PLAINLY_FEASIBLE * first
            or norm(found.excess) < _ROUNDING * size
        ):
            return None
        proof = branch(found.multipliers, 0.0, found.point)
        if proof.best.value > 0 and proof.is_certified():
            return proof.certifier, found.multipliers
        if rounds.stalled:
            return None
        if rank.is_too_low(test_failed=True):
            rank.increase()
    return None
