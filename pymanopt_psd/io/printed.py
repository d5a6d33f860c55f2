"""A matrix among statistics, as SPSS, SAS, Stata and journals lay it out."""

from __future__ import annotations

import re
from collections import Counter
from itertools import zip_longest

import numpy as np

from pymanopt_psd.io.doubts import names_a_statistic
from pymanopt_psd.io.labels import loosely
from pymanopt_psd.io.marks import STARS, bare
from pymanopt_psd.io.rows import HEAD, Rows
from pymanopt_psd.io.source import quote
from pymanopt_psd.io.spelling import is_missing, is_number, parse_number

_TYPE = re.compile(r"rowtype_|x?_type_", re.IGNORECASE)
_NAME = re.compile(r"varname_|x?_name_", re.IGNORECASE)
_NUMBERED = re.compile(r"\(?(\d{1,9})(?:[.):]? +|[.):](?!\d)|$)(.*)")
_BRACKETED = re.compile(r"[(\[].*[)\]]\**")
_TESTS = ("p", "t", "z", "se")


def typed_rows(rows: Rows, covariance: bool | None) -> Rows | None:
    """The header and the matrix of a file from SPSS's MATRIX OUT or SAS's OUTP=."""
    for top, names in enumerate(rows.head(HEAD)):  # noqa: B007
        kind, name = (
            next((k for k, cell in enumerate(names) if key.fullmatch(cell)), -1)
            for key in (_TYPE, _NAME)
        )
        if min(kind, name) >= 0:
            break
    else:
        return None
    blocks: dict[str, dict[str, tuple[int, list[str]]]] = {"CORR": {}, "COV": {}}
    for line, cells in zip(rows.line_numbers, rows.all_cells(), strict=True):
        cells += [""] * (len(names) - len(cells))
        if (key := cells[kind].upper()) not in blocks:
            continue
        if not (label := cells[name]):
            raise rows.source.error(f"{names[name]} is empty in a row of {key}.", line)
        if label in blocks[key]:
            cause = f"{quote(label)} has a second row of {key}; keep only one group."
            raise rows.source.error(cause, line)
        blocks[key][label] = line, cells
    if not (found := list(filter(blocks.get, blocks))):
        return None
    if len(found) > 1 and covariance is None:
        raise rows.source.error(
            "there are rows of both CORR and COV; pass --covariance (covariance=True) "
            "for COV, or remove one kind."
        )
    key = found[-1 if covariance else 0]
    labels, titles = set(map(loosely, blocks[key])), list(map(loosely, names))
    for label, (line, _) in blocks[key].items():
        if loosely(label) not in titles:
            raise rows.source.error(f"the row {quote(label)} has no column.", line)
    # The columns that name a group come before the type and the name.
    start = max(kind, name)
    others = [k for k, title in enumerate(titles) if k > start or title in labels]
    columns = [name, *(k for k in others if k not in (kind, name))]
    rows.source.note(f"read only the rows of {key}.")
    kept = [(rows.line_numbers[top], names), *blocks[key].values()]
    return Rows.from_cells(
        rows.source,
        ((line, [c[k] for k in columns] + c[len(names) :]) for line, c in kept),
    )


