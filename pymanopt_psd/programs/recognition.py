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


class Found(NamedTuple):
    """A manifold, and the rows that it stands for.

    Attributes:
        rows: Their numbers.
        slots, scales: The multiplier of each is the manifold's in that slot, over
            that scale.
        cover: Multipliers of all rows that give -sum y_i A_i >= I, if the manifold
            bounds the trace.
    """

    manifold: PSDManifold
    rows: Array
    slots: Array
    scales: Array
    cover: Array


def recognize(
    entries: Entries, rows: sparse.csr_array, lower: Array, upper: Array
) -> Found:
    """The manifold in lower <= rows @ x <= upper, where x holds entries of YY*."""
    manifold, bounding, scales, are_held = _from_diagonals(entries, rows, lower, upper)
    cover, count = np.zeros(len(lower)), len(bounding) * are_held
    cover[bounding] = -1 / scales
    found = Found(manifold, bounding[:count], np.arange(count), scales[:count], cover)
    is_plain = manifold.dtype is float and not entries.blocks
    if is_plain and manifold.equations.block_size == 1:
        zero = (lower == 0) & (upper == 0)
        return _identity_blocks(found, entries, rows, zero) or found
    return found


def _identity_blocks(
    unit: Found, entries: Entries, rows: sparse.csr_array, zero: Array
) -> Found | None:
    """Join a unit diagonal with the rows X_ij = 0 that fill equal blocks along it."""
    n, pairs = unit.manifold.n, np.flatnonzero(zero & (np.diff(rows.indptr) == 1))
    unknowns = rows.indices[rows.indptr[pairs]]
    i, j = entries.rows[unknowns], entries.columns[unknowns]
    d = int(np.setdiff1d(np.arange(1, n + 1), j[i == 0])[0])
    inside = (i < j) & (i // d == j // d)
    pairs, slots = pairs[inside], (i * d + j % d)[inside]
    distinct, which, copies = np.unique(slots, return_inverse=True, return_counts=True)
    if d == 1 or n % d or len(distinct) != n * (d - 1) // 2:
        return None
    places = entries.rows[rows.indices[rows.indptr[unit.rows]]]
    return Found(
        BlockElliptope(n // d, d),
        np.append(unit.rows, pairs),
        np.append(places * d + places % d, slots),
        np.append(unit.scales, rows.data[rows.indptr[pairs]] * copies[which] / 2),
        unit.cover,
    )


def _from_diagonals(
    entries: Entries, rows: sparse.csr_array, lower: Array, upper: Array
) -> tuple[PSDManifold, Array, Array, bool]:
    """Fixed traces of groups, or else the cone.

    Returns:
        That set, the rows that bound its trace, their scales, and whether it stands
        for them.
    """
    n, real = entries.n, entries.dtype is float
    index, signs, weights = _definite_diagonals(entries, rows)
    least = np.minimum.reduceat(weights.data, weights.indptr[:-1])
    most = np.maximum.reduceat(weights.data, weights.indptr[:-1])
    even, scales = most - least <= 4 * EPS * most, signs * least
    # The trace over each row's support is at most its ceiling.
    ceilings = np.where(signs > 0, upper[index], lower[index]) / scales
    usable = (ceilings > 0) & (ceilings < np.inf)

    fixed = np.flatnonzero(usable & even & (lower == upper)[index])
    sizes = np.diff(weights.indptr)
    for priority in (
        sizes[fixed],
        -sizes[fixed],
    ):  # The finest groups, then the widest.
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
    entries: Entries, rows: sparse.csr_array
) -> tuple[Array, Array, sparse.csr_array]:
    """The A_i that are diagonal and of one sign: which, that sign, and |diag A_i|."""
    sizes = np.diff(rows.indptr)
    votes = rows.sign() @ (entries.rows == entries.columns)
    index = np.flatnonzero((abs(votes) == sizes) & (sizes > 0))
    own = rows[index]
    weights = abs(own.data), entries.rows[own.indices], own.indptr
    shape = len(index), entries.n
    return index, np.sign(votes[index]), sparse.csr_array(weights, shape)


def _owners(weights: sparse.csr_array, among: Array, priority: Array) -> Array | None:
    """For each diagonal entry, the first of these rows to have it, if all have one."""
    ranked = among[np.argsort(priority, kind="stable")]
    holders = weights[ranked].tocsc()
    if not np.diff(holders.indptr).all():
        return None
    return ranked[np.minimum.reduceat(holders.indices, holders.indptr[:-1])]
