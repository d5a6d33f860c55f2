"""Edge lists: a row for each edge, perhaps under a header, as in CSV and SNAP files."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io import doubts
from pymanopt_psd.io.columns import distinct, numbers
from pymanopt_psd.io.edges import Edges, check_edge_count, require_vertices
from pymanopt_psd.io.labels import find_order, loosely
from pymanopt_psd.io.rows import HEAD, Rows
from pymanopt_psd.io.source import Source, quote
from pymanopt_psd.io.spelling import is_missing, is_number, is_word, parse_number
from pymanopt_psd.io.vertices import read_vertices

WIDEST_EDGE = 100_000
"""The most cells that a row of an edge list may have."""

_PANDAS_INDEX = "Unnamed: 0"
_THING = "(node|vertex|id|name|label|index)*"
_TAIL = re.compile(
    rf"{_THING}(source|src|from|start|origin|tail){_THING}"
    r"|(node|vertex|id|name)+[1a]|[uvn]1|u|i|row"
)
_HEAD_END = re.compile(
    rf"{_THING}(target|tgt|dst|dest|destination|to|end|head){_THING}"
    r"|(node|vertex|id|name)+[2b]|[uvn]2|v|j|col|column"
)
_WEIGHTS = (
    re.compile(r".*weights?.*|w|wt"),
    re.compile(r"value|cost|capacity|strength|score|count|sign|rating|coupling"),
)
_NOT_WEIGHTS = re.compile(r"(edge)?(id|key|index|type|label)|year|date|timestamp|")
_DATE = re.compile(r"\d+([-/.]\d\d?[-/.]|:)\d")
_PAIR = re.compile(r"(.{2,})1\n\1[2]|(.{2,}[ _])a\n\2b", re.IGNORECASE)
_SNAP_COUNTS = re.compile(r"nodes:\s*(\d{1,30})\s+edges:\s*(\d{1,30})", re.IGNORECASE)
_NETWORKX_DATA = re.compile(rb" \{('[^\n{]*)?\}[ \t]*$", re.MULTILINE)
_NETWORKX_WEIGHT = re.compile(rb"'weight': (?:np\.\w+\()?([^,()]+)\)?")


def without_networkx_data(source: Source) -> bytes:
    """The text, with weights for the ``{}`` and ``{'weight': 2}`` of NetworkX."""

    def weight_of(data: re.Match[bytes]) -> bytes:
        weight = _NETWORKX_WEIGHT.search(data[1] or b"")
        if data[1] and not (weight and weight[0] == data[1]):
            source.note("ignored the attributes of edges other than 'weight'.")
        return b" " + (weight[1] if weight else b"1")

    if b" {" not in source.text:
        return source.text
    return _NETWORKX_DATA.sub(weight_of, source.text.replace(b" {}\n", b" 1\n"))


def read_edge_list(
    rows: Rows, header: bool | None, columns: Sequence[int | str] | None
) -> Edges:
    """Read the edges, finding the header and the columns unless they are given."""
    if header is None and columns and any(isinstance(c, str) for c in columns):
        header = True
    names, rows = _split_header(rows, header)
    if not len(rows):
        raise rows.source.error("the file has a header but no edges.")
    width = max(len(names), len(rows.cells(0)), 2)
    chosen = given_columns(rows, names, columns, width) if columns else None
    chosen = chosen or _find_columns(rows, names)
    rows.require_width(
        max(width, max(chosen) + 1), "as in the header" if names else "as for an edge"
    )

    flag = None if columns else _flag(chosen)
    nodes, ends = read_vertices(rows, chosen[:2], flag, named=bool(names or columns))
    weights = numbers(rows, chosen[2:])[:, 0] if chosen[2:] else np.ones(len(rows))
    if chosen[2:] and not (columns or names):
        refuse_times(rows.source, weights, chosen)
    if header is None and names and not _names_a_weight(names):
        _refuse_possible_edge(rows, names, nodes)
    elif header is None and not names and len(chosen) == 2:
        _refuse_possible_header(rows, nodes, ends)
    _check_snap_counts(rows, len(nodes))
    return Edges(nodes, ends, weights, rows.line_numbers)


def refuse_times(source: Source, weights: Array, columns: Sequence[int]) -> None:
    """A third column with no name may hold the times at which the edges were made."""
    if kind := doubts.kind_of_times(weights):
        raise source.doubt(
            f"column {columns[2] + 1} looks like {kind}", *_either_flag(columns)
        )


def _either_flag(columns: Sequence[int]) -> tuple[str, str]:
    return f"{_flag(columns[:2])} to ignore it", f"{_flag(columns)} for weights"


def _flag(columns: Sequence[int]) -> str:
    return "--columns " + ",".join(str(column + 1) for column in columns)


def refuse_possible_matrix(rows: Rows) -> None:
    """Two or three rows of an adjacency matrix would also pass for a list of edges."""
    first, *below = rows.head(5)
    labels = [cells[0] for cells in below if cells]
    if first[:1] == [""] and labels and find_order(labels, first[1:]):
        # pandas labels three weighted edges just as it does a 3 x 3 matrix.
        is_doubtful = not _counts_columns(first[1:]) or _is_adjacency(
            [cells[1:] for cells in below]
        )
    else:
        is_doubtful = _is_adjacency([first, *below]) or (
            _counts_columns(first) and _is_adjacency(below)
        )
    if is_doubtful:
        raise rows.source.doubt(
            "this may be an adjacency matrix or a list of edges",
            "--format matrix",
            "--format edges",
        )


def _is_adjacency(cells: list[list[str]]) -> bool:
    """Whether some rows are a symmetric matrix with zeros on its diagonal."""
    if len(cells) < 2 or cells != [list(c) for c in zip(*cells, strict=False)]:
        return False
    diagonal = (row[k] for k, row in enumerate(cells))
    return all(is_number(cell) and not cell.strip("0.,e+") for cell in diagonal)


def _counts_columns(cells: list[str]) -> bool:
    return len(cells) > 1 and cells == list(map(str, range(len(cells))))


def _has_pandas_header(rows: Rows) -> bool:
    """Whether a first row 0,1 or 0,1,2 is the names that pandas gives by default.

    It is as good an edge, so it stays one unless the rows below are of another kind.
    """
    first, *below = rows.head(HEAD)
    if not below or rows.separator is None or snap_counts(rows):
        return False
    if first[:1] in ([""], [_PANDAS_INDEX]):  # the corner above pandas' index
        return _counts_columns(first[1:])
    if not _counts_columns(first) or min(map(len, below)) < len(first):
        return False
    ends = distinct(rows[1:], [0, 1])[0] if rows.widths.min() > 1 else []
    is_apart = not {"0", "1"}.intersection(ends)
    are_floats = len(first) > 2 and all(re.search("[.,e]", row[2]) for row in below)
    is_header = (is_apart and (are_floats or "2" not in ends)) or (
        are_floats and len(below) > 2
    )
    line = rows.line_numbers[0]
    rows.source.note(
        f"read line {line} as pandas' default header; --no-header makes it an edge."
        if is_header
        else f"read line {line} as an edge; if pandas wrote it, pass --header."
    )
    return is_header


def _split_header(rows: Rows, header: bool | None) -> tuple[list[str], Rows]:
    """The column names, if any, and the rows below them and below any title."""
    head = rows.head(HEAD)
    if header is not False:
        for row, cells in enumerate(head):
            if _named_ends(cells) and _could_be_first(head, row, header):
                return cells, rows.skip_title(row)[1:]
            if row and len(head[row - 1]) > 2 and is_number(head[row - 1][2]):
                break

    width = Counter(map(len, reversed(head))).most_common(1)[0][0]
    start = 0
    while start < len(head) - 1 and (
        _is_title(head[start], width, head[-1]) or _is_caption(rows, head, start, width)
    ):
        start += 1
    rows, first, below = rows.skip_title(start), head[start], head[start + 1 :]
    if header is None and _has_pandas_header(rows):
        return first, rows[1:]
    evident = _heads_numbers(first, below) or _names_a_pair(first, below)
    if header or (header is None and evident):
        if header is None:
            rows.source.note(
                f"read line {rows.line_numbers[0]} as a header; "
                "--no-header makes it an edge."
            )
        return first, rows[1:]
    commented = rows.commented_header()
    if header is None and len(commented) == len(first) and _named_ends(commented):
        return commented, rows
    if header is None and _named_ends(first) and not any(map(is_number, first)):
        rows.source.note(
            f"read line {rows.line_numbers[0]} as an edge; --header makes it a header."
        )
    return [], rows


def _could_be_first(head: list[list[str]], row: int, header: bool | None) -> bool:
    """Whether a row of column names is a header, and not an edge from u to v."""
    cells = head[row]
    if header:
        return True
    ends = {cells[column] for column in _named_ends(cells)}
    others = head[:row] + head[row + 1 :]
    if any(map(is_number, cells)):
        return False
    if _names_a_weight(cells):
        return True
    if any(ends & set(other) for other in others if other != cells):
        return False
    return row == 0 or min(map(len, ends)) > 1 or len(head[row - 1]) != len(cells)


def _names_a_weight(cells: list[str]) -> bool:
    """Whether a row has a name for the weight, where an edge would have a number."""
    named = {k for pattern in _WEIGHTS for k in _matching(cells, pattern)}
    return len(cells) > 2 and bool(named)


def _names_a_pair(first: list[str], below: list[list[str]]) -> bool:
    """Whether a row is like ``person1,person2``, and no vertex is named that way."""
    if not below or not all(map(is_word, first)):
        return False
    pair = _PAIR.fullmatch("\n".join(first[:2]))
    stem = first[0][:-1].casefold()
    cells = (cell.casefold() for row in below for cell in row)
    return bool(pair) and not any(cell.startswith(stem) for cell in cells)


def _matching(names: list[str], pattern: re.Pattern[str]) -> list[int]:
    return [k for k, name in enumerate(names) if pattern.fullmatch(loosely(name))]


def _named_ends(names: list[str]) -> list[int]:
    """The two columns that are named as the ends of an edge, or none."""
    ends = _matching(names, _TAIL)[:1] + _matching(names, _HEAD_END)[:1]
    return ends if len(ends) == 2 else []


def _is_title(cells: list[str], width: int, edge: list[str]) -> bool:
    """Whether a row is prose: words, with neither the shape nor type of an edge."""
    if len(cells) == width or not any(map(is_word, cells)):
        return False
    numbered = all(map(is_number, edge[:2]))
    return sum(map(bool, cells)) == 1 or (numbered and is_word(cells[0]))


def _is_caption(rows: Rows, head: list[list[str]], row: int, width: int) -> bool:
    """Whether a row is a title with a comma in it, such as ``Friends, 2024``."""
    cells = head[row]
    if not (rows.is_spaced_as_prose(row) and is_word(cells[0])):
        return False
    if len(cells) == width and not (width == 2 and is_number(cells[1])):
        return False
    return not any(set(cells[:2]).intersection(other) for other in head[row + 1 :])


def _heads_numbers(first: list[str], below: list[list[str]]) -> bool:
    """Whether a row is all names, and some column below it is all numbers."""
    if not below or any(map(is_number, first)):
        return False
    columns = zip(first, *below, strict=False)
    numeric = [is_word(name) and all(map(is_number, rest)) for name, *rest in columns]
    seen_again = any(name and name in cells for name in first[:2] for cells in below)
    return any(numeric) and not seen_again


def given_columns(
    rows: Rows, names: list[str], columns: Sequence[int | str], width: int
) -> list[int]:
    """The places from 0 of the vertices' columns, and of any weight's."""
    chosen = rows.places(columns, names, width)
    if len(set(chosen)) != len(chosen) or len(chosen) not in (2, 3):
        raise ValueError(
            "columns must be two different columns for the vertices, and perhaps a "
            f"third for the weight, not {list(columns)}."
        )
    return chosen


def _find_columns(rows: Rows, names: list[str]) -> list[int]:
    """The columns of the two vertices, then that of the weight if there is one."""
    first = rows.cells(0)
    if not names:
        used = sorted(k for k in rows.filled_columns() if k < len(first))
        if len(used) > 3:
            ways = _advice(rows, f"{_flag(used[:2])} for no weights", _flag(used[:3]))
            raise rows.doubt(0, f"there are {len(used)} columns and no header", *ways)
        _refuse_leading_labels(rows, [], used)
        return used if len(used) > 1 else [0, 1]

    if len(first) == len(names) + 1:  # R writes no name above its row numbers
        names = ["", *names]
    named = [k for k, name in enumerate(names) if name not in ("", _PANDAS_INDEX)]
    ends = _named_ends(names)
    weight = [k for pattern in _WEIGHTS for k in _matching(names, pattern)][:1]
    if not ends:
        ends = [k for k in named if k not in weight][:2]
        if len(named) > 3 or len(ends) < 2 or weight == named[1:2]:
            raise rows.source.doubt(
                f"cannot tell which of {', '.join(map(quote, names[:8]))} are the "
                "vertices",
                *_advice(rows, "--columns for the vertices and any weight"),
            )
        if not weight:
            _refuse_leading_labels(rows, names, named)
    rest = [k for k in named if k not in ends + weight]
    weight = weight or _find_weight(rows, names, ends, rest)
    if ignored := ", ".join(quote(names[k]) for k in rest if k not in weight):
        rows.source.note(f"ignored {ignored}; --columns picks the columns to read.")
    return ends + weight


def _sample(rows: Rows, column: int) -> tuple[list[str], Array]:
    """Filled cells from all down a column, and the numbers among them."""
    spread = rows[:: len(rows) // 200 + 1].head(200)
    cells = [
        cell for row in spread for cell in row[column:][:1] if not is_missing(cell)
    ]
    values = np.array([[parse_number(c, mark) for c in cells] for mark in ".,"], float)
    return cells, np.fmin(*values)[np.isfinite(values).any(axis=0)]


def _find_weight(
    rows: Rows, names: list[str], ends: list[int], rest: list[int]
) -> list[int]:
    """The weight's column, if any, where the header does not call it that."""
    is_plain = {}  # for each column that may be the weight, whether it plainly is
    for k in sorted(rest, key=lambda k: not doubts.names_a_quantity(names[k])):
        name, (cells, values) = loosely(names[k]), _sample(rows, k)
        is_text = all(is_word(cell) or _DATE.match(cell) for cell in cells)
        is_timed = re.search("time|date|year", name) or doubts.PERIOD.fullmatch(name)
        are_times = doubts.kind_of_times(values)
        if is_text or _NOT_WEIGHTS.fullmatch(name) or (is_timed and are_times):
            continue
        is_quantity = doubts.names_a_quantity(names[k])
        if is_quantity or is_timed or are_times or not len(values):
            is_plain[k] = is_quantity and not is_timed
        elif (values % 1).any():
            is_plain[k] = k == max(ends) + 1 or not rest[1:]
        else:
            is_label = doubts.names_labels(names[k]) or doubts.may_be_serial(values)
            is_plain[k] = not (is_label or rest[1:])
    weight = list(is_plain)[:1]
    for k in weight:
        if len(is_plain) > 1 or not is_plain[k]:
            raise rows.source.doubt(
                f"{quote(names[k])} may or may not be the weight, since the header "
                "names none",
                *_either_flag(ends + weight),
            )
        rows.source.note(
            f"read {quote(names[k])} as the weight; {_flag(ends)} ignores it."
        )
    return weight


