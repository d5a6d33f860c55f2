"""Costs that are singular at the boundary of the cone: solve them just inside it.

The loop minimizes f((1 - t) X + t X0), for a central X0, and the bound is taken at that
mixture. The bound is short by an amount in proportion to t, so t must be small for the
tolerance, and yet large enough to lift every eigenvalue above the cost's guards.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pymanopt_psd._memory import memory_limit
from pymanopt_psd.certificate.question import Tolerance
from pymanopt_psd.costs.interior import InteriorCost, centre, mixed, square
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.problem import Problem
from pymanopt_psd.solver.log import Log
from pymanopt_psd.solver.methods.base import Diverged, Event, Method, Reason, Report
from pymanopt_psd.solver.methods.infeasibility import FarkasSearch
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.state import (
    State,
    first_state,
    interior_state,
    multipliers_of,
    state_at,
)
from pymanopt_psd.solver.task import Task

Loop = Callable[[Task, State, Log], "tuple[State, Reason]"]

_MAX_ORDER = 2000
"""Beyond this order a step at full rank takes minutes, and must be asked for by k =
n."""
_SQUARE_ARRAYS = 60
"""About how many n x n arrays a spectral cost and its two derivatives keep alive."""
_MIXTURES = 8
"""How many values of t to try."""
_LEAST_MIXTURE, _MOST_MIXTURE = 1e-13, 1e-2
"""The range in which t is sought."""
_SHARE = 1 / 3
"""The share of the tolerance for the descent, and for the mixture, at each t."""
_REFILL = 1e-3
"""The share of X0 that gives a factor all its columns back."""
OUT_OF_REACH = (
    "the cost's gradient cannot be trusted below full rank, which is out of reach; it "
    f"is used where n <= {_MAX_ORDER} or k = n, if max_rank allows."
)


def within_reach(manifold: PSDManifold, max_rank: int) -> bool:
    """Whether a solve may use all n columns."""
    n = manifold.n
    size = _SQUARE_ARRAYS * n * n * np.dtype(manifold.dtype).itemsize
    return max_rank == n and (
        manifold.k == n or (n <= _MAX_ORDER and size < memory_limit())
    )


class Mixture(Method):
    """Each step solves for one t, until one is small enough and is not refuted.

    Args:
        loop: The solver's loop, which solves the side problem for each t.
    """

    def __init__(self, task: Task, log: Log, state: State, loop: Loop) -> None:
        super().__init__(task, log)
        self._loop, self._W, self._Y = loop, centre(state.point.manifold), state.point.Y
        if state.point.rank < len(self._Y):
            self._Y = square(mixed(self._Y, self._W, _REFILL))
        self._t, self._tried = min(task.tolerance, _MOST_MIXTURE), 0
        self._too_small, self._too_large = _LEAST_MIXTURE, math.inf
        self._least_gap, self._tightest = math.inf, state
        self._side: Log | None = None

    def step(self, state: State) -> tuple[State, Report]:
        if self._tried:
            self._choose_mixture(state)
        if not (
            self._tried < _MIXTURES
            and self._too_small < self._t <= _MOST_MIXTURE
            and self._too_large >= 2 * self._too_small
        ):
            tightest = self._tightest
            if tightest.is_interior:
                state = state_at(self.task, state.point, tightest.dual_estimate, True)
            return state, Report(ending=Status.STALLED)
        last, reason = self._solve(state)
        self._Y, self._tried = last.point.Y, self._tried + 1
        state, self._side = self._state_from(state, last), None
        if isinstance(reason, Diverged):
            return state, Report(ending=reason)
        if last.verdict.is_infeasible:  # The user's verdict must see that for itself.
            ending = FarkasSearch(self.task, self.log).step(state)[1].ending
            return state, Report(
                ending=Status.STALLED if ending is Event.FINISHED else ending
            )
        # Constraints that could not be met at one t will not be met at another.
        is_stuck = self.task.problem.constraints and isinstance(reason, Status)
        return state, Report(
            worth_checking=True, ending=Status.STALLED if is_stuck else None
        )

    def best(self, state: State) -> State:
        return self._state_from(state, self._side.state) if self._side else state

    def _solve(self, state: State) -> tuple[State, Reason]:
        point, given = state.point, self.task.problem
        cost = InteriorCost(given.cost, self._W, self._t)
        y = multipliers_of(state.dual_estimate.point).constraints
        relative, absolute, _ = self.task.question.tolerance
        task = self.task.side(
            Problem(cost, point.manifold, given.constraints, multipliers=y),
            Tolerance(_SHARE * relative, _SHARE * absolute, self.log.residual_aim),
            tolerance=_SHARE * self.task.tolerance,
            is_singular=False,
        )
        start = Iterate(cost, point.manifold, self._Y, point.counts)
        first = first_state(task, start)._replace(rho=state.rho)
        if not math.isfinite(start.gradient_norm):
            return first, Status.STALLED
        self._side = Log(parent=self.log)
        self._side.begin(task, first)
        return self._loop(task, first, self._side)

    def _state_from(self, state: State, last: State) -> State:
        """The state with the bound at the last mixture, and the best point to report.

        X itself meets the constraints, and has a lower rank than its mixture. But the
        cost may be higher there, or infinite.
        """
        L = last.point.expansion.factor
        points = [state.point.moved_to(Y) for Y in (last.point.Y, L)]
        if self.task.problem.constraints:
            point = points[points[0].value == math.inf]
        else:
            point = min(*points, state.point, key=lambda point: point.value)
        y = multipliers_of(last.dual_estimate.point).constraints / (1 - self._t)
        return interior_state(self.task, point, L, y)._replace(rho=last.rho)

    def _choose_mixture(self, state: State) -> None:
        """After a failed check: a larger t if it was refuted, or else a smaller one."""
        verdict, t = state.verdict, self._t
        if not verdict.was_refuted:
            verdict.improve(hurried=True)
        if verdict.is_refuted():
            self._too_small, self._t = t, min(100 * t, math.sqrt(t * self._too_large))
            self._Y = square(mixed(self._Y, self._W, _REFILL))
            return
        gap, self._too_large = verdict.absolute_gap(), t
        if gap <= self._least_gap:
            self._least_gap, self._tightest = gap, state
        aimed = t * np.clip(_SHARE * state.allowed / gap if gap else 1, 1e-3, 0.3)
        is_clear = aimed > 2 * self._too_small
        self._t = aimed if is_clear else math.sqrt(t * self._too_small)
