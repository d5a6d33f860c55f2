"""Whitening: turn semidefinite equations into fixed traces of groups of rows.

If the A_i are semidefinite and span the space, some T turns each TᵀA_iT into the
identity on a group of rows. In Z = T⁻¹Y their conditioning neither slows the descent
nor loosens the bound.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix, row_inner
from pymanopt_psd.linalg.basis import Basis
from pymanopt_psd.manifolds.elliptope import DiagonalConstraints
from pymanopt_psd.manifolds.groups import GroupConstraints, group_traces
from pymanopt_psd.manifolds.orthogonal import OrthogonalConstraints
from pymanopt_psd.manifolds.quotient import ComplexManifold, PSDManifold
from pymanopt_psd.manifolds.stack import Stack
from pymanopt_psd.problem import Multipliers, Problem
from pymanopt_psd.reformulations.base import Reformulation, substituted
from pymanopt_psd.reformulations.trials import try_cost

_MAX_WORK = 1000**3
"""The most that the cubes of the constraints' orders may add up to."""
_UNEVEN = 10
"""Mean diagonal entries that differ by no more than this factor are taken as equal."""
_ZERO = 1e-13
"""An eigenvalue this small, beside its constraint's largest, is rounding error."""


def whiten(problem: Problem) -> Reformulation | None:
    """The whitened problem, if the manifold's matrices are general and allow it."""
    equations = problem.manifold.equations
    if not isinstance(equations, OrthogonalConstraints):
        return None
    scales = _diagonal_scales(equations.stack)
    found = _eigenvectors(equations.stack, scales)
    if found is None:
        return None
    U, values, groups = found
    T, inverse = (
        sparse.diags_array(scales**power)
        @ U
        @ sparse.diags_array(values ** (power / 2))
        for power in (-1, 1)
    )
    basis, given = Basis(T, inverse.T), problem.manifold
    plain = PSDManifold(group_traces(groups, equations.values), given.k, given.rng)
    return _Whitening(substituted(problem, basis, plain), basis)


def even_traces(problem: Problem) -> Reformulation | None:
    """Rescale fixed traces of very different sizes to one size.

    The largest would otherwise dominate the norm of every extra constraint. Without
    such constraints, the rescaling is made only if it evens out the gradient.
    """
    given, equations = problem.manifold, problem.manifold.equations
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
    if problem.constraints is None and not _prefers_even(problem, means[groups]):
        return None
    kind = PSDManifold if given.dtype is float else ComplexManifold
    even = kind(group_traces(groups, 1.0 * counts), given.k, given.rng)
    even.blocks = given.blocks
    basis = Basis.diagonal(np.sqrt(means)[groups])
    return _EvenTraces(substituted(problem, basis, even), basis, means)


def _prefers_even(problem: Problem, squares: Array) -> bool:
    """Whether the gradient's rows are more even once the rows of Y have one norm.

    Args:
        squares: The typical squared norm of each row.
    """
    given, Y = problem.manifold, problem.start
    if Y is None:
        Y = given.equations.sample(np.random.default_rng(0), given.k, given.dtype)
    gradient = try_cost(problem.cost, Y, lambda at: at.gradient)
    if gradient is None:
        return False
    squared_norms = row_inner(gradient, gradient)
    usable = (squared_norms > 0) & np.isfinite(squared_norms)
    squared_norms, sizes = np.log(squared_norms[usable]), np.log(squares[usable])
    return bool(
        usable.any() and np.std(squared_norms + sizes) < np.std(squared_norms - sizes)
    )


class _EvenTraces(Reformulation):
    def __init__(self, problem: Problem, basis: Basis, means: Array) -> None:
        super().__init__(problem, basis)
        self.means = means

    def multipliers(self, found: Multipliers) -> Multipliers:
        return found._replace(manifold=found.manifold / self.means)


class _Whitening(Reformulation):
    def multipliers(self, found: Multipliers) -> Multipliers:
        """The multipliers keep their values, but the new set may reorder them."""
        plain = self.problem.manifold.equations
        return found._replace(manifold=plain.report(found.manifold))


def _diagonal_scales(stack: Stack) -> Array:
    """The roots of the diagonal, if dividing by them keeps the A_i orthogonal.

    An eigensolver would lose the badly scaled rows to rounding error.
    """
    diagonal = stack.gather @ stack.blocks.diagonal()
    are_apart = len(stack.rows) == stack.n and diagonal.min() > 0
    return np.sqrt(diagonal) if are_apart else np.ones(stack.n)


def _eigenvectors(stack: Stack, scales: Array) -> tuple[Matrix, Array, Array] | None:
    """The eigenvectors of the scaled A_i, with the eigenvalue and the i of each."""
    divide = sparse.diags_array(1 / scales[stack.rows])
    blocks, n = sparse.csr_array(divide @ stack.blocks @ divide), stack.n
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
