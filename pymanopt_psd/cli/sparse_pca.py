"""Find a principal component that uses few variables.

Reads data with a sample in each row, or a covariance or correlation matrix, from
CSV, TSV, .xlsx, Matrix Market, .npy, .npz or .mat. Data A is used as given, so that
the covariance is A^T A. --output has the loading of each variable.

examples:
  pymanopt-psd sparse-pca samples.csv --center --rho 5 --output loadings.csv
  pymanopt-psd sparse-pca correlations.csv --covariance --rho 0.3 --method l1
"""

from __future__ import annotations

import argparse
import functools
import itertools
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import pymanopt_psd as psd
from pymanopt_psd._arrays import Array
from pymanopt_psd.cli import options
from pymanopt_psd.cli.report import Report
from pymanopt_psd.cli.streams import tell
from pymanopt_psd.io.tables import Table, read_table
from pymanopt_psd.io.triangles import asymmetries

USAGE = "FILE --rho RHO"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the data or covariance matrix")
    parser.add_argument(
        "--rho",
        type=options.non_negative,
        required=True,
        help="the penalty, from 0 (ordinary PCA) up to the largest diagonal entry "
        "of the covariance; a larger one keeps fewer variables",
    )
    parser.add_argument(
        "--method",
        choices=("spectral", "homotopy", "l1"),
        default="spectral",
        help="the relaxation (default: spectral)",
    )
    parser.add_argument(
        "--center", action="store_true", help="subtract from each column its mean"
    )
    options.add_switch(
        parser,
        "--covariance",
        "whether FILE is a covariance matrix (default: if it is symmetric)",
    )
    options.add_table_flags(parser)


def solve(arguments: argparse.Namespace) -> Report:
    if arguments.center and arguments.covariance:
        raise ValueError("--center is for data, so it cannot go with --covariance.")
    stated = False if arguments.center else arguments.covariance
    table = read_table(
        arguments.file,
        symmetric=stated,
        missing=False,
        **options.table_options(arguments),
    )
    values, notes = table.values, list(table.notes)
    covariance = _is_symmetric(values) if stated is None else stated
    if not covariance:
        notes += _doubts(table, arguments)
    if covariance and stated is None:
        notes.append(
            "read the symmetric table as a covariance; --no-covariance makes it data."
        )
    elif arguments.center:
        # The mean of equal numbers can differ from them by rounding.
        values = (values - values.mean(axis=0)) * (values != values[0]).any(axis=0)
    elif not covariance and (abs(values.mean(axis=0)) > values.std(axis=0) / 100).any():
        notes.append("the columns are not centred; --center subtracts their means.")
    tell("note", *notes)

    settings = options.solver_options(arguments, None)
    settings["covariance" if covariance else "data"] = values
    sparse_pca, started = psd.sparse_pca, time.perf_counter()
    with options.naming_inputs(arguments):
        result = sparse_pca(rho=arguments.rho, method=arguments.method, **settings)
    names = table.column_labels or (table.row_labels if covariance else None)
    labels = names or range(1, values.shape[1] + 1)
    return Report(
        result.relaxation,
        fields={
            "variables": len(labels),
            "non_zeros": len(result.support),
            "selected": [labels[k] for k in result.support],
            "explained_variance": result.explained_variance,
            "value": result.value,
            "upper_bound": result.upper_bound,
            "status": result.status.name,
            "time": time.perf_counter() - started,  # Of every stage.
        },
        details={
            "labels": names,
            "loadings": result.loadings,
            "support": result.support,
            "f_kappa": result.f_kappa,
            "f_0": result.f_0,
        },
        table=itertools.chain(
            [("variable", "loading")],
            zip(labels, result.loadings.tolist(), strict=True),
        ),
        notes=notes,
        solved=result.status.solved,
        titles={"non_zeros": "non-zeros", "gap": "relaxation gap"},
        draw=functools.partial(_draw, result, labels),
    )


def _doubts(table: Table, arguments: argparse.Namespace) -> Iterator[str]:
    """Notes on what is read as data, but may not be."""
    values = table.values
    if arguments.center and arguments.covariance is None and _is_symmetric(values):
        yield "the table is symmetric, but --center reads it as data."
    counts = (values[0] <= 1) & (np.diff(values, axis=0) == 1).all(axis=0)
    if len(values) > 3 and counts.any():
        k = counts.argmax()
        name = repr(table.column_labels[k]) if table.column_labels else k + 1
        yield f"column {name} counts the rows, but was read as a variable."
    for label in (table.row_labels or ())[-3:]:
        if label.lower() in ("mean", "average", "median", "std", "sd"):
            yield f"the row {label!r} was read as a sample."


def _is_symmetric(values: Array) -> bool:
    rows, columns = values.shape
    return rows == columns and not asymmetries(values).any()


def _draw(result: Any, labels: Sequence[object], ax: Any) -> None:
    from pymanopt_psd.plotting import plot_loadings

    plot_loadings(result, labels=labels, ax=ax)
