"""Semidefinite programs in SDPA's sparse format."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.columns import integers, numbers
from pymanopt_psd.io.delimited import plain_rows
from pymanopt_psd.io.formats import SDPA, identify
from pymanopt_psd.io.rows import Rows
from pymanopt_psd.io.source import BYTES_PER_ROW, FilePath, Source, plural, quote
from pymanopt_psd.io.spelling import is_number, is_word, parse_number, without_fortran

_PUNCTUATION = bytes.maketrans(b"{}(),", b"     ")
_TRAILING_REMARK = re.compile(rb'[*"=#].*')
_LEADING_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?")
_BYTES_PER_CONSTRAINT = 1000
_UNUSED_AT_END = 8
"""More matrices than this that are missing at the end suggest a damaged file."""


@dataclass(frozen=True, eq=False)
class SemidefiniteProgram:
    """Maximize tr(F0 X) over positive semidefinite X with tr(Fi X) = ci.

    The blocks lie along the diagonal of one n x n matrix. No matrix touches the
    entries of X outside them, so leaving those entries free changes no optimal value.

    Attributes:
        objective: SDPA's F0.
        matrices: SDPA's F1, ..., Fm, in coordinate form so that each takes memory in
            proportion to its entries.
        values: SDPA's c.
        block_sizes: As in the file: negative for a diagonal block.
        notes: What the reader merged or assumed, a sentence each.
    """

    objective: sparse.csr_array
    matrices: list[sparse.coo_array]
    values: Array
    block_sizes: tuple[int, ...]
    notes: tuple[str, ...] = ()


def read_sdpa(path: FilePath) -> SemidefiniteProgram:
    """Read a ``.dat-s`` file, compressed or not.

    Returns:
        A ``SemidefiniteProgram``: maximize tr(F0 X) subject to tr(Fi X) = ci,
        with F0 as ``objective``, the Fi as ``matrices`` and c as ``values``.

    Raises:
        ValueError: The file is malformed. The message has the line.
        MemoryError: The problem, or the size that its header claims, cannot fit.
        OSError: The file cannot be opened.

    Examples:
        >>> import pymanopt_psd as psd
        >>> from pathlib import Path
        >>> _ = Path("p.dat-s").write_text("1\\n1\\n2\\n4\\n0 1 1 2 1\\n1 1 1 1 1\\n")
        >>> program = psd.read_sdpa("p.dat-s")
        >>> program.objective.toarray().tolist(), program.values
        ([[0.0, 1.0], [1.0, 0.0]], array([4.]))
    """
    source = Source(path, decimal=".")
    if (known := identify(source)) and known is not SDPA:
        raise source.error(f"this is {known.title}, not an SDPA file.")
    text = source.text
    if re.search(rb"^\*INTEGER", text, re.MULTILINE):
        raise source.error("integer variables (*INTEGER) need a mixed-integer solver.")
    text = without_fortran(_TRAILING_REMARK.sub(b"", text))
    rows = plain_rows(source, text.translate(_PUNCTUATION)).skip_prose(is_word)

    m, rows = _take_count(rows, "the number of constraints")
    source.require_memory(_BYTES_PER_CONSTRAINT * m, f"holding {m:,} constraints")
    blocks, rows = _take_count(rows, "the number of blocks")
    sizes, rows = _take_sizes(rows, blocks)
    n = sum(map(abs, sizes))
    source.require_memory(BYTES_PER_ROW * n, f"a matrix of order {n:,}")
    values, rows = _take(rows, m, "the right-hand sides")

    _refuse_dense(rows, m, sizes)
    objective, *matrices = _matrices(rows, np.array(values), np.array(sizes, np.int64))
    return SemidefiniteProgram(
        objective.tocsr(), matrices, np.array(values), tuple(sizes), tuple(source.notes)
    )


def _take(rows: Rows, count: int, what: str) -> tuple[list[float], Rows]:
    """Numbers that fill one or more lines, each of which may end in a remark."""
    taken: list[float] = []
    for row in range(len(rows)):
        cells = rows.cells(row)
        found = [parse_number(c, ".") for c in itertools.takewhile(is_number, cells)]
        if not found or not np.isfinite(np.array(found, float)).all():
            raise rows.error(
                row, f"expected {what} but found {quote(' '.join(cells))}."
            )
        taken += np.array(found, float).tolist()
        # A remark may start with a number, as in "(2 blocks)".
        if len(taken) > count and len(found) == len(cells):
            raise rows.error(
                row,
                f"expected {plural(count, 'number')} for {what}, "
                f"but the end of this line makes {len(taken)}.",
            )
        if len(taken) >= count:
            return taken[:count], rows[row + 1 :]
    raise rows.source.error(f"the file ends before {what}.")


def _take_count(rows: Rows, what: str) -> tuple[int, Rows]:
    """The number that starts a line. The format ignores whatever follows it."""
    if not len(rows):
        raise rows.source.error(f"the file ends before {what}.")
    line = rows.line(0).strip()
    if not (number := _LEADING_NUMBER.match(line)):
        raise rows.error(0, f"expected {what} but found {quote(line)}.")
    count = float(number[0])
    if not count.is_integer() or count < 1:
        raise rows.error(0, f"{what} cannot be {count:g}.")
    return int(count), rows[1:]


def _take_sizes(rows: Rows, blocks: int) -> tuple[list[int], Rows]:
    sizes, rest = _take(rows, blocks, "the block sizes")
    for size in sizes:
        if not size.is_integer() or size == 0:
            raise rows.error(0, f"the block sizes cannot be {size:g}.")
    return list(map(int, sizes)), rest


def _refuse_dense(rows: Rows, m: int, sizes: list[int]) -> None:
    """The dense format has the same header, then every entry of every block."""
    entries = (m + 1) * sum(size * size if size > 0 else -size for size in sizes)
    if rows.widths.sum(dtype=np.int64) == entries and (
        (rows.widths != 5).any() or re.search(rb"\{\s*\{", rows.source.text)
    ):
        raise rows.error(
            0,
            "this is SDPA's dense format; write it in the sparse one (.dat-s), with "
            "a line 'matrix block row column value' for each entry.",
        )


def _matrices(rows: Rows, c: Array, sizes: Array) -> list[sparse.coo_array]:
    """F0, ..., Fm from the rows ``matrix block i j value``."""
    rows.require_width(5, "matrix, block, row, column and value")
    matrix, i, j = _positions(rows, m := len(c), sizes)
    values = numbers(rows, [4])[:, 0]
    kept = _distinct_entries(rows, matrix, i, j, values)
    _require_whole(rows.source, c, matrix)

    kept = kept[values[kept] != 0]
    mirrored = kept[i[kept] != j[kept]]
    entries = np.r_[kept, mirrored]
    order = np.argsort(matrix[entries], kind="stable")
    down, across = (
        np.r_[i[kept], j[mirrored]][order],
        np.r_[j[kept], i[mirrored]][order],
    )
    data = values[entries][order]
    bounds = np.searchsorted(matrix[entries][order], np.arange(m + 2))
    n = int(abs(sizes).sum())
    return [
        sparse.coo_array((data[a:b], (down[a:b], across[a:b])), shape=(n, n))
        for a, b in itertools.pairwise(bounds)
    ]


def _require_whole(source: Source, c: Array, matrix: Array) -> None:
    """Tell a file that was cut short from one whose model has unused variables."""
    last = int(matrix.max(initial=0))
    is_cut = len(c) - last > _UNUSED_AT_END or not source.text.endswith(b"\n")
    if last < len(c) and (is_cut or c[last:].any()):
        raise source.error(
            f"constraint {last + 1} of {len(c)} has no entries, nor has any later one; "
            f"the file may be cut short. If it is whole, add the line '{len(c)} 1 1 1 "
            "0'."
        )
    if unused := len(np.setdiff1d(np.arange(1, len(c) + 1), matrix)):
        source.note(f"found no entries for {plural(unused, 'variable')} of x.")


def _positions(rows: Rows, m: int, sizes: Array) -> tuple[Array, Array, Array]:
    """Each entry's matrix, and its row and column once the blocks are laid out."""
    matrix, block, i, j = integers(rows, range(4)).T
    for row in np.flatnonzero((matrix < 0) | (matrix > m))[:1]:
        raise rows.error(row, f"matrix {matrix[row]} is outside 0..{m}.")
    for row in np.flatnonzero((block < 1) | (block > len(sizes)))[:1]:
        raise rows.error(row, f"block {block[row]} is outside 1..{len(sizes)}.")
    size = sizes[block - 1]
    outside = (np.minimum(i, j) < 1) | (np.maximum(i, j) > abs(size))
    for row in np.flatnonzero(outside | ((size < 0) & (i != j)))[:1]:
        raise rows.error(
            row,
            f"entry ({i[row]}, {j[row]}) is outside block {block[row]}, which is "
            f"{'diagonal and ' * int(size[row] < 0)}of order {abs(size[row])}.",
        )
    offset = (np.cumsum(abs(sizes)) - abs(sizes))[block - 1] - 1
    return matrix, i + offset, j + offset


def _distinct_entries(
    rows: Rows, matrix: Array, i: Array, j: Array, values: Array
) -> Array:
    """The rows to keep: an entry may come again only as its own mirror image."""
    keys = np.array([i > j, np.maximum(i, j), np.minimum(i, j), matrix])
    order = np.lexsort(keys)
    again = (np.diff(keys[1:, order]) == 0).all(axis=0)
    first, second = order[:-1][again], order[1:][again]
    clash = (i[first] == i[second]) | (values[first] != values[second])
    for pair in np.column_stack([first, second])[clash][:1]:
        raise rows.error(
            pair.max(),
            f"this entry was already given on line {rows.line_numbers[pair.min()]}.",
        )
    if len(second):
        rows.source.note(
            f"counted once {plural(len(second), 'value')} given in both triangles."
        )
    return np.setdiff1d(order, second)
