"""Solve a semidefinite program in SDPA's sparse format (.dat-s).

Maximizes tr(F0 X) subject to tr(Fi X) = ci. There is an upper bound wherever
the set of optima is bounded; --max-trace gives one in any case.
--output has a factor Y of the solution, X = Y Y^T, with the block and index of
each row.

example:
  pymanopt-psd sdpa mcp100.dat-s --json
"""

from __future__ import annotations

import argparse
import contextlib
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

import pymanopt_psd as psd
from pymanopt_psd._arrays import Array
from pymanopt_psd.cli import options
from pymanopt_psd.cli.report import Report
from pymanopt_psd.cli.streams import tell
from pymanopt_psd.io.sdpa import SemidefiniteProgram, read_sdpa

if TYPE_CHECKING:
    from pymanopt_psd.programs.program import Program

USAGE = "FILE"
_STALLED = (
    "this method has stalled, as it does on ill-conditioned problems. An "
    "interior-point solver, such as CSDP, SDPA or MOSEK, suits a small one better."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the problem")
    parser.add_argument(
        "--max-trace",
        metavar="T",
        type=options.bounded(float, lambda x: 0 < x < math.inf, "a number above 0"),
        help="add the constraint tr X <= T",
    )


def solve(arguments: argparse.Namespace) -> Report:
    problem, limit = read_sdpa(arguments.file), arguments.max_trace
    tell("note", *problem.notes)
    n, m = problem.objective.shape[0], len(problem.values)
    settings = options.solver_options(arguments, n)
    with options.naming_inputs(arguments):
        result, y = _minimize(problem, limit, settings)
    feasible = result.status is not psd.Status.INFEASIBLE
    details = {"block_sizes": problem.block_sizes, "multipliers": _negated(y)}
    notes = []
    if limit is not None:
        details |= {"multipliers": _negated(y[:m]), "trace_multiplier": _negated(y[m])}
        if not feasible or np.sum(result.point**2) > 0.999 * limit:
            notes.append(
                f"the result holds for tr X <= {limit:g}, and a larger --max-trace "
                "may change it."
            )
    if result.status is psd.Status.STALLED:
        notes.append(_STALLED)
    tell("note", *notes)
    return Report(
        result,
        fields={
            "order": n,
            "constraints": m,
            "value": _negated(result.cost) if feasible else None,
            "upper_bound": _negated(result.lower_bound) if feasible else None,
            "violation": result.violation,
        },
        details=details,
        table=_factor_table(result.point, problem.block_sizes),
        notes=[*problem.notes, *notes],
        solved=result.status.solved,
    )


def _minimize(
    problem: SemidefiniteProgram, max_trace: float | None, settings: dict[str, Any]
) -> tuple[psd.Result, Any]:
    """The result, and a multiplier for each constraint and then for ``max_trace``."""
    from pymanopt_psd.manifolds.general import ConstraintError

    cost, manifold = psd.LinearCost(-problem.objective), None
    if max_trace is None:
        with contextlib.suppress(ConstraintError):
            manifold = psd.ConstrainedPSD(problem.matrices, problem.values)
        # A set whose trace is unbounded gets its bound on the cone, with constraints.
        as_printed = settings.get("schedule") == "paper"
        if manifold and (as_printed or manifold.equations.trace_bound < math.inf):
            result = psd.minimize(cost, manifold, **settings)
            return result, result.certificate.multipliers
    program = _program(problem, max_trace)
    result = program.solve(cost, **settings)
    rank = int(np.max(result.rank))  # The highest rank of any block.
    return result._amended(rank=rank), program.multipliers(result)


def _program(problem: SemidefiniteProgram, max_trace: float | None) -> Program:
    from pymanopt_psd.programs.entries import Entries
    from pymanopt_psd.programs.program import Program

    n, matrices = problem.objective.shape[0], problem.matrices
    lower = upper = problem.values
    if max_trace is not None:
        matrices = [*matrices, sparse.eye_array(n, format="coo")]
        lower, upper = np.append(lower, -np.inf), np.append(upper, max_trace)
    sizes = np.array(problem.block_sizes)
    # A diagonal block is so many blocks of order one.
    orders = np.repeat(sizes.clip(1), (-sizes).clip(1))
    return Program(*Entries.of_matrices(orders, matrices), lower, upper)


def _negated(value: float | Array | None) -> float | Array | None:
    """From the minimization back to the signs of SDPA, with no negative zero."""
    return None if value is None else 0.0 - value


def _factor_table(Y: Array, block_sizes: tuple[int, ...]) -> Iterator[list[object]]:
    yield ["block", "index", *(f"y{k + 1}" for k in range(Y.shape[1]))]
    rows = iter(Y)
    for block, size in enumerate(block_sizes, 1):
        for index in range(1, abs(size) + 1):
            yield [block, index, *next(rows).tolist()]