def _refuse_leading_labels(rows: Rows, names: list[str], columns: list[int]) -> None:
    """The first of three columns may number or date the edges in the other two."""
    if len(columns) != 3 or (names and doubts.names_a_quantity(names[columns[2]])):
        return
    (cells, first), (_, second), (others, third) = (_sample(rows, k) for k in columns)
    kind = None if doubts.kind_of_times(second) else doubts.kind_of_times(first)
    if names and len(set(cells)) == len(cells) and not (third % 1).any():
        # Vertices would be named alike in both columns, or count up in both.
        named = [doubts.names_labels(names[k]) for k in columns[:2]]
        counts = [doubts.rises_evenly(values[:-1]) for values in (first, second)]
        if [True, False] in (named, counts):
            kind = "identifiers"
    if kind:
        otherwise = columns[:2] if all(map(is_word, others)) else columns
        raise rows.source.doubt(
            f"column {columns[0] + 1} looks like {kind}",
            f"{_flag(columns[1:])} to ignore it",
            f"{_flag(otherwise)} if it holds vertices",
        )


def _advice(rows: Rows, *ways: str) -> list[str]:
    """The ways to read rows of this shape. Uneven rows are a fault, unless square."""
    if abs(len(rows) - len(rows.cells(0))) > 1:
        rows.require_width(int(np.median(rows.widths)), "as in most rows")
        return list(ways)
    is_even = rows.widths.min() == rows.widths.max()
    return [*(ways if is_even else ()), "--format matrix for an adjacency matrix"]


