"""The objective that a result reports, where the cost only stands in for it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pymanopt_psd.costs.base import Expansion


class Objective:
    """The objective to report. By default it is the cost itself.

    A subclass describes another objective with nearly the same minimizers: the cost
    plus a constant, its root, or a function of which the cost is a smoothing. The
    verdict then states its value, bound and gap for that objective.
    """

    def value(self, point: Expansion) -> float:
        """The objective at this point."""
        return point.value

    def absolute_gap(self, point: Expansion, cost_gap: float) -> float:
        """How far below its value here the objective can go.

        Args:
            cost_gap: How far below its value here the cost's tangent plane goes on
                the feasible set.
        """
        return cost_gap

    def cost_gap(self, point: Expansion, absolute_gap: float) -> float:
        """The inverse of ``absolute_gap``, or an estimate. It sets the target gap."""
        return absolute_gap


@dataclass(frozen=True)
class Shifted(Objective):
    """The cost plus a constant."""

    constant: float

    def value(self, point: Expansion) -> float:
        return point.value + self.constant
