"""Which method serves which cost and set. ``rounds`` says when it hands over."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import Matrix
from pymanopt_psd.costs.base import Cost, Operator
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.descent.base import Accelerator
from pymanopt_psd.descent.inverse_iteration import InverseIteration
from pymanopt_psd.descent.preconditioners import (
    column_scaling,
    dual_inverse,
    factoring_budget,
)
from pymanopt_psd.descent.quasi_newton import QuasiNewton
from pymanopt_psd.descent.sweeps import LANES, Sweeps
from pymanopt_psd.linalg import cholesky
from pymanopt_psd.manifolds.quotient import PSDManifold


def starting_rank(cost: Cost, manifold: PSDManifold, tolerance: float) -> int:
    """The number of columns with which the tuned path starts."""
    if not isinstance(cost, LinearCost):
        return manifold.k
    if not _can_sweep(cost, manifold):
        return max(manifold.k, manifold.constraints.min_columns + 2)
    # Solutions on sparse random graphs have rank near 0.4 sqrt(n), and few have
    # more. Short of that rank, every 11 columns divide the gap by e.
    wanted = min(0.4 * np.sqrt(manifold.n) + 1, max(-11 * np.log(tolerance) - 35, 1))
    step = LANES if manifold.dtype is float else LANES // 2
    return max(manifold.k, step * int(np.ceil(wanted / LANES)))


def accelerator(cost: Cost, manifold: PSDManifold) -> Accelerator | None:
    """The method to use before Pymanopt's optimizer, if there is a faster one."""
    if cost.rough:
        return QuasiNewton(cost, manifold)
    C, constraints = _matrix(cost), manifold.constraints
    if constraints.row_norms is not None and _can_sweep(cost, manifold):
        return Sweeps(C, constraints.row_norms, manifold.dtype)
    if constraints.block_size is not None and sparse.issparse(C):
        budget = 10 * factoring_budget(C, manifold.k)
        return InverseIteration(C, constraints.block_size, budget)
    return None


def preconditioner(point: Iterate, rng: np.random.Generator) -> Operator | None:
    """The optimizer's preconditioner: the cost's own, or the best that we have."""
    if _matrix(point.cost) is not None:
        return dual_inverse(point)
    return point.expansion.preconditioner(point.manifold) or column_scaling(point, rng)


def _matrix(cost: Cost) -> Matrix:
    """The C of a linear cost, if its entries are at hand; otherwise None."""
    explicit = isinstance(cost, LinearCost) and not isinstance(cost.C, LinearOperator)
    return cost.C if explicit else None  # type: ignore[attr-defined]


def _can_sweep(cost: Cost, manifold: PSDManifold) -> bool:
    C, constraints = _matrix(cost), manifold.constraints
    if C is None or constraints.row_norms is None:
        return False
    return constraints.block_size is None or not _is_thin(C)


def _is_thin(C: Matrix) -> bool:
    """Whether C's graph is long chains or trees with few loops.

    Sweeps cross a chain one link at a time, while factoring it costs next to nothing.
    """
    n = C.shape[0]
    if not (sparse.issparse(C) and n > 100 and C.nnz < 3.5 * n):
        return False
    return cholesky.plan(C, 100 * C.nnz) is not None
