"""Approximate inverses of the Hessian, for costs that offer none."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Matrix, adjoint, gaussian, inner
from pymanopt_psd.costs.base import Operator
from pymanopt_psd.costs.iterate import Iterate

_FACTORIZATION_BUDGET = 300
"""A preconditioner may take as much work to factor as this many Hessian products."""


def factoring_budget(C: Matrix, k: int) -> float:
    """The work allowed for a factorization that is to speed up the descent."""
    entries = C.nnz if sparse.issparse(C) else C.size / 10
    return _FACTORIZATION_BUDGET * (entries + 20 * C.shape[0]) * k


def dual_inverse(point: Iterate) -> Operator:
    """For a linear cost: invert S + shift I, or its diagonal if that is too costly.

    Before projection the Hessian is 2 S. The shift makes it positive definite, and
    falls with the gradient.
    """
    C = point.expansion.slope
    S = C - point.manifold.constraints.matrix(point.multipliers)
    diagonal = abs(S.diagonal().real)
    shift = max(point.residual, 1e-10 * diagonal.mean())
    factor = point.planner.plan(S, factoring_budget(C, point.k))
    if factor is not None and factor.factor_near(shift):
        return factor.solve
    inverse = 1 / (diagonal + shift + 1e-3 * diagonal.mean())[:, None]
    return lambda Z: inverse * Z


def column_scaling(point: Iterate, rng: np.random.Generator) -> Operator | None:
    """Even out the curvature between the long and the short directions of Y.

    The Hessian takes Z to 2 S Z + 2 f''[ZY* + YZ*] Y, which is roughly
    Z (a I + b Y*Y). Two products measure it at the two ends of Y's spectrum.
    """
    squares, vectors = point.spectrum
    if squares[-1] < 4 * squares[0]:
        return None
    probe, curvatures = gaussian(rng, (len(point.Y), 1), point.Y.dtype), []
    for end in (0, -1):
        Z = point.manifold.projection(point.Y, probe * vectors[:, end].conj())
        curvatures.append(abs(inner(Z, point.hessian(Z))) / (inner(Z, Z) or 1.0))
    low, high = curvatures[0] + point.residual, curvatures[1]
    if not high > 2 * low:
        return None
    inverse = (vectors / np.interp(squares, squares[[0, -1]], [low, high])) @ adjoint(
        vectors
    )
    return lambda Z: Z @ inverse
