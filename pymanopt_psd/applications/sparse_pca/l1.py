"""Section 6.1: the l1 relaxation (23), through its smoothed form (24)."""

from __future__ import annotations

from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array, inner, norm
from pymanopt_psd._memory import require_memory
from pymanopt_psd.applications.sparse_pca.covariance import Covariance
from pymanopt_psd.applications.sparse_pca.l1_costs import (
    AugmentedL1,
    EntrywiseCost,
    SmoothedL1,
    outer,
)
from pymanopt_psd.applications.sparse_pca.method import Method
from pymanopt_psd.applications.stages import Stages
from pymanopt_psd.manifolds.spectahedron import Spectahedron
from pymanopt_psd.solver.result import Result, Status

_CONTINUATION = 10.0 ** -np.arange(2, 13)
_CONTINUATION_TOLERANCE = 1e-2
_BOUND_GAP = 1e-4
"""The relative gap on (23) at which to stop, unless the tolerance is looser."""
_UPDATE_KAPPA = 1e-4
_MAX_UPDATES = 200
_SQUARE_ARRAYS = 12
"""About how many n x n arrays are alive at once."""


class L1(Method):
    """Lower kappa in steps to solve (24), then close the gap on (23) itself.

    Attributes:
        kept: The variables that (23) can use. Any other has no covariance above
            rho, so U_ij = Sigma_ij / rho and U_ii = 1 leave only Sigma_ii - rho in
            its row of Sigma - rho U. The variable of largest variance is kept, and
            earns as much. A bound for the kept variables is thus a bound for all.
    """

    def __init__(
        self, covariance: Covariance, rho: float, stages: Stages, kappa: float
    ) -> None:
        n = covariance.factor.shape[1]
        require_memory(8 * _SQUARE_ARRAYS * n * n, f"method 'l1' on {n} variables")
        super().__init__(covariance, rho, stages)
        self.kappa = kappa
        # Gershgorin's bound for U = Sigma / rho, clipped, with ones on the diagonal.
        # It is exact once rho exceeds every covariance between two variables.
        excess = np.maximum(np.abs(covariance.matrix) - rho, 0)
        np.fill_diagonal(excess, 0)
        coupled = np.flatnonzero(excess.any(axis=1))
        self.kept = np.union1d(coupled, [covariance.variances.argmax()])
        np.fill_diagonal(excess, covariance.variances - rho)
        self.bound = min(self.bound, float(excess.sum(axis=1).max()))

    def penalty(self, cardinality: Any, l1_norm: Any) -> Any:
        return self.rho * l1_norm**2

    def score_factor(self, Y: Array) -> Array:
        return self.covariance.factor @ Y

    def relax(self, initial_point: Any) -> Result:
        if initial_point is None:
            Y = self._warm_start()
        else:
            n = self.covariance.factor.shape[1]
            Y = Spectahedron(n).as_point(initial_point, "initial_point")
        return self.stages.minimize(self._smoothed(self.kappa), Y)

    def refine(self, relaxation: Result) -> Status:
        """Update the multipliers U until a feasible X comes close to their bound.

        The U of (24) leaves a gap that shrinks only as fast as kappa does. Each
        update is solved a little more accurately than the gap that remains.
        """
        kept, tolerance = self.kept, self.stages.tolerance
        A, Sigma = self.covariance.factor[:, kept], self.covariance.matrix
        Sigma, Y = Sigma[np.ix_(kept, kept)], relaxation.point[kept]
        cost: EntrywiseCost = SmoothedL1(Sigma, self.rho, self.kappa)
        if Y.shape[1] > len(Y):
            Y = np.linalg.qr(Y.T)[1].T
        Y = Y / norm(Y) if norm(Y) else np.ones((len(Y), 1)) / np.sqrt(len(Y))
        result, attained, accuracy = relaxation, self.search.best.value, 0.3
        for _ in range(_MAX_UPDATES):
            attained = max(attained, self._unsmoothed(A, Y))
            gap = 1 - (attained + self.covariance.rounding) / self.bound
            if gap <= tolerance:  # Then (23) is solved, whatever became of (24).
                return Status.OPTIMAL
            if gap <= _BOUND_GAP:
                return relaxation.status
            if result.status is Status.MAX_RANK or not self.stages.proceed():
                return result.status
            U = (cost.at(Y).slope + Sigma) / self.rho
            cost = AugmentedL1(Sigma, self.rho, _UPDATE_KAPPA, U)
            result = self.stages.minimize(
                cost, Y, tolerance=accuracy * gap, schedule="adaptive", optimizer=None
            )
            self.learn_bound(result)
            Y = result.point
            if result.iterations == 0:
                accuracy *= 0.7
        return Status.STALLED

    def report(self, relaxation: Result) -> dict[str, Any]:
        return {
            "relaxation": relaxation,
            "f_kappa": -relaxation.cost,
            "f_0": self._unsmoothed(self.covariance.factor, relaxation.point),
        }

    def _warm_start(self) -> Array:
        """The leading principal components, carried through each larger kappa."""
        A = self.covariance.factor
        # On Gaussian data, the rank of the solution is a little below 2 sqrt(n).
        # With structure it is lower: about the number of principal components that
        # have more variance than a sparse one has value.
        self.search.offer(self.search.threshold(np.eye(len(A), 1)[:, 0]))
        rivals = int((self.covariance.eigenvalues > self.search.best.value).sum())
        wanted = min(2.3 * np.sqrt(A.shape[1]), 2 * rivals + 2) if self.rho else 1
        Y = A[: self.stages.columns(wanted, len(A))].T
        Y = Y / norm(Y)
        tolerance = max(self.stages.tolerance, _CONTINUATION_TOLERANCE)
        with self.stages.interruptible():
            for kappa in _CONTINUATION[2 * self.kappa < _CONTINUATION]:
                if self.stages.proceed() and not self.stages.as_printed:
                    cost = self._smoothed(kappa)
                    result = self.stages.minimize(cost, Y, tolerance=tolerance)
                    self.learn_bound(result)
                    Y = result.point
        return Y

    def _smoothed(self, kappa: float) -> SmoothedL1:
        return SmoothedL1(self.covariance.matrix, self.rho, kappa)

    def _unsmoothed(self, A: Array, Y: Array) -> float:
        """The objective of (23), for the variables in A."""
        scores = A @ Y
        return inner(scores, scores) - self.rho * float(np.abs(outer(Y)).sum())
