"""Evaluate a cost that has not been checked yet, in order to choose a reformulation.

A user's cost may raise anything here. The error is dropped, since the checks at the
start of the solve meet it again, and explain it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.costs.base import Cost, Expansion

T = TypeVar("T")


def try_cost(cost: Cost, Y: Array, read: Callable[[Expansion], T]) -> T | None:
    """``read(cost.at(Y))``, or None if the cost raises an error."""
    try:
        return read(cost.at(Y))
    except Exception:
        return None


def gradient_in_domain(cost: Cost, Y: Array) -> Array | None:
    """The gradient in Y, or None if the cost is not finite there or raises an error."""
    return try_cost(cost, Y, lambda at: at.gradient if np.isfinite(at.value) else None)
