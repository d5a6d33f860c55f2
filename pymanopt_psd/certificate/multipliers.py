"""Better multipliers than those of equation (8), for a fixed diagonal.

The bound holds for any multipliers, so nothing here needs to be trusted.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, row_inner
from pymanopt_psd.costs.iterate import Iterate

_EVEN_SHARE = 0.35
"""This much of the shift stays uniform, which limits the harm of a poor guess."""


def offsets(point: Iterate, shift: float) -> Array:
    """What to take off each multiplier, at no cost to the bound.

    A uniform shift charges the worst row's error to all n. These offsets move most
    of it to the rows whose own and neighbours' residuals are large.
    """
    norms = point.manifold.equations.row_norms
    assert norms is not None
    errors = np.sqrt(row_inner(point.gradient, point.gradient)) / norms
    matrix_gradient = point.expansion.matrix_gradient
    if sparse.issparse(matrix_gradient):
        links = abs(matrix_gradient)
        errors = (errors + links @ errors / np.maximum(links.sum(axis=1), 1e-300)) / 2
    mean = np.average(errors, weights=norms**2)
    return (1 - _EVEN_SHARE) * shift * (errors / mean - 1 if mean else errors)
