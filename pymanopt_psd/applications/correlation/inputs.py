"""Checks on the matrix and the weights, and their labels."""

from __future__ import annotations

from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array, as_numbers, require_finite, require_square
from pymanopt_psd._memory import require_arrays

_COPIES = 12
"""About how many dense arrays a repair holds, where all weights are equal."""


def as_table(matrix: Any, name: str) -> Array:
    """A square array of real numbers, in which NaN marks what is missing."""
    require_arrays(_COPIES, getattr(matrix, "shape", ()), "repairing a matrix of {}")
    # Before its release 3, pandas refuses na_value on a frame of integers.
    if hasattr(matrix, "isna") and matrix.isna().any(axis=None):
        matrix = matrix.to_numpy(na_value=np.nan)
    A = as_numbers(matrix, name)
    require_square(A.shape, name)
    if np.iscomplexobj(A):
        raise ValueError(f"{name} must be real, not complex.")
    return A


def aligned(table: Any, matrix: Any, name: str) -> Array:
    """A table with an entry for each of the matrix's, by label if both have labels."""
    labelled = hasattr(table, "columns") and hasattr(matrix, "columns")
    if labelled and not (
        table.index.equals(matrix.index) and table.columns.equals(matrix.columns)
    ):
        try:
            table = table.loc[matrix.index, matrix.columns]
        except KeyError as error:
            raise ValueError(
                f"the labels of {name} differ from the matrix's: {error}"
            ) from None
    if np.shape(table) != np.shape(matrix):
        raise ValueError(
            f"{name} has shape {np.shape(table)}, not the matrix's {np.shape(matrix)}."
        )
    return as_table(table, name)


def fixed_entries(fixed: Any, matrix: Any, A: Array) -> Array:
    """The checked mask, made symmetric, without the diagonal."""
    if fixed is None:
        return np.zeros(A.shape, bool)
    mask = aligned(fixed, matrix, "fixed")
    if not np.isin(mask, (0, 1)).all():
        raise ValueError("fixed must hold only true and false, or ones and zeros.")
    mask = (mask + mask.T > 0) & ~np.eye(len(A), dtype=bool)
    for i, j in np.argwhere(mask & np.isnan(A) & np.isnan(A.T))[:1]:
        raise ValueError(f"the entry [{i}, {j}] is fixed, but missing.")
    return mask


def deviations(S: Array) -> Array:
    """The roots of a covariance matrix's diagonal."""
    variances = S.diagonal()
    for k in np.flatnonzero(~((variances >= 0) & (variances < np.inf)))[:1]:
        raise ValueError(
            f"the variance at [{k}, {k}] is {variances[k]:g}; each must be a number, "
            "zero or more."
        )
    return np.sqrt(variances)


def target_and_squared_weights(A: Array, H: Array) -> tuple[Array, Array]:
    """Both as checked, symmetric arrays. Missing entries get zero in each."""
    missing = np.isnan(A)
    A = np.where(missing, A.T, A)
    A = np.where(np.isnan(A), np.eye(len(A)), A)
    H = np.where(missing, 0.0, H)
    require_finite(A, "matrix")
    require_finite(H, "weights")
    if H.min() < 0:
        i, j = np.unravel_index(H.argmin(), H.shape)
        raise ValueError(
            f"weights must not be negative, but [{i}, {j}] is {H[i, j]:g}."
        )
    if H.any() and not 1e-50 <= H.max() <= 1e50:
        raise ValueError(
            f"the largest weight is {H.max():.0e}; rescale the weights towards one."
        )
    worst = abs(A.diagonal() - 1).argmax()
    if abs(A[worst, worst] - 1) > 1e-3:
        raise ValueError(
            f"diagonal entry {worst} is {A[worst, worst]:g}, not 1. For a "
            "covariance matrix, call nearest_covariance."
        )
    i, j = np.unravel_index(abs(A - A.T).argmax(), A.shape)
    if abs(A[i, j] - A[j, i]) > 1e-6:
        raise ValueError(
            f"matrix is not symmetric: [{i}, {j}] is {A[i, j]:g}, but [{j}, {i}] is "
            f"{A[j, i]:g}. To use their mean, pass (matrix + matrix.T) / 2. "
            "To mirror a lower triangle, pass tril(matrix) + tril(matrix, -1).T."
        )
    return (A + A.T) / 2, (H**2 + H.T**2) / 2
