"""Feasibility restoration: Gauss-Newton steps on the residual of the constraints.

A small residual does not show that a feasible point is near. Under two nearly parallel
equations, or with no interior, it can lower the cost by any amount. Where a feasible
point is near, these steps reach it to rounding, and its cost is an upper bound.

The scaling sets the length of a step, and nothing else: the verdict measures the point
that comes back.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pymanopt_psd._arrays import EPS, Array, gaussian, norm, row_inner
from pymanopt_psd._stalling import Stagnation
from pymanopt_psd.certificate.duality import DualProblem
from pymanopt_psd.certificate.feasibility import (
    FEASIBLE,
    rows_used,
    term_sizes,
    violation,
    violations,
)
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.linalg.lsqr import lsqr
from pymanopt_psd.manifolds.equations import Equations
from pymanopt_psd.problem import Problem

_AFFORDABLE = 1000
"""Up to this many constraints, a point is restored whatever that takes."""
_MOST = 600
"""Beyond that, a violation above the tolerance gets this many iterations of LSQR. It is
measured again whenever their count has grown by half."""
_FEWEST = 25
"""A step may always take so many, which is enough where the constraints are simple."""
_REDUCTION = 1e-4
"""The most that a step aims for. Two take a solver's usual residual to rounding."""
_PATIENCE = 4
"""A residual that has not halved in so many steps will not fall."""
_SHRINK = 0.25
"""Each step that does not halve it shrinks the trust region by this factor."""
_MEMORY = 0.1
"""An inequality stays active until it holds by this share of its last residual.
Otherwise each step would break those that the last one mended."""
_SHORT, _GROSS = 1e-3, 1e-2
"""A row of Y is set to zero if it has this share of a typical norm, and is part of a
constraint with this violation. X_jj = 0 is met by nothing else."""
_ALTERNATIONS = 100
"""The most projections on a manifold whose equations mix rows of zeros with others."""
_PROBES = 6
"""The products from which the norms of the Jacobian's rows are estimated."""


class Restored(NamedTuple):
    """The point reached, and whether its residual was still falling."""

    point: Array
    is_out_of_budget: bool


