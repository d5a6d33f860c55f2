"""Block-coordinate descent on the rows of Y, for a linear cost with fixed diagonal.

Over-relaxation makes the quickest start. Later on it is slow wherever the graph has
triangles, whatever omega, so Nesterov's momentum takes over.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.descent.row_layout import RowLayout

_RELAXATIONS = (((20, 1.75), (110, 1.87)), ((50, 1.8),))
"""Pairs of (last sweep, omega) for the sweeps before momentum starts. The first list is
for graphs with few colours, and the second for those with many."""
_OVERSTEP = 3
"""About how much longer over-relaxation makes a step than it is after damping."""
_DAMPING = (1.5, 1.2, 1.2, 1.0)
"""Closing sweeps. Both methods leave an oscillation that the cost hardly sees, but
the certificate does."""
_REGIMES = ((1.25, False), (1.1, False), (1.0, True), (0.7, True))
"""The relaxation under momentum, and whether colours come in random order. Each is
used until it proves unstable. No omega above 4/3 is stable, and on a clique a fixed
order sets up a rotation that momentum feeds."""
_DELAYS = (4, 9)
"""The momentum after t sweeps is t / (t + delay), for few colours and for many. With
Nesterov's 3, cliques still oscillate and fail the test long after the cost is right."""
_UNSTABLE = 2.5
"""The growth of the residual that is taken for instability."""
_FEW_COLOURS, _MANY_COLOURS = 3, 8
"""With few, a random order would often sweep one twice running. Many mean cliques."""
_STRIDE = 5
"""The least sweeps between two looks at the residual."""
_PAUSE_AFTER = 2e7
"""Cache lines read between two chances to stop: a few hundredths of a second."""
_FLOOR = 3
"""A step of this many rounding errors makes no more progress."""
_FIRST_GOAL, _ROUGHEST_GOAL = 15, 2e-3
"""The first round ends at a step of this many tolerances, where easy graphs pass the
test; but no longer than the second figure, as a test costs dozens of sweeps."""
_ROUND = 150
"""A round is at most this much longer than all before it, so that a rank that is
too low is noticed."""
_FIRST_TRIES, _LEAST_ROUND = 2, 80
"""After so many rounds, each has at least this many sweeps: about the work of a test.
What fails a test then is a few slow rows, which the residual hardly shows."""


class CoordinateDescent:
    """Minimizes tr(CX) over unit rows, in single precision while that suffices."""

    def __init__(
        self,
        C: Matrix,
        tolerance: float,
        rng: np.random.Generator,
        face: Array | None = None,
    ) -> None:
        self.layout, self.rng = RowLayout(C, face), rng
        self.exhausted, self.first_goal = (
            False,
            min(_FIRST_GOAL * tolerance, _ROUGHEST_GOAL),
        )
        has_cliques = self.layout.colours > _MANY_COLOURS
        self.relaxations, self.delay = _RELAXATIONS[has_cliques], _DELAYS[has_cliques]
        self.regime = [shuffled for _, shuffled in _REGIMES].index(has_cliques)
        self.passes = self.rounds = 0
        self.age = 0  # Sweeps since the momentum was last reset.
        self.residual = self.lowest = np.inf
        self.last: Array | None = None

    @property
    def pass_time(self) -> float:
        """Nominal nanoseconds for one sweep."""
        return self.layout.lines

    def improve(self, point: Array, reduction: float) -> Iterator[int]:
        """Sweep until the residual has shrunk by ``reduction``, or for long enough."""
        layout, first = self.layout, not self.passes
        if point is not self.last:
            layout.load(point, np.float32)
            self.residual = self.lowest = layout.relax(1.0, 1)
            if self.residual < self._floor():
                layout.load(point, np.float64)
            self.age //= 2
        goal = self.first_goal if first else reduction * self.residual
        self.rounds += 1
        least = self.passes + _LEAST_ROUND if self.rounds > _FIRST_TRIES else 0
        end = 2 * self.passes + _ROUND
        while True:
            count = min(
                max(_STRIDE, self.age // 20), 1 + int(_PAUSE_AFTER / layout.lines)
            )
            if omegas := [
                omega for last, omega in self.relaxations if self.passes < last
            ]:
                step = layout.relax(omegas[0], count)
                self.residual, self.lowest = step / _OVERSTEP, step
            else:
                self._sweep_with_momentum(count)
            self.passes += count
            yield count
            if self.residual < self._floor():
                if layout.Y.dtype == np.float64:
                    self.exhausted = True
                layout.use_double_precision()
            is_done = self.residual <= goal and self.passes >= least
            if is_done or self.passes >= end or self.exhausted:
                return

    def point(self) -> Array:
        """The factor reached, in double precision."""
        self.last = self.layout.settled(_DAMPING)
        return self.last

    def _sweep_with_momentum(self, count: int) -> None:
        (omega, shuffled), colours = _REGIMES[self.regime], self.layout.colours
        turns = np.arange(count * colours).reshape(count, -1) % colours
        if shuffled and colours > _FEW_COLOURS:
            turns = self.rng.permuted(turns, axis=1)
        ages = np.arange(self.age + 1, self.age + 1 + count)
        self.residual, overshot = self.layout.extrapolate(
            omega, turns, ages / (ages + self.delay)
        )
        self.age += count
        self.lowest = min(self.lowest, self.residual)
        if self.residual > _UNSTABLE * self.lowest:
            self.regime = min(self.regime + 1, len(_REGIMES) - 1)
            self.lowest = self.residual
        if overshot:
            self.age, self.lowest = 0, self.residual

    def _floor(self) -> float:
        return float(_FLOOR * np.finfo(self.layout.Y.dtype).eps)
