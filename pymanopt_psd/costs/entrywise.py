"""Costs that are sums over the entries of X, whose Hessian is one array of weights."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, adjoint, gaussian, norm
from pymanopt_psd.costs.base import Operator

_AGREEMENT = 1e-12
"""The relative error allowed in the test, which is rounding alone."""


def entry_weights(second: Operator, n: int, dtype: np.dtype) -> Array | None:
    """The real H for which the Hermitian part of ``second(D)`` is H * D, if any is.

    One product gives the only candidate, and a random one tests it.
    """
    weights = second(np.ones((n, n), dtype)).real
    weights = (weights + weights.T) / 2
    u, v = gaussian(np.random.default_rng(0), (2, n, 2), dtype)
    probe = u @ adjoint(u).copy()
    image, expected = second(probe), (weights * probe) @ v
    error = norm((image @ v + adjoint(image) @ v) / 2 - expected)
    return weights if error <= _AGREEMENT * norm(expected) else None
