"""What is printed with a correlation: stars, brackets and footnotes."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pymanopt_psd.io.layout import Grid
from pymanopt_psd.io.rows import Rows
from pymanopt_psd.io.source import plural, quote
from pymanopt_psd.io.spelling import DASHES, is_number

STARS = "*∗†‡"
_MARKED = re.compile(
    rf"(?:\( *(?P<negative>[\d.,]+)[{STARS} ]*\)"
    rf"|(?P<plain>[^{STARS}( ]+)[{STARS} ]*(?:\([^()]*\))?)[{STARS} ]*"
)
_FOOTNOTE = re.compile(
    rf"^\W*(notes?|source)[.:]|^[{STARS}]+[. ]|\b[pn] *[<≤=]|significant at"
    r"|in (parenthes|bracket)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Marks:
    """What `without_marks` took off.

    Attributes:
        found: Whether any number had stars or brackets.
        brackets: The line and the text of each number that was made negative.
        dashes: Whether any cell is a dash, which is how accounts show a zero.
    """

    found: bool = False
    brackets: tuple[tuple[int, str], ...] = ()
    dashes: bool = False


def bare(cell: str) -> str:
    """``.9**`` or ``.9 (.01)`` as ``.9``, and ``(.9)`` as ``-.9``. Text is kept."""
    match = _MARKED.fullmatch(cell)
    number = (match["plain"] or "-" + match["negative"]) if match else cell
    return number if is_number(number) else cell


def without_marks(rows: Rows, columns: slice) -> tuple[Rows, Marks]:
    """The rows with `bare` numbers in some columns."""
    if not (marked := list(_marked_cells(rows, columns))):
        return rows, Marks()
    if any(cell[0] != "(" or cell[-1] != ")" for _, cell in marked):
        rows.source.note("left out the marks of significance after the numbers.")
    table = list(rows.all_cells())
    for cells in table:
        cells[columns] = map(bare, cells[columns])
    brackets = tuple((line, cell) for line, cell in marked if cell[0] == "(")
    marks = Marks(True, brackets, any(DASHES & {*c[columns]} for c in table))
    return rows.with_cells(table), marks


def _marked_cells(rows: Rows, columns: slice) -> Iterator[tuple[int, str]]:
    """Each number with marks, and its line. Rows with none are passed over quickly."""
    signs = [sign for sign in STARS + "(" if sign.encode() in rows.text]
    for row, line in enumerate(rows if signs else ()):
        first, *rest = line.split(rows.separator, 1) or [""]
        if rest and any(sign in rest[0] for sign in signs):
            cells = rows.cells(row)
        else:
            cells = [first.strip()]
        for cell in cells[columns]:
            if bare(cell) != cell:
                yield rows.line_numbers[row], cell


def split_footnotes(rows: Rows) -> tuple[Rows, str]:
    """The rows above any footnotes, and the text of those."""
    stop, notes = len(rows), ""
    while stop > 1 and _FOOTNOTE.search(text := " ".join(rows.cells(stop - 1))):
        if rows.separator and any(is_number(bare(c)) for c in rows.cells(stop - 1)[1:]):
            break
        stop, notes = stop - 1, f"{text} {notes}"
    if notes:
        rows.source.note(f"skipped the footnotes from line {rows.line_numbers[stop]}.")
    return rows[:stop], notes


def settle_brackets(
    grid: Grid, given: Grid, marks: Marks, footnotes: str, covariance: bool | None
) -> Grid:
    """Check that brackets meant negative numbers, or put ones for reliabilities.

    Args:
        grid: The symmetric matrix, in which each number in brackets is negative.
        given: The same before any values were mirrored.
    """
    if not (count := len(marks.brackets)):
        return grid
    source, values, (line, cell) = grid.source, grid.values, marks.brackets[0]
    on_diagonal = np.count_nonzero(values.diagonal() < 0)
    if on_diagonal == count and not (covariance or (abs(values) > 1).any()):
        source.note("read the brackets on the diagonal as reliabilities, and put ones.")
        is_one = np.diag(~(values.diagonal() >= 0))
        return replace(grid, values=np.where(is_one, 1.0, values))
    doubts = {
        "there are brackets on the diagonal": on_diagonal,
        "other numbers have a minus sign": np.count_nonzero(given.values < 0) > count,
        "a footnote explains the brackets": "negative" not in footnotes.lower()
        and re.search("parenthes|bracket", footnotes),
    }
    for doubt in filter(doubts.get, doubts):
        raise source.error(
            f"{quote(cell)} may not be a negative number, since {doubt}; write the "
            "entries of the matrix without brackets.",
            line,
        )
    if marks.dashes and np.isnan(values).any():
        raise source.error(
            "beside negative numbers in brackets, a dash may be zero or a missing "
            "value; write 0 or NA."
        )
    source.note(f"read {plural(count, 'number')} in brackets as negative.")
    return grid
