"""From a matrix with free rows to the operator that is left without them."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.linalg.schur import SchurComplement

_NOT_DEFINITE = (
    "C must be positive definite on the free rows, and is not, to within rounding. So "
    "the cost is unbounded, or those rows are not determined. If they can all move "
    "together, as the translations of a pose graph can, fix one at zero: delete its "
    "row and column."
)


def as_rows(free: Any, order: int) -> Array:
    """The numbers of the free rows, from a list of them, a mask or a slice."""
    if np.ndim(free) != 1 and not isinstance(free, slice):
        raise TypeError(f"free must list rows of C, as range(3) does, not be {free!r}.")
    try:
        rows = np.arange(order)[list(free) if isinstance(free, tuple) else free]
    except IndexError as error:
        raise ValueError(f"free does not list rows of C: {error}") from None
    if len(np.unique(rows)) < len(rows):
        raise ValueError(f"free has row {np.bincount(rows).argmax()} more than once.")
    if len(rows) == order:
        raise ValueError("every row of C is free, which leaves no X.")
    return rows


def eliminated(C: Matrix, free: Array) -> SchurComplement:
    """The matrix of the cost once the free rows take their best values."""
    order = np.append(np.delete(np.arange(C.shape[0]), free), free)
    whole, n = sparse.csr_array(C), len(order) - len(free)
    if (np.diff(order) < 0).any():
        whole = whole[order][:, order]
    try:
        return SchurComplement(whole, n)
    except np.linalg.LinAlgError:
        raise ValueError(_NOT_DEFINITE) from None
