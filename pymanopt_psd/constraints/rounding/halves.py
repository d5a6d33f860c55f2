"""Halves of a constraint that are only rounding error beside the other half.

The imaginary part of tr(AX) = 2 is so for a computed Hermitian A, and the diagonal of
HX - XH = 0 for a computed symmetric H.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import EPS, Array
from pymanopt_psd.constraints.block import ConstraintBlock
from pymanopt_psd.constraints.maps import EntryMap, Map
from pymanopt_psd.constraints.rounding.levels import (
    AMPLIFIED,
    IN_DATA,
    LARGEST,
    ROUNDING,
    SPREAD,
    largest,
    matrix_of,
    offsets,
    probes,
)
from pymanopt_psd.linalg.blocks import Blocks
from pymanopt_psd.manifolds.layouts import Layout


def without_rounding(
    block: ConstraintBlock, layout: Layout, error: Array | float = IN_DATA
) -> ConstraintBlock:
    """The block without the halves that are rounding error, and with any doubts noted.

    Each is a real or imaginary part beside the other, the diagonal of a skew matrix, or
    a constant beside the rest.

    Args:
        error: The relative rounding error in the data of each constraint.
    """
    found, b = block.map, offsets(block.lower, block.upper)
    block = _judged(block, (found.norms == 0) & (b <= ROUNDING * b.max(initial=0.0)))
    if block.is_complex:
        partners = np.roll(np.arange(len(b)), len(b) // 2)
        # Hermitian data are common, so an imaginary part is in doubt up to more.
        doubt = np.repeat([AMPLIFIED, SPREAD * AMPLIFIED], len(b) // 2)
        shares = noise_shares(found, partners, error)
        block = _by_halves(block, layout, found, partners, shares, doubt)
    if len(block.shape) == 2 and block.shape[0] == block.shape[1] > 1:
        partners = _skew_partners(found, block.shape[0])
        block = _by_halves(block, layout, found, partners, IN_DATA, AMPLIFIED)
    return block


def beside_skew_parts(
    block: ConstraintBlock, layout: Layout, both: Map, error: Array
) -> ConstraintBlock:
    """Judge the Hermitian part of each A beside its skew part, which tr(AX) ignores.

    Args:
        both: The map of the Hermitian parts, and then of the skew ones.
    """
    partners = len(error) + np.tile(np.arange(len(error)), 2)
    shares = noise_shares(both, partners, np.tile(error, 2))
    return _by_halves(block, layout, both, partners, shares, AMPLIFIED)


def _by_halves(
    block: ConstraintBlock,
    layout: Layout,
    found: Map,
    partners: Array,
    noise: Array | float,
    doubt: Array | float,
) -> ConstraintBlock:
    """Drop or doubt the halves that are up to these shares of their partners."""
    count, equations = block.map.count, layout.manifold.equations
    b = np.pad(offsets(block.lower, block.upper), (0, found.count - count))
    size = equations.size / equations.n if equations.count else 0.0
    blocks = layout.manifold.blocks if found is block.map else None
    idle = small_halves(found, b, partners, size, noise, blocks)
    doubtful = doubtful_halves(found, b, partners, doubt, blocks)
    return _judged(block, idle[:count], doubtful[:count])


def _judged(
    block: ConstraintBlock, idle: Array, doubtful: Array | bool = False
) -> ConstraintBlock:
    lower = np.where(idle, -np.inf, block.lower)
    upper = np.where(idle, np.inf, block.upper)
    is_live = (block.map.norms > 0) & (np.isfinite(lower) | np.isfinite(upper))
    doubtful = is_live & (doubtful | block.doubtful)
    return replace(block, lower=lower, upper=upper, doubtful=doubtful)


def noise_shares(found: Map, partners: Array, error: Array | float = IN_DATA) -> Array:
    """The share of its other half up to which each constraint is rounding error.

    That is the error of the data, unless something accounts for more. A computed
    inverse is Hermitian only to its condition number times the machine's precision.
    And a half with no coefficients is no constraint, whatever is left on its right.
    """
    norms = found.norms
    shares = np.where(norms > 0, error, AMPLIFIED)
    between = (norms > shares * norms[partners]) & (
        norms <= AMPLIFIED * norms[partners]
    )
    for k in np.flatnonzero(between):
        shares[k] = max(shares[k], error_of_inverse(matrix_of(found, partners[k])))
        if norms[k] > shares[k] * norms[partners[k]]:
            break  # The solve is in doubt already, so the rest is not worth the work.
    return shares


def error_of_inverse(A: Array) -> float:
    """The relative error of A if it is a computed inverse; zero if it cannot be one."""
    roots = np.sqrt(abs(A.diagonal()))
    if not (len(A) and roots.all()):
        return 0.0
    values = abs(np.linalg.eigvalsh(A / np.outer(roots, roots)))
    is_singular = EPS * values.max() >= AMPLIFIED * values.min()
    return 0.0 if is_singular else EPS * values.max() / values.min()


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
    terms[norms == 0] += IN_DATA * norms[partners][norms == 0]  # No X could meet it.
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
    """Whether each half may be noise of this share, or is too small to tell."""
    is_tiny = np.maximum(found.norms, b) <= SPREAD * IN_DATA * found.norms[partners]
    return is_tiny | small_halves(found, b, partners, 1.0, share, blocks)


def _entries(found: Map, chosen: Array) -> tuple[Array, ...] | None:
    """The matrix, row, column and value of each coefficient, unless too many."""
    if isinstance(found, EntryMap) and found.mix is not None:
        mix = sparse.coo_array(found.mix[chosen])
        i, j = found.rows[mix.col], found.columns[mix.col] % found.n
        return mix.row.astype(np.int64), i, j, mix.data
    if len(chosen) * found.n**2 > LARGEST**2 / 4:
        return None
    identity: Array = np.eye(found.n, dtype=found.dtype)
    numbers = np.arange(found.count)
    stack = np.array([found.apply(1.0 * (numbers == k), identity) for k in chosen])
    return *np.nonzero(stack), stack[stack != 0]


def _skew_partners(found: Map, n: int) -> Array:
    """For the diagonal of a skew matrix of values, the largest value in each row."""
    partners, norms = np.arange(found.count), found.norms.reshape(-1, n, n)
    if (norms.diagonal(axis1=1, axis2=2) <= AMPLIFIED * norms.max(axis=2)).any():
        marks = found.values(probes(found)[0]).reshape(norms.shape)
        is_skew = abs(marks + marks.swapaxes(1, 2)) < SPREAD * AMPLIFIED * abs(marks)
        is_skew |= norms <= AMPLIFIED * norms.max(axis=2, keepdims=True)
        part, i = np.nonzero(is_skew.all(axis=2))
        starts = (part * n + i) * n
        partners[starts + i] = starts + norms[part, i].argmax(axis=1)
    return partners
