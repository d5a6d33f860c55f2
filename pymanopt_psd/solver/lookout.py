"""Bounds on the way, for a user who watches a solve or keeps its log."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from pymanopt_psd._clock import OutOfTime, deadline, until
from pymanopt_psd.costs.iterate import Evaluations, Iterate
from pymanopt_psd.solver.log import Log
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.state import State, estimate_dual, state_at
from pymanopt_psd.solver.task import Task
from pymanopt_psd.solver.trace_bound import growths

_SHARE, _ADVANCE = 0.25, 0.2
"""The search for bounds may take this share of the solve's own time, and so many
seconds more."""


class Lookout:
    """Asks for a verdict on some of a loop's states, as far as its time allows.

    It works on copies, with random numbers of its own. So the solve takes the same path
    whether or not it is watched.
    """

    def __init__(self, task: Task, log: Log) -> None:
        self._task, self._log = replace(task, rng=np.random.default_rng(0)), log
        self._spent = self._needed = 0.0

    def __call__(self, state: State) -> float | None:
        """A lower bound from this state, if there is one and it is time to look."""
        started = time.perf_counter()
        own = started - self._log.started - self._spent
        credit = _SHARE * own + _ADVANCE - self._spent
        if credit < self._needed:
            return None
        try:
            with until(min(started + credit, deadline())):
                return self._bound(self._copy(state))
        except OutOfTime:
            return None
        finally:
            taken = time.perf_counter() - started
            self._spent, self._needed = self._spent + taken, 2 * taken

    def _bound(self, state: State) -> float | None:
        question = self._task.question
        if question.headroom and not self._log.growth:
            self._log.growth = next(growths(self._task, state, self._log), None)
            if not self._log.growth:
                return None
        verdict = state.verdict.asked(replace(question, growth=self._log.growth))
        verdict.improve(hurried=True)
        return verdict.conclude(Status.INTERRUPTED)[1].lower_bound

    def _copy(self, state: State) -> State:
        point, tangent = (
            Iterate(p.cost, p.manifold, p.Y, Evaluations())
            for p in (state.point, state.dual_estimate.point)
        )
        tangent.multipliers = state.dual_estimate.point.multipliers
        point = tangent if state.dual_estimate.point is state.point else point
        estimate = estimate_dual(self._task, tangent, 0, 0)
        copy = state_at(self._task, point, estimate, state.is_interior)
        return copy._replace(rho=state.rho)
