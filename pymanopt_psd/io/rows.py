"""Rows of cells that remember their lines, and whole columns of them as arrays."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io import spelling
from pymanopt_psd.io.factorize import factorize
from pymanopt_psd.io.source import Source, plural, quote

JOINER = "\1"
"""Separates cells that may hold any printable character. No source text has it."""

_SAMPLE = 100
_LONGEST = 48
_TITLE = 10


@dataclass(frozen=True)
class Rows:
    """The rows of a file, each kept as one string so that NumPy can parse in bulk.

    Attributes:
        source: The file.
        lines: The rows, free of quoting.
        line_numbers: Where each row starts in the file, counted from 1.
        separator: What divides cells in ``lines``; None for any run of white space.
        comments: The comment lines above the first row.
    """

    source: Source
    lines: list[str]
    line_numbers: Array
    separator: str | None = None
    comments: tuple[str, ...] = ()

    @classmethod
    def from_cells(
        cls, source: Source, cells: Iterable[Iterable[str]], line_numbers: Any
    ) -> Rows:
        """Rows from cells that are already split."""
        lines = [JOINER.join(row).replace("\n", " ") for row in cells]
        return cls(source, lines, np.asarray(line_numbers, dtype=int), JOINER)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, which: slice | Array) -> Rows:
        """The rows in a slice, or where a mask is true."""
        if isinstance(which, slice):
            lines = self.lines[which]
        else:
            lines = list(itertools.compress(self.lines, which.tolist()))
        return replace(self, lines=lines, line_numbers=self.line_numbers[which])

    def cells(self, row: int) -> list[str]:
        """The trimmed cells of one row, up to the last that is not empty."""
        cells = [cell.strip() for cell in self.lines[row].split(self.separator)]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def head(self, count: int) -> list[list[str]]:
        """The cells of the first rows."""
        return [self.cells(row) for row in range(min(count, len(self)))]

    def commented_header(self) -> list[str]:
        """The last comment above the rows as cells: some programs put names there."""
        last = self.comments[-1].lstrip("# ") if self.comments else ""
        separator = None if self.source.separator == " " else self.source.separator
        return [cell.strip(' "') for cell in last.split(separator)]

    @cached_property
    def widths(self) -> Array:
        """The number of cells in each row, empty ones included."""
        if self.separator is None:
            return np.fromiter(map(len, map(str.split, self.lines)), int, len(self))
        counts = map(str.count, self.lines, itertools.repeat(self.separator))
        return np.fromiter(counts, int, len(self)) + 1

    def error(self, row: int, cause: str) -> ValueError:
        """The exception to raise for a fault in a row."""
        return self.source.error(cause, int(self.line_numbers[row]))

    def skip_title(self, count: int) -> Rows:
        """The rows after the first ``count``, with a note of what was passed over."""
        if not count:
            return self
        self.source.note(
            f"skipped {plural(count, 'line')} above the table, starting with "
            f"{quote(' '.join(self.cells(0)).strip())}."
        )
        return self[count:]

    def skip_prose(self, is_prose: Callable[[str], bool]) -> Rows:
        """The rows below any title, which ``is_prose`` knows by its first cells."""
        starts = (k for k, c in enumerate(self.head(_TITLE)) if not is_prose(c[0]))
        return self.skip_title(next(starts, 0))

    def is_spaced_as_prose(self, row: int) -> bool:
        """Whether a row has a space after each comma, and the data has none."""
        line = self.lines[row]
        spaced = self.separator == "," and 0 < line.count(",") == line.count(", ")
        below = self.lines[row + 1 : row + _SAMPLE]
        return spaced and len(below) > 1 and not any(", " in data for data in below)

    def require_width(self, width: int, meaning: str) -> None:
        """Check that each row has ``width`` cells, apart from empty ones after them."""
        for row in np.flatnonzero(self.widths != width).tolist():
            found = len(self.cells(row))
            if self.widths[row] < width or found > width:
                raise self.error(
                    row,
                    f"expected {plural(width, 'cell')} ({meaning}) but found {found}.",
                )

    def distinct(self, columns: Sequence[int]) -> tuple[list[str], Array]:
        """The trimmed texts in some columns, and each cell's index into that list.

        Texts come in order of appearance. One that is padded in two ways comes twice.
        """
        strings = self._short_strings(columns)
        if strings is not None:
            texts, codes = factorize(strings.ravel())
            decoded = [text.decode("latin-1").strip() for text in texts.tolist()]
            return decoded, codes.reshape(strings.shape)
        indices: dict[str, int] = defaultdict(itertools.count().__next__)
        codes = self._load(columns, dtype=np.int64, converters=indices.__getitem__)
        return list(map(str.strip, indices)), codes

    def numbers(self, columns: Sequence[int], *, missing: bool = False) -> Array:
        """Some columns as finite floats, or NaN for an empty cell if ``missing``."""
        if self.source.decimal != "," and self.source.separator != ";":
            try:
                values = self._load(columns, dtype=float)
            except ValueError:
                pass
            else:
                if np.isfinite(values).all():
                    return values
        return self._spelled_numbers(columns, missing)

    def integers(self, columns: Sequence[int]) -> Array:
        """Some columns as whole numbers."""
        values = self.numbers(columns)
        wrong = (values != np.rint(values)) | (np.abs(values) > 2**53)
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            cell = self.cells(row)[columns[column]]
            raise self.error(row, f"{quote(cell)} is not a valid index.")
        return values.astype(np.int64)

    def _load(self, columns: Sequence[int], *, dtype: Any, **options: Any) -> Array:
        if not self.lines:
            return np.empty((0, len(columns)), dtype)
        return np.loadtxt(
            self.lines,
            dtype,
            comments=None,
            delimiter=self.separator,
            usecols=columns,
            ndmin=2,
            encoding=None,
            **options,
        )

    def _short_strings(self, columns: Sequence[int]) -> Array | None:
        """Some columns as byte strings of one size, if they all fit a small one."""
        sample = self[:: len(self) // _SAMPLE + 1]._load(columns, dtype=object)
        size = 8 * (max(map(len, sample.flat), default=_LONGEST) // 8 + 1)
        while size <= _LONGEST:
            try:
                strings = self._load(columns, dtype=f"S{size}")
            except ValueError:  # letters beyond Latin-1
                return None
            if not strings.view(np.uint8)[:, size - 1 :: size].any():  # none was cut
                return strings
            size *= 2
        return None

    def _spelled_numbers(self, columns: Sequence[int], missing: bool) -> Array:
        """The careful path, for decimal commas, digit groups, gaps and faults."""
        texts, codes = self.distinct(columns)
        decimal = self.source.decimal or self._decimal_mark(texts, codes)
        values = np.array([spelling.parse_number(t, decimal) for t in texts], float)
        for code in np.flatnonzero(~np.isfinite(values)):
            text = texts[code]
            if spelling.is_missing(text):
                if missing:
                    continue
                cause = "has no value"
            elif np.isnan(values[code]) and spelling.is_number(text):
                cause = (
                    f"has {quote(text)}, but the decimal mark of this file is "
                    f"'{decimal}' (set it with --decimal)"
                )
            else:
                cause = f"has {quote(text)}, which is not a finite number"
            row, column = np.argwhere(codes == code)[0]
            raise self.error(row, f"column {columns[column] + 1} {cause}.")
        return values[codes]

    def _decimal_mark(self, texts: list[str], codes: Array) -> str:
        """Tell the decimal mark from the numbers, or else from the separator."""
        evident = spelling.evident_decimal(texts)
        doubtful = [
            text
            for text in texts
            if not (evident and evident in text) and spelling.has_two_values(text)
        ]
        with_comma = [text for text in doubtful if "," in text]
        semicolons = self.source.separator == ";"
        if with_comma and not evident and not semicolons:
            raise self.error(
                np.argwhere(codes == texts.index(with_comma[0]))[0, 0],
                f"the comma in {quote(with_comma[0])} may mark decimals or thousands; "
                "pass --decimal , or --decimal . to say which.",
            )
        decimal = evident or ("," if with_comma else ".")
        if doubtful and (evident or semicolons):
            self.source.note(
                f"read {quote(doubtful[0])} as "
                f"{spelling.parse_number(doubtful[0], decimal):g}, with '{decimal}' "
                "as the decimal mark; --decimal sets it."
            )
        return decimal
