"""A product of sets that is no single manifold, solved on the cone.

The factors' own equations and caps become constraints. The map back restores them
exactly, so the verdict sees only points of the user's set.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.manifolds.cone import SizedCone
from pymanopt_psd.manifolds.product import ProductConstraints
from pymanopt_psd.problem import Multipliers, Problem
from pymanopt_psd.reformulations.base import Reformulation, with_own_block


def release_factors(problem: Problem) -> Reformulation | None:
    """The problem on the cone, if its set is such a product."""
    is_product = isinstance(problem.manifold.equations, ProductConstraints)
    return _Released(problem) if is_product else None


class _Released(Reformulation):
    restores = True

    def __init__(self, problem: Problem) -> None:
        given = problem.manifold
        self.given = given.equations
        self.count = problem.constraints.count if problem.constraints else 0
        cone = SizedCone(given, given.equations.size)
        super().__init__(replace(with_own_block(problem), manifold=cone))

    def point(self, Z: Array) -> Array:
        return self.given.retract(Z, np.zeros_like(Z))

    def multipliers(self, found: Multipliers) -> Multipliers:
        return Multipliers(
            found.constraints[self.count :], found.constraints[: self.count]
        )
