"""The number of columns for a cost that changes after every round.

The method of multipliers mends a negative eigenvalue of S through a column that may be
very faint, and that fades again once the multipliers have moved.

Under many equations a large problem is far easier with columns to spare than with a few
too few. So once its rank proves not to be tiny, it goes straight to a generous width.
"""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, gaussian, row_inner
from pymanopt_psd.certificate.dual import SMALL
from pymanopt_psd.descent.rounds import Rounds
from pymanopt_psd.solver.rank.adjustment import Rank
from pymanopt_psd.solver.track import Track

_NARROW = 16
"""Up to this many columns, doubling once too often costs little."""
_FEW = 8
"""The eigenvectors to seek in a large S. Random columns make up any further number."""
_GRACE = 2
"""The rounds that new columns get to show their use."""
_BETWEEN_TESTS = 30
"""The gradients after a large S has shown no saddle, before it is tested again."""
_TINY, _EARLY = 6, 20
"""The factor goes to a generous width if ``_TINY`` columns prove too few within
``_EARLY`` rounds."""
_SHARE, _WIDEST = 0.3, 96
"""The width is this share of the Barvinok-Pataki bound on the rank, up to a limit."""
_REST, _SPARES = 6, 1.3
"""A widened factor is left alone for ``_REST`` rounds, and keeps ``_SPARES`` times the
columns in use."""


class MovingRank(Rank):
    """Follows the rank, and never takes a decision to be final.

    Args:
        equations: The number of extra equations beside a linear cost, or else zero.

    Attributes:
        is_wide: Whether the factor has gone to a generous width.
    """

    faint = 1e-4

    def __init__(self, track: Track, rounds: Rounds, equations: int) -> None:
        super().__init__(track, rounds)
        self.is_as_started = False
        self.peak = 0  # The most columns that have proved too many.
        self.grace = self._rest = self._next_test = 0
        self.is_wide = self._has_widened = False
        generous = min(_SHARE * np.sqrt(2 * equations), _WIDEST)
        self._generous = min(8 * round(generous / 8), track.max_rank)

    @property
    def has_spares(self) -> bool:
        """Whether the factor is meant to have more columns than the optimum needs."""
        return self.is_wide

    def follow(self) -> None:
        """Drop or add columns, as the last round suggests."""
        self._rest -= 1
        if self._rest >= 0:
            return
        before, self.grace = self.track.best.k, self.grace - 1
        if self.grace < 0:
            self.lower()
        if self.lowered and before > _NARROW:
            self.peak = max(self.peak, before)
        self.lowered, self.least = False, 1
        if self.track.evaluations < self._next_test:
            return
        if not self._is_plainly_a_saddle():
            is_large = len(self.track.best.Y) > SMALL
            self._next_test = self.track.evaluations + _BETWEEN_TESTS * is_large
        elif self._deserves_width():
            self.is_wide = True
        else:
            self.increase()

    def start(self) -> Array:
        """The factor from which the next round begins.

        A widening waits until now, so that no multipliers come from its random columns.
        In each row they are as heavy as those that are there.
        """
        point = self.track.best
        if not self.is_wide or self._has_widened or point.k >= self._generous:
            return point.Y
        self._has_widened, self._rest = True, _REST
        shape = len(point.Y), self._generous - point.k
        new = gaussian(self.track.rng, shape, point.Y.dtype)
        new *= np.sqrt(row_inner(point.Y, point.Y) / row_inner(new, new))[:, None]
        Y = point.manifold.equations.restore(np.hstack([point.Y, new]) / np.sqrt(2))
        return point.Y if Y is None else Y

    def mend(self) -> bool:
        """Add columns after a failed test. Sweeps, being cheap, first try without."""
        if self.is_wide:  # What is missing then is a few eigenvectors.
            self.peak = max(self.peak, self.track.best.k + 1)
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

    def _with_spares(self, count: int) -> int:
        return int(_SPARES * count) if self.is_wide else count

    def _deserves_width(self) -> bool:
        point = self.track.best
        return (
            not self.is_wide
            and self.rounds.count <= _EARLY
            and len(point.Y) > SMALL
            and _TINY <= point.k <= self._generous / 2
            and not point.manifold.blocks
        )
