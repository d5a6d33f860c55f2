"""The optimality conditions at one point, linearized on the active constraints.

With H the Riemannian Hessian of the Lagrangian and J the Jacobian of the active
constraints, both Newton's method and the backward pass solve

    H Z - J* dy = -g,    J Z = -r

for a horizontal Z and a change dy of the multipliers. On the quotient, H is definite on
the null space of J wherever the optimum is unique, so conjugate gradients serve there.
J often has dependent rows, so its range is found by a singular value decomposition.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymanopt_psd._arrays import EPS, Array, inner, norm
from pymanopt_psd._memory import require_arrays
from pymanopt_psd.constraints.lagrangian import Lagrangian
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.costs.iterate import Evaluations, Iterate
from pymanopt_psd.manifolds.quotient import PSDManifold

_VERTICAL = 30
"""The vertical part of a Hessian product is below so many times the residual."""
_FLAT = 1e-11
"""A curvature below this share of the typical one is taken for zero."""
_DEPENDENT = 1e-8, 1e-3
"""The limits on the share below which a singular value of J is taken for zero. Between
them it follows the residual r, by which dependent constraints seem independent."""
_SKETCH = 200
"""More constraints than this are first combined at random, as few may be
independent."""
_SWEEPS, _LEAST_STEPS = 4, 100
"""Conjugate gradients get so many times the steps of exact arithmetic, and some
more."""


class Solved(NamedTuple):
    """What conjugate gradients have found.

    Attributes:
        x, residual: The iterate with the least residual, and the norm of that.
        flat: A direction of no curvature, or of negative, if one was met.
    """

    x: Array
    residual: float
    flat: Array | None


def conjugate_gradients(
    apply: Callable[[Array], Array], b: Array, enough: float, flat: float
) -> Solved:
    """Solve a semidefinite system to this residual, or until its curvature is flat."""
    x, residual, direction = np.zeros_like(b), b, b
    square = inner(b, b)
    best = Solved(x, square**0.5, None)
    for _ in range(_SWEEPS * b.view(float).size + _LEAST_STEPS):
        if best.residual <= enough:
            break
        image = apply(direction)
        curvature = inner(direction, image)
        if not curvature > flat * inner(direction, direction):
            return best._replace(flat=direction)
        x = x + square / curvature * direction
        residual = residual - square / curvature * image
        last, square = square, inner(residual, residual)
        direction = residual + square / last * direction
        if square**0.5 < best.residual:
            best = Solved(x, square**0.5, None)
    return best


class Jacobian:
    """J = U diag(s) V for some of the constraints, on the horizontal space.

    Args:
        rows: The indices of those constraints.
        least: The singular value below which they count as dependent.
    """

    def __init__(
        self, point: Iterate, constraints: Constraints, rows: Array, least: float
    ) -> None:
        self.shape, self.dtype = point.Y.shape, point.Y.dtype
        size, rng = point.Y.view(float).size, np.random.default_rng(0)

        def transposed(weights: Array) -> Array:
            y = np.zeros(constraints.count)
            y[rows] = 2 * weights
            return _flat(point.project(constraints.apply(y, point.Y)))

        def decomposed(matrix: Array) -> tuple[Array, Array, Array]:
            U, s, V = np.linalg.svd(matrix, full_matrices=False)
            kept = s > least
            return U[:, kept], s[kept], V[kept]

        sketch: list[Array] = []
        while 2 * (count := max(2 * len(sketch), _SKETCH // 2)) < len(rows):
            require_arrays(4, (count, size), "the active constraints' Jacobian, of {},")
            draws = rng.standard_normal((count - len(sketch), len(rows)))
            sketch += map(transposed, draws)
            V = decomposed(np.array(sketch) / np.sqrt(count))[2]
            if len(V) < 0.9 * count:
                images = [constraints.change(point.Y, self._shaped(v))[rows] for v in V]
                self.U, self.s, turn = decomposed(np.reshape(images, (-1, len(rows))).T)
                self.V = turn @ V
                return
        require_arrays(4, (len(rows), size), "the active constraints' Jacobian, of {},")
        J = np.reshape([*map(transposed, np.eye(len(rows)))], (-1, size))
        self.U, self.s, self.V = decomposed(J)

    def kept(self, Z: Array) -> Array:
        """The part of Z that changes no constraint."""
        return Z - self._shaped((self.V @ _flat(Z)) @ self.V)

    def step(self, changes: Array) -> Array:
        """The shortest Z for which JZ is nearest to these changes."""
        return self._shaped(changes @ self.U / self.s @ self.V)

    def multipliers(self, G: Array) -> Array:
        """The shortest y for which J*y is nearest to G."""
        return self.U @ (self.V @ _flat(G) / self.s)

    def unreachable(self, changes: Array) -> Array:
        """The part of these changes that no Z makes."""
        return changes - self.U @ (changes @ self.U)

    def _shaped(self, v: Array) -> Array:
        return np.ascontiguousarray(v).view(self.dtype).reshape(self.shape)


class Conditions:
    """The optimality conditions at a factor Y with multipliers y.

    A constraint is active if its multiplier outweighs its slack. The multipliers of
    the others are set to zero.

    Args:
        scale, length: A typical eigenvalue of the dual matrix or the Hessian, and a
            typical norm of Y.

    Attributes:
        point: The Lagrangian at Y.
        active: The indices of the active constraints.
        excess: How far each of those is from its bound.
        weak: The inequalities that ``settle`` has found.
    """

    def __init__(
        self,
        cost: Cost,
        manifold: PSDManifold,
        constraints: Constraints | None,
        Y: Array,
        y: Array,
        scale: float,
        length: float,
    ) -> None:
        self.cost, self.constraints, self.Y = cost, constraints, Y
        self.scale, self.length = scale, length
        self.y, self.active, self.excess = y, np.zeros(0, int), np.zeros(0)
        self.weak, self._least = self.active, _DEPENDENT[0]
        if constraints:
            self.values = values = constraints.values(Y)
            pushed = values - y * (length**2 / scale)
            bounds = constraints.nearest(pushed)
            is_active = (bounds != pushed) | (constraints.lower == constraints.upper)
            self.y, self.active = y * is_active, np.flatnonzero(is_active)
            self.excess = (values - bounds)[is_active]
            cost = Lagrangian(cost, constraints, self.y)
        self.point = Iterate(cost, manifold, Y, Evaluations())

    def at(self, Y: Array, y: Array, cost: Cost | None = None) -> Conditions:
        """The same problem's conditions at a point, with any other form of its cost."""
        problem = cost or self.cost, self.point.manifold, self.constraints
        return Conditions(*problem, Y, y, self.scale, self.length)

    def settle(self, share: float) -> None:
        """Prepare for the backward pass, in which a doubt counts as a degeneracy.

        Inequalities whose slack and multiplier are below this share leave the active
        set. And constraints that become dependent at the optimum are so taken, though
        they still differ by the root of the residual.
        """
        if constraints := self.constraints:
            lower, upper = constraints.lower, constraints.upper
            slacks = np.minimum(self.values - lower, upper - self.values)
            is_weak = (lower < upper) & (abs(self.y) <= share * self.scale)
            is_weak &= slacks <= share * self.length**2 / len(self.Y)
            self.weak, stays = np.flatnonzero(is_weak), ~is_weak[self.active]
            self.active, self.excess = self.active[stays], self.excess[stays]
            self._least = 30 * max(self.residual, EPS) ** 0.5
            vars(self).pop("jacobian", None)

    def moved(self, Z: Array) -> Array:
        """The retraction of Z. A limit on the trace is among the constraints."""
        equations = self.point.manifold.equations
        return equations.retract(self.Y, Z) if equations.count else self.Y + Z

    @cached_property
    def infeasibility(self) -> float:
        """The relative residual of the active constraints."""
        return norm(self.excess) / self.length**2

    @cached_property
    def residual(self) -> float:
        """The relative residual of all the conditions."""
        found = self.point.gradient_norm / (2 * self.scale * self.length)
        found += self.infeasibility
        return found if np.isfinite(found) else np.inf

    def jacobian_of(self, rows: Array) -> Jacobian | None:
        """The Jacobian of these constraints, if there are any."""
        if not (self.constraints and len(rows)):
            return None
        least = float(np.clip(100 * self.infeasibility, self._least, _DEPENDENT[1]))
        return Jacobian(self.point, self.constraints, rows, least * self.length)

    @cached_property
    def jacobian(self) -> Jacobian | None:
        """The Jacobian of the active constraints."""
        return self.jacobian_of(self.active)

    def solve(
        self, g: Array, r: Array, enough: float, shift: float = 0.0
    ) -> tuple[Solved, Array]:
        """Z and dy, for a horizontal g.

        Args:
            enough: The residual to reach.
            shift: What to add to H, as a share of a typical eigenvalue.
        """
        J, dy, flat = self.jacobian, np.zeros(len(self.y)), _FLAT * self.scale
        # The vertical part is costly to remove, and unseen if it is below the aim.
        is_unseen = _VERTICAL * self.residual * norm(g) <= enough
        product = self.point.tangent_hessian if is_unseen else self.point.hessian

        def hessian(Z: Array) -> Array:
            image = product(Z)
            return image + shift * self.scale * Z if shift else image

        if J is None:
            return conjugate_gradients(hessian, -g, enough, flat), dy
        normal = J.step(-r)
        b = -J.kept(g + hessian(normal) if r.any() else g)
        found = conjugate_gradients(lambda Z: J.kept(hessian(Z)), b, enough, flat)
        Z = normal + J.kept(found.x)
        dy[self.active] = J.multipliers(g + hessian(Z))
        return found._replace(x=Z), dy


def _flat(Z: Array) -> Array:
    return np.ascontiguousarray(Z).view(float).ravel()
