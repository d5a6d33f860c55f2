"""The linear system of an interior-point step, which grows ill-conditioned.

Its matrix is M = AA* + RᵀR, where A holds the constraints under the scaling. Forming M
squares the condition of A. Near a degenerate optimum, or where one side has no
interior, the Cholesky factor of M then has no digits left in some directions. Those
are factored again by QR, from A itself.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from pymanopt_psd._arrays import Array, Matrix, adjoint
from pymanopt_psd._clock import tick
from pymanopt_psd.descent.dense.scaling import Scaling
from pymanopt_psd.descent.dense.schur import Schur
from pymanopt_psd.descent.dense.space import Stack

Solver = Callable[[Array], Array]

_RIDGE = 1e-15
"""The share of its diagonal that is added to M, which may be singular."""
_TRUSTED = 1e-10
"""A pivot of M below this share of its diagonal has too few digits."""
_NOISE = 1e-15
"""The relative error of a combination of scaled constraints."""
_DEPENDENT = 1e-12
"""A constraint within this angle of a combination of the others is one of those."""
_QUICK_QR = 3e7
"""Up to this many multiplications, all of A is factored by QR."""
_MOST_ENTRIES = 1e7
"""The largest matrix to factor by QR. Beyond it, the doubtful pivots are raised."""
_SMALL, _FULL = 20_000, 0.3
"""Below this size, or above this share of its entries, B is quicker as an array."""


class Conic(NamedTuple):
    """Minimize c @ x + |Ry|² / 2 subject to Bx + RᵀRy = b, for x in these cones.

    Its dual is to maximize b @ y - |Ry|² / 2 subject to s = c - Bᵀy in those cones.

    Attributes:
        face: Orthonormal columns F, if the first block must have XF = 0.
    """

    stacks: Sequence[Stack]
    face: Array | None
    c: Array
    B: sparse.csr_array
    b: Array
    R: sparse.csr_array


class NewtonSystem:
    """Factors M for one conic program, under any scaling."""

    def __init__(self, conic: Conic) -> None:
        self.conic, self.schur, B = conic, Schur(conic.stacks, conic.B), conic.B
        self.B, R = _quickest(B), _quickest(conic.R)
        self.transpose: Matrix = B.T.tocsr() if self.B is B else self.B.T
        self.has_squares, self._is_distrusted = bool(conic.R.nnz), False
        self._squares = sparse.coo_array(R.T @ R if self.has_squares else (0, 0))

    def squares(self, y: Array) -> Array | float:
        """RᵀRy."""
        return self._squares @ y if self.has_squares else 0.0

    def pushes(self, scalings: Sequence[Scaling], y: Array) -> list[Array]:
        """A*y, as matrices. y may have a row for each of several."""
        s = np.ascontiguousarray((self.transpose @ y.T).T)
        return [each.dual(s) for each in scalings]

    def image(self, scalings: Sequence[Scaling], changes: Sequence[Array]) -> Array:
        """A times scaled changes of X."""
        parts = [each.primal(X) for each, X in zip(scalings, changes, strict=True)]
        return (self.B @ np.concatenate(parts, axis=-1).T).T

    def quick_solver(self, scalings: Sequence[Scaling]) -> Solver | None:
        """A solver by Cholesky's method, unless that breaks down."""
        M = self._matrix(scalings)
        if not len(M):  # LAPACK refuses an empty system.
            return np.copy
        M.flat[:: len(M) + 1] *= 1 + _RIDGE
        upper, failed = linalg.lapack.dpotrf(M.T, clean=False, overwrite_a=True)
        return None if failed else lambda r: linalg.lapack.dpotrs(upper, r)[0]

    def careful_solver(self, scalings: Sequence[Scaling]) -> Solver:
        """A solver that keeps the digits which M has lost."""
        rows, size = self._independent, len(self.conic.c)
        if not len(rows):
            return np.zeros_like
        if len(rows) ** 2 * size > _QUICK_QR and not self._is_distrusted:
            split = self._split(scalings, rows)
            T, sizes = split.combinations, split.sizes
            if split.scaled is None:
                return _with_remainder(split.solve, T, np.diag(_TRUSTED**0.5 * sizes))
            # Cancellation within each A can leave M wrong even in its large pivots.
            is_wrong = np.linalg.norm(split.scaled, axis=1).max() > 100 * _TRUSTED**0.5
            self._is_distrusted = is_wrong and len(rows) * size <= _MOST_ENTRIES
            if not self._is_distrusted:
                return _with_remainder(split.solve, T, _root(split.scaled, sizes))
        T = sparse.eye_array(len(self.conic.b), format="csr")[rows]
        scaled = self._scaled(scalings, T.toarray())
        root = _root(scaled, np.linalg.norm(scaled, axis=1))
        return _with_remainder(np.zeros_like, T, root)

    @cached_property
    def _independent(self) -> Array:
        """The constraints without those that follow from others."""
        stacks, face = self.conic.stacks, self.conic.face
        plain = [
            Scaling.plain(each, None if k else face) for k, each in enumerate(stacks)
        ]
        B, R = self.conic.B, self.conic.R
        squares = (B * B).sum(axis=1) + (R * R).sum(axis=0)
        split = self._split(plain, np.arange(len(squares)), squares)
        if split.scaled is None or not len(split.doubtful):
            return np.sort(split.trusted)
        U, order = linalg.qr(split.scaled.T / split.sizes, mode="r", pivoting=True)
        kept = order[: np.count_nonzero(abs(U.diagonal()) > _DEPENDENT)]
        return np.sort(np.append(split.trusted, split.doubtful[kept]))

    def _split(
        self, scalings: Sequence[Scaling], rows: Array, sizes: Array | None = None
    ) -> _Split:
        """Factor M on the trusted rows, and take those out of the others.

        Args:
            sizes: What the pivots are compared with, if not the diagonal of M.
        """
        M, count = self._matrix(scalings), len(self.conic.b)
        M = M if len(rows) == count else M[np.ix_(rows, rows)]
        d = np.ones(count)
        sizes = M.diagonal() if sizes is None else sizes
        d[rows] = np.where(sizes > 0, sizes, 1.0) ** -0.5
        M *= d[rows]
        M *= d[rows, None]
        U, order, rank, _ = linalg.lapack.dpstrf(M.T, _TRUSTED, overwrite_a=True)
        trusted, doubtful = np.split(rows[order - 1], [rank])
        upper = np.asfortranarray(U[:rank, :rank])

        def solve(r: Array) -> Array:
            found = np.zeros_like(r)
            if rank and r.size:
                solved = linalg.lapack.dpotrs(upper, (d * r)[..., trusted].T)[0]
                found[..., trusted] = solved.T
            return d * found

        T = np.zeros((len(doubtful), count))
        T[np.arange(len(T)), doubtful] = 1
        if rank and len(T):
            T[:, trusted] = -linalg.solve_triangular(upper, U[:rank, rank:]).T
        norms, T, scaled = np.linalg.norm(T, axis=1), T * d, None
        if 0 < len(T) * len(self.conic.c) <= _MOST_ENTRIES:
            tick()
            T -= solve(self.image(scalings, self.pushes(scalings, T)) + self._rows(T))
            scaled = self._scaled(scalings, T)
        return _Split(trusted, doubtful, solve, T, norms, scaled)

    def _scaled(self, scalings: Sequence[Scaling], T: Array) -> Array:
        """A*y beside Ry, for each row y of T."""
        pairs = zip(scalings, self.pushes(scalings, T), strict=True)
        return np.hstack([*(each.flat(X) for each, X in pairs), T @ self.conic.R.T])

    def _rows(self, T: Array) -> Array | float:
        return np.transpose(self.squares(T.T))

    def _matrix(self, scalings: Sequence[Scaling]) -> Array:
        """M. Only its lower triangle is valid."""
        tick()
        M, squares = (
            self.schur([each.G @ adjoint(each.G) for each in scalings]),
            self._squares,
        )
        M[squares.row, squares.col] += squares.data
        return M


