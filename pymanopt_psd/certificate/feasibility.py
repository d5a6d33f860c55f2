"""How far a point is from meeting the extra rows, and what that may have bought it."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, adjoint, norm
from pymanopt_psd.constraints.lagrangian import LagrangianExpansion
from pymanopt_psd.constraints.system import System

_LEAST_SIZE = 1e-6
"""An X that has shrunk below this share of a random point's is measured as that."""
_GAIN, _LEAD = 3, 0.5
"""The limits on sum |y_i miss_i| and on |y (c - b)|, as shares of the gap allowed."""


def violation(rows: System, Y: Array, length: float) -> float:
    """The largest miss of a row, over its bound or its typical value.

    Args:
        length: The norm of the factor of a random point.
    """
    values, n = rows.values(Y), len(Y)
    nearest = rows.nearest(values)
    # The root-mean-square eigenvalue of X is the size of a typical tr(AX).
    size = max(norm(adjoint(Y) @ Y) / np.sqrt(n), _LEAST_SIZE * length**2 / n)
    misses = abs(values - nearest) / np.maximum(abs(nearest), size)
    return float(misses.max(initial=0.0))


def gain(lagrangian: LagrangianExpansion) -> float:
    """The gap within which the rows' misses may be said to have bought nothing.

    To first order they lower the cost by at most sum |y_i miss_i|.
    """
    y, values = lagrangian.multipliers, lagrangian.values
    misses = abs(values - lagrangian.system.nearest(values))
    return float(max(abs(y) @ misses / _GAIN, abs(y @ lagrangian.excess) / _LEAD))
