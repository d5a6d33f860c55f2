"""Definite constraints, made plain by a change of variables.

If the A_i are semidefinite and span the space, some T turns each TᵀA_iT into the
identity on a group of rows. In Z = T⁻¹Y their conditioning neither slows the descent
nor loosens the bound.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.linalg.basis import Basis
from pymanopt_psd.manifolds.elliptope import DiagonalConstraints
from pymanopt_psd.manifolds.groups import GroupConstraints, group_traces
from pymanopt_psd.manifolds.orthogonal import OrthogonalConstraints
from pymanopt_psd.manifolds.quotient import ComplexManifold, PSDManifold
from pymanopt_psd.manifolds.stack import Stack
from pymanopt_psd.problem import Multipliers, Problem
from pymanopt_psd.reformulations.base import Reformulation, substituted

_MAX_WORK = 1000**3
"""The most that the cubes of the constraints' orders may add up to."""
_UNEVEN = 10
"""Mean diagonal entries that differ by no more than this factor are taken as equal."""
_ZERO = 1e-13
"""An eigenvalue this small, beside its constraint's largest, is rounding error."""


def whiten(problem: Problem) -> Reformulation | None:
    """The problem on the plain set, if its own needs that change and has one."""
    constraints = problem.manifold.constraints
    if not isinstance(constraints, OrthogonalConstraints):
        return None
    found = _eigenvectors(constraints.stack)
    if found is None:
        return None
    U, values, groups = found
    T, inverse = (U @ sparse.diags_array(values**power) for power in (-0.5, 0.5))
    basis, given = Basis(T, inverse.T), problem.manifold
    plain = PSDManifold(group_traces(groups, constraints.values), given.k, given.rng)
    return _Whitening(substituted(problem, basis, plain), basis)


def even_traces(problem: Problem) -> Reformulation | None:
    """Under extra rows, fixed traces of very different sizes are brought to one size.

    The largest would otherwise set the units of every row.
    """
    given, equations = problem.manifold, problem.manifold.constraints
    if problem.rows is None:
        return None
    if isinstance(equations, DiagonalConstraints):
        groups = np.arange(given.n)
    elif isinstance(equations, GroupConstraints):
        groups = equations.groups
    else:
        return None
    counts = np.bincount(groups)
    means = equations.values / counts
    if means.max() <= _UNEVEN * means.min():
        return None
    kind = PSDManifold if given.dtype is float else ComplexManifold
    even = kind(group_traces(groups, 1.0 * counts), given.k, given.rng)
    even.blocks = given.blocks
    basis = Basis.diagonal(np.sqrt(means)[groups])
    return _EvenTraces(substituted(problem, basis, even), basis, means)


class _EvenTraces(Reformulation):
    def __init__(self, problem: Problem, basis: Basis, means: Array) -> None:
        super().__init__(problem, basis)
        self.means = means

    def multipliers(self, found: Multipliers) -> Multipliers:
        return found._replace(manifold=found.manifold / self.means)


class _Whitening(Reformulation):
    def multipliers(self, found: Multipliers) -> Multipliers:
        """They keep their values, but the plain set may number them differently."""
        plain = self.problem.manifold.constraints
        return found._replace(manifold=plain.report(found.manifold))


def _eigenvectors(stack: Stack) -> tuple[Matrix, Array, Array] | None:
    """A basis of the A_i's eigenvectors, with the eigenvalue and the i of each."""
    blocks, n = stack.blocks, stack.n
    if blocks.nnz == np.count_nonzero(blocks.diagonal()):
        values = blocks.diagonal()
        definite = len(values) == n and values.min() > 0
        return (stack.gather, values, stack.owners) if definite else None
    if (np.bincount(stack.owners).astype(float) ** 3).sum() > _MAX_WORK:
        return None
    parts = []
    for index in range(stack.m):
        own = stack.block(index)
        values, vectors = np.linalg.eigh(blocks[own, own].toarray())
        if values[0] < -_ZERO * values[-1]:
            return None
        kept = values > _ZERO * values[-1]
        parts.append((vectors[:, kept], values[kept], np.full(kept.sum(), index)))
    bases, spectra, groups = zip(*parts, strict=True)
    if sum(map(len, spectra)) != n:
        return None
    U = stack.gather @ sparse.block_diag(list(map(sparse.coo_array, bases)), "csr")
    return (
        U.toarray() if U.nnz > n * n / 10 else U,
        np.hstack(spectra),
        np.hstack(groups),
    )
