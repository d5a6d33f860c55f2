"""The scaling that suits a nonlinear cost, from its gradient along a ray X = s X0.

The expected size of X is the larger of two values of s: where grad f(X) has moved
appreciably from grad f(0), and where the cost is least. The scaling evens out how fast
the rows of grad f(X) change there.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable

import numpy as np

from pymanopt_psd._arrays import Array, inner, norm, row_inner
from pymanopt_psd._clock import tick
from pymanopt_psd.problem import Problem
from pymanopt_psd.reformulations.equilibration.logarithms import FLOOR, Magnitudes
from pymanopt_psd.reformulations.equilibration.probes import (
    equilibrate,
    scaled_row_norms,
    unit_rows,
)
from pymanopt_psd.reformulations.trials import gradient_in_domain

_REACH = 60
"""Sizes are sought between 10 ** -_REACH and 10 ** _REACH."""
_FULL_RANK_ORDER = 2000
"""Up to this order, a cost that is infinite at low rank is measured at full rank."""
_MOVED = 0.7
"""The relative change of the gradient that marks the size of X."""
_ROUNDING = 1e-9
"""A smaller relative change may be only rounding."""
_LINEAR = 1e-13
"""A row of the gradient that changes by less than this share is constant."""
_BARRIER = 100
"""A barrier's gradient grows by more than this as X shrinks a thousandfold."""
_GRADIENT_SHARE = 0.03
"""The weight of the gradient itself beside its change. It scales the variables in which
the cost is linear."""


def add_nonlinear_cost(magnitudes: Magnitudes, problem: Problem) -> None:
    """Add the scaling that suits the cost, unless no finite value of it is found."""
    ray = _Ray(problem)
    if ray.find_domain(problem.start):
        d = equilibrate(ray.weigh, problem.manifold.n)
        size = [(10.0**ray.size, FLOOR)] if ray.has_size else []
        magnitudes.add_scaling(d, size)


def size_of(problem: Problem) -> float:
    """The diagonal entries to expect of X, if they are all alike."""
    ray = _Ray(problem)
    if not ray.find_domain(None):
        return 1.0
    ray.find_size()
    return 10.0**ray.size


