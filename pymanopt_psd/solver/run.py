"""The state of one solve: its best point, its history and its limits."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable

import numpy as np

from pymanopt_psd._arrays import Array, norm
from pymanopt_psd.certificate.certifier import Certifier
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.solver.limits import Limits
from pymanopt_psd.solver.result import Record, Status

_UNBOUNDED_GROWTH = 1e6
"""The growth in the norm of Y that is taken to mean an unbounded problem."""
_ORIGIN = 1e-8
"""On the cone, Y stops shrinking at this fraction of its first norm."""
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
        points: The point of each record in the history, if they are to be kept.
        parent: A run in whose history this one's steps are to appear instead.
        passes: Passes over the cost's data by an accelerator.
        objection: Why there is to be no bound, if there is such a reason.
        violation: That of the extra constraints at ``best``.
    """

    best: Iterate
    scale: float
    tolerance: float
    max_rank: int
    prove: bool
    started: float
    rng: np.random.Generator
    absolute_tolerance: float = 0.0
    limits: Limits = Limits()
    doubted: bool = False
    callback: Callable[[Record], object] | None = None
    history: list[Record] = dataclasses.field(default_factory=list)
    points: list[Array] | None = None
    parent: Run | None = None
    passes: int = 0
    objection: str | None = None
    violation: float = 0.0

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
                self.absolute_tolerance,
                effort,
                self.rng,
            )
        return self._certifier

    def anchor_at(self, point: Iterate) -> None:
        """Take the bound at this point from now on, rather than at the best."""
        self._anchor, self._certifier = point, None

    @property
    def least_gradient(self) -> float:
        """The gradient norm below which the user wants no more descent."""
        return self.limits.min_gradient_norm or 0.0

    @property
    def least_step(self) -> float:
        """The same for the length of a step."""
        return self.limits.min_step_size or 0.0

    def branch(self, start: Iterate, share: float = 1.0, logged: bool = False) -> Run:
        """A run from another point or on another cost, to a share of the tolerance."""
        return dataclasses.replace(
            self,
            best=start,
            tolerance=share * self.tolerance,
            absolute_tolerance=share * self.absolute_tolerance,
            limits=Limits(None, None, self.least_gradient, self.least_step),
            doubted=False,
            violation=0.0,
            callback=None,
            history=[],
            points=None,
            parent=self if logged else None,
        )

    def accept(self, point: Iterate, strictly: bool = False) -> bool:
        """Move to ``point``, unless it is worse: by more than rounding, or at all."""
        if point.length < (least := self._first_length * _ORIGIN):
            # The quotient has no geometry at X = 0, and no gap there is relative.
            Y = point.Y if point.length else self.best.Y
            point = point.moved_to(Y * (least / norm(Y)))
            self.absolute_tolerance = max(
                self.absolute_tolerance, _ORIGIN**1.5 * self.scale
            )
        cost = self.cost
        if point.value > cost and (
            strictly or point.value > cost + 2 * self.best.noise
        ):
            return False
        if not np.isfinite(point.gradient_norm):
            return False
        self.best, self._certifier = point, None
        self.log(point)
        grown = point.length > _UNBOUNDED_GROWTH * self._first_length
        if grown and point.manifold.constraints.trace_bound == np.inf:
            raise Stop(Status.UNBOUNDED)
        return True

    def restart(self, point: Iterate) -> None:
        """Go on from this point, of another cost, with no memory of the last."""
        self.best, self._certifier, self.history = point, None, []
        self.log(point)

    def jump(self, point: Iterate, anchor: Iterate, violation: float) -> None:
        """Move to a point of a constrained problem, whatever it costs."""
        self.best, self.violation = point, violation
        self.anchor_at(anchor)
        self._record(point, point.value, anchor.gradient_norm)

    def log(self, point: Iterate) -> None:
        """Add a step to the history, with the lowest cost so far."""
        self._record(point, min(point.value, self.cost), point.gradient_norm)

    def _record(self, point: Iterate, cost: float, gradient_norm: float) -> None:
        elapsed = time.perf_counter() - self.started
        record = Record(point.k, cost, gradient_norm, None, elapsed, self.violation)
        self.history.append(record)
        if self.points is not None:
            self.points.append(point.expansion.factor)
        if self.parent is not None:
            self.parent.log(point)
        if self.callback is not None:
            self.callback(record)
        if status := self.limits.reached(len(self.history) - 1, point.counts.cost):
            raise Stop(status)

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
        return self.certifier.is_closed
