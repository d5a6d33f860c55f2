"""Algorithm 1 with rough descents, and several columns added or dropped at a time.

Every threshold here compares the gradient with an eigenvalue of the dual matrix, or
a cost with a cost, so the path does not depend on the scale of f.
"""

from __future__ import annotations

import math

from pymanopt_psd.descent.rounds import Rounds
from pymanopt_psd.solver.log import Log
from pymanopt_psd.solver.methods.base import Diverged, Method, Reason, Report
from pymanopt_psd.solver.rank.adjustment import Rank, is_nearly_zero
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.state import State, dual_distance, state_at
from pymanopt_psd.solver.task import Task
from pymanopt_psd.solver.track import Track

_MARGIN, _LEAST_REDUCTION = 0.8, 0.5
"""A round aims a little past the distance that it needs, and at least halves it."""
_NEAR = 30
"""The distance within which fading columns show clearly."""
_SETTLED = 20
"""A preconditioned step gains about this many times what it leaves."""


class Descending(Method):
    """A method that descends on the task's own cost, and records each of its steps."""

    def __init__(self, task: Task, log: Log, state: State) -> None:
        super().__init__(task, log)
        self.track = Track(task, state.point, log)
        self.track.allowed, self.track.trace = state.allowed, state.trace

    def best(self, state: State) -> State:
        track = self.track
        if track.best is not state.point:
            state = state_at(self.task, track.best, track.dual_estimate())
        track.allowed, track.trace = state.allowed, state.trace
        return state

    def _report(
        self, state: State, worth_checking: bool = False, ending: Reason | None = None
    ) -> tuple[State, Report]:
        state, far = self.best(state), self.track.far
        if far is not None:
            return state, Report(ending=Diverged(far))
        return state, Report(dual_distance(self.task, state), worth_checking, ending)


class Escalation(Descending):
    """The adaptive schedule: a round of descent at one rank, then a change of rank.

    The first step does not move, since the start may pass as it is.
    """

    def __init__(self, task: Task, log: Log, state: State) -> None:
        super().__init__(task, log, state)
        self._rank: Rank | None = None
        self._has_looked = False
        self._aim = 1.0  # The distance at which a check is worth its work.

    def step(self, state: State) -> tuple[State, Report]:
        task, track = self.task, self.track
        if not self._has_looked:
            self._has_looked, distance = True, dual_distance(task, state)
            return state, Report(distance, distance <= 1)
        rank, distance = self._rank_at(state), dual_distance(task, state)
        rounds, reduction = rank.rounds, _MARGIN * self._aim / max(distance, 1e-300)
        rounds.descend(min(reduction, _LEAST_REDUCTION))
        state = self.best(state)
        # Sweeps gain nothing from a few columns less, and at full rank they grow back.
        is_early = not rounds.is_special and track.best.k < track.best.manifold.n
        if not track.is_over and (
            is_early
            or dual_distance(task, state) < _NEAR
            or is_nearly_zero(track)
            or rounds.idle
        ):
            rank.lower()
        state, report = self._report(state)
        is_due = (
            report.distance <= self._aim or rounds.idle > 0 or self._has_settled(rounds)
        )
        return state, report._replace(worth_checking=is_due and not report.ending)

    def adjust_rank(self, state: State, report: Report) -> tuple[State, Report]:
        if (rank := self._rank) is None:
            return state, report
        if rank.is_held_back():
            return state, report._replace(ending=Status.MAX_RANK)
        if rank.rounds.stalled:
            return state, report._replace(ending=Status.STALLED)
        if rank.is_too_low(test_failed=report.worth_checking) and rank.increase():
            self._aim = 1.0
        elif report.worth_checking:
            self._aim = min(self._aim, dual_distance(self.task, self.best(state))) / 2
        return self._report(state)

    def _has_settled(self, rounds: Rounds) -> bool:
        """Whether the cost shows the end, while the gradient is still far from it.

        That is so where S is factored for being ill-conditioned. A check then takes no
        longer than a round, and at the least rank it cuts no fading column short.
        """
        track, point = self.track, self.track.best
        is_factored = not rounds.accelerator and point.planner.work < math.inf
        is_least = point.k == point.manifold.equations.min_columns
        return is_factored and is_least and track.gain < _SETTLED * track.allowed

    def _rank_at(self, state: State) -> Rank:
        """The decisions on the rank, which start afresh after another method's turn."""
        track = self.track
        if self._rank is None:
            self._rank = Rank(track, Rounds(track, self.task.optimizer))
        if state.point is not track.best:
            track.restart(state.point, state.allowed)
            self._rank.rounds.restart()
            self._rank, self._aim = Rank(track, self._rank.rounds), 1.0
        return self._rank
