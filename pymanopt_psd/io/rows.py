"""The rows of a file: where each lies in the text, and its cells when asked for."""

from __future__ import annotations

import array
import io
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.source import Source, index_type, plural, quote

JOINER = "\1"
"""Separates cells that may hold any printable character. No source text has it."""

HEAD = 30
"""How many rows to look at for the layout of a file."""

_SAMPLE = 100
_TITLE = 10
_LABEL = 4000


@dataclass(frozen=True)
class Rows:
    """Lines of one shared text. A string for each would take many times its memory.

    Attributes:
        source: The file.
        text: UTF-8 that holds the rows, free of quoting.
        starts: Where each row starts in ``text``.
        stops: Where each one stops.
        line_numbers: Where each row starts in the file, counted from 1.
        separator: What divides the cells of a row; None for any run of white space.
        comments: The comment lines above the first row.
    """

    source: Source
    text: bytes
    starts: Array
    stops: Array
    line_numbers: Array
    separator: str | None = None
    comments: tuple[str, ...] = ()

    @classmethod
    def from_text(cls, source: Source, text: bytes) -> Rows:
        """The lines that are not empty, divided at white space."""
        data = np.frombuffer(text, np.uint8)
        found, start, line = [], 0, 1
        size = _block_size(text)
        for offset in range(0, len(text) + 1, size):
            ends = data[offset : offset + size] == ord("\n")
            if len(ends) < size:
                ends = np.append(ends, True)
            stops = np.flatnonzero(ends) + np.int64(offset)
            starts = np.append(start, stops + 1)
            full = np.flatnonzero(stops > starts[:-1])
            places = [starts[full], stops[full], full + line]
            found.append(np.array(places, index_type(len(text))))
            start, line = starts[-1], line + len(stops)
        return cls(source, text, *np.concatenate(found, axis=1))

    @classmethod
    def from_cells(
        cls, source: Source, numbered: Iterable[tuple[int, Iterable[str]]]
    ) -> Rows:
        """Rows from the line number and the cells of each."""
        text, numbers = io.BytesIO(), array.array("q")
        for number, cells in numbered:
            text.write(JOINER.join(cells).replace("\n", " ").encode() + b"\n")
            numbers.append(number)
        rows = cls.from_text(source, text.getvalue())
        rows.line_numbers[:] = np.asarray(numbers)[rows.line_numbers - 1]
        return replace(rows, separator=JOINER)

    def with_cells(self, table: Iterable[Iterable[str]]) -> Rows:
        """The same lines of the file, with other cells."""
        return Rows.from_cells(self.source, zip(self.line_numbers, table, strict=True))

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, which: slice | Array) -> Rows:
        """The rows in a slice, at some indices, or where a mask is true."""
        return replace(
            self,
            starts=self.starts[which],
            stops=self.stops[which],
            line_numbers=self.line_numbers[which],
        )

    def __iter__(self) -> Iterator[str]:
        """Each row as a string."""
        blocks = (block.joined().decode().split("\n") for _, block in self.blocks())
        return itertools.chain.from_iterable(blocks)

    def blocks(self) -> Iterator[tuple[slice, Rows]]:
        """The rows in batches, each small enough to make an object of every cell."""
        size, first = _block_size(self.text), 0
        while first < len(self):
            end = min(int(self.starts[first]) + size, len(self.text))
            last = int(self.starts.searchsorted(self.starts.dtype.type(end), "right"))
            yield slice(first, last), self[first:last]
            first = last

    def joined(self) -> bytes:
        """The text of these rows alone, with a line end between each two."""
        jumps = np.flatnonzero(self.starts[1:] != self.stops[:-1] + 1)
        starts, stops = self.starts[np.r_[0, jumps + 1]], self.stops[np.r_[jumps, -1]]
        runs = zip(starts.tolist(), stops.tolist(), strict=True)
        return b"\n".join(self.text[start:stop] for start, stop in runs)

    def where(self, initials: str, test: Callable[[str], object]) -> Array:
        """Which rows pass a test that needs one of ``initials`` at their start."""
        is_initial = np.zeros(256, bool)
        is_initial[[initial.encode()[0] for initial in initials]] = True
        mask = is_initial[np.frombuffer(self.text, np.uint8)[self.starts]]
        mask[mask] = np.fromiter(map(bool, map(test, self[mask])), bool)
        return mask

    def line(self, row: int) -> str:
        """One row as a string."""
        return self.text[self.starts[row] : self.stops[row]].decode()

    def cells(self, row: int) -> list[str]:
        """The trimmed cells of one row, up to the last that is not empty."""
        cells = list(map(str.strip, self.line(row).split(self.separator)))
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def head(self, count: int) -> list[list[str]]:
        """The cells of the first rows."""
        return [self.cells(row) for row in range(min(count, len(self)))]

    def filled_columns(self) -> set[int]:
        """The columns that have something in the first rows."""
        return {k for cells in self.head(HEAD) for k, cell in enumerate(cells) if cell}

    def all_cells(self) -> Iterator[list[str]]:
        """The trimmed cells of each row, empty ones included."""
        return (list(map(str.strip, line.split(self.separator))) for line in self)

    def first_cells(self) -> list[str]:
        """The first cell of each row, cut short if it is longer than any label."""
        stops = self.starts + np.minimum(self.stops - self.starts, _LABEL)
        lines = (self.text[a:b] for a, b in zip(self.starts, stops, strict=True))
        return [
            "".join(line.decode(errors="ignore").split(self.separator, 1)[:1]).strip()
            for line in lines
        ]

    def commented_header(self) -> list[str]:
        """The last comment above the rows as cells: some programs put names there."""
        last = self.comments[-1].lstrip("# ") if self.comments else ""
        separator = None if self.source.separator == " " else self.source.separator
        return [cell.strip(' "') for cell in last.split(separator)]

    @cached_property
    def widths(self) -> Array:
        """The number of cells in each row, empty ones included."""
        index = self.starts.dtype
        if self.separator is None:
            return np.fromiter(map(len, map(str.split, self)), index, len(self))
        separators = itertools.repeat(self.separator.encode())
        counts = map(self.text.count, separators, self.starts.data, self.stops.data)
        return np.fromiter(counts, index, len(self)) + 1

    def places(
        self, columns: Sequence[int | str], names: list[str], width: int
    ) -> list[int]:
        """The places from 0 of the columns that the user gave by name or number."""
        keys, chosen = [name.casefold() for name in names], []
        for column in columns:
            if isinstance(column, str) and column.casefold() in keys:
                chosen.append(keys.index(column.casefold()))
            elif not isinstance(column, str) and 1 <= column <= width:
                chosen.append(column - 1)
            else:
                known = ", ".join(map(quote, names)) or f"1 to {width}"
                raise self.source.error(f"there is no column {column!r}, only {known}.")
        return chosen

    def error(self, row: int, cause: str) -> ValueError:
        """The exception to raise for a fault in a row."""
        return self.source.error(cause, int(self.line_numbers[row]))

    def doubt(self, row: int, cause: str, *ways: str) -> ValueError:
        """The exception to raise for a row that may be read in one of some ways."""
        return self.source.doubt(cause, *ways, line=int(self.line_numbers[row]))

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
        line = self.line(row)
        spaced = self.separator == "," and 0 < line.count(",") == line.count(", ")
        below = self[row + 1 : row + _SAMPLE]
        return spaced and len(below) > 1 and not any(", " in data for data in below)

    def require_width(self, width: int, meaning: str) -> None:
        """Check that each row has ``width`` cells, apart from empty ones after them."""
        for row in map(int, np.flatnonzero(self.widths != width)):
            found = len(self.cells(row))
            if self.widths[row] < width or found > width:
                raise self.doubt(
                    row,
                    f"expected {plural(width, 'cell')} ({meaning}) but found {found}",
                    *self.other_separators(row),
                )

    def other_separators(self, row: int) -> list[str]:
        """The flags that would divide a row of one cell."""
        first, *others = self.cells(row) or [""]
        marks = (
            []
            if others or not self.source.separator
            else [mark for mark in "|:，；、" if mark in first]
        )
        return [f"--separator '{mark}' to divide {quote(first)}" for mark in marks]


def _block_size(text: bytes) -> int:
    """The bytes to work on at once: a small part of the text, that fits in a cache."""
    return min(max(len(text) // 64, 2**15), 2**20)
