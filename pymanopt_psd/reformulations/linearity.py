"""A user's function that proves to be tr(CX), solved with that C.

The function then runs only when the verdict asks for it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pymanopt_psd._arrays import gaussian, inner
from pymanopt_psd._clock import tick
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.costs.functions import AutogradCost
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.problem import Problem
from pymanopt_psd.reformulations.base import Reformulation

_BLOCK_ORDER = 200
"""A larger factor's block of C may take longer to multiply by than the function."""
_ORDERS = range(50, 1001)
"""On one manifold, a smaller problem is quick as it is, and a larger C slow to read."""
_LENGTHS = (1.0, 1e-12, 1e12)
"""The sizes of Y at which the function must agree with tr(CX)."""


def read_linear_cost(problem: Problem) -> Reformulation | None:
    """The problem with an explicit C, if its cost has one."""
    cost, manifold = problem.cost, problem.manifold
    if manifold.blocks:
        is_readable = manifold.blocks.height <= _BLOCK_ORDER and cost.user_written
    else:  # Derivatives that the user has written are yet to be checked.
        is_readable = manifold.n in _ORDERS and isinstance(cost, AutogradCost)
    if not is_readable or getattr(cost, "preconditioner", None):
        return None
    try:
        with np.errstate(all="ignore"):
            linear = _as_linear(cost, manifold)
    except (TypeError, ValueError, IndexError, RuntimeError):
        return None  # A mistake in the cost is named when the solve starts.
    return Reformulation(replace(problem, cost=linear)) if linear else None


def _as_linear(cost: Cost, manifold: PSDManifold) -> LinearCost | None:
    n, dtype, blocks = manifold.n, manifold.dtype, manifold.blocks
    rng = np.random.default_rng(0)
    y = gaussian(rng, (n, 1), dtype)
    first, second = cost.at(y).value, cost.at(2 * y).value
    if not (abs(second - 4 * first) <= 1e-9 * abs(second) and cost.knows_multipliers):
        return None
    C = cost.at(blocks.identities() if blocks else np.eye(n, dtype=dtype)).gradient / 2
    C = blocks.matrix(C) if blocks else C
    C = (C + C.conj().T) / 2
    for length in _LENGTHS:
        for columns in 1, 2:
            tick()
            Y = length * gaussian(rng, (n, columns), dtype)
            error = abs(cost.at(Y).value - inner(Y, C @ Y))
            if not error <= 1e-13 * inner(abs(Y), abs(C) @ abs(Y)) < np.inf:
                return None
    return LinearCost.of_hermitian(C) if blocks else LinearCost(C)
