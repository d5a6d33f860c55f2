"""The conic objective as a cost of the matrix alone."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.applications.conic.magnitudes import Magnitudes
from pymanopt_psd.applications.conic.refusal import Unsupported
from pymanopt_psd.applications.conic.squares import SumOfSquares
from pymanopt_psd.applications.conic.variable import MatrixVariable
from pymanopt_psd.costs.base import Cost, Expansion
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.costs.objective import Objective


class ConicObjective(Objective):
    """cᵀx, which is linear, a sum of squares, or a multiple of one norm.

    Attributes:
        cost: What is minimized in its place: no constant, and the square of a norm.
        weights: The weight in that cost of each sum of squares or squared norm.
    """

    def __init__(
        self, c: Array, variable: MatrixVariable, magnitudes: Magnitudes
    ) -> None:
        self.c, self.constant = c, float(c @ variable.origin)
        weights = c * variable.others
        self.norm_weight = float(weights[magnitudes.norms].sum())
        if weights.min() < 0:
            raise Unsupported("an objective that falls as a second variable grows")
        if self.norm_weight:
            if np.count_nonzero(c[:-1]) > 1:
                raise Unsupported("a norm or absolute value beside other terms")
            weights = weights / self.norm_weight
        self.weights = magnitudes.spread(weights)

        C = (variable.basis.T @ c).reshape(variable.n, variable.n)
        self.cost: Cost
        if weights.any():
            affine = ~magnitudes.nested
            roots = sparse.diags_array(self.weights[magnitudes.owners[affine]] ** 0.5)
            rows = sparse.csr_array(roots @ magnitudes.tails[affine])
            self.cost = SumOfSquares(*variable.functions(rows), C)
        else:
            self.cost = LinearCost(C)
        self.cost.objective = self

    def value(self, point: Expansion) -> float:
        return self._rescaled(point.value) + self.constant

    def loss(self, point: Expansion, cost_loss: float) -> float:
        if not self.norm_weight:
            return cost_loss
        return self._rescaled(point.value) - self._rescaled(point.value - cost_loss)

    def cost_loss(self, point: Expansion, loss: float) -> float:
        if not self.norm_weight:
            return loss
        norm = max(point.value, 0.0) ** 0.5
        fall = min(loss / self.norm_weight, norm)
        return fall * (2 * norm - fall)

    def _rescaled(self, cost: float) -> float:
        return self.norm_weight * max(cost, 0.0) ** 0.5 if self.norm_weight else cost

    def rate(self, cost: float, bound: float | None) -> float:
        """The derivative of ``value``; or 0, if the bound allows a norm to vanish."""
        if not self.norm_weight:
            return 1.0
        vanishes = cost <= 0 or (bound is not None and bound <= self.constant)
        return 0.0 if vanishes else self.norm_weight / (2 * cost**0.5)
