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
from pymanopt_psd.linalg.blocks import Blocks

ROUNDING = 1e-14
"""A difference this small beside its terms may be only their rounding."""
IN_DATA = 1e-13
"""The relative error of data that took a few matrix products to compute."""
AMPLIFIED = 1e-5
"""That of data that took an inverse, or were once in single precision."""
SPREAD = 100
"""The rounding errors in one array are within this factor of the largest plain one."""
WRITTEN = 1e-6
"""A larger norm or right-hand side is meant, however large the other data are."""
_APART = 1e-5
"""Rounding error stands apart. A constraint above this share of the next larger one is
meant, in a model of mixed units."""
_REPEATED = 1e-9
"""Any two equations that say the same may differ by this share."""
_LARGEST = 2000
"""The highest order of a matrix whose rank is computed."""


def offsets(lower: Array, upper: Array) -> Array:
    """How far zero is from meeting each pair of bounds."""
    return abs(np.clip(0, lower, upper))


def freed(lower: Array, upper: Array, idle: Array) -> tuple[Array, Array]:
    """The bounds, without those of the idle constraints."""
    return np.where(idle, -np.inf, lower), np.where(idle, np.inf, upper)


def largest(owners: Array, values: Array) -> Array:
    """For each of these magnitudes, the largest that has the same owner."""
    found = np.zeros(owners.max(initial=0) + 1)
    np.maximum.at(found, owners, values)
    return found[owners]


def above_noise(
    owners: Array, i: Array, j: Array, own: Array, other: Array, share: Array | float
) -> Array:
    """Whether each entry of one half of a matrix is more than rounding error.

    An entry is plainly noise if it is below this share of both its row and its column
    in the other half. That shows how large the noise elsewhere may be. An entry that
    has nothing across the diagonal is as large in both halves, and shows nothing.

    Args:
        owners, i, j: The matrix, row and column of each entry.
        own, other: Its magnitudes in the two halves.
    """
    lines = np.append(i, j) + np.tile(owners, 2) * (np.append(i, j).max(initial=0) + 1)
    lines = np.unique(lines, return_inverse=True)[1]
    ends = largest(lines, np.tile(other, 2)).reshape(2, -1)
    is_two_sided = (i == j) | (abs(own - other) > ROUNDING * other)
    is_plain = own <= np.where(is_two_sided, share, IN_DATA) * ends.min(axis=0)
    is_plain |= own <= ROUNDING / 10 * ends.max(axis=0)
    return own > SPREAD * largest(owners, own * is_plain)


def small_halves(
    found: Map,
    b: Array,
    partners: Array,
    size: float,
    share: Array | float = IN_DATA,
    blocks: Blocks | None = None,
) -> Array:
    """Whether each constraint is noise, of up to this share of its other half.

    Args:
        b: The magnitudes of the right-hand sides.
        partners: The number of each one's other half, or its own if it has none.
        size: That of X, if the model gives one. A right-hand side may be what is left
            of terms of that size.
        blocks: Those of X, on a product.
    """
    norms, share = found.norms, np.broadcast_to(share, b.shape)
    small = (partners != np.arange(found.count)) & (norms <= share * norms[partners])
    sound = ~small & (norms > 0)
    size = max(size, (b[sound] / norms[sound]).max(initial=0.0))
    terms = size * (found.n * norms + IN_DATA * norms[partners])
    small &= b <= np.maximum(share * b[partners], terms)
    own = np.flatnonzero(small & (norms > 0))
    if len(own) and (entries := _entries(found, np.append(own, partners[own]))):
        (k, i, j, data), n = entries, found.n
        if blocks:  # The real and the imaginary part of a row count as one.
            i, j = (np.minimum(each, blocks.partners[each]) for each in (i, j))
        half, k = np.divmod(k, len(own))
        places, slots = np.unique(
            np.minimum(i, j) * n + np.maximum(i, j), return_inverse=True
        )
        keys, slots = np.unique(k * len(places) + slots, return_inverse=True)
        halves = np.zeros((2, len(keys)))
        np.hypot.at(halves, (half, slots), abs(data))
        k, slots = np.divmod(keys, len(places))
        i, j = np.divmod(places[slots], n)
        small[own[k[above_noise(k, i, j, halves[0], halves[1], share[own[k]])]]] = False
    return small


