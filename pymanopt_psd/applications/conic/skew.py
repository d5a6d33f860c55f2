"""Coefficients of a square variable that are symmetric, or skew, but for rounding.

``X >> 0`` leaves the skew part of X free. The rounding error in a computed C would
then make tr(CX) unbounded, and let X meet tr(CX) = 1 in any case.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.constraints.rounding import IN_DATA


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


def _signs(even: Array, odd: Array) -> Array:
    """1 where the skew part is rounding error, -1 where the symmetric one is, or 0."""
    return 1 * ((odd > 0) & (odd <= IN_DATA * even)) - (
        (even > 0) & (even <= IN_DATA * odd)
    )
