"""METIS and Chaco graphs: a line of counts, then the neighbours of each vertex."""

from __future__ import annotations

import itertools
import re

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.columns import distinct
from pymanopt_psd.io.delimited import comments_and_blanks, plain_rows
from pymanopt_psd.io.edges import Edges, check_edge_count, require_vertices
from pymanopt_psd.io.rows import Rows
from pymanopt_psd.io.source import Source, index_type, plural, quote
from pymanopt_psd.io.spelling import is_word

_HEADER = re.compile(r"([1-9]\d{0,29}) (\d{1,30})(?: ([01]{1,3})(?: (\d{1,9}))?)?")


def is_metis(source: Source, named: bool) -> bool:
    """Whether a file is METIS, which has no signature.

    Under any name, it is if it reads without a fault: nothing else lists each edge at
    both ends. If it is ``named`` as METIS, it need only be no list of edges.
    """
    trial = source.muted()
    rows, _ = _rows(trial)
    header = _header(rows)
    if not header:
        return False
    n, m, rows = int(header[1]), int(header[2]), rows[1:]
    if named and m <= n * n and not _is_edge_list(rows, n, m):
        return True
    skipped, size = _code(header)
    if len(rows) > n or rows.widths.sum(dtype=np.int64) != skipped * n + 2 * m * size:
        return False
    try:
        return len(read_metis(trial).ends) > 0
    except (ValueError, MemoryError):
        return False


def read_metis(source: Source) -> Edges:
    """A line ``n m [code [count]]``, then a line for each vertex, empty or not."""
    rows, places = _rows(source)
    header = _header(rows)
    if not header:
        raise source.error(
            "a METIS file starts with a line 'vertices edges [weight code]'.",
            rows.line_numbers[0] if len(rows) else None,
        )
    n, m = int(header[1]), int(header[2])
    require_vertices(source, n)
    skipped, size = _code(header)
    if skipped:
        source.note("ignored the weights of the vertices, which no cut depends on.")

    rows = rows[1:]
    # An empty line is a vertex with no neighbours, unless every vertex has a full one.
    vertices = np.arange(n) if len(rows) == n else places[1:] - places[0] - 1
    for row in np.flatnonzero(vertices >= n)[:1]:
        raise rows.error(row, f"the METIS header promises only {plural(n, 'line')}.")
    owners, heads, weights = _neighbours(rows, n, skipped, size)
    ends = np.column_stack([vertices.astype(heads.dtype)[owners], heads])
    loops = int(np.count_nonzero(np.equal(*ends.T)))  # These are listed only once.
    check_edge_count(source, m, (len(ends) + loops) // 2)
    _require_both_ends(rows, owners, ends, weights)
    once = np.less_equal(*ends.T)
    lines = rows.line_numbers[owners[once]]
    return Edges(range(1, n + 1), ends[once], weights[once], lines)


def _rows(source: Source) -> tuple[Rows, Array]:
    """The rows of numbers, and their places if empty lines count but comments not."""
    rows = plain_rows(source, source.text).skip_prose(
        lambda first: is_word(first) and not first.startswith("%")
    )
    kept = ~comments_and_blanks(rows, ("%",))
    places = rows.line_numbers - np.cumsum(~kept, dtype=rows.line_numbers.dtype)
    return rows[kept], places[kept]


def _header(rows: Rows) -> re.Match[str] | None:
    cells = rows.line(0).split(maxsplit=4) if len(rows) else []
    return _HEADER.fullmatch(" ".join(cells))


def _code(header: re.Match[str]) -> tuple[int, int]:
    """How many numbers start each line, and how many each neighbour has.

    The digits of the code say whether a line starts with the size of its vertex,
    whether ``count`` weights of the vertex follow, and whether each neighbour is
    followed by the weight of its edge.
    """
    sized, heavy, weighted = map(int, (header[3] or "").zfill(3))
    return sized + heavy * max(int(header[4] or 1), 1), 1 + weighted


def _is_edge_list(rows: Rows, n: int, m: int) -> bool:
    """Whether the rows are the m edges of a Gset file, or edges beyond n vertices."""
    if not len(rows):
        return m > 0
    if np.ptp(rows.widths) or rows.widths[0] not in (2, 3):
        return False
    ends, _ = distinct(rows, [0, 1])
    return len(rows) == m or not all(v.isdecimal() and 0 < float(v) <= n for v in ends)


def _neighbours(rows: Rows, n: int, skipped: int, size: int) -> tuple[Array, ...]:
    """The row that lists each neighbour, its index from 0, and the edge's weight."""
    counts, spare = np.divmod(rows.widths - skipped, size)
    for row in np.flatnonzero((counts < 0) | (spare > 0))[:1]:
        raise rows.error(
            row, f"{plural(rows.widths[row], 'number')} do not fit the METIS code."
        )
    cells = itertools.chain.from_iterable(line.split()[skipped:] for line in rows)
    owners = np.repeat(np.arange(len(rows), dtype=counts.dtype), counts)
    entries = np.fromiter(map(_number, cells), float).reshape(-1, size)
    for row in owners[~np.isfinite(entries).all(axis=1)][:1]:
        cell = next(c for c in rows.cells(row) if not np.isfinite(_number(c)))
        raise rows.error(row, f"{quote(cell)} is not a number that METIS can hold.")
    heads = entries[:, 0]
    for k in np.flatnonzero((heads < 1) | (heads > n) | (heads % 1 != 0))[:1]:
        raise rows.error(
            owners[k], f"vertex {heads[k]:.15g} is outside the METIS range 1..{n}."
        )
    weights = entries[:, 1] if size > 1 else np.broadcast_to(1.0, len(heads))
    return owners, heads.astype(index_type(n)) - 1, weights


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan


def _require_both_ends(rows: Rows, owners: Array, ends: Array, weights: Array) -> None:
    """Check that each edge is listed at both its ends, with one weight."""
    tails, heads = ends.T
    forward = np.lexsort((weights, heads, tails)).astype(owners.dtype)
    backward = np.lexsort((weights, tails, heads)).astype(owners.dtype)
    differs = np.zeros(len(ends), bool)
    for here, there in (tails, heads), (heads, tails), (weights, weights):
        differs |= here[forward] != there[backward]
    for k in np.flatnonzero(differs)[:1]:
        one, other = forward[k], backward[k]
        # Of the first two listings that disagree, the lesser is the one with no mate.
        lesser = (*ends[one], weights[one]) < (*ends[other, ::-1], weights[other])
        lone = one if lesser else other
        tail, head = ends[lone] + 1
        raise rows.error(
            owners[lone],
            f"vertex {tail} lists {head}, but {head} does not list {tail} with the "
            "same weight, as METIS requires.",
        )
