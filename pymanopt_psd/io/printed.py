"""A matrix among statistics, as SPSS, SAS, Stata and journals lay it out."""

from __future__ import annotations

import re

import numpy as np

from pymanopt_psd.io.labels import loosely
from pymanopt_psd.io.marks import bare
from pymanopt_psd.io.rows import Rows
from pymanopt_psd.io.source import quote
from pymanopt_psd.io.spelling import is_missing, is_number, is_text

_HEAD = 30
_TYPE = re.compile(r"rowtype_|x?_type_", re.IGNORECASE)
_NAME = re.compile(r"varname_|x?_name_", re.IGNORECASE)
_NUMBERED = re.compile(r"\(?(\d+)(?:[.):]? +|[.):](?!\d)|$)(.*)")
_ABOVE_ONE = re.compile(r"[2-9]|1[.,]?\d*[1-9]|10")
_BRACKETED = re.compile(r"[(\[].*[)\]]\**")
# This matches names as `loosely` spells them.
_STATISTIC = re.compile(
    r"means?|average|median|sd|std|st(an)?d?(ard)?dev(iations?)?|variance|min|max"
    r"|skew(ness)?|kurtosis|(cronbachs?)?(alpha|α)|reliability|ave|cr|count"
    r"|obs(ervations)?|pvalue|sig|m|n"
)


def typed_rows(rows: Rows, covariance: bool | None) -> Rows | None:
    """The header and the matrix of a file from SPSS's MATRIX OUT or SAS's OUTP=."""
    for top, names in enumerate(rows.head(_HEAD)):  # noqa: B007
        kind, name = (
            next((k for k, cell in enumerate(names[:_HEAD]) if key.fullmatch(cell)), -1)
            for key in (_TYPE, _NAME)
        )
        if 0 <= kind < name:
            break
    else:
        return None
    table = list(zip(rows.line_numbers, rows.all_cells(), strict=True))[top:]
    blocks = {
        key: [row for row in table if key in map(str.upper, row[1][kind : kind + 1])]
        for key in ("CORR", "COV")
    }
    if not (found := list(filter(blocks.get, blocks))):
        return None
    if len(found) > 1 and covariance is None:
        raise rows.source.error(
            "there are rows of both CORR and COV; pass --covariance (covariance=True) "
            "for COV, or remove one kind."
        )
    key, seen = found[-1 if covariance else 0], set()
    for line, cells in blocks[key]:
        if not (label := "".join(cells[name : name + 1])):
            raise rows.source.error(f"{names[name]} is empty in a row of {key}.", line)
        if label in seen:
            raise rows.source.error(
                f"{quote(label)} has a second row of {key}; keep only one group.",
                line,
            )
        seen.add(label)
    rows.source.note(f"read only the rows of {key}.")
    kept = [table[0], *blocks[key]]
    return Rows.from_cells(rows.source, ((k, cells[name:]) for k, cells in kept))


