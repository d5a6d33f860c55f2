"""Tell a symmetric matrix that is written as more than a plain square or triangle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pymanopt_psd.io.layout import Grid, find_grid
from pymanopt_psd.io.marks import settle_brackets, split_footnotes, without_marks
from pymanopt_psd.io.pairs import pairs_grid
from pymanopt_psd.io.printed import labelled_rows, typed_rows
from pymanopt_psd.io.rows import HEAD, Rows
from pymanopt_psd.io.source import plural
from pymanopt_psd.io.triangles import require_symmetric


class Options(NamedTuple):
    """The arguments of `read_table` that say where the matrix is."""

    header: bool | None
    row_labels: bool | None
    ignore: Sequence[int | str] | None
    diagonal: bool | None
    covariance: bool | None


def find_matrix(rows: Rows, symmetric: bool | None, options: Options) -> Grid | None:
    """The symmetric matrix in some rows, or None if they are to be read as they are.

    Unless ``symmetric`` says so, stars and statistics are left out only if what remains
    is symmetric. Any other table may be samples, and keeps every cell.
    """
    trial = replace(rows, source=rows.source.muted())
    grid = _matrix(trial, bool(symmetric), options)
    if grid:
        rows.source.notes += trial.source.notes
    return grid


def _matrix(rows: Rows, stated: bool, options: Options) -> Grid | None:
    header, row_labels, ignore, diagonal, covariance = options
    packed = _without_spacers(rows)
    is_spaced, (rows, footnotes) = packed is not rows, split_footnotes(packed)
    labelled = typed_rows(rows, covariance)
    may_be_pairs = not (labelled or row_labels or ignore)
    if may_be_pairs and (pairs := pairs_grid(rows, header, stated, covariance)):
        whole = require_symmetric(pairs[0], diagonal)
        return settle_brackets(whole, *pairs, footnotes, covariance)

    stated |= bool(labelled)
    # A matrix has at most three rows for each variable, and a few more around it.
    if not stated and len(rows) > 3 * rows[:HEAD].widths.max() + HEAD:
        return None
    if not (labelled or ignore or False in (header, row_labels)):
        labelled = labelled_rows(rows, stated)
    if labelled:
        rows, header, row_labels = labelled, True, True
    rows, marks = without_marks(rows, slice(int(bool(row_labels)), None))
    if not (stated or labelled or marks.found or footnotes or is_spaced):
        return None
    try:
        grid = find_grid(rows, header, row_labels, True, ignore)
        whole = require_symmetric(grid, diagonal)
    except ValueError:
        if stated:
            raise
        return None
    return settle_brackets(whole, grid, marks, footnotes, covariance)


def _without_spacers(rows: Rows) -> Rows:
    """Drop the columns inside a table that have neither a name nor a value."""
    filled = rows.filled_columns()
    empty = set(range(1, max(filled, default=0))) - filled
    for cells in rows.all_cells() if empty else ():
        empty = {k for k in empty if not any(cells[k : k + 1])}
    if not empty:
        return rows
    rows.source.note(f"left out {plural(len(empty), 'empty column')}.")
    return rows.with_cells(
        [c for k, c in enumerate(row) if k not in empty] for row in rows.all_cells()
    )
