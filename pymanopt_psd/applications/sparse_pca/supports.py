"""From the solution of a relaxation to sparse loadings: a search over supports.

Every candidate is the ordinary principal component of the variables in its support.
Its value is its variance less a penalty, and only the penalty differs between methods.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.sparse.linalg import aslinearoperator, eigsh

from pymanopt_psd._arrays import Array, inner, norm
from pymanopt_psd.applications.sparse_pca.covariance import Covariance

Penalty = Callable[[Any, Any], Any]
"""The penalty of a unit vector, elementwise, from its cardinality and its 1-norm."""

_NEGLIGIBLE = 1e-12  # Loadings, and relative gains, that are only rounding error.
_CONVERGED = 1e-6  # Thresholding stops once its relative gain is below this.
_SMALL_SUPPORT = 32  # Larger supports get a local search only if they are the best.
_LARGEST_DENSE = 96  # Above this order, Lanczos finds the top eigenvector sooner.
_EXCHANGE_WIDTH = 4  # How many variables are tried for entering, and for leaving.


@dataclass(frozen=True, eq=False)
class Component:
    """Unit-norm loadings x, their variance xᵀ Sigma x, and that less the penalty."""

    loadings: Array
    variance: float
    value: float


class SupportSearch:
    """A local search, which remembers the best component that it has met.

    Attributes:
        best: At first, the single variable of largest variance.
    """

    def __init__(self, covariance: Covariance, penalty: Penalty) -> None:
        self.A = np.asfortranarray(covariance.factor)  # Columns are gathered often.
        self.variances = covariance.variances
        self.penalty = penalty
        first = self.variances.argmax()
        self.best = self.refit(np.array([first]))

    def refit(self, support: Array) -> Component:
        """The principal component of some variables, its largest loading positive."""
        x = np.zeros(self.A.shape[1])
        x[support] = _principal_axis(self.A[:, support])
        size = np.abs(x)
        # Among loadings that tie up to rounding error, the first sets the sign.
        x *= np.sign(x[np.argmax(size > (1 - 1e-9) * size.max())])
        x[size < _NEGLIGIBLE] = 0.0
        scores = self.A @ x
        variance = inner(scores, scores)
        penalty = self.penalty(np.count_nonzero(x), np.abs(x).sum())
        return Component(x, variance, variance - float(penalty))

    def threshold(self, z: Array) -> Component:
        """Refit the k variables that covary most with the scores z, for the best k.

        For a unit z and c = Aᵀz, the unit vector along any part of c has at least
        that part's sum of squares as its variance. Under the cardinality penalty
        this keeps the variables with c_i² > rho, as in (25). Their own scores then
        replace z, until the support settles.
        """
        support, value = np.empty(0, int), -np.inf
        counts = np.arange(1, self.A.shape[1] + 1)
        while True:
            c = z @ self.A / norm(z)
            order = np.argsort(-np.abs(c))
            variances = np.cumsum(c[order] ** 2)
            l1_norms = np.cumsum(np.abs(c[order])) / np.sqrt(variances)
            values = variances - self.penalty(counts, l1_norms)
            last = values.argmax()
            if values[last] <= value + _CONVERGED * variances[last]:
                return self.refit(support)
            support, value = np.sort(order[: last + 1]), values[last]
            z = self.A[:, support] @ c[support] / norm(c)

    def offer(self, component: Component) -> None:
        """Keep ``component`` if it is the best so far."""
        if _improves(component, self.best):
            self.best = component

    def explore(self, starts: Iterable[Array]) -> Iterator[None]:
        """Search from each vector of scores in ``starts``, yielding after each step."""
        seen: set[bytes] = set()
        for z in starts:
            component = self.threshold(z)
            self.offer(component)
            yield
            # In a large support, an exchange gains little and its refit is expensive.
            if np.count_nonzero(component.loadings) <= _SMALL_SUPPORT:
                yield from self._climb(component, seen)
        yield from self._climb(self.best, seen)

    def _climb(self, component: Component, seen: set[bytes]) -> Iterator[None]:
        """Move to better neighbours, until a support comes up a second time."""
        while (key := np.flatnonzero(component.loadings).tobytes()) not in seen:
            seen.add(key)
            for neighbour in self._neighbours(component):
                better = _improves(neighbour, component)
                self.offer(neighbour)
                yield
                if better:
                    component = neighbour
                    break

    def _neighbours(self, component: Component) -> Iterator[Component]:
        yield self.threshold(self.A @ component.loadings)
        yield from map(self.refit, self._exchanges(component))

    def _exchanges(self, component: Component) -> Iterator[Array]:
        """The most promising supports that add, drop or swap one variable."""
        x, variance = component.loadings, component.variance
        inside = np.flatnonzero(x)
        outside = np.flatnonzero((x == 0) & (self.variances > 0))
        # The gain in variance from the best unit vector in the span of x and e_j.
        half_gap = (variance - self.variances[outside]) / 2
        gain = np.hypot(half_gap, ((self.A @ x) @ self.A)[outside]) - half_gap
        entering = outside[np.argsort(-gain, kind="stable")[:_EXCHANGE_WIDTH]]
        leaving = np.argsort(np.abs(x[inside]), kind="stable")[:_EXCHANGE_WIDTH]
        smaller = [np.delete(inside, i) for i in leaving]
        yield from (support for support in smaller if len(support))
        yield from (np.append(s, j) for j, s in product(entering, [inside, *smaller]))


def _improves(new: Component, old: Component) -> bool:
    return new.value > old.value + _NEGLIGIBLE * old.variance


def _principal_axis(B: Array) -> Array:
    """The dominant right singular vector, from the smaller Gram matrix of B."""
    wide = B.shape[0] < B.shape[1]
    C = B.T if wide else B
    order = C.shape[1]
    if order <= _LARGEST_DENSE:
        vector = np.linalg.eigh(C.T @ C)[1][:, -1]
    else:
        operator = aslinearoperator(C / np.abs(C).max())
        start = np.random.default_rng(0).standard_normal(order)
        vector = eigsh(operator.T @ operator, k=1, v0=start)[1][:, 0]
    axis = C @ vector if wide else vector
    return axis / norm(axis)