def _quickest(B: sparse.csr_array) -> Matrix:
    """B as an array, if products with it are quicker so."""
    is_dense = np.prod(B.shape, dtype=float) <= max(_SMALL, B.nnz / _FULL)
    return B.toarray() if is_dense else B


def _root(scaled: Array, sizes: Array) -> Array:
    """The R of these rows' QR factorization, kept clear of their rounding."""
    tick()
    tall = np.hstack([scaled, np.diag(_NOISE * sizes)]).T
    return np.asfortranarray(linalg.qr(tall, True, mode="r")[0][: len(sizes)])


def _with_remainder(solve: Solver, T: Matrix, root: Array) -> Solver:
    """The solver that adds the combinations T, whose part of M has this root."""
    if not len(root):
        return solve
    return lambda r: solve(r) + linalg.lapack.dpotrs(root, T @ r)[0] @ T


class _Split(NamedTuple):
    """M on some rows, and what is left of the others.

    Attributes:
        solve: Solves on the trusted rows, and leaves zeros in the rest.
        combinations: For each doubtful row, the y for which A*y is that row less its
            part along the trusted ones.
        sizes: The norm of the terms in each A*y.
        scaled: Those A*y as rows, if there is room for them.
    """

    trusted: Array
    doubtful: Array
    solve: Solver
    combinations: Array
    sizes: Array
    scaled: Array | None
