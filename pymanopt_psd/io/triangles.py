"""Symmetric matrices from tables that give only one triangle."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.layout import Grid
from pymanopt_psd.io.source import plural


def is_triangle(values: Array) -> bool:
    """Whether a matrix is full on one side of its diagonal and empty on the other."""
    n = len(values)
    # One gap in a 2 x 2 table is no evidence, unless it looks like correlations.
    if values.shape != (n, n) or n < 2 or (n == 2 and (values.diagonal() != 1).any()):
        return False
    gaps = np.isnan(values)
    above = np.triu_indices(n, 1)
    sides = gaps[above], gaps.T[above]
    return any(one.all() and not other.any() for one, other in (sides, sides[::-1]))


def asymmetries(values: Array) -> Array:
    """Where a square matrix differs from its transpose by more than rounding."""
    return abs(values - values.T) > 1e-6 * np.nan_to_num(abs(values)).max()


def as_symmetric(grid: Grid, diagonal: bool | None) -> Grid:
    """Match the rows to the columns, and fill each gap from across the diagonal.

    Entries given on both sides stay as they are, even if they differ.
    """
    grid = _in_column_order(grid)
    rows, columns = grid.values.shape
    if rows != columns:
        raise grid.source.error(
            f"a square matrix is needed, but there are {plural(rows, 'row')} and "
            f"{plural(columns, 'column')} of numbers; if labels were taken for "
            "numbers, pass --header or --row-labels."
        )
    if _lacks_diagonal(grid, diagonal):
        grid = _with_diagonal(grid)

    values = grid.values.copy()
    above = np.triu_indices(len(values), 1)
    for side, other in ((values, values.T), (values.T, values)):
        if len(values) > 2 and not side[above].any() and np.nansum(abs(other[above])):
            side[above] = np.nan  # a triangle padded with zeros, as by numpy.tril
    gaps = np.isnan(values)
    if filled := np.count_nonzero(gaps & ~gaps.T):
        grid.source.note(
            f"filled in {plural(filled, 'value')} from across the diagonal."
        )
    values[gaps] = values.T[gaps]
    if gaps.diagonal().all() and not diagonal:
        grid.source.note("filled in the diagonal with ones.")
        np.fill_diagonal(values, 1.0)
    return replace(grid, values=values)


def _in_column_order(grid: Grid) -> Grid:
    down, across = grid.row_labels, grid.column_labels
    if not down or not across or down == across or len(set(down)) < len(down):
        return grid
    if sorted(down) != sorted(across):
        return grid
    grid.source.note("put the rows in the order of the columns.")
    position = {label: row for row, label in enumerate(down)}
    order = [position[label] for label in across]
    lines = None if grid.line_numbers is None else grid.line_numbers[order]
    return Grid(grid.source, grid.values[order], across, across, lines)


def _is_lower(values: Array) -> bool:
    return bool(np.isnan(values[np.triu_indices(len(values), 1)]).all())


def _lacks_diagonal(grid: Grid, diagonal: bool | None) -> bool:
    """Whether a triangle of n - 1 rows is what lies beside the diagonal of n."""
    values, down, across = grid.values, grid.row_labels, grid.column_labels
    edge = values.diagonal()
    if np.isnan(edge).all() or not (_is_lower(values) or _is_lower(values.T)):
        return False
    if diagonal is not None:
        return not diagonal
    if len(values) == 1 or (down and down == across):
        return False
    if down and across and (down[:-1] == across[1:] or down[1:] == across[:-1]):
        return True
    if (edge == 1).all() or np.nanmax(abs(values)) > 1:
        return False
    raise grid.source.error(
        "the edge of this triangle is not all ones, so it may or may not be the "
        "diagonal; pass --diagonal or --no-diagonal."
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
