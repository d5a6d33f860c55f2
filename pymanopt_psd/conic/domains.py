"""Move a solution inside the domains of its atoms, where CVXPY can evaluate them.

CVXPY takes ``problem.value`` from the objective at the values returned. Ours lie on the
boundary of the cones, or just outside. There ``matrix_frac`` inverts a singular matrix,
``quad_over_lin`` divides by zero, and a power has a negative base. Each move is within
the tolerance.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from pymanopt_psd._arrays import Array
from pymanopt_psd.conic.cones import Cones, Role
from pymanopt_psd.conic.form import Form
from pymanopt_psd.constraints.rounding.levels import ROUNDING
from pymanopt_psd.linalg.pivots import absolute

_DEFINITE = 1e-11
"""The least eigenvalue, at a unit diagonal, of a matrix whose inverse is accurate."""
_FLOORS = 1e-12, 1e-8, 1e-4, 1.0
"""A move is sized by the entry that it changes, plus each of these shares in turn of
the largest entry of its variable."""


def points_inside(
    form: Form, cones: Cones, x: Array, tolerance: float
) -> Iterator[tuple[Array, bool]]:
    """Points near x at which the atoms can be evaluated, from the nearest on.

    With each comes whether every ``matrix_frac`` there is within its epigraph variable.
    """
    fractions = list(_fractions(form))
    if not fractions and not cones.is_rotated.any():
        yield x, True
        return
    for floor in _FLOORS:
        for moved, excess in _inside_fractions(form, fractions, x, tolerance, floor):
            yield (
                _inside_powers(form, cones, moved, tolerance, floor),
                excess <= tolerance,
            )


def _inside_powers(
    form: Form, cones: Cones, x: Array, tolerance: float, floor: float
) -> Array:
    """A point at which each pq >= |tail|² has p, q >= 0, and tail² / p is about q."""
    heads = cones.heads[:, cones.is_rotated]
    if not heads.size:
        return x
    G, tails = cones.G[heads.ravel()], np.flatnonzero(cones.roles == Role.TAIL)
    values = cones.G @ x + cones.b
    squares = np.bincount(cones.cones[tails], values[tails] ** 2)[cones.is_rotated]
    sizes = (absolute(G) @ (abs(x) + floor * form.scales(x))).reshape(2, -1)
    values, room, is_quotient = values[heads], tolerance * sizes, sizes.all(axis=0)
    # In quad_over_lin, p is the denominator and q bounds the quotient.
    least, q = np.zeros_like(values), (values[1].clip(0) + room[1])[is_quotient]
    least[0, is_quotient] = squares[is_quotient] / q + ROUNDING * sizes[0, is_quotient]
    steps = np.where(values < least, least - values + ROUNDING * sizes, 0.0)
    near = ((values <= room) & (sizes > 0)).ravel()
    steps = steps.ravel()[near]
    return x + _step(G[np.flatnonzero(near)], steps) if steps.any() else x


def _inside_fractions(
    form: Form,
    fractions: list[tuple[Array, int, int]],
    x: Array,
    tolerance: float,
    floor: float,
) -> Iterator[tuple[Array, float]]:
    """Points at which P is definite in each cone [[P, B], [Bᵀ, T]], with the excess."""
    if not fractions:
        yield x, 0.0
        return
    scales = form.scales(x)

    def if_definite(x: Array) -> Iterator[tuple[Array, float]]:
        values = form.b - form.A @ x
        excess = max(_excess(values[rows], n, scales[T]) for rows, n, T in fractions)
        if excess < np.inf:
            yield x, excess

    yield from if_definite(x)
    rows = np.concatenate([rows[:n, :n].ravel() for rows, n, _ in fractions])
    values = form.b - form.A @ x
    diagonals = [abs(values[rows.diagonal()[:n]]) for rows, n, _ in fractions]
    goals = [np.diag(d.clip(floor * (d.max() or scales.max()))) for d in diagonals]
    step = _step(-form.A[rows], np.concatenate([G.ravel() for G in goals]))
    # A longer step changes the cost more, and a shorter one leaves P ill-conditioned.
    lengths = np.geomspace(1e-8, max(tolerance, 1e-8), 4)
    for length in *np.unique(lengths), 1e-9, 1e-10, 2 * _DEFINITE:
        yield from if_definite(x + length * step)


def _fractions(form: Form) -> Iterator[tuple[Array, int, int]]:
    """The rows of each such cone of CVXPY's own, the order of P, and a column of T."""
    A, starts = form.A, np.append(form.model.starts, len(form.c))
    dims, chosen = form.dims, form.model.may_be_fraction
    for corner, order in zip(dims.corners[chosen], dims.psd[chosen], strict=True):
        rows = corner + np.arange(order * order).reshape(order, order)
        last = A[[rows[-1, -1]]].indices
        if len(last) == 1:
            size = np.diff(starts)[np.searchsorted(starts, last[0], side="right") - 1]
            n = order - int((2 * size) ** 0.5)  # T is symmetric.
            if n > 0 and A[rows[:n, :n].ravel()].nnz:
                yield rows, n, last[0]


def _excess(M: Array, n: int, scale: float) -> float:
    """By what share tr BᵀP⁻¹B exceeds tr T. It is infinite if P is all but singular."""
    if (M.diagonal()[:n] <= 0).any():
        return np.inf
    roots = np.sqrt(M.diagonal()[:n])[:, None]
    P = M[:n, :n] / roots / roots.T
    values, vectors = np.linalg.eigh((P + P.T) / 2)
    if values[0] < _DEFINITE:
        return np.inf
    value = np.sum((vectors.T @ (M[:n, n:] / roots)) ** 2 / values[:, None])
    bound = np.trace(M[n:, n:])
    return float((value - bound) / max(bound, 1e-6 * scale))


def _step(G: sparse.csr_array, change: Array) -> Array:
    """The shortest step that changes these rows so, or as nearly so as can be."""
    size = abs(change).max()
    return size * lsqr(G, change / size, atol=1e-12, btol=1e-12, iter_lim=200)[0]
