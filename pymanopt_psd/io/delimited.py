"""Text to rows: the separator, comments, blank lines and quotes."""

from __future__ import annotations

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.rows import Rows
from pymanopt_psd.io.source import Source, plural
from pymanopt_psd.io.spelling import is_number

_MARKERS = ("#", "%", "```")
_PADDING = ',;"' + "".join(filter(str.isspace, map(chr, range(0x3001))))
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|(DIV/0|NULL|NUM|REF|VALUE)!)")
# Stata writes ="0.9" to keep Excel from changing a cell. The last choice matches any
# other quoted text, so that nothing inside it is taken for such a cell.
_WRAPPED = re.compile(rb'(?<![^,;\s])(?:="([^"\n]*)"|"=""([^"\n]*)""")|"([^"]*)"')
_SAMPLE_ROWS, _SAMPLE_LENGTH = 200, 4000
_COMMENTS_KEPT = 1000


def plain_rows(source: Source, text: bytes, markers: tuple[str, ...] = ()) -> Rows:
    """Rows divided at white space, without blank lines and lines with a marker."""
    rows = Rows.from_text(source, text)
    return _without(rows, comments_and_blanks(rows, markers))


def delimited_rows(source: Source, text: bytes, widest: int) -> Rows:
    """Rows of CSV, TSV or space-separated text. Sets ``source.separator``.

    A row of more than ``widest`` cells is refused before any time is spent on it.
    """
    if b'="' in text:
        text = _WRAPPED.sub(lambda m: b'"%b"' % m[m.lastindex or 0], text)
    rows = Rows.from_text(source, text)
    top = text[:20].decode(errors="ignore")
    if declared := re.match(r'"?sep=(.)"?\n', top, re.IGNORECASE):
        source.separator = source.separator or declared[1]
        rows = rows[1:]
    left_out = comments_and_blanks(rows, _MARKERS)
    left_out &= ~rows.where("#", _SPREADSHEET_ERROR.match)
    telling = ~left_out | rows.where("#", re.compile(r"#\w").match)
    telling &= ~rows.where("*", re.compile(r"\*+ ?p ?<").match)  # a footnote
    sample = np.flatnonzero(telling)[:_SAMPLE_ROWS].copy()
    source.separator = source.separator or _find_separator(
        [line[:_SAMPLE_LENGTH] for line in rows[sample]]
    )
    if source.separator != " ":
        rows = replace(rows, separator=source.separator)
    _refuse_endless_rows(rows, widest)
    if len(sample):
        left_out[_labels_like_comments(rows, left_out, rows.line(sample[-1]))] = False
    rows = _without(rows, left_out)
    if b'"' not in text:
        return rows
    return replace(Rows.from_cells(source, _unquote(rows)), comments=rows.comments)


def comments_and_blanks(rows: Rows, markers: tuple[str, ...]) -> Array:
    """Which rows have no cells, or start with a marker."""
    return rows.where(
        _PADDING + "".join(markers),
        lambda line: not line.strip(_PADDING) or line.lstrip().startswith(markers),
    )


def _without(rows: Rows, left_out: Array) -> Rows:
    if not left_out.any():
        return rows
    above = rows[: left_out.argmin()][-_COMMENTS_KEPT:]
    comments = tuple(line.strip() for line in above if line.strip(_PADDING))
    return replace(rows[~left_out], comments=comments)


def _refuse_endless_rows(rows: Rows, widest: int) -> None:
    for row in np.flatnonzero(rows.stops - rows.starts >= widest).tolist():
        line = rows.line(row)
        if rows.separator:
            width = line.count(rows.separator) + 1
        else:
            width = sum(
                1 for _ in itertools.islice(re.finditer(r"\S+", line), widest + 1)
            )
        if width > widest:
            raise rows.error(
                row,
                f"there are more than {widest:,} cells on this line; the line ends may "
                "be lost. A matrix that is really so wide can be read from .npy.",
            )


def _find_separator(sample: list[str]) -> str:
    """The separator of most lines, or a space for white space."""
    found = [_separators_in(line) for line in sample]
    votes = Counter(separator for line in found for separator in line)
    best = max("\t;,", key=votes.__getitem__)
    # The end of the sample is data, whatever titles there are at its start.
    in_data = any(best in line for line in found[-2:]) or 2 * votes[best] > len(sample)
    if not in_data or (best == "\t" and any(" " in line for line in found[-20:])):
        return " "
    return best


def _separators_in(line: str) -> set[str]:
    """The candidates in one line, leaving out what is quoted or a decimal comma."""
    is_cut = len(line) == _SAMPLE_LENGTH
    line = re.sub(r'"[^"]*"', "x", line.strip(" "))
    line = re.sub(r"(?<=[,;])\t", "", line)
    words = line.split()[: -1 if is_cut else None]
    if re.search(r"\d +[-+.\d]", line) and all(map(is_number, words)):
        return {" "}
    if ";" in line or "\t" in line:
        line = re.sub(r"(?<=\d),(?=\d)", "", line)
    elif len(words) > 2 and all(is_number(word) for word in words if "," in word):
        return set()
    return set(line).intersection("\t;,")


def _labels_like_comments(rows: Rows, left_out: Array, model: str) -> Array:
    """The rows that start with a marker but are data, such as hashtags in a CSV."""
    cells = model.split(rows.separator)
    doubtful = left_out & rows.where(
        "#%", lambda line: len(line.split(rows.separator)) == len(cells)
    )
    top = len(rows) if left_out.all() else left_out.argmin()
    doubtful[:top] &= rows[:top].where("#%", re.compile(r".[^\s#%]").match)
    data = np.zeros_like(doubtful)
    if rows.separator and not is_number(cells[0].strip()):
        data = doubtful & rows.where("#%", lambda line: not line.startswith("# "))
    if len(lines := rows.line_numbers[data]):
        rows.source.note(
            f"read {plural(len(lines), 'line')} starting with # or % as data, first "
            f"line {lines[0]}; start a comment with '# '."
        )
    if len(lines := rows.line_numbers[doubtful & ~data]):
        rows.source.note(
            f"skipped {plural(len(lines), 'comment')} shaped like data, first on "
            f"line {lines[0]}; put a name that starts with # or % in quotes."
        )
    return data


def _unquote(rows: Rows) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row, which may span lines in quotes."""
    separator = rows.separator or " "
    after_quote = re.compile(rf'" +(?={re.escape(separator)}|$)')
    cell = re.compile(r'(?:"[^"]*"|\S)+')  # Spaces inside quotes belong to the cell.
    lines = (
        after_quote.sub('"', line) if rows.separator else " ".join(cell.findall(line))
        for line in rows
    )
    reader = csv.reader(
        (line + "\n" for line in lines),
        delimiter=separator,
        skipinitialspace=True,
        strict=True,
    )
    row, has_spanned = 0, False
    try:
        for cells in reader:
            line = rows.line_numbers[row]
            if reader.line_num > row + 1 and not has_spanned:
                has_spanned = True
                rows.source.note(
                    f"read the line break inside quotes on line {line} as a space."
                )
            yield line, cells
            row = reader.line_num
    except csv.Error as error:
        raise rows.error(
            row, f"a quotation mark is not closed properly ({error})."
        ) from None
