"""Matrices that are listed with one entry in each row."""

from __future__ import annotations

import itertools
import re

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.columns import distinct, numbers
from pymanopt_psd.io.labels import find_order, loosely
from pymanopt_psd.io.layout import Grid
from pymanopt_psd.io.marks import Marks, bare, without_marks
from pymanopt_psd.io.rows import HEAD, Rows
from pymanopt_psd.io.source import plural, quote
from pymanopt_psd.io.spelling import is_number, is_text, restore_label
from pymanopt_psd.io.triangles import asymmetries

# These match names as `loosely` spells them.
_CORRELATION = re.compile(
    r"(pearson|spearman|kendall)?s?(r|rho|tau|corr?|correlation)?(coef(ficient)?)?"
    r"(?<=.)|estimate"
)
_COVARIANCE = re.compile(r"cov(ar|ariance)?")
_TEST = re.compile(r"p(val(ue)?|adj)?|sig|n(obs)?|t|z|df|se|statistic|(ci|conf).*")


def place_entries(
    rows: Rows, places: Array, values: Array, shape: tuple[int, int], empty: float
) -> Array:
    """The matrix with each row's value in its place. A repeat must have one value."""
    rows.source.require_matrix(*shape)
    matrix, at = np.full(shape, empty), tuple(places.T)
    matrix[at] = values
    for row in np.flatnonzero(~np.isclose(matrix[at], values, 0, 0, True))[:1]:
        first, *others = np.flatnonzero((places == places[row]).all(axis=1))
        other = next(k for k in others if values[k] != values[first])
        raise rows.error(
            int(other),
            f"this entry is {values[other]}, but {values[first]} on line "
            f"{rows.line_numbers[first]}; list it once, or with one value.",
        )
    return matrix


def pairs_grid(
    rows: Rows, header: bool | None, stated: bool, covariance: bool | None
) -> tuple[Grid, Marks] | None:
    """The matrix of rows such as ``age,pay,0.9``, or None if the rows are not such.

    Samples may name two things as well, so unless a symmetric matrix is ``stated``,
    the values must show that this is one.
    """
    head = rows.head(HEAD)
    width = max(map(len, head))
    top = next((k for k, c in enumerate(head) if len(c) >= max(3, width - 1)), HEAD)
    if top + 1 >= len(head) or width > HEAD:
        return None
    names, below = head[top], rows[top + 1 :]
    if names[0] and len(names) == width - 1 and not any(map(is_number, names)):
        names = ["", *names]  # R writes no name above its row numbers
    names = names + [""] * (width - len(names))
    sample = head[top + 1 :] + below[-HEAD:].head(HEAD)
    columns = [{bare(c[k]) for c in sample if any(c[k : k + 1])} for k in range(width)]
    texts = [k for k, c in enumerate(columns) if 2 * sum(map(is_text, c)) > len(c)]
    first = int(not names[0] and bool(names[1]))
    left, right = ends = max(
        itertools.combinations(texts, 2),
        key=lambda pair: bool(columns[pair[0]] & columns[pair[1]]),
        default=(first, first + 1),
    )
    labels = columns[left] | columns[right]
    is_numbered = len(texts) < 2
    are_whole = not texts and all(map(str.isdigit, labels))
    if is_numbered and (len(below) <= width or not are_whole):
        return None
    if is_numbered and not (
        stated or any(c[left:right] == c[right:][:1] for c in head)
    ):
        return None  # Numbered samples need no closer look if they lack a diagonal.

    keys = list(map(loosely, names))
    rest = [k for k in range(width) if any(map(is_number, columns[k]))]
    rest = [k for k in rest if k not in ends and not _TEST.fullmatch(keys[k])]
    rest = [k for k in rest if k > left or not all(map(str.isdigit, columns[k]))]
    kinds = (_COVARIANCE, _CORRELATION)[:: 1 if covariance else -1]
    preferred, other = ([k for k in rest if kind.fullmatch(keys[k])] for kind in kinds)
    named = preferred or other
    is_clear = len(named or rest) == 1
    if not (is_clear or (rest and stated)):
        return None
    whole = below[below.widths > right]
    if not _are_pairs(whole, ends, is_clear, sparse=stated and not is_numbered):
        return None
    column = (named or rest)[0]
    if header is None:  # By default, pandas numbers the columns that have no name.
        titles = [names[left], names[right], names[column]]
        header = is_text(bare(titles[2])) or (
            not labels.issuperset(titles[:2])
            if titles == ["0", "1", "2"]
            else titles[2] == "0" and labels.isdisjoint(titles[:2])
        )
    if not is_clear:
        raise rows.error(
            top,
            "each row has a pair of variables and several numbers; keep one column "
            "of correlations or covariances, and name it 'r' or 'cov' in a header.",
        )
    rows = rows.skip_title(top)[int(header) :]
    try:
        rows.require_width(width, "as for the other pairs")
        rows, marks = without_marks(rows, slice(column, column + 1))
        grid = _grid(rows, ends, column)
    except ValueError:
        if stated or (named and not is_numbered):
            raise
        return None  # Samples may repeat a pair.

    values = grid.values
    is_matrix = not np.isnan(values.diagonal()).any() and not asymmetries(values).any()
    is_matrix |= bool(named) and not (abs(values) > 1).any()
    if not stated and (is_numbered or len(rest) > 1 or not is_matrix):
        if is_numbered and not is_matrix:
            return None
        raise rows.source.doubt(
            "each row may be a sample, or an entry of a symmetric matrix",
            "--covariance (symmetric=True)",
            "--no-covariance (symmetric=False)",
        )
    # Weights have values above 1 too, but are read with no word on covariances.
    is_large = covariance is not None and not named and (abs(values) > 1).any()
    if (is_large or _COVARIANCE.fullmatch(keys[column])) and np.isnan(values.trace()):
        raise rows.source.error(
            "these pairs look like covariances, but a variance is missing; pair each "
            "variable with itself."
        )
    rows.source.note(
        f"read each row as a pair of {plural(len(values), 'variable')}, with its "
        f"value in column {column + 1}."
    )
    return grid, marks


