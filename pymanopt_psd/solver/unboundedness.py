"""After Y has grown far: the search for a feasible point and a direction of descent."""

from __future__ import annotations

import collections
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pymanopt_psd._arrays import Array, norm, row_inner
from pymanopt_psd.constraints.kinds import Rows
from pymanopt_psd.constraints.maps import OperatorMap
from pymanopt_psd.constraints.system import System
from pymanopt_psd.solver.infeasibility import least_misses, proves_infeasible
from pymanopt_psd.solver.run import Run

_BOUNDED_PART = 1e-3
"""Rows and singular values of a direction's factor below this share of the largest are
taken to be what is left of the part that does not grow."""
_POLISHES = 3


def explain_growth(run: Run, far: Array) -> bool:
    """Try to show the verdict that the problem is unbounded, or else infeasible.

    A cost can also fall for ever under rows that no X meets.
    """
    problem, manifold = run.chain.problem, run.best.manifold
    Y = manifold.constraints.sample(run.rng, far.shape[1], manifold.dtype)
    if problem.rows:
        for point in least_misses(run, problem.rows, Y):
            if proves_infeasible(run, point):
                return True
        Y = point.Y
    if run.chain.original.manifold.constraints.trace_bound < np.inf:
        return False
    feasible = run.chain.point(Y)
    return any(
        run.verdict.test_unboundedness(feasible, run.chain.direction(V))
        for V in _directions(run, far * (norm(Y) / norm(far)))
    )


def _directions(run: Run, V: Array) -> Iterator[Array]:
    """Factors of directions: the far point's, and then more exact ones."""
    problem, V0 = run.chain.problem, _growing_part(V)
    yield from (V0, V)
    if problem.rows is None or problem.manifold.constraints.count:
        return
    # A direction meets the rows with their bounds set to zero, and has tr(CX) < 0.
    blocks = [
        replace(rows, lower=_homogeneous(rows.lower), upper=_homogeneous(rows.upper))
        for rows in problem.rows.blocks
    ]
    size = 1e-3 * norm(V) ** 2 / len(V)
    if problem.cost.linear:
        here = problem.cost.at(V)
        cost = OperatorMap([here.slope], len(V), problem.manifold.dtype)
        aim = np.array([min(here.value, -size * cost.norms[0])])
        blocks.append(Rows(cost, np.array([-np.inf]), aim, (1,)))
    rows = System(blocks)
    for _ in range(_POLISHES):
        (last,) = collections.deque(least_misses(run, rows, V0), maxlen=1)
        if last.value > (_BOUNDED_PART * size) ** 2:
            return
        V0 = _growing_part(last.Y)
        yield from (last.Y, V0)


def _growing_part(V: Array) -> Array:
    U, s, _ = np.linalg.svd(V, full_matrices=False)
    V = (U * s)[:, s > _BOUNDED_PART * s[0]]
    lengths = np.sqrt(row_inner(V, V))
    return np.ascontiguousarray(V * (lengths > _BOUNDED_PART * lengths.max())[:, None])


def _homogeneous(bounds: Array) -> Array:
    return np.where(np.isfinite(bounds), 0.0, bounds)
