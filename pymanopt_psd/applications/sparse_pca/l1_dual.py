"""The method of multipliers on (23) itself, whose dual variable is U.

The solver's own method of multipliers can take (23), as a linear cost with an l1 term.
But it holds several vectors over all n² / 2 entries of X, where ``AugmentedL1`` works
on one tile of X at a time. With it, from the same Y and U, ``sparse_pca`` takes at
least 2.5 times as long in the geometric mean: 1.3 to 2.2 times on Gaussian data of 50
to 200 variables, and 2.7 to over 4 times on the colon data, of 2000.
"""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, gaussian, norm
from pymanopt_psd.applications.sparse_pca.l1_costs import (
    AugmentedL1,
    EntrywiseCost,
    SmoothedL1,
    unsmoothed,
)
from pymanopt_psd.applications.stages import Stages
from pymanopt_psd.solver.result import Result

_KAPPA, _SPARSE_KAPPA = 1e-4, 3e-4
"""The smoothing of an update. A sparser solution has larger entries, and bears more."""
_LEAST_KAPPA = 1e-5
"""It is halved, down to this, when an easy update fails to halve the gap."""
_ACCURACY = 0.3
"""An update is solved to this share of the gap."""
_COLUMNS, _POWERS = 8, 4
"""The size of the first factor, and the steps of the power method that find it."""


class DualAscent:
    """A factor Y and multipliers U, for Sigma = AᵀA, which are improved in turn.

    Attributes:
        value: The objective of (23) at Y.
        unsettled: How far the last update's cost was from that, as a share of it.
        easy_gap: The gap before that update, if it took a single round.
    """

    def __init__(self, A: Array, rho: float, stages: Stages) -> None:
        self.A, self.Sigma, self.rho, self.stages = A, A.T @ A, rho, stages
        self.kappa = _KAPPA
        self.unsettled, self.easy_gap = 1.0, np.inf

    def start_from(self, Y: Array, kappa: float) -> None:
        """Start from these rows of a solution of (24), and from its U."""
        if Y.shape[1] > len(Y):
            Y = np.linalg.qr(Y.T)[1].T
        self._move_to(Y if norm(Y) else np.ones((len(Y), 1)))
        self.U = self._multipliers(SmoothedL1(self.Sigma, self.rho, kappa))

    def start_from_threshold(self) -> None:
        """Start from the U that cancels all that it can of Sigma."""
        self.U, self.kappa = np.clip(self.Sigma / self.rho, -1, 1), _SPARSE_KAPPA
        excess, n = self.Sigma - self.rho * self.U, len(self.U)
        Y = gaussian(np.random.default_rng(0), (n, min(n, _COLUMNS)))
        for _ in range(_POWERS):
            Y = excess @ np.linalg.qr(Y)[0]
        self._move_to(Y)

    def update(self, gap: float, goal: float) -> Result:
        """Move Y and then U, a little more accurately than the gap that remains.

        Once the penalty hardly acts, that gap is only the looseness of the last bound.
        """
        slow = gap > self.easy_gap / 2
        if slow and self.unsettled > gap / 2:  # And the penalty is what holds it back.
            self.kappa = max(self.kappa / 2, _LEAST_KAPPA)
        cost, gap = AugmentedL1(self.Sigma, self.rho, self.kappa, self.U), min(gap, 1.0)
        needed = min(max(self.unsettled, 2 * goal), gap)
        tolerance = _ACCURACY * needed
        result = self.stages.minimize(
            cost, self.Y, tolerance=tolerance, schedule="adaptive", optimizer=None
        )
        self._move_to(result.point)
        self.unsettled = abs(result.cost + self.value) / (abs(result.cost) or 1.0)
        self.U = self._multipliers(cost)
        self.easy_gap = gap if result.iterations == 1 else np.inf
        return result

    def _move_to(self, Y: Array) -> None:
        self.Y = Y / norm(Y)
        self.value = unsmoothed(self.A, self.rho, self.Y)

    def _multipliers(self, cost: EntrywiseCost) -> Array:
        U = cost.at(self.Y).matrix_gradient
        U += self.Sigma
        U /= self.rho
        return U
