"""A problem's cost and constraints, as matrices that act on the vector x of X."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from pymanopt_psd._arrays import Array, Matrix, norm
from pymanopt_psd.constraints.maps import FaceMap
from pymanopt_psd.constraints.matrices import entry_map
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.descent.dense.reading import (
    Lengthy,
    Quadratic,
    read_map,
    read_quadratic,
)
from pymanopt_psd.descent.dense.space import Space
from pymanopt_psd.linalg.blocks import Blocks
from pymanopt_psd.manifolds.blocks import BlockConstraints
from pymanopt_psd.manifolds.cone import NoConstraints
from pymanopt_psd.manifolds.elliptope import DiagonalConstraints
from pymanopt_psd.manifolds.groups import GroupConstraints
from pymanopt_psd.manifolds.orthogonal import OrthogonalConstraints
from pymanopt_psd.manifolds.product import ProductConstraints
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.manifolds.spectahedron import TraceConstraint

_FIXED_TRACE = TraceConstraint, DiagonalConstraints, GroupConstraints, BlockConstraints


@dataclass(frozen=True, eq=False)
class Model:
    """Minimize c @ x + h @ x² / 2 + |Qx + b|² subject to lower <= Ax <= upper.

    Attributes:
        space, cone: The space of x, with and without any fixed trace and face.
        A, lower, upper: The extra constraints, and then the manifold's equations. The
            rows of A for a face are empty, since the projection enforces it.
    """

    space: Space
    cone: Space
    constraints: Constraints
    c: Array
    h: Array
    Q: sparse.csr_array
    b: Array
    A: sparse.csr_array
    lower: Array
    upper: Array

    @property
    def squares(self) -> int:
        """The number of squares in the cost."""
        return len(self.b) + int(np.count_nonzero(self.h))

    def value(self, x: Array) -> float:
        """The cost at x, up to a constant."""
        return float((self.c + self.h * x / 2) @ x + norm(self.Q @ x + self.b) ** 2)

    def gradient(self, x: Array) -> Array:
        """The gradient of the cost at x."""
        return self.c + self.h * x + 2 * (self.Q @ x + self.b) @ self.Q

    def dual(self, x: Array, y: Array, own: Matrix) -> Array:
        """The vector of the dual matrix, for the constraints' multipliers y.

        Args:
            own: The sum of lambda_i A_i over the manifold's equations.
        """
        y = np.pad(y, (0, len(self.lower) - len(y)))
        return self.gradient(x) - y @ self.A - self.space.coefficients(own)


def read_model(
    cost: Cost,
    manifold: PSDManifold,
    constraints: Constraints,
    Y: Array,
    patience: float,
) -> Model | Lengthy | None:
    """The model, unless the cost is not quadratic or the constraints are too large.

    Args:
        Y, patience: As in ``read_quadratic``.
    """
    equations, face = manifold.equations, None
    if not isinstance(equations, (*_FIXED_TRACE, OrthogonalConstraints, NoConstraints)):
        return None
    if constraints.faces:
        if manifold.blocks:
            return None
        face = linalg.orth(np.hstack([each.map.F for each in constraints.faces]))
    space = Space(
        manifold, equations.size if isinstance(equations, _FIXED_TRACE) else None, face
    )
    quadratic = read_quadratic(cost, manifold, Y, patience)
    if not isinstance(quadratic, Quadratic):
        return quadratic
    parts, numbers = [], np.arange(constraints.count)
    for part, span in constraints.parts:
        if isinstance(part, FaceMap):
            continue
        if (A := read_map(part, space)) is None:
            return None
        parts.append((numbers[span], A))
    own, values = _equations(manifold, space)
    parts.append((constraints.count + np.arange(len(values)), own))
    places, matrices = zip(*parts, strict=True)
    where, scales = np.concatenate(places), np.append(constraints.scales, values**0)
    spread = sparse.csr_array(
        (scales[where], (where, np.arange(len(where)))), (len(scales), len(where))
    )
    A = spread @ sparse.vstack(matrices, format="csr")
    bounds = (
        np.append(each, values) for each in (constraints.lower, constraints.upper)
    )
    return Model(
        space, Space(manifold, None, None), constraints, *quadratic, A, *bounds
    )


def _equations(manifold: PSDManifold, space: Space) -> tuple[sparse.csr_array, Array]:
    """The manifold's equations, normalized, unless the projection enforces them."""
    equations, n = manifold.equations, manifold.n
    if isinstance(equations, NoConstraints | TraceConstraint):
        return sparse.csr_array((0, space.size)), np.zeros(0)
    whole = Blocks(np.array([n]), np.zeros(1, bool))
    stack, values, _ = ProductConstraints([equations], whole).as_constraints()
    A = read_map(entry_map(stack, n, manifold.dtype), space)
    assert A is not None
    norms = np.sqrt((A * A).sum(axis=1))
    return sparse.diags_array(1 / norms) @ A, values / norms
