"""The largest eigenvalue of many rank-one updates of one diagonal matrix."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import kernel


@kernel
def secular_roots(weights: Array, poles: Array) -> Array:
    """For each row c of ``weights``, the root of sum_k c_k / (x + poles_k) = 1.

    Weights and poles are nonnegative, and the root wanted is the positive one; a
    row that has none gets zero. The reciprocal of the sum is concave and rises with
    x, so Newton's method on it climbs to the root from any point on its left.
    """
    roots = np.empty(len(weights))
    for i in range(len(weights)):
        c = weights[i]
        total = moment = 0.0
        for k in range(len(poles)):
            total += c[k]
            moment += c[k] * poles[k]
        x = max(0.0, total - moment / total)  # On the left, by Jensen's inequality.
        while True:
            value = decline = 0.0
            for k in range(len(poles)):
                reciprocal = 1.0 / (x + poles[k])
                value += c[k] * reciprocal
                decline += c[k] * reciprocal * reciprocal
            step = (value - 1.0) * value / decline
            if not x + step > x:
                break
            x += step
        roots[i] = x
    return roots
