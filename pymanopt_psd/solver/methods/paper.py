"""Algorithm 1 as printed, with its absolute thresholds and no accelerator."""

from __future__ import annotations

import numpy as np

from pymanopt_psd.descent.optimizer import Descent, trust_regions
from pymanopt_psd.solver.log import Log
from pymanopt_psd.solver.methods.base import Event, Report
from pymanopt_psd.solver.methods.escalation import Descending
from pymanopt_psd.solver.rank.columns import add_columns, truncated
from pymanopt_psd.solver.rank.directions import lowest_eigenpairs
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.state import State
from pymanopt_psd.solver.task import Task

EPSILON = 1e-6
"""The paper's threshold on the gradient, on singular values and on eigenvalues."""
_FINEST = 1e-18
"""The threshold is lowered as far as this share of the cost's scale, which is below
rounding."""


class AsPrinted(Descending):
    """Raises the rank one column at a time."""

    def __init__(self, task: Task, log: Log, state: State) -> None:
        super().__init__(task, log, state)
        self._optimizer = task.optimizer or trust_regions(1000, kappa=0.1, theta=1.0)
        self._first_rank, self._epsilon = state.point.k, EPSILON
        self._would_stop = self._is_saddle = False

    def step(self, state: State) -> tuple[State, Report]:
        if self._would_stop:
            return self._report(state, worth_checking=True)
        descent = Descent(self.track, self._epsilon)
        if descent.needed:
            if self._epsilon < EPSILON:
                descent.normalize(last_step=0)
            descent.perform(self._optimizer)
        # Theorem 7 speaks of local minimizers only, so the certificate must agree.
        here = self.track.best
        is_deficient = np.linalg.matrix_rank(here.Y, tol=EPSILON) < here.k
        return self._report(state, here.k == self._first_rank and is_deficient)

    def adjust_rank(self, state: State, report: Report) -> tuple[State, Report]:
        if not self._would_stop:
            self._would_stop = not self._add_column()
            return self._report(state)
        if self._is_saddle and state.point.k == self.task.max_rank:
            return self._report(state, ending=Status.MAX_RANK)
        # The paper has stopped, but for a cost of this size its threshold is too loose.
        self._would_stop, self._epsilon = False, self._epsilon / 100
        is_finest = self._epsilon <= _FINEST * min(1, self.task.scale or 1)
        return self._report(state, ending=Event.FINISHED if is_finest else None)

    def _add_column(self) -> bool:
        track, here, epsilon = self.track, self.track.best, self._epsilon
        values, vectors = lowest_eigenpairs(track, 1, epsilon, iterations=2000)
        track.note_eigenvalue(min([*values, here.ritz[0][0]]))
        self._is_saddle = bool((values < -epsilon).any())
        if not self._is_saddle:
            return False
        if here.k == track.max_rank and (narrow := truncated(here, here.rank)):
            track.accept(narrow)
        return track.best.k < track.max_rank and add_columns(track, values, vectors)