def _are_pairs(rows: Rows, ends: tuple[int, int], is_clear: bool, sparse: bool) -> bool:
    """Whether two columns name the same things: in most pairs, unless ``sparse``."""
    texts, codes = distinct(rows, ends)
    names, index = np.unique(list(map(loosely, texts)), return_inverse=True)
    left, right = index[codes].T
    if sparse and is_clear and len(rows) < 3:
        return True
    # A matrix may have two labels for each row, but then no label is in two rows.
    recurs = len(names) < codes.size - np.count_nonzero(left == right)
    is_dense = sparse or 4 * len(rows) >= len(names) * (len(names) - 1)
    return bool(recurs and is_dense and np.isin(left, right).any())


def _grid(rows: Rows, ends: tuple[int, int], column: int) -> Grid:
    labels, places = _variables(rows, ends)
    values, n = numbers(rows, [column], missing=True)[:, 0], len(labels)
    given = ~np.isnan(values)
    matrix = place_entries(rows[given], places[given], values[given], (n, n), np.nan)
    seen: dict[str, int] = {}
    for k, label in enumerate(labels):
        twin = seen.setdefault(loosely(label), k)
        if twin != k and np.isnan([matrix[twin, k], matrix[k, twin]]).all():
            raise rows.source.error(
                f"{quote(labels[twin])} and {quote(label)} may be one variable; spell "
                "it one way, or list them as a pair."
            )
    return Grid(rows.source, matrix, labels, labels)


def _variables(rows: Rows, ends: tuple[int, int]) -> tuple[tuple[str, ...], Array]:
    """The labels in the order of the matrix that was listed, and each row's two."""
    texts, codes = distinct(rows, ends)
    pairs = np.array(list(map(restore_label, texts)), object)[codes]
    filled = pairs[:, 0] != ""
    if filled[0] and len(set(pairs[filled, 0])) == filled.sum() < len(pairs) - 1:
        pairs[:, 0] = pairs[filled, 0][filled.cumsum() - 1]  # merged cells
    for row, _ in np.argwhere(pairs == "")[:1]:
        raise rows.error(row, "the name of a variable is missing.")
    left, right = (list(dict.fromkeys(side)) for side in pairs.T)
    if order := find_order(right, left):
        spelling = {right[k]: label for k, label in zip(order, left, strict=True)}
        pairs[:, 1] = [spelling[label] for label in pairs[:, 1]]
    # A listing that goes down the first column has the first variable on the right.
    step = -1 if len(set(pairs[:2, 1])) == 1 else 1
    index = {label: k for k, label in enumerate(dict.fromkeys(pairs[:, ::step].flat))}
    return tuple(index), np.vectorize(index.get, [int])(pairs)
