"""Qi and Sun's semismooth Newton method (2006), for equal weights.

The answer is the positive part of A + diag(y), for the y that minimizes the dual
function |(A + diag y)+|² / 2 - sum(y). Its gradient is that part's diagonal, less one.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from pymanopt_psd._arrays import EPS, Array, norm, row_inner
from pymanopt_psd.applications.correlation.distance import Estimate

_MAX_STEPS = 60
_MAX_PRODUCTS = 100
_LOOSEST_SOLVE = 0.03
"""The relative residual of the first Newton systems. It falls with the gradient."""
_LEAST_CURVATURE = 1e-10
"""Added to the Hessian, which is singular where a row has no positive part."""


def newton(A: Array) -> Iterator[Estimate]:
    """Successive estimates, one for each eigendecomposition."""
    values, vectors = np.linalg.eigh(A)
    shift = _trace_shift(values)
    here = _Dual(np.full(len(A), shift), values + shift, vectors)
    step = None
    for _ in range(_MAX_STEPS):
        yield here.estimate()
        if abs(here.gradient).max() <= 8 * EPS * here.values[-1]:
            return
        step = here.direction() if step is None else step / 2
        y = here.y + step
        there = _Dual(y, *np.linalg.eigh(A + np.diag(y)))
        # Near the end, rounding hides the function's fall but not the gradient's.
        if there.value < here.value or norm(there.gradient) < norm(here.gradient) / 2:
            here, step = there, None
        elif there.value - here.value < 100 * EPS * here.values @ here.values:
            return


def _trace_shift(values: Array) -> float:
    """The best y with equal entries: it gives the positive part a trace of n."""
    counts = np.arange(1, len(values) + 1)
    return float(((len(values) - values[::-1].cumsum()) / counts).min())


class _Dual:
    def __init__(self, y: Array, values: Array, vectors: Array) -> None:
        self.y, self.values, self.vectors = y, values, vectors
        self.cut = int(np.searchsorted(values, len(y) * EPS * values[-1], "right"))
        positive = values[self.cut :]
        self.factor = vectors[:, self.cut :] * np.sqrt(positive)
        self.gradient = row_inner(self.factor, self.factor) - 1
        self.value = positive @ positive / 2 - y.sum()

    def estimate(self) -> Estimate:
        # Scaling the rows to norm one changes X, and so S, by about diag(gradient) X.
        error = norm(
            self.gradient[:, None] * self.factor * np.sqrt(self.values[self.cut :])
        )
        negative = self.values[: self.cut]
        cost = negative @ negative - norm(self.y - self.gradient) ** 2
        ceiling, factor = (norm(negative) + norm(self.y) + error) ** 2, self.factor
        return Estimate(lambda: (factor, None), cost, 2 * error, ceiling)

    def direction(self) -> Array:
        """Solve the Newton system, working on the smaller side of the spectrum."""
        n, w, cut = len(self.y), self.values, self.cut
        mostly_positive = cut < n / 2
        few, many = slice(cut, n), slice(cut)
        if mostly_positive:
            few, many = many, few
        # The divided differences of max(w, 0), or their complement, across the cut.
        Omega = np.ones((n, len(w[few])))
        Omega[many] = 2 * np.clip(w[few] / (w[few] - w[many, None]), 0, 1)
        P, F = self.vectors, np.ascontiguousarray(self.vectors[:, few])

        def whole(part: Array, h: Array | float) -> Array:
            return (h - part if mostly_positive else part) + _LEAST_CURVATURE * h

        def product(h: Array) -> Array:
            return whole(row_inner(F, P @ (Omega * (P.T @ (h[:, None] * F)))), h)

        diagonal = whole(row_inner(F**2, P**2 @ Omega), 1.0)
        return cg(
            LinearOperator((n, n), product, dtype=float),
            -self.gradient,
            rtol=min(_LOOSEST_SOLVE, float(abs(self.gradient).max()) / 3),
            maxiter=_MAX_PRODUCTS,
            M=LinearOperator((n, n), lambda r: r / diagonal, dtype=float),
        )[0]
