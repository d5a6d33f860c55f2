"""grad f(X) as an operator, from a cost that is written in Y alone."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import EPS, Array, Matrix, gaussian, norm
from pymanopt_psd._clock import tick
from pymanopt_psd.costs.base import Cost, Expansion

_FAINT = 1e-10
"""Columns this much shorter than Y do not change X."""
_STEPS = (EPS**0.5, 3e-7, EPS ** (1 / 3))
"""Steps t for the new columns. The first is the longest whose square vanishes beside X.
The last balances the truncation error t² against the rounding error EPS / t."""
_EXACT = 1e-13
"""Two steps that agree this well, relatively, leave no reason to try a longer one."""


class FactorExpansion(Expansion):
    """The expansion of a cost written in Y, from which grad f(X) must be derived."""

    cost: Any

    @cached_property
    def matrix_gradient(self) -> Matrix:
        kind = FromGradients if self.cost.finite_differences else FromHessians
        return kind(self.cost, self.point)

    @property
    def matrix_gradient_error(self) -> float:
        return getattr(self.matrix_gradient, "error", 0.0)


class _MatrixGradient(LinearOperator):
    def __init__(self, cost: Cost, Y: Array) -> None:
        super().__init__(Y.dtype, (len(Y), len(Y)))
        self.cost, self.Y, self.k = cost, Y, Y.shape[1]


class FromGradients(_MatrixGradient):
    """The gradient at [Y | tV] ends in 2t grad f(X + t² VV*) V.

    In most costs nothing cancels, so t can be small enough for t² to vanish beside
    X. One that factors Y mixes the rounding of its long columns into the short ones,
    and needs a longer step.
    """

    @cached_property
    def _calibration(self) -> tuple[float, float]:
        V, trials = gaussian(np.random.default_rng(0), (len(self.Y), 1), self.dtype), []
        for step in _STEPS:
            image = self.product(V, step)
            error = np.nan_to_num(norm(image - self.product(V, 2 * step)), nan=np.inf)
            trials.append((error / norm(V), step))
            if error <= _EXACT * norm(image):
                break
        return min(trials)

    @property
    def error(self) -> float:
        """The error of a product, over the norm of its argument."""
        return self._calibration[0]

    def product(self, V: Array, step: float = _STEPS[0]) -> Array:
        """grad f(X) V, from new columns whose norm is ``step`` times that of Y."""
        tick()
        t = step * norm(self.Y) / (norm(V) or 1.0)
        wide = self.cost.at(np.hstack([self.Y, t * V]))
        wide.expect_gradient(hessian=False)
        return wide.gradient[:, self.k :] / (2 * t)

    def _matmat(self, V: Array) -> Array:
        return self.product(V, self._calibration[1])


class FromHessians(FromGradients):
    """By Lemma 6: the Hessian at [Y | 0] takes [0 | V] to [0 | 2 grad f(X) V].

    Once that Hessian has failed, the gradient serves instead.
    """

    padded: Expansion | None = None
    failed = False

    @property
    def error(self) -> float:
        return super().error if self.failed else 0.0

    def _matmat(self, V: Array) -> Array:
        if not self.failed:
            tick()
            padded, new = self._padded(V), slice(self.k, self.k + V.shape[1])
            direction = np.zeros_like(padded.point)
            direction[:, new] = V
            image = padded.hessian(direction)[:, new] / 2
            self.failed = padded.differenced
        return super()._matmat(V) if self.failed else image

    def _padded(self, V: Array) -> Expansion:
        room = 0 if self.padded is None else self.padded.point.shape[1] - self.k
        if self.padded is None or not V.shape[1] <= room <= 4 * V.shape[1]:
            # Not zeros, at which autodiff gets abs(z) ** 2 wrong.
            faint = gaussian(np.random.default_rng(0), V.shape, self.dtype)
            faint *= _FAINT * norm(self.Y) / norm(faint)
            self.padded = self.cost.at(np.hstack([self.Y, faint]))
        return self.padded
