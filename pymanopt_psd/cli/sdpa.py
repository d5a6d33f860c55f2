"""Solve a semidefinite program in SDPA's sparse format (.dat-s).

Maximizes tr(F0 X) subject to tr(Fi X) = ci, and minimizes c x subject to
sum xi Fi - F0 >= 0. There is an upper bound wherever the set of optimal X is
bounded; --max-trace gives one in any case. --json has x and the blocks of X.
--output has a factor Y of X = Y Y^T, with the block and index of each row.

example:
  pymanopt-psd sdpa mcp100.dat-s --json
"""

from __future__ import annotations

import argparse
import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import pymanopt_psd as psd
from pymanopt_psd._arrays import Array
from pymanopt_psd.cli import options
from pymanopt_psd.cli.report import Report
from pymanopt_psd.cli.streams import tell
from pymanopt_psd.io.sdpa import SemidefiniteProgram, read_sdpa

USAGE = "FILE"
_VERDICTS = {
    "INFEASIBLE": (
        "no matrix X meets the equations: this is SDPA's dual and CSDP's primal. The "
        "matrix inequality in x is then unbounded, or infeasible too. --json has the "
        "proof"
    ),
    "UNBOUNDED": (
        "the matrix inequality in x is infeasible: this is SDPA's primal and CSDP's "
        "dual. Over X, the objective has no finite optimum"
    ),
    "STALLED": "the gap and the violation above are the accuracy that was reached",
}
_MOST_ENTRIES = 100_000
"""A larger X is left out of the JSON. Its factor can still be written."""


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
    status = result.status
    has_value = status not in (psd.Status.INFEASIBLE, psd.Status.UNBOUNDED)
    x = None if status is psd.Status.UNBOUNDED else _negated(y[:m])
    details = {
        "block_sizes": problem.block_sizes,
        "multipliers": x,
        "blocks": _blocks(result.point, problem.block_sizes) if has_value else None,
    }
    notes = []
    if limit is not None:
        details["trace_multiplier"] = _negated(y[m])
        if not has_value or np.sum(result.point**2) > 0.999 * limit:
            notes.append(
                f"the result holds for tr X <= {limit:g}, and a larger --max-trace "
                "may change it."
            )
    tell("note", *notes)
    return Report(
        result,
        fields={
            "order": n,
            "constraints": m,
            "value": _negated(result.cost) if has_value else None,
            "upper_bound": _negated(result.lower_bound) if has_value else None,
            "violation": result.violation,
            "x": x if has_value else None,
        },
        details=details,
        table=_factor_table(result.point, problem.block_sizes),
        notes=[*problem.notes, *notes],
        solved=status.solved,
        verdict=_VERDICTS.get(status.name),
    )


def _minimize(
    problem: SemidefiniteProgram, max_trace: float | None, settings: dict[str, Any]
) -> tuple[psd.Result, Any]:
    """The result, and a multiplier for each constraint and then for ``max_trace``."""
    from pymanopt_psd.manifolds.general import ConstraintError
    from pymanopt_psd.programs.equations import solve_equations

    cost, manifold = psd.LinearCost(-problem.objective), None
    if max_trace is None:
        with contextlib.suppress(ConstraintError):
            manifold = psd.ConstrainedPSD(problem.matrices, problem.values)
        # A set whose trace is unbounded gets its bound on the cone, with constraints.
        as_printed = settings.get("schedule") == "paper"
        if manifold and (as_printed or manifold.equations.trace_bound < math.inf):
            result = psd.minimize(cost, manifold, **settings)
            return result, result.certificate.multipliers
    sizes = np.array(problem.block_sizes)
    # A diagonal block is so many blocks of order one.
    orders = np.repeat(sizes.clip(1), (-sizes).clip(1))
    matrices = [-problem.objective, *problem.matrices]
    return solve_equations(orders, matrices, problem.values, max_trace, settings)


def _negated(value: float | Array | None) -> float | Array | None:
    """From the minimization back to the signs of SDPA, with no negative zero."""
    return None if value is None else 0.0 - value


def _blocks(Y: Array, block_sizes: tuple[int, ...]) -> list[Array] | None:
    """Each block of X, or its diagonal if it is a diagonal block."""
    if sum(size * size if size > 0 else -size for size in block_sizes) > _MOST_ENTRIES:
        return None
    parts = np.split(Y, np.cumsum(np.abs(block_sizes))[:-1])
    pairs = zip(parts, block_sizes, strict=True)
    return [F @ F.T if size > 0 else (F * F).sum(axis=1) for F, size in pairs]


def _factor_table(Y: Array, block_sizes: tuple[int, ...]) -> Iterator[list[object]]:
    yield ["block", "index", *(f"y{k + 1}" for k in range(Y.shape[1]))]
    rows = iter(Y)
    for block, size in enumerate(block_sizes, 1):
        for index in range(1, abs(size) + 1):
            yield [block, index, *next(rows).tolist()]
