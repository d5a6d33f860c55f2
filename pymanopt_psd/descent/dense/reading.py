"""The matrices of a quadratic cost and of constraints, read off by evaluating them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix, gaussian, norm
from pymanopt_psd._clock import tick
from pymanopt_psd.constraints.maps import EntryMap, Map
from pymanopt_psd.costs.base import Cost, Operator
from pymanopt_psd.descent.dense.space import Space
from pymanopt_psd.manifolds.quotient import PSDManifold

_MOST_ENTRIES, _MOST_WORK = 2e7, 2e8
"""Constraints given as functions are read one by one, within this storage and work."""
_AGREEMENT = 1e-9
"""The relative error allowed in the tests that a cost is quadratic, and entrywise."""
_MOST_PROBES, _MOST_STORED = 1500, 1e7
"""A Hessian is read from a few more products than its rank, within these limits."""
_FIRST_PROBES = 400
"""The first attempt stops at this many products, and each later one at four times as
many as the last."""
_SPARE, _RANK = 10, 1e-13
"""The products beyond the rank, and the share of the largest eigenvalue that counts
towards the rank."""


class Lengthy(NamedTuple):
    """The cost is quadratic, but reading it would take this many Hessian products."""

    products: float


class Quadratic(NamedTuple):
    """c @ x + h @ x² / 2 + |Qx + b|²."""

    c: Array
    h: Array
    Q: sparse.csr_array
    b: Array


def read_quadratic(
    cost: Cost, manifold: PSDManifold, Y: Array, patience: float
) -> Quadratic | Lengthy | None:
    """The cost as a ``Quadratic`` in x, or None if it cannot be read as one.

    Args:
        Y: A point at which the cost is finite.
        patience: The budget for reading the Hessian, in Hessian products at Y. If that
            is too little, the answer is ``Lengthy``.
    """
    space = Space(manifold, None, None)
    zeros, none = np.zeros(space.size), (sparse.csr_array((0, space.size)), np.zeros(0))
    if cost.matrix is not None:
        return Quadratic(space.coefficients(cost.matrix), zeros, *none)
    if not cost.knows_multipliers:
        return None
    c, x = _gradient(cost, space, Y), space.vector(Y)
    if cost.squares is not None:
        Q, b = read_map(cost.squares[0], space), cost.squares[1]
        return None if Q is None else Quadratic(c - 2 * (Q @ x + b) @ Q, zeros, Q, b)

    def change(columns: Array) -> Array:
        with np.errstate(all="ignore"):
            return _gradient(cost, space, np.hstack([Y, columns])) - c

    def agree(found: Array, expected: Array) -> bool:
        return norm(found - expected) <= _AGREEMENT * (norm(found) + 1e-4 * norm(c))

    size = norm(Y) / len(Y) ** 0.5
    flat, probe = size * gaussian(np.random.default_rng(0), (2, len(Y), 1), space.dtype)
    flat *= size / abs(flat)  # Its square has no small entry.
    first, second = change(flat), change(probe)
    with np.errstate(all="ignore"):
        h = np.maximum(first / space.vector(flat), 0)
        if agree(second, h * space.vector(probe)):
            return Quadratic(c - h * x, h, *none)
        both = change(np.hstack([flat, probe]))
        if not agree(both, first + second):
            return None
    most = int(min(space.size, _MOST_PROBES, _MOST_STORED / space.size))
    probe_cost = (
        1 + space.layout.height / Y.shape[1]
    ) / 2  # Each probe has full width.
    probes = min(most, int(patience / probe_cost + 1))
    if probes < (first_attempt := min(most, _FIRST_PROBES)):
        return Lengthy(probe_cost * first_attempt)
    if (Q := _root(_hessian(cost, space, size), space.size, probes)) is not None:
        c = c - 2 * (Q @ x) @ Q
        return Quadratic(c, zeros, sparse.csr_array(Q), zeros[: len(Q)])
    return None if probes == most else Lengthy(probe_cost * min(most, 4 * probes))


def _hessian(cost: Cost, space: Space, length: float) -> Operator:
    """The Hessian in x of a quadratic f. At Y = I, that in Y is 2SV + 4f''[V]."""
    blocks = space.blocks
    identity = blocks.identities() if blocks else np.eye(space.n, dtype=space.dtype)
    here = cost.at(length * identity)
    S = blocks.matrix(here.gradient / length) if blocks else here.gradient / length
    # In a complex block of a product, Y is [I, iI], and YY* is 2I.
    share = 1 / (1 + blocks.is_complex[blocks.labels, None]) if blocks else 1

    def product(v: Array) -> Array:
        tick()
        V = share * space.product(v, identity)
        image = (here.hessian(V) - S @ V) / (4 * length**2)
        return space.coefficients(blocks.matrix(image) if blocks else image)

    return product


def _root(hessian: Operator, size: int, most: int) -> Array | None:
    """A Q with H = 2 QᵀQ, by Nyström's method from up to so many products."""
    rng, (probes, images) = np.random.default_rng(0), np.zeros((2, 0, size))
    while len(probes) < most:
        new = rng.standard_normal(
            (min(len(probes) // 2 + 60, most - len(probes)), size)
        )
        new = np.linalg.qr((new - new @ probes.T @ probes).T)[0].T
        probes, images = (
            np.vstack([probes, new]),
            np.vstack([images, *map(hessian, new)]),
        )
        core = images @ probes.T
        values, vectors = np.linalg.eigh(core + core.T)
        noise = norm(core - core.T) / len(core) ** 0.5
        kept = values > max(_RANK * values[-1], 10 * noise)
        if len(probes) == size or kept.sum() <= len(probes) - _SPARE:
            return (vectors[:, kept] / np.sqrt(values[kept])).T @ images
    return None


def _gradient(cost: Cost, space: Space, Y: Array) -> Array:
    tick()
    S: Matrix = cost.at(Y).matrix_gradient
    if sparse.issparse(S) or isinstance(S, np.ndarray):
        return space.coefficients(S)
    if blocks := space.blocks:
        return space.coefficients(blocks.matrix(S @ blocks.identities()))
    return space.coefficients(S @ np.eye(len(Y), dtype=Y.dtype))


def read_map(source: Map, space: Space) -> sparse.csr_array | None:
    """The matrix that takes x to the values of a map, unless that is too large."""
    if isinstance(source, EntryMap):
        entries = space.reader(source.rows, source.columns)
        return entries if source.mix is None else sparse.csr_array(source.mix) @ entries
    if source.count * space.n**2 > _MOST_WORK:
        return None
    identity: Array = np.eye(space.n, dtype=space.dtype)
    parts, stored = [], 0
    for k in range(source.count):
        tick()
        matrix = source.apply(np.eye(1, source.count, k)[0], identity)
        parts.append(sparse.csr_array(space.coefficients(matrix)[None]))
        if (stored := stored + parts[-1].nnz) > _MOST_ENTRIES * (k + 1) / source.count:
            return None
    return sparse.vstack(parts, format="csr")
