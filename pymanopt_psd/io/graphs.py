"""Graph files to adjacency matrices: tell the format, then hand over to its reader."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pymanopt_psd.io import formats
from pymanopt_psd.io.advice import advising
from pymanopt_psd.io.delimited import delimited_rows
from pymanopt_psd.io.edge_lists import (
    WIDEST_EDGE,
    read_edge_list,
    refuse_possible_matrix,
    without_networkx_data,
)
from pymanopt_psd.io.edges import REPEATS, Edges, adjacency, matrix_edges
from pymanopt_psd.io.formats import Format
from pymanopt_psd.io.layout import find_grid
from pymanopt_psd.io.readers.gset import is_gset, read_gset
from pymanopt_psd.io.readers.konect import read_konect
from pymanopt_psd.io.source import FilePath, Source
from pymanopt_psd.io.tables import matrix_grid, table_rows
from pymanopt_psd.io.triangles import as_symmetric

FORMATS = ("edges", "gset", "dimacs", "metis", "mtx", "matrix")

_BY_NAME = {
    "dimacs": formats.DIMACS,
    "metis": formats.METIS,
    "mtx": formats.MATRIX_MARKET,
}


@dataclass(frozen=True, eq=False)
class Graph:
    """An undirected weighted graph, as read from a file.

    Attributes:
        adjacency: The symmetric matrix of weights, with a zero diagonal.
        nodes: The file's label for each vertex: all integers or all strings.
        notes: What the reader merged, dropped or assumed, a sentence each.
    """

    adjacency: sparse.csr_array
    nodes: Sequence[int] | Sequence[str]
    notes: tuple[str, ...] = ()


def read_graph(
    path: FilePath,
    *,
    format: str | None = None,
    header: bool | None = None,
    row_labels: bool | None = None,
    columns: Sequence[int | str] | None = None,
    repeats: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Graph:
    """Read a graph from a file, compressed or not.

    It may be an edge list (CSV, TSV, SNAP, .xlsx), Gset, DIMACS, METIS, KONECT, Pajek,
    GML, GraphML, or an adjacency matrix (Matrix Market, .npy, .npz, .mat).

    The form is told from the content. The options are for files that can be read in
    two ways; messages name them as the command's flags (``--no-header`` is
    ``header=False``).

    Args:
        path: The file.
        format: ``"edges"`` (an edge list), ``"gset"``, ``"dimacs"``, ``"metis"``,
            ``"mtx"``, or ``"matrix"`` (an adjacency matrix written as a table).
        header: Whether the first row holds column names.
        row_labels: Whether the first column of an adjacency table holds labels.
        columns: The columns of an edge list that hold the two vertices and, if three
            are given, the weight: names, or numbers counted from 1.
        repeats: How to combine the weights of an edge that is listed more than once,
            in either direction: ``"sum"``, ``"mean"`` or ``"max"``. By default equal
            weights count once, and unequal ones are an error.
        separator: The character between cells; a space stands for any white space.
        decimal: The decimal mark, ``"."`` or ``","``.
        encoding: The text encoding, such as ``"cp1251"``.
        sheet: The sheet of a workbook, or the variable of a .mat or .npz file.

    Returns:
        A ``Graph``: its ``adjacency`` matrix, the labels of its ``nodes``, and
        ``notes`` on what was merged, dropped or assumed.

    Raises:
        ValueError: The file is malformed or ambiguous. The message has the line.
        MemoryError: The graph, or the size that its header claims, cannot fit.
        OSError: The file cannot be opened.
        ImportError: The format needs an extra that is not installed.

    Examples:
        >>> import pymanopt_psd as psd
        >>> from pathlib import Path
        >>> _ = Path("roads.csv").write_text("from,to,weight\\nA,B,2\\nB,C,1")
        >>> graph = psd.read_graph("roads.csv")
        >>> graph.nodes, graph.adjacency.toarray()[1]
        (['A', 'B', 'C'], array([2., 0., 1.]))
    """
    if format not in (None, *FORMATS):
        raise ValueError(f"format must be one of {FORMATS}, not {format!r}.")
    if repeats not in (None, *REPEATS):
        raise ValueError(f"repeats must be one of {REPEATS}, not {repeats!r}.")
    if columns is not None and format not in (None, "edges"):
        raise ValueError(f"columns applies to edge lists, not to format {format!r}.")
    source = Source(path, encoding, separator, decimal, sheet)
    layout = {"header": header, "row_labels": row_labels, "columns": columns}
    return advising(source, _graph, format=format, repeats=repeats, **layout)


def _graph(
    source: Source, format: str | None, repeats: str | None, **layout: Any
) -> Graph:
    edges = _read_edges(source, format, **layout)
    return Graph(adjacency(source, edges, repeats), edges.nodes, tuple(source.notes))


def _read_edges(
    source: Source,
    stated: str | None,
    header: bool | None,
    row_labels: bool | None,
    columns: Sequence[int | str] | None,
) -> Edges:
    known = _format(source, stated)
    if known is formats.KONECT:
        return read_konect(source, columns)
    if known and not known.rows:
        if not (known.edges or known.matrix):
            raise known.refusal(source)
        if columns or (stated not in (None, "matrix") and not known.edges):
            raise source.error(f"this is {known.title}, not a list of edges.")
        if known.edges:
            return known.edges(source)
    if stated == "matrix" or (known and known.matrix):
        return _adjacency_edges(source, known, header, row_labels)

    if known and known.rows:
        rows = known.rows(source)
    else:
        rows = delimited_rows(source, without_networkx_data(source), WIDEST_EDGE)
    if not len(rows):
        raise source.error("the file has no edges.")
    is_open = stated is None and columns is None
    if stated == "gset" or (is_open and not header and is_gset(rows)):
        return read_gset(rows)
    if is_open:
        refuse_possible_matrix(rows)
    return read_edge_list(rows, header, columns)


def _format(source: Source, stated: str | None) -> Format | None:
    """The format to read: of text, what the user says outweighs what we find."""
    found = formats.identify(source)
    if stated is None or found in formats.BINARY_FORMATS:
        return found
    if stated == "matrix" and found is formats.MATRIX_MARKET:
        return found
    if found and found is not _BY_NAME.get(stated):
        source.note(
            f"read the file as --format {stated}, but it looks like {found.title}."
        )
    return _BY_NAME.get(stated)


def _adjacency_edges(
    source: Source, known: Format | None, header: bool | None, row_labels: bool | None
) -> Edges:
    if known and known.matrix:
        matrix = known.matrix(source)
        if sparse.issparse(matrix):  # It may be far too large to hold as a table.
            return matrix_edges(source, matrix)
        grid = matrix_grid(source, matrix)
    else:
        grid = find_grid(table_rows(source, known), header, row_labels, True)
    grid = as_symmetric(grid, diagonal=True)
    labels = grid.column_labels or grid.row_labels
    return matrix_edges(source, np.nan_to_num(grid.values), labels, grid.line_numbers)
