"""Second derivatives by differences, for where automatic ones are wrong.

The second derivative of a function of eigenvalues divides by their gaps. Where two are
equal but for rounding, every framework gives a number that is finite and meaningless.
Its first derivative is right there, so differences of that show the fault, and mend it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pymanopt_psd._arrays import Array, gaussian, norm
from pymanopt_psd.costs.base import Cost

_STEP = 1e-4
"""The share by which the factor is moved."""
_CLEARLY, _AGREEMENT = 10, 1e-7
"""A slope is wrong if it is off by this multiple of the differences' own error, and by
this share of itself."""


def step_along(Y: Array, Z: Array) -> float:
    """The t for which Y + tZ is a good point for differences."""
    return _STEP * (norm(Y) / (norm(Z) or np.inf) or 1.0)


def checked_slope(claimed: Array, curve: Callable[[float], Array], t: float) -> Array:
    """The curve's slope at zero: ``claimed`` itself, unless differences refute it."""
    with np.errstate(all="ignore"):
        near, far = ((curve(s) - curve(-s)) / (2 * s) for s in (t, 2 * t))
        found = near + (near - far) / 3
        doubt = _CLEARLY * norm(near - far) + _AGREEMENT * norm(found)
        is_right = norm(claimed - found) <= doubt
    return claimed if is_right or not np.isfinite(doubt) else found


def has_wrong_hessian(cost: Cost, Y: Array) -> bool:
    """Whether the cost's Hessian at Y disagrees with its gradients nearby."""
    _, sizes, axes = np.linalg.svd(Y, full_matrices=False)
    draws = gaussian(np.random.default_rng(0), (len(Y), len(sizes)), Y.dtype)
    Z = draws * sizes @ axes  # A faint column moves by as small a share as any.
    product = cost.at(Y).hessian(Z)
    found = checked_slope(
        product, lambda t: cost.at(Y + t * Z).gradient, step_along(Y, Z)
    )
    return found is not product
