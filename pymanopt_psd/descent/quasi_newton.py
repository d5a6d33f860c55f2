"""Preconditioned L-BFGS on the spectahedron, as an accelerator for the driver.

The curvature of the smoothed costs changes over very short distances, so a Newton
model is soon out of date. Pymanopt has no quasi-Newton method, and SciPy's takes no
preconditioner and cannot be paused.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING

from pymanopt_psd._arrays import EPS, Array, inner, norm
from pymanopt_psd._clock import tick
from pymanopt_psd.costs.base import Cost, Expansion, Operator

if TYPE_CHECKING:
    from pymanopt_psd.manifolds.quotient import PSDManifold

_MEMORY = 8
_STEPS = 50  # In one round, after which the driver looks at the rank again.
_BACKTRACKS = 30


class QuasiNewton:
    """L-BFGS for g(Y / |Y|), whose gradient at |Y| = 1 is the Riemannian one."""

    pass_time = 0.0

    def __init__(self, cost: Cost, manifold: PSDManifold) -> None:
        self.cost, self.manifold = cost, manifold
        self.exhausted = False
        self.pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
        self.Y: Array | None = None
        self.stride = 1.0  # The first step length to try.

    def point(self) -> Array:
        """The point reached so far."""
        assert self.Y is not None
        return self.Y

    def improve(self, point: Array, reduction: float) -> Iterator[int]:
        """Take steps until the gradient has shrunk by ``reduction``."""
        if point is not self.Y:  # The driver has changed the columns.
            self.pairs.clear()
        self.Y, here = point, self.cost.at(point)
        gradient = _tangent_gradient(here)
        tick()
        precondition = here.preconditioner(self.manifold)
        assert precondition is not None
        target = reduction * norm(gradient)
        for _ in range(_STEPS):
            if norm(gradient) <= target:
                return
            direction = self._direction(gradient, precondition)
            there = yield from self._line_search(here, gradient, direction)
            if there is None:
                self.exhausted = True
                return
            previous, gradient = gradient, _tangent_gradient(there)
            s, y = there.point - here.point, gradient - previous
            if (curvature := inner(s, y)) > 0:
                self.pairs.append((s, y, curvature))
            # Where every term of (27) is off, the cost is concave and all but flat.
            self.stride = 1.0 if curvature > 0 else 4 * self.stride
            self.Y, here = there.point, there

    def _direction(self, gradient: Array, precondition: Operator) -> Array:
        """The two-loop recursion."""
        q, weights = -gradient, []
        for s, y, curvature in reversed(self.pairs):
            weights.append(inner(s, q) / curvature)
            q -= weights[-1] * y
        q = precondition(q)
        if self.pairs:
            _, y, curvature = self.pairs[-1]
            q *= curvature / inner(y, precondition(y))
        for s, y, curvature in self.pairs:
            q += (weights.pop() - inner(y, q) / curvature) * s
        return q

    def _line_search(
        self, here: Expansion, gradient: Array, direction: Array
    ) -> Generator[int, None, Expansion | None]:
        """Backtrack to Armijo's condition, forgiving the cost its rounding error."""
        slope = inner(gradient, direction)
        noise = 4 * EPS * (abs(here.value) + norm(here.gradient))
        step = min(self.stride, 1 / norm(direction))
        for _ in range(_BACKTRACKS):
            Y = here.point + step * direction
            there = self.cost.at(Y / norm(Y))
            change = there.value - here.value
            yield 1
            if change <= 1e-4 * step * slope + noise:
                return there
            # Go to the minimum of the parabola through what is known, within reason.
            step *= max(0.1, step * slope / (2 * (step * slope - change)))
        return None


def _tangent_gradient(expansion: Expansion) -> Array:
    Y, G = expansion.point, expansion.gradient
    return G - inner(G, Y) * Y
