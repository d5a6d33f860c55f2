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
from pymanopt_psd.constraints.rounding.halves import above_noise, error_of_inverse
from pymanopt_psd.constraints.rounding.levels import (
    AMPLIFIED,
    IN_DATA,
    LARGEST,
    ROUNDING,
    SPREAD,
    largest,
)
from pymanopt_psd.constraints.rounding.repeats import agreed, prints
from pymanopt_psd.linalg.pivots import row_sums

if TYPE_CHECKING:
    from pymanopt_psd.conic.form import Dims
    from pymanopt_psd.conic.model import Model

_UNWRITTEN = 1e-9
"""An equation that an atom adds is noise if all its terms are below this share."""
_INVERSES = 200
"""At most so many matrices are tested for being computed inverses."""


def symmetrized(
    A: sparse.csc_array, c: Array, squares: list[tuple[int, int]], start: int
) -> tuple[sparse.csc_array, Array]:
    """A and c, without any symmetric or skew part that is only rounding error.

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
) -> tuple[sparse.csr_array, Array, Array]:
    """Remove rounding error from the equations that make a cone's matrix symmetric.

    That matrix is M_0 + sum x_k M_k, and the skew part of each M_k is judged beside its
    symmetric part. A term goes if rounding accounts for it. An equation whose terms are
    all below ``AMPLIFIED`` is doubtful if it has the form M == M.H. If an eigenvalue
    atom added it, it goes below ``_UNWRITTEN``.

    Returns:
        A, b, and whether each equation is doubtful.
    """
    zero, start, sizes = dims.zero, dims.corners[0], dims.psd**2
    cones = np.repeat(np.arange(len(sizes)), sizes)
    n, corners = dims.psd[cones], dims.corners[cones] - start
    i, j = np.divmod(np.arange(len(cones)) - corners, n)
    mirrors, is_symmetry = corners + j * n + i, model.is_symmetry[:zero]
    E, M = (
        sparse.hstack([A[rows], sparse.csr_array(b[rows, None])], format="csr")
        for rows in (slice(zero), slice(start, None))
    )
    tops = np.zeros(E.shape[1])
    np.maximum.at(tops, M.indices, abs(M.data))
    if not (abs(E.data) <= 4 * SPREAD * AMPLIFIED * tops[E.indices]).any():
        return A, b, np.zeros(zero, bool)  # No term is small enough to be judged.
    T = M[mirrors]
    skew = abs(M - T)
    E.sum_duplicates()
    skew.sum_duplicates()
    # Any other equation counts if it is an entry of the skew part, to the last digit.
    is_known = is_symmetry | np.isin(prints(abs(E))[:, 0], prints(skew)[:, 0])
    rows = np.repeat(np.arange(zero), np.diff(E.indptr))
    if not (own := np.flatnonzero(is_known[rows])).size:
        return A, b, np.zeros(zero, bool)

    width, both = E.shape[1], (skew + 1j * abs(M + T)).tocoo()
    k, odd, even = both.row, both.data.real, both.data.imag
    keys = cones[k].astype(np.int64) * width + both.col
    matrices, owners = np.unique(keys, return_inverse=True)
    keys = model.groups[rows[own]].astype(np.int64) * width + E.indices[own]
    terms = largest(np.unique(keys, return_inverse=True)[1], abs(E.data[own]))

    def exceeds(share: Array | float) -> Array:
        """Whether the skew part of each M_k is above this share."""
        above = above_noise(owners, i[k], j[k], odd, even, share)
        return np.bincount(owners, above, len(matrices)) > 0

    def are_within(is_meant: Array) -> Array:
        """Whether each term comes from none of these skew parts."""
        is_meant, noise = is_meant[owners], np.zeros(width)
        meant, levels = np.full(width, np.inf), 2 * odd + ROUNDING * even
        np.maximum.at(noise, both.col[~is_meant], levels[~is_meant])
        np.minimum.at(
            meant, both.col[is_meant], largest(owners, odd)[is_meant] / SPREAD
        )
        return terms <= np.minimum(noise, meant)[E.indices[own]]

    is_large, shares = exceeds(AMPLIFIED), np.full(len(matrices), IN_DATA)
    for each in np.flatnonzero(exceeds(IN_DATA) & ~is_large)[:_INVERSES]:
        cone, column = divmod(matrices[each], width)
        if (order := dims.psd[cone]) <= LARGEST:
            matrix = M[cones == cone][:, [column]].toarray().reshape(order, order)
            used = np.ix_(*[matrix.any(axis=0)] * 2)
            shares[each] = max(IN_DATA, error_of_inverse((matrix + matrix.T)[used]))

    def are_small(is_meant: Array) -> Array:
        """Whether each equation M == M.H has no term from these skew parts."""
        return is_symmetry & (np.bincount(rows[own], ~are_within(is_meant), zero) == 0)

    is_noise = are_within(exceeds(shares[owners]))
    if (is_added := model.owners[model.groups[:zero]] < 0).any():
        is_meant = exceeds(shares.clip(_UNWRITTEN)[owners])
        is_noise |= (is_added & are_small(is_meant))[rows[own]]
    is_small = are_small(is_large)
    E.data[own[is_noise]] = 0
    E.eliminate_zeros()
    b = np.append(E[:, -1:].toarray(), b[zero:])
    doubtful = is_small & (np.diff(E.indptr) > 0)
    return sparse.vstack([E[:, :-1], A[zero:]], format="csr"), b, doubtful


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
    norms, groups = row_sums(A), model.groups[:count]
    return agreed(prints(A), norms, b, groups, is_entry, model.lines[:, :count])


def _signs(even: Array, odd: Array) -> Array:
    """1 where the skew part is rounding error, -1 where the symmetric one is, or 0."""
    return 1 * ((odd > 0) & (odd <= IN_DATA * even)) - (
        (even > 0) & (even <= IN_DATA * odd)
    )
