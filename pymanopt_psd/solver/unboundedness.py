"""After Y has grown far: the search for a feasible point and a direction of descent."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pymanopt_psd._arrays import Array, norm, row_inner
from pymanopt_psd.certificate import rays
from pymanopt_psd.certificate.duality import DualProblem
from pymanopt_psd.certificate.restoration import restore
from pymanopt_psd.constraints.block import ConstraintBlock
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.problem import Hints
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
    for V in _directions(task, log, far * (norm(Y) / norm(far))):
        if rays.is_descent_ray(dual, feasible, V):
            if verdict.test_unboundedness(feasible, V, log.restoration_budget):
                return Event.CONCLUSIVE
            log.remark = _NO_POINT
            return Status.STALLED
    return None


def _directions(task: Task, log: Log, V: Array) -> Iterator[Array]:
    """The user's factors of directions: the far point's, and then more exact ones."""
    dual, equations = task.question.dual, task.problem.manifold.equations
    rough = [_growing_part(V), V, _growing_part(V, _COARSE)]
    if equations.count:  # A Newton step towards tr(A_i VV*) = 0.
        rough.append(V - equations.apply(equations.coefficients(V, V) / 2, V))
    rough = [*map(task.chain.direction, rough)]
    yield from rough
    problem, constraints = dual.problem, dual.problem.hard_constraints
    if constraints is None or problem.manifold.equations.count:
        return
    # A direction meets the constraints with bounds of zero.
    blocks = [
        ConstraintBlock(each.map, *_homogeneous(each), each.shape)
        for each in constraints.blocks
    ]
    along = replace(problem, constraints=Constraints(blocks))
    hints = Hints(dual.basis, None) if dual.is_relaxed else None
    for W in rough:
        cone = DualProblem(along, hints, norm(dual.in_basis(W)))
        yield restore(cone, W, 0.0, log.restoration_budget).point


def _growing_part(V: Array, share: float = _BOUNDED_PART) -> Array:
    U, s, _ = np.linalg.svd(V, full_matrices=False)
    V = (U * s)[:, s > share * s[0]]
    lengths = np.sqrt(row_inner(V, V))
    return np.ascontiguousarray(V * (lengths > share * lengths.max())[:, None])


def _homogeneous(block: ConstraintBlock) -> tuple[Array, Array]:
    is_ball = block.nonsmooth is not None and not block.is_term
    lower, upper = (
        np.where(np.isfinite(each) | is_ball, 0.0, each)
        for each in (block.lower, block.upper)
    )
    return lower, upper
