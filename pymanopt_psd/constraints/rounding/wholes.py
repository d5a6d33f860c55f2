"""Whole constraints that are at rounding level beside the rest of the model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import structural_rank

from pymanopt_psd._arrays import Array, gaussian
from pymanopt_psd.constraints.maps import EntryMap, Map
from pymanopt_psd.constraints.rounding.levels import (
    IN_DATA,
    WRITTEN,
    largest,
    matrix_of,
)

_APART = 1e-5
"""Rounding error stands apart. A constraint above this share of the next larger one is
meant, in a model of mixed units."""


def diagonal_sizes(found: Map) -> Array:
    """The largest coefficient of each X[j, j], or an estimate from random products."""
    if isinstance(found, EntryMap):
        own, sizes = found.rows == found.columns, np.zeros(found.n)
        largest = np.ones(len(own))
        if found.mix is not None and found.count:
            largest = abs(sparse.csr_array(found.mix)).max(axis=0).toarray().ravel()
        np.maximum.at(sizes, found.rows[own], largest[own])
        return sizes
    rng = np.random.default_rng(0)
    y, Z = rng.uniform(0.5, 1, found.count), gaussian(rng, (found.n, 8), found.dtype)
    return abs(np.mean(Z.conj() * found.apply(y, Z), axis=1))


def yardstick(maps: Sequence[Map], diagonal: Array) -> tuple[Array, float]:
    """What a whole constraint is measured against.

    The coefficient of X[i, j] is divided by the root of the model's largest for X[i, i]
    and X[j, j], so the units of the variables do not matter.

    Args:
        maps: The maps of all the constraints and terms.
        diagonal: The largest coefficient of each X[j, j] elsewhere, as in the cost.

    Returns:
        The factor for each row of X, and the norm that is then at rounding level.
    """
    sizes = np.max([diagonal, *map(diagonal_sizes, maps)], axis=0)
    sizes[sizes == 0] = sizes[sizes > 0].min() if sizes.any() else 1.0
    norms = np.concatenate([found.magnitudes(sizes**-0.5) for found in maps])
    least = float(norms[norms > IN_DATA].min(initial=1.0))
    return sizes**-0.5, min(IN_DATA, _APART * least)


def are_faint(norms: Array, groups: Array) -> Array:
    """Whether each constraint is small in itself, or beside the rest of its group.

    Args:
        groups: A number that the entries of one matrix equation share.
    """
    return (norms > 0) & (
        norms <= np.maximum(WRITTEN, IN_DATA * largest(groups, norms))
    )


def small_wholes(
    found: Map,
    lower: Array,
    upper: Array,
    groups: Array,
    b: float,
    factors: Array,
    level: float,
) -> Array:
    """Whether each constraint may be rounding error beside the rest of the model.

    Args:
        groups: As for ``are_faint``.
        b: The model's largest right-hand side that zero does not meet.
        factors, level: The model's ``yardstick``.
    """
    sizes = found.magnitudes(factors)
    top = largest(groups, sizes)
    least = top / np.maximum(
        largest(groups, top / np.where(sizes > IN_DATA * top, sizes, np.inf)), 1
    )
    small = (found.norms <= WRITTEN) & (sizes <= level)
    small |= sizes <= np.minimum(IN_DATA * top, _APART * least)
    small &= are_faint(found.norms, groups)
    small &= np.minimum(abs(lower), abs(upper)) <= min(IN_DATA * b, WRITTEN)
    # The square of a vector of noise has low rank too, and so has any entry of AXB.
    suspects = np.flatnonzero(small & (sizes > IN_DATA**2 * np.maximum(top, 1)))
    is_entry = sizes <= IN_DATA * top
    if isinstance(found, EntryMap):
        if found.mix is None:  # Single entries show no structure.
            return small
        for k in suspects:
            small[k] = not _has_low_rank(matrix_of(found, int(k)), is_entry[k])
    elif len(suspects):  # One stands for all, as it is costly.
        A = matrix_of(found, suspects[0])
        small[suspects] = not _has_low_rank(A, bool(is_entry[suspects].any()))
    return small


def _has_low_rank(A: Array, must_be_semidefinite: bool) -> bool:
    """Whether A is singular by design, as hh* is. Rounding error has no such form."""
    pattern = abs(A) > 1e-6 * abs(A).max(initial=0.0)
    if pattern.sum() < 4:
        return False
    values = np.linalg.eigvalsh(A)
    values = values[abs(values) > 1e-12 * abs(values).max()]
    generic = structural_rank(sparse.csr_array(pattern))
    if (values > 0).all() or (values < 0).all():
        return len(values) < generic
    return len(values) <= generic // 2 and not must_be_semidefinite
