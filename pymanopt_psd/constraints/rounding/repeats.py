"""Equations that say the same, but for rounding error in their right-hand sides."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.constraints.block import ConstraintBlock
from pymanopt_psd.constraints.maps import EntryMap
from pymanopt_psd.constraints.rounding.levels import (
    IN_DATA,
    ROUNDING,
    SPREAD,
    WRITTEN,
    largest,
    probes,
)

_REPEATED = 1e-9
"""Any two equations that say the same may differ by this share."""


def in_agreement(
    blocks: list[ConstraintBlock], places: list[int]
) -> list[ConstraintBlock]:
    """The blocks, with one right-hand side where equations in these places repeat."""
    blocks, places = blocks.copy(), [k for k in places if not blocks[k].nonsmooth]
    equal = {k: np.flatnonzero(blocks[k].lower == blocks[k].upper) for k in places}
    equal = {k: indices for k, indices in equal.items() if len(indices)}
    b = np.concatenate(
        [[], *(blocks[k].lower[indices] for k, indices in equal.items())]
    )
    if not len(b) or not np.ptp(abs(b)):
        return blocks
    marks, is_entry, lines, factors = [], [], [], probes(blocks[0].map)
    for k, indices in equal.items():
        found = pattern = blocks[k].map
        is_single = np.full(found.count, isinstance(found, EntryMap))
        if isinstance(found, EntryMap) and found.mix is not None:
            # The signs show a coefficient that is too small to change the values.
            signs = sparse.csr_array(found.mix).sign()
            pattern = EntryMap(found.rows, found.columns, signs, found.n, found.dtype)
            is_single = np.diff(signs.indptr) == 1
        values = found.values(factors[0]), pattern.values(factors[1])
        marks.append(np.column_stack(values)[indices])
        is_entry.append(is_single[indices] | (len(blocks[k].shape) > 1))
        lines.append(_lines(blocks[k])[:, indices] * len(blocks) + k)
    groups = np.repeat(list(equal), [len(indices) for indices in equal.values()])
    norms = np.concatenate(
        [blocks[k].map.norms[indices] for k, indices in equal.items()]
    )
    b = agreed(
        np.vstack(marks), norms, b, groups, np.concatenate(is_entry), np.hstack(lines)
    )
    cuts = np.cumsum([len(indices) for indices in equal.values()])[:-1]
    for (k, indices), means in zip(equal.items(), np.split(b, cuts), strict=True):
        lower, upper = blocks[k].lower.copy(), blocks[k].upper.copy()
        lower[indices] = upper[indices] = means
        surplus = np.zeros(len(lower))
        surplus[indices] = blocks[k].lower[indices] - means
        if surplus.any():
            blocks[k] = replace(blocks[k], lower=lower, upper=upper, surplus=surplus)
    return blocks


def _lines(block: ConstraintBlock) -> Array:
    """The row and the column of each entry of X, or of a square matrix of values."""
    found, shape = block.map, block.shape
    if len(shape) == 2 and shape[0] == shape[1]:
        return np.array(np.divmod(np.arange(found.count) % shape[0] ** 2, shape[0]))
    if isinstance(found, EntryMap):
        ends = np.array([found.rows, found.columns % found.n])
        if found.mix is None:
            return ends
        mix = sparse.csr_array(found.mix)
        if (np.diff(mix.indptr) == 1).all():
            return ends[:, mix.indices]
    return np.zeros((2, found.count), int)


def entry_scales(sizes: Array, groups: Array, lines: Array) -> Array:
    """The size beside which the rounding error of each right-hand side is judged.

    It is the geometric mean of the largest sizes in the entry's row and in its column.
    A whole row may be noise, so the largest of the constraint counts too, but only as
    far as its rounding error stays below ``WRITTEN``.

    Args:
        groups: The constraint that each entry is part of.
        lines: Labels for its row and its column, which no other constraint shares.
    """
    labels = np.unique(lines.ravel(), return_inverse=True)[1]
    own = np.sqrt(largest(labels, np.tile(sizes, 2))).reshape(2, -1).prod(axis=0)
    return np.maximum(own, np.minimum(largest(groups, sizes), WRITTEN / ROUNDING))


def prints(A: sparse.csr_array) -> Array:
    """Random combinations of the coefficients in each row, and of their signs."""
    weights = np.random.default_rng(0).uniform(1, 2, (A.shape[1], 3))
    return np.column_stack([A @ weights[:, :2], A.sign() @ weights[:, 2]])


def agreed(
    marks: Array, norms: Array, b: Array, groups: Array, is_entry: Array, lines: Array
) -> Array:
    """The right-hand sides, with their mean where equations repeat but for noise.

    X[i, j] = K[i, j] and X[j, i] = K[j, i] do so, for a computed symmetric K.

    Args:
        marks: Rows that are equal, or opposite, where the coefficients are.
        norms: The norm of each equation's coefficients.
        groups: The constraint that each equation is part of.
        is_entry: Whether it is an entry of X, or of a matrix equation.
            Two such in one constraint may differ by more.
        lines: As for ``entry_scales``.
    """
    signs = np.sign(marks[:, 0])
    indices = np.flatnonzero(signs)
    indices = indices[np.argsort(abs(marks[indices, 0]))]
    marks, values = marks[indices] * signs[indices, None], (signs * b)[indices]
    is_new = np.ones(len(indices), bool)
    steps, sizes = abs(np.diff(marks, axis=0)), abs(marks)
    is_new[1:] = (steps > IN_DATA * SPREAD * sizes[1:]).any(axis=1)
    is_new[1:] |= steps[:, 0] > IN_DATA * norms[indices[1:]]
    if is_new.all():
        return b
    sets, groups = np.cumsum(is_new) - 1, groups[indices]
    first = values[is_new][sets]
    means = first + (np.bincount(sets, values - first) / np.bincount(sets))[sets]
    errors = largest(sets, abs(values - means))
    is_apart = (groups != groups[is_new][sets]) | ~is_entry[indices]
    is_within = largest(sets, 1.0 * is_apart) == 0
    share = np.where(is_within, WRITTEN, _REPEATED)
    level = SPREAD * largest(groups, errors * (errors <= share * abs(means)))
    top = entry_scales(abs(values), groups, lines[:, indices])
    is_meant = errors > np.clip(level, ROUNDING * top * is_within, share * top)
    is_noise, b = largest(sets, 1.0 * is_meant) == 0, b.copy()
    b[indices[is_noise]] = (signs[indices] * means)[is_noise]
    return b
