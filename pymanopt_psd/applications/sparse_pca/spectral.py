"""Sections 6.2 and 6.3: the spectral relaxation (27), and the homotopy from it."""

from __future__ import annotations

from typing import Any

import numpy as np

from pymanopt_psd._arrays import EPS, Array, inner, norm
from pymanopt_psd.applications.sparse_pca.covariance import Covariance
from pymanopt_psd.applications.sparse_pca.method import Method
from pymanopt_psd.applications.sparse_pca.result import PathRecord
from pymanopt_psd.applications.sparse_pca.spectral_costs import (
    HomotopyCost,
    SpectralCost,
)
from pymanopt_psd.applications.stages import Stages
from pymanopt_psd.costs.base import Expansion
from pymanopt_psd.costs.objective import Objective
from pymanopt_psd.manifolds.spectahedron import Spectahedron
from pymanopt_psd.solver.result import Result, Status

_STARTING_COLUMNS = 32
_HOMOTOPY_STEPS = 20
_WIDER_SMOOTHING = (4, 16, 64)


class _Unsmoothed(Objective):
    """Minus the objective of (27), of which a ``SpectralCost`` is a smoothing.

    That cost's gradient G in Z gives a bound: minus (27) is at least <G, Z> at every Z.
    """

    def __init__(self, covariance: Covariance, rho: float) -> None:
        self.exact = SpectralCost(covariance.factor, rho, EPS**2)
        self.rounding = covariance.rounding
        self._last: tuple[Expansion | None, float] = None, 0.0

    def value(self, point: Expansion) -> float:
        if self._last[0] is not point:
            self._last = point, self.exact.at(point.point).value
        return self._last[1]

    def absolute_gap(self, point: Expansion, cost_gap: float) -> float:
        linear = inner(point.point, point.gradient) / 2
        return max(self.value(point) - linear + cost_gap + self.rounding, 0.0)

    def cost_gap(self, point: Expansion, absolute_gap: float) -> float:
        return absolute_gap / 2  # The rest is left for the smoothing.


class Spectral(Method):
    """Solve (27) within the span of the data, which contains an optimal Z."""

    def __init__(self, covariance: Covariance, rho: float, stages: Stages) -> None:
        super().__init__(covariance, rho, stages)
        # Smoothing takes at most a tenth of the tolerance, and the solve half.
        epsilon = stages.tolerance / (10 * len(covariance.factor))
        self.cost = SpectralCost(covariance.factor, rho, epsilon)
        self._unsmoothed = _Unsmoothed(covariance, rho)
        # No term of (27) exceeds |a_i|² - rho.
        surplus = float(np.maximum(covariance.variances - rho, 0).sum())
        self.bound = min(self.bound, surplus)

    def penalty(self, cardinality: Any, l1_norm: Any) -> Any:
        return self.rho * cardinality

    def score_factor(self, Y: Array) -> Array:
        return Y

    def relax(self, initial_point: Any) -> Result:
        eigenvalues = self.covariance.eigenvalues
        if initial_point is None:
            m = len(eigenvalues)
            columns = self.stages.columns(_STARTING_COLUMNS if self.rho else 1, m)
            Y = np.eye(m, columns) * np.sqrt(eigenvalues[:columns])
        else:
            Y = self._into_span(initial_point)
        result = self._minimize(self.cost, Y / norm(Y))
        # A term that is about to become active needs a column whose norm is of order
        # sqrt(epsilon). The solver may drop so short a column and stall, so retry with
        # a larger epsilon. Any epsilon gives a valid bound, and the gap is measured on
        # (27) itself.
        for factor in _WIDER_SMOOTHING:
            if result.status is not Status.STALLED:
                break
            epsilon = factor * self.cost.epsilon
            cost = SpectralCost(self.covariance.factor, self.rho, epsilon)
            again = self._minimize(cost, result.point)
            if again.certificate.gap < result.certificate.gap:
                result = again
        return result

    def objective(self, Y: Array) -> float:
        """The unsmoothed objective (28) at Y, up to rounding error."""
        return abs(self._unsmoothed.exact.at(Y).value)

    def report(self, relaxation: Result) -> dict[str, Any]:
        point = self.covariance.basis @ relaxation.point
        return {"relaxation": relaxation._amended(point=point)}

    def _minimize(self, cost: SpectralCost, Y: Array) -> Result:
        cost.objective = self._unsmoothed
        return self.stages.minimize(cost, Y)

    def _into_span(self, point: Any) -> Array:
        """Project a user's factor on the span of the data, in ``covariance.basis``."""
        basis = self.covariance.basis
        Y = basis.T @ Spectahedron(len(basis)).as_point(point, "initial_point")
        if norm(Y) < len(basis) * EPS:
            raise ValueError("initial_point is orthogonal to every variable.")
        return Y if Y.shape[1] <= len(Y) else np.linalg.qr(Y.T)[1].T


class Homotopy(Spectral):
    """Follow the solution of (29) from mu = 0, which is (27), to rank one."""

    def __init__(self, covariance: Covariance, rho: float, stages: Stages) -> None:
        super().__init__(covariance, rho, stages)
        self.path: list[PathRecord] = []

    def refine(self, relaxation: Result) -> Status:
        Y, rank = relaxation.point, relaxation.rank
        self._visit(0.0, Y)
        for step in range(1, _HOMOTOPY_STEPS + 1):
            mu = step / _HOMOTOPY_STEPS
            # At rank one, (29) is the same for every mu.
            if rank > 1 and self.stages.proceed():
                cost = HomotopyCost(self.cost, mu)
                result = self.stages.minimize(
                    cost, Y, convex=False, max_rank=Y.shape[1]
                )
                Y, rank = result.point, result.rank
            if self.stages.stopped:
                break
            # At mu = 1 only a tie keeps the rank above one; any eigenvector breaks it.
            self._visit(mu, Y if mu < 1 else _dominant(Y))
        return relaxation.status

    def report(self, relaxation: Result) -> dict[str, Any]:
        return super().report(relaxation) | {"path": tuple(self.path)}

    def _visit(self, mu: float, Y: Array) -> None:
        """Record a point of the path, and search from its dominant eigenvector."""
        z = _dominant(Y)
        self.round(z.T)
        top = norm(z.T @ Y) ** 2
        self.path.append(PathRecord(mu, self.objective(Y), self.objective(z), top))


def _dominant(Y: Array) -> Array:
    """The dominant eigenvector of YYᵀ, as a column."""
    return np.linalg.svd(Y, full_matrices=False)[0][:, :1]
