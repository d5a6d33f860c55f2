"""How far a point is from meeting the extra rows, and what that may have bought it."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, adjoint, norm, row_inner
from pymanopt_psd.certificate.duality import DualProblem
from pymanopt_psd.constraints.lagrangian import LagrangianExpansion
from pymanopt_psd.constraints.rows import Rows
from pymanopt_psd.constraints.system import System

_ZERO_BOUND_FLOOR, _FLOOR = 0.3, 1e-8
"""A row's part of X may vanish. So its size is at least this share of its typical one:
the first where its bound is zero, and the second where that may be only rounding."""
_FAR = 1e-2
"""If every row of Y is below this share of its expected norm, that may be mistaken."""
_GAIN, _LEAD = 3, 0.5
"""The limits on sum |y_i miss_i| and on |y (c - b)|, as shares of the gap allowed."""


def violation(dual: DualProblem, Y: Array) -> float:
    """The largest relative miss of an extra row, or of a face that they imply."""
    rows = dual.problem.constraints
    if rows is None:
        return 0.0
    share = (np.sqrt(row_inner(Y, Y)) / dual.units).max() if dual.length else 1.0
    found = row_violation(rows, Y, dual.row_sizes, min(share / _FAR, 1.0) ** 2)
    if dual.face_rows is None:
        return found
    return max(found, _face_violation(dual.face_rows, dual.in_basis(Y), dual.length))


def row_violation(
    rows: System, Y: Array, typical: Array | float, trust: float = 1.0
) -> float:
    """The largest miss of a row, in that row's own units.

    Those are its bound, or the root of sum |A_jk|² X_jj X_kk if that is larger. No
    change in the units of a row or of a variable alters that ratio.

    Args:
        typical: The same root for each row, at a typical X.
        trust: The share of that beside which a bound may count as rounding.
    """
    values = rows.values(Y)
    nearest = rows.nearest(values)
    floors = typical * np.where(nearest, trust * _FLOOR, _ZERO_BOUND_FLOOR)
    own = rows.magnitudes(np.sqrt(row_inner(Y, Y)))
    sizes = np.maximum(np.maximum(abs(nearest), own), np.maximum(floors, 1e-300))
    for block, span in zip(rows.blocks, rows.spans, strict=False):
        if block.origin:
            sizes[span] = _from_origin(
                block, Y, nearest[span], sizes[span], rows.scales[span]
            )
    misses = abs(values - nearest) / sizes
    for ball, span in rows.balls:
        misses[span] = ball.violation(values[span], sizes[span])
    return float(misses.max(initial=0.0))


def _from_origin(
    block: Rows, Y: Array, nearest: Array, sizes: Array, scales: Array
) -> Array:
    """Where a large B makes up a row's size, its size in the user's X + B instead."""
    assert block.origin is not None
    offsets, diagonal = block.origin
    bounds = abs(nearest + offsets * scales)
    bounds = np.where(bounds > 1e-14 * sizes, bounds, 0.0)
    if not bounds.any():  # Only B gives these rows a unit.
        return sizes
    bounds[bounds == 0] = np.median(bounds[bounds > 0])
    own = scales * block.map.magnitudes(np.sqrt(abs(row_inner(Y, Y) + diagonal)))
    is_shifted = scales * block.map.magnitudes(np.sqrt(abs(diagonal))) > sizes / 10
    found = np.clip(np.maximum(bounds, own), _FLOOR * sizes, sizes)
    return np.where(is_shifted & ~np.isnan(offsets), found, sizes)


def _face_violation(faces: System, Z: Array, length: float) -> float:
    """The largest entry of XF, over the root-mean-square eigenvalue of X.

    Args:
        length: The norm of the factor of a typical point.
    """
    n = len(Z)
    size = max(norm(adjoint(Z) @ Z) / np.sqrt(n), _ZERO_BOUND_FLOOR * length**2 / n)
    return float(abs(faces.values(Z)).max() / size)


def gain(lagrangian: LagrangianExpansion) -> float:
    """The gap within which the rows' misses may be said to have bought nothing.

    To first order they lower the cost by at most sum |y_i miss_i|.
    """
    y, values = lagrangian.multipliers, lagrangian.values
    y = y * ~lagrangian.system.in_terms if lagrangian.system.terms else y
    misses = abs(values - lagrangian.system.nearest(values))
    return float(max(abs(y) @ misses / _GAIN, abs(y @ lagrangian.excess) / _LEAD))


def shortfall(lagrangian: LagrangianExpansion) -> float:
    """How far the terms lie above their part of the Lagrangian."""
    system = lagrangian.system
    if not system.terms:
        return 0.0
    difference = lagrangian.multipliers - system.tight(lagrangian.values)
    return float((difference * system.in_terms) @ lagrangian.excess)
