"""Section 6.1: the l1 relaxation (23), through its smoothed form (24)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array, norm
from pymanopt_psd._memory import require_memory
from pymanopt_psd.applications.sparse_pca.covariance import Covariance
from pymanopt_psd.applications.sparse_pca.l1_costs import SmoothedL1, unsmoothed
from pymanopt_psd.applications.sparse_pca.l1_dual import DualAscent
from pymanopt_psd.applications.sparse_pca.method import Method
from pymanopt_psd.applications.stages import Stages
from pymanopt_psd.manifolds.spectahedron import Spectahedron
from pymanopt_psd.solver.result import Result, Status

_CONTINUATION = 10.0 ** -np.arange(2, 13)
_CONTINUATION_TOLERANCE = 1e-2
_BOUND_GAP = 1e-4
"""The relative gap on (23) at which to stop, unless the tolerance is looser."""
_MAX_UPDATES = 200
"""The most outer iterations of the method of multipliers."""
_SPARSE, _LARGE, _LOW_RANK = 0.2, 400, 12
"""(23) is solved before (24) if less than this fraction of the covariances exceed rho,
there are more than this many variables, and (24) is expected to exceed this rank.
Smoothing then spreads the solution over all the groups of variables that are nearly
optimal, which makes (24) much the harder problem."""
_LAST_UPDATES = 30
"""The further outer iterations that a low-rank solution of (23) then gets, to bring
its gap from ``_BOUND_GAP`` down to the tolerance."""
_LIMITS, _FULL_ORDER = {"max_rank": 48, "max_iterations": 4}, 1000
"""The limits on (24) if (23) is already solved. For more variables than the second
number, both limits fall as 1 / n²."""
_SQUARE_ARRAYS = 12
"""About how many n x n arrays are alive at once."""


class L1(Method):
    """Lower kappa in steps to solve (24), then close the gap on (23) itself.

    Attributes:
        kept: The variables that remain after safe screening. Any other has no
            covariance above rho, so U_ij = Sigma_ij / rho and U_ii = 1 leave only
            Sigma_ii - rho in its row of Sigma - rho U. The variable of largest
            variance is kept, and attains at least that value alone. A bound for the
            kept variables is thus a bound for all.
    """

    def __init__(
        self, covariance: Covariance, rho: float, stages: Stages, kappa: float
    ) -> None:
        n = covariance.factor.shape[1]
        require_memory(8 * _SQUARE_ARRAYS * n * n, f"method 'l1' on {n} variables")
        super().__init__(covariance, rho, stages)
        self.kappa, self.goal = kappa, max(stages.tolerance, _BOUND_GAP)
        # Gershgorin's bound for U = Sigma / rho, clipped, with ones on the diagonal.
        # It is exact once rho exceeds every covariance between two variables.
        excess = np.maximum(np.abs(covariance.matrix) - rho, 0)
        np.fill_diagonal(excess, 0)
        coupled = np.flatnonzero(excess.any(axis=1))
        self.is_sparse = n > _LARGE and np.count_nonzero(excess) < _SPARSE * n * n
        self.attained = -np.inf  # The best value of (23) at a feasible X.
        kept = np.union1d(coupled, [covariance.variances.argmax()])
        # With the most strongly coupled variables first, the Cholesky factorization of
        # an indefinite dual matrix fails early.
        self.kept = kept[np.argsort(-excess.sum(axis=1)[kept], kind="stable")]
        np.fill_diagonal(excess, covariance.variances - rho)
        self.bound = min(self.bound, float(excess.sum(axis=1).max()))

    def penalty(self, cardinality: Any, l1_norm: Any) -> Any:
        return self.rho * l1_norm**2

    def score_factor(self, Y: Array) -> Array:
        return self.covariance.factor @ Y

    def relax(self, initial_point: Any) -> Result:
        n, stages = self.covariance.factor.shape[1], self.stages
        limits: dict[str, int] = {}
        if initial_point is not None:
            Y = Spectahedron(n).as_point(initial_point, "initial_point")
            return stages.minimize(self._smoothed(self.kappa), Y)
        unlimited = not (stages.max_rank or stages.max_iterations or stages.as_printed)
        columns = self._expected_rank()
        if (
            unlimited
            and self.is_sparse
            and columns > _LOW_RANK
            and self._solve_directly()
        ):
            share = (_FULL_ORDER / max(n, _FULL_ORDER)) ** 2
            limits = {name: math.ceil(share * most) for name, most in _LIMITS.items()}
            columns = min(columns, limits["max_rank"])
        A = self.covariance.factor
        Y = A[: stages.columns(columns, len(A))].T  # The leading principal components.
        Y = Y / norm(Y) if limits else self._continuation(Y / norm(Y))
        return stages.minimize(self._smoothed(self.kappa), Y, **limits)

    def refine(self, relaxation: Result) -> Status:
        """Close the gap on (23). The U of (24) leaves one in proportion to kappa."""
        goal, status = self.goal, relaxation.status
        if self._gap() > goal:
            ascent, Y = self._ascent(), relaxation.point[self.kept]
            ascent.start_from(Y, self.kappa)
            is_capped = status is Status.MAX_RANK
            ended = self._close_gap(ascent, goal, 0 if is_capped else _MAX_UPDATES)
            if self._gap() > goal and not is_capped:
                status = ended
        # Once (23) is solved to the tolerance, the status of (24) does not matter.
        return Status.OPTIMAL if self._gap() <= self.stages.tolerance else status

    def report(self, relaxation: Result) -> dict[str, Any]:
        return {
            "relaxation": relaxation,
            "f_kappa": -relaxation.cost,
            "f_0": unsmoothed(self.covariance.factor, self.rho, relaxation.point),
        }

    def _solve_directly(self) -> bool:
        """Try (23) from the thresholded covariances. Returns whether it is solved."""
        with self.stages.interruptible():
            if self._gap() > self.stages.tolerance and self.stages.proceed():
                ascent = self._ascent()
                ascent.start_from_threshold()
                self._close_gap(ascent, self.goal, _MAX_UPDATES)
                if ascent.Y.shape[1] <= _LOW_RANK:
                    self._close_gap(ascent, self.stages.tolerance, _LAST_UPDATES)
                Y = np.zeros((len(self.covariance.variances), ascent.Y.shape[1]))
                Y[self.kept] = ascent.Y
                self.round(self._starts(Y))
        return self._gap() <= self.stages.tolerance

    def _ascent(self) -> DualAscent:
        return DualAscent(self.covariance.factor[:, self.kept], self.rho, self.stages)

    def _close_gap(self, ascent: DualAscent, goal: float, updates: int) -> Status:
        """Take at most ``updates`` outer iterations, until the gap meets the goal.

        Returns the status to report if the goal has not been met.
        """
        self.attained = max(self.attained, ascent.value)
        for _ in range(updates):
            if self._gap() <= goal or not self.stages.proceed():
                break
            result = ascent.update(self._gap(), goal)
            self.learn_bound(result)
            self.attained = max(self.attained, ascent.value)
            if result.status is Status.MAX_RANK:
                return result.status
        return Status.STALLED

    def _gap(self) -> float:
        """The relative gap between the best feasible value of (23) and the bound."""
        attained = max(self.attained, self.search.best.value)
        return 1 - (attained + self.covariance.rounding) / self.bound

    def _expected_rank(self) -> float:
        """A generous estimate of the rank of the solution of (24).

        On Gaussian data that rank is a little below 2 sqrt(n). With structure it is
        lower: about the number of eigenvalues of Sigma that exceed the objective at a
        thresholded principal component.
        """
        m, n = self.covariance.factor.shape
        self.search.offer(self.search.threshold(np.eye(m, 1)[:, 0]))
        above = int((self.covariance.eigenvalues > self.search.best.value).sum())
        return min(2.3 * np.sqrt(n), 2 * above + 2) if self.rho else 1

    def _continuation(self, Y: Array) -> Array:
        """Solve (24) loosely for each larger kappa in turn, with warm starts."""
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
