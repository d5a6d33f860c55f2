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
from collections.abc import Sequence
from typing import Any

import pymanopt_psd as psd
from pymanopt_psd._arrays import Array
from pymanopt_psd.cli import options
from pymanopt_psd.cli.report import Report
from pymanopt_psd.cli.streams import tell
from pymanopt_psd.io.tables import read_table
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
    group = options.add_table_flags(parser)
    group.add_argument(
        "--ignore",
        metavar="A,B",
        type=options.column_list,
        help="leave out these columns, by name or number from 1",
    )
    group.add_argument(
        "--no-ignore",
        dest="ignore",
        action="store_const",
        const=(),
        help="read every column of numbers as data",
    )


def solve(arguments: argparse.Namespace) -> Report:
    if arguments.center and arguments.covariance:
        raise ValueError("--center is for data, so it cannot go with --covariance.")
    stated = False if arguments.center else arguments.covariance
    table = read_table(
        arguments.file,
        ignore=arguments.ignore,
        symmetric=arguments.covariance,
        covariance=arguments.covariance,
        missing=False,
        **options.table_options(arguments),
    )
    values, notes = table.values, list(table.notes)
    covariance = _is_symmetric(values) if stated is None else stated
    is_doubtful = arguments.center and arguments.covariance is None
    if is_doubtful and len(values) > 1 and _is_symmetric(values):
        raise ValueError(
            f"{arguments.file}: the table is symmetric, like a covariance, but "
            "--center is for data; leave that out, or pass --no-covariance."
        )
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


def _is_symmetric(values: Array) -> bool:
    rows, columns = values.shape
    return rows == columns and not asymmetries(values).any()


def _draw(result: Any, labels: Sequence[object], ax: Any) -> None:
    from pymanopt_psd.plotting import plot_loadings

    plot_loadings(result, labels=labels, ax=ax)
