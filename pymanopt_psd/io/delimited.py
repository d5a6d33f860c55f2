"""Text to rows: the separator, comments, blank lines and quotes."""

from __future__ import annotations

import csv
import itertools
import re
from collections import Counter
from dataclasses import replace

import numpy as np

from pymanopt_psd.io.rows import JOINER, Rows
from pymanopt_psd.io.source import Source, plural
from pymanopt_psd.io.spelling import is_number

_MARKERS = ("#", "%", "```")
_PADDING = ',;"' + "".join(filter(str.isspace, map(chr, range(0x3001))))
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|(DIV/0|NULL|NUM|REF|VALUE)!)")
_SAMPLE = 200


def plain_rows(source: Source, text: str, markers: tuple[str, ...] = ()) -> Rows:
    """Rows divided at white space, without blank lines and lines with a marker."""
    lines = text.split("\n")
    rows = Rows(source, lines, np.arange(1, len(lines) + 1))
    return _without(rows, _comments_and_blanks(lines, markers))


def delimited_rows(source: Source, text: str) -> Rows:
    """Rows of CSV, TSV or space-separated text. Sets ``source.separator``."""
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        source.separator = source.separator or declared[1]
        text = text[declared.end() - 1 :]
    lines = text.split("\n")
    left_out = _comments_and_blanks(lines, _MARKERS)
    left_out -= {row for row in left_out if _SPREADSHEET_ERROR.match(lines[row])}
    sample = [
        line
        for row, line in enumerate(lines[: len(left_out) + _SAMPLE])
        if row not in left_out or re.match(r"#\w", line)
    ][:_SAMPLE]
    source.separator = source.separator or _find_separator(sample)
    separator = None if source.separator == " " else source.separator
    rows = Rows(source, lines, np.arange(1, len(lines) + 1), separator)
    rows = _without(rows, left_out - _labels_like_comments(rows, left_out, sample))
    return _unquote(rows) if '"' in text else rows


def _comments_and_blanks(lines: list[str], markers: tuple[str, ...]) -> set[int]:
    initials = np.array(lines, dtype="U1").view(np.uint32)
    suspect = np.isin(initials, [0, *map(ord, _PADDING + "".join(markers))])
    return {
        row
        for row in np.flatnonzero(suspect).tolist()
        if not lines[row].strip(_PADDING) or lines[row].lstrip().startswith(markers)
    }


def _without(rows: Rows, left_out: set[int]) -> Rows:
    keep = np.ones(len(rows), bool)
    keep[list(left_out)] = False
    above = rows.lines[: keep.argmax()]
    comments = tuple(line.strip() for line in above if line.strip(_PADDING))
    return replace(rows[keep], comments=comments)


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
    line = re.sub(r'"[^"]*"', "x", line.strip(" "))
    line = re.sub(r"(?<=[,;])\t", "", line)
    words = line.split()
    if re.search(r"\d +[-+.\d]", line) and all(map(is_number, words)):
        return {" "}
    if ";" in line or "\t" in line:
        line = re.sub(r"(?<=\d),(?=\d)", "", line)
    elif len(words) > 2 and all(is_number(word) for word in words if "," in word):
        return set()
    return set(line).intersection("\t;,")


def _labels_like_comments(
    rows: Rows, left_out: set[int], sample: list[str]
) -> set[int]:
    """The lines that start with a marker but are data, such as hashtags in a CSV."""
    model = sample[-1].split(rows.separator) if sample else []
    top = next(row for row in itertools.count() if row not in left_out)
    doubtful = {
        row
        for row in left_out
        if re.match(r"[#%][^\s#%]" if row < top else r"[#%]", rows.lines[row])
        and len(rows.lines[row].split(rows.separator)) == len(model)
    }
    data = set()
    if doubtful and rows.separator and not is_number(model[0].strip()):
        data = {row for row in doubtful if not rows.lines[row].startswith("# ")}
    if data:
        rows.source.note(
            f"read {plural(len(data), 'line')} starting with # or % as data, first "
            f"line {min(data) + 1}; start a comment with '# '."
        )
    if skipped := doubtful - data:
        rows.source.note(
            f"skipped {plural(len(skipped), 'comment')} shaped like data, first on "
            f"line {min(skipped) + 1}; put a name that starts with # or % in quotes."
        )
    return data


def _unquote(rows: Rows) -> Rows:
    separator = rows.separator or " "
    after_quote = re.compile(rf'" +(?={re.escape(separator)}|$)')
    cell = re.compile(r'(?:"[^"]*"|\S)+')  # Spaces inside quotes belong to the cell.
    lines = (
        after_quote.sub('"', line) if rows.separator else " ".join(cell.findall(line))
        for line in rows.lines
    )
    reader = csv.reader(
        (line + "\n" for line in lines),
        delimiter=separator,
        skipinitialspace=True,
        strict=True,
    )
    joined, starts = [], [0]
    try:
        for cells in reader:
            joined.append(JOINER.join(cells))
            starts.append(reader.line_num)
    except csv.Error as error:
        raise rows.error(
            starts[-1], f"a quotation mark is not closed properly ({error})."
        ) from None
    line_numbers = rows.line_numbers[starts[:-1]]
    if len(joined) < len(rows):
        first = line_numbers[np.argmax(np.diff(starts) > 1)]
        rows.source.note(
            f"read the line break inside quotes on line {first} as a space."
        )
        joined = [line.replace("\n", " ") for line in joined]
    return replace(rows, lines=joined, line_numbers=line_numbers, separator=JOINER)
