"""One of our costs as a problem for Pymanopt's own optimizers."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymanopt

from pymanopt_psd._arrays import Array
from pymanopt_psd.manifolds.cone import PSDCone
from pymanopt_psd.manifolds.layouts import Layout, ProductLayout, layout_of


class CostProblem(pymanopt.Problem):
    """A cost as a problem for any Pymanopt optimizer, expanded once at each point."""

    def __init__(self, cost: Any, manifold: Any) -> None:
        self.source = self._solved = cost
        try:
            self._layout = layout_of(manifold)
        except TypeError:  # Pymanopt's own optimizers may take any manifold of factors.
            self._layout = Layout(PSDCone(1))
        else:
            self._solved = cost.in_layout(self._layout)
            self._solved.validate(self._layout.manifold)
        self._last: Any = None
        function = pymanopt.function.numpy(manifold)
        super().__init__(
            manifold,
            function(lambda *point: self._at(point).value),
            euclidean_gradient=function(lambda *point: self._gradient_at(*point)),
            euclidean_hessian=function(lambda *both: self._hessian_at(*both)),
        )

    def _gradient_at(self, *point: Array) -> Any:
        return self._like(point, self._at(point).gradient.copy())

    def _hessian_at(self, *both: Array) -> Any:
        point, vector = both[: len(both) // 2], both[len(both) // 2 :]
        return self._like(point, self._at(point).hessian(self._layout.gathered(vector)))

    def _like(self, point: tuple[Array, ...], Z: Array) -> Any:
        if not isinstance(self._layout, ProductLayout):
            return self._layout.point(Z)
        pairs = zip(self._layout.point(Z), point, strict=True)
        return [wide[: len(Y), : Y.shape[1]] for wide, Y in pairs]

    def _at(self, point: tuple[Array, ...]) -> Any:
        Y = self._layout.gathered(point)
        if self._last is None or not np.array_equal(self._last.point, Y):
            self._last = self._solved.at(Y.copy())
        return self._last
