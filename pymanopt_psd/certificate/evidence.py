"""The certificate, as a result carries it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pymanopt_psd._arrays import Array
from pymanopt_psd._display import Summary


@dataclass(frozen=True, repr=False, eq=False)
class Certificate(Summary):
    """The evidence on how far a point is from optimal.

    Attributes:
        min_eigenvalue: A lower bound on the smallest eigenvalue of the dual matrix
            S = grad f(X) - sum multipliers[i] A_i. Minus infinity if none was found.
        multipliers: The multipliers of the manifold's equations. None if the problem
            supplied a Riemannian gradient only, which does not reveal them. On a
            product, a list of each factor's.
        lower_bound: A value that no feasible X goes below. None unless the cost is
            convex, the optima are known to be bounded and ``min_eigenvalue`` is finite.
        gap: The distance from the cost to that bound, relative to the cost. Where
            there is no bound, the same formula measures stationarity.
        method: How ``min_eigenvalue`` is known. ``"factorization"`` and
            ``"gershgorin"`` are proofs, ``"iteration"`` is a randomized test, and
            ``"none"`` means that it is not. ``", finite differences"`` is appended
            if the cost has no Hessian, or one of its products was not finite.
        constraint_multipliers: One array y for each extra constraint, whose sum of
            y[j] A_j is also taken off S. Positive at a lower bound, negative at an
            upper one.
        term_multipliers: One array u for each nonsmooth term, weight included. The
            term is at least Re <u, function(Y)>, and the sum of u[j] A_j is added to S.
    """

    min_eigenvalue: float
    multipliers: Any
    lower_bound: float | None
    gap: float
    method: str
    constraint_multipliers: tuple[Array, ...] = ()
    term_multipliers: tuple[Array, ...] = ()

    def _summary(self) -> dict[str, object]:
        return {
            "lower_bound": self.lower_bound,
            "gap": f"{self.gap:.2e}",
            "min_eigenvalue": f"{self.min_eigenvalue:.2e}",
            "method": self.method,
        }
