"""Cut a graph in two, with a bound on the best possible cut.

Reads edge lists (CSV, TSV, SNAP, .xlsx), Gset, DIMACS, METIS, KONECT, Pajek, GML,
GraphML, and adjacency matrices (Matrix Market, .npy, .npz, .mat), compressed or
not. --output has the side of each vertex, 1 or -1.

examples:
  pymanopt-psd maxcut --example
  pymanopt-psd maxcut edges.csv --output sides.csv
"""

from __future__ import annotations

import argparse
import itertools

import numpy as np
from scipy import sparse

import pymanopt_psd as psd
from pymanopt_psd.cli import options
from pymanopt_psd.cli.report import Report
from pymanopt_psd.cli.streams import tell
from pymanopt_psd.io.edges import REPEATS
from pymanopt_psd.io.graphs import FORMATS, Graph, read_graph

USAGE = "(FILE | --example)"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    graph = parser.add_mutually_exclusive_group(required=True)
    graph.add_argument("file", metavar="FILE", nargs="?", help="the graph")
    graph.add_argument(
        "--example", action="store_true", help="solve a built-in random graph"
    )
    parser.add_argument(
        "--no-polish",
        dest="polish",
        action="store_false",
        help="keep the rounded cut, with no local search",
    )
    group = options.add_text_flags(parser)
    group.add_argument("--format", choices=FORMATS, help="the kind of file")
    group.add_argument(
        "--columns",
        metavar="A,B[,W]",
        type=options.column_list,
        help="the columns of the vertices and weight, by name or number from 1",
    )
    group.add_argument(
        "--repeats",
        choices=REPEATS,
        help="combine the weights of an edge that is listed more than once "
        "(default: equal weights count once)",
    )


def solve(arguments: argparse.Namespace) -> Report:
    graph = _example() if arguments.example else _read(arguments)
    tell("note", *graph.notes)
    settings = options.solver_options(arguments, len(graph.nodes))
    with options.naming_inputs(arguments):
        cut = psd.max_cut(graph.adjacency, polish=arguments.polish, **settings)
    assert cut.partition is not None  # There are no constraints.
    return Report(
        cut.relaxation,
        fields={
            "vertices": len(graph.nodes),
            "edges": graph.adjacency.nnz // 2,
            "value": cut.value,
            "rounded_value": cut.rounded_value,
            "upper_bound": cut.upper_bound,
        },
        details={"nodes": graph.nodes, "partition": cut.partition},
        table=itertools.chain(
            [("node", "side")], zip(graph.nodes, cut.partition.tolist(), strict=True)
        ),
        notes=graph.notes,
        solved=cut.relaxation.status.solved,
        titles={
            "value": "cut",
            "rounded_value": "rounded cut",
            "gap": "relaxation gap",
        },
    )


def _read(arguments: argparse.Namespace) -> Graph:
    return read_graph(
        arguments.file,
        format=arguments.format,
        columns=arguments.columns,
        repeats=arguments.repeats,
        **options.text_options(arguments),
    )


def _example(n: int = 500, mean_degree: int = 10) -> Graph:
    """The same Erdős-Rényi graph every time."""
    chance = np.random.default_rng(0).random((n, n))
    upper = sparse.csr_array(np.triu(chance < mean_degree / n, 1), dtype=float)
    return Graph(upper + upper.T, range(1, n + 1))
