"""The adaptive schedule: Algorithm 1 with rough solves and several columns a step.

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
from pymanopt_psd.solver.shortcut import Shortcut

_MARGIN, _LEAST_REDUCTION = 0.8, 0.5
"""A round aims a little past the distance that it needs, and at least halves it."""
_NEAR, _FAR = 30, 1e3
"""Distances within which dying columns show clearly, and Ritz values are of use."""
_RESIDUAL_OVER_SHIFT = 10
"""The shift that a point needs is seldom below its residual by more than this."""
_VANISHED = 1e-4
"""A factor this much shorter than a typical one may be on its way to zero."""
_RITZ_MARGIN = 1.3
"""The lowest eigenvalue lies about this much further out than the lowest Ritz value."""


def escalate(run: Run, optimizer: Optimizer | None) -> Status | None:
    """Raise the rank as needed. Returns None once the point is certified."""
    if distance(run) <= 1 and run.is_certified():
        return None
    rounds = Rounds(run, optimizer)
    rank = Rank(run, rounds)
    aim = 1.0  # The distance at which a test is worth its price.
    shortcut = None if optimizer else Shortcut(run)
    while True:
        if shortcut and shortcut.take(distance(run)):
            rounds.restart()
            rank, aim = Rank(run, rounds), 1.0
        rounds.descend(
            reduction=min(_MARGIN * aim / max(distance(run), 1e-300), _LEAST_REDUCTION)
        )
        # Sweeps gain nothing from a few columns less, and at full rank they grow back.
        early = not rounds.accelerator and run.best.k < run.best.manifold.n
        if early or distance(run) < _NEAR or is_nearly_zero(run) or rounds.idle:
            rank.lower()

        worth_testing = distance(run) <= aim or rounds.idle > 0
        if worth_testing and run.is_certified():
            return None
        if rank.is_held_back():
            return Status.MAX_RANK
        if rounds.stalled:
            return Status.STALLED

        if rank.is_too_low(test_failed=worth_testing) and rank.increase():
            aim = 1.0
        elif worth_testing:
            aim = min(aim, distance(run)) / 2


def distance(run: Run) -> float:
    """A cheap guess at the gap if the rank suffices, in units of the tolerance."""
    point, allowance = run.guide.point, run.allowance
    if run.verdict.height <= run.allowed:
        return 0.0
    error = point.residual / _RESIDUAL_OVER_SHIFT
    if point.length < _VANISHED * run.length:  # At X = 0, S need not be singular.
        error *= point.length / run.length
    if error < _FAR * allowance:  # Farther out, the eigenvalues are not worth finding.
        error = max(error, -_RITZ_MARGIN * point.ritz[0][0])
    return float(error / allowance) if allowance else (np.inf if error else 0.0)
