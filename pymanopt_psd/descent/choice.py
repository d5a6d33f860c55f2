"""Which method serves which cost and set. ``rounds`` says when it hands over."""

from __future__ import annotations

import functools

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.constraints.lagrangian import Lagrangian
from pymanopt_psd.costs.base import Cost, Operator
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.descent.base import Accelerator, Track
from pymanopt_psd.descent.coordinate import CoordinateDescent
from pymanopt_psd.descent.inverse_iteration import InverseIteration
from pymanopt_psd.descent.preconditioners import (
    dual_inverse,
    factoring_budget,
    jacobi,
    scaling,
    spectral,
)
from pymanopt_psd.descent.quasi_newton import EarlyDescent, QuasiNewton
from pymanopt_psd.descent.row_layout import LANES, padded_width
from pymanopt_psd.descent.subgraphs import UnitRows, by_blocks, leading_rows
from pymanopt_psd.linalg import cholesky
from pymanopt_psd.linalg.schur import SchurComplement
from pymanopt_psd.manifolds.groups import GroupConstraints
from pymanopt_psd.manifolds.quotient import PSDManifold

_RANK_SHARES, _RADII = (0.4, 0.19), (0.1, 0.25)
"""The rank of a solution, and the radius of the graph, both over the root of n. The
first of each is that of random graphs, and the second that of flat meshes."""
_CORE_SHARE, _CORE_POWER = 0.87, 0.4
"""The rank on a random graph, as a multiple of a power of its order. This fits from a
thousand vertices up, where the root is too generous."""
_COLUMNS = 12
"""The start for a user's cost, unless the manifold names a rank."""
OUT_OF_CACHE, _LINE = 15_000, 8
"""From this order on, a row of Y is best kept to the entries of one cache line."""
_TALL = 100
"""The order from which L-BFGS does the early descent on a user's cost."""
_FACE_COLUMNS = 8
"""Each column of F adds three entries to every row of a sweep."""
_EXPENSIVE, _LONGEST_MEMORY = 50, 100
"""A cost that computes arrays this many times the size of Y can afford as many pairs of
L-BFGS, up to the second number."""
_SPLIT_BELOW = 1e-3
"""Trees and small blocks do not hold back a rougher solve."""


