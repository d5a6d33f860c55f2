"""What a step of each method costs, in nominal nanoseconds.

They are counted from the sizes of the arrays and not measured, so that a seed repeats.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.constraints.maps import EntryMap, FaceMap
from pymanopt_psd.constraints.runs import WIDEST
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.manifolds.quotient import PSDManifold

PATH_CONSTRAINTS = 6000
"""The most constraints for which the central path forms its matrix, of 0.3 GB then."""
_PATH_STEPS = 18
"""The steps that the interior-point method usually takes."""
_LARGEST_ORDER, _LARGEST = 1000, 2e6
"""The highest order of a block of X, and the most entries of all, for a method in X.
Each of its steps then takes a few tenths of a second."""


class CostModel:
    """The times for one problem.

    Attributes:
        order, entries: The largest block's order, and the real entries of all blocks.
        size: Those entries that symmetry leaves free.
        splitting: One step of splitting.
        reading: Reading the constraints that are functions.
        factoring: Forming the linear system that splitting needs for dense constraints.
    """

    def __init__(self, manifold: PSDManifold, constraints: Constraints) -> None:
        blocks, self.constraints = manifold.blocks, constraints
        orders, widths = _shapes(manifold)
        self.order, self.entries = int(orders.max()), float((widths * orders**2).sum())
        self.size = int((orders * (orders * widths + 2 - widths)).sum()) // 2
        self._spectra = float((widths * orders**2) @ (120 + 0.15 * orders))
        self._batches = len(blocks.batches) if blocks else 1
        self._mixing = _mixing(constraints)
        self.splitting = 2e5 + self._spectra + self._mixing
        self.reading, dense, squares = 0.0, 0, constraints.n**2
        for part, _ in constraints.parts:
            if isinstance(part, EntryMap):
                dense += part.count * isinstance(part.mix, np.ndarray)
            elif not isinstance(part, FaceMap):
                self.reading += part.count * (3e5 + squares * (20 + 0.1 * part.count))
                dense += part.count
        self.factoring = 0.05 * dense * squares / 2 * min(dense, squares / 2)

    @staticmethod
    def affords(manifold: PSDManifold) -> bool:
        """Whether X is small enough to work in."""
        orders, widths = _shapes(manifold)
        return orders.max() <= _LARGEST_ORDER and (widths * orders**2).sum() <= _LARGEST

    def central_path(self, count: int, forming: float) -> float:
        """The path's time for ``count`` constraints, given that to form its matrix."""
        step = 1e6 * self._batches + 4.5 * self._spectra + count**2 * (5 + count / 120)
        return _PATH_STEPS * (step + forming)

    def gradient(self, point: Iterate) -> float:
        """A gradient or Hessian product of the augmented Lagrangian, and its use."""
        constraints, (n, k) = self.constraints, point.Y.shape
        width = 2 if point.Y.dtype.kind == "c" else 1
        time = 1.5e5 + 4e5 * point.cost.user_written + 50 * n * k * width + self._mixing
        if isinstance(point.cost.matrix, np.ndarray):
            time += n * n * width * (1 + 0.05 * k * width)
        in_runs = constraints.runs if point.cost.linear and k <= WIDEST else []
        for part, _, *runs in in_runs or constraints.parts:
            if any(runs):
                time += part.count * (2 + k / 2)
            elif not isinstance(part, EntryMap):
                time += 2e5 + 15 * part.count
            elif part.dense:
                time += n * n * width * (6 + 0.15 * k * width) + 15 * part.count
            else:
                time += len(part.rows) * width * (10 + k) + 15 * part.count
        return time


class Progress:
    """The lowest distance that a method has reached, against the time it has spent."""

    def __init__(self) -> None:
        self.record: list[tuple[float, float]] = []
        self.spent, self.lowest = 0.0, math.inf

    def note(self, time: float, distance: float) -> None:
        """Record that the method has spent ``time`` more, and has ``distance`` left."""
        self.spent += time
        self.lowest = min(self.lowest, max(distance, 1.0))
        self.record.append((self.spent, self.lowest))

    def needs_more_than(self, time: float) -> bool:
        """Whether passing would take longer, at the rate of the run's second half."""
        earlier = (r for r in reversed(self.record) if r[0] <= self.spent / 2)
        then, before = next(earlier, self.record[0])
        gained = math.log(before / self.lowest)
        return (self.spent - then) * math.log(self.lowest) > time * gained


def product_time(point: Iterate) -> float:
    """One step of CG on a linear cost.

    The terms are the calls, the product and the solve with S, and the projections.
    """
    cost, (n, k) = point.cost, point.Y.shape
    C = (cost.on_face[0] if cost.on_face else cost).matrix
    entries = C.nnz if sparse.issparse(C) else C.size / 5
    arithmetic = k * (entries + n * (20 + k / 2))
    return 1e5 + arithmetic * (3 if point.Y.dtype.kind == "c" else 1)


def _shapes(manifold: PSDManifold) -> tuple[Array, Array | float]:
    """The order of each block of X, and the real numbers in each of its entries."""
    if blocks := manifold.blocks:
        return blocks.orders, 1.0 + blocks.is_complex
    return np.array([manifold.n]), 1.0 + (manifold.dtype is complex)


def _mixing(constraints: Constraints) -> float:
    """One product each way with the matrices that combine entries into constraints."""
    mixes = (getattr(part, "mix", None) for part, _ in constraints.parts)
    return sum(
        mix.size * (0.7 if isinstance(mix, np.ndarray) else 2.5)
        for mix in mixes
        if mix is not None
    )
