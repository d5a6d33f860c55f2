"""Costs that are singular at the boundary of the cone: solve them just inside it.

The loop minimizes f((1 - t) X + t X0), for a central X0, and the bound is taken at that
mixture. It is short by an amount in proportion to t, so t must be small for the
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
from pymanopt_psd.descent.rounds import settle
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.problem import Problem
from pymanopt_psd.solver.log import Log
from pymanopt_psd.solver.methods.base import Diverged, Method, Reason, Report
from pymanopt_psd.solver.methods.escalation import Descending
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.state import State, estimate_dual, state_at
from pymanopt_psd.solver.task import Task
from pymanopt_psd.solver.track import Track

Loop = Callable[[Task, State, Log], "tuple[State, Reason]"]

_MAX_ORDER = 2000
"""Beyond this a step at full rank takes minutes, and must be asked for by k = n."""
_SQUARE_ARRAYS = 60
"""About how many n x n arrays a spectral cost and its two derivatives keep alive."""
_MIXTURES = 8
"""How many values of t to try."""
_LEAST_MIXTURE, _MOST_MIXTURE = 1e-13, 1e-2
_SHARE = 1 / 3
"""The share of the tolerance for the descent, and for the mixture, at each t."""
REFILL = 1e-3
"""The share of X0 that gives a factor all its columns back."""
OUT_OF_REACH = (
    "the cost's slope cannot be trusted below full rank, which is out of reach; it is "
    f"used where n <= {_MAX_ORDER} or k = n, if max_rank allows."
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
        loop: What solves for each.
    """

    def __init__(self, task: Task, log: Log, state: State, loop: Loop) -> None:
        super().__init__(task, log)
        self._loop, self._W, self._Y = loop, centre(state.point.manifold), state.point.Y
        if state.point.rank < len(self._Y):
            self._Y = square(mixed(self._Y, self._W, REFILL))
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
        last, reason = self._solve(state.point)
        self._Y, self._tried = last.point.Y, self._tried + 1
        state, self._side = self._state_from(state, last), None
        if isinstance(reason, Diverged):
            return state, Report(ending=reason)
        # The point itself has a lower rank than its mixture, and may cost less too.
        track = Track(self.task, state.point)
        track.cost = min(track.cost, self.log.lowest)
        if track.accept(state.point.moved_to(self._Y), strictly=True):
            state = state_at(self.task, track.best, state.dual_estimate, True)
        return state, Report(worth_checking=True)

    def best(self, state: State) -> State:
        return self._state_from(state, self._side.state) if self._side else state

    def _solve(self, point: Iterate) -> tuple[State, Reason]:
        cost = InteriorCost(point.cost, self._W, self._t)
        relative, absolute, violation = self.task.question.tolerance
        task = self.task.side(
            Problem(cost, point.manifold),
            Tolerance(_SHARE * relative, _SHARE * absolute, violation),
            tolerance=_SHARE * self.task.tolerance,
            is_singular=False,
        )
        start = Iterate(cost, point.manifold, self._Y, point.counts)
        first = state_at(task, start, estimate_dual(task, start, 0, 0))
        if not math.isfinite(start.gradient_norm):
            return first, Status.STALLED
        side = Log(parent=self.log)
        side.begin(task, first)
        self._side = side
        return self._loop(task, first, side)

    def _state_from(self, state: State, last: State) -> State:
        """The better of the two points, with the bound taken at the last mixture."""
        point, L = state.point, last.point.expansion.factor
        tangent = Iterate(InteriorCost(point.cost), point.manifold, L, point.counts)
        point = point.moved_to(L) if last.point.value < point.value else point
        dual_estimate = estimate_dual(self.task, tangent, 0, self.log.failures)
        return state_at(self.task, point, dual_estimate, True)

    def _choose_mixture(self, state: State) -> None:
        """After a failed check: a larger t if it was refuted, or else a smaller one."""
        verdict, t = state.verdict, self._t
        if not verdict.was_refuted:
            verdict.improve(hurried=True)
        if verdict.is_refuted():
            self._too_small, self._t = t, min(100 * t, math.sqrt(t * self._too_large))
            self._Y = square(mixed(self._Y, self._W, REFILL))
            return
        gap, self._too_large = verdict.absolute_gap, t
        if gap <= self._least_gap:
            self._least_gap, self._tightest = gap, state
        aimed = t * np.clip(_SHARE * state.allowed / gap, 1e-3, 0.3)
        is_clear = aimed > 2 * self._too_small
        self._t = aimed if is_clear else math.sqrt(t * self._too_small)


class AtPresentRank(Descending):
    """Where full rank is out of reach: descend as far as this rank allows."""

    def step(self, state: State) -> tuple[State, Report]:
        settle(self.track, self.task.optimizer)
        return self._report(state, ending=Status.MAX_RANK)
