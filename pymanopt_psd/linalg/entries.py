"""Chosen entries of products of real factors, and the transpose of taking them."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.lanes import width
from pymanopt_psd.kernels.products import coo_product, paired_rows

_LANES = width(4)
_WIDE = 16
"""Above this many columns, the padded copy costs more than the ragged end."""


def paired(Y: Array, Z: Array, rows: Array, columns: Array) -> Array:
    """The entries (rows, columns) of YZᵀ + ZYᵀ."""
    out, wide = np.empty(len(rows)), _padded(Y)
    paired_rows(wide, wide if Z is Y else _padded(Z), rows, columns, out, _LANES)
    return out


def scattered(data: Array, Z: Array, rows: Array, columns: Array) -> Array:
    """(A + Aᵀ) Z, for the A that has ``data`` at (rows, columns)."""
    wide = _padded(Z)
    out = np.zeros(wide.shape)
    coo_product(np.array(data, float), wide, rows, columns, out, _LANES)
    return np.ascontiguousarray(out[:, : Z.shape[1]])


def _padded(Y: Array) -> Array:
    """The factor with zero columns added, if that is quicker than a ragged end."""
    n, k = Y.shape
    if k > _WIDE or not k % len(_LANES):
        return np.ascontiguousarray(Y, float)
    wide = np.empty((n, k + -k % len(_LANES)))
    wide[:, :k], wide[:, k:] = Y, 0
    return wide
