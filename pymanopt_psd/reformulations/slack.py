"""The cone with a bound on the trace, solved on a spectahedron of order n + 1."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, inner, norm
from pymanopt_psd.costs.interior import square
from pymanopt_psd.linalg.basis import Basis
from pymanopt_psd.manifolds.cone import PSDCone
from pymanopt_psd.manifolds.spectahedron import with_trace
from pymanopt_psd.problem import Multipliers, Problem
from pymanopt_psd.reformulations.base import Reformulation, starting_cost, substituted

_INSIDE = 0.98
"""A start on the boundary may be drawn in to this share of its trace."""
_ORIGIN = 1e-30
"""X = 0 has no quotient geometry, so Y keeps at least this share of the norm of Z."""


def add_slack(problem: Problem) -> Reformulation | None:
    """Turn tr X <= max_trace into an equation."""
    cone = problem.manifold
    bounded = isinstance(cone, PSDCone) and cone.equations.trace_bound < np.inf
    return _Slack(problem) if bounded else None


class _Slack(Reformulation):
    """Z is Y above one slack row, whose squared norm is max_trace - tr X."""

    def __init__(self, problem: Problem) -> None:
        cone, Y = problem.manifold, problem.start
        n, limit = cone.n, cone.equations.trace_bound
        drop = sparse.eye_array(n, n + 1, format="csr")
        sphere = with_trace(cone, n + 1, limit)
        slacked = substituted(problem, Basis(drop, drop.T.tocsr()), sphere)
        if Y is not None:
            if inner(Y, Y) > _INSIDE * limit:
                # With no slack, Z is a saddle wherever the cost favours a smaller X.
                inside = replace(problem, start=Y * np.sqrt(_INSIDE))
                falls = starting_cost(inside) < starting_cost(problem)
                Y = Y * np.sqrt(_INSIDE) if falls and problem.multipliers is None else Y
            rest = np.sqrt(max(limit - inner(Y, Y), 0.0))
            slacked = replace(slacked, start=np.vstack([Y, rest * np.eye(1, len(Y.T))]))
        super().__init__(slacked)

    def point(self, Z: Array) -> Array:
        Y, least = square(Z[:-1]), _ORIGIN * norm(Z)
        return Y if norm(Y) >= least else np.full_like(Y, least)

    def refilled(self, Z: Array) -> Array:
        rest = self.problem.manifold.equations.size - inner(Z[:-1], Z[:-1])
        return np.vstack([Z[:-1], np.sqrt(max(rest, 0.0)) * np.eye(1, len(Z.T))])

    def multipliers(self, found: Multipliers) -> Multipliers:
        """Clip the trace's multiplier, which is never positive for an upper bound."""
        return found._replace(manifold=np.minimum(found.manifold, 0.0))
