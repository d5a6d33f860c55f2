"""A product of feasible sets, as one set of stacked factors.

Representation: the factors Y_1, ..., Y_m, padded to one width, are the rows of a real
Y. The diagonal blocks of YYᵀ give X_1, ..., X_m, and nothing depends on its other
entries. So the dual matrix is block diagonal, and one test of it covers every factor.

A complex Y_i = A + iB is stacked as [A; B]. Its X_i is linear in that real block, and
every Hermitian semidefinite X_i arises so, with no more columns.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, gaussian, row_inner
from pymanopt_psd.linalg.blocks import Blocks
from pymanopt_psd.manifolds.blocks import BlockConstraints
from pymanopt_psd.manifolds.cone import NoConstraints, PSDCone
from pymanopt_psd.manifolds.elliptope import DiagonalConstraints
from pymanopt_psd.manifolds.equations import FEASIBLE, Equations
from pymanopt_psd.manifolds.groups import GroupConstraints, group_traces
from pymanopt_psd.manifolds.orthogonal import OrthogonalConstraints
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.manifolds.spectahedron import TraceConstraint


def stacked_manifold(factors: Sequence[PSDManifold]) -> PSDManifold:
    """The set of the stacked factors, in the simplest form that it has."""
    orders = np.array([factor.n for factor in factors])
    blocks = Blocks(orders, np.array([factor.dtype is complex for factor in factors]))
    equations = ProductConstraints([factor.equations for factor in factors], blocks)
    k = max(factor.k for factor in factors)
    rng = next((factor.rng for factor in factors if factor.rng is not None), None)
    manifold: PSDManifold
    if (equations.groups >= 0).all() and equations.is_fixed.all():
        manifold = PSDManifold(group_traces(equations.groups, equations.traces), k, rng)
    else:
        manifold = PSDCone(blocks.n, k, seed=rng)
        if len(equations.traces) or equations.others:
            manifold.equations = equations
    manifold.blocks = blocks
    return manifold


def split_multipliers(factors: Sequence[PSDManifold], joined: Array) -> list[Array]:
    """The multipliers of the stacked set, in the form of each factor's own."""
    sets = [factor.equations for factor in factors]
    order = sorted(range(len(sets)), key=lambda i: _is_other(sets[i]))
    counts = [sets[i].count or int(sets[i].trace_bound < np.inf) for i in order]
    joined = np.pad(joined, (0, sum(counts) - len(joined)))
    found = dict(zip(order, np.split(joined, np.cumsum(counts)[:-1]), strict=True))
    for index, equations in enumerate(sets):
        if isinstance(equations, BlockConstraints):
            upper = np.zeros((equations.m, equations.d, equations.d))
            i, j = np.triu_indices(equations.d)
            upper[:, i, j] = found[index].reshape(equations.m, -1)
            found[index] = (upper + upper.swapaxes(1, 2)) / 2
    return [equations.report(found[i]) for i, equations in enumerate(sets)]


