"""The bounds that lie far beyond the rest of a problem's data.

A variable is written as the bound of its cone plus a slack, so a far bound costs digits
by cancellation. Such bounds are left out at first: an optimum that meets them anyway is
also one of the whole problem.
"""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.conic.form import Form

FAR = 1e3
"""A bound is far if a gap of this factor separates it from the smaller constants."""


def far_bounds(form: Form) -> Array:
    """For each row of a far bound, the distance of that bound. Others have zero.

    In a semidefinite cone, a diagonal entry takes its row and its column with it.
    """
    dims, b, own = form.dims, form.b, form.distances
    found = np.zeros(len(b))
    span = slice(dims.zero, dims.linear)
    found[span] = own[span] * (b[span] > 0)
    for start, n in zip(dims.corners, dims.psd, strict=True):
        diagonal = (own * (b > 0))[start : start + n * n : n + 1]
        if diagonal.any():
            found[start : start + n * n] = np.maximum.outer(diagonal, diagonal).ravel()
    near, steps = own[found == 0].max(initial=0.0), np.unique(found)
    steps = np.append([near] * bool(near), steps[steps > near])
    gaps = steps[1:][steps[1:] >= FAR * steps[:-1]]
    return found * (found >= gaps.min(initial=np.inf))
