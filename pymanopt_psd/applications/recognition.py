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

_ROOM = 2.0
"""An implied bound on the trace is widened this much, so that it is never active."""


class Found(NamedTuple):
    """A manifold, and the rows that it stands for.

    Attributes:
        rows: Their numbers.
        slots, scales: The multiplier of each is the manifold's in that slot, over
            that scale.
    """

    manifold: PSDManifold
    rows: Array
    slots: Array
    scales: Array


def recognize(n: int, rows: sparse.csr_array, lower: Array, upper: Array) -> Found:
    """The manifold in lower <= Re tr(A_i X) <= upper, for flattened Hermitian A_i."""
    manifold, held, scales = _from_diagonals(n, rows, lower, upper)
    found = Found(manifold, held, np.arange(len(held)), scales)
    if manifold.dtype is float and manifold.constraints.block_size == 1:
        return _identity_blocks(found, rows, (lower == 0) & (upper == 0)) or found
    return found


def _identity_blocks(unit: Found, rows: sparse.csr_array, zero: Array) -> Found | None:
    """Join a unit diagonal with the rows X_ij = 0 that fill equal blocks along it."""
    n, pairs = unit.manifold.n, np.flatnonzero(zero & (np.diff(rows.indptr) == 2))
    i, j = np.divmod(rows.indices[rows.indptr[pairs]].astype(np.int64), n)
    d = int(np.setdiff1d(np.arange(1, n + 1), j[i == 0])[0])
    inside = (i < j) & (i // d == j // d)
    pairs, slots = pairs[inside], (i * d + j % d)[inside]
    distinct, which, copies = np.unique(slots, return_inverse=True, return_counts=True)
    if d == 1 or n % d or len(distinct) != n * (d - 1) // 2:
        return None
    places = rows.indices[rows.indptr[unit.rows]] // (n + 1)
    return Found(
        BlockElliptope(n // d, d),
        np.append(unit.rows, pairs),
        np.append(places * d + places % d, slots),
        np.append(unit.scales, rows.data[rows.indptr[pairs]] * copies[which]),
    )


def _from_diagonals(
    n: int, rows: sparse.csr_array, lower: Array, upper: Array
) -> tuple[PSDManifold, Array, Array]:
    """Fixed traces of groups, or else the cone; its rows; and their scales."""
    real = rows.dtype.kind != "c"
    index, signs, weights = _definite_diagonals(n, rows)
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
                return kind(traces, min(2, n), None), index[chosen], scales[chosen]

    cone = PSDCone if real else ComplexPSDCone
    one_sided = np.isinf(lower[index]) | np.isinf(upper[index])
    stated = np.flatnonzero(usable & even & one_sided & (sizes == n))
    if len(stated):
        chosen = stated[[ceilings[stated].argmin()]]
        return cone(n, max_trace=ceilings[chosen[0]]), index[chosen], scales[chosen]
    owners = _owners(weights, np.flatnonzero(usable), (ceilings / sizes)[usable])
    implied = None if owners is None else _ROOM * ceilings[np.unique(owners)].sum()
    return cone(n, max_trace=implied), index[:0], scales[:0]


def _definite_diagonals(
    n: int, rows: sparse.csr_array
) -> tuple[Array, Array, sparse.csr_array]:
    """The A_i that are diagonal and of one sign: which, that sign, and |diag A_i|."""
    sizes = np.diff(rows.indptr)
    place, offset = np.divmod(rows.indices, n + 1)
    owner = np.repeat(np.arange(len(sizes)), sizes)
    votes = np.bincount(owner, np.sign(rows.data.real) * (offset == 0), len(sizes))
    definite = (abs(votes) == sizes) & (sizes > 0)
    index, kept = np.flatnonzero(definite), definite[owner]
    starts = np.append(0, np.cumsum(sizes[index]))
    weights = (abs(rows.data.real[kept]), place[kept], starts)
    return index, np.sign(votes[index]), sparse.csr_array(weights, (len(index), n))


def _owners(weights: sparse.csr_array, among: Array, priority: Array) -> Array | None:
    """For each diagonal entry, the first of these rows to have it, if all have one."""
    ranked = among[np.argsort(priority, kind="stable")]
    holders = weights[ranked].tocsc()
    if not np.diff(holders.indptr).all():
        return None
    return ranked[np.minimum.reduceat(holders.indices, holders.indptr[:-1])]
