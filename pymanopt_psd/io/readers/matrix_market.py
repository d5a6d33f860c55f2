"""Matrix Market files, as graphs and as tables.

``scipy.io.mmread`` would pass over a stray word or a decimal comma in silence, and
cannot say on which line two listings of an edge disagree.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.columns import distinct, integers, numbers
from pymanopt_psd.io.delimited import plain_rows
from pymanopt_psd.io.edges import Edges, check_edge_count
from pymanopt_psd.io.pairs import place_entries
from pymanopt_psd.io.readers.numbered import COUNT, from_zero, read_counts
from pymanopt_psd.io.rows import Rows
from pymanopt_psd.io.source import Source, index_type
from pymanopt_psd.io.spelling import is_word, without_fortran

_BANNER = re.compile(
    r"%+MatrixMarket\s+matrix\s+(coordinate|array)"
    r"\s+(real|double|(?:unsigned-)?integer|pattern)"
    r"\s+(general|symmetric|hermitian|skew-symmetric)",
    re.IGNORECASE,
)
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


@dataclass(frozen=True)
class _Body:
    """The rows below the sizes, and what the lines above say of them.

    ``mirror`` multiplies an entry to give the one across the diagonal, and is 0 if
    both are listed. ``count`` is None for an array, which lists every entry.
    """

    rows: Rows
    shape: tuple[int, int]
    count: int | None
    has_values: bool
    mirror: int


def read_mtx_edges(source: Source) -> Edges:
    """An edge for each entry of a square matrix."""
    body = _body(source, square=True)
    if body.mirror < 0:
        raise source.error("an undirected graph cannot be skew-symmetric.", line=1)
    ends, weights, first = _entries(body, missing=False)
    kept = weights != 0 if body.count is None else slice(None)
    nodes = range(first, first + body.shape[0])
    return Edges(nodes, ends[kept], weights[kept], body.rows.line_numbers[kept])


def read_mtx_matrix(source: Source) -> Array:
    """The matrix, of any shape."""
    body = _body(source, square=False)
    source.require_matrix(*body.shape, copies=2 + abs(body.mirror))
    places, values, _ = _entries(body, missing=True)
    if body.mirror:  # An entry in either triangle stands for the one in the lower.
        values[np.less(*places.T)] *= body.mirror
        places = np.sort(places)[:, ::-1]
    matrix = place_entries(body.rows, places, values, body.shape, 0.0)
    if body.mirror:
        matrix += body.mirror * np.tril(matrix, -1).T
    return matrix


def lacks_banner(source: Source, named: bool) -> bool:
    """Whether the first row gives the sizes of a matrix, and is not an edge."""
    rows = plain_rows(source.muted(), source.text, ("%",))
    sizes = rows.cells(0) if len(rows) else []
    if len(sizes) != 3 or not all(map(COUNT.fullmatch, sizes)):
        return False
    m, n, count = map(int, sizes)
    if named and m == n > 1:
        return True
    # In fewer rows, or with no other sign, such a count may be chance.
    if count != len(rows) - 1 or not (
        named or (count > 2 and (m == n or rows.comments))
    ):
        return False
    return rows.widths.min() > 1 and all(
        COUNT.fullmatch(index) and int(index) <= max(m, n)
        for index in distinct(rows, [0, 1])[0]
    )


def _body(source: Source, *, square: bool) -> _Body:
    if not (banner := _BANNER.search(source.text[: 2**13].decode(errors="ignore"))):
        raise source.error(
            f"a {'graph' if square else 'table'} needs the banner '%%MatrixMarket "
            "matrix coordinate|array real|integer|pattern general|symmetric'.",
            line=1,
        )
    layout, field, symmetry = map(str.lower, banner.groups())
    rows = plain_rows(source, without_fortran(source.text), ("%",)).skip_prose(is_word)
    if not len(rows):
        raise source.error("the line with the size of the matrix is missing.")
    sizes = "rows columns entries" if layout == "coordinate" else "rows columns"
    m, n, *count = read_counts(rows, rows.cells(0), sizes)
    if m != n and (square or symmetry != "general"):
        kind = "an adjacency" if square else f"a {symmetry}"
        raise rows.error(0, f"{kind} matrix is square, but this is {m} x {n}.")
    if n == 0:
        raise rows.error(0, "the matrix has no columns.")
    return _Body(
        rows[1:],
        (m, n),
        count[0] if count else None,
        field != "pattern",
        _MIRRORS[symmetry],
    )


def _entries(body: _Body, *, missing: bool) -> tuple[Array, Array, int]:
    """The place and the value of each entry, and the file's first index."""
    rows = body.rows
    if body.count is None:
        places = _array_places(body)
        rows.require_width(1, "an entry of the matrix")
        return places, numbers(rows, [0], missing=missing)[:, 0], 1
    check_edge_count(rows.source, body.count, len(rows))
    rows.require_width(
        2 + body.has_values, "two indices" + " and a value" * body.has_values
    )
    places, first = from_zero(rows, integers(rows, [0, 1]), body.shape)
    if not body.has_values:
        return places, np.ones(len(rows)), first
    return places, numbers(rows, [2], missing=missing)[:, 0], first


def _array_places(body: _Body) -> Array:
    """Column by column; with symmetry, only the lower triangle."""
    m, n = body.shape
    expected = n * (n + body.mirror) // 2 if body.mirror else m * n
    if len(body.rows) != expected:
        raise body.rows.source.error(
            f"the header promises {expected} entries "
            f"but the file lists {len(body.rows)}."
        )
    body.rows.source.require_matrix(m, n, copies=8)
    across, down = np.indices((n, m), index_type(max(m, n)))
    places = np.dstack([down, across])
    if body.mirror:
        return places[~np.tri(n, k=-int(body.mirror > 0), dtype=bool)]
    return places.reshape(-1, 2)
