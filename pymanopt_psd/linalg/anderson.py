"""Anderson's acceleration of a fixed-point iteration."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, norm

_SETBACK = 2
"""An extrapolation that lengthens the step by this factor is undone."""
_RIDGE, _DRIFT = 1e-10, 1e-8
"""The regularization of the least-squares fit, relative to the change of the step and
to the change of v. The second damps the fit where v moves but its step hardly
changes."""
_LONGEST = 0.3
"""An extrapolation goes at most this share of the length of v."""


class Anderson:
    """Extrapolates the iteration v -> v + step from its last few steps."""

    def __init__(self, size: int, memory: int) -> None:
        self.changes, self.moves = np.empty((2, memory, size))
        self.gram = np.zeros((memory, memory))
        self.forget()

    def forget(self) -> None:
        """Start afresh, as the iteration has changed."""
        self.count = 0
        self.last: tuple[Array, Array, float] | None = None

    def advance(self, v: Array, step: Array) -> Array:
        """The next v."""
        last, plain, size = self.last, v + step, norm(step)
        if last is not None and self.count and not size <= _SETBACK * last[2]:
            self.forget()
            return last[0]
        self.last = plain, step, size
        if last is None:
            return plain
        slot, self.count = self.count % len(self.gram), self.count + 1
        used = min(self.count, len(self.gram))
        change = step - last[1]
        length = norm(change) or np.inf
        np.divide(change, length, out=self.changes[slot])
        np.divide(plain - last[0], length, out=self.moves[slot])
        changes = self.changes[:used]
        self.gram[slot, :used] = self.gram[:used, slot] = changes @ changes[slot]
        self.gram[slot, slot] = 1 + _RIDGE + _DRIFT * norm(self.moves[slot]) ** 2
        mix = np.linalg.solve(self.gram[:used, :used], changes @ step)
        leap = mix @ self.moves[:used]
        return plain - leap * min(1, _LONGEST * norm(v) / (norm(leap) or 1.0))
