"""What a solve returns."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from pymanopt.optimizers.optimizer import OptimizerResult

from pymanopt_psd._display import Summary
from pymanopt_psd.certificate.evidence import Certificate
from pymanopt_psd.certificate.feasibility import FEASIBLE
from pymanopt_psd.certificate.status import Status
from pymanopt_psd.costs.iterate import Evaluations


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
        violation: The constraints' violation: the result's in the last record, and
            the solver's estimate before. With any constraints, the cost may rise too.
        lower_bound: The result's in the last record. Before it, the best found so far,
            if ``verbosity`` or ``log_verbosity`` asks for bounds on the way.
    """

    rank: int
    cost: float
    gradient_norm: float
    min_eigenvalue: float | None
    time: float
    violation: float = 0.0
    lower_bound: float | None = None


@dataclass(repr=False, eq=False, kw_only=True)
class Result(Summary, OptimizerResult):
    """Pymanopt's result, with the rank, the status and the certificate.

    Attributes:
        point: The factor Y of the best feasible X = YY* found, in the layout of the
            manifold. On a product, a list of them.
        cost: f(X), with any nonsmooth terms.
        rank: The number of singular values of Y above 1e-6 times the largest, once
            the variables are scaled alike. On a product, a list of those numbers.
        status: Why the solver stopped.
        certificate: The bound on the optimum, and how it is known.
        history: One record for each accepted iteration, the start included.
        evaluations: The work done.
        violation: How far the point is from meeting the extra constraints, relatively.
    """

    rank: Any
    status: Status
    certificate: Certificate
    history: list[Record]
    evaluations: Evaluations
    violation: float = 0.0

    @property
    def lower_bound(self) -> float | None:
        """The certificate's bound on the optimum."""
        return self.certificate.lower_bound

    @property
    def upper_bound(self) -> float | None:
        """The cost, if the point is known to be feasible; and otherwise None.

        With extra constraints, that takes a solved run that meets them to rounding.
        """
        if not self.certificate.constraint_multipliers:
            return self.cost
        return self.cost if self.violation <= FEASIBLE and self.status.solved else None

    @property
    def gap(self) -> float:
        """The certificate's relative gap."""
        return self.certificate.gap

    def _amended(self, **changes: Any) -> Result:
        """A copy with some fields changed. A new status brings its own reason."""
        if changes.get("status", self.status) is not self.status:
            changes["stopping_criterion"] = changes["status"].value
        return dataclasses.replace(self, **changes)

    def _summary(self) -> dict[str, object]:
        how = self.certificate.method
        if self.lower_bound is None and self.gap < math.inf:
            how = "of stationarity; a bound needs convex=True and a bounded trace"
        return {
            "status": self.status.name,
            "cost": self.cost,
            "lower_bound": self.certificate.lower_bound,
            "gap": f"{self.certificate.gap:.2e} ({how})",
            **({"upper_bound": self.upper_bound} if self.violation else {}),
            **({"violation": f"{self.violation:.2e}"} if self.violation else {}),
            "rank": self.rank,
            "time": f"{self.time:.3g} s",
        }
