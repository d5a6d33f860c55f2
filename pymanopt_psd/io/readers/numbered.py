"""What formats share if they state their size and number their vertices from 1."""

from __future__ import annotations

import re

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.columns import integers, numbers
from pymanopt_psd.io.edges import Edges, require_vertices
from pymanopt_psd.io.rows import Rows
from pymanopt_psd.io.source import index_type, quote

COUNT = re.compile(r"[0-9]{1,30}")


def read_counts(rows: Rows, cells: list[str], names: str) -> list[int]:
    """The sizes on the first row, of which the first is the number of vertices."""
    if len(cells) != len(names.split()) or not all(map(COUNT.fullmatch, cells)):
        found = quote(" ".join(rows.cells(0)))
        raise rows.error(0, f"expected the counts '{names}' but found {found}.")
    counts = list(map(int, cells))
    if counts[0] == 0:
        raise rows.error(0, "the graph has no vertices.")
    require_vertices(rows.source, counts[0])
    return counts


def numbered_edges(
    rows: Rows, n: int, *, weighted: bool | None = None, offset: int = 0
) -> Edges:
    """Rows of ``offset`` letters, two vertices up to n, and perhaps a weight."""
    if weighted is None:
        weighted = len(rows) > 0 and len(rows.cells(0)) > offset + 2
    meaning = "two vertices and a weight" if weighted else "two vertices"
    rows.require_width(offset + 2 + weighted, "a letter, " * offset + meaning)
    ends, first = from_zero(rows, integers(rows, [offset, offset + 1]), (n, n))
    weights = numbers(rows, [offset + 2])[:, 0] if weighted else np.ones(len(rows))
    return Edges(range(first, first + n), ends, weights, rows.line_numbers)


def from_zero(rows: Rows, pairs: Array, sizes: tuple[int, int]) -> tuple[Array, int]:
    """Pairs of indices counted from 0, and the file's first: 1, unless only 0 fits."""
    first = 1
    if pairs.size and pairs.min() == 0 and (pairs < sizes).all():
        rows.source.note("the vertices are numbered from 0.")
        first = 0
    pairs = pairs - first
    for row, side in np.argwhere((pairs < 0) | (pairs >= sizes))[:1]:
        raise rows.error(
            row,
            f"vertex {pairs[row, side] + 1} is outside the header's range "
            f"1..{sizes[side]}.",
        )
    return pairs.astype(index_type(max(sizes))), first
