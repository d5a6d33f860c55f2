"""Two readings of a method's progress: how long since it gained, and how long to go."""

from __future__ import annotations

import math


class Stagnation:
    """Counts the iterations since a figure last fell by a factor."""

    def __init__(self, factor: float) -> None:
        self.factor, self.lowest, self.iterations = factor, math.inf, 0.0

    def note(self, figure: float, iterations: float) -> float:
        """Returns the count, after so many more iterations have led to this figure."""
        self.iterations += iterations
        if figure < self.factor * self.lowest:
            self.lowest, self.iterations = figure, 0
        return self.iterations


class Progress:
    """The lowest distance that a method has reached, against the time it has spent."""

    def __init__(self) -> None:
        self.record: list[tuple[float, float]] = []
        self.spent, self.lowest = 0.0, math.inf

    def note(self, time: float, distance: float) -> None:
        """It has spent so much more time, and has this distance left."""
        self.spent += time
        self.lowest = min(self.lowest, max(distance, 1.0))
        self.record.append((self.spent, self.lowest))

    def needs_more_than(self, time: float) -> bool:
        """Whether it would, at the rate of the second half of its time so far."""
        earlier = (r for r in reversed(self.record) if r[0] <= self.spent / 2)
        then, before = next(earlier, self.record[0])
        gained = math.log(before / self.lowest)
        return (self.spent - then) * math.log(self.lowest) > time * gained
