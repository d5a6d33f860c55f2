"""Solve a semidefinite program in SDPA's sparse format (.dat-s).

Maximizes tr(F0 X) subject to tr(Fi X) = ci. The method needs Fi Fj = 0 for every
two constraints, and no ci = 0; other problems are refused. --output has a factor
Y of the solution, X = Y Y^T, with the block and index of each row.

example:
  pymanopt-psd sdpa mcp100.dat-s --json
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator

import pymanopt_psd as psd
from pymanopt_psd._arrays import Array
from pymanopt_psd.cli import options
from pymanopt_psd.cli.report import Report
from pymanopt_psd.cli.streams import tell
from pymanopt_psd.io.sdpa import read_sdpa

USAGE = "FILE"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the problem")


def solve(arguments: argparse.Namespace) -> Report:
    from pymanopt_psd.manifolds.general import ConstraintError

    program = read_sdpa(arguments.file)
    tell("note", *program.notes)
    n = program.objective.shape[0]
    settings = options.solver_options(arguments, n)
    with options.naming_inputs(arguments):
        try:
            manifold = psd.ConstrainedPSD(program.matrices, program.values)
        except ConstraintError as error:
            raise ValueError(
                f"{error.describe(first=1)} Use a general SDP solver instead: an "
                "interior-point one such as CSDP, SDPA or MOSEK, or SCS if it is large."
            ) from error
        result = psd.minimize(psd.LinearCost(-program.objective), manifold, **settings)
    return Report(
        result,
        fields={
            "order": n,
            "constraints": len(program.values),
            "value": _negated(result.cost),
            "upper_bound": _negated(result.certificate.lower_bound),
        },
        details={
            "block_sizes": program.block_sizes,
            "multipliers": _negated(result.certificate.multipliers),
        },
        table=_factor_table(result.point, program.block_sizes),
        notes=program.notes,
        solved=result.status.solved,
    )


def _negated(value: float | Array | None) -> float | Array | None:
    """From the minimization back to the signs of SDPA, with no negative zero."""
    return None if value is None else 0.0 - value


def _factor_table(Y: Array, block_sizes: tuple[int, ...]) -> Iterator[list[object]]:
    yield ["block", "index", *(f"y{k + 1}" for k in range(Y.shape[1]))]
    rows = iter(Y)
    for block, size in enumerate(block_sizes, 1):
        for index in range(1, abs(size) + 1):
            yield [block, index, *next(rows).tolist()]
