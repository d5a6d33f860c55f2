"""The number of columns for a cost that changes after every round.

The method of multipliers mends a negative eigenvalue of S through a column that may be
very faint, and that fades again once the multipliers have moved.
"""

from __future__ import annotations

from pymanopt_psd.certificate.dual import SMALL
from pymanopt_psd.descent.rounds import Rounds
from pymanopt_psd.solver.columns import add_columns
from pymanopt_psd.solver.rank import OPTIMIZER_SADDLE, Rank
from pymanopt_psd.solver.run import Run

_NARROW = 16
"""Up to this many columns, doubling once too often costs little."""
_FEW = 8
"""The eigenvectors to seek in a large S. Random columns make up any further number."""
_GRACE = 2
"""The rounds that new columns get to show their use."""


class MovingRank(Rank):
    """Follows the rank, and never takes a decision to be final."""

    faint = 1e-4

    def __init__(self, run: Run, rounds: Rounds) -> None:
        super().__init__(run, rounds)
        self.peak = 0  # The most columns that have proved too many.
        self.grace = 0

    def follow(self) -> None:
        """Drop or add columns, as the last round suggests."""
        before, self.grace = self.run.best.k, self.grace - 1
        if self.grace < 0:
            self.lower()
        if self.lowered and before > _NARROW:
            self.peak = max(self.peak, before)
        self.lowered, self.least = False, 1
        if self._is_plainly_a_saddle():
            self.increase()
        elif not self._is_swept:
            self._revive()

    def mend(self) -> bool:
        """Add columns after a failed test. Sweeps, being cheap, first try without."""
        return (not self._is_swept or self.is_too_low(True)) and self.increase()

    def increase(self) -> bool:
        added = super().increase()
        self.grace = _GRACE if added else self.grace
        return added

    def _wanted(self, n: int, k: int) -> tuple[int, int]:
        wanted, sought = super()._wanted(n, k)
        if n > SMALL and k > _NARROW:
            wanted = _FEW if k < self.peak else min(wanted, k // 2)
        return wanted, min(sought, _FEW) if n > SMALL else sought

    def _revive(self) -> None:
        """Lengthen directions of Y that descend, but are too faint for the gradient."""
        run, point = self.run, self.run.best
        values, vectors = point.ritz
        noise = max(OPTIMIZER_SADDLE * point.residual, run.allowance / 2)
        low = values < -noise
        if low.any() and point.k + low.sum() <= run.max_rank:
            directions = point.Y @ (point.whitening @ vectors[:, low])
            if add_columns(run, values[low], directions):
                self._keep(point.k)