class _Ray:
    """The cost at X = 10^t D GG* D.

    Attributes:
        size: A t at which the cost is finite. ``find_size`` sets it to the log10 of the
            expected size of X.
    """

    def __init__(self, problem: Problem) -> None:
        self.cost, self.manifold = copy.copy(problem.cost), problem.manifold
        self.size, self.has_size = 0.0, False
        self._aim(unit_rows(self.manifold.n, self.manifold.dtype))

    def find_domain(self, start: Array | None) -> bool:
        """Look for a point of the ray at which the cost is finite."""
        n, tried = self.manifold.n, [0.0, -6.0, 6.0, -12.0, 12.0, -24.0, 24.0]
        if start is not None:
            tried.insert(1, math.log10(inner(start, start) / n))
        for columns in (0, n) if self.G.shape[1] < n <= _FULL_RANK_ORDER else (0,):
            if columns:
                self._aim(unit_rows(n, self.manifold.dtype, columns))
            for self.size in tried:
                if self.gradient(self.size) is not None:
                    return True
        return False

    def weigh(self, d: Array) -> Array:
        """Find the size under the scaling d, and each gradient row's change there."""
        if (d != self.d).any():
            self._aim(self.G, d)
        self.find_size()
        here, beyond = self.gradient(self.size), self.gradient(self.size + 0.3)
        beyond = self.gradient(self.size - 0.3) if beyond is None else beyond
        if here is None or beyond is None:
            return np.zeros(len(d))
        ones, origin = np.ones(len(d)), self.gradient(-_REACH)
        near, far = self.gradient(self.size - 3), self.gradient(self.size + 3)
        if near is not None and far is not None and norm(near) > _BARRIER * norm(here):
            # A barrier looks the same in any units. What it pushes against sets them.
            return scaled_row_norms(ones, far)
        weights = scaled_row_norms(ones, beyond - here)
        weights += _GRADIENT_SHARE * scaled_row_norms(ones, here)
        if origin is not None:  # A penalty on X_jj keeps it small, however flat it is.
            penalties = np.minimum(row_inner(self.G, origin), row_inner(self.G, here))
            weights += np.maximum(penalties, 0)
        return weights

    def gradient(self, t: float) -> Array | None:
        """D grad f(X) D G, or None outside the cost's domain."""
        if t not in self._gradients:
            tick()
            self._gradients[t], scales = None, 10 ** (t / 2) * self.d[:, None]
            with np.errstate(all="ignore"):
                found = gradient_in_domain(self.cost, scales * self.G)
                if found is not None:
                    found = found * (scales / 10**t)
                    self._gradients[t] = found if np.isfinite(norm(found)) else None
        return self._gradients[t]

    def _aim(self, G: Array, d: Array | None = None) -> None:
        self.G, self.d = G, np.ones(len(G)) if d is None else d
        self._gradients: dict[float, Array | None] = {}

    def find_size(self) -> None:
        """Set ``size`` and ``has_size``."""
        # A variable in which the cost is linear says nothing of the size.
        here, origin = self.gradient(self.size), self.gradient(-_REACH)
        self._curved = np.ones((len(self.G), 1), bool)
        if here is not None and origin is not None:
            ones = np.ones(len(self.d))
            change = scaled_row_norms(ones, here - origin)
            moved = change > _LINEAR * scaled_row_norms(ones, here)
            self._curved = moved[:, None] if moved.any() else self._curved
        turn = self._turning_point()
        start = self.size if turn is None else turn
        least = None
        if turn is None or self._rises(turn) < 0:
            least = _root(self._rises, start)
        found = [t for t in (turn, least) if t is not None]
        self.size, self.has_size = max(found, default=self.size), bool(found)

    def _turning_point(self) -> float | None:
        """The t at which the gradient departs from its limit at X = 0, if any."""
        origin, near = self.gradient(-_REACH), self.gradient(10 - _REACH)
        if origin is None or near is None:
            return None

        reference = norm(self._curved * origin)
        if not norm(self._curved * (near - origin)) < 1e-3 * reference:
            return None

        def change(t: float) -> float:
            gradient = self.gradient(t)
            return math.inf if gradient is None else norm(gradient - origin) / reference

        def excess(aim: float) -> Callable[[float], float]:
            return lambda t: math.log10(max(change(t), 1e-8 * aim) / aim)

        found = _root(excess(_MOVED), self.size, graded=True)
        if found is None and _ROUNDING < (limit := change(_REACH)) < math.inf:
            found = _root(excess(limit / 2), self.size, graded=True)  # It levels off.
        return found

    def _rises(self, t: float) -> float:
        """The sign of the cost's slope along the ray. It rises towards a barrier."""
        gradient = self.gradient(t)
        if gradient is None:
            return 1.0 if t > self.size else -1.0
        return 1.0 if inner(self._curved * gradient, self.G) >= 0 else -1.0


def _root(f: Callable[[float], float], t: float, graded: bool = False) -> float | None:
    """A t, to within half a unit, below which f is negative and above which it is not.

    Args:
        graded: Whether f has a slope near one, so that its value estimates the distance
            to the root.
    """
    low, high, stride = -math.inf, math.inf, 0.5
    while high - low > 0.5:
        value = f(t)
        if graded and abs(value) < 0.3:
            return t
        low, high = (t, high) if value < 0 else (low, t)
        if high <= -_REACH or low >= _REACH:
            return None
        if high - low < math.inf:
            guess = t - value
            near_end = min(guess - low, high - guess) < (high - low) / 8
            t = guess if graded and not near_end else (low + high) / 2
        else:
            step = max(stride, min(abs(value), 8) * graded)
            t, stride = (
                float(np.clip(t - math.copysign(step, value), -_REACH, _REACH)),
                2 * stride,
            )
    return low
