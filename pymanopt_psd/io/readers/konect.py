"""KONECT networks: ``% kind weights``, perhaps ``% edges left right``, then edges."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.columns import integers, numbers
from pymanopt_psd.io.delimited import delimited_rows
from pymanopt_psd.io.edge_lists import WIDEST_EDGE, given_columns, refuse_times
from pymanopt_psd.io.edges import Edges, check_edge_count, require_vertices
from pymanopt_psd.io.rows import Rows
from pymanopt_psd.io.source import Source
from pymanopt_psd.io.spelling import is_word

_KINDS = re.compile(rb"% *(sym|asym|bip)\b[ \t]*([a-z]*)", re.IGNORECASE)
_COUNTS = re.compile(r"% *(\d{1,30})(?:\s+(\d{1,30}))?(?:\s+(\d{1,30}))?")


def read_konect(source: Source, columns: Sequence[int | str] | None = None) -> Edges:
    """Read rows ``u v [weight [time]]``. Each side of ``bip`` has its own numbers."""
    rows = delimited_rows(source, source.text, WIDEST_EDGE)
    rows = rows.skip_prose(is_word)
    if not len(rows):
        raise source.error("the file has no edges.")
    kind, weighting = (word.decode().lower() for word in _KINDS.findall(source.text)[0])
    counts = [int(count) for count in _counts(rows.comments) if count]
    if weighting == "dynamic" and not columns:
        raise source.doubt(
            "a dynamic KONECT network lists the adding and removing of edges",
            "--columns 1,2 to read every edge that was ever there",
        )

    if weighting in ("unweighted", "positive"):
        rows = _with_counts(rows)
    width = max(len(rows.cells(0)), 2)
    chosen = (
        given_columns(rows, [], columns, width) if columns else range(min(width, 3))
    )
    rows.require_width(width, "as for the first edge")
    if width > 3 and not columns:
        source.note("ignored the times in column 4.")
    ends = integers(rows, chosen[:2])
    weights = numbers(rows, chosen[2:])[:, 0] if chosen[2:] else np.ones(len(rows))
    if chosen[2:] and not columns:
        refuse_times(source, weights, chosen)
    # Where a weight is the number of parallel edges, the header may count them all.
    if counts and not (weighting == "positive" and counts[0] == weights.sum()):
        check_edge_count(source, counts[0], len(rows))

    are_parallel = weighting.startswith(("positive", "multi"))
    if kind != "bip":
        nodes, ends = _side(source, ends, max(counts[1:], default=None))
        return Edges(nodes, ends, weights, rows.line_numbers, are_parallel)
    sizes = counts[1:] if len(counts) == 3 else [None, None]
    left, tails = _side(source, ends[:, 0], sizes[0])
    right, heads = _side(source, ends[:, 1], sizes[1])
    source.note("put L before the numbers of one side, and R before the other's.")
    names = [f"L{number}" for number in left] + [f"R{number}" for number in right]
    ends = np.column_stack([tails, heads + len(left)])
    return Edges(names, ends, weights, rows.line_numbers, are_parallel)


def _with_counts(rows: Rows) -> Rows:
    """Where only some rows count their parallel edges, give the others a count of 1."""
    if rows.widths.min() == rows.widths.max():
        return rows
    cells = map(rows.cells, range(len(rows)))
    return rows.with_cells(each + ["1"] * (len(each) == 2) for each in cells)


def _counts(comments: Sequence[str]) -> tuple[str, ...]:
    lines = map(_COUNTS.fullmatch, comments)
    return next((line.groups() for line in lines if line), ())


def _side(source: Source, ends: Array, count: int | None) -> tuple[list[int], Array]:
    """The vertices that the header counts, or else that edges mention, and indices."""
    if count is not None and ends.min() > 0 and ends.max() <= count:
        require_vertices(source, count)
        return list(range(1, count + 1)), ends - 1
    mentioned = np.unique(ends)
    if count not in (None, len(mentioned)):
        source.note(
            f"the header counts {count} vertices; the edges mention {len(mentioned)}."
        )
    return mentioned.tolist(), mentioned.searchsorted(ends)
