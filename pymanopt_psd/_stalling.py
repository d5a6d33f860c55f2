"""The one test for a stall, which every iteration in the package uses."""

from __future__ import annotations

import math


class Stagnation:
    """Counts the iterations since a figure last fell by a factor.

    Attributes:
        lowest: The figure at that time.
    """

    def __init__(self, factor: float, lowest: float = math.inf) -> None:
        self.factor, self.lowest, self.iterations = factor, lowest, 0.0

    def note(self, figure: float, iterations: float = 1) -> float:
        """Returns the count, after so many more iterations have led to this figure."""
        self.iterations += iterations
        if figure < self.factor * self.lowest:
            self.lowest, self.iterations = figure, 0
        return self.iterations
