"""The entries [i, j] and [j, i] of a matrix constraint, where they say the same."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.conic.form import Form
from pymanopt_psd.constraints.rounding.levels import IN_DATA


def row_sums(A: sparse.csr_array) -> Array:
    """The sum of the magnitudes in each row."""
    found, is_used = np.zeros(A.shape[0]), np.diff(A.indptr) > 0
    found[is_used] = np.add.reduceat(abs(A.data), A.indptr[:-1][is_used])
    return found


def mirror_signs(A: sparse.csr_array, b: Array, mirrors: Array, groups: Array) -> Array:
    """1 or -1 where each row is its mirror times that, but for rounding; otherwise 0.

    Args:
        mirrors, groups: As in a ``Model``.
    """
    signs = np.zeros(len(mirrors), int)
    rows = np.flatnonzero(mirrors > np.arange(len(mirrors)))
    if not len(rows):
        return signs
    norms, b = row_sums(A), np.where(np.isinf(b), np.nan, b)
    sizes, is_sound = np.zeros(groups[-1] + 1), (norms > 0) & ~np.isnan(b)
    np.maximum.at(sizes, groups[is_sound], abs(b[is_sound]) / norms[is_sound])
    rows = rows[is_sound[rows]]
    for sign in 1, -1:
        others, allowed = mirrors[rows], IN_DATA * norms[rows]
        same = row_sums(A[rows] - sign * A[others]) <= allowed
        same &= abs(b[rows] - sign * b[others]) <= allowed * sizes[groups[rows]]
        signs[rows[same]] = signs[others[same]] = sign
        rows = rows[~same]
    return signs


def symmetric_duals(form: Form, y: Array) -> Array:
    """The duals, shared evenly between the rows that say the same."""
    zero, count = form.dims.zero, form.dims.linear
    b, mirrors = form.b[:count], form.model.mirrors
    if (mirrors == np.arange(count)).all():
        return y
    signs = mirror_signs(form.A[:count], b, mirrors, form.model.groups)
    signs[zero:] = ((signs > 0) & (b == b[mirrors]))[zero:]
    shared = np.where(signs, (y[:count] + signs * y[mirrors]) / 2, y[:count])
    return np.append(shared, y[count:])