def starting_rank(
    cost: Cost, manifold: PSDManifold, tolerance: float, penalized: bool
) -> int:
    """The number of columns with which the adaptive schedule starts.

    Args:
        penalized: Whether extra constraints are to make even a linear cost nonlinear.
    """
    if penalized or not cost.linear:
        return least_starting_rank(cost, manifold, True)
    if not (swept := _swept_rows(cost, manifold)):
        return least_starting_rank(cost, manifold, False)
    # Short of the solution's rank, k columns leave a gap of about (1.5 / k)².
    enough = 1.5 / np.sqrt(tolerance)
    C, root = cost.matrix, np.sqrt(len(swept[0]))
    wanted = _RANK_SHARES[0] * root + 1
    if min(wanted, enough) > LANES and sparse.issparse(C):
        share = np.interp(_radius(C) / root, _RADII, _RANK_SHARES)
        wanted = min(share * root, _CORE_SHARE * _core_size(C) ** _CORE_POWER) + 1
    columns = padded_width(int(np.ceil(min(wanted, enough))))
    return max(manifold.k, columns if manifold.dtype is float else columns // 2)


def least_starting_rank(cost: Cost, manifold: PSDManifold, penalized: bool) -> int:
    """A lower bound on ``starting_rank`` that does not look at the cost's data."""
    if cost.linear and not penalized:
        return max(manifold.k, manifold.equations.min_columns + 2)
    # Narrower factors stop at saddles, and take nearly as long to multiply by.
    chosen = manifold.k > manifold.equations.min_columns + 1
    usual = _COLUMNS if manifold.n < OUT_OF_CACHE else _LINE
    return manifold.k if chosen else max(manifold.k, min(usual, manifold.n // 4))


def accelerator(track: Track) -> Accelerator | None:
    """The method to use before Pymanopt's optimizer, if there is a faster one."""
    cost, manifold, tolerance = track.best.cost, track.best.manifold, track.tolerance
    if cost.on_face and can_sweep_face(*cost.on_face, manifold):
        source, face = cost.on_face
        return CoordinateDescent(source.matrix, tolerance, track.rng, face)
    if cost.ill_conditioned:
        return QuasiNewton(track)
    if isinstance(cost, Lagrangian) and cost.is_augmented:
        # Trust regions would start CG afresh in each outer iteration, unlike L-BFGS.
        ratio = track.best.expansion.largest_array // track.best.Y.size
        if ratio >= _EXPENSIVE:
            return QuasiNewton(track, min(ratio, _LONGEST_MEMORY))
    elif _is_large_and_opaque(track.best):
        return EarlyDescent(track)
    C, equations = cost.matrix, manifold.equations
    if swept := _swept_rows(cost, manifold):

        def sweeps(C: Matrix) -> Accelerator:
            whole = functools.partial(
                CoordinateDescent, tolerance=tolerance, rng=track.rng
            )
            return by_blocks(C, whole) if tolerance < _SPLIT_BELOW else whole(C)

        plain = equations.block_size == 1
        return sweeps(C) if plain else UnitRows(C, *swept, sweeps)
    if equations.block_size is not None and sparse.issparse(C):
        budget = 10 * factoring_budget(C, manifold.k)
        return InverseIteration(C, equations.block_size, budget)
    return None


def can_sweep_face(cost: Cost, face: Array | None, manifold: PSDManifold) -> bool:
    """Whether sweeps serve this cost under XF = 0."""
    plain = manifold.equations.block_size == 1 and manifold.dtype is float
    narrow = face is not None and face.shape[1] <= _FACE_COLUMNS
    return plain and narrow and cost.matrix is not None


def preconditioner(
    point: Iterate, slow: bool, rng: np.random.Generator
) -> Operator | None:
    """The optimizer's preconditioner: the cost's own, or the best that we have."""
    if has_dual_inverse(point.cost):
        return dual_inverse(point).apply
    own = point.expansion.preconditioner(point.manifold)
    return own or jacobi(point) or spectral(point, rng) or scaling(point, slow, rng)


def has_dual_inverse(cost: Cost) -> bool:
    """Whether the cost is linear, with a matrix that can be factored."""
    is_schur = isinstance(cost, LinearCost) and isinstance(cost.C, SchurComplement)
    return is_schur or cost.matrix is not None


def _is_large_and_opaque(point: Iterate) -> bool:
    """Whether this is a user's cost on a tall factor, with no preconditioner known."""
    n, k = point.Y.shape
    if not point.cost.user_written or n < _TALL or k > n / 4:
        return False
    here = point.expansion
    return not here.preconditioner(point.manifold) and here.curvatures(point.Y) is None


def _swept_rows(cost: Cost, manifold: PSDManifold) -> tuple[Array, Array] | None:
    """The rows to sweep and their norms, if sweeps can and should be used."""
    C, equations = cost.matrix, manifold.equations
    if C is None or (equations.block_size == 1 and _is_thin(C)):
        return None
    if equations.row_norms is not None:
        return np.arange(manifold.n), equations.row_norms
    if isinstance(equations, GroupConstraints):
        rows = leading_rows(C, equations.groups)
        return None if rows is None else (rows, np.sqrt(equations.values))
    return None


def _radius(C: Matrix) -> int:
    """The steps in which a vertex of highest degree reaches half of its component."""
    pattern = sparse.csr_array((np.ones(C.nnz), C.indices, C.indptr), C.shape)
    order, parents = breadth_first_order(pattern, np.diff(C.indptr).argmax())
    vertex, steps = order[len(order) // 2], 0
    while vertex != order[0]:
        vertex, steps = parents[vertex], steps + 1
    return steps


def _core_size(C: Matrix) -> float:
    """The order of a regular graph whose solution has about the same rank.

    A vertex with one or two neighbours only follows them, and where hubs hold most of
    the edges the others follow the hubs. So this is the exponential of the entropy of
    the degrees above two.
    """
    degrees = np.diff(C.indptr) - (C.diagonal() != 0)
    shares = degrees[degrees > 2] / degrees[degrees > 2].sum()
    return float(np.exp(-shares @ np.log(shares)))


def _is_thin(C: Matrix) -> bool:
    """Whether C's graph is long chains or trees with few loops.

    Sweeps cross a chain one link at a time, while factoring it costs next to nothing.
    """
    n = C.shape[0]
    if not (sparse.issparse(C) and n > 100 and C.nnz < 3.5 * n):
        return False
    return cholesky.plan(C, 20 * C.nnz) is not None
