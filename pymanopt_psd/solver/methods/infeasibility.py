"""Least squares on the residuals: it finds a feasible point, or a proof of none."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pymanopt_psd._arrays import EPS, Array, norm
from pymanopt_psd.constraints.lagrangian import Lagrangian, LagrangianExpansion
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.descent.rounds import Rounds
from pymanopt_psd.problem import Candidate
from pymanopt_psd.solver.methods.base import Diverged, Event, Method, Report
from pymanopt_psd.solver.rank.adjustment import Rank
from pymanopt_psd.solver.state import State, multipliers_of
from pymanopt_psd.solver.task import Task
from pymanopt_psd.solver.track import Track

_ROUNDS, _CONE_ROUNDS = 15, 40
"""The most rounds in an attempt: where the trace is bounded, and where it is not."""
_PRODUCTS, _REDUCTION = 200, 0.05
"""The most Hessian products in a round, and the reduction of the gradient it seeks."""
_PLAINLY_FEASIBLE = 1e-2
"""A search for a proof ends once the squared residual has shrunk by this much."""
_ROUNDING = 100 * EPS
"""A residual this small, beside the constraints' values, is none."""
_AIM, _CONE_AIM = 0.5, 1e-13
"""The relative gap on the squared residual that a proof needs: where the trace is
bounded, and where it is not."""


class FarkasSearch(Method):
    """Puts the gradient of the squared residual to the verdict, as that residual falls.

    At a minimum above zero, the multipliers that make that gradient are Farkas's.
    """

    def step(self, state: State) -> tuple[State, Report]:
        constraints = self.task.problem.hard_constraints
        assert constraints is not None
        search = LeastResidual(self.task, state, constraints, state.point.Y)
        first = search.track.cost
        for point in search.rounds():
            if point.value < _PLAINLY_FEASIBLE * first:
                break
            if proves_infeasible(self.task, state, point):
                return state, Report(ending=Event.CONCLUSIVE)
        far = search.track.far
        return state, Report(ending=Event.FINISHED if far is None else Diverged(far))


class LeastResidual:
    """Minimizes the sum of the squared residuals from Y, on the state's manifold."""

    def __init__(
        self, task: Task, state: State, constraints: Constraints, Y: Array
    ) -> None:
        zero, point = LinearCost.zero(len(Y)), state.point
        cost = Lagrangian(
            zero, constraints, constraints.normalized(None), np.ones(constraints.count)
        )
        self.track = Track(task, Iterate(cost, point.manifold, Y, point.counts))
        self._is_bounded = state.dual_estimate.has_trace_bound
        self.track.scale = 0.0
        self.track.tolerance = _AIM if self._is_bounded else _CONE_AIM

    def rounds(self) -> Iterator[Iterate]:
        """The point after each round of descent, unless that runs off."""
        track, rounds = self.track, Rounds(self.track, None)
        rank = Rank(track, rounds)
        for count in range(_ROUNDS if self._is_bounded else _CONE_ROUNDS):
            found = track.best.expansion
            assert isinstance(found, LagrangianExpansion)
            size = norm(found.values) + track.best.length**2
            if norm(found.excess) <= _ROUNDING * size or rounds.stalled:
                return
            track.restart(track.best, track.tolerance * track.cost)
            if count:
                if not self._is_bounded:  # A ray needs all the digits of Newton steps.
                    rounds.accelerator = None
                    rank.lower()
                if rank.is_too_low(test_failed=True):
                    rank.increase()
            rounds.descend(_REDUCTION, _PRODUCTS)
            if track.is_over:
                return
            yield track.best


def proves_infeasible(task: Task, state: State, point: Iterate) -> bool:
    """Whether the state's verdict accepts the multipliers at a point of that search."""
    farkas = Candidate(point.Y, multipliers_of(point))
    return state.verdict.test_infeasibility(task.chain.back(farkas))
