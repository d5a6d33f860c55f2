"""A linear cost under equations on a block-diagonal X, as an SDPA file has them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.constraints.matrices import stacked
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.costs.objective import Shifted
from pymanopt_psd.programs.entries import Entries
from pymanopt_psd.programs.free_variables import WithoutFreeVariables
from pymanopt_psd.programs.program import Program
from pymanopt_psd.solver.result import Result, Status


def solve_equations(
    orders: Array,
    matrices: Sequence[Any],
    b: Array,
    max_trace: float | None,
    options: dict[str, Any],
) -> tuple[Result, Array]:
    """Minimize tr(CX) subject to tr(A_i X) = b_i, where ``matrices`` starts with C.

    Returns:
        The result, and a multiplier for each equation and then for ``max_trace``.
    """
    if max_trace is not None:  # It counts every number, and so leaves none free.
        identity = sparse.eye_array(int(orders.sum()), format="coo")
        stack = sparse.csr_array(stacked([*matrices, identity])[1])
        bounds = np.append(b, -np.inf), np.append(b, max_trace)
        return _solve(orders, stack, *bounds, options)
    reduced = WithoutFreeVariables(orders, sparse.csr_array(stacked(matrices)[1]), b)
    if (start := options.get("initial_point")) is not None:
        options = options | {"initial_point": start[reduced.rows, : len(reduced.rows)]}
    constant = reduced.constant if reduced.is_reduced else None
    result, y = _solve(
        reduced.orders, reduced.stack, reduced.b, reduced.b, options, constant
    )
    y = reduced.multipliers(y, is_ray=result.status is Status.INFEASIBLE)
    return result._amended(point=reduced.factor(result.point)), y


def _solve(
    orders: Array,
    stack: sparse.csr_array,
    lower: Array,
    upper: Array,
    options: dict[str, Any],
    constant: float | None = None,
) -> tuple[Result, Array]:
    """``constant`` is that of a reduced problem, whose equations are not the user's."""
    n = int(orders.sum())
    cost = LinearCost(stack[[0]].reshape((n, n)))
    if constant:
        cost.objective = Shifted(constant)
    entries, A = Entries.of_matrices(orders, stack[1:])
    program = Program(entries, A, lower, upper, as_given=constant is None)
    result = program.solve(cost, **options)
    rank = int(np.max(result.rank))  # The highest rank of any block.
    return result._amended(rank=rank), program.multipliers(result)
