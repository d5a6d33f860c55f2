"""The steps that every method takes: relax, round, refine and report."""

from __future__ import annotations

import abc
from collections.abc import Iterable
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array, norm, row_inner
from pymanopt_psd.applications.sparse_pca.covariance import Covariance
from pymanopt_psd.applications.sparse_pca.result import SparsePCAResult
from pymanopt_psd.applications.sparse_pca.supports import SupportSearch
from pymanopt_psd.applications.stages import Stages
from pymanopt_psd.solver.result import Result, Status

_STARTS = 8  # The starts of each kind that the search over supports gets.


class Method(abc.ABC):
    """One solve. At any moment it holds loadings and a valid bound."""

    def __init__(self, covariance: Covariance, rho: float, stages: Stages) -> None:
        self.covariance, self.rho, self.stages = covariance, rho, stages
        self.search = SupportSearch(covariance, self.penalty)
        self.bound = float(covariance.eigenvalues[0])

    @abc.abstractmethod
    def penalty(self, cardinality: Any, l1_norm: Any) -> Any:
        """The sparsity penalty of a unit vector with this cardinality and 1-norm."""

    @abc.abstractmethod
    def relax(self, initial_point: Any) -> Result:
        """Solve the relaxation."""

    @abc.abstractmethod
    def score_factor(self, Y: Array) -> Array:
        """A factor of the scores' second moment, from a point of the relaxation."""

    def refine(self, relaxation: Result) -> Status:
        """Improve on the bound or on the loadings, and give the overall status."""
        return relaxation.status

    def report(self, relaxation: Result) -> dict[str, Any]:
        """The fields of the result that differ between methods."""
        return {"relaxation": relaxation}

    def solve(self, initial_point: Any = None) -> SparsePCAResult:
        """Relax, round and refine, stopping early at a limit or at Ctrl-C."""
        with self.stages.progress():
            relaxation = self.relax(initial_point)
            self.learn_bound(relaxation)
            status = relaxation.status
            with self.stages.interruptible():
                self.round(self._starts(relaxation.point))
                status = self.refine(relaxation)
        best = self.search.best
        return SparsePCAResult(
            loadings=best.loadings,
            support=np.flatnonzero(best.loadings),
            value=best.value,
            upper_bound=self.bound + self.covariance.rounding,
            explained_variance=best.variance,
            status=self.stages.stopped or status,
            **self.report(relaxation),
        )

    def learn_bound(self, result: Result) -> None:
        """Keep the bound that a stage proves, if it is the best so far."""
        self.bound = min(self.bound, dual_bound(result))

    def round(self, starts: Iterable[Array]) -> None:
        """Search for supports. The first start is used even if time is up."""
        for _ in self.search.explore(starts):
            if not self.stages.proceed():
                break

    def _starts(self, Y: Array) -> list[Array]:
        """Unit vectors of scores from which to search for supports.

        They come from the relaxation's leading eigenvectors, ordinary PCA, the
        variables that covary most with the relaxation's scores, and the variables of
        largest variance, in that order.
        """
        A, F = self.covariance.factor, self.score_factor(Y)
        left, singular, _ = np.linalg.svd(F, full_matrices=False)
        eigenvectors = left[:, singular > 1e-3 * singular[0]].T
        cross = A.T @ F
        strongest = np.argsort(-row_inner(cross, cross), kind="stable")[:_STARTS]
        largest = np.argsort(-self.covariance.variances, kind="stable")[:_STARTS]
        starts = [
            *eigenvectors[:_STARTS],
            np.eye(len(A), 1)[:, 0],  # Ordinary PCA.
            *cross[strongest] @ F.T,
            *A.T[largest],
        ]
        return [z / norm(z) for z in starts if norm(z) > 0]


def dual_bound(result: Result) -> float:
    """The largest eigenvalue of -grad f(X), if the certificate proves a bound on it.

    For each convex cost here, that bounds the unsmoothed relaxation at any X.
    """
    certificate = result.certificate
    if certificate.method not in ("factorization", "gershgorin"):
        return np.inf
    assert certificate.multipliers is not None
    return -float(certificate.multipliers[0] + certificate.min_eigenvalue)