def restore(dual: DualProblem, Y: Array, tolerance: float, budget: int) -> Restored:
    """Move Y as little as will meet the constraints, and keep it on its manifold.

    Args:
        budget: For very many constraints, the iterations of LSQR to spend on a
            violation that is within the tolerance. Each is the work of a gradient.
    """
    dual, problem = dual.with_diagonal_basis, dual.problem
    assert dual.constraints is not None and dual.constraints.without_terms is not None
    constraints, equations = dual.constraints.without_terms, dual.manifold.equations
    is_affordable, spent = _count(problem) <= _AFFORDABLE, 0
    best, least = Y, math.inf
    is_cut_short = False  # Only a step that LSQR has finished shows a residual stuck.
    distances, push = Stagnation(0.5), np.zeros(constraints.count)
    Y = _on_faces(dual, constraints, Y)
    Z = dual.in_basis(Y)
    while True:
        found = violations(problem, Y)
        if (vanishing := _vanishing_rows(dual, Y, found)).any():
            Z = dual.in_basis(Y * ~vanishing[:, None])
            if (moved := _in_users_terms(dual, Z)) is None or moved[vanishing].any():
                break
            Y, distances = moved, Stagnation(0.5)
            continue
        if (worst := found.max(initial=0.0)) <= max(least, FEASIBLE):
            best, least = Y, worst
        if worst <= EPS:
            break
        model = _Linearization(constraints, equations, Z, push)
        waited = distances.note(model.distance, not is_cut_short)
        if not model.distance or waited >= (1 if worst <= FEASIBLE else _PATIENCE):
            break
        left = budget - spent if least <= tolerance else _MOST - spent
        if is_cut_short and left <= 0:
            return Restored(best, True)
        if least > tolerance:
            left = min(left, spent // 2)
        left = constraints.count if is_affordable else max(left, _FEWEST)
        reduction = min(max(FEASIBLE / 50 / (worst or 1.0), _REDUCTION), 0.1)
        step, iterations = model.step(reduction, left, _SHRINK**waited)
        is_cut_short = not is_affordable and iterations == left
        Z = equations.retract(Z, step) * model.is_free if equations.count else Z + step
        if (moved := _in_users_terms(dual, Z)) is None:
            break
        Y, push, spent = moved, model.push, spent + iterations + _PROBES // 2
    return Restored(best, False)


class _Linearization:
    """The active constraints around Z, each scaled to a gradient of norm one.

    Attributes:
        distance: The norm of the residuals that are more than rounding.
        rows: The constraints that are active, or in a ball. LSQR sees only these.
        push: What keeps the active inequalities active in the next step.
    """

    def __init__(
        self, constraints: Constraints, equations: Equations, Z: Array, push: Array
    ) -> None:
        self.constraints, self.equations, self.Z = constraints, equations, Z
        values, lengths = constraints.values(Z), np.sqrt(row_inner(Z, Z))
        nearest = constraints.nearest(values)
        rounding = FEASIBLE / 2 * term_sizes(constraints, nearest, lengths)
        # The basis F of a face is known only to within the rounding of its norm.
        rounding[constraints.on_faces] = FEASIBLE / 2 * lengths.max() * norm(lengths)
        self.distance = norm((values - nearest) * (abs(values - nearest) > rounding))
        projection = constraints.proximal(values + push, np.ones(constraints.count))
        self.active, self.is_free = projection.curvature, lengths[:, None] > 0
        is_active = projection.diagonal() != 0
        for _, span in constraints.balls:
            is_active[span] = True
        self.rows = np.flatnonzero(is_active)
        residual = self.active(values - projection.point)
        self.residual = residual * (abs(residual) > rounding / 20)
        self.push = -_MEMORY * projection.multipliers

    def step(
        self, reduction: float, iterations: int, trust: float
    ) -> tuple[Array, int]:
        """The Gauss-Newton step, and the iterations that it took.

        A step of length s leaves a residual of about s², which sets the trust region.
        ``trust`` is the share of that region to use.
        """
        constraints, Z, rng = self.constraints, self.Z, np.random.default_rng(0)
        if not self.residual.any():
            return np.zeros_like(Z), 1
        probes = (gaussian(rng, Z.shape, Z.dtype) for _ in range(_PROBES))
        squares = sum(constraints.change(Z, G * self.is_free) ** 2 for G in probes)
        rows, has_zero_rows = self.rows, not self.is_free.all()
        weights = np.where(squares, squares / _PROBES, np.inf)[rows] ** -0.5
        active = self.active if constraints.balls else np.asarray
        y = np.zeros(constraints.count)

        def apply(V: Array) -> Array:
            return weights * active(constraints.change(Z, V))[rows]

        def adjoint(u: Array) -> Array:
            y[rows] = 2 * weights * u
            V = constraints.apply(active(y), Z)
            if self.equations.count:
                V -= self.equations.apply(self.equations.coefficients(Z, V), Z)
            return V * self.is_free if has_zero_rows else V

        b = -weights * self.residual[rows]
        radius = 2 * trust * norm(self.residual) ** 0.5
        if not norm(b):
            return np.zeros_like(Z), 1
        step, count = lsqr(apply, adjoint, b, radius, reduction, iterations)
        return step, max(count, 1)


def _on_faces(dual: DualProblem, constraints: Constraints, Y: Array) -> Array:
    """Y with F*Y = 0. The steps see only XF, and so miss a faint column along F."""
    if not constraints.faces or violation(dual.problem, Y) <= FEASIBLE:
        return Y
    Z, F = dual.in_basis(Y), np.hstack([face.map.F for face in constraints.faces])
    moved = _in_users_terms(dual, Z - F @ np.linalg.lstsq(F, Z, rcond=None)[0])
    return Y if moved is None or not moved.any() else moved


def _vanishing_rows(dual: DualProblem, Y: Array, found: Array) -> Array:
    """The short rows of Y, not yet zero, in constraints that are grossly violated."""
    lengths, constraints = dual.problem.row_lengths(Y), dual.problem.hard_constraints
    is_short = (lengths > 0) & (lengths < _SHORT * dual.scaling)
    if not (is_short.any() and found.max() > _GROSS):
        return np.zeros(len(Y), bool)
    assert constraints is not None
    allows_zero = constraints.nearest(np.zeros(constraints.count)) == 0
    return is_short & rows_used(constraints, (found > _GROSS) & allows_zero)


def _in_users_terms(dual: DualProblem, Z: Array) -> Array | None:
    """Y on its manifold. Rows of zeros stay so, if alternating projections can."""
    Y = dual.basis.T @ Z if dual.basis else Z
    is_used, least = row_inner(Y, Y) > 0, math.inf
    for _ in range(_ALTERNATIONS):
        moved = dual.problem.manifold.equations.restore(Y)
        if moved is None or not moved[~is_used].any():
            return moved
        Y = moved * is_used[:, None]
        if not (filling := norm(dual.in_basis(moved - Y))) < least:
            break
        least = filling
    return Y if filling <= 10 * EPS * norm(Z) else moved


def _count(problem: Problem) -> int:
    """The constraints as the user counts them: a complex equation is one."""
    assert problem.constraints is not None
    blocks = problem.constraints.blocks
    return sum(math.prod(block.shape) for block in blocks if not block.is_term)
