"""The residual that steers the method of multipliers. No verdict rests on it.

The verdict's violation stays near one while the rows of Y in a constraint vanish. This
one falls with them, since it also knows how large they were expected to be.
"""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, adjoint, norm, row_inner
from pymanopt_psd.certificate.duality import DualProblem
from pymanopt_psd.certificate.feasibility import term_sizes
from pymanopt_psd.constraints.system import Constraints

_ZERO_BOUND_FLOOR, _FLOOR = 0.3, 1e-8
"""The size of a constraint's terms is at least this share of the expected one: the
first where its bound is zero, and the second where that may be only rounding."""
_FAR = 1e-2
"""If every row of Y is below this share of its expected norm, that may be mistaken."""
_NARROWEST = 1e-3
"""A ball is measured against its radius, or this share of the size of its terms."""


def scaled_residual(dual: DualProblem, Y: Array) -> float:
    """The largest relative residual of a constraint, or of a face that they imply."""
    constraints = dual.problem.hard_constraints
    if constraints is None:
        return 0.0
    values, lengths = constraints.values(Y), np.sqrt(row_inner(Y, Y))
    nearest = constraints.nearest(values)
    trust = min((lengths / dual.scaling).max() / _FAR, 1.0) ** 2 if dual.length else 1.0
    floors = dual.constraint_sizes * np.where(
        nearest, trust * _FLOOR, _ZERO_BOUND_FLOOR
    )
    sizes = np.maximum(term_sizes(constraints, nearest, lengths), floors)
    found = abs(values - nearest) / sizes
    for ball, span in constraints.balls:
        found[span] = ball.violation(values[span], _NARROWEST * sizes[span])
    largest = float(found.max(initial=0.0))
    if dual.face_constraints is None:
        return largest
    return max(
        largest, _off_faces(dual.face_constraints, dual.in_basis(Y), dual.length)
    )


def _off_faces(faces: Constraints, Z: Array, length: float) -> float:
    """The largest entry of XF, over the root-mean-square eigenvalue of X.

    Args:
        length: The norm of the factor of a typical point.
    """
    n = len(Z)
    size = max(norm(adjoint(Z) @ Z) / np.sqrt(n), _ZERO_BOUND_FLOOR * length**2 / n)
    return float(abs(faces.values(Z)).max() / size)
