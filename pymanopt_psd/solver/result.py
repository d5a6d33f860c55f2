"""What a solve returns."""

from __future__ import annotations

import enum
from dataclasses import dataclass

from pymanopt.optimizers.optimizer import OptimizerResult

from pymanopt_psd._arrays import Array
from pymanopt_psd._display import Summary


class Status(enum.Enum):
    """Why the solver stopped."""

    OPTIMAL = "optimal"
    """The cost is convex, and the gap is within tolerance."""
    STATIONARY = "stationary"
    """The same test passed, but gives no bound: the cost is not known to be convex,
    or the constraints do not bound the trace."""
    MAX_RANK = "max_rank"
    """A better point needs more columns than ``max_rank``."""
    MAX_TIME = "max_time"
    """The time ran out."""
    STALLED = "stalled"
    """No further progress was possible, and the gap is above tolerance."""
    INTERRUPTED = "interrupted"
    """The user pressed Ctrl-C."""
    UNBOUNDED = "unbounded"
    """The cost kept falling while the trace grew a trillion times."""

    @property
    def solved(self) -> bool:
        """Whether the optimality test passed."""
        return self in (Status.OPTIMAL, Status.STATIONARY)


@dataclass(frozen=True, repr=False, eq=False)
class Certificate(Summary):
    """The evidence on how far a point is from optimal.

    Attributes:
        min_eigenvalue: A lower bound on the smallest eigenvalue of the dual matrix
            S = grad f(X) - sum multipliers[i] A_i. Minus infinity if none was found.
        multipliers: The multipliers (8). None if the problem supplied a Riemannian
            gradient only, which does not reveal them.
        lower_bound: A value that no feasible X goes below. None unless the cost is
            convex, the trace is bounded and ``min_eigenvalue`` is finite.
        gap: The distance from the cost to that bound, relative to the cost. Where
            there is no bound, the same formula measures stationarity.
        method: How ``min_eigenvalue`` is known. ``"factorization"`` and
            ``"gershgorin"`` are proofs, ``"iteration"`` is a randomized test, and
            ``"none"`` means that it is not. ``", finite differences"`` is appended
            if the cost came without a Hessian.
    """

    min_eigenvalue: float
    multipliers: Array | None
    lower_bound: float | None
    gap: float
    method: str

    def _summary(self) -> dict[str, object]:
        return {
            "lower_bound": self.lower_bound,
            "gap": f"{self.gap:.2e}",
            "min_eigenvalue": f"{self.min_eigenvalue:.2e}",
            "method": self.method,
        }


@dataclass(frozen=True)
class Record:
    """One accepted iteration: a step of the optimizer, or a batch of sweeps.

    Attributes:
        rank: The number of columns.
        cost: The cost, which never rises from one record to the next.
        gradient_norm: The norm of the Riemannian gradient.
        min_eigenvalue: The dual matrix's smallest eigenvalue, or a bound on it, at
            the iterations where it was examined; None at the others.
        time: Seconds since the start.
    """

    rank: int
    cost: float
    gradient_norm: float
    min_eigenvalue: float | None
    time: float


@dataclass
class Evaluations:
    """How often the descent evaluated the cost, its gradient and a Hessian product."""

    cost: int = 0
    gradient: int = 0
    hessian: int = 0


@dataclass(repr=False, eq=False, kw_only=True)
class Result(Summary, OptimizerResult):
    """Pymanopt's result, with the rank, the status and the certificate.

    Attributes:
        point: The factor Y of the best feasible X = YY* found.
        cost: f(X).
        rank: The number of singular values of Y above 1e-6 times the largest.
        status: Why the solver stopped.
        certificate: The bound on the optimum, and how it is known.
        history: One record for each accepted iteration, the start included.
        evaluations: The work done.
    """

    rank: int
    status: Status
    certificate: Certificate
    history: list[Record]
    evaluations: Evaluations

    @property
    def lower_bound(self) -> float | None:
        """The certificate's bound on the optimum."""
        return self.certificate.lower_bound

    @property
    def gap(self) -> float:
        """The certificate's relative gap."""
        return self.certificate.gap

    def _summary(self) -> dict[str, object]:
        return {
            "status": self.status.name,
            "cost": self.cost,
            "lower_bound": self.certificate.lower_bound,
            "gap": f"{self.certificate.gap:.2e} ({self.certificate.method})",
            "rank": self.rank,
            "time": f"{self.time:.3g} s",
        }
