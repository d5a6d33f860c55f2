"""Find the manifold among stacked linear constraints, with no loop over them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import EPS, Array
from pymanopt_psd.manifolds.blocks import BlockElliptope
from pymanopt_psd.manifolds.cone import ComplexPSDCone, PSDCone
from pymanopt_psd.manifolds.groups import group_traces
from pymanopt_psd.manifolds.quotient import ComplexManifold, PSDManifold
from pymanopt_psd.programs.entries import Entries

_ROOM = 2.0
"""An implied bound on the trace is widened this much, so that it is never active."""


class Recognized(NamedTuple):
    """A manifold, and the constraints that it enforces.

    Attributes:
        held: Their numbers.
        slots, scales: The multiplier of constraint held[k] is the manifold's
            multiplier number slots[k], divided by scales[k].
        trace_multipliers: Multipliers y with -sum y_i A_i >= I, if the manifold
            bounds the trace.
    """

    manifold: PSDManifold
    held: Array
    slots: Array
    scales: Array
    trace_multipliers: Array


def recognize(
    entries: Entries, A: sparse.csr_array, lower: Array, upper: Array
) -> Recognized:
    """The manifold in lower <= A @ x <= upper, where x holds entries of YY*."""
    manifold, bounding, scales, are_held = _from_diagonals(entries, A, lower, upper)
    trace_multipliers, count = np.zeros(len(lower)), len(bounding) * are_held
    trace_multipliers[bounding] = -1 / scales
    found = Recognized(
        manifold, bounding[:count], np.arange(count), scales[:count], trace_multipliers
    )
    is_plain = manifold.dtype is float and not entries.blocks
    if is_plain and manifold.equations.block_size == 1:
        zero = (lower == 0) & (upper == 0)
        return _identity_blocks(found, entries, A, zero) or found
    return found


def _identity_blocks(
    unit: Recognized, entries: Entries, A: sparse.csr_array, zero: Array
) -> Recognized | None:
    """Join a unit diagonal and equations X_ij = 0 into identity blocks."""
    n, pairs = unit.manifold.n, np.flatnonzero(zero & (np.diff(A.indptr) == 1))
    unknowns = A.indices[A.indptr[pairs]]
    i, j = entries.rows[unknowns], entries.columns[unknowns]
    d = int(np.setdiff1d(np.arange(1, n + 1), j[i == 0])[0])
    inside = (i < j) & (i // d == j // d)
    pairs, slots = pairs[inside], (i * d + j % d)[inside]
    distinct, which, copies = np.unique(slots, return_inverse=True, return_counts=True)
    if d == 1 or n % d or len(distinct) != n * (d - 1) // 2:
        return None
    places = entries.rows[A.indices[A.indptr[unit.held]]]
    return Recognized(
        BlockElliptope(n // d, d),
        np.append(unit.held, pairs),
        np.append(places * d + places % d, slots),
        np.append(unit.scales, A.data[A.indptr[pairs]] * copies[which] / 2),
        unit.trace_multipliers,
    )


def _from_diagonals(
    entries: Entries, A: sparse.csr_array, lower: Array, upper: Array
) -> tuple[PSDManifold, Array, Array, bool]:
    """Fixed traces of groups, or else the cone.

    Returns:
        That set, the constraints that bound its trace, their scales, and whether it
        enforces them.
    """
    n, real = entries.n, entries.dtype is float
    index, signs, weights = _definite_diagonals(entries, A)
    least = np.minimum.reduceat(weights.data, weights.indptr[:-1])
    most = np.maximum.reduceat(weights.data, weights.indptr[:-1])
    even, scales = most - least <= 4 * EPS * most, signs * least
    # The trace over each constraint's support is at most its ceiling.
    ceilings = np.where(signs > 0, upper[index], lower[index]) / scales
    usable = (ceilings > 0) & (ceilings < np.inf)

    fixed = np.flatnonzero(usable & even & (lower == upper)[index])
    sizes = np.diff(weights.indptr)
    # Try the finest groups, and then the widest.
    for priority in sizes[fixed], -sizes[fixed]:
        if (owners := _owners(weights, fixed, priority)) is not None:
            chosen, groups, counts = np.unique(
                owners, return_inverse=True, return_counts=True
            )
            if (counts == sizes[chosen]).all():
                kind = PSDManifold if real else ComplexManifold
                traces = group_traces(groups, ceilings[chosen])
                manifold = kind(traces, min(2, n), None)
                return manifold, index[chosen], scales[chosen], True

    cone = PSDCone if real else ComplexPSDCone
    one_sided = np.isinf(lower[index]) | np.isinf(upper[index])
    stated = np.flatnonzero(usable & even & one_sided & (sizes == n))
    if len(stated):
        chosen = stated[[ceilings[stated].argmin()]]
        capped = cone(n, max_trace=ceilings[chosen[0]])
        return capped, index[chosen], scales[chosen], True
    owners = _owners(weights, np.flatnonzero(usable), (ceilings / sizes)[usable])
    chosen = index[:0] if owners is None else np.unique(owners)
    implied = _ROOM * ceilings[chosen].sum() or None
    return cone(n, max_trace=implied), index[chosen], scales[chosen], False


def _definite_diagonals(
    entries: Entries, A: sparse.csr_array
) -> tuple[Array, Array, sparse.csr_array]:
    """The A_i that are diagonal and of one sign: which, that sign, and |diag A_i|."""
    sizes = np.diff(A.indptr)
    votes = A.sign() @ (entries.rows == entries.columns)
    index = np.flatnonzero((abs(votes) == sizes) & (sizes > 0))
    own = A[index]
    weights = abs(own.data), entries.rows[own.indices], own.indptr
    shape = len(index), entries.n
    return index, np.sign(votes[index]), sparse.csr_array(weights, shape)


def _owners(weights: sparse.csr_array, among: Array, priority: Array) -> Array | None:
    """For each diagonal entry, the first constraint on it; None if one has none."""
    ranked = among[np.argsort(priority, kind="stable")]
    holders = weights[ranked].tocsc()
    if not np.diff(holders.indptr).all():
        return None
    return ranked[np.minimum.reduceat(holders.indices, holders.indptr[:-1])]
