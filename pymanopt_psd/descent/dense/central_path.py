"""A primal-dual interior-point method, with Mehrotra's predictor and corrector."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pymanopt_psd._arrays import Array, Matrix, adjoint, inner, norm
from pymanopt_psd._clock import tick
from pymanopt_psd._stalling import Stagnation
from pymanopt_psd.descent.dense.scaling import Scaling
from pymanopt_psd.descent.dense.schur import Schur
from pymanopt_psd.descent.dense.standard_form import StandardForm

_ROOMY = 10
"""A start that knows nothing has this many times the expected trace."""
_SHARES = 0.9, 0.99
"""The share of the way to the boundary, after a short and after a whole predictor."""
_REFINEMENTS = 4
"""The most steps of conjugate gradients that refine one Newton step."""
_RIDGES = 1e-15, 1e-12, 1e-9
"""Shares of its diagonal that are added in turn to the Schur complement, as constraints
may repeat."""
_INEXACT = 1e-6
"""The path ends where a step would leave a residual of this share of X."""
_STEPS, _PATIENCE = 80, 8
"""The most steps, and the most in which neither the gap nor the residuals halve."""


class _Move(NamedTuple):
    """Changes in X and S under the scaling, in the slacks and in the multipliers."""

    X: list[Array]
    S: list[Array]
    slacks: Array
    y: Array
    error: float


class CentralPath:
    """Follows XS = mu I down to mu = 0, from a point that need not be feasible.

    Attributes:
        x, y: The vector of X, and the multipliers of the form's constraints.
        infeasibility: The share of the first residuals that is left.
    """

    def __init__(self, form: StandardForm) -> None:
        self.form, self.model, self.space = form, form.model, form.model.space
        self.schur = Schur(self.space, form.B)
        self._upper: Array | None = None  # The Cholesky factor of its matrix.

    def start(
        self, Y: Array, y: Array, own: Matrix, length: float, doubt: float
    ) -> None:
        """Begin between a guess and large multiples of I.

        Args:
            Y, y, own: The guess, as in ``Model.dual``.
            length: The norm of a typical factor.
            doubt: The share of the way to go from the guess.
        """
        form, space, identity = self.form, self.space, self.space.identity()
        x, size = space.vector(Y), _ROOMY * length**2 / space.n
        s = self.model.cone.project(self.model.dual(x, y, own)) if doubt < 1 else 0 * x
        force = norm(self.model.gradient(size * identity)) or 1.0
        self.x = (1 - doubt) * x + doubt * size * identity
        s = (1 - doubt) * s + doubt * force * identity
        self.scalings = [
            Scaling.between(each, self.x, s, space.face) for each in space.stacks
        ]
        margins = (form.B @ self.x - form.right_sides)[form.loose]
        self.slacks = np.maximum(margins, 0) + doubt * np.maximum(size, -margins)
        self.y = np.zeros(len(form.right_sides))
        self.y[form.loose] = (1 - doubt) * form.loose_multipliers(y)
        self.y[form.loose] += doubt * size * force / np.maximum(size, abs(margins))
        self.degree = sum(each.values.size for each in self.scalings) + len(margins)
        self.infeasibility = doubt

    @property
    def gap(self) -> float:
        """The duality gap: <X, S>, plus each slack times its multiplier."""
        squares = sum(inner(each.values, each.values) for each in self.scalings)
        return squares + float(self.slacks @ self.y[self.form.loose])

    def steps(self) -> Iterator[None]:
        """Pauses after each step, and ends when rounding allows no more progress."""
        if not self.degree:  # A face leaves only X = 0.
            return
        gaps, residuals = Stagnation(0.5), Stagnation(0.5)
        with contextlib.suppress(np.linalg.LinAlgError, FloatingPointError):
            for _ in range(_STEPS):
                with np.errstate(all="raise", under="ignore"):
                    self._predict()
                    if not self._correct():
                        return
                yield
                waited = residuals.note(max(self.infeasibility, 1e-10))
                if min(gaps.note(self.gap), waited) >= _PATIENCE:
                    return

    def factors(self, shares: Sequence[float]) -> Iterator[Array]:
        """Factors of X without the eigenvalues below each share of a block's mean."""
        spectra = [
            np.linalg.eigh(each.matrices(self.x[each.span]))
            for each in self.space.stacks
        ]
        last = 0
        for share in shares:
            kept = [
                values > share * values.mean(axis=1, keepdims=True)
                for values, _ in spectra
            ]
            if last < (last := sum(map(np.count_nonzero, kept))):
                yield self.space.stacked(
                    [
                        (vectors * np.sqrt(values * used)[:, None])[
                            ..., used.any(axis=0)
                        ][..., ::-1]
                        for (values, vectors), used in zip(spectra, kept, strict=True)
                    ]
                )

    def normal(self, Y: Array) -> Array:
        """The sum of lambda_i A_i Y over the manifold's equations."""
        return self.space.product(self.form.own_part(self.y) @ self.form.B, Y)

    def _predict(self) -> None:
        form, y = self.form, self.y[self.form.loose]
        self._diagonal = form.dual_regularization.copy()
        self._diagonal[form.loose] = self.slacks / y
        self._factor()
        self._residuals = (
            form.right_sides - form.B @ self.x - form.dual_regularization * self.y
        )
        self._residuals[form.loose] += self.slacks
        s = self.model.c - self.y @ form.B
        self._duals = [each.dual(s) - each.diagonal for each in self.scalings]
        self._predictor = self._newton(
            [-each.diagonal for each in self.scalings], -self.slacks * y
        )

    def _correct(self) -> bool:
        """Take the step, unless it is so inexact as to undo what has been gained."""
        first, loose = self._predictor, self.form.loose
        slacks, y, gap = self.slacks, self.y[loose], self.gap
        a, b = (min(each, 1.0) for each in self._reach(first))
        parts = list(zip(self.scalings, first.X, first.S, strict=True))
        reached = (slacks + a * first.slacks) @ (y + b * first.y[loose])
        reached += sum(
            inner(c.diagonal + a * X, c.diagonal + b * S) for c, X, S in parts
        )
        power = max(1, 3 * min(a, b) ** 2)
        target = gap / self.degree * np.clip(reached / gap, 0, 1) ** power
        move = self._newton(
            [each.correction(target, X, S) for each, X, S in parts],
            target - slacks * y - first.slacks * first.y[loose],
        )
        if move.error > max(norm(self._residuals), _INEXACT * norm(self.x)):
            return False
        share = np.interp(min(a, b), [0, 1], _SHARES)
        a, b = (min(share * each, 1.0) for each in self._reach(move))
        parts = list(zip(self.scalings, move.X, move.S, strict=True))
        self.scalings = [each.moved(a * X, b * S) for each, X, S in parts]
        self.slacks, self.y = slacks + a * move.slacks, self.y + b * move.y
        self.x = self._vector([each.diagonal for each in self.scalings])
        self.infeasibility *= 1 - min(a, b)
        return True

    def _factor(self) -> None:
        scalings = [each.G @ adjoint(each.G) for each in self.scalings]
        for ridge in _RIDGES:
            tick()
            self._upper = None  # Its memory is needed.
            M = self.schur(scalings)
            np.fill_diagonal(M, M.diagonal() * (1 + ridge) + self._diagonal)
            self._upper, failed = linalg.lapack.dpotrf(
                M.T, clean=False, overwrite_a=True
            )
            if not failed:
                return
        raise np.linalg.LinAlgError

    def _newton(self, sums: list[Array], products: Array) -> _Move:
        """The step in which the changes in X and S add up to ``sums``.

        Late on the path the matrix has lost most of its digits. Conjugate gradients,
        whose products go through the scaling, win them back.

        Args:
            products: The change in each slack times its multiplier.
        """
        form, y = self.form, self.y[self.form.loose]
        X = [total - dual for total, dual in zip(sums, self._duals, strict=True)]
        residual = self._residuals - form.B @ self._vector(X)
        residual[form.loose] += products / y
        enough = max(0.01 * norm(self._residuals), 1e-10 * norm(self.x))
        dy, direction, last, least = np.zeros(len(residual)), 0.0, np.inf, np.inf
        for _ in range(_REFINEMENTS):
            tick()
            solved = residual  # LAPACK refuses an empty system.
            if len(residual):
                solved = linalg.lapack.dpotrs(self._upper, residual)[0]
            size = residual @ solved
            direction, last = solved + size / last * direction, size
            pushes = [each.dual(direction @ form.B) for each in self.scalings]
            image = form.B @ self._vector(pushes) + self._diagonal * direction
            length = size / (direction @ image or 1.0)
            X = [each + length * push for each, push in zip(X, pushes, strict=True)]
            dy, residual = dy + length * direction, residual - length * image
            if norm(residual) < least:
                least, best = norm(residual), (X, dy)
            if least <= enough:
                break
        X, dy = best
        S = [total - each for total, each in zip(sums, X, strict=True)]
        return _Move(X, S, (products - self.slacks * dy[form.loose]) / y, dy, least)

    def _vector(self, changes: list[Array]) -> Array:
        pairs = zip(self.scalings, changes, strict=True)
        return np.concatenate([each.primal(X) for each, X in pairs])

    def _reach(self, move: _Move) -> tuple[float, float]:
        """The primal and the dual step at which the boundary is met."""
        loose = self.form.loose
        a = (move.slacks / self.slacks).min(initial=-1e-9)
        b = (move.y[loose] / self.y[loose]).min(initial=-1e-9)
        for each, X, S in zip(self.scalings, move.X, move.S, strict=True):
            primal = each.rates(X)
            # In the predictor the two relative changes add up to -I.
            dual = -1 - primal if move is self._predictor else each.rates(S)
            a, b = primal.min(initial=a), dual.min(initial=b)
        if self.form.dual_regularization.any():  # The squares tie the two together.
            a = b = min(a, b)
        return -1 / a, -1 / b
