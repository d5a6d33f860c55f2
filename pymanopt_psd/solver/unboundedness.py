"""After Y has grown far: the search for a feasible point and a direction of descent."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from pymanopt_psd._arrays import Array, norm, row_inner
from pymanopt_psd.certificate import rays
from pymanopt_psd.constraints.block import ConstraintBlock
from pymanopt_psd.constraints.maps import OperatorMap
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.solver.log import Log
from pymanopt_psd.solver.methods.base import Event, Reason
from pymanopt_psd.solver.methods.infeasibility import LeastResidual, proves_infeasible
from pymanopt_psd.solver.residuals import scaled_residual
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.state import State
from pymanopt_psd.solver.task import Task

_BOUNDED_PART, _COARSE = 1e-3, 0.2
"""Rows and singular values of a direction's factor below these shares of the largest
are taken to be what is left of the part that does not grow."""
_POLISHES = 3
"""The most least-squares searches that refine a direction."""
_NEARLY_FEASIBLE = 1e-2
"""No ray is sought from a point with a larger residual: the scaling may be wrong."""
_NO_POINT = (
    "the cost falls for ever along a direction that keeps the constraints, but no "
    "point was found that meets them. The problem is unbounded or infeasible."
)


def explain_growth(task: Task, state: State, log: Log, far: Array) -> Reason | None:
    """Try to show the verdict that the problem is unbounded, or else infeasible.

    A cost can also fall for ever under constraints that no X meets.

    Returns:
        How the solve ends, or None if the problem may yet have an optimum.
    """
    chain, manifold, verdict = task.chain, state.point.manifold, state.verdict
    dual, tolerance = verdict.dual, verdict.tolerance.violation
    Y = manifold.equations.sample(task.rng, far.shape[1], manifold.dtype)
    if constraints := task.problem.hard_constraints:
        search = LeastResidual(task, state, constraints, Y)
        for point in itertools.chain([search.track.best], search.rounds()):
            if proves_infeasible(task, state, point):
                return Event.CONCLUSIVE
            Y = point.Y
            if scaled_residual(dual, chain.point(Y)) <= tolerance:
                break
        if search.track.is_over:
            return None
    if chain.original.manifold.equations.trace_bound < np.inf:
        return None
    feasible = chain.point(Y)
    if scaled_residual(dual, feasible) > _NEARLY_FEASIBLE:
        return None  # The scaling may be wrong.
    directions = _directions(task, state, far * (norm(Y) / norm(far)))
    for V in map(chain.direction, directions):
        if rays.is_descent_ray(dual, feasible, V):
            if verdict.test_unboundedness(feasible, V, log.restoration_budget):
                return Event.CONCLUSIVE
            log.remark = _NO_POINT
            return Status.STALLED
    return None


def _directions(task: Task, state: State, V: Array) -> Iterator[Array]:
    """Factors of directions: the far point's, and then more exact ones."""
    problem, V0 = task.problem, _growing_part(V)
    yield from (V0, V, _growing_part(V, _COARSE))
    equations = problem.manifold.equations
    if equations.count:  # A Newton step towards tr(A_i VV*) = 0.
        yield V - equations.apply(equations.coefficients(V, V) / 2, V)
    if not (problem.constraints and problem.hard_constraints) or equations.count:
        return
    # A direction meets the constraints with bounds of zero, and has tr(CX) < 0.
    blocks = [
        ConstraintBlock(
            block.map, _homogeneous(block.lower), _homogeneous(block.upper), block.shape
        )
        for block in problem.constraints.blocks
    ]
    size = 1e-3 * norm(V) ** 2 / len(V)
    if problem.cost.linear:
        here = problem.cost.at(V)
        cost = OperatorMap([here.matrix_gradient], len(V), problem.manifold.dtype)
        aim = np.array([min(here.value, -size * cost.norms[0])])
        blocks.append(ConstraintBlock(cost, np.array([-np.inf]), aim, (1,)))
    constraints = Constraints(blocks)
    for _ in range(_POLISHES):
        search = LeastResidual(task, state, constraints, V0)
        for last in itertools.chain([search.track.best], search.rounds()):
            yield _growing_part(last.Y, _COARSE)
        if search.track.is_over or last.value > (_BOUNDED_PART * size) ** 2:
            return
        V0 = _growing_part(last.Y)
        yield from (last.Y, V0)


def _growing_part(V: Array, share: float = _BOUNDED_PART) -> Array:
    U, s, _ = np.linalg.svd(V, full_matrices=False)
    V = (U * s)[:, s > share * s[0]]
    lengths = np.sqrt(row_inner(V, V))
    return np.ascontiguousarray(V * (lengths > share * lengths.max())[:, None])


def _homogeneous(bounds: Array) -> Array:
    return np.where(np.isfinite(bounds), 0.0, bounds)
