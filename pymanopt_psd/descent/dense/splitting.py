"""Douglas-Rachford splitting in X, with adaptive penalties."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, Matrix, norm
from pymanopt_psd._clock import tick
from pymanopt_psd.descent.dense.fit import Fit
from pymanopt_psd.descent.dense.model import Model
from pymanopt_psd.linalg.anderson import Anderson

_RELAXATION = 1.5
"""Over-relaxation, which must lie below 2. This is the customary value."""
_CURVED = 1e-3
"""The first rho is |s| / |x|, but s vanishes at an exact fit. So this share of the
cost's curvature is added."""
_MEMORY, _STORED = 25, 5e6
"""The steps that Anderson's method combines, or as many as have this many entries."""
_FIRST_REVIEW, _LONGEST_REVIEW = 10, 40
"""The steps between two reviews of the penalties, which grow by half each time."""
_MOST_CHANGE, _LEAST_CHANGE = 10, 1.5
"""A review moves a penalty by at most the first factor, and not for less than the
second, as that costs a factorization and Anderson's memory."""
_RANGE, _APART = 1e6, 100
"""The most by which rho may differ from its first value, and sigma from rho."""
_RISE, _PRIMAL_LAG, _DUAL_LAG = 1.6, 10, 300
"""The penalties rise by at least ``_RISE`` while the primal error is ``_PRIMAL_LAG``
times the dual one. They do not rise while the dual error is ``_DUAL_LAG`` times the
primal one."""


class Splitting:
    """Iterates on v = x - s / rho, for the dual matrix s, and on u = z - y / sigma.

    Here z holds the values of the loose constraints, and y their multipliers.

    Attributes:
        count: The steps since the start.
        residual: The length of the last step, relative to v.
        x, mismatch: The last projection, and how far the last fit is from it.
        residual_ratio: The ratio of the primal error to the dual one. The caller sets
            it.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.space, self.fit = model, model.space, Fit(model)
        self.loose = self.fit.loose
        size = self.space.size + len(self.loose)
        self._state = np.zeros(size)
        self.anderson = Anderson(size, int(np.clip(_STORED / size, 5, _MEMORY)))

    def start(self, Y: Array, y: Array, own: Matrix) -> None:
        """Begin at a factor, with multipliers as in ``Model.dual``."""
        x = self.space.vector(Y)
        self._start(x, y, self.model.dual(x, y, own))

    def start_afresh(self, trace: float) -> None:
        """Begin at a multiple of I, which keeps any symmetry that the problem has."""
        identity = self.space.identity()
        x, y = (
            identity * (trace / identity.sum()),
            np.zeros(self.model.constraints.count),
        )
        s = self.model.gradient(x)
        self._start(x, y, s - (s @ x) / (x @ x) * x * (self.space.trace is not None))

    def start_near(self, target: Array) -> None:
        """Begin at the x that an entrywise fit would choose, were it semidefinite."""
        h, y = self.model.h[self.model.h > 0], np.zeros(self.model.constraints.count)
        self._start(target, y, 0 * target, float(np.median(h)) if len(h) else 1.0)

    def _start(self, x: Array, y: Array, s: Array, rho: float = 0.0) -> None:
        model, gradient = self.model, self.model.gradient(x)
        curved = _CURVED * norm(model.h * x + 2 * (model.Q @ x) @ model.Q)
        self._first = rho = rho or (norm(s) + curved or norm(gradient) or 1.0) / norm(x)
        self._here = x, s, (model.A @ x)[self.loose], y[self.loose]
        self._restart(rho, rho)
        self.count, self.residual, self.residual_ratio = 0, np.inf, 1.0
        self._review = self._interval = float(_FIRST_REVIEW)

    def step(self) -> bool:
        """One projection and one fit. Returns False if the fit cannot be factored."""
        tick()
        if self.count >= self._review:
            self._rebalance()
        if not self.is_factored:
            return False
        fit, size = self.fit, self.space.size
        v, u = self._state[:size], self._state[size:] / self._weight
        x, z = self.space.project(v), self._nearest(u)
        self._v, self._fitted = v, fit(2 * x - v, 2 * z - u)
        self._here = x, fit.rho * (x - v), z, fit.sigma * (z - u)
        self.x, self.mismatch = x, self._fitted.x - x
        step = np.append(self.mismatch, self._weight * (self._fitted.values - z))
        self.residual = norm(step) / (norm(self._state) or 1.0)
        self._state = self.anderson.advance(self._state, _RELAXATION * step)
        self.count += 1
        return True

    def solution(self) -> tuple[Array, Array]:
        """A factor, which may be off the manifold, and the constraints' multipliers."""
        y = self.fit.multipliers(self._fitted)
        y[self.loose] = self._here[3]
        return self.space.factor(self._v), y[: self.model.constraints.count]

    def _nearest(self, u: Array) -> Array:
        """The proximal map of the loose constraints."""
        model, loose = self.model, self.loose
        if not model.constraints.nonsmooth:
            return np.minimum(np.maximum(u, model.lower[loose]), model.upper[loose])
        values = np.zeros(model.constraints.count)
        values[loose] = u
        penalties = np.full(len(values), self.fit.sigma)
        return model.constraints.proximal(values, penalties).point[loose]

    def _restart(self, rho: float, sigma: float) -> None:
        x, s, z, y = self._reviewed = self._here
        self.is_factored = self.fit.weigh(rho, sigma)
        self._weight = (sigma / rho) ** 0.5
        self._state = np.append(x - s / rho, self._weight * (z - y / sigma))
        self.anderson.forget()

    def _rebalance(self) -> None:
        """Set each penalty to the ratio of the dual change to the primal change."""
        self._interval = min(1.5 * self._interval, _LONGEST_REVIEW)
        self._review, fit = self.count + self._interval, self.fit
        pairs = zip(self._here, self._reviewed, strict=True)
        dx, ds, dz, dy = (norm(now - then) for now, then in pairs)
        self._reviewed = self._here
        least = _RISE if self.residual_ratio > _PRIMAL_LAG else 1 / _MOST_CHANGE
        most = 1 if self.residual_ratio < 1 / _DUAL_LAG else _MOST_CHANGE

        def matched(old: float, ratio: float, centre: float, reach: float) -> float:
            new = np.clip(ratio or old, least * old, most * old)
            return float(np.clip(new, centre / reach, centre * reach))

        rho = sigma = matched(fit.rho, dx and ds / dx, self._first, _RANGE)
        if len(self.loose):
            sigma = matched(fit.sigma, dz and dy / dz, rho, _APART)
        changes = np.log([rho / fit.rho, sigma / fit.sigma])
        if abs(changes).max() > np.log(_LEAST_CHANGE):
            self._restart(rho, sigma)
