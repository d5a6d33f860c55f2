"""The cone under tr(AX) <= b with A definite, as a bound on the trace.

For T = A^(-1/2) the constraint bounds the trace of the Z in X = T Z Tᵀ. The manifold
then holds it exactly, and there is a lower bound at every status.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, gaussian
from pymanopt_psd._clock import tick
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.linalg.basis import Basis
from pymanopt_psd.manifolds.cone import ComplexPSDCone, PSDCone, is_whole_cone
from pymanopt_psd.manifolds.spectahedron import with_trace
from pymanopt_psd.problem import Multipliers, Problem
from pymanopt_psd.reformulations.base import Reformulation, substituted, unless_outside

_PROBES, _TRIES = 4, 2
"""The random vectors on which a matrix must look definite, and the most constraints to
examine in full."""
_DENSE_ORDER = 1000
"""The largest order at which A is formed and diagonalized."""
_CONDITION = 1e3
"""A higher condition number of A would spoil the scaling of the cost and of the other
constraints."""
_GENEROUS = 100
"""An inequality that allows this many times the expected trace is unlikely to be
active, and stays a constraint."""


def hold_definite_constraint(problem: Problem) -> Reformulation | None:
    """Move a definite constraint into the manifold, if it is likely to be active."""
    constraints, cone = problem.constraints, problem.manifold
    if constraints is None or not is_whole_cone(cone):
        return None
    for index, sign, limit in _likeliest(constraints, cone.equations.size):
        tick()
        weights = sign * (np.arange(constraints.count) == index)
        root = _inverse_root(constraints, weights)
        mixes_rows = root and root[1] and root[1].monomial is None
        if root and not (mixes_rows and cone.blocks):
            return unless_outside(
                problem, _DefiniteConstraint(problem, weights, limit, *root)
            )
    return None


class _DefiniteConstraint(Reformulation):
    """``weights`` picks the constraint's matrix A, and ``factor`` TᵀAT is I."""

    def __init__(
        self,
        problem: Problem,
        weights: Array,
        limit: float,
        factor: float,
        basis: Basis | None,
    ) -> None:
        constraints, cone = problem.constraints, problem.manifold
        assert constraints is not None
        self.weights, trace = factor * weights * constraints.scales, factor * limit
        is_equation = (constraints.lower == constraints.upper)[weights != 0].all()
        kind = PSDCone if cone.dtype is float else ComplexPSDCone
        manifold = kind(cone.n, cone.k, trace)
        manifold.rng, manifold.blocks = cone.rng, cone.blocks
        manifold = with_trace(cone, cone.n, trace) if is_equation else manifold
        rest = constraints.without_bounds(
            is_equation * (weights != 0) | (weights < 0),
            is_equation * (weights != 0) | (weights > 0),
        )
        problem = replace(problem, constraints=rest)
        if basis is None:
            problem = replace(problem, manifold=manifold)
        else:
            problem = substituted(problem, basis, manifold)
        if problem.start is not None:
            problem = replace(problem, start=manifold.equations.restore(problem.start))
        super().__init__(problem, basis)

    def multipliers(self, found: Multipliers) -> Multipliers:
        """The trace's multiplier becomes that of the definite constraint."""
        others = found.constraints if len(found.constraints) else 0.0
        return Multipliers(np.zeros(0), others + found.manifold[0] * self.weights)


def _likeliest(
    constraints: Constraints, trace: float
) -> list[tuple[int, float, float]]:
    """The index, sign and bound of constraints that look definite when probed."""
    n, rng = constraints.n, np.random.default_rng(0)
    V = np.linalg.qr(gaussian(rng, (n, min(n, _PROBES)), constraints.dtype))[0]
    columns = [np.ascontiguousarray(v[:, None]) for v in V.T]
    signs = np.sign(first := constraints.values(columns[0]))
    limits = np.where(signs > 0, constraints.upper, -constraints.lower)
    near = limits <= _GENEROUS * trace * abs(first)
    index = np.flatnonzero(
        (limits > 0) & (near | (constraints.lower == constraints.upper))
    )
    for column in columns[1:]:  # Most matrices change their sign.
        index = index[(signs * constraints.values(column))[index] > 0]
    if not len(index):
        return []
    blocks = np.zeros((len(index), len(columns), len(columns)))
    for a, b in zip(*np.tril_indices(len(columns)), strict=True):
        blocks[:, a, b] = (signs * constraints.change(columns[a], columns[b]))[index]
    values = np.linalg.eigvalsh(blocks)
    evenness = values[:, 0] / abs(values).max(axis=1).clip(1e-300)
    order = np.lexsort((-evenness, (constraints.lower != constraints.upper)[index]))
    chosen = index[order[evenness[order] > 1 / _CONDITION][:_TRIES]]
    return [(i, signs[i], limits[i]) for i in chosen]


def _inverse_root(
    constraints: Constraints, weights: Array
) -> tuple[float, Basis | None] | None:
    """A c and a T with c TᵀAT = I, if A is real and definite enough. No T means I."""
    A, n = constraints.matrix(weights), constraints.n
    explicit = sparse.issparse(A) or isinstance(A, np.ndarray)
    if not explicit and n <= _DENSE_ORDER:
        A, explicit = (
            constraints.apply(weights, np.eye(n, dtype=constraints.dtype)),
            True,
        )
    if not explicit or abs(A.imag).max() > 0:
        return None
    A, values, U = A.real, A.diagonal().real, None
    if (A != 0).sum() > np.count_nonzero(values):
        if n > _DENSE_ORDER:
            return None
        values, U = np.linalg.eigh(A.toarray() if sparse.issparse(A) else A)
    if not values.min() > values.max() / _CONDITION:
        return None
    factor, roots = 1 / values.mean(), np.sqrt(values / values.mean())
    if U is not None:
        return factor, Basis(U / roots, (U * roots).T)
    return factor, None if values.min() == values.max() else Basis.diagonal(1 / roots)
