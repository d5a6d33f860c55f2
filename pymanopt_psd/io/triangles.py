"""Symmetric matrices from tables that give only one triangle."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.labels import find_order, loosely
from pymanopt_psd.io.layout import Grid
from pymanopt_psd.io.source import plural, quote


def is_triangle(values: Array) -> bool:
    """Whether a matrix is full on one side of its diagonal and empty on the other."""
    n = len(values)
    # One gap in a 2 x 2 table is no evidence, unless it looks like correlations.
    if values.shape != (n, n) or n < 2 or (n == 2 and (values.diagonal() != 1).any()):
        return False
    if not np.isnan([values[0, -1], values[-1, 0]]).any():
        return False
    gaps, above = np.isnan(values), _above(n)
    sides = gaps[above], gaps.T[above]
    return any(one.all() and not other.any() for one, other in (sides, sides[::-1]))


def asymmetries(values: Array) -> Array:
    """Where a square matrix differs from its transpose by more than rounding."""
    return abs(values - values.T) > 1e-6 * np.nan_to_num(abs(values)).max()


def require_symmetric(grid: Grid, diagonal: bool | None) -> Grid:
    """As `as_symmetric`, but entries given on both sides must agree."""
    down, grid = grid.row_labels, as_symmetric(grid, diagonal)
    moved = "" if down == grid.row_labels else " once rows are matched by label"
    for row, column in np.argwhere(asymmetries(values := grid.values))[:1]:
        raise grid.error(
            row,
            column,
            f"is {values[row, column]}, but {values[column, row]} across the "
            f"diagonal{moved}; the matrix must be symmetric.",
        )
    return grid


def as_symmetric(grid: Grid, diagonal: bool | None) -> Grid:
    """Match the rows to the columns, and fill each gap from across the diagonal.

    Entries given on both sides stay as they are, even if they differ.
    """
    grid = _in_column_order(grid)
    _require_square(grid)
    rows = len(grid.values)
    if _lacks_diagonal(grid, diagonal):
        grid = _with_diagonal(grid)
    _check_labels(grid)

    grid.source.require_matrix(rows, rows, copies=5)
    values = grid.values.copy()
    above = _above(len(values))
    for side, other in ((values, values.T), (values.T, values)):
        if len(values) > 2 and not side[above].any() and np.nansum(abs(other[above])):
            side[above] = np.nan  # a triangle padded with zeros, as by numpy.tril
    gaps = np.isnan(values)
    if filled := np.count_nonzero(gaps & ~gaps.T):
        grid.source.note(
            f"filled in {plural(filled, 'value')} from across the diagonal."
        )
    values[gaps] = values.T[gaps]
    edge = values.diagonal()
    if gaps.diagonal().any() and (np.isnan(edge) | (edge == 1)).all() and not diagonal:
        grid.source.note("filled in the diagonal with ones.")
        np.fill_diagonal(values, 1.0)
    return replace(grid, values=values)


def _require_square(grid: Grid) -> None:
    names, (rows, columns) = grid.column_labels, grid.values.shape
    if rows == columns:
        return
    empty: Array = np.isnan(grid.values).sum(axis=0) == rows
    cause = (
        f"a square matrix is needed, but there are {plural(rows, 'row')} and "
        f"{plural(columns, 'column')} of numbers"
    )
    if empty.any():
        k = int(empty.argmax())
        name = quote(names[k]) if names and names[k] else k + 1
        cause += f"; column {name} is empty"
    ways = {
        "--header if the first row is labels": rows > columns and not names,
        "--row-labels if the first column is labels": columns > rows > 1
        and not empty.any()
        and not grid.row_labels,
    }
    raise grid.source.doubt(
        cause, *(way for way in ways if ways[way] and abs(rows - columns) == 1)
    )


def _above(n: int) -> Array:
    return ~np.tri(n, dtype=bool)


def _in_column_order(grid: Grid) -> Grid:
    down, across = grid.row_labels, grid.column_labels
    if not down or not across or down == across:
        return grid
    if (order := find_order(down, across)) is None:
        return grid
    if sorted(down) != sorted(across):
        grid.source.note(
            "matched rows to columns by label, ignoring case and punctuation."
        )
    if order != sorted(order):
        grid.source.note("put the rows in the order of the columns.")
    lines = None if grid.line_numbers is None else grid.line_numbers[order]
    return Grid(grid.source, grid.values[order], across, across, lines)


def _check_labels(grid: Grid) -> None:
    """Rows that no label matches to a column can only be taken in order."""
    down, across = grid.row_labels, grid.column_labels
    if not down or not across or down == across:
        return
    names = {loosely(label) for label in across if not label.isdigit()}
    pairs = [pair for pair in zip(down, across, strict=True) if pair[0] != pair[1]]
    for row, column in pairs:
        if loosely(row) != loosely(column) and loosely(row) in names:
            raise grid.source.error(
                f"the row {quote(row)} is in the place of the column {quote(column)}, "
                "and the labels do not all pair off; give both the same labels."
            )
    grid.source.note(
        f"took the rows in the order of the columns, though their labels differ: "
        f"{quote(pairs[0][0])} and {quote(pairs[0][1])}."
    )


def _is_lower(values: Array) -> bool:
    return bool(np.isnan(values[_above(len(values))]).all())


def _lacks_diagonal(grid: Grid, diagonal: bool | None) -> bool:
    """Whether a triangle of n - 1 rows is what lies beside the diagonal of n."""
    values, down, across = grid.values, grid.row_labels, grid.column_labels
    edge = values.diagonal()
    if np.isnan(edge).all() or not (_is_lower(values) or _is_lower(values.T)):
        return False
    if down and down == across:
        return False
    if diagonal is not None:
        return not diagonal
    if len(values) == 1:
        return False
    if down and across:
        left, top = list(map(loosely, down)), list(map(loosely, across))
        if left != top and (left[:-1] == top[1:] or left[1:] == top[:-1]):
            return True
    if (edge == 1).all() or np.nanmax(abs(values)) > 1:
        return False
    raise grid.source.doubt(
        "the edge of this triangle is not all ones, so it may or may not be the "
        "diagonal",
        "--no-diagonal",
        "--covariance --diagonal for variances",
    )


def _with_diagonal(grid: Grid) -> Grid:
    """Add the row and the column that a triangle without its diagonal leaves out."""
    down, across = grid.row_labels, grid.column_labels
    lower = _is_lower(grid.values)
    row, column = ((1, 0), (0, 1)) if lower else ((0, 1), (1, 0))
    labels = None
    if down and across:
        labels = across[:1] + down if lower else down[:1] + across
    return Grid(
        grid.source,
        np.pad(grid.values, (row, column), constant_values=np.nan),
        labels,
        labels,
        None if grid.line_numbers is None else np.pad(grid.line_numbers, row, "edge"),
    )