def labelled_rows(rows: Rows, stated: bool) -> Rows | None:
    """The header and the matrix, if the header names or numbers the rows below it.

    Statistics are left out, numbers in the header become names, and a triangle gets
    its last column. The result is None if the rows need none of this.
    """
    firsts = rows.first_cells()
    if not (found := _find_header(rows, firsts, stated)):
        return None
    top, titles, is_numbered = found
    body, labels = rows[top + 1 :], firsts[top + 1 :]
    if _is_beside_diagonal(body, titles):
        return None
    body = _without_tests(body, titles)
    labels = body.first_cells()
    columns, lines = _variables(titles, labels), _variables(labels, titles)
    across = [titles[k] for k in columns]
    numbered = _numbered_rows(labels) if is_numbered else {}
    if numbered:
        # A row with no number and no values is the heading of a group of variables.
        lines = sorted({*numbered, *(k for k in lines if body.cells(k)[1:])})
        labels = [numbered.get(k, label) for k, label in enumerate(labels)]
        across[: len(numbered)] = list(numbered.values())[: len(across)]
    elif is_numbered and (stated or across != titles):
        lines = list(range(len(labels))) if len(labels) == len(across) else lines
        across[: len(lines)] = [labels[k] for k in lines[: len(across)]]
    down = [labels[k] for k in lines]
    is_unchanged = (across, down) == (titles, firsts[top + 1 :])
    if not (across and down) or (is_unchanged and len(across) == len(down)):
        return None

    table = [cells[1:] for cells in body.all_cells()]
    matrix = [[c[k] for k in columns if k < len(c)] + c[len(titles) :] for c in table]
    n, last = len(across), len(body) - 1
    if list(map(loosely, down[:n])) == list(map(loosely, across)):
        triangle = [matrix[k] for k in lines[:n]]
        is_eligible = labels[last] and (last in lines or not numbered)
        if (
            is_eligible
            and lines[n - 1] == last - 1
            and _may_extend(triangle, matrix[-1])
        ):
            if last not in numbered:
                _require_variable(body, triangle, matrix[-1])
            rows.source.note(f"read {quote(labels[-1])} as a variable with no column.")
            lines, is_unchanged = [*lines[:n], last], False
            down, across = [*down[:n], labels[-1]], [*across, labels[-1]]
            matrix = [cells + [""] * (n + 1 - len(cells)) for cells in matrix]
        elif columns == list(range(len(titles) - 1)):
            _refuse_last_column(body, titles[-1], [table[k] for k in lines])
    if stated and set(map(loosely, across)) <= set(map(loosely, down)):
        _require_columns(body[np.array(lines)], down, across)
    if is_unchanged:
        return None

    others = [*np.delete(titles, columns).tolist(), *np.delete(labels, lines).tolist()]
    if others:
        rows.source.note(f"left out as statistics: {', '.join(map(quote, others))}.")
    kept = _filled_out([matrix[k] for k in lines], len(across))
    kept = [["", *across], *([a, *cells] for a, cells in zip(down, kept, strict=True))]
    numbers = [rows.skip_title(top).line_numbers[0], *body.line_numbers[lines]]
    return Rows.from_cells(rows.source, zip(numbers, kept, strict=True))


def _find_header(
    rows: Rows, firsts: list[str], stated: bool
) -> tuple[int, list[str], bool] | None:
    """The header's row, its cells after the corner, and whether they are numbers."""
    for top, names in enumerate(rows.head(min(HEAD, len(rows) - 2))):
        below = [label for label in firsts[top + 1 :] if label]
        if any(is_number(bare(label)) and label[-1] not in ".)" for label in below):
            continue
        keys = set(map(loosely, below))
        # R writes no name above its row labels.
        corner = "".join(names[:1])
        is_name = loosely(corner) in keys and corner not in names[1:]
        titles = names if corner == "1" or is_name else names[1:]
        if len(keys.intersection(map(loosely, titles))) > 1:
            return top, titles, False
        given = [title for title in titles if not names_a_statistic(title)]
        numbers = [title.strip("(). ").removesuffix(".0") for title in given]
        wrong = [k for k, number in enumerate(numbers) if number != str(k + 1)]
        if len(given) > 1 and not wrong:
            return top, titles, True
        if any(map(is_number, given)):
            # Samples may have another column after numbered ones, but not among them.
            is_spoilt = wrong and (stated or numbers[-1] == str(len(numbers)))
            if is_spoilt and "1" in numbers and len(_numbered_rows(below)) > 1:
                raise rows.error(
                    top,
                    f"the header has {quote(given[wrong[0]])} where the number "
                    f"{wrong[0] + 1} should be; correct it, or remove that column.",
                )
            break
    return None


def _numbered_rows(labels: list[str]) -> dict[int, str]:
    """The name in each row such as ``1. age``, in order, if they count from 1."""
    matches = enumerate(map(_NUMBERED.fullmatch, labels))
    found = sorted((int(m[1]), k, m[2] or m[1]) for k, m in matches if m)
    names = {k: name for _, k, name in found}
    counts = [number for number, _, _ in found] == [*range(1, len(found) + 1)]
    return names if counts and len(set(names.values())) == len(names) else {}


def _variables(labels: list[str], others: list[str]) -> list[int]:
    """The places of labels that are no statistics, or that the other side has too."""
    shared = set(map(loosely, others))
    return [
        k
        for k, label in enumerate(labels)
        if loosely(label) in shared or not names_a_statistic(label)
    ]


def _without_tests(body: Rows, titles: list[str]) -> Rows:
    """Drop the rows that have only tests in brackets, for the row above."""
    labels = body.first_cells()
    tags = {a for a in labels if a.lower() in _TESTS and labels.count(a) > 1}
    is_test = np.isin(labels, ["", *tags.difference(titles)])
    is_test[0] = False
    for k in np.flatnonzero(is_test).tolist():
        cells = body.cells(k)[1:]
        is_test[k] = all(is_missing(c) or _BRACKETED.fullmatch(c) for c in cells)
    if is_test.any():
        body.source.note("left out the rows in brackets.")
    return body[~is_test]


