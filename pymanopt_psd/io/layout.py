"""Where the title, the labels and the numbers of a table are."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.columns import distinct, numbers
from pymanopt_psd.io.doubts import IDENTIFIER, doubtful_columns, start_of_statistics
from pymanopt_psd.io.rows import HEAD, Rows
from pymanopt_psd.io.source import Source, quote
from pymanopt_psd.io.spelling import (
    is_missing,
    is_number,
    is_text,
    is_word,
    restore_label,
)

_BYTES_PER_HEAD_CELL = 200
_TOTAL = re.compile(r"(grand )?totals?:?|sum", re.IGNORECASE)


@dataclass(frozen=True)
class Grid:
    """The numbers and labels of a table, and the line of each row if it has lines."""

    source: Source
    values: Array
    row_labels: tuple[str, ...] | None = None
    column_labels: tuple[str, ...] | None = None
    line_numbers: Array | None = None

    def error(self, row: int, column: int, cause: str) -> ValueError:
        """The exception to raise for a fault in one value."""
        down = quote(self.row_labels[row]) if self.row_labels else row + 1
        across = quote(self.column_labels[column]) if self.column_labels else column + 1
        return self.source.error(
            f"the value in row {down}, column {across} {cause}",
            None if self.line_numbers is None else self.line_numbers[row],
        )


def trimmed(rows: Rows) -> Rows:
    """The rows without their margin. There must be some, and room to examine them."""
    rows = _without_margin(rows)
    if not len(rows):
        raise rows.source.error("the file has no rows of numbers.")
    cells = rows[:HEAD].widths.sum(dtype=np.int64)
    rows.source.require_memory(_BYTES_PER_HEAD_CELL * cells, "finding the labels")
    return rows


def find_grid(
    rows: Rows,
    header: bool | None,
    row_labels: bool | None,
    symmetric: bool | None,
    ignore: Sequence[int | str] | None = None,
) -> Grid:
    """The table in `trimmed` rows, with the labels that are stated or can be found."""
    names, rows = _split_header(rows, header, symmetric)
    if not len(rows):
        raise rows.source.error("the file has a header but no rows of numbers.")
    rows = _without_total(rows, names)
    if is_guessed := row_labels is None:
        row_labels = _has_row_labels(rows, names)
    if names and row_labels and names[0] and len(names) == _width(rows) - 1:
        names = ["", *names]  # R writes no name above its row labels
    width = max(len(names), _width(rows))
    rows = _rectangular(rows, width, int(row_labels), symmetric)

    wordy = _text_columns(rows, range(int(row_labels), width))
    label_column = 0 if row_labels else wordy.pop(0) if wordy else None
    ignored = rows.places(ignore or (), names, width)
    columns = sorted(set(range(width)).difference(wordy, [label_column], ignored))
    if not columns:
        raise rows.doubt(0, "there are no numbers", *rows.other_separators(0))
    if names and len(names) <= columns[-1]:
        raise rows.source.error(
            f"the header has {len(names)} names but the rows have {width} cells."
        )
    if label_column:
        rows.source.note(f"read the text in column {label_column + 1} as row labels.")
    if wordy:
        which = ", ".join(quote(names[k]) if names[k:] else str(k + 1) for k in wordy)
        rows.source.note(f"left out the columns of text: {which}.")

    labels = None
    if label_column is not None:
        texts, codes = distinct(rows, [label_column])
        labels = tuple(restore_label(texts[code]) for code in codes[:, 0])
    rows.source.require_matrix(len(rows), len(columns))
    values = numbers(rows, columns, missing=True)
    if labels and not symmetric and (stop := start_of_statistics(values, labels)):
        rows.source.note(f"skipped the statistics from line {rows.line_numbers[stop]}.")
        rows, values, labels = rows[:stop], values[:stop], labels[:stop]
    # The sdpa command writes its factor beside the columns block and index.
    is_matrix = (
        symmetric or labels == tuple(names[1:]) or names[:2] == ["block", "index"]
    )
    if ignore is None and not is_matrix:
        _refuse_labels(rows.source, values, columns, names, is_guessed)
    return Grid(
        rows.source,
        values,
        labels,
        tuple(restore_label(names[k]) for k in columns) if names else None,
        rows.line_numbers,
    )


def _width(rows: Rows) -> int:
    """The cells in a full row: in a triangle, that is the first or the last."""
    ends = {*range(min(HEAD, len(rows))), len(rows) - 1}
    return max(len(rows.cells(row)) for row in ends)


def _without_margin(rows: Rows) -> Rows:
    """Drop the empty columns to the left of a table that does not start at A1."""
    if not (len(rows) and rows.separator):
        return rows
    margin = len(rows.line(0))
    for line in rows:
        if not (margin := min(margin, len(line) - len(line.lstrip(rows.separator)))):
            return rows
    rows = replace(rows, starts=rows.starts + margin * len(rows.separator.encode()))
    return rows[rows.starts < rows.stops]


def _split_header(
    rows: Rows, header: bool | None, symmetric: bool | None
) -> tuple[list[str], Rows]:
    """The column labels, if any, and the rows below them and below any title."""
    head = rows.head(HEAD)
    numeric = [cells for cells in head if _is_data(cells)]
    width = max(map(len, [*numeric, rows.cells(len(rows) - 1)]))
    above = next(
        (k for k, c in enumerate(head) if _is_data(c) and len(c) == width), len(head)
    )
    empty = len(set(range(width)) - rows.filled_columns())
    headers = [k for k in range(above) if _is_header(head[k], width - empty)]
    if headers and header is not False:
        # Above the names there may be groups, and under them units or spoilt numbers.
        start = max((k for k in headers if _is_names(head[k])), default=headers[0])
        rows = rows.skip_title(start)
        names, *below = head[start:]
        if below and _is_under_header(below[0]):
            rows.source.note(f"skipped line {rows.line_numbers[1]} as a row of units.")
            return names, rows[2:]
        return names, rows[1:]

    start = 0
    while start < len(head) - 1 and (
        _is_title(head[start], width)
        or (rows.is_spaced_as_prose(start) and _is_caption(head[start], width))
    ):
        start += 1
    if start and header is None:
        _refuse_short_header(rows, start - 1, width)
    rows, first = rows.skip_title(start), head[start]
    if header or (header is None and _is_numeric_header(rows, first, symmetric)):
        return first, rows[1:]
    commented = rows.commented_header()
    if header is None and rows.separator and len(commented) == width > 1:
        rows.source.note("took the column labels from the comment above the table.")
        return commented, rows
    return [], rows


def _is_data(cells: list[str]) -> bool:
    """Whether a row has a number, other than one that could be the corner label."""
    return any(map(is_number, cells[1:] or cells))


def _is_header(cells: list[str], width: int) -> bool:
    names = cells[1:] if width > 1 and len(cells) > 1 else cells
    wide_enough = sum(map(bool, cells)) >= width - 1 and len(cells) >= min(width, 2)
    return wide_enough and not _is_data(cells) and any(map(is_text, names))


def _is_under_header(cells: list[str]) -> bool:
    """Whether a row has units where numbers should be, or a rule of dashes."""
    is_rule = cells[:1] == [""] and set(cells) == {"", "-"}
    return (is_rule or any(map(is_word, cells[1:]))) and not any(map(is_number, cells))


def _is_names(cells: list[str]) -> bool:
    """Whether a row is distinct words, and not units in brackets."""
    filled = [cell for cell in cells if cell]
    if len(set(filled)) < len(filled) or all(cell[0] in "([" for cell in filled):
        return False
    return not is_number(cells[0]) and any(map(is_word, cells[1:] or cells))


def _is_title(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    if len(filled) == 1:
        return is_text(filled[0])
    return len(cells) != width and sum(map(is_word, filled)) > len(filled) / 2


def _is_caption(cells: list[str], width: int) -> bool:
    """Whether a row is a title with a number in it, such as ``Survey, 2024``."""
    return is_word(cells[0]) and len(cells) < width


def _refuse_short_header(rows: Rows, row: int, width: int) -> None:
    """Names for half the cells are the mark of decimal commas in a file of commas."""
    names = rows.cells(row)
    if rows.separator != "," or rows.is_spaced_as_prose(row):
        return
    if 1 < len(names) < width and all(map(is_word, names)):
        raise rows.doubt(
            row,
            f"the header has {len(names)} names but the rows have {width} cells",
            "--no-header if it is a title",
        )


def _is_numeric_header(rows: Rows, first: list[str], symmetric: bool | None) -> bool:
    """Whether a first row that has numbers in it, such as years, is a header."""
    below = rows[1:].head(HEAD)
    line = rows.line_numbers[0]
    for column, cell in enumerate(first[1:], 1):
        if is_text(cell) and any(is_number(c[column]) for c in below if c[column:]):
            raise rows.doubt(
                0,
                f"{quote(cell)} in column {column + 1} is not a number",
                "--header if this row holds the column labels",
            )
    labels = first if is_number(first[0]) else first[1:]
    if not below or not labels or not all(n.isascii() and n.isdigit() for n in labels):
        return False
    if len(set(labels)) < len(labels) or max(map(len, labels)) > 18:
        return False

    steps = set(np.diff(np.array(list(map(int, labels)), np.int64)).tolist())
    fractions = any(re.search(r"[.,]\d", cell) for c in below for cell in c[1:])
    corner = not first[0] and all(cells[0] for cells in below)
    corner |= is_word(first[0]) and all(is_number(cells[0]) for cells in below)
    corner |= bool(IDENTIFIER.fullmatch(first[0]))
    rising = len(labels) > 1 and min(steps) > 0
    years = len(steps) == 1 and rising and all(map(_is_year, labels))
    years &= not any(_is_year(cell.partition(".")[0]) for c in below for cell in c[1:])
    spare = bool(symmetric) and len(rows) == len(labels) + 1 > 2
    if corner or years or spare or (labels[0] == "0" and steps == {1} and fractions):
        rows.source.note(
            f"read line {line} as column labels; --no-header makes it data."
        )
        return True
    if rising and fractions and len(labels) > 2 and not symmetric:
        raise rows.doubt(
            0,
            "these rising whole numbers may be column labels or data",
            "--header",
            "--no-header",
        )
    if rising and (fractions or steps == {1}):
        rows.source.note(f"read line {line} as data; --header makes it column labels.")
    return False


def _is_year(cell: str) -> bool:
    return bool(re.fullmatch(r"(19|20)[0-9][0-9]", cell))


def _without_total(rows: Rows, names: list[str]) -> Rows:
    label = rows.cells(len(rows) - 1)[0]
    if len(rows) > 1 and _TOTAL.fullmatch(label) and label not in names:
        rows.source.note(f"skipped line {rows.line_numbers[-1]} as a row of totals.")
        return rows[:-1]
    return rows


def _has_row_labels(rows: Rows, names: list[str]) -> bool:
    column = rows[: 10 * HEAD].first_cells()
    filled = [cell for cell in column if not is_missing(cell)]
    if names and not names[0]:
        return True
    if 2 * sum(map(is_text, filled)) > len(filled):
        if not any(map(is_word, filled)):
            rows.source.note(
                f"read column 1 as row labels, since {quote(filled[0])} is no number."
            )
        return True
    if len(filled) < len(column) or len(set(column)) < len(column):
        return False
    if not all(
        re.fullmatch(r"[0-9]+(\.0+)?", cell) or is_word(cell) for cell in column
    ):
        return False
    if names and (
        len(names) == _width(rows) - 1
        or (len(names) > 1 and IDENTIFIER.fullmatch(names[0]))
        or names[1:] == column
    ):
        rows.source.note("read column 1 as row labels; --no-row-labels makes it data.")
        return True
    return False


def _refuse_labels(
    source: Source, values: Array, columns: list[int], names: list[str], first: bool
) -> None:
    """Refuse columns that may be no measurements; column 1 only if ``first``."""
    titles = [names[place] if names else None for place in columns]
    places = [columns[k] for k in doubtful_columns(values, titles)]
    if (places := [k for k in places if k or first]) and len(places) < len(columns):
        which = ", ".join(quote(names[k]) if names else str(k + 1) for k in places)
        raise source.doubt(
            f"the numbers in column {which} look like identifiers or times",
            f"--ignore {','.join(str(k + 1) for k in places)} to leave them out",
            "--no-ignore if they are data",
        )


def _rectangular(rows: Rows, width: int, offset: int, symmetric: bool | None) -> Rows:
    """Check the length of each row, filling out a triangle with empty cells."""
    n = len(rows)
    short, long = sorted([rows.cells(0)[offset:], rows.cells(n - 1)[offset:]], key=len)
    if symmetric is None:
        unit = bool(short and re.fullmatch(r"1([.,]0*)?", short[0]))
        symmetric = unit or (n > 2 and rows.widths[0] != rows.widths[-1])
    if symmetric and len(long) - len(short) == n - 1 and len(short) <= 1:
        steps = set(np.diff([len(rows.cells(row)) for row in range(n)]).tolist())
        if steps in ({1}, {-1}):
            rows.source.require_matrix(n, width)
            # An upper triangle is pushed to the left, so its gaps go after the label.
            gap = offset if steps == {-1} else width
            cells = map(rows.cells, range(n))
            padded = (c[:gap] + [""] * (width - len(c)) + c[gap:] for c in cells)
            return rows.with_cells(padded)
    rows.require_width(width, "as in the longest row")
    return rows


def _text_columns(rows: Rows, columns: range) -> list[int]:
    """The columns with words in them and nothing like a number."""
    head = rows.head(HEAD)

    def is_wordy(column: int) -> bool:
        cells = (row[column] for row in head if column < len(row))
        filled = (cell for cell in cells if not is_missing(cell))
        return is_word(next(filled, "")) and all(map(is_word, filled))

    candidates = list(filter(is_wordy, columns))
    return [k for k in candidates if not any(map(is_number, distinct(rows, [k])[0]))]
