"""Graph formats that state their size and number their vertices from 1."""

from __future__ import annotations

import re

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.delimited import plain_rows
from pymanopt_psd.io.edges import Edges, check_edge_count, require_vertices
from pymanopt_psd.io.rows import Rows
from pymanopt_psd.io.source import Source, quote
from pymanopt_psd.io.spelling import is_word

COUNT = re.compile(r"[0-9]{1,30}")

_DIMACS_EDGES = set("eEaA")
_DIMACS_OTHERS = set("nNdDvVxXsSlL")  # vertex weights, geometry, and a known solution


def read_gset(rows: Rows) -> Edges:
    """A line ``n m``, then ``i j`` or ``i j weight`` for each edge."""
    n, m = _counts(rows, rows.cells(0), "vertices edges")
    return _numbered_edges(rows[1:], n, m, weighted=_has_weights(rows[1:], 0))


def read_dimacs(source: Source, text: str) -> Edges:
    """A line ``p edge n m``, then ``e i j`` or ``e i j weight`` for each edge."""
    rows = plain_rows(source, text, ("c", "C", "#", "%"))
    rows = rows.skip_prose(lambda first: first.lower() not in ("p", "e", "a"))
    problem = rows.cells(0) if len(rows) else [""]
    if problem[0].lower() != "p":
        raise source.error("a DIMACS file starts with a line 'p edge vertices edges'.")
    n, m = _counts(rows, problem[2:], "vertices edges")
    rows = rows[1:]
    kinds, codes = rows.distinct([0])
    for code, kind in enumerate(kinds):
        if kind not in _DIMACS_EDGES | _DIMACS_OTHERS:
            raise rows.error(
                int(np.argmax(codes == code)),
                f"expected an edge 'e i j', but the line starts with {quote(kind)}.",
            )
    is_edge = np.array([kind in _DIMACS_EDGES for kind in kinds], bool)[codes[:, 0]]
    if not is_edge.all():
        others = sorted(set(kinds) - _DIMACS_EDGES)
        source.note(
            f"ignored the lines that start with {' or '.join(map(repr, others))}."
        )
        rows = rows[is_edge]
    return _numbered_edges(rows, n, m, weighted=_has_weights(rows, 1), offset=1)


def read_matrix_market(source: Source, text: str) -> Edges:
    """A square real, integer or pattern matrix, as coordinates or as an array."""
    banner = re.search(
        r"%+MatrixMarket\s+matrix\s+(coordinate|array)"
        r"\s+(real|double|integer|pattern)\s+(general|symmetric)",
        text[: 2**13],
        re.IGNORECASE,
    )
    if not banner:
        raise source.error(
            "a graph needs the banner '%%MatrixMarket matrix coordinate|array "
            "real|integer|pattern general|symmetric'.",
            line=1,
        )
    layout, field, symmetry = map(str.lower, banner.groups())
    rows = plain_rows(source, text, ("%",)).skip_prose(is_word)
    if not len(rows):
        raise source.error("the line with the size of the matrix is missing.")
    sizes = "rows columns entries" if layout == "coordinate" else "rows columns"
    n, columns, *entries = _counts(rows, rows.cells(0), sizes)
    if n != columns:
        raise rows.error(
            0, f"an adjacency matrix is square, but this is {n} x {columns}."
        )
    if layout == "array":
        return _array_edges(rows[1:], n, symmetric=symmetry == "symmetric")
    return _numbered_edges(rows[1:], n, entries[0], weighted=field != "pattern")


def _counts(rows: Rows, cells: list[str], names: str) -> list[int]:
    """The sizes on the first row, of which the first is the number of vertices."""
    if len(cells) != len(names.split()) or not all(map(COUNT.fullmatch, cells)):
        found = quote(" ".join(rows.cells(0)))
        raise rows.error(0, f"expected the counts '{names}' but found {found}.")
    counts = list(map(int, cells))
    if counts[0] == 0:
        raise rows.error(0, "the graph has no vertices.")
    require_vertices(rows.source, counts[0])
    return counts


def _has_weights(rows: Rows, offset: int) -> bool:
    return len(rows) > 0 and len(rows.cells(0)) > offset + 2


def _numbered_edges(
    rows: Rows, n: int, m: int, *, weighted: bool, offset: int = 0
) -> Edges:
    check_edge_count(rows.source, m, len(rows))
    meaning = "two vertices and a weight" if weighted else "two vertices"
    rows.require_width(offset + 2 + weighted, "a letter, " * offset + meaning)
    ends = rows.integers([offset, offset + 1])
    first = _first_vertex(rows, ends, n)
    weights = rows.numbers([offset + 2])[:, 0] if weighted else np.ones(len(rows))
    return Edges(range(first, first + n), ends - first, weights, rows.line_numbers)


def _first_vertex(rows: Rows, ends: Array, n: int) -> int:
    """1, or 0 if the vertices only fit that way."""
    if ends.size and ends.min() == 0 and ends.max() < n:
        rows.source.note("the vertices are numbered from 0.")
        return 0
    for row, column in np.argwhere((ends < 1) | (ends > n))[:1]:
        raise rows.error(
            row, f"vertex {ends[row, column]} is outside the header's range 1..{n}."
        )
    return 1


def _array_edges(rows: Rows, n: int, *, symmetric: bool) -> Edges:
    """Entries column by column; a symmetric matrix lists its lower triangle."""
    expected = n * (n + 1) // 2 if symmetric else n * n
    if len(rows) != expected:
        raise rows.source.error(
            f"the header promises {expected} entries but the file lists {len(rows)}."
        )
    rows.require_width(1, "an entry of the matrix")
    weights = rows.numbers([0])[:, 0]
    places = np.triu_indices(n) if symmetric else np.divmod(np.arange(expected), n)
    present = weights != 0
    return Edges(
        range(1, n + 1),
        np.column_stack(places)[present],
        weights[present],
        rows.line_numbers[present],
    )