def _refuse_possible_header(
    rows: Rows, nodes: list[int] | list[str], ends: Array
) -> None:
    """Two names that no other row mentions are as likely a header as an edge."""
    tail, head = (str(nodes[vertex]) for vertex in ends[0])
    if not (len(ends) > 1 and is_word(tail) and is_word(head)):
        return
    # Names such as n4 and n17 are vertices if others are numbered in the same way.
    stems = {str(node).rstrip("0123456789") for node in nodes[2:HEAD]}
    if all(
        name[-1].isdigit() and name.rstrip("0123456789") in stems
        for name in (tail, head)
    ):
        return
    if not np.isin(ends[1:], ends[0]).any():
        raise rows.doubt(
            0,
            f"{quote(tail)} and {quote(head)} may be column names or an edge",
            "--header",
            "--no-header",
        )


def _refuse_possible_edge(
    rows: Rows, names: list[str], nodes: list[int] | list[str]
) -> None:
    """A header ``v1,v2`` may be an edge if there is also a vertex ``v1`` or ``v3``."""
    for name in (names[column] for column in _named_ends(names)):
        alike = re.compile(re.sub(r"\d+$", r"\\d+", re.escape(name)))
        if name in nodes or any(alike.fullmatch(str(node)) for node in nodes[:HEAD]):
            raise rows.source.doubt(
                f"the column name {quote(name)} may also be a vertex, unless the "
                "header is repeated",
                "--header",
                "--no-header",
            )


def snap_counts(rows: Rows) -> re.Match[str] | None:
    """The numbers of vertices and edges, if a comment gives them as SNAP does."""
    return _SNAP_COUNTS.search("\n".join(rows.comments))


def _check_snap_counts(rows: Rows, n: int) -> None:
    if counts := snap_counts(rows):
        vertices, edges = map(int, counts.groups())
        require_vertices(rows.source, vertices)
        check_edge_count(rows.source, edges, len(rows))
        if vertices != n:
            rows.source.note(
                f"the header counts {vertices} vertices; the edges mention {n}."
            )
