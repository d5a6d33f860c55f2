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
"""The initial kappa, when starting from (24) and from the thresholded covariances. The
second start serves sparser solutions, whose larger entries allow more smoothing."""
_LEAST_KAPPA = 1e-5
"""When progress is slow kappa is halved, which doubles the penalty, down to this."""
_ACCURACY = 0.3
"""The tolerance of a subproblem, as a fraction of the estimated gap."""
_COLUMNS, _POWER_STEPS = 8, 4
"""The columns of the first factor, and the steps of subspace iteration that find it."""


class DualAscent:
    """A factor Y and multipliers U, for Sigma = AᵀA, which are improved in turn.

    The penalty parameter of the augmented Lagrangian is rho / kappa.

    Attributes:
        value: The objective of (23) at Y.
        smoothing_error: The relative difference between that and minus the last
            augmented Lagrangian at Y. It vanishes as U converges.
        previous_gap: The gap before the last outer iteration, if its subproblem took
            a single iteration. Otherwise infinity, so that kappa is not halved.
    """

    def __init__(self, A: Array, rho: float, stages: Stages) -> None:
        self.A, self.Sigma, self.rho, self.stages = A, A.T @ A, rho, stages
        self.kappa = _KAPPA
        self.smoothing_error, self.previous_gap = 1.0, np.inf

    def start_from(self, Y: Array, kappa: float) -> None:
        """Start from the kept rows Y of a solution of (24), and from U = h'(X)."""
        if Y.shape[1] > len(Y):
            Y = np.linalg.qr(Y.T)[1].T
        self._move_to(Y if norm(Y) else np.ones((len(Y), 1)))
        self.U = self._multipliers(SmoothedL1(self.Sigma, self.rho, kappa))

    def start_from_threshold(self) -> None:
        """Start from the U for which Sigma - rho U is Sigma, soft-thresholded."""
        self.U, self.kappa = np.clip(self.Sigma / self.rho, -1, 1), _SPARSE_KAPPA
        excess, n = self.Sigma - self.rho * self.U, len(self.U)
        Y = gaussian(np.random.default_rng(0), (n, min(n, _COLUMNS)))
        for _ in range(_POWER_STEPS):
            Y = excess @ np.linalg.qr(Y)[0]
        self._move_to(Y)

    def update(self, gap: float, goal: float) -> Result:
        """One outer iteration: minimize the augmented Lagrangian, then update U.

        A smoothing error below the gap means that the rest of the gap comes from
        solving the last subproblem inexactly. That error then sets the tolerance.

        Args:
            gap, goal: The relative gap on (23) now, and the one to reach.
        """
        is_slow = gap > self.previous_gap / 2
        if is_slow and self.smoothing_error > gap / 2:
            # Subproblems are cheap, and smoothing accounts for most of the gap.
            self.kappa = max(self.kappa / 2, _LEAST_KAPPA)
        cost, gap = AugmentedL1(self.Sigma, self.rho, self.kappa, self.U), min(gap, 1.0)
        estimated_gap = min(max(self.smoothing_error, 2 * goal), gap)
        tolerance = _ACCURACY * estimated_gap
        result = self.stages.minimize(
            cost, self.Y, tolerance=tolerance, schedule="adaptive", optimizer=None
        )
        self._move_to(result.point)
        self.smoothing_error = abs(result.cost + self.value) / (abs(result.cost) or 1.0)
        self.U = self._multipliers(cost)
        self.previous_gap = gap if result.iterations == 1 else np.inf
        return result

    def _move_to(self, Y: Array) -> None:
        self.Y = Y / norm(Y)
        self.value = unsmoothed(self.A, self.rho, self.Y)

    def _multipliers(self, cost: EntrywiseCost) -> Array:
        U = cost.at(self.Y).matrix_gradient
        U += self.Sigma
        U /= self.rho
        return U
