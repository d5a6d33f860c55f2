"""The state of one solve: its best point, its history and its limits."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable

import numpy as np

from pymanopt_psd.solver.certifier import Certifier
from pymanopt_psd.solver.iterate import Iterate
from pymanopt_psd.solver.result import Record, Status

_UNBOUNDED_GROWTH = 1e6
"""The growth in the norm of Y that is taken to mean an unbounded problem."""


class Stop(Exception):
    """Ends a solve from wherever a limit is noticed."""

    def __init__(self, status: Status) -> None:
        self.status = status


@dataclasses.dataclass
class Run:
    """One solve. Every step goes through ``accept``, which keeps the cost monotone.

    Attributes:
        best: The current point, which is also the best so far.
        scale: The sensitivity of the cost at a random point.
        passes: Passes over the cost's data by an accelerator.
    """

    best: Iterate
    scale: float
    tolerance: float
    max_rank: int
    prove: bool
    started: float
    deadline: float
    rng: np.random.Generator
    callback: Callable[[Record], object] | None = None
    history: list[Record] = dataclasses.field(default_factory=list)
    passes: int = 0

    def __post_init__(self) -> None:
        self._first_length = self.best.length
        self._certifier: Certifier | None = None

    @property
    def cost(self) -> float:
        """The lowest cost recorded, which is that of ``best`` up to rounding."""
        return self.history[-1].cost if self.history else self.best.value

    @property
    def certifier(self) -> Certifier:
        """The certifier of the current point."""
        if self._certifier is None:
            effort = self.passes + 4 * self.best.counts.hessian
            self._certifier = Certifier(
                self.best, self.scale, self.tolerance, effort, self.rng
            )
        return self._certifier

    def tick(self) -> None:
        """Stop the solve if its time is up."""
        if time.perf_counter() > self.deadline:
            raise Stop(Status.MAX_TIME)

    def accept(self, point: Iterate) -> bool:
        """Move to ``point``, unless it is worse by more than rounding."""
        cost = self.cost
        if point.value > cost and point.value > cost + 2 * self.best.noise:
            return False
        if not np.isfinite(point.gradient_norm):
            return False
        elapsed = time.perf_counter() - self.started
        record = Record(
            point.k, min(point.value, cost), point.gradient_norm, None, elapsed
        )
        self.history.append(record)
        self.best, self._certifier = point, None
        if self.callback is not None:
            self.callback(record)
        grown = point.length > _UNBOUNDED_GROWTH * self._first_length
        if grown and point.manifold.constraints.trace_bound == np.inf:
            raise Stop(Status.UNBOUNDED)
        return True

    def note_eigenvalue(self, value: float) -> None:
        """Record the dual matrix's smallest eigenvalue at the current point."""
        self.history[-1] = dataclasses.replace(
            self.history[-1], min_eigenvalue=float(value)
        )

    def is_certified(self) -> bool:
        """Whether the current point passes the optimality test."""
        if not self.certifier.closes_gap(self.tick):
            return False
        if self.prove:
            self.certifier.prove()
        return self.certifier.gap <= self.tolerance
