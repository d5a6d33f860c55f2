"""Farkas's certificates on a set with no bound on its trace: the two kinds of ray.

Each is judged entry by entry against the terms that make it up, so that neither the
user's units nor the solver's scaling can make an approximate ray pass for a proof.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import Array, Matrix, adjoint, gaussian, norm, row_inner
from pymanopt_psd._clock import tick
from pymanopt_psd.certificate.duality import DualProblem
from pymanopt_psd.certificate.evidence import Certificate
from pymanopt_psd.constraints.block import own_block
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.linalg.cholesky import plan

ROUNDING = 1e-12
"""Data that differ by this share of each entry are taken to be the same. It allows for
the rounding of sums of many terms, and of the multipliers themselves."""
_MARGIN = 1e-8
"""What a ray shows must exceed this share of the terms that it is the sum of."""
_FORMED = 2000
"""Up to this order, constraints that are functions or operators are formed as a
matrix."""
_WORK = 1e11
"""The most multiplications to spend on a factorization."""
_DRAWS = 3
"""The random combinations that estimate the size of the terms in each entry."""
_NEGLIGIBLE = (1e-11, 1e-6, 1e-2)
"""A proof of infeasibility is tried without the multipliers below each of these shares
of the largest, since one that should be zero never quite is."""
_REFINING, _STEPS = 1e9, 20
"""The most multiplications in a step that refines a near proof, and the most steps."""
_NEAR, _FAINT = 1e-7, 1e-4
"""A proof is near if W, at a unit diagonal, is so nearly semidefinite. Its eigenvalues
below the second figure are then taken to vanish."""
_KEPT = 1e-12
"""A direction keeps a constraint whose value it moves by less than this share of the
size of its terms."""
_HORIZON = 1e15
"""A nonlinear cost must keep falling until the trace has grown this many times."""


def farkas_ray(dual: DualProblem, y: Array) -> Certificate | None:
    """A proof of infeasibility that holds for every trace, if y is near one."""
    assert dual.constraints is not None
    count = len(y) + 1
    for share in _NEGLIGIBLE:
        kept = y * (abs(y) > share * abs(y).max())
        last, count = count, int(np.count_nonzero(kept))
        for ray in _refined(dual.constraints, kept) if count < last else ():
            if excludes_every_matrix(dual.constraints, ray):
                shift = ROUNDING * float(abs(ray).sum())
                lowest, own, *others = dual.report(ray, np.zeros(0), shift, shift)
                return Certificate(
                    lowest, own, np.inf, np.inf, "factorization", *others
                )
    return None


def is_descent_ray(dual: DualProblem, Y: Array, V: Array) -> bool:
    """Whether VV* keeps all constraints, and the cost falls along it from YY*."""
    problem = dual.problem
    if problem.manifold.equations.trace_bound < np.inf:
        return False
    own = own_block(problem.manifold)
    scaled = norm(dual.in_basis(V)) / norm(dual.in_basis(Y))
    growth = min(norm(V) / norm(Y), scaled) ** 2
    return (
        growth > 0
        and (
            problem.hard_constraints is None
            or keeps_constraints(problem.hard_constraints, V)
        )
        and (own is None or keeps_constraints(Constraints([own]), V))
        and falls_for_ever(problem.total, Y, V, growth)
    )


def excludes_every_matrix(constraints: Constraints, y: Array) -> bool:
    """Whether W = -sum y_i A_i is semidefinite, and y b > 0.

    A feasible X would then have 0 <= <W, X> <= -y b < 0. W is usually singular, so its
    entries may be moved by ``ROUNDING`` times the terms that they are sums of.
    """
    terms = y * constraints.bounds(y)
    if not terms.sum() > _MARGIN * abs(terms).sum():
        return False
    W = _explicit(constraints, -y)
    if W is None:
        return False
    rng, sizes = np.random.default_rng(0), abs(W)
    for _ in range(_DRAWS):
        tick()
        sizes = (
            sizes
            + abs(_explicit(constraints, y * rng.standard_normal(len(y)))) / _DRAWS
        )
    W = W * (abs(W) - ROUNDING * sizes > 0)
    diagonal = sizes.diagonal()
    used = np.flatnonzero(abs(W).sum(axis=1))
    if not diagonal[used].all():  # An entry stands beside a zero on the diagonal.
        return False
    if not len(used):
        return True
    scaling = sparse.diags_array(diagonal[used] ** -0.5)
    factor = plan(scaling @ W[used][:, used] @ scaling, _WORK)
    # Terms off the diagonal may be far larger than those on it, and round accordingly.
    spread = (scaling @ sizes[used][:, used] @ scaling).sum(axis=1).max()
    allowed = ROUNDING * np.clip(spread / 10, 1, 1e3)
    shift = None if factor is None else factor.prove(allowed / 2)
    return shift is not None and shift <= allowed


def keeps_constraints(constraints: Constraints, V: Array) -> bool:
    """Whether the constraints stay within their bounds along the direction VV*."""
    values = constraints.values(V)
    barred = np.isfinite(np.where(values > 0, constraints.upper, constraints.lower))
    sizes = constraints.magnitudes(np.sqrt(row_inner(V, V)))
    return bool((abs(values) <= _KEPT * sizes)[barred].all())


def falls_for_ever(cost: Cost, Y: Array, V: Array, growth: float) -> bool:
    """Whether the cost falls without limit from YY* along VV*.

    For a linear cost that is exact. Any other must fall by no less in each decade than
    in the one before, as far out as ``_HORIZON``.

    Args:
        growth: The trace of VV* over that of YY*, or less.
    """
    if cost.linear:
        lengths = np.sqrt(row_inner(V, V))[:, None]
        probe = lengths * gaussian(np.random.default_rng(0), (len(V), 4))
        size = norm(lengths * cost.at(probe.astype(V.dtype)).gradient) / 4
        return cost.at(V).value < -1e6 * _KEPT * size
    steps = np.sqrt(max(_HORIZON / growth, 1.0) * 10.0 ** np.arange(-4, 1))
    values = [cost.at(np.hstack([Y, t * V])).value for t in steps]
    falls = -np.diff(values)
    return bool((falls > 0).all() and (falls[1:] >= 0.99 * falls[:-1]).all())


def _refined(constraints: Constraints, y: Array) -> Iterator[Array]:
    """y, and then Newton's steps that take the faint eigenvalues of W to zero.

    A proof is often singular, so that a method can only approach it. Newton's method
    too converges only linearly there. Each step changes the multipliers least, in
    relation to their sizes.
    """
    yield y
    used, n = np.flatnonzero(y), constraints.n
    if len(used) ** 2 * n**2 > _REFINING or constraints.balls:
        return
    identity: Array = np.eye(n, dtype=constraints.dtype)
    terms = None
    for _ in range(_STEPS):
        tick()
        W = constraints.apply(-y, identity)
        lengths = np.sqrt(np.maximum(abs(W.diagonal()), ROUNDING * abs(W).max()))
        if not lengths.any():
            return
        values, vectors = np.linalg.eigh(W / np.outer(lengths, lengths))
        if not -(_NEAR if terms is None else _FAINT) < values[0] < 0:
            return
        if terms is None:
            units = (abs(y) * (np.arange(len(y)) == k) for k in used)
            terms, sizes = (
                np.array([constraints.apply(u, identity) for u in units]),
                abs(y[used]),
            )
        N = vectors[:, values < _FAINT] / lengths[:, None]
        J, M = (
            np.ascontiguousarray(adjoint(N) @ A @ N).view(float) for A in (terms, W)
        )
        y = y.copy()
        y[used] += (
            sizes * np.linalg.lstsq(J.reshape(len(used), -1).T, M.ravel(), ROUNDING)[0]
        )
        yield y


def _explicit(constraints: Constraints, y: Array) -> Matrix:
    """sum y_i A_i with its entries at hand, or None if it is too large for that."""
    W = constraints.matrix(y)
    if not isinstance(W, LinearOperator):
        return sparse.csr_array(W) if sparse.issparse(W) else W
    if constraints.n > _FORMED:
        return None
    W = constraints.apply(y, np.eye(constraints.n, dtype=constraints.dtype))
    return (W + W.conj().T) / 2