def doubtful_halves(
    found: Map,
    b: Array,
    partners: Array,
    share: Array | float,
    blocks: Blocks | None = None,
) -> Array:
    """Whether each may be noise of this share, or is too small for its form to tell."""
    is_tiny = np.maximum(found.norms, b) <= SPREAD * IN_DATA * found.norms[partners]
    return is_tiny | small_halves(found, b, partners, 1.0, share, blocks)


def _entries(found: Map, rows: Array) -> tuple[Array, ...] | None:
    """The matrix, row, column and value of the coefficients of these, if affordable."""
    if isinstance(found, EntryMap) and found.mix is not None:
        mix = sparse.coo_array(found.mix[rows])
        i, j = found.rows[mix.col], found.columns[mix.col] % found.n
        return mix.row.astype(np.int64), i, j, mix.data
    if len(rows) * found.n**2 > _LARGEST**2 / 4:
        return None
    identity: Array = np.eye(found.n, dtype=found.dtype)
    numbers = np.arange(found.count)
    stack = np.array([found.apply(1.0 * (numbers == k), identity) for k in rows])
    return *np.nonzero(stack), stack[stack != 0]


def prints(A: sparse.csr_array) -> Array:
    """Random combinations of the coefficients in each row, and of their signs."""
    weights = np.random.default_rng(0).uniform(1, 2, (A.shape[1], 3))
    return np.column_stack([A @ weights[:, :2], A.sign() @ weights[:, 2]])


def agreed(
    marks: Array, norms: Array, b: Array, groups: Array, is_entry: Array
) -> Array:
    """The right-hand sides, with their mean where equations repeat but for noise.

    X[i, j] = K[i, j] and X[j, i] = K[j, i] do so, for a computed symmetric K.

    Args:
        marks: Rows that are equal, or opposite, where the coefficients are.
        norms: Those of the coefficients.
        groups: The constraint that each equation is part of.
        is_entry: Whether it is an entry of X, or of a matrix equation.
            Two such in one constraint may differ by more.
    """
    signs = np.sign(marks[:, 0])
    rows = np.flatnonzero(signs)
    rows = rows[np.argsort(abs(marks[rows, 0]))]
    marks, values = marks[rows] * signs[rows, None], (signs * b)[rows]
    is_new = np.ones(len(rows), bool)
    steps, sizes = abs(np.diff(marks, axis=0)), abs(marks)
    is_new[1:] = (steps > IN_DATA * SPREAD * sizes[1:]).any(axis=1)
    is_new[1:] |= steps[:, 0] > IN_DATA * norms[rows[1:]]
    sets, groups = np.cumsum(is_new) - 1, groups[rows]
    first = values[is_new][sets]
    means = first + (np.bincount(sets, values - first) / np.bincount(sets))[sets]
    errors = largest(sets, abs(values - means))
    is_apart = (groups != groups[is_new][sets]) | ~is_entry[rows]
    is_within = largest(sets, 1.0 * is_apart) == 0
    share = np.where(is_within, WRITTEN, _REPEATED)
    level = SPREAD * largest(groups, errors * (errors <= share * abs(means)))
    top = largest(groups, abs(values))
    is_meant = errors > np.clip(level, ROUNDING * top * is_within, share * top)
    is_noise, b = largest(sets, 1.0 * is_meant) == 0, b.copy()
    b[rows[is_noise]] = (signs[rows] * means)[is_noise]
    return b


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
        factors, level: Its ``yardstick``.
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
        mix = sparse.csr_array(found.mix)
        for k in suspects:
            span = slice(*mix.indptr[k : k + 2])
            small[k] = not _has_low_rank(_used_part(found, mix, span), is_entry[k])
    elif len(suspects) and found.n <= _LARGEST:  # One stands for all, as it is costly.
        y = (np.arange(found.count) == suspects[0]).astype(float)
        A = found.apply(y, np.eye(found.n, dtype=found.dtype))
        small[suspects] = not _has_low_rank(A, bool(is_entry[suspects].any()))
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


def _has_low_rank(A: Array, must_be_semidefinite: bool) -> bool:
    """Whether it is singular by design, as hh* is. Rounding error has no such form."""
    pattern = abs(A) > 1e-6 * abs(A).max()
    if pattern.sum() < 4:
        return False
    values = np.linalg.eigvalsh(A)
    values = values[abs(values) > 1e-12 * abs(values).max()]
    generic = structural_rank(sparse.csr_array(pattern))
    if (values > 0).all() or (values < 0).all():
        return len(values) < generic
    return len(values) <= generic // 2 and not must_be_semidefinite
