"""A run's point together with the multipliers of its rows."""

from __future__ import annotations

from functools import partial

import numpy as np

from pymanopt_psd._arrays import Array, norm
from pymanopt_psd.certificate.feasibility import gain
from pymanopt_psd.constraints.lagrangian import Lagrangian, LagrangianExpansion
from pymanopt_psd.costs.interior import InteriorCost, InteriorExpansion
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.problem import Problem
from pymanopt_psd.solver.run import Run

_TERMS_SHARE = 0.5
"""The share of the gap that the multipliers of the terms may leave."""
_SETTLINGS = 30
"""The most rounds in which the multipliers of faces and of the manifold are matched."""


class Pair:
    """Moves the two together, so that the run's guide is their plain Lagrangian.

    Attributes:
        y: The multipliers.
        is_interior: Whether the cost is steep, and is kept inside the cone.
    """

    def __init__(self, run: Run, problem: Problem) -> None:
        assert problem.rows is not None
        self.run, self.cost, self.system = run, problem.cost, problem.rows
        self.y, self.is_interior = self.system.normalized(problem.multipliers), False

    @property
    def distance(self) -> float:
        """How far the point is from feasible, in units of what is allowed."""
        run = self.run
        return max(
            run.residual / run.residual_aim, self._gain / max(run.allowed, 1e-300)
        )

    def update(self, point: Iterate) -> None:
        """Stand at a point of an augmented Lagrangian, with its multipliers."""
        found = point.expansion
        found = found.source if isinstance(found, InteriorExpansion) else found
        assert isinstance(found, LagrangianExpansion)
        shared = point.counts, point.planner, found.source
        best = Iterate(self.cost, point.manifold, found.point, *shared)
        y = found.multipliers
        if self.system.faces and not self.is_interior:
            y = self.system.settle_faces(
                y, partial(point.dual_product, point.multipliers)
            )
        self.stand_at(best, y, found.values)

    def move_to(self, Y: Array, y: Array, own: Array | None) -> None:
        """Stand at Y with these multipliers, and with the best for any faces."""
        best, y = self.run.best.moved_to(Y), np.where(self.system.on_faces, self.y, y)
        for _ in range(_SETTLINGS if self.system.faces else 0):
            plain = Lagrangian(self.cost, self.system, y)
            point = Iterate(plain, best.manifold, best.Y, best.counts, best.planner)
            dual = partial(
                point.dual_product, point.multipliers if own is None else own
            )
            last, y = y, self.system.settle_faces(y, dual)
            if norm(y - last) <= 1e-4 * self.run.allowance:
                break
        self.stand_at(best, y, own=own)

    def stand_at(
        self,
        best: Iterate,
        y: Array,
        values: Array | None = None,
        own: Array | None = None,
    ) -> None:
        """Make this the run's point.

        Args:
            values: Those of the rows there, if they are known.
            own: The manifold's multipliers, if they are not to be those of (8).
        """
        run, cost, source, self.y = self.run, self.cost, best.expansion, y
        if self.is_interior:
            cost = InteriorCost(cost)
            source = cost.at(best.Y)
        plain = Lagrangian(cost, self.system, y)
        found = LagrangianExpansion(plain, source, values)
        tangent = Iterate(
            plain, best.manifold, best.Y, best.counts, best.planner, found
        )
        if own is not None:
            tangent.multipliers = own
        self._gain = max(
            gain(self.system, y, found.values), _shortfall(found) / _TERMS_SHARE
        )
        if run.chain.restores and not self.cost.linear:
            # The verdict puts the point back on its set, and that moves the slope.
            span = self.system.spans[len(self.system.blocks) - 1]
            misses = (found.values - self.system.nearest(found.values))[span]
            self._gain = max(self._gain, norm(misses) * run.scale / run.length**2)
        run.jump(best, tangent, interior=self.is_interior)


def _shortfall(lagrangian: LagrangianExpansion) -> float:
    """How far the terms lie above their part of the Lagrangian."""
    system = lagrangian.system
    if not system.terms:
        return 0.0
    difference = lagrangian.multipliers - system.tight(lagrangian.values)
    return float((difference * system.in_terms) @ lagrangian.excess)
