"""Constraints that are, or may be, only rounding error in the data.

Scaled to norm one, such a constraint would be one that nobody wrote. Yet a small one
may be meant. The other half of the same constraint tells them apart: the imaginary part
of tr(AX) = 2 is rounding error if it is at that level beside the real part. A whole
constraint at that level beside the rest of the model is only doubtful. It is kept, and
the solve is refused if the answer depends on it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import structural_rank

from pymanopt_psd._arrays import Array, gaussian
from pymanopt_psd.constraints.maps import EntryMap, Map

ROUNDING = 1e-14
"""A difference this small beside its terms may be only their rounding."""
IN_DATA = 1e-13
"""The relative error of data that took a few matrix products to compute."""
AMPLIFIED = 1e-10
"""That of data that took an inverse. A half up to this share is doubtful."""
WRITTEN = 1e-6
"""A larger norm or right-hand side is meant, however large the other data are."""
_APART = 1e-5
"""Rounding error stands apart. A constraint above this share of the next larger one is
meant, in a model of mixed units."""
_LARGEST = 2000
"""The highest order of a matrix whose rank is computed."""


def offsets(lower: Array, upper: Array) -> Array:
    """How far zero is from meeting each pair of bounds."""
    return abs(np.clip(0, lower, upper))


def freed(lower: Array, upper: Array, idle: Array) -> tuple[Array, Array]:
    """The bounds, without those of the idle constraints."""
    return np.where(idle, -np.inf, lower), np.where(idle, np.inf, upper)


def small_halves(
    found: Map, b: Array, partners: Array, size: float, share: float = IN_DATA
) -> Array:
    """Whether each constraint is below this share of its other half.

    Args:
        b: The magnitudes of the right-hand sides.
        partners: The number of each one's other half, or its own if it has none.
        size: That of X, if the model gives one. A right-hand side may be what is left
            of terms of that size.
    """
    norms = found.norms
    small = (partners != np.arange(found.count)) & (norms <= share * norms[partners])
    sound = ~small & (norms > 0)
    size = max(size, (b[sound] / norms[sound]).max(initial=0.0))
    small &= b <= share * np.maximum(b[partners], size * norms[partners])
    own = np.flatnonzero(small & (norms > 0))
    if len(own) and isinstance(found, EntryMap) and found.mix is not None:
        # Rounding error lies on rows and columns of X that the other half uses. A half
        # on other variables may be small for the sake of their units.
        mix, ends = sparse.csr_array(found.mix), _ends(found)
        near = (abs(mix[own]) @ ends).sign() * (abs(mix[partners[own]]) @ ends)
        small[own] = norms[own] <= share * near.sum(axis=1)
    return small


def _ends(found: EntryMap) -> sparse.csr_array:
    """The matrix that takes each entry to its row and its column of X."""
    ends = np.column_stack([found.rows, found.columns % found.n]).ravel()
    starts = np.arange(0, len(ends) + 1, 2)
    shape = len(found.rows), found.n
    return sparse.csr_array((np.ones(len(ends)), ends, starts), shape)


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
        maps: Those of all the constraints and terms.
        diagonal: The largest coefficient of each X[j, j] elsewhere, as in the cost.

    Returns:
        The factor for each row of X, and the norm that is then at rounding level.
    """
    sizes = np.max([diagonal, *map(diagonal_sizes, maps)], axis=0)
    sizes[sizes == 0] = sizes[sizes > 0].min() if sizes.any() else 1.0
    norms = np.concatenate([found.magnitudes(sizes**-0.5) for found in maps])
    least = float(norms[norms > IN_DATA].min(initial=1.0))
    return sizes**-0.5, min(IN_DATA, _APART * least)


def small_wholes(
    found: Map, lower: Array, upper: Array, b: float, factors: Array, level: float
) -> Array:
    """Whether each constraint may be rounding error beside the rest of the model.

    Args:
        b: The model's largest right-hand side that zero does not meet.
        factors, level: Its ``yardstick``.
    """
    small = (found.norms > 0) & (found.norms <= WRITTEN)
    small &= np.minimum(abs(lower), abs(upper)) <= min(IN_DATA * b, WRITTEN)
    small &= found.magnitudes(factors) <= level
    suspects = np.flatnonzero(small)
    if isinstance(found, EntryMap):
        if found.mix is None:  # Single entries show no structure.
            return small
        mix = sparse.csr_array(found.mix)
        for k in suspects:
            span = slice(*mix.indptr[k : k + 2])
            small[k] = not _has_low_rank(_used_part(found, mix, span))
    elif len(suspects) and found.n <= _LARGEST:  # One stands for all, as it is costly.
        y = (np.arange(found.count) == suspects[0]).astype(float)
        small &= not _has_low_rank(found.apply(y, np.eye(found.n, dtype=found.dtype)))
    return small


def _used_part(found: EntryMap, mix: sparse.csr_array, span: slice) -> Array:
    """The matrix of these coefficients, on the rows of X that they use, if not many."""
    entries = mix.indices[span]
    is_imaginary, j = np.divmod(found.columns[entries], found.n)
    used, ends = np.unique(np.append(found.rows[entries], j), return_inverse=True)
    if len(used) > _LARGEST:
        return np.ones((1, 1))
    A = np.zeros((len(used), len(used)), complex)
    np.add.at(A, tuple(ends.reshape(2, -1)), mix.data[span] * 1j**is_imaginary)
    return A + A.conj().T


def _has_low_rank(A: Array) -> bool:
    """Whether it is singular by design, as hh* is. Rounding error has no such form."""
    pattern = abs(A) > 1e-6 * abs(A).max()
    if pattern.sum() < 4:
        return False
    values = np.linalg.eigvalsh(A)
    values = values[abs(values) > 1e-12 * abs(values).max()]
    generic = structural_rank(sparse.csr_array(pattern))
    is_semidefinite = (values > 0).all() or (values < 0).all()
    return len(values) <= (generic - 1 if is_semidefinite else generic // 2)
