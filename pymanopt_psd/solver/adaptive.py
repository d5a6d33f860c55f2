"""The tuned path: Algorithm 1 with inexact inner solves and several columns a step.

Every threshold here compares the gradient with an eigenvalue of the dual matrix, or
a cost with a cost, so the path does not depend on the scale of f.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_psd._arrays import Array
from pymanopt_psd.solver.columns import add_columns, dying_columns, truncated
from pymanopt_psd.solver.directions import lowest_eigenpairs
from pymanopt_psd.solver.dual import SMALL
from pymanopt_psd.solver.inner import Descent
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.rounds import Rounds
from pymanopt_psd.solver.run import Run

_SADDLE = 10
"""An eigenvalue this many residuals below zero is not put down to poor convergence."""
_PATIENCE = 3
"""Idle rounds before giving up."""
_BLOCK = 500_000
"""The eigensolver's work grows with the square of its block. This caps the entries."""


def escalate(run: Run, optimizer: Optimizer | None) -> Status | None:
    """Raise the rank as needed. Returns None once the point is certified."""
    if _distance(run) <= 1 and run.is_certified():
        return None
    rounds = Rounds(run, optimizer)
    rank = _Rank(run, rounds)
    aim = 1.0  # The distance at which a test is worth its price.
    suspicion = 0  # Successive rounds that have ended at what looks like a saddle.
    while True:
        rounds.descend(min(0.8 * aim / max(_distance(run), 1e-300), 0.5))
        nearly_zero = abs(run.cost) < 1e-8 * run.scale
        if _distance(run) < 30 or rounds.idle or nearly_zero:
            rank.lower()
        hopeful = _distance(run) <= aim or rounds.idle > 0
        if hopeful and run.is_certified():
            return None

        converged = _SADDLE * run.best.residual <= run.certifier.allowance
        stalled = rounds.idle >= _PATIENCE
        if (converged or stalled) and rank.is_held_back():
            return Status.MAX_RANK
        if stalled:
            return Status.STALLED
        saddle = (converged and hopeful) or rank.is_too_low()
        suspicion = suspicion + 1 if saddle else 0
        # Beside an accelerator a wide eigensolve is dear: wait for a second opinion.
        doubt = 1 if rounds.accelerator and not rank.lowered else 0
        if (suspicion > doubt or rounds.idle) and rank.increase():
            suspicion = 0
            aim = 1.0
        elif hopeful:
            aim = min(aim, _distance(run)) / 2


def _distance(run: Run) -> float:
    """A cheap guess at the gap if the rank suffices, in units of the tolerance."""
    point, allowance = run.best, run.certifier.allowance
    error = point.residual / 10
    if error < 1e3 * allowance:  # Farther out, the eigenvalues are not worth finding.
        error = max(error, -1.3 * point.ritz[0][0])
    return float(error / allowance) if allowance else (np.inf if error else 0.0)


class _Rank:
    """The decisions on the number of columns."""

    def __init__(self, run: Run, rounds: Rounds) -> None:
        self.run, self.rounds = run, rounds
        self.lowered = False  # Since the last increase.
        self.least = 1  # Going below this has been tried, and had to be undone.

    def is_too_low(self) -> bool:
        """Whether more columns are seen to be needed, ahead of convergence."""
        run, point = self.run, self.run.best
        squares = point.axes[0]
        spare = self.lowered or point.rank < point.k or squares[0] < squares.mean() / 30
        if spare or point.k == run.max_rank:
            return False
        shift = max(_SADDLE * point.residual, 0.9 * run.certifier.allowance)
        return not run.certifier.test(shift, run.tick)

    def is_held_back(self) -> bool:
        """Whether a direction of descent exists that ``max_rank`` forbids."""
        capped = self.run.best.rank == self.run.max_rank < self.run.best.manifold.n
        return capped and len(self._directions(1)[0]) > 0

    def increase(self) -> bool:
        """Add columns along negative curvature, at most doubling the rank."""
        run = self.run
        self._keep(run.best.rank)
        k = run.best.k
        # If columns were dropped in haste, a few will put that right.
        wanted = (
            4 if self.lowered else min(max(k, 2), max(_BLOCK // len(run.best.Y), 16))
        )
        room = min(wanted, run.max_rank - k)
        if not (room and add_columns(run, *self._directions(room))):
            return False
        if self.lowered:
            self.lowered, self.least = False, max(self.least, k + 1)
        return True

    def lower(self) -> None:
        """Drop the columns that are heading for zero, where that costs nothing."""
        point = self.run.best
        dying = dying_columns(point, self.run.tolerance)
        counts = {
            min(max(point.rank - d, self.least), point.rank)
            for d in (dying, dying // 2, 0)
        }
        if any(self._keep(count) for count in sorted(counts)) or self._shed_tail():
            self.lowered = True

    def _keep(self, count: int) -> bool:
        narrow = truncated(self.run.best, count)
        return narrow is not None and self.run.accept(narrow)

    def _shed_tail(self) -> bool:
        """Try doing without the faintest columns, after making up for their loss.

        At an exact fit S vanishes, nothing pushes them, and they fade only slowly.
        """
        run, squares = self.run, self.run.best.axes[0]
        count = int((squares > min(run.tolerance, 1e-4) * squares.sum()).sum())
        if self.rounds.accelerator or count < self.least:
            return False
        narrow = truncated(run.best, count)
        if narrow is None or not np.isfinite(narrow.value):
            return False
        trial = dataclasses.replace(run, best=narrow, history=[], callback=None)
        self.rounds.optimize(Descent(trial, target=run.best.gradient_norm / 10))
        if run.accept(trial.best):
            return True
        self.least = count + 1
        return False

    def _directions(self, count: int) -> tuple[Array, Array]:
        """Up to ``count`` low eigenpairs of S, if the lowest earns a new column."""
        run, idle = self.run, self.rounds.idle
        threshold = max(run.certifier.allowance / 2, run.certifier.dual.rounding)
        if not idle:
            threshold = max(threshold, run.best.residual)
        values, vectors = lowest_eigenpairs(run, count, threshold, iterations=25)
        if not (values < -threshold).any():
            return values[:0], vectors[:, :0]
        run.note_eigenvalue(values[0])
        if len(vectors) > SMALL:  # These estimates are rough, and lie too high.
            return values, vectors
        useful = values < min(-threshold, values[0] / 100)
        return values[useful], vectors[:, useful]
