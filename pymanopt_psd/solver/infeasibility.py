"""The search for multipliers that prove the extra rows contradictory."""

from __future__ import annotations

from scipy import sparse

from pymanopt_psd._arrays import EPS, Array, norm
from pymanopt_psd.constraints.lagrangian import Lagrangian, LagrangianExpansion
from pymanopt_psd.constraints.system import System
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.descent.rounds import Rounds
from pymanopt_psd.problem import Candidate
from pymanopt_psd.solver.rank import Rank
from pymanopt_psd.solver.run import Run, multipliers_of

_ROUNDS, _PRODUCTS, _REDUCTION = 15, 200, 0.05
"""The most rounds in an attempt, the most work in each, and its aim."""
_PLAINLY_FEASIBLE = 1e-2
"""The attempt ends once the squared violation has shrunk by this much."""
_ROUNDING = 1e4 * EPS
"""A violation this small, beside the constraints' values, proves nothing."""
_AIM, _CONE_AIM = 0.5, 1e-6
"""The relative gap on the squared violation that a proof needs: where the trace is
bounded, and where it is not."""


def shows_infeasible(run: Run, rows: System, Y: Array) -> bool:
    """Minimize the squared violation from Y, and put its slope to the run's verdict.

    At a minimum above zero, the multipliers that make that slope are Farkas's.
    """
    zero = LinearCost.of_hermitian(sparse.csr_array((len(Y),) * 2))
    squares = Lagrangian(zero, rows, rows.normalized(None), 1.0)
    search = run.branch(Iterate(squares, run.best.manifold, Y, run.best.counts))
    search.scale, first = 0.0, search.cost
    search.tolerance = aim = _AIM if run.guide.has_trace_bound else _CONE_AIM
    rounds = Rounds(search, None)
    rank = Rank(search, rounds)
    for _ in range(_ROUNDS):
        search.restart(search.best, aim * search.cost)
        rounds.descend(_REDUCTION, _PRODUCTS)
        found = search.best.expansion
        assert isinstance(found, LagrangianExpansion)
        size = norm(found.values) + search.best.length**2
        if (
            search.cost < _PLAINLY_FEASIBLE * first
            or norm(found.excess) < _ROUNDING * size
        ):
            return False
        farkas = Candidate(found.point, multipliers_of(search.best))
        if run.verdict.test_infeasibility(run.chain.back(farkas)):
            return True
        if rounds.stalled:
            return False
        if rank.is_too_low(test_failed=True):
            rank.increase()
    return False
