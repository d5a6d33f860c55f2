"""The preconditioner for costs that offer none."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import adjoint, gaussian, inner
from pymanopt_psd.costs.base import Operator
from pymanopt_psd.solver.iterate import Iterate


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
