"""Repair a correlation matrix: find the nearest valid one.

Reads a whole matrix, one triangle or one pair in each row from CSV, TSV or .xlsx, as
R, SPSS, SAS, Stata and journals write them, or from Matrix Market, .npy, .npz or .mat.
A correlation that is empty or NA on both sides of the diagonal is left free. --output
has the repaired matrix.

examples:
  pymanopt-psd nearest-correlation correlations.csv --output repaired.csv
  pymanopt-psd nearest-correlation correlations.xlsx --rank 3 --json
"""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

import pymanopt_psd as psd
from pymanopt_psd._arrays import Array
from pymanopt_psd.cli import options
from pymanopt_psd.cli.report import Report
from pymanopt_psd.cli.streams import tell
from pymanopt_psd.io.labels import find_order
from pymanopt_psd.io.source import plural
from pymanopt_psd.io.tables import Table, read_table

USAGE = "FILE"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the matrix")
    parser.add_argument(
        "--weights", metavar="FILE", help="a matrix that multiplies each difference"
    )
    parser.add_argument(
        "--covariance",
        action="store_true",
        help="FILE is a covariance matrix: keep its variances",
    )
    parser.add_argument(
        "--fixed", metavar="FILE", help="a matrix with a 1 at each entry to keep"
    )
    spectrum = parser.add_mutually_exclusive_group()
    spectrum.add_argument(
        "--rank",
        metavar="K",
        type=options.positive_integer,
        help="find a matrix of rank K at most; the solution may be local",
    )
    spectrum.add_argument(
        "--min-eigenvalue",
        metavar="FLOOR",
        type=options.bounded(float, lambda x: 0 <= x < 1, "at least 0 and below 1"),
        default=0.0,
        help="keep the eigenvalues above this; 1e-8 ensures a Cholesky factor",
    )
    options.add_table_flags(parser)


def solve(arguments: argparse.Namespace) -> Report:
    table = read_table(
        arguments.file,
        symmetric=True,
        covariance=arguments.covariance,
        **options.table_options(arguments),
    )
    labels, notes = _labels(table), list(table.notes)
    if not arguments.covariance:
        _require_unit_diagonal(arguments.file, table)
    if gaps := np.count_nonzero(np.isnan(np.triu(table.values, 1))):
        notes.append(f"left {plural(gaps, 'missing correlation')} free.")
    companions: dict[str, Array] = {}
    for name in ("weights", "fixed"):
        if (path := getattr(arguments, name)) is not None:
            companions[name], more_notes = _read_beside(path, arguments, table)
            notes += [f"{path}: {note}" for note in more_notes]
    tell("note", *notes)

    settings = options.solver_options(arguments, len(table.values))
    with options.naming_inputs(arguments):
        repair = (
            psd.nearest_covariance if arguments.covariance else psd.nearest_correlation
        )
        result = repair(
            table.values,
            rank=arguments.rank,
            min_eigenvalue=arguments.min_eigenvalue,
            **companions,
            **settings,
        )
    # Reaching --rank is the answer asked for; reaching a lower --max-rank is not.
    capped = arguments.rank and arguments.rank <= (arguments.max_rank or arguments.rank)
    n = len(result.matrix)
    return Report(
        result.relaxation,
        fields={
            "variables": n,
            "distance": result.distance,
            "lower_bound": result.lower_bound,
            "local": result.local,
            "rank": n if arguments.min_eigenvalue else result.relaxation.rank,
        },
        details={"labels": labels, "matrix": result.matrix, "factor": result.factor},
        table=_matrix_table(result.matrix, labels),
        notes=notes,
        solved=result.relaxation.status.solved or bool(result.local and capped),
        titles={"local": "local solution"},
    )


def _labels(table: Table) -> Sequence[str] | None:
    return table.column_labels or table.row_labels


def _require_unit_diagonal(path: str, table: Table) -> None:
    labels, diagonal = _labels(table), table.values.diagonal()
    for k in np.flatnonzero(abs(diagonal - 1) > 1e-3)[:1]:
        advice = "give --covariance for a covariance matrix, or scale percentages"
        raise ValueError(
            f"{path}: the diagonal entry of row {repr(labels[k]) if labels else k + 1} "
            f"is {diagonal[k]:g}, not 1; "
            + (advice if (diagonal > 0).all() else "put ones on the diagonal")
            + "."
        )


def _read_beside(
    path: str, arguments: argparse.Namespace, matrix: Table
) -> tuple[Array, Sequence[str]]:
    """Weights, or a mask of ones, in the matrix's order; and the notes on them."""
    form = options.table_options(arguments) | {"sheet": None}
    weights = read_table(path, symmetric=True, missing=False, **form)
    n, given, wanted = len(matrix.values), _labels(weights), _labels(matrix)
    if len(weights.values) != n:
        raise ValueError(
            f"{path}: there are weights for {len(weights.values)} variables, not {n}."
        )
    if not given or not wanted or given == wanted:
        return weights.values, weights.notes
    if (order := find_order(given, wanted)) is None:
        lacking = Counter(wanted) - Counter(given)
        if not lacking:
            raise ValueError(
                f"{path}: labels that repeat must be in the matrix's order."
            )
        raise ValueError(f"{path}: there are no weights for {next(iter(lacking))!r}.")
    return weights.values[np.ix_(order, order)], weights.notes


def _matrix_table(X: Array, labels: Sequence[str] | None) -> Iterator[list[object]]:
    if labels:
        yield ["", *labels]
    for k, row in enumerate(X):
        yield [labels[k], *row.tolist()] if labels else row.tolist()