def _values(cells: list[str]) -> list[float]:
    """The numbers among some cells, whatever their marks."""
    found = (parse_number(bare(cell).replace(",", "."), ".") for cell in cells)
    return [value for value in found if value is not None]


def _are_correlations(cells: list[str]) -> bool:
    """Whether some cells have numbers, and all of those lie between -1 and 1."""
    return max(map(abs, _values(cells)), default=2) <= 1


def _names_fractions(label: str) -> bool:
    """Whether a label is that of a statistic that can look like correlations."""
    return names_a_statistic(label) and loosely(label) != "n"


def _is_beside_diagonal(body: Rows, titles: list[str]) -> bool:
    """Whether the labels and values are those of a triangle without its diagonal.

    Its first and last variables have only a row or a column, as statistics do.
    """
    labels = body.first_cells()
    down, across = list(map(loosely, labels)), list(map(loosely, titles))
    if down[:-1] == across[1:]:
        ends, corner = (titles[0], labels[-1]), body.cells(0)[1:]
    elif down[1:] == across[:-1]:
        ends, corner = (labels[0], titles[-1]), body.cells(len(body) - 1)[1:]
    else:
        return False
    if sum(not is_missing(cell) for cell in corner) != 1:
        return False
    if not all(_are_correlations(cells[1:]) for cells in body.all_cells()):
        return False
    for name in ends:
        if _names_fractions(name):
            raise body.source.error(
                f"{quote(name)} may be a statistic or a variable; remove it, or give "
                "each variable a row and a column."
            )
    return True


def _may_extend(triangle: list[list[str]], row: list[str]) -> bool:
    """Whether a row could be one more of a lower triangle of correlations."""
    diagonal = [cell for k, cells in enumerate(triangle) for cell in cells[k : k + 1]]
    above = (c for k, cells in enumerate(triangle) for c in cells[k + 1 :])
    return (
        _are_correlations(row)
        and all(map(is_missing, row[len(triangle) :]))
        and all(map(is_missing, above))
        and set(_values([c for c in diagonal if not c.startswith("(")])) <= {1}
    )


def _require_variable(body: Rows, triangle: list[list[str]], row: list[str]) -> None:
    """Refuse a last row with no column, unless something shows it is no statistic."""
    label, *cells = body.cells(len(body) - 1)
    has_stars = any(star in cell for cell in row for star in STARS)
    has_own_statistics = len(_values(cells)) > len(triangle)
    is_negative = min(_values(row)) < 0
    fills_last_column = not any(triangle[-1][len(triangle) - 1 :])
    is_plain_name = label.lower() not in _TESTS and not any(
        map(_names_fractions, [label, *label.split()])
    )
    is_shown = is_plain_name and (is_negative or fills_last_column)
    if not (is_shown or has_stars or has_own_statistics):
        raise _ambiguity(body, label, "row", "column")


def _refuse_last_column(body: Rows, title: str, table: list[list[str]]) -> None:
    """A statistic beside an upper triangle may be a variable without its row."""
    *triangle, last = map(list, zip_longest(*table, fillvalue=""))
    if len(triangle) == len(table) and _may_extend(triangle, last):
        raise _ambiguity(body, title, "column", "row")


def _ambiguity(body: Rows, name: str, kind: str, other: str) -> ValueError:
    return body.error(
        len(body) - 1,
        f"the last {kind}, {quote(name)}, may be a statistic or a variable with no "
        f"{other}; remove it, or add its {other} with a 1 on the diagonal.",
    )


def _require_columns(body: Rows, down: list[str], across: list[str]) -> None:
    """Each row must have a column of its own."""
    free = Counter(map(loosely, across))
    for k, label in enumerate(down):
        if not free[key := loosely(label)]:
            cause = "is repeated" if key in free else "has no column"
            raise body.error(
                k,
                f"a square matrix is needed, but the row {quote(label)} {cause}; "
                "remove any row that is a statistic.",
            )
        free[key] -= 1


def _filled_out(matrix: list[list[str]], width: int) -> list[list[str]]:
    """Fill out short rows if they all stop at the diagonal, or all just before it."""
    steps = [[min(k + d, width) for k in range(len(matrix))] for d in (0, 1)]
    if list(map(len, matrix)) not in steps:
        return matrix
    return [cells + [""] * (width - len(cells)) for cells in matrix]
