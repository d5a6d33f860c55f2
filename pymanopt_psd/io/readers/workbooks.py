"""Excel workbooks, which openpyxl parses."""

from __future__ import annotations

import io
import re
import unicodedata
import zipfile
from collections import Counter
from typing import Any

from pymanopt_psd.io.rows import Rows
from pymanopt_psd.io.source import Source, plural, quote
from pymanopt_psd.io.spelling import is_word

_BYTES_PER_XML_BYTE = 8
_BYTES_PER_CELL = 100
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")

_Sheet = dict[int, dict[int, str]]
"""The cells that are not empty, by row and column, each counted from 1."""


def workbook_rows(source: Source) -> Rows:
    """The rows of one sheet of an .xlsx workbook, all of one width."""
    openpyxl = source.library("openpyxl", extra="xlsx", purpose="a workbook")
    source.decimal = source.decimal or "."
    file = io.BytesIO(source.content)
    with source.reading_as(
        "a readable .xlsx workbook", "If it is a zip archive of other files, unpack it."
    ):
        archive = zipfile.ZipFile(file)
        unpacked = sum(item.file_size for item in archive.infolist())
        source.require_memory(_BYTES_PER_XML_BYTE * unpacked, "reading the workbook")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = [sheet for sheet in book.worksheets if _is_wanted(source, sheet)]
        title, cells = _first_table(source, sheets)
        unsaved = None
        if cells and _has_formulas(archive):
            formulas = openpyxl.load_workbook(file, read_only=True)
            unsaved = _unsaved_formula(book[title], formulas[title])

    names = ", ".join(map(repr, book.sheetnames))
    if not sheets:
        raise source.error(f"no sheet is named {source.sheet!r}; there are {names}.")
    if not cells:
        raise source.error(
            "there are no values; formulas have none until a spreadsheet saves them."
        )
    if unsaved:
        raise source.error(
            f"cell {unsaved.coordinate} is a formula with no saved value; "
            "open the workbook in a spreadsheet and save it.",
            unsaved.row,
        )
    if len(sheets) > 1:
        source.note(f"read the sheet {title!r} out of {names}; --sheet picks another.")
    _drop_strays(source, cells)
    columns = range(1, max(map(max, cells.values())) + 1)
    source.require_memory(_BYTES_PER_CELL * len(cells) * len(columns), "the sheet")
    padded = ([row.get(column, "") for column in columns] for row in cells.values())
    return Rows.from_cells(source, zip(cells, padded, strict=True))


def _is_wanted(source: Source, sheet: Any) -> bool:
    if source.sheet is None:
        return sheet.sheet_state == "visible"
    return sheet.title.casefold() == source.sheet.casefold()


def _first_table(source: Source, sheets: list[Any]) -> tuple[str, _Sheet]:
    """The first sheet that is more than a cover page, or else the first with values."""
    found: tuple[str, _Sheet] = "", {}
    for sheet in sheets:
        rows = _cells(source, sheet)
        if sum(len(cells) > 1 for cells in rows.values()) > 1:
            return sheet.title, rows
        if not found[1]:
            found = sheet.title, rows
    return found


def _cells(source: Source, sheet: Any) -> _Sheet:
    sheet.reset_dimensions()  # some programs record a wrong size
    rows = {}
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        texts = (_text(value, source.decimal) for value in values)
        if cells := {column: text for column, text in enumerate(texts, 1) if text}:
            rows[number] = cells
    return rows


def _drop_strays(source: Source, sheet: _Sheet) -> None:
    """Take out the cells beside and below the table, with a note that names them."""
    from openpyxl.utils import get_column_letter

    names = []
    for find in (_strays_beside, _strays_below):
        for row, column in find(sheet):
            text = sheet[row].pop(column)
            names.append(f"{get_column_letter(column)}{row} ({quote(text)})")
            if not sheet[row]:
                del sheet[row]
    if names:
        source.note(
            f"left out {plural(len(names), 'stray cell')} outside the table: "
            f"{', '.join(names[:5])}{', ...' * (len(names) > 5)}."
        )


def _strays_beside(sheet: _Sheet) -> list[tuple[int, int]]:
    """The few cells beyond an empty column, or a lone one with no name above it."""
    counts = Counter(column for cells in sheet.values() for column in cells)
    full = [column for column in counts if counts[column] > max(1, len(sheet) // 2)]
    if not full:
        return []
    edge = max(full)
    while counts[edge + 1]:
        edge += 1
    # The last column of a triangle has one cell too, but the one before it has two.
    top = next((cells for cells in sheet.values() if len(cells) > 1), {})
    if counts[edge] == 1 and counts[edge - 1] > 2 and edge not in top:
        edge -= 1
    return [(row, column) for row in sheet for column in sheet[row] if column > edge]


def _strays_below(sheet: _Sheet) -> list[tuple[int, int]]:
    """The lone cells that an empty row parts from the end of the table."""
    wide = [row for row, cells in sheet.items() if len(cells) > 1]
    if len(wide) < 2:
        return []
    # The last row of an upper triangle has one cell too, but it is no word.
    may_be_triangle = len(sheet[wide[-1]]) == 2 < len(sheet[wide[-2]])
    edge = wide[-1]
    while edge + 1 in sheet:
        edge += 1
    return [
        (row, column)
        for row in sheet
        if row > edge
        for column, text in sheet[row].items()
        if is_word(text) or not may_be_triangle
    ]


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    sheets = (name for name in archive.namelist() if "sheet" in name)
    return any(_FORMULA.search(archive.read(name)) for name in sheets)


def _unsaved_formula(values: Any, formulas: Any) -> Any:
    """The first cell that would pass for a missing number, but was never computed."""
    formulas.reset_dimensions()
    for rows in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        for cell, twin in zip(*rows, strict=True):
            if twin.data_type == "f" and cell.value is None and cell.data_type == "n":
                return cell
    return None


def _text(value: object, decimal: str | None) -> str:
    if value is None:
        return ""
    if isinstance(value, float) and decimal == ",":  # to match numbers typed as text
        return str(value).replace(".", ",")
    return unicodedata.normalize("NFC", " ".join(str(value).split()))
