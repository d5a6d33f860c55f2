"""Local search for a heavy cut that meets extra constraints."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterable

import numpy as np

from pymanopt_psd._arrays import EPS, Array, Matrix, inner
from pymanopt_psd.constraints.system import Constraints

_EVALUATIONS = 1000
"""How often one stage of the search, or one repair, may evaluate the constraints."""
_EFFORT = 1e8
"""A stage on a large graph has this over n², since an evaluation may form X."""
_SINGLE_FLIPS = 8
"""A repair gives up once so many of the most promising flips have not helped."""


class CutSearch:
    """Keeps the heaviest of the cuts that it has seen to meet the constraints.

    Attributes:
        best: The side of each vertex in that cut, or None.
    """

    def __init__(self, W: Matrix, constraints: Constraints, deadline: float) -> None:
        self.W, self.constraints, self.deadline = W, constraints, deadline
        # x'Ax = 0 with A semidefinite squares a small violation into rounding error.
        # The face Ax = 0 that it implies shows the violation at its own size.
        self._with_faces = constraints.with_faces
        self.best: Array | None = None
        self._energy = np.inf  # x'Wx, which falls as the cut grows
        self._budget = self._allowance = min(
            _EVALUATIONS, _EFFORT / W.shape[0] ** 2 + 50
        )

    def try_cuts(self, cuts: Iterable[Array]) -> None:
        """Repair each cut in turn, while the budget lasts."""
        self._budget = self._allowance
        with contextlib.suppress(KeyboardInterrupt):
            for sides in cuts:
                self._offer(sides)
                if self._is_spent():
                    break

    def climb(self) -> None:
        """Flip one vertex and repair the rest, for as long as that gains weight."""
        self._budget = self._allowance
        with contextlib.suppress(KeyboardInterrupt):
            while (start := self.best) is not None and not self._is_spent():
                for vertex in np.argsort(-start * (self.W @ start), kind="stable"):
                    self._offer(_flipped(start, vertex), vertex)
                    if self.best is not start or self._is_spent():
                        break
                else:
                    return

    def _is_spent(self) -> bool:
        return self._budget <= 0 or time.perf_counter() > self.deadline

    def _offer(self, sides: Array, kept: int | None = None) -> None:
        """Repair a cut without flipping vertex ``kept``, and store it if it is best."""
        found = self._repaired(self.constraints, sides, kept)
        if found is not None and self._with_faces.faces:
            found = self._repaired(self._with_faces, found, kept)
        if (
            found is not None
            and (energy := inner(found, self.W @ found)) < self._energy
        ):
            self.best, self._energy = found, energy

    def _repaired(
        self, constraints: Constraints, sides: Array, kept: int | None
    ) -> Array | None:
        residual = self._residual(constraints, sides)
        while residual.any():
            for vertices in self._moves(constraints, sides, residual, kept):
                after = self._residual(constraints, trial := _flipped(sides, vertices))
                if inner(after, after) < inner(residual, residual):
                    sides, residual = trial, after
                    break
            else:
                return None
            if self._budget < -_EVALUATIONS:
                return None
        return sides

    def _residual(self, constraints: Constraints, sides: Array) -> Array:
        """How far each constraint is from its bounds, or zero if that is rounding."""
        self._budget -= 1
        values = constraints.values(sides[:, None])
        residual = values - constraints.nearest(values)
        # Each matrix has norm one, so the terms of a value sum to at most n in size.
        # The basis of a face is less accurate, by its condition number.
        least = min([1.0, *(face.least for face in constraints.faces)])
        noise = 16 * EPS * len(sides) / np.where(constraints.on_faces, least, 1.0)
        return np.where(abs(residual) > noise, residual, 0.0)

    def _moves(
        self, constraints: Constraints, sides: Array, residual: Array, kept: int | None
    ) -> list[Array]:
        """Sets of vertices whose flips may lower the residual and cost little weight.

        The first would remove the residual if the effects of its flips added up. Then
        come ever smaller parts of it, and then single vertices.
        """
        S = constraints.matrix(residual)
        diagonal = S.diagonal() if hasattr(S, "diagonal") else 0.0
        relief = 4 * (sides * (S @ sides[:, None])[:, 0] - diagonal)
        if kept is not None:
            relief[kept] = 0
        helpful = np.flatnonzero(relief > 0)
        gains = (sides * (self.W @ sides))[helpful]
        order = helpful[np.argsort(-gains / relief[helpful], kind="stable")]
        count = int(np.cumsum(relief[order]).searchsorted(inner(residual, residual)))
        sets = [
            order[: count >> halvings] for halvings in range(count.bit_length() - 1)
        ]
        return sets + list(order[:_SINGLE_FLIPS])


def _flipped(sides: Array, vertices: Array | int) -> Array:
    sides = sides.copy()
    sides[vertices] *= -1
    return sides
