"""Gset graphs: a line ``n m``, then ``i j [weight]`` for each edge.

They have no signature, and differ from an edge list only in their first row.
"""

from __future__ import annotations

from pymanopt_psd.io.edge_lists import snap_counts
from pymanopt_psd.io.edges import Edges, check_edge_count
from pymanopt_psd.io.readers.numbered import COUNT, numbered_edges, read_counts
from pymanopt_psd.io.rows import Rows
from pymanopt_psd.io.spelling import is_word


def read_gset(rows: Rows) -> Edges:
    """Read the counts and the edges, below any title."""
    rows = rows.skip_title(_title(rows))
    n, m = read_counts(rows, rows.cells(0), "vertices edges")
    check_edge_count(rows.source, m, len(rows) - 1)
    return numbered_edges(rows[1:], n)


def is_gset(rows: Rows) -> bool:
    """Whether the first row counts the vertices and edges, and is not an edge."""
    rows = rows[_title(rows) :]
    first, *below = rows.head(2)
    if len(first) != 2 or not all(map(COUNT.fullmatch, first)):
        return False
    n, m = map(int, first)
    if below and len(below[0]) > 2:
        if m < len(rows) - 1:
            raise rows.doubt(
                0,
                f"'{n} {m}' is an edge without its weight, or a header that counts "
                f"fewer edges than the {len(rows) - 1} that follow",
                "--format gset for a header",
            )
        return True
    if rows.source.separator in (",", ";"):  # No program writes Gset like that.
        return False
    if not len(rows) - 1 <= m <= n * (n - 1) or snap_counts(rows):
        return False
    vertices = (cell for row in range(1, len(rows)) for cell in rows.cells(row))
    if not n or not all(COUNT.fullmatch(v) and int(v) <= n for v in vertices):
        return False
    raise rows.doubt(
        0,
        f"'{n} {m}' may be an edge, or the numbers of vertices and edges",
        "--format edges",
        "--format gset",
    )


def _title(rows: Rows) -> int:
    """How many rows of words come first, unless they end in a name for each column."""
    head = rows.head(20)
    title = next((k for k, cells in enumerate(head) if not is_word(cells[0])), 0)
    named = len(head[title - 1]) == len(head[-1]) and (
        rows.separator or len(head[-1]) == 2
    )
    return 0 if named else title
