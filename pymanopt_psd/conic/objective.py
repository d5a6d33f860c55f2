"""The objective that CVXPY was given, as a function of the cost that is minimized."""

from __future__ import annotations

from pymanopt_psd.costs.base import Expansion
from pymanopt_psd.costs.objective import Shifted


class Sum(Shifted):
    """The cost plus a constant."""

    def rate(self, point: Expansion, bound: float | None) -> float:
        """The derivative of the objective in the cost, which scales the multipliers."""
        return 1.0


class Root(Sum):
    """The root of the cost, plus a constant. A lone norm is minimized by its square."""

    def value(self, point: Expansion) -> float:
        return _root(point.value) + self.constant

    def absolute_gap(self, point: Expansion, cost_gap: float) -> float:
        return _root(point.value) - _root(point.value - cost_gap)

    def cost_gap(self, point: Expansion, absolute_gap: float) -> float:
        norm = _root(point.value)
        fall = min(absolute_gap, norm)
        return fall * (2 * norm - fall)

    def rate(self, point: Expansion, bound: float | None) -> float:
        """Zero, if the bound allows the norm to vanish."""
        vanishes = point.value <= 0 or (bound is not None and bound <= self.constant)
        return 0.0 if vanishes else 1 / (2 * _root(point.value))


def _root(cost: float) -> float:
    return max(cost, 0.0) ** 0.5
