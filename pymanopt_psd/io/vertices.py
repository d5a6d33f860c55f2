"""The labels of vertices: whole numbers if they all are, and otherwise names."""

from __future__ import annotations

import re
import unicodedata
from decimal import Decimal

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.columns import distinct
from pymanopt_psd.io.edges import require_vertices
from pymanopt_psd.io.rows import Rows
from pymanopt_psd.io.source import Source, quote
from pymanopt_psd.io.spelling import is_missing, is_number, restore_label

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,29}")
_WHOLE_FLOAT = re.compile(r"-?[0-9]{1,18}\.0*|-?[0-9](\.[0-9]+)?[eE]\+[01][0-9]")


def read_vertices(
    rows: Rows, columns: list[int], flag: str | None, *, named: bool
) -> tuple[list[int] | list[str], Array]:
    """Numbers in increasing order or names in order of appearance, and the edges.

    Args:
        flag: The one that would state these columns, unless the user has.
    """
    texts, codes = distinct(rows, columns)
    require_vertices(rows.source, len(texts))
    numbers = list(map(_whole_number, texts))
    if None in numbers:
        _check_names(rows, texts, codes, numbers, flag, named)
        labels: list = list(map(restore_label, texts))
        nodes = list(dict.fromkeys(labels))
        _check_twins(rows.source, nodes, flag)
    else:
        labels = numbers
        nodes = sorted(set(labels))
    position = {node: index for index, node in enumerate(nodes)}
    return nodes, np.fromiter(map(position.__getitem__, labels), codes.dtype)[codes]


def own_labels(source: Source, names: list[str]) -> list[int] | list[str] | None:
    """The names that a file gives its vertices, if each has one of its own."""
    numbers: list = list(map(_whole_number, names))
    for labels in (numbers, names):
        if all(names) and None not in labels and len(set(labels)) == len(labels):
            _check_twins(source, names, None)
            return labels
    if any(names):
        source.note("some vertices share a name or have none, so all go by number.")
    return None


def _check_twins(source: Source, names: list[str], flag: str | None) -> None:
    """Two names that differ only in case, form or a final full stop may be one."""
    seen: dict[str, str] = {}
    for name in names:
        key = unicodedata.normalize("NFKC", name).casefold().removesuffix(".")
        if (twin := seen.setdefault(key, name)) == name:
            continue
        pair = f"{quote(twin)} and {quote(name)}"
        if flag and len(key) > 1:
            raise source.doubt(
                f"{pair} may be one vertex, spelled in two ways",
                f"{flag} to keep them apart",
            )
        source.note(f"read {pair} as two vertices.")
        return


def _whole_number(text: str) -> int | None:
    """The value of ``7``, ``7.0`` or ``7e+00``. ``007`` is a name, zeros and all."""
    if _INTEGER.fullmatch(text):
        return int(text)
    if _WHOLE_FLOAT.fullmatch(text) and Decimal(text) == int(Decimal(text)):
        return int(Decimal(text))
    return None


def _check_names(
    rows: Rows,
    texts: list[str],
    codes: Array,
    numbers: list[int | None],
    flag: str | None,
    named: bool,
) -> None:
    """Catch what is no name: a gap, a weight, or a stray word among numbers."""

    def row_of(text: str) -> int:
        return int(np.argwhere(codes == texts.index(text))[0, 0])

    names = [text for text, n in zip(texts, numbers, strict=True) if n is None]
    if "" in names:
        raise rows.error(row_of(""), "a vertex is missing.")
    if len(names) < len(texts) and all(map(is_missing, names)):
        raise rows.error(row_of(names[0]), f"a vertex is missing ({quote(names[0])}).")
    if not named and all(is_number(name) and not name.isdigit() for name in names):
        raise rows.doubt(
            row_of(names[0]),
            f"{quote(names[0])} does not look like a vertex",
            "--columns to pick the columns",
            *["--format matrix for an adjacency matrix"] * (len(rows) in (2, 3)),
        )
    if not named and all(re.fullmatch(r"\d+:", name) for name in names):
        raise rows.error(
            row_of(names[0]),
            f"{quote(names[0])} starts a list of neighbours; save the graph as an "
            "edge list, with a row for each edge.",
        )
    if 2 * len(names) < len(texts) and not all(map(str.isdigit, names)):
        is_name = np.array([number is None for number in numbers])
        if flag and np.count_nonzero(is_name[codes].any(axis=1)) == 1:
            raise rows.doubt(
                row_of(names[0]),
                f"only this line has a name, {quote(names[0])}, among numbered "
                "vertices",
                f"{flag} if it is an edge",
            )
        rows.source.note(
            f"line {rows.line_numbers[row_of(names[0])]} has the vertex "
            f"{quote(names[0])} among numbers, so all were read as names."
        )
