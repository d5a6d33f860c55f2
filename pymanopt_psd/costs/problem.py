"""One of our costs as a problem for Pymanopt's own optimizers."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymanopt

from pymanopt_psd._arrays import Array
from pymanopt_psd.manifolds.quotient import PSDManifold


class CostProblem(pymanopt.Problem):
    """A cost as a problem for any Pymanopt optimizer, expanded once at each point."""

    def __init__(self, cost: Any, manifold: PSDManifold) -> None:
        cost.validate(manifold)
        self.source = cost
        self._last: Any = None
        function = pymanopt.function.numpy(manifold)
        super().__init__(
            manifold,
            function(lambda Y: self._at(Y).value),
            euclidean_gradient=function(lambda Y: self._at(Y).gradient.copy()),
            euclidean_hessian=function(lambda Y, Z: self._at(Y).hessian(Z)),
        )

    def _at(self, Y: Array) -> Any:
        if self._last is None or not np.array_equal(self._last.point, Y):
            self._last = self.source.at(Y.copy())
        return self._last
