"""The one way in: a user's arguments, checked and gathered into a ``Problem``."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd._memory import memory_limit, require_memory
from pymanopt_psd.certificate.evidence import Certificate
from pymanopt_psd.constraints.inputs import as_constraints, fits, flattened, listed
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.descent.choice import least_starting_rank
from pymanopt_psd.manifolds.layouts import Layout
from pymanopt_psd.manifolds.quotient import PSDManifold, point_of
from pymanopt_psd.problem import Problem
from pymanopt_psd.solver.result import Result

_COPIES, _HEAVY_COPIES = 10, 24
"""About how many arrays the size of the factor are alive at once: in a plain solve, and
in a heavy one, with extra constraints or with L-BFGS on a user's cost."""
_SURELY_FITS = 1e8
"""Up to this many bytes, the limits on memory are not looked up."""


def as_problem(
    cost: Cost,
    layout: Layout,
    point: Any,
    constraints: Any,
    terms: Any,
    multipliers: Any,
    max_rank: int | None,
) -> Problem:
    """The problem that the arguments of ``RankEscalation.run`` describe."""
    manifold, constraints, terms = layout.manifold, listed(constraints), listed(terms)
    cost.validate(manifold)
    resumed = point.certificate if isinstance(point, Result) else None
    point = point_of(point)
    start = None if point is None else layout.start(point, "initial_point")
    start = start if start is not None and start.any() else None  # X = 0 is a saddle.
    has_constraints = bool(constraints or terms)
    columns = least_starting_rank(cost, manifold, has_constraints)
    columns = min(columns if start is None else start.shape[1], max_rank or manifold.n)
    require_room(manifold, columns, has_constraints or cost.user_written)

    gathered, y = as_constraints(constraints, layout, terms), None
    if gathered is None:
        if multipliers is not None and len(multipliers):
            raise ValueError("initial_multipliers are given, but no constraints.")
    elif multipliers is not None:
        y = flattened(gathered, multipliers)
    elif resumed:
        y = _resumed(gathered, resumed)
    # What a solve learns of the cost is noted on a copy.
    return Problem(copy.copy(cost), manifold, gathered, start, y)


def _resumed(constraints: Constraints, certificate: Certificate) -> Array | None:
    """An earlier result's multipliers. Those of other terms than these are left out."""
    blocks = [block for block in constraints.blocks if not block.is_term]
    terms, earlier = constraints.blocks[len(blocks) :], certificate.term_multipliers
    if len(terms) != len(earlier) or not all(map(fits, terms, earlier)):
        earlier = ()
    first = certificate.constraint_multipliers if blocks else ()
    if not (first or earlier):
        return None
    first = first or tuple(np.zeros(block.shape) for block in blocks)
    return flattened(constraints, [*first, *earlier])


def require_room(manifold: PSDManifold, columns: int, is_heavy: bool) -> None:
    """Refuse a solve whose factor, with the arrays like it, cannot fit in memory."""
    needed = columns * _bytes_per_column(manifold, is_heavy)
    if needed > _SURELY_FITS:
        require_memory(needed, f"a factor of {manifold.n} x {columns}")


def most_columns(manifold: PSDManifold, is_heavy: bool) -> int:
    """The widest factor that a solve may grow to."""
    size = _bytes_per_column(manifold, is_heavy)
    if manifold.n * size <= _SURELY_FITS:
        return manifold.n
    return min(manifold.n, int(memory_limit() // size))


def _bytes_per_column(manifold: PSDManifold, is_heavy: bool) -> int:
    copies = _HEAVY_COPIES if is_heavy else _COPIES
    return copies * manifold.n * np.dtype(manifold.dtype).itemsize