def labelled_rows(rows: Rows, stated: bool) -> Rows | None:
    """The header and the matrix, if the header names or numbers the rows below it.

    Statistics are left out, numbers in the header become names, and a triangle gets
    its last column. The result is None if the rows need none of this.
    """
    firsts = rows.first_cells()
    if not (found := _find_header(rows, firsts)):
        return None
    top, names, is_numbered = found
    body, firsts = rows[top + 1 :], firsts[top + 1 :]
    columns = _variables(names[1:], firsts)
    across = [names[k + 1] for k in columns]
    lines = _variables(firsts, names[1:])
    # If the header does not name it, only its values tell a variable N from a count.
    lines += [
        k
        for k, label in enumerate(firsts)
        if label in ("n", "N") and not _has_counts(body.cells(k)[1:], columns)
    ]
    named = set(across) - {""}
    doubtful = [k for k in lines if k and len(firsts[k]) < 3 and firsts[k] not in named]
    tests = [k for k in doubtful if _has_tests(firsts[k], body.cells(k)[1:])]
    lines = sorted(set(lines).difference(tests))
    down = [firsts[k] for k in lines]
    if is_numbered:
        matches = [_NUMBERED.fullmatch(label) for label in down]
        by_number = {m[1]: m[2] or m[1] for m in matches if m}
        if len(by_number) == len(down):
            down = list(by_number.values())
        elif not by_number and (stated or len(across) != len(names) - 1):
            by_number = {str(k): label for k, label in enumerate(down, 1)}
        else:
            return None
        across = [by_number.get(_number(name), name) for name in across]
    lacks_column = list(map(loosely, across)) == list(map(loosely, down[:-1]))
    if not lacks_column and (across, down) == (names[1:], firsts):
        return None

    table = [
        [cells[k + 1] for k in columns if k + 1 < len(cells)] + cells[len(names) :]
        for cells in body[np.array(lines, int)].all_cells()
    ]
    if lacks_column:
        if not all(is_missing(c) for k, row in enumerate(table) for c in row[k + 1 :]):
            return None
        if not down[-1] or all(map(is_missing, table[-1])):
            return None
        rows.source.note(f"read {quote(down[-1])} as a variable with no column.")
    # Short rows are filled out only if they all stop at the diagonal, or before it.
    steps = [[min(k + d, len(across)) for k in range(len(down))] for d in (0, 1)]
    is_ragged = list(map(len, table)) in steps
    for cells in table:
        cells += [""] * (len(across) * is_ragged - len(cells)) + [""] * lacks_column
    others = [
        quote(label) if label else "the rows in brackets"
        for labels, kept in ((names[1:], set(columns)), (firsts, set(lines)))
        for k, label in enumerate(labels)
        if k not in kept
    ]
    if others:
        rows.source.note(f"left out as statistics: {', '.join(dict.fromkeys(others))}.")
    across += down[-1:] * lacks_column
    table = [["", *across], *([a, *b] for a, b in zip(down, table, strict=True))]
    numbers = [rows.skip_title(top).line_numbers[0], *body.line_numbers[lines]]
    return Rows.from_cells(rows.source, zip(numbers, table, strict=True))


def _number(name: str) -> str:
    """A column's number without the marks in ``(1)``, ``1.`` or ``1.0``."""
    return name.strip("(). ").removesuffix(".0")


def _find_header(rows: Rows, firsts: list[str]) -> tuple[int, list[str], bool] | None:
    """The header's row, its cells from the corner on, and whether they are numbers."""
    for top, names in enumerate(rows.head(min(_HEAD, len(rows) - 2))):
        below = [label for label in firsts[top + 1 :] if label]
        if not all(is_text(bare(label)) or label[-1] in ".)" for label in below):
            continue
        keys = set(map(loosely, below))
        if names and (names[0] == "1" or loosely(names[0]) in keys - {*names[1:]}):
            names = ["", *names]  # R writes no name above its row labels
        given = [name for name in names[1:] if not _STATISTIC.fullmatch(loosely(name))]
        if len(keys.intersection(map(loosely, names[1:]))) > 1:
            return top, names, False
        numbers = [_number(name) for name in given]
        if len(given) > 1 and numbers == [str(k + 1) for k in range(len(given))]:
            return top, names, True
        if any(map(is_number, given)):
            break
    return None


def _variables(labels: list[str], others: list[str]) -> list[int]:
    """The places of labels that are no statistics, or that the other side has too."""
    keys, shared = list(map(loosely, labels)), set(map(loosely, others)) - {""}
    if not any(
        key.startswith(("sd", "st")) and _STATISTIC.fullmatch(key) for key in keys
    ):
        shared.add("m")  # M is the mean only beside a deviation.
    return [
        k
        for k, key in enumerate(keys)
        if key in shared or not _STATISTIC.fullmatch(key)
    ]


def _has_counts(cells: list[str], columns: list[int]) -> bool:
    return any(_ABOVE_ONE.match(cells[k]) for k in columns if k < len(cells))


def _has_tests(label: str, cells: list[str]) -> bool:
    """Whether a row has only tests or intervals in brackets, for the row above it."""
    is_test = label.lower() in ("", "p", "t", "z", "se")
    return is_test and all(is_missing(c) or _BRACKETED.fullmatch(c) for c in cells)
