"""The cone with a bounded or fixed trace, solved on a spectahedron."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, inner, norm
from pymanopt_psd.constraints.system import System
from pymanopt_psd.constraints.trace import FixedTrace, fixed_trace
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.costs.congruent import congruent
from pymanopt_psd.manifolds.quotient import ComplexManifold, PSDManifold
from pymanopt_psd.manifolds.spectahedron import TraceConstraint
from pymanopt_psd.solver.result import Result
from pymanopt_psd.solver.whitening import mapped


def sphere(like: PSDManifold, n: int, trace: float) -> PSDManifold:
    """The matrices of this order and trace, real or complex as ``like`` is."""
    kind = PSDManifold if like.dtype is float else ComplexManifold
    return kind(TraceConstraint(n, trace), like.k, like.rng)


class Slack:
    """One more row of Y takes up what is left of ``max_trace``, and T drops it."""

    def __init__(self, cone: PSDManifold) -> None:
        self.cone, self.limit = cone, cone.constraints.trace_bound
        self.T = sparse.eye_array(cone.n, cone.n + 1, format="csr")
        self.manifold = sphere(cone, cone.n + 1, self.limit)

    def forth(self, point: Any) -> Array | None:
        """A user's starting point, with its slack."""
        if point is None:
            return None
        Y = self.cone.as_point(point, "initial_point")
        rest = max(self.limit - inner(Y, Y), 0.0)
        return np.vstack([Y, np.sqrt(rest) * np.eye(1, Y.shape[1])])

    def back(self, result: Result, tolerance: float, absolute: float) -> Result:
        """The result without the slack. The trace's multiplier is never positive."""
        certificate = result.certificate
        if certificate.multipliers is not None:
            above = max(float(certificate.multipliers[0]), 0.0)
            certificate = dataclasses.replace(
                certificate,
                multipliers=certificate.multipliers - above,
                min_eigenvalue=min(certificate.min_eigenvalue + above, 0.0),
            )
        return mapped(result, self.T, certificate=certificate)


class Sphere:
    """The extra constraints fix the trace, so the manifold can hold it for them."""

    def __init__(self, cone: PSDManifold, system: System, fixed: FixedTrace) -> None:
        self.cone, self.system, self.fixed = cone, system, fixed
        self.manifold = sphere(cone, cone.n, fixed.value)

    def forth(self, point: Any) -> Array | None:
        """A user's starting point, scaled to that trace."""
        if point is None:
            return None
        Y = self.cone.as_point(point, "initial_point")
        return Y * (np.sqrt(self.fixed.value) / norm(Y)) if Y.any() else None

    def back(self, result: Result, tolerance: float, absolute: float) -> Result:
        """The result with the trace's multiplier handed on to those constraints."""
        certificate, (trace, weights, error) = result.certificate, self.fixed
        if certificate.multipliers is None:
            return result
        own, bound = float(certificate.multipliers[0]), certificate.lower_bound
        shares = self.system.report(own * weights, np.inf)
        error *= abs(own) + abs(certificate.min_eigenvalue)
        certificate = dataclasses.replace(
            certificate,
            multipliers=np.zeros(0),
            constraint_multipliers=tuple(
                map(np.add, certificate.constraint_multipliers, shares)
            ),
            min_eigenvalue=certificate.min_eigenvalue - np.nan_to_num(error),
            lower_bound=None if bound is None else bound - error * trace,
        )
        return result._amended(certificate=certificate)


def reformulated(
    cost: Cost, cone: PSDManifold, system: System | None
) -> tuple[Cost, Slack | Sphere | None]:
    """The cost and the change that bound the cone's trace, if anything does."""
    if cone.constraints.trace_bound < np.inf:
        slack = Slack(cone)
        if system is not None:
            system.change_variables(slack.T)
        return congruent(cost, slack.T), slack
    fixed = system and fixed_trace(system)
    return cost, Sphere(cone, system, fixed) if system and fixed else None
