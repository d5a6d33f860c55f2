"""The penalty and the multipliers for each outer iteration."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import EPS, Array

_FACTOR = 1.6
"""The penalty moves by this much at a time."""
_RAISE, _LOWER = 3, 10
"""The penalty rises if the primal distance is ``_RAISE`` times the dual one, and falls
if the dual distance is ``_LOWER`` times the primal one."""
_LOPSIDED = 100
"""At this ratio it falls even while descents are quick. They then end on the penalty's
stiff directions, and hardly move along the cost's."""
_CHEAP, _LEAD = 0.3, 15
"""The penalty also rises after an outer iteration that took under ``_CHEAP`` of its
budget, until the dual distance is ``_LEAD`` times the primal one. The work of an outer
iteration grows only as the penalty's root."""
_UNFINISHED, _SHORT = 30, 8
"""After an outer iteration that ran out of budget, the violation counts for this many
times less. Most of it is then that iteration's own error, which a larger penalty makes
worse. The second number is for short iterations, which are meant to run out."""
_UP, _DOWN, _HEAVIEST = 2, 1.5, 100
"""The factors by which the weight of a constraint rises and falls, and its limit."""
_LASTING, _LEADING = 0.5, 0.3
"""A constraint's weight rises if its residual exceeds ``_LASTING`` times its last one,
and ``_LEADING`` times the largest."""


class Penalty:
    """Chooses the next augmented Lagrangian.

    Where the optimum is degenerate, the multipliers creep one way for many iterations.
    So they get Nesterov's momentum, for as long as their steps agree.

    Attributes:
        rho, y: The penalty and the multipliers of that Lagrangian.
    """

    def __init__(self, rho: float, y: Array) -> None:
        self.rho, self.y = rho, y
        self._weights, self._residuals = np.ones(len(y)), np.zeros(len(y))
        self._ceiling = rho / EPS  # There the cost is lost in the penalty's rounding.
        self._last, self._step, self._age = y, np.zeros_like(y), 0

    @property
    def penalties(self) -> Array:
        """The penalty of each constraint."""
        return self.rho * self._weights

    def advance(self, found: Array, eligible: Array) -> None:
        """Go on from the multipliers that an outer iteration has found.

        Args:
            eligible: Which of them may have momentum.
        """
        step = (found - self.y) * eligible
        self._age = self._age + 1 if step @ self._step > 0 else 0
        momentum = self._age / (self._age + 3) * eligible
        self.y = found + momentum * (found - self._last)
        self._last, self._step = found, step

    def reweigh(self, found: Array, eligible: Array) -> None:
        """Raise the weights of constraints that lag, and lower those that oscillate.

        A larger rho would serve the first kind too, but would slow every descent.
        """
        residuals = (found - self.y) / self.penalties * eligible
        last, self._residuals, sizes = self._residuals, residuals, abs(residuals)
        lags = sizes > np.maximum(_LASTING * abs(last), _LEADING * sizes.max())
        self._weights[lags & (residuals * last > 0)] *= _UP
        self._weights[residuals * last < 0] /= _DOWN
        self._weights = self._weights.clip(1, _HEAVIEST)

    def balance(
        self, primal: float, dual: float, effort: float, is_short: bool
    ) -> None:
        """Set rho from both distances, and the share of its budget a descent took."""
        if is_short:  # Near the end, a larger penalty only puts noise into S.
            dual = max(dual, 1.0)
        if effort >= 1:
            primal /= _SHORT if is_short else _UNFINISHED
        cheap = effort < _CHEAP and primal > max(1, dual / _LEAD)
        if cheap and primal > _LEAD * dual:
            self.rho *= _FACTOR**2
        elif cheap or primal > _RAISE * dual:
            self.rho *= _FACTOR
        elif dual > _LOPSIDED * max(primal, 1):
            self.rho /= _FACTOR**2
        elif (effort >= 1 or primal < 1) and dual > _LOWER * primal:
            self.rho /= _FACTOR
        self.rho = min(self.rho, self._ceiling)
