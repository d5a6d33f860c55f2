"""Tables of numbers, with the labels of their rows and columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io import binary
from pymanopt_psd.io.delimited import delimited_rows
from pymanopt_psd.io.layout import Grid, read_grid
from pymanopt_psd.io.source import FilePath, Source
from pymanopt_psd.io.triangles import as_symmetric, is_triangle


@dataclass(frozen=True, eq=False)
class Table:
    """A matrix, as read from a file.

    Attributes:
        values: The numbers in double precision, with NaN for missing ones.
        row_labels: The file's label for each row, or None if it has none.
        column_labels: The same for the columns.
        notes: What the reader skipped, filled in or assumed, a sentence each.
    """

    values: Array
    row_labels: tuple[str, ...] | None = None
    column_labels: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()


def read_table(
    path: FilePath,
    *,
    header: bool | None = None,
    row_labels: bool | None = None,
    symmetric: bool | None = None,
    diagonal: bool | None = None,
    missing: bool = True,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a CSV, TSV, space-separated, .npy or .xlsx table, compressed or not.

    The form is told from the content. The options are for files that can be read in
    two ways; messages name them as the command's flags (``--no-header`` is
    ``header=False``).

    Args:
        path: The file.
        header: Whether the first row holds column labels.
        row_labels: Whether the first column holds row labels.
        symmetric: Whether the table is a square matrix whose gaps are to be filled
            from across the diagonal. By default that is done for a bare triangle.
        diagonal: Whether a triangle includes its diagonal. If not, it is all ones.
        missing: Whether empty and ``NA`` cells are allowed. They become NaN.
        separator: The character between cells; a space stands for any white space.
        decimal: The decimal mark, ``"."`` or ``","``.
        encoding: The text encoding, such as ``"cp1251"``.
        sheet: The name of the sheet to read from a workbook.

    Raises:
        ValueError: The file is malformed or ambiguous. The message has the line.
        MemoryError: The table cannot fit.
        OSError: The file cannot be opened.
        ImportError: The file is a workbook, and the extra ``xlsx`` is not installed.
    """
    return parse_table(
        Source(path, encoding, separator, decimal, sheet),
        header=header,
        row_labels=row_labels,
        symmetric=symmetric,
        diagonal=diagonal,
        missing=missing,
    )


def parse_table(
    source: Source,
    *,
    header: bool | None = None,
    row_labels: bool | None = None,
    symmetric: bool | None = None,
    diagonal: bool | None = None,
    missing: bool = True,
) -> Table:
    """`read_table` for a file that is already open."""
    if binary.is_npy(source):
        grid = Grid(source, binary.read_npy(source))
    elif binary.is_workbook(source):
        grid = read_grid(binary.workbook_rows(source), header, row_labels, symmetric)
    else:
        rows = delimited_rows(source, source.text())
        grid = read_grid(rows, header, row_labels, symmetric)
    if symmetric or (symmetric is None and is_triangle(grid.values)):
        grid = as_symmetric(grid, diagonal)

    wrong = np.isinf(grid.values) if missing else ~np.isfinite(grid.values)
    for row, column in np.argwhere(wrong)[:1]:
        infinite = np.isinf(grid.values[row, column])
        raise grid.error(row, column, "is infinite." if infinite else "is missing.")
    return Table(grid.values, grid.row_labels, grid.column_labels, tuple(source.notes))
