"""Tables of numbers, with the labels of their rows and columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.io.advice import advising
from pymanopt_psd.io.delimited import delimited_rows
from pymanopt_psd.io.formats import Format, identify
from pymanopt_psd.io.layout import Grid, find_grid, trimmed
from pymanopt_psd.io.matrices import Options, find_matrix
from pymanopt_psd.io.rows import Rows
from pymanopt_psd.io.source import FilePath, Source
from pymanopt_psd.io.triangles import is_triangle, require_symmetric

_WIDEST_ROW = 2_000_000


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

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """The values, so that a table can be passed wherever an array can."""
        return self.values.astype(dtype or float, copy=bool(copy))


def read_table(
    path: FilePath,
    *,
    header: bool | None = None,
    row_labels: bool | None = None,
    ignore: Sequence[int | str] | None = None,
    symmetric: bool | None = None,
    diagonal: bool | None = None,
    covariance: bool | None = None,
    missing: bool = True,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a table from text, .xlsx, Matrix Market, .npy, .npz or .mat.

    The file may be compressed, and its form is told from the content. The options are
    for files that can be read in two ways; messages name them as the command's flags
    (``--no-header`` is ``header=False``).

    Args:
        path: The file.
        header: Whether the first row holds column labels.
        row_labels: Whether the first column holds row labels.
        ignore: Columns to leave out: names, or numbers counted from 1. If it is given,
            even empty, no other column is refused for looking like identifiers.
        symmetric: Whether the table is a symmetric matrix, whose gaps are filled
            from across the diagonal. By default a bare triangle is, and so is a list
            of pairs or a table with stars or statistics that proves to be one.
        diagonal: Whether a triangle includes its diagonal. If not, it is all ones.
        covariance: Whether to read the covariances of a file that has correlations too.
        missing: Whether empty and ``NA`` cells are allowed. They become NaN.
        separator: The character between cells; a space stands for any white space.
        decimal: The decimal mark, ``"."`` or ``","``.
        encoding: The text encoding, such as ``"cp1251"``.
        sheet: The sheet of a workbook, or the variable of a .mat or .npz file.

    Returns:
        A ``Table``: its ``values``, ``row_labels``, ``column_labels``, and
        ``notes`` on what was skipped or assumed.

    Raises:
        ValueError: The file is malformed or ambiguous. The message has the line.
        MemoryError: The table cannot fit.
        OSError: The file cannot be opened.
        ImportError: The file is a workbook, and the extra ``xlsx`` is not installed.

    Examples:
        >>> import pymanopt_psd as psd
        >>> from pathlib import Path
        >>> _ = Path("prices.csv").write_text("oil;gas\\n1,5;2\\n3;NA")
        >>> table = psd.read_table("prices.csv")
        >>> table.column_labels, table.values.tolist()
        (('oil', 'gas'), [[1.5, 2.0], [3.0, nan]])
    """
    ignore = [ignore] if isinstance(ignore, int | str) else ignore
    source = Source(path, encoding, separator, decimal, sheet)
    options = Options(header, row_labels, ignore, diagonal, covariance)._asdict()
    return advising(source, _table, symmetric=symmetric, missing=missing, **options)


def _table(
    source: Source, symmetric: bool | None, missing: bool, **given: Any
) -> Table:
    header, row_labels, ignore, diagonal, _ = options = Options(**given)
    known = identify(source)
    if known and known.matrix:
        if ignore:
            raise source.error(
                f"--ignore is for text and workbooks, not {known.title}."
            )
        grid = matrix_grid(source, known.matrix(source))
    else:
        rows = table_rows(source, known)
        found = None if symmetric is False else find_matrix(rows, symmetric, options)
        grid = found or find_grid(rows, header, row_labels, symmetric, ignore)
        symmetric = False if found else symmetric
    if symmetric or (symmetric is None and is_triangle(grid.values)):
        grid = require_symmetric(grid, diagonal)
    values = grid.values
    if not missing:
        for row, column in np.argwhere(np.isnan(values))[:1]:
            raise grid.error(row, column, "is missing.")
    return Table(values, grid.row_labels, grid.column_labels, tuple(source.notes))


def matrix_grid(source: Source, matrix: Matrix) -> Grid:
    """The table of a format that holds a bare matrix."""
    source.require_matrix(*matrix.shape)
    grid = Grid(source, matrix.toarray() if sparse.issparse(matrix) else matrix)
    for row, column in np.argwhere(np.isinf(grid.values))[:1]:
        raise grid.error(row, column, "is infinite.")
    return grid


def table_rows(source: Source, known: Format | None) -> Rows:
    """The rows of a workbook, or of text in no known format."""
    if known is None:
        return trimmed(delimited_rows(source, source.text, _WIDEST_ROW))
    if known.rows:
        return trimmed(known.rows(source))
    raise known.refusal(source)
