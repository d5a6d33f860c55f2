"""The semidefinite cones: which of them are needed, and which are complex."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import EPS, Array
from pymanopt_psd.programs.copies import fingerprints

_HOSTS = 4
"""A cone is compared with at most so many others, the largest first."""


class Matrices(NamedTuple):
    """One row for each real number in the upper triangles of the cones.

    Attributes:
        orders, is_complex: The order and the field of each cone's matrix.
        cones, i, j, is_imaginary: The cone of each row, and its place there.
    """

    orders: Array
    is_complex: Array
    cones: Array
    i: Array
    j: Array
    is_imaginary: Array


def read_matrices(
    G: sparse.csr_array, b: Array, start: int, orders: Array
) -> tuple[Matrices, sparse.csr_array]:
    """The matrices, and the combination of CVXPY's rows that gives each of theirs.

    From ``start`` on, CVXPY lists all n² entries of each cone. Only the symmetric part
    counts. A Hermitian X comes as the real matrix [[Re X, -Im X], [Im X, Re X]].
    """
    starts = start + np.cumsum(orders**2) - orders**2
    triangles = _Triangles(G, b, starts, orders)
    needed = np.flatnonzero(~_are_implied(triangles))
    orders, is_complex = orders[needed], np.zeros(len(needed), bool)
    parts = []
    for order in np.unique(orders):
        members = np.flatnonzero(orders == order)
        is_complex[members] = triangles.are_embeddings(needed[members], order)
        for field in np.unique(is_complex[members]):
            own = members[is_complex[members] == field]
            places = _places(triangles, needed[own], order, field)
            parts.append(np.broadcast_arrays(own[:, None], *places))
    cones, i, j, is_imaginary, first, second = (
        np.concatenate([each.ravel() for each in same])
        for same in zip(*parts, strict=True)
    )
    matrices = Matrices(orders >> is_complex, is_complex, cones, i, j, is_imaginary)
    if len(needed) == len(starts) and len(parts) == 1 and not is_complex.any():
        return matrices, triangles.mix
    signs = 1 - 2 * is_imaginary
    return matrices, means(first, second, triangles.mix.shape[0], signs) @ triangles.mix


def means(
    first: Array, second: Array, width: int, signs: Array | int = 1
) -> sparse.csr_array:
    """The matrix that takes (rows[first] + signs * rows[second]) / 2."""
    weights = np.full((len(first), 2), 0.5)
    weights[:, 1] *= signs
    columns, starts = np.column_stack([first, second]), 2 * np.arange(len(first) + 1)
    shape = len(first), width
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape)


class _Triangles:
    """The upper triangle of each cone's symmetric part, row by row."""

    def __init__(
        self, G: sparse.csr_array, b: Array, starts: Array, orders: Array
    ) -> None:
        sizes = orders * (orders + 1) // 2
        self.orders, self.starts, self._G = orders, np.cumsum(sizes) - sizes, G
        upper, lower = np.empty((2, sizes.sum()), int)
        for n in np.unique(orders):
            own, (i, j) = orders == n, np.triu_indices(n)
            places = self.starts[own, None] + np.arange(len(i))
            upper[places] = starts[own, None] + (i * n + j)
            lower[places] = starts[own, None] + (j * n + i)
        self.mix = means(upper, lower, len(b))
        self.constants = self.mix @ b

    def at(self, cones: Array | int, i: Array, j: Array) -> Array:
        """The numbers of the entries [i, j] of these cones."""
        i, j = np.minimum(i, j), np.maximum(i, j)
        return self.starts[cones] + i * self.orders[cones] - i * (i + 1) // 2 + j

    def prints(self, numbers: Array) -> Array:
        """The fingerprints of the linear parts of these entries."""
        return fingerprints(self.mix[numbers.ravel()] @ self._G).reshape(numbers.shape)

    def are_embeddings(self, cones: Array, order: int) -> Array:
        """Whether each has the form [[A, -B], [B, A]]."""
        n, found = order // 2, np.full(len(cones), order % 2 == 0)
        for size in 1, n:  # Most real matrices fail at their first entry.
            if not found.any():
                break
            (i, j), own = np.triu_indices(size), cones[found, None]
            left = np.hstack([self.at(own, i, j), self.at(own, i + n, j)])
            right = np.hstack([self.at(own, i + n, j + n), self.at(own, j + n, i)])
            signs = np.repeat([1, -1], len(i))
            same = self.prints(left) == signs * self.prints(right)
            same &= self.constants[left] == signs * self.constants[right]
            found[found] = same.all(axis=1)
        return found


