"""DIMACS graphs: a line ``p edge n m``, then ``e i j [weight]`` for each edge."""

from __future__ import annotations

import numpy as np

from pymanopt_psd.io.columns import distinct
from pymanopt_psd.io.delimited import plain_rows
from pymanopt_psd.io.edges import Edges, check_edge_count
from pymanopt_psd.io.readers.numbered import numbered_edges, read_counts
from pymanopt_psd.io.rows import Rows
from pymanopt_psd.io.source import Source, quote

_EDGES = set("eEaA")
_OTHERS = set("nNdDvVxXsSlL")  # vertex weights, geometry, and a known solution


def read_dimacs(source: Source) -> Edges:
    """Read the edges, whose header may count each at both its ends."""
    rows = plain_rows(source, source.text, ("c", "C", "#", "%"))
    rows = rows.skip_prose(lambda first: first.lower() not in ("p", "e", "a"))
    problem = rows.cells(0) if len(rows) else [""]
    if problem[0].lower() != "p":
        raise source.error("a DIMACS file starts with a line 'p edge vertices edges'.")
    n, m = read_counts(rows, problem[2:], "vertices edges")
    rows = _only_edges(rows[1:])
    may_be_doubled = m == 2 * len(rows) > 2
    if not may_be_doubled:
        check_edge_count(source, m, len(rows))
    edges = numbered_edges(rows, n, offset=1)
    if may_be_doubled:
        # Half of a file that lists its edges in both directions is just cut short.
        if len(np.unique(np.sort(edges.ends), axis=0)) < len(rows):
            check_edge_count(source, m, len(rows))
        source.note(
            f"the header's {m} counts each of the {len(rows)} edges twice, "
            "unless exactly half of the file is missing."
        )
    return edges


def _only_edges(rows: Rows) -> Rows:
    kinds, codes = distinct(rows, [0])
    for code, kind in enumerate(kinds):
        if kind not in _EDGES | _OTHERS:
            raise rows.error(
                int(np.argmax(codes == code)),
                f"expected an edge 'e i j', but the line starts with {quote(kind)}.",
            )
    if not (others := sorted(set(kinds) - _EDGES)):
        return rows
    rows.source.note(
        f"ignored the lines that start with {' or '.join(map(repr, others))}."
    )
    return rows[np.array([kind in _EDGES for kind in kinds])[codes[:, 0]]]
