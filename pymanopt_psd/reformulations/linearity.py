"""A user's function on a product that proves to be tr(CX), solved with that C.

The function's loop over the factors then runs only when the verdict asks for it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pymanopt_psd._arrays import gaussian, inner
from pymanopt_psd._clock import tick
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.linalg.blocks import Blocks
from pymanopt_psd.problem import Problem
from pymanopt_psd.reformulations.base import Reformulation

_ORDER = 200
"""A larger factor's block of C may take longer to multiply by than the function."""
_LENGTHS = (1.0, 1e-12, 1e12)
"""The sizes of Y at which the function must agree with tr(CX)."""


def read_linear_cost(problem: Problem) -> Reformulation | None:
    """The problem with an explicit C, if its cost has one."""
    cost, blocks = problem.cost, problem.manifold.blocks
    if not (blocks and blocks.height <= _ORDER and cost.user_written):
        return None
    if getattr(cost, "preconditioner", None):
        return None
    try:
        linear = _as_linear(cost, blocks)
    except (TypeError, ValueError, IndexError, RuntimeError):
        return None  # A mistake in the cost is named when the solve starts.
    return Reformulation(replace(problem, cost=linear)) if linear else None


def _as_linear(cost: Cost, blocks: Blocks) -> LinearCost | None:
    if cost.at(np.zeros((blocks.n, 1))).value != 0 or not cost.knows_multipliers:
        return None
    C = blocks.matrix(cost.at(blocks.identities()).gradient / 2)
    C, rng = (C + C.T) / 2, np.random.default_rng(0)
    for length in _LENGTHS:
        for columns in 1, 2:
            tick()
            Y = length * gaussian(rng, (blocks.n, columns))
            with np.errstate(all="ignore"):
                error = abs(cost.at(Y).value - inner(Y, C @ Y))
                if not error <= 1e-13 * inner(abs(Y), abs(C) @ abs(Y)) < np.inf:
                    return None
    return LinearCost.of_hermitian(C)
