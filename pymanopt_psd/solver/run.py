"""The state of one solve: its best point, its history and its limits."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from pymanopt_psd.certificate.certifier import Certifier
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.solver.result import Record, Status

_UNBOUNDED_GROWTH = 1e6
"""The growth in the norm of Y that is taken to mean an unbounded problem."""
_PRODUCT_PASSES, _FAILURE_PASSES = 4, 250
"""What a Hessian product, and a failed test, count for in the effort spent."""


class Refuted(Exception):
    """The point passed the optimality test, but values of the cost contradict it."""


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
        doubted: Whether the cost is convex only on the user's word.
        passes: Passes over the cost's data by an accelerator.
        objection: Why there is to be no bound, if there is such a reason.
    """

    best: Iterate
    scale: float
    tolerance: float
    max_rank: int
    prove: bool
    started: float
    rng: np.random.Generator
    doubted: bool = False
    callback: Callable[[Record], object] | None = None
    history: list[Record] = dataclasses.field(default_factory=list)
    passes: int = 0
    objection: str | None = None

    def __post_init__(self) -> None:
        self._first_length = self.best.length
        self._certifier: Certifier | None = None
        self._anchor: Iterate | None = None
        self._failures = 0

    @property
    def cost(self) -> float:
        """The lowest cost recorded, which is that of ``best`` up to rounding."""
        return self.history[-1].cost if self.history else self.best.value

    @property
    def certifier(self) -> Certifier:
        """The certifier of the current point."""
        if self._certifier is None:
            effort = self.passes + _PRODUCT_PASSES * self.best.counts.hessian
            effort += _FAILURE_PASSES * self._failures
            self._certifier = Certifier(
                self._anchor or self.best,
                self.best,
                self.doubted,
                self.scale,
                self.tolerance,
                effort,
                self.rng,
            )
        return self._certifier

    def anchor_at(self, point: Iterate) -> None:
        """Take the bound at this point from now on, rather than at the best."""
        self._anchor, self._certifier = point, None

    def branch(self, start: Iterate, tolerance: float) -> Run:
        """A run of its own, from another point or on another cost."""
        changes: dict[str, Any] = {"history": [], "callback": None, "doubted": False}
        return dataclasses.replace(self, best=start, tolerance=tolerance, **changes)

    def accept(self, point: Iterate, strictly: bool = False) -> bool:
        """Move to ``point``, unless it is worse: by more than rounding, or at all."""
        cost = self.cost
        if point.value > cost and (
            strictly or point.value > cost + 2 * self.best.noise
        ):
            return False
        if not np.isfinite(point.gradient_norm):
            return False
        self.best, self._certifier = point, None
        self.log(Record(point.k, point.value, point.gradient_norm, None, 0.0))
        grown = point.length > _UNBOUNDED_GROWTH * self._first_length
        if grown and point.manifold.constraints.trace_bound == np.inf:
            raise Stop(Status.UNBOUNDED)
        return True

    def log(self, step: Record) -> None:
        """Add a step to the history, with the time and the lowest cost so far."""
        cost, elapsed = min(step.cost, self.cost), time.perf_counter() - self.started
        record = Record(step.rank, cost, step.gradient_norm, None, elapsed)
        self.history.append(record)
        if self.callback is not None:
            self.callback(record)

    def note_eigenvalue(self, value: float) -> None:
        """Record the dual matrix's smallest eigenvalue at the current point."""
        self.history[-1] = dataclasses.replace(
            self.history[-1], min_eigenvalue=float(value)
        )

    def is_certified(self) -> bool:
        """Whether the current point passes the optimality test.

        Raises:
            Refuted: If it does, but only because the cost's slope is wrong.
        """
        if not self.certifier.closes_gap():
            self._failures += 1
            return False
        if self.certifier.is_refuted():
            raise Refuted
        if self.prove:
            self.certifier.prove()
        return self.certifier.gap <= self.tolerance
