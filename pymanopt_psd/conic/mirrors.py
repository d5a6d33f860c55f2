"""The entries [i, j] and [j, i] of a matrix constraint, where they are duplicates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.conic.form import Form
from pymanopt_psd.constraints.rounding.levels import IN_DATA
from pymanopt_psd.constraints.rounding.repeats import entry_scales
from pymanopt_psd.linalg.pivots import row_sums

if TYPE_CHECKING:
    from pymanopt_psd.conic.model import Model


def mirror_signs(A: sparse.csr_array, b: Array, model: Model) -> Array:
    """1 or -1 where a row is its mirror times that, up to rounding; otherwise 0."""
    count = len(b)
    mirrors = model.mirrors[:count]
    signs = np.zeros(len(mirrors), int)
    rows = np.flatnonzero(mirrors > np.arange(len(mirrors)))
    if not len(rows):
        return signs
    norms, b = row_sums(A), np.where(np.isinf(b), np.nan, b)
    is_sound = (norms > 0) & ~np.isnan(b)
    sizes = np.divide(abs(b), norms, out=np.zeros(count), where=is_sound)
    sizes = entry_scales(sizes, model.groups[:count], model.lines[:, :count])
    rows = rows[is_sound[rows]]
    for sign in 1, -1:
        others, allowed = mirrors[rows], IN_DATA * norms[rows]
        same = row_sums(A[rows] - sign * A[others]) <= allowed
        same &= abs(b[rows] - sign * b[others]) <= allowed * sizes[rows]
        signs[rows[same]] = signs[others[same]] = sign
        rows = rows[~same]
    return signs


def symmetric_duals(form: Form, y: Array) -> Array:
    """The duals, shared evenly between duplicate entries."""
    zero, count = form.dims.zero, form.dims.linear
    b, mirrors = form.b[:count], form.model.mirrors
    if (mirrors == np.arange(count)).all():
        return y
    signs = mirror_signs(form.A[:count], b, form.model)
    signs[zero:] = ((signs > 0) & (b == b[mirrors]))[zero:]
    shared = np.where(signs, (y[:count] + signs * y[mirrors]) / 2, y[:count])
    return np.append(shared, y[count:])
