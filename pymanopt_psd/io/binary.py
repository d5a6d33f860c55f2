"""The two binary formats: NumPy arrays and Excel workbooks."""

from __future__ import annotations

import io
import math
import re
import unicodedata
import warnings
import zipfile
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.rows import Rows
from pymanopt_psd.io.source import Source

_BYTES_PER_XML_BYTE = 8
_BYTES_PER_CELL = 100
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")


def is_npy(source: Source) -> bool:
    """Whether the file is in NumPy's format, whatever its name."""
    return source.content.startswith(np.lib.format.MAGIC_PREFIX)


def is_workbook(source: Source) -> bool:
    """Whether the file is a zip archive, as every .xlsx workbook is."""
    return source.content.startswith(b"PK\x03\x04")


def read_npy(source: Source) -> Array:
    """A real matrix from a .npy file. Nothing is ever unpickled."""
    if not is_npy(source):
        raise source.error("this is not a NumPy .npy file.")
    file = io.BytesIO(source.content)
    try:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    except Exception as error:  # NumPy passes on whatever Python's tokenizer raises
        raise source.error(f"the .npy header is damaged ({error}).") from None
    if dtype.kind not in "biuf":
        raise source.error(f"the array holds {dtype}, not real numbers.")
    if len(shape) != 2 or min(shape) < 1:
        raise source.error(f"the array has shape {shape}, but a matrix is needed.")
    source.require_memory(16 * math.prod(shape), f"a {shape[0]} x {shape[1]} array")
    if len(source.content) - file.tell() < math.prod(shape) * dtype.itemsize:
        raise source.error(f"the file is too short for an array of shape {shape}.")
    file.seek(0)
    return np.load(file, allow_pickle=False).astype(float, copy=False)


def workbook_rows(source: Source) -> Rows:
    """The rows of one sheet of an .xlsx workbook, all of one width."""
    try:
        import openpyxl
    except ImportError:
        raise ImportError(
            f"{source.path}: reading a workbook needs openpyxl, from the extra 'xlsx': "
            "pip install 'pymanopt_psd[xlsx]'"
        ) from None

    source.decimal = source.decimal or "."
    file = io.BytesIO(source.content)
    try:
        archive = zipfile.ZipFile(file)
        unpacked = sum(item.file_size for item in archive.infolist())
        source.require_memory(_BYTES_PER_XML_BYTE * unpacked, "reading the workbook")
        with warnings.catch_warnings(record=True):  # of styles that openpyxl drops
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if _is_wanted(source, sheet)]
            title, cells = _first_table(source, sheets)
            unsaved = None
            if cells and _has_formulas(archive):
                formulas = openpyxl.load_workbook(file, read_only=True)
                unsaved = _unsaved_formula(book[title], formulas[title])
    except MemoryError:
        raise
    except Exception as error:  # openpyxl has no exception class for a damaged file
        raise source.error(
            f"this is not a readable .xlsx workbook ({error}). "
            "If it is a zip archive of other files, unpack it."
        ) from None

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
    width = max(map(len, cells.values()))
    padded = (row + [""] * (width - len(row)) for row in cells.values())
    return Rows.from_cells(source, padded, list(cells))


def _is_wanted(source: Source, sheet: Any) -> bool:
    if source.sheet is None:
        return sheet.sheet_state == "visible"
    return sheet.title.casefold() == source.sheet.casefold()


def _first_table(source: Source, sheets: list[Any]) -> tuple[str, dict[int, list[str]]]:
    """The first sheet that is more than a cover page, or else the first with values."""
    found: tuple[str, dict[int, list[str]]] = "", {}
    for sheet in sheets:
        rows = _cells(source, sheet)
        if sum(sum(map(bool, cells)) > 1 for cells in rows.values()) > 1:
            return sheet.title, rows
        if not found[1]:
            found = sheet.title, rows
    return found


def _cells(source: Source, sheet: Any) -> dict[int, list[str]]:
    """The rows that are not blank, by number."""
    sheet.reset_dimensions()  # some programs record a wrong size
    rows, width = {}, 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [_text(value, source.decimal) for value in values]
        if any(cells):
            rows[number], width = cells, max(width, len(cells))
            source.require_memory(_BYTES_PER_CELL * len(rows) * width, "the sheet")
    return rows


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
