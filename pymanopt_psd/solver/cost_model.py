"""What a step of each method costs, in nominal nanoseconds.

They are counted from the sizes of the arrays and not measured, so that a seed repeats.
"""

from __future__ import annotations

import numpy as np

from pymanopt_psd.certificate.dual import FORMED
from pymanopt_psd.constraints.maps import EntryMap, FaceMap
from pymanopt_psd.constraints.runs import WIDEST
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.solver.task import Task

PATH_CONSTRAINTS = 6000
"""The most rows for which the central path forms its matrix, of 0.3 GB then."""
_PATH_STEPS = 18
_LARGEST = 2e6
"""The most entries that the blocks of X may have."""


def allows_methods_in_x(task: Task, point: Iterate) -> bool:
    """Whether the user has neither capped the rank nor given a preconditioner."""
    is_capped = task.max_rank < point.manifold.n
    return not is_capped and point.expansion.preconditioner(point.manifold) is None


class CostModel:
    """The times for one problem.

    Attributes:
        order, entries: That of the largest block of X, and the real entries of all.
        is_affordable: Whether X is small enough to work in.
        splitting: One step of splitting.
        reading: Reading the rows that are functions.
        factoring: Forming the linear system that splitting needs for dense rows.
    """

    def __init__(self, manifold: PSDManifold, constraints: Constraints) -> None:
        blocks, self.constraints = manifold.blocks, constraints
        orders = blocks.orders if blocks else np.array([manifold.n])
        widths = 1.0 + (blocks.is_complex if blocks else manifold.dtype is complex)
        self.order, self.entries = int(orders.max()), float((widths * orders**2).sum())
        self.is_affordable = self.order <= FORMED and self.entries <= _LARGEST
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

    def central_path(self, rows: int, forming: float) -> float:
        """All its steps with so many rows, given the time to form their matrix."""
        step = 1e6 * self._batches + 4.5 * self._spectra + rows**2 * (5 + rows / 120)
        return _PATH_STEPS * (step + forming)

    def gradient(self, point: Iterate) -> float:
        """One of the augmented Lagrangian, and its use."""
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


def _mixing(constraints: Constraints) -> float:
    """One product each way with the matrices that combine entries into rows."""
    mixes = (getattr(part, "mix", None) for part, _ in constraints.parts)
    return sum(
        mix.size * (0.7 if isinstance(mix, np.ndarray) else 2.5)
        for mix in mixes
        if mix is not None
    )
