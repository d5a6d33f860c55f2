"""Graph files to adjacency matrices: tell the format, then hand over to its reader."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pymanopt_psd.io import binary, numbered
from pymanopt_psd.io.delimited import delimited_rows
from pymanopt_psd.io.edge_lists import (
    SNAP_COUNTS,
    read_edge_list,
    without_networkx_data,
)
from pymanopt_psd.io.edges import REPEATS, Edges, adjacency, require_vertices
from pymanopt_psd.io.layout import read_grid
from pymanopt_psd.io.readers.metis import is_metis, read_metis
from pymanopt_psd.io.rows import Rows
from pymanopt_psd.io.source import FilePath, Source
from pymanopt_psd.io.spelling import is_number, is_word
from pymanopt_psd.io.triangles import as_symmetric

FORMATS = ("edges", "gset", "dimacs", "metis", "mtx", "matrix")

_MATRIX_MARKET = re.compile(r"^[ \t]*%+MatrixMarket", re.I | re.M)
_DIMACS = re.compile(
    r"^[ \t]*p[ \t]+(edges?|col|sp|max|cut)[ \t]+\S+[ \t]+\S", re.I | re.M
)
_FOREIGN = re.compile(
    r"\s*(<\?xml|<graphml|<gexf|<!doctype|<html|\*vertices|[\[{]\s*[\[{\"]"
    r"|[(\[][^()\[\]\n]*,[^()\[\]\n]*[)\]],?\n|\[\(\d"
    r"|(strict )?(di)?graph\b[^\n,]*\s*[\[{]\s)",
    re.IGNORECASE,
)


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
    columns: Sequence[int | str] | None = None,
    repeats: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Graph:
    """Read a Gset, DIMACS, Matrix Market, SNAP, CSV or TSV graph, compressed or not.

    The form is told from the content. The options are for files that can be read in
    two ways; messages name them as the command's flags (``--no-header`` is
    ``header=False``).

    Args:
        path: The file.
        format: ``"edges"`` (an edge list), ``"gset"``, ``"dimacs"``, ``"mtx"``, or
            ``"matrix"`` (an adjacency matrix written as a table).
        header: Whether the first row holds column names.
        columns: The columns of an edge list that hold the two vertices and, if three
            are given, the weight: names, or numbers counted from 1.
        repeats: How to combine the weights of an edge that is listed more than once,
            in either direction: ``"sum"``, ``"mean"`` or ``"max"``. By default equal
            weights count once, and unequal ones are an error.
        separator: The character between cells; a space stands for any white space.
        decimal: The decimal mark, ``"."`` or ``","``.
        encoding: The text encoding, such as ``"cp1251"``.
        sheet: The name of the sheet to read from a workbook.

    Raises:
        ValueError: The file is malformed or ambiguous. The message has the line.
        MemoryError: The graph, or the size that its header claims, cannot fit.
        OSError: The file cannot be opened.
    """
    if format not in (None, *FORMATS):
        raise ValueError(f"format must be one of {FORMATS}, not {format!r}.")
    if repeats not in (None, *REPEATS):
        raise ValueError(f"repeats must be one of {REPEATS}, not {repeats!r}.")
    if columns is not None:
        if format not in (None, "edges"):
            raise ValueError(
                f"columns applies to edge lists, not to format {format!r}."
            )
        format = "edges"
    source = Source(path, encoding, separator, decimal, sheet)
    edges = _read_edges(source, format, header, columns)
    return Graph(adjacency(source, edges, repeats), edges.nodes, tuple(source.notes))


def _read_edges(
    source: Source,
    format: str | None,
    header: bool | None,
    columns: Sequence[int | str] | None,
) -> Edges:
    if format is None and str(source.path).lower().endswith(".dat-s"):
        raise source.error("this is an SDPA file, for the sdpa command or read_sdpa.")
    if format == "matrix" or (format is None and binary.is_npy(source)):
        return _matrix_edges(source, header)
    if binary.is_workbook(source):
        rows = binary.workbook_rows(source)
    else:
        text = source.text()
        if format == "mtx" or (
            format is None and _MATRIX_MARKET.search(text, 0, 2**12)
        ):
            return numbered.read_matrix_market(source, text)
        if format == "dimacs" or (format is None and _DIMACS.search(text, 0, 2**20)):
            return numbered.read_dimacs(source, text)
        named = str(source.path).lower().endswith((".graph", ".metis"))
        if format == "metis" or (format is None and is_metis(source, named)):
            return read_metis(source)
        if format is None and _FOREIGN.match(text):
            raise source.error(
                "this looks like XML, JSON, GML, DOT, Pajek or Python; "
                "save it as an edge list."
            )
        rows = delimited_rows(source, without_networkx_data(text))
    if not len(rows):
        raise source.error("the file has no edges.")

    title = _gset_title(rows)
    if format == "gset" or (format is None and not header and _is_gset(rows[title:])):
        return numbered.read_gset(rows.skip_title(title))
    if format is None:
        _refuse_possible_matrix(rows)
    return read_edge_list(rows, header, columns)


def _gset_title(rows: Rows) -> int:
    """How many rows of words come first, unless they end in a name for each column."""
    head = rows.head(20)
    title = next((k for k, cells in enumerate(head) if not is_word(cells[0])), 0)
    named = len(head[title - 1]) == len(head[-1]) and (
        rows.separator or len(head[-1]) == 2
    )
    return 0 if named else title


def _is_gset(rows: Rows) -> bool:
    """Whether the first row counts the vertices and edges, and is not an edge."""
    first, *below = rows.head(2)
    if len(first) != 2 or not all(map(numbered.COUNT.fullmatch, first)):
        return False
    n, m = map(int, first)
    if below and len(below[0]) > 2:
        if m < len(rows) - 1:
            raise rows.error(
                0,
                f"'{n} {m}' is an edge without its weight, or a header that counts "
                f"fewer edges than the {len(rows) - 1} that follow; for a header, "
                "pass --format gset.",
            )
        return True
    if rows.source.separator in (",", ";"):  # No program writes Gset like that.
        return False
    if not len(rows) - 1 <= m <= n * (n - 1) or SNAP_COUNTS.search(
        "\n".join(rows.comments)
    ):
        return False
    vertices = (cell for row in range(1, len(rows)) for cell in rows.cells(row))
    if not n or not all(numbered.COUNT.fullmatch(v) and int(v) <= n for v in vertices):
        return False
    try:
        require_vertices(rows.source, n)
    except MemoryError as error:
        raise MemoryError(
            f"{error} If '{n} {m}' is an edge, pass --format edges."
        ) from None
    raise rows.error(
        0,
        f"'{n} {m}' may be an edge, or the numbers of vertices and edges; "
        "pass --format edges or --format gset.",
    )


def _refuse_possible_matrix(rows: Rows) -> None:
    """Two or three rows of a symmetric matrix would also pass for a list of edges."""
    cells = rows.head(4)
    if len(cells) < 2 or cells != [list(c) for c in zip(*cells, strict=False)]:
        return
    if all(
        is_number(row[k]) and not row[k].strip("0.,e+") for k, row in enumerate(cells)
    ):
        raise rows.source.error(
            "this may be an adjacency matrix or a list of edges; "
            "pass --format matrix or --format edges."
        )


def _matrix_edges(source: Source, header: bool | None) -> Edges:
    grid = as_symmetric(read_grid(source, header, None, True), diagonal=True)
    weights = np.nan_to_num(grid.values)
    if (weights == weights.T).all():
        weights = np.triu(weights)
    else:
        source.note("the matrix is not symmetric, so each entry was read as an edge.")
    nodes = grid.column_labels or grid.row_labels or range(1, len(weights) + 1)
    ends = np.argwhere(weights)
    lines = None if grid.line_numbers is None else grid.line_numbers[ends[:, 0]]
    return Edges(nodes, ends, weights[weights != 0], lines)
