"""grad f(X) as an operator, from a cost that is written in Y alone."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import EPS, Array, gaussian, norm
from pymanopt_psd.costs.base import Cost, Expansion


def small_step(Y: Array, Z: Array) -> float:
    """The t for which tZ is the square root of the rounding error beside Y."""
    return float(np.sqrt(EPS)) * norm(Y) / (norm(Z) or 1.0)


class _Slope(LinearOperator):
    def __init__(self, cost: Cost, Y: Array) -> None:
        super().__init__(Y.dtype, (len(Y), len(Y)))
        self.cost, self.Y, self.k = cost, Y, Y.shape[1]


class HessianSlope(_Slope):
    """By Lemma 6: the Hessian at [Y | 0] takes [0 | V] to [0 | 2 grad f(X) V]."""

    padded: Expansion | None = None

    def _matmat(self, V: Array) -> Array:
        Y, k, count = self.Y, self.k, V.shape[1]
        room = 0 if self.padded is None else self.padded.point.shape[1] - k
        if self.padded is None or not count <= room <= 4 * count:
            # Autodiff gets abs(z) ** 2 wrong at exactly zero. These columns avoid
            # that, yet are too small to change X.
            faint = gaussian(np.random.default_rng(0), V.shape, Y.dtype)
            faint *= 1e-10 * norm(Y) / norm(faint)
            self.padded = self.cost.at(np.hstack([Y, faint]))
        direction = np.zeros_like(self.padded.point)
        direction[:, k : k + count] = V
        return self.padded.hessian(direction)[:, k : k + count] / 2


class GradientSlope(_Slope):
    """The gradient at [Y | tV] ends in 2t grad f(X + t² VV*) V.

    Nothing cancels, so t can be small enough for t² to vanish beside X.
    """

    def _matmat(self, V: Array) -> Array:
        step = small_step(self.Y, V)
        wide = self.cost.at(np.hstack([self.Y, step * V]))
        return wide.gradient[:, self.k :] / (2 * step)