class ProductConstraints(NoConstraints):
    """The factors' sets, where they do not make one manifold.

    A solve takes their equations as constraints on the cone, and restores every point
    that it reports. Traces of groups of rows, fixed or capped, need no loop over the
    factors.

    Attributes:
        groups: The group of each row, or -1.
        traces, is_fixed: The trace of each group, and whether it is fixed or only
            capped.
        others: The rows and the equations of each factor of any other kind.
    """

    def __init__(self, sets: Sequence[Equations], blocks: Blocks) -> None:
        super().__init__(blocks.n, sum(each.trace_bound for each in sets))
        self.size = sum(each.size for each in sets)
        self.min_columns = max(each.min_columns for each in sets)
        self.blocks, self.groups = blocks, np.full(blocks.n, -1)
        self.others: list[tuple[slice, Equations]] = []
        traces: list[float] = []
        fixed: list[bool] = []
        for each, start, height in zip(
            sets, blocks.starts, blocks.heights, strict=True
        ):
            span = slice(start, start + height)
            if _is_other(each):
                self.others.append((span, each))
            elif each.trace_bound < np.inf:
                groups, values = _groups(each)
                self.groups[span] = len(traces) + np.resize(groups, height)
                traces.extend(values)
                fixed.extend([each.count > 0] * len(values))
        self.traces, self.is_fixed = np.array(traces), np.array(fixed, bool)
        self._sizes = np.array([each.size for each in sets])

    def restore(self, Y: Array) -> Array:
        found = self._traces_of(Y)
        if (empty := np.append(self.is_fixed & (found == 0), False)).any():
            return self.restore(Y + empty[self.groups, None])
        moved = self.is_fixed | (found > self.traces)
        ratios = np.divide(self.traces, found, out=np.ones(len(found)), where=moved)
        Y = Y * np.sqrt(np.append(ratios, 1.0))[self.groups, None]
        for span, equations in self.others:
            Y = np.pad(Y, ((0, 0), (0, max(self.min_columns - Y.shape[1], 0))))
            part = equations.restore(Y[span])
            if part is None:
                part = equations.sample(np.random.default_rng(0), Y.shape[1], float)
            Y[span] = part
        return Y

    def violation(self, Y: Array) -> str | None:
        errors = self._traces_of(Y) / self.traces - 1
        for group in np.flatnonzero(
            np.where(self.is_fixed, abs(errors), errors) > FEASIBLE
        ):
            return (
                f"factor {self.blocks.labels[self.groups == group][0]} is off its set"
            )
        found = (equations.violation(Y[span]) for span, equations in self.others)
        return next(filter(None, found), None)

    def sample(self, rng: Any, k: int, dtype: Any) -> Array:
        lengths = np.sqrt(self._sizes / (k * self.blocks.heights))[self.blocks.labels]
        Y = lengths[:, None] * gaussian(rng, (self.n, k))
        for span, equations in self.others:
            Y[span] = equations.sample(rng, k, float)
        return self.restore(Y)

    def as_constraints(self) -> tuple[sparse.coo_array, Array, Array]:
        """The flattened A_i of all the equations and caps, and their bounds."""
        j = np.flatnonzero(self.groups >= 0)
        parts = [(self.groups[j], j, j, np.ones(len(j)))]
        upper = self.traces
        for span, equations in self.others:
            owners, i, j, entries, values = _entries(equations)
            parts.append((owners + len(upper), i + span.start, j + span.start, entries))
            upper = np.append(upper, values)
        owners, i, j, entries = map(np.concatenate, zip(*parts, strict=True))
        stack = sparse.coo_array(
            (entries, (owners, i * self.n + j)), (len(upper), self.n**2)
        )
        lower = upper.copy()
        lower[np.flatnonzero(~self.is_fixed)] = -np.inf
        return stack, lower, upper

    def _traces_of(self, Y: Array) -> Array:
        return np.bincount(self.groups + 1, row_inner(Y, Y), len(self.traces) + 1)[1:]


def _is_other(equations: Equations) -> bool:
    return isinstance(equations, BlockConstraints | OrthogonalConstraints)


def _groups(equations: Equations) -> tuple[Array, Array]:
    """The group of each row of a factor, and the trace of each group."""
    if isinstance(equations, DiagonalConstraints):
        return np.arange(equations.n), equations.values
    if isinstance(equations, GroupConstraints):
        return equations.groups, equations.values
    assert isinstance(equations, TraceConstraint | NoConstraints)
    return np.zeros(equations.n, int), np.array([equations.trace_bound])


def _entries(equations: Equations) -> tuple[Array, Array, Array, Array, Array]:
    """The equation, row, column and value of each entry of the A_i, and the b_i."""
    if isinstance(equations, BlockConstraints):
        starts = equations.d * np.arange(equations.m)[:, None]
        i, j = ((starts + each).ravel() for each in np.triu_indices(equations.d))
        return np.arange(len(i)), i, j, np.ones(len(i)), 1.0 * (i == j)
    assert isinstance(equations, OrthogonalConstraints)
    stack = equations.stack
    i, j, entries = sparse.find(stack.blocks)
    rows = stack.rows.astype(np.int64)
    return stack.owners[i], rows[i], rows[j], entries, equations.values
