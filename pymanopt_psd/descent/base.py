"""What a descent method needs of a solve, and what it offers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.costs.iterate import Iterate

NEARLY_ZERO = 1e-5
"""A cost below this fraction of its scale may be on its way to an exact fit."""


class Track(Protocol):
    """The solve that a descent moves. ``solver.track.Track`` describes these."""

    best: Iterate
    cost: float
    least_gradient: float
    least_step: float
    scale: float
    tolerance: float
    passes: int
    rng: np.random.Generator

    @property
    def is_over(self) -> bool: ...

    def accept(self, point: Iterate) -> bool: ...


class Accelerator(Protocol):
    """A descent method, special to one cost and set, that outruns the optimizer."""

    @property
    def exhausted(self) -> bool:
        """Whether the method can make no more progress."""

    @property
    def pass_time(self) -> float:
        """Nominal nanoseconds for a pass; zero if it is to run until exhausted."""

    def improve(self, point: Array, reduction: float) -> Iterator[int]:
        """Work towards shrinking the gradient by ``reduction``.

        Yields:
            Often, so that the solver can stop it: the number of passes over the
            cost's data since the last yield.
        """

    def point(self) -> Array:
        """The feasible point reached so far."""