def _places(
    triangles: _Triangles, cones: Array, order: int, is_complex: bool
) -> tuple[Array, ...]:
    """The place of each row of these cones, and the two entries that give it."""
    n = order // 2 if is_complex else order
    (i, j), own = np.triu_indices(n), cones[:, None]
    first, is_imaginary = triangles.at(own, i, j), np.zeros(len(i), bool)
    if not is_complex:
        return i, j, is_imaginary, first, first
    p, q = np.triu_indices(n, 1)
    return (
        np.append(i, p),
        np.append(j, q),
        np.append(is_imaginary, np.ones(len(p), bool)),
        np.hstack([first, triangles.at(own, p + n, q)]),
        np.hstack([triangles.at(own, i + n, j + n), triangles.at(own, q + n, p)]),
    )


def _are_implied(triangles: _Triangles) -> Array:
    """Whether each cone is a principal submatrix of another, plus a semidefinite one.

    Of equal cones the last is kept. It is the user's own, whose dual can be read.
    """
    orders = triangles.orders
    implied = np.zeros(len(orders), bool)
    if len(orders) == 1:
        return implied
    cones, starts = np.repeat(np.arange(len(orders)), orders), np.cumsum(orders)
    i = np.arange(len(cones)) - (starts - orders)[cones]
    prints = triangles.prints(triangles.at(cones, i, i))
    diagonals = [each.tolist() for each in np.split(prints, starts[:-1])]
    holders = defaultdict(list)
    for cone in np.argsort(orders, kind="stable")[::-1].tolist():
        for key in set(diagonals[cone]) - {0}:
            holders[key].append(cone)
    for cone, diagonal in enumerate(diagonals):
        hosts = min((holders[key] for key in diagonal if key), key=len, default=[])
        implied[cone] = any(
            _implies(triangles, host, cone, _positions(diagonal, diagonals[host]))
            for host in hosts[:_HOSTS]
            if host != cone and not implied[host]
        )
    return implied


def _positions(wanted: list[int], keys: list[int]) -> Array | None:
    """Where each wanted key stands among the keys, if all do. None is used twice."""
    places = defaultdict(list)
    for place, key in reversed(list(enumerate(keys))):
        places[key].append(place)
    found = [places[key].pop() for key in wanted if places[key]]
    return np.array(found) if len(found) == len(wanted) else None


def _implies(triangles: _Triangles, host: int, cone: int, rows: Array | None) -> bool:
    if rows is None:
        return False
    i, j = np.triu_indices(len(rows))
    own, theirs = triangles.at(cone, i, j), triangles.at(host, rows[i], rows[j])
    if (triangles.prints(own) != triangles.prints(theirs)).any():
        return False
    excess = triangles.constants[own] - triangles.constants[theirs]
    diagonal = excess[i == j]
    if (diagonal < 0).any() or not excess[i != j].any():
        return bool((diagonal >= 0).all())
    roots = np.sqrt(np.where(diagonal, diagonal, np.finfo(float).tiny))
    scaled = np.zeros((len(rows), len(rows)))
    scaled[j, i] = np.clip(excess / roots[i], -2 * roots[j], 2 * roots[j]) / roots[j]
    return bool(np.linalg.eigvalsh(scaled)[0] >= -8 * EPS * len(rows))
