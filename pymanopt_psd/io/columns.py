"""Whole columns of rows as arrays: their numbers, or their distinct texts.

Callers check first that every row is wide enough to have the columns.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io import spelling
from pymanopt_psd.io.factorize import factorize
from pymanopt_psd.io.floats import parse_floats
from pymanopt_psd.io.rows import Rows
from pymanopt_psd.io.source import index_type, quote

_SAMPLE = 100
_LONGEST = 48
_WIDE = 16


def distinct(rows: Rows, columns: Sequence[int]) -> tuple[list[str], Array]:
    """The trimmed texts in some columns, and each cell's index into that list.

    Texts come in order of appearance. One that is padded in two ways comes twice.
    """
    strings = _short_strings(rows, columns)
    if strings is not None:
        texts, codes = factorize(strings.ravel())
        decoded = [text.decode("latin-1").strip() for text in texts.tolist()]
        return decoded, codes.reshape(strings.shape)
    indices: dict[str, int] = defaultdict(itertools.count().__next__)
    index = index_type(len(rows.text))
    codes = _load(rows, columns, index, converters=indices.__getitem__)
    return list(map(str.strip, indices)), codes


def numbers(rows: Rows, columns: Sequence[int], *, missing: bool = False) -> Array:
    """Some columns as finite floats, or NaN for an empty cell if ``missing``."""
    if rows.source.decimal == "," or rows.source.separator == ";":
        return _spelled_numbers(rows, columns, missing)
    values = np.empty((len(rows), len(columns)))
    for part, block in rows.blocks():
        found = _plain_numbers(block, columns, missing)
        if found is None and rows.separator != "," and b"," in block.joined():
            # What a comma means is for the whole file to show.
            return _spelled_numbers(rows, columns, missing)
        values[part] = (
            _spelled_numbers(block, columns, missing) if found is None else found
        )
    return values


def integers(rows: Rows, columns: Sequence[int]) -> Array:
    """Some columns as whole numbers of 64 bits."""
    values = numbers(rows, columns)
    wrong = (values != np.rint(values)) | (np.abs(values) > 2**53)
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        cell = rows.cells(row)[columns[column]]
        raise rows.error(row, f"{quote(cell)} is not a valid index.")
    return values.astype(np.int64)


def _load(rows: Rows, columns: Sequence[int], dtype: Any, **options: Any) -> Array:
    if not len(rows):
        return np.empty((0, len(columns)), dtype)
    return np.loadtxt(
        iter(rows),
        dtype,
        comments=None,
        delimiter=rows.separator,
        usecols=columns,
        ndmin=2,
        encoding=None,
        max_rows=len(rows),
        **options,
    )


def _short_strings(rows: Rows, columns: Sequence[int]) -> Array | None:
    """Some columns as byte strings of one size, if they all fit a small one."""
    if not len(rows) or len(columns) > _WIDE:
        return None
    sample = _load(rows[:: len(rows) // _SAMPLE + 1], columns, object)
    size = 8 * (max(map(len, sample.flat)) // 8 + 1)
    # A few long names among many short ones must not multiply the memory.
    affordable = 5 * len(rows.text) // (len(rows) * len(columns))
    while size <= min(_LONGEST, affordable):
        try:
            strings = _load(rows, columns, f"S{size}")
        except ValueError:  # letters beyond Latin-1
            return None
        if not strings.view(np.uint8)[:, size - 1 :: size].any():  # none was cut
            return strings
        size *= 2
    return None


def _plain_numbers(rows: Rows, columns: Sequence[int], missing: bool) -> Array | None:
    """The quick path, for numbers spelled as programs write them."""
    values = _wide_numbers(rows, columns) if len(columns) > _WIDE else None
    if (
        values is not None
        and (~np.isinf(values) if missing else np.isfinite(values)).all()
    ):
        return values
    with suppress(ValueError):
        if np.isfinite(values := _load(rows, columns, float)).all():
            return values
    return None


def _wide_numbers(rows: Rows, columns: Sequence[int]) -> Array | None:
    """The columns from one to the last, if a single character divides the cells."""
    first, separator = columns[0], (rows.separator or " ").encode()
    if list(columns) != list(range(first, first + len(columns))):
        return None
    text = rows.joined()
    if first:
        if rows.separator is None:
            return None
        text = b"\n".join(
            line.split(separator, first)[-1] for line in text.split(b"\n")
        )
    values = parse_floats(text.replace(separator, b"\n"))
    if values is None or len(values) != len(rows) * len(columns):
        return None
    return values.reshape(len(rows), -1)


def _spelled_numbers(rows: Rows, columns: Sequence[int], missing: bool) -> Array:
    """The careful path, for decimal commas, digit groups, gaps and faults."""
    texts, codes = distinct(rows, columns)
    decimal = rows.source.decimal or _decimal_mark(rows, texts, codes)
    values = np.array([spelling.parse_number(t, decimal) for t in texts], float)
    for code in np.flatnonzero(~np.isfinite(values)):
        text, ways = texts[code], []
        if spelling.is_missing(text):
            if missing:
                continue
            cause = "has no value"
        elif np.isnan(values[code]) and (other := spelling.evident_decimal([text])):
            cause = (
                f"has {quote(text)}, but the decimal mark of this file is '{decimal}'"
            )
            ways = [f"--decimal {other} to change it"]
        else:
            cause = f"has {quote(text)}, which is not a finite number"
        row, column = np.argwhere(codes == code)[0]
        raise rows.doubt(row, f"column {columns[column] + 1} {cause}", *ways)
    return values[codes]


def _decimal_mark(rows: Rows, texts: list[str], codes: Array) -> str:
    """Tell the decimal mark from the numbers, or else from the separator."""
    evident = spelling.evident_decimal(texts)
    doubtful = [
        text
        for text in texts
        if not (evident and evident in text) and spelling.has_two_values(text)
    ]
    with_comma = [text for text in doubtful if "," in text]
    semicolons = rows.source.separator == ";"
    if with_comma and not evident and not semicolons:
        raise rows.doubt(
            np.argwhere(codes == texts.index(with_comma[0]))[0, 0],
            f"the comma in {quote(with_comma[0])} may mark decimals or thousands",
            "--decimal , for decimals",
            "--decimal . for thousands",
        )
    decimal = evident or ("," if with_comma else ".")
    if doubtful and (evident or semicolons):
        rows.source.note(
            f"read {quote(doubtful[0])} as "
            f"{spelling.parse_number(doubtful[0], decimal):g}, with '{decimal}' "
            "as the decimal mark; --decimal sets it."
        )
    return decimal
