"""A problem's cost and rows, as matrices that act on the vector of X."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from pymanopt_psd._arrays import Array, Matrix, gaussian, norm
from pymanopt_psd._clock import tick
from pymanopt_psd.constraints.maps import EntryMap, FaceMap, Map
from pymanopt_psd.constraints.matrices import entry_map
from pymanopt_psd.constraints.system import System
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.descent.splitting.space import Space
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
_MOST_ENTRIES, _MOST_WORK = 2e7, 2e8
"""Rows that are functions are read one by one, within this storage and this work."""
_AGREEMENT = 1e-9
"""The relative error allowed in the test that a cost is entrywise."""


@dataclass(frozen=True, eq=False)
class Model:
    """Minimize c @ x + h @ x² / 2 + |Qx + b|² under the rows.

    Attributes:
        rows, lower, upper: Those of the system, and then the manifold's equations.
            The rows of a face are empty, since the projection holds it.
    """

    space: Space
    system: System
    c: Array
    h: Array
    Q: sparse.csr_array
    b: Array
    rows: sparse.csr_array
    lower: Array
    upper: Array


def read_model(
    cost: Cost, manifold: PSDManifold, system: System, Y: Array
) -> Model | None:
    """The model, unless the cost is of another kind or the rows are too large.

    Args:
        Y: A point at which the cost is finite.
    """
    equations, face = manifold.constraints, None
    if not isinstance(equations, (*_FIXED_TRACE, OrthogonalConstraints, NoConstraints)):
        return None
    if system.faces:
        if manifold.blocks:
            return None
        face = linalg.orth(np.hstack([each.map.F for each in system.faces]))
    space = Space(
        manifold, equations.size if isinstance(equations, _FIXED_TRACE) else None, face
    )
    if (quadratic := _quadratic(cost, space, Y)) is None:
        return None
    parts, numbers = [], np.arange(system.count)
    for part, span in system.parts:
        if isinstance(part, FaceMap):
            continue
        if (rows := _rows(part, space)) is None:
            return None
        parts.append((numbers[span], rows))
    own, values = _equations(manifold, space)
    parts.append((system.count + np.arange(len(values)), own))
    places, matrices = zip(*parts, strict=True)
    where, scales = np.concatenate(places), np.append(system.scales, values**0)
    spread = sparse.csr_array(
        (scales[where], (where, np.arange(len(where)))), (len(scales), len(where))
    )
    rows = spread @ sparse.vstack(matrices, format="csr")
    bounds = (np.append(each, values) for each in (system.lower, system.upper))
    return Model(space, system, *quadratic, rows, *bounds)


def _quadratic(
    cost: Cost, space: Space, Y: Array
) -> tuple[Array, Array, sparse.csr_array, Array] | None:
    """The c, h, Q and b of the cost, if it has them."""
    no_rows, zeros = sparse.csr_array((0, space.size)), np.zeros(space.size)
    if cost.matrix is not None:
        return space.slopes(cost.matrix), zeros, no_rows, zeros[:0]
    if not cost.knows_multipliers:
        return None

    def slopes(Y: Array) -> Array:
        tick()
        S: Matrix = cost.at(Y).slope
        is_explicit = sparse.issparse(S) or isinstance(S, np.ndarray)
        return space.slopes(S if is_explicit else S @ np.eye(len(Y), dtype=Y.dtype))

    c, x, Q, b = slopes(Y), space.vector(Y), no_rows, zeros[:0]
    if cost.squares is not None:
        values, b = cost.squares
        if (Q := _rows(values, space)) is None:
            return None
        return c - 2 * (Q @ x + b) @ Q, zeros, Q, b
    # One more column, with no small product of entries, gives the only candidate for h.
    rng, size = np.random.default_rng(0), norm(Y) / len(Y) ** 0.5
    column, probe = size * gaussian(rng, (2, len(Y), 1), space.dtype)
    column *= size / abs(column)
    with np.errstate(all="ignore"):
        h = (slopes(np.hstack([Y, column])) - c) / space.vector(column)
        change = slopes(np.hstack([Y, probe])) - c
        error = norm(change - h * space.vector(probe))
    if not error <= _AGREEMENT * (norm(change) + 1e-4 * norm(c)):
        return None
    h = np.maximum(h, 0)
    return c - h * x, h, Q, b


def _rows(source: Map, space: Space) -> sparse.csr_array | None:
    if isinstance(source, EntryMap):
        entries = space.reader(source.rows, source.columns)
        return entries if source.mix is None else sparse.csr_array(source.mix) @ entries
    if source.count * space.n**2 > _MOST_WORK:
        return None
    identity: Array = np.eye(space.n, dtype=space.dtype)
    rows, stored = [], 0
    for row in range(source.count):
        tick()
        matrix = source.apply(np.eye(1, source.count, row)[0], identity)
        rows.append(sparse.csr_array(space.slopes(matrix)[None]))
        if (stored := stored + rows[-1].nnz) > _MOST_ENTRIES * (row + 1) / source.count:
            return None
    return sparse.vstack(rows, format="csr")


def _equations(manifold: PSDManifold, space: Space) -> tuple[sparse.csr_array, Array]:
    """The manifold's, with rows of norm one, unless the projection holds them."""
    equations, n = manifold.constraints, manifold.n
    if isinstance(equations, NoConstraints | TraceConstraint):
        return sparse.csr_array((0, space.size)), np.zeros(0)
    whole = Blocks(np.array([n]), np.zeros(1, bool))
    stack, values, _ = ProductConstraints([equations], whole).as_rows()
    rows = _rows(entry_map(stack, n, manifold.dtype), space)
    assert rows is not None
    norms = np.sqrt((rows * rows).sum(axis=1))
    return sparse.diags_array(1 / norms) @ rows, values / norms
