"""CVXPY's conic form as a value, and how well a point meets its constraints."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.conic.skew import (
    in_agreement,
    symmetrized,
    without_skew_noise,
)
from pymanopt_psd.linalg.pivots import absolute

if TYPE_CHECKING:
    from pymanopt_psd.conic.model import Model

_VANISHING = 1e-5
"""A variable below this share of the largest may be zero, and then has no scale."""


class Dims(NamedTuple):
    """The numbers of equations and inequalities, and the orders of the other cones."""

    zero: int
    nonneg: int
    soc: Array
    psd: Array

    @property
    def linear(self) -> int:
        """The number of rows before those of the second-order cones."""
        return self.zero + self.nonneg

    @property
    def sizes(self) -> Array:
        """The number of rows in each cone. An equation or inequality counts as one."""
        return np.concatenate([np.ones(self.linear, int), self.soc, self.psd**2])

    @property
    def corners(self) -> Array:
        """The first row of each semidefinite cone."""
        return self.linear + self.soc.sum() + np.cumsum(self.psd**2) - self.psd**2


@dataclass(frozen=True, eq=False)
class Form:
    """Minimize c @ x + offset, with b - A @ x in the cones of ``dims``.

    Attributes:
        original: A and b as CVXPY gave them, before any rounding error was removed.
        doubtful: Whether each row is in an equation M == M.H that may be only noise.
    """

    A: sparse.csr_array
    b: Array
    c: Array
    offset: float
    dims: Dims
    model: Model
    original: tuple[sparse.csr_array, Array]
    doubtful: Array

    @classmethod
    def of(cls, data: dict[str, Any]) -> Form:
        """The form of the data that ``CVXPYSolver.apply`` returns."""
        b, c, model, given = (data[key] for key in ("b", "c", "model", "dims"))
        orders = np.array(given.soc, int), np.array(given.psd, int)
        dims = Dims(given.zero, given.nonneg, *orders)
        given = sparse.csc_array(data["A"])
        A, c = symmetrized(given, c, model.squares, dims.corners[0])
        A, given = (A.tocsr(),) * 2 if A is given else (A.tocsr(), given.tocsr())
        if model.order is not None:
            A, given, b = A[model.order], given[model.order], b[model.order]
        original, doubtful = (given, b), np.zeros(len(b), bool)
        if zero := dims.zero:
            A, b, doubtful[:zero] = without_skew_noise(A, b, dims, model)
            b = np.append(in_agreement(A[:zero], b[:zero], model), b[zero:])
        return cls(A, b, c, data["offset"], dims, model, original, doubtful)

    def without(self, left_out: Array) -> tuple[Form, Array]:
        """The problem without these rows, and the numbers of those that it has.

        An equation or inequality leaves an empty row. A semidefinite cone loses
        whole rows and columns. If no cone is left, a 1 x 1 constant replaces it.
        """
        dims, is_kept = self.dims, ~left_out
        is_kept[: dims.linear] = True
        orders = np.sqrt(np.add.reduceat(1 * is_kept, dims.corners)).astype(int)
        if not orders.any():
            is_kept[dims.corners[0]] = orders[0] = 1
        kept = np.flatnonzero(is_kept)
        A = (sparse.diags_array(1.0 * ~left_out) @ self.A).tocsr()[kept]
        b = np.where(left_out, np.arange(len(left_out)) >= dims.zero, self.b)[kept]
        return replace(self, A=A, b=b, dims=dims._replace(psd=orders[orders > 0])), kept

    @cached_property
    def distances(self) -> Array:
        """Each constant over the largest coefficient in its row, or zero."""
        found, A = np.zeros(len(self.b)), self.A
        rows = np.flatnonzero(
            np.isfinite(self.b) & (self.b != 0) & (np.diff(A.indptr) > 0)
        )
        if len(rows):
            largest = absolute(A[rows]).max(axis=1).toarray().ravel()
            found[rows] = abs(self.b[rows]) / np.where(largest, largest, np.inf)
        return found

    def scales(self, x: Array) -> Array:
        """The size of the variable that each entry of x belongs to."""
        starts = self.model.starts
        sizes = np.maximum.reduceat(abs(x), starts)
        known = np.append(sizes, self.distances)
        known = known[known > _VANISHING * sizes.max()]
        sizes = np.maximum(sizes, known.min() if len(known) else 1.0)
        return np.repeat(sizes, np.diff(starts, append=len(x)))

    def violated(self, x: Array, tolerance: float) -> Array:
        """Whether each row's cone is violated by more than this share of its terms.

        This tests the original data.
        """
        dims, (A, b), sizes = self.dims, self.original, self.dims.sizes
        is_finite = np.isfinite(b)
        b = np.where(is_finite, b, np.sign(b))
        values, terms = b - is_finite * (A @ x), absolute(A) @ self.scales(x)
        allowed, is_violated = tolerance * (abs(b) + terms), np.zeros(len(sizes), bool)
        values[: dims.zero] = -abs(values[: dims.zero])
        is_violated[: dims.linear] = ((values < -allowed) & (terms > 0))[: dims.linear]

        first = dims.linear + len(dims.soc)
        if len(dims.soc):
            span, tips = (
                slice(dims.linear, dims.corners[0]),
                np.cumsum(dims.soc) - dims.soc,
            )
            squares, heads = values[span] ** 2, values[span][tips]
            squares[tips] = 0
            margins = np.sqrt(np.add.reduceat(allowed[span] ** 2, tips))
            norms = np.sqrt(np.add.reduceat(squares, tips))
            is_violated[dims.linear : first] = norms > heads + margins
        for k, (start, n) in enumerate(zip(dims.corners, dims.psd, strict=True), first):
            M, errors = (
                v[start : start + n * n].reshape(n, n) for v in (values, allowed)
            )
            is_violated[k] = not _is_definite(M, errors)
        return np.repeat(is_violated, sizes)


def _is_definite(M: Array, errors: Array) -> bool:
    """Whether the symmetric part of M is semidefinite, up to these entry errors."""
    margins = np.sqrt(np.einsum("ij,ij->i", errors, errors)) + np.finfo(float).tiny
    shifted = M + M.T
    shifted.flat[:: len(M) + 1] += 2 * margins
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        return False
    return True
