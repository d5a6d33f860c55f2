"""How people spell numbers, missing values and labels in a cell."""

from __future__ import annotations

import re
from collections.abc import Iterable

DASHES = {*"-–—−", "--"}
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?", ".", *DASHES}
_OTHER_MARK = {".": ",", ",": "."}
_GROUPERS = " '’\u00a0\u2009\u202f"
_NUMBER = {
    mark: re.compile(
        rf"[-+−–]?((\d+|[1-9]\d{{0,2}}([{other}{_GROUPERS}]\d{{3}})+)([{mark}]\d+)?"
        rf"|\d+\.|[{mark}]\d+)([eE][-+−]?\d+)?"
    )
    for mark, other in _OTHER_MARK.items()
}
# A sign at the end, or full-width marks. These must be reported, not taken for labels.
_MISSPELT = re.compile(r"\d*[.,]\d+[-−]|[-－]?\d*．\d+|－[\d.]+")
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}−–", ".--", other + _GROUPERS)
    for mark, other in _OTHER_MARK.items()
}
_FORTRAN_EXPONENT = re.compile(rb"[dD](?<=[\d.].)(?=[-+]?\d)")
_FORMULA = re.compile(r"'*[-+=@\t\r＝＋－＠]")


def parse_number(cell: str, decimal: str) -> float | None:
    """The value of a cell with the given decimal mark, or None if it is no number."""
    if _NUMBER[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    return None


def without_fortran(text: bytes) -> bytes:
    """The text with each exponent such as ``1.5D+03`` as ``1.5e+03``."""
    return _FORTRAN_EXPONENT.sub(b"e", text)


def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number, with either decimal mark or misspelt."""
    return any(pattern.fullmatch(cell) for pattern in (*_NUMBER.values(), _MISSPELT))


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or says that it has no value."""
    return cell.lower() in _MISSING


def is_text(cell: str) -> bool:
    """Whether a cell holds something other than a number."""
    return not is_missing(cell) and not is_number(cell)


def is_word(cell: str) -> bool:
    """Whether a cell is text, and not a number in disguise like ``$5`` or ``5 kg``."""
    return is_text(cell) and not re.match(r"\W*(\d|inf(inity)?$)", cell, re.IGNORECASE)


def evident_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that is a number with only one of them."""
    for cell in cells:
        marks = [mark for mark, number in _NUMBER.items() if number.fullmatch(cell)]
        if len(marks) == 1:
            return marks[0]
    return None


def has_two_values(cell: str) -> bool:
    """Whether a cell, like ``1,234``, is a different number with each decimal mark."""
    return ("," in cell or "." in cell) and all(
        number.fullmatch(cell) for number in _NUMBER.values()
    )


def protect_label(label: str) -> str:
    """Put an apostrophe before a label that a spreadsheet would run as a formula."""
    return "'" + label if _FORMULA.match(label) else label


def restore_label(cell: str) -> str:
    """Undo `protect_label`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
