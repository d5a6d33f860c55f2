"""The tuned path: Algorithm 1 with inexact inner solves and several columns a step.

Every threshold here compares the gradient with an eigenvalue of the dual matrix, or
a cost with a cost, so the path does not depend on the scale of f.
"""

from __future__ import annotations

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_psd.descent.rounds import Rounds
from pymanopt_psd.solver.rank import Rank, is_nearly_zero
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.run import Run


def escalate(run: Run, optimizer: Optimizer | None) -> Status | None:
    """Raise the rank as needed. Returns None once the point is certified."""
    if _distance(run) <= 1 and run.is_certified():
        return None
    rounds = Rounds(run, optimizer)
    rank = Rank(run, rounds)
    aim = 1.0  # The distance at which a test is worth its price.
    while True:
        rounds.descend(reduction=min(0.8 * aim / max(_distance(run), 1e-300), 0.5))
        if _distance(run) < 30 or is_nearly_zero(run) or rounds.idle:
            rank.lower()

        hopeful = _distance(run) <= aim or rounds.idle > 0
        if hopeful and run.is_certified():
            return None
        if rank.is_held_back():
            return Status.MAX_RANK
        if rounds.stalled:
            return Status.STALLED

        if rank.is_too_low(test_failed=hopeful) and rank.increase():
            aim = 1.0
        elif hopeful:
            aim = min(aim, _distance(run)) / 2


def _distance(run: Run) -> float:
    """A cheap guess at the gap if the rank suffices, in units of the tolerance."""
    point, allowance = run.best, run.certifier.allowance
    if run.certifier.is_at_floor:
        return 0.0
    error = point.residual / 10
    if error < 1e3 * allowance:  # Farther out, the eigenvalues are not worth finding.
        error = max(error, -1.3 * point.ritz[0][0])
    return float(error / allowance) if allowance else (np.inf if error else 0.0)
