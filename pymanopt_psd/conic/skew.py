"""Coefficients that are symmetric, or skew, but for rounding.

``X >> 0`` leaves the skew part of X free. The rounding error in a computed C would
then make tr(CX) unbounded, and let X meet tr(CX) = 1 in any case. And M == M.H, which
``lambda_max(M)`` adds, would turn the rounding error in M into equations.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.constraints.rounding.halves import above_noise
from pymanopt_psd.constraints.rounding.levels import (
    AMPLIFIED,
    IN_DATA,
    ROUNDING,
    SPREAD,
    largest,
)
from pymanopt_psd.constraints.rounding.repeats import agreed, prints

if TYPE_CHECKING:
    from pymanopt_psd.conic.form import Dims
    from pymanopt_psd.conic.model import Model


def symmetrized(
    A: sparse.csc_array, c: Array, squares: list[tuple[int, int]], start: int
) -> tuple[sparse.csc_array, Array]:
    """The rows and the cost, without each part that is rounding beside the other.

    Args:
        squares: The first column and the order of each square variable.
        start: The first row of the semidefinite cones. Only their variables are
            treated, and only in the rows before.
    """
    pieces: list[sparse.csc_array] = []
    done, c = 0, c.copy()
    for first, n in sorted(squares):
        span, mirrors = (
            slice(first, first + n * n),
            np.arange(n * n).reshape(n, n).T.ravel(),
        )
        B = A[:, span]
        if B.indices.max(initial=-1) < start:
            continue
        own, other = c[span], c[span][mirrors]
        if sign := _signs(abs(own + other).sum(), abs(own - other).sum()):
            c[span] = (own + sign * other) / 2
        T = B[:, mirrors]
        sums = (np.bincount(M.indices, abs(M.data), A.shape[0]) for M in (B + T, B - T))
        signs = _signs(*sums)
        signs[start:] = 0
        if signs.any():
            B.data = B.data * (1 - abs(signs) / 2)[B.indices]
            T.data = T.data * (signs / 2)[T.indices]
            pieces, done = [*pieces, A[:, done:first], B + T], span.stop
    return sparse.hstack([*pieces, A[:, done:]], "csc") if pieces else A, c


def without_skew_noise(
    A: sparse.csr_array, b: Array, dims: Dims, model: Model
) -> tuple[sparse.csr_array, Array]:
    """The data, without the noise in equations that make a cone's matrix symmetric.

    That matrix is a sum of one constant matrix for each variable, and one more. The
    skew part of each is judged beside its symmetric part.
    """
    zero, start, sizes = dims.zero, dims.corners[0], dims.psd**2
    cones = np.repeat(np.arange(len(sizes)), sizes)
    n, corners = dims.psd[cones], dims.corners[cones] - start
    i, j = np.divmod(np.arange(len(cones)) - corners, n)
    mirrors, is_known = corners + j * n + i, model.is_symmetry[:zero]
    E, M = (
        sparse.hstack([A[rows], sparse.csr_array(b[rows, None])], format="csr")
        for rows in (slice(zero), slice(start, None))
    )
    T = M[mirrors]
    skew = abs(M - T)
    E.sum_duplicates()
    skew.sum_duplicates()
    # Any other equation counts if it is an entry of the skew part, to the last digit.
    is_known = is_known | np.isin(prints(abs(E))[:, 0], prints(skew)[:, 0])
    rows = np.repeat(np.arange(zero), np.diff(E.indptr))
    if not (own := np.flatnonzero(is_known[rows])).size:
        return A, b

    both = (skew + 1j * abs(M + T)).tocoo()
    k, odd, even = both.row, both.data.real, both.data.imag
    keys = cones[k].astype(np.int64) * E.shape[1] + both.col
    owners = np.unique(keys, return_inverse=True)[1]
    is_meant = (
        largest(owners, 1.0 * above_noise(owners, i[k], j[k], odd, even, AMPLIFIED)) > 0
    )
    noise, meant = np.zeros(E.shape[1]), np.full(E.shape[1], np.inf)
    np.maximum.at(noise, both.col[~is_meant], (2 * odd + ROUNDING * even)[~is_meant])
    np.minimum.at(meant, both.col[is_meant], largest(owners, odd)[is_meant] / SPREAD)
    keys = model.groups[rows[own]].astype(np.int64) * E.shape[1] + E.indices[own]
    found = largest(np.unique(keys, return_inverse=True)[1], abs(E.data[own]))
    E.data[own[found <= np.minimum(noise, meant)[E.indices[own]]]] = 0
    E.eliminate_zeros()
    b = np.append(E[:, -1:].toarray(), b[zero:])
    return sparse.vstack([E[:, :-1], A[zero:]], format="csr"), b


def in_agreement(A: sparse.csr_array, b: Array, model: Model) -> Array:
    """The constants of these equations, with one value where they repeat but for noise.

    Under X == X.T the two triangles of a square variable count as one.
    """
    count, width = A.shape
    rows = np.flatnonzero(
        model.is_symmetry[:count] & (np.diff(A.indptr) == 2) & (b == 0)
    )
    ties = A[rows].sorted_indices()
    (first, second), (p, q) = ties.indices.reshape(-1, 2).T, ties.data.reshape(-1, 2).T
    columns, signs, is_tie = np.arange(width), np.ones(width), abs(p) == abs(q)
    columns[second[is_tie]], signs[second[is_tie]] = (
        first[is_tie],
        -np.sign(p * q)[is_tie],
    )
    A = A @ sparse.csr_array((signs, columns, np.arange(width + 1)), (width, width))
    is_entry = (np.diff(A.indptr) == 1) | (model.diagonals[:count] >= 0)
    return agreed(prints(A), abs(A) @ np.ones(width), b, model.groups[:count], is_entry)


def _signs(even: Array, odd: Array) -> Array:
    """1 where the skew part is rounding error, -1 where the symmetric one is, or 0."""
    return 1 * ((odd > 0) & (odd <= IN_DATA * even)) - (
        (even > 0) & (even <= IN_DATA * odd)
    )
