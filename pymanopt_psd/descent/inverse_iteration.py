"""The accelerator for a linear cost on a pose graph: inverse iteration."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix, adjoint, inner, polar
from pymanopt_psd.linalg import cholesky
from pymanopt_psd.linalg.products import multiplier

_STEPS = 8
"""The most solves with the Laplacian. A few settle the long chains."""


class InverseIteration:
    """Pulls a point towards the lowest eigenvectors of the connection Laplacian.

    The Laplacian has the blocks of C off its diagonal, so on the feasible set it
    gives the same cost up to a constant. In synchronization its lowest eigenvectors
    are close to the answer. A few solves settle the long chains of a pose graph,
    which local steps take dozens of iterations to straighten.
    """

    exhausted = True  # One round is all that it is good for.
    pass_time = 0.0

    def __init__(self, C: Matrix, d: int, budget: float) -> None:
        self.d, m = d, C.shape[0] // d
        entries = sparse.coo_array(C)
        i, j = entries.row // d, entries.col // d
        off = sparse.coo_array((entries.data * (i != j), entries.coords), C.shape)
        squares = sparse.csr_array((abs(off.data) ** 2 / d, (i, j)), (m, m))
        degrees = np.repeat(squares.sqrt().sum(axis=1), d)
        self.size = degrees.mean()
        laplacian = sparse.csr_array(off + sparse.diags_array(degrees))
        self.multiply = multiplier(laplacian)
        self.factor = cholesky.plan(laplacian, budget)

    def improve(self, point: Array, reduction: float) -> Iterator[int]:
        """Iterate while the feasible point nearest the iterate keeps improving."""
        self.best, lowest = point, inner(point, self.multiply(point))
        if self.factor is None or self.factor.factor_near(1e-8 * self.size) == np.inf:
            return
        V = point
        for _ in range(_STEPS):
            V = self.factor.solve(V)
            V /= abs(V).max()
            # Where the relaxation is tight, the d leading directions alone do better.
            leading = np.linalg.eigh(adjoint(V) @ V)[1][:, -self.d :]
            candidates = [self._feasible(V @ leading), self._feasible(V)]
            values = [inner(Y, self.multiply(Y)) for Y in candidates]
            if not min(values) < 0.99 * lowest:
                return
            self.best, lowest = candidates[int(np.argmin(values))], min(values)
            yield 1

    def _feasible(self, V: Array) -> Array:
        return polar(V.reshape(-1, self.d, V.shape[1])).reshape(V.shape)

    def point(self) -> Array:
        """The best point found."""
        return self.best
