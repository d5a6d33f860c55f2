"""The step of Douglas-Rachford splitting that handles the cost and constraints."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.descent.dense.model import Model
from pymanopt_psd.linalg.cholesky import Planner

_REGULARIZATION = 1e-11
"""The dual regularization of the equations, so that they may be linearly dependent."""
_FULL = 0.15
"""Above this share of its entries, a matrix is quicker as an array."""
_DENSE_SPEEDUP = 100
"""How much faster a multiplication is in a dense product than in a sparse one."""
_SMALL = 300
"""A system up to this order is always solved as a dense one."""
_MOST_PRODUCTS, _MOST_WORK = 1e8, 2e10
"""The limits on forming a sparse system, and on factoring it."""


class Fitted(NamedTuple):
    """The minimizer x, and the values of the loose constraints there.

    ``duals`` solves the linear system, and ``target`` is the right-hand side of the
    optimality condition diagonal * x = target, before x is clipped.
    """

    x: Array
    values: Array
    target: Array
    duals: Array


class Fit:
    """Minimizes the cost + rho/2 |x - v|² + sigma/2 |Ax - u|² under the equations.

    Here A holds only the loose constraints: inequalities, balls and terms. If every
    constraint bounds a single entry of X, none is loose, and x is clipped to the
    bounds.

    Attributes:
        loose: The indices of the loose constraints.
    """

    def __init__(self, model: Model) -> None:
        self.model, A, constraints = model, model.A, model.constraints
        lengths, is_special = np.diff(A.indptr), np.zeros(A.shape[0], bool)
        for _, span in constraints.nonsmooth:
            is_special[span] = True
        is_bound = np.isfinite(model.lower) | np.isfinite(model.upper)
        is_bound &= (lengths > 0) & ~is_special
        is_equation = is_bound & (model.lower == model.upper)
        is_long = np.diff(model.Q.indptr) > 1
        self.clips = not ((lengths[is_bound] > 1).any() or is_special.any())
        self.clips &= not is_long.any()
        is_clipped = is_bound if self.clips else is_equation & (lengths == 1)
        self.loose = np.flatnonzero(
            (is_bound & ~is_equation & ~is_clipped) | is_special
        )
        self._bound_entries(np.flatnonzero(is_clipped))

        # Constraints on one entry add to the diagonal. The rest form the linear system.
        self._equations = np.flatnonzero(is_equation & ~is_clipped)
        self._is_long = lengths[self.loose] > 1
        self._short, Q = A[self.loose[~self._is_long]], model.Q[~is_long]
        self._short_transpose = self._short.T.tocsr()
        self.h = model.h + 2 * (Q * Q).sum(axis=0)
        self.c = model.c + 2 * model.b[~is_long] @ Q
        long = A[self._equations], model.Q[is_long], A[self.loose[self._is_long]]
        B = sparse.vstack(long, format="csr")
        self._right_sides = np.append(model.lower[self._equations], -model.b[is_long])
        self._counts = [each.shape[0] for each in long]
        is_dense = B.nnz > _FULL * np.prod(B.shape, dtype=float)
        self.B = B.toarray() if is_dense else B
        self._transpose = self.B.T if is_dense else B.T.tocsr()
        self._planner = Planner()
        self._known: tuple[Array, Matrix] | None = None

    def weigh(self, rho: float, sigma: float) -> bool:
        """Set the penalties, and factor the linear system if that is affordable."""
        self.rho, self.sigma, short = rho, sigma, self._short
        self.diagonal = rho + self.h + sigma * (short * short).sum(axis=0)
        self._inverse_diagonal = 1 / self.diagonal
        if self.B.shape[0]:
            self._inverse_diagonal = self._inverse_diagonal * (self.lower < self.upper)
            regularization = np.repeat(
                [_REGULARIZATION / rho, 0.5, 1 / sigma], self._counts
            )
            if (solve := self._solver(regularization)) is None:
                return False
            self._solve = solve
        return True

    def __call__(self, v: Array, u: Array) -> Fitted:
        target, duals, values = self.rho * v - self.c, u[:0], np.empty(len(u))
        if self._short.shape[0]:
            target += self._short_transpose @ (self.sigma * u[~self._is_long])
        x = np.minimum(np.maximum(target / self.diagonal, self.lower), self.upper)
        if self.B.shape[0]:
            right_sides = np.append(self._right_sides, u[self._is_long])
            duals = self._solve(right_sides - self.B @ x)
            push = self._transpose @ duals
            x += self._inverse_diagonal * push
            target += push
            own = slice(len(self._right_sides), None)
            values[self._is_long] = right_sides[own] - duals[own] / self.sigma
        if self._short.shape[0]:
            values[~self._is_long] = self._short @ x
        return Fitted(x, values, target, duals)

    def multipliers(self, fitted: Fitted) -> Array:
        """The multipliers of all the constraints, with zero for the loose ones."""
        y = np.zeros(self.model.A.shape[0])
        y[self._equations] = fitted.duals[: len(self._equations)]
        indices, entries, coefficients, lower, upper = self._clipped
        duals = (self.diagonal * fitted.x - fitted.target)[entries]
        binds = np.where(
            duals > 0, lower == self.lower[entries], upper == self.upper[entries]
        )
        binds &= np.isfinite(np.where(duals > 0, lower, upper))
        y[indices] = (
            binds * duals / coefficients / np.bincount(entries, binds)[entries].clip(1)
        )
        return y

    def _bound_entries(self, indices: Array) -> None:
        model = self.model
        places = model.A.indptr[indices]
        entries, coefficients = model.A.indices[places], model.A.data[places]
        lower, upper = np.sort(
            [model.lower[indices] / coefficients, model.upper[indices] / coefficients],
            0,
        )
        self._clipped = indices, entries, coefficients, lower, upper
        self.lower, self.upper = np.outer([-np.inf, np.inf], np.ones(model.space.size))
        np.maximum.at(self.lower, entries, lower)
        np.minimum.at(self.upper, entries, upper)

    def _solver(self, regularization: Array) -> Callable[[Array], Array] | None:
        """A solver for B D⁻¹ Bᵀ + diag(regularization), by the smaller side of B."""
        B, limit = self.B, _MOST_PRODUCTS
        by_rows, by_columns = _gram_work(B), _gram_work(self._transpose)
        if by_rows <= 2 * by_columns or self._counts[0]:
            if by_rows > limit:
                return None
            return self._inverse(self._gram(B, self._inverse_diagonal), regularization)
        if by_columns > limit:
            return None
        # Woodbury's identity. An entry that is fixed is as good as infinitely stiff.
        stiffness = np.where(self._inverse_diagonal, 1, 1e12) * self.diagonal
        inverse = self._inverse(
            self._gram(self._transpose, 1 / regularization), stiffness
        )
        if inverse is None:
            return None
        return lambda r: (
            (r - B @ inverse(self._transpose @ (r / regularization))) / regularization
        )

    def _gram(self, B: Matrix, weights: Array) -> Matrix:
        """B diag(weights) Bᵀ, cached, as new penalties often only rescale it."""
        scale = weights.max() or 1.0
        if not (self._known and np.allclose(self._known[0], weights / scale, 1e-13, 0)):
            self._known = weights / scale, _gram(B, weights / scale)
        return scale * self._known[1]

    def _inverse(self, gram: Matrix, shifts: Array) -> Callable[[Array], Array] | None:
        order = len(shifts)
        if sparse.issparse(gram) and (order <= _SMALL or gram.nnz > _FULL * order**2):
            gram = gram.toarray()
        factor = self._planner.plan(gram, _MOST_WORK)
        if factor is None or not factor.factor(shifts + 1e-13 * gram.diagonal()):
            return None
        if sparse.issparse(gram):
            return lambda r: factor.solve(r[:, None])[:, 0]
        lower, solve = factor.lower, linalg.blas.dtrsv  # type: ignore[attr-defined]
        return lambda r: solve(lower, solve(lower, r, lower=1), lower=1, trans=1)


def _gram_work(B: Matrix) -> float:
    """The work of forming BBᵀ in the quicker way, in sparse multiplications."""
    dense = B.shape[0] * np.prod(B.shape, dtype=float) / _DENSE_SPEEDUP
    return (
        min(dense, (np.bincount(B.indices) ** 2.0).sum())
        if sparse.issparse(B)
        else dense
    )


def _gram(B: Matrix, weights: Array) -> Matrix:
    """B diag(weights) Bᵀ."""
    if sparse.issparse(B) and _gram_work(B) < (np.bincount(B.indices) ** 2.0).sum():
        B = B.toarray()
    if not sparse.issparse(B):
        scaled = B * np.sqrt(weights)
        return scaled @ scaled.T
    return (B @ sparse.diags_array(weights) @ B.T).tocsr()
