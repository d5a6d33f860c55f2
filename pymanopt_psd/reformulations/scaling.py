"""Scaling: the cone in variables whose diagonal is expected to be about one.

Starts, penalties and thresholds are all measured against a random point of the
manifold. After this step they no longer depend on the user's units. Each constraint is
brought to norm one by ``Constraints``, and no threshold depends on the cost's factor.

A ``max_trace`` far above the expected trace is left out. If the solve does reach it,
it starts again with a larger scaling.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pymanopt_psd._arrays import Array, norm
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.linalg.basis import Basis
from pymanopt_psd.manifolds.cone import PSDCone, SizedCone
from pymanopt_psd.manifolds.spectahedron import TraceConstraint
from pymanopt_psd.problem import Multipliers, Problem
from pymanopt_psd.reformulations.base import (
    Reformulation,
    starting_cost,
    substituted,
    with_own_block,
)
from pymanopt_psd.reformulations.equilibration import find_scaling
from pymanopt_psd.reformulations.equilibration.axes import find_axes

_UNEVEN = 10
"""Scales that differ by no more than this factor are taken as equal."""
_MANY = 100
"""Among fewer variables, chance seldom makes scales differ by more than that."""
_GENEROUS = 100
"""A ``max_trace`` this many times the expected trace is not expected to bind."""
_TINY, _ROUNDING = 1e-4, 1e-15
"""On a spectahedron, only a bound between these shares of a typical value suggests that
some variables are much smaller than others."""
_SMALL, _LARGE = 0.01, 4
"""A start whose norm is not between these multiples of the expected one is suspect."""


def scale(problem: Problem) -> Reformulation | None:
    """The equilibrated problem, unless the manifold already fixes the scale."""
    manifold, start = problem.manifold, problem.start
    limit, is_cone = manifold.equations.trace_bound, isinstance(manifold, PSDCone)
    if not (is_cone or _has_tiny_bounds(problem)):
        return None
    if limit < np.inf and problem.cost.linear and problem.constraints is None:
        return None  # An eigenvalue problem.
    d, has_size = (
        (problem.scaling, True)
        if problem.scaling is not None
        else find_scaling(problem)
    )
    if not has_size and limit < np.inf:
        d = d * (np.sqrt(limit) / norm(d))
    elif not has_size:
        d = (
            d / d.max()
            if start is None
            else d * (norm(start / d[:, None]) / len(d) ** 0.5)
        )
    if manifold.blocks:  # A real part and its imaginary part share their scale.
        d = np.sqrt(d) * np.sqrt(d[manifold.blocks.partners])
    d = np.minimum(d, np.sqrt(limit))
    binds = not is_cone or limit <= _GENEROUS * (d @ d)
    if d.max() <= _UNEVEN * d.min() or _varies_by_chance(problem, d):
        d = np.full(len(d), np.exp(np.log(d).mean()))
    if is_cone and problem.scaling is None and (found := find_axes(problem, d)):
        axes, scales = found
        if limit > _GENEROUS * (scales @ scales):
            return _Scaling(problem, scales, False, axes)
        if scales.max() > _UNEVEN * scales.min():
            return _Scaling(problem, np.minimum(scales, np.sqrt(limit)), True, axes)
    return None if binds and d.min() == d.max() else _Scaling(problem, d, binds)


class _Scaling(Reformulation):
    """Y = U diag(d) Z, for orthonormal axes U or else I.

    A bound on the trace that may be active becomes one more constraint. Equal scales
    need no change of variables, but only a cone of the right size.
    """

    def __init__(
        self, problem: Problem, d: Array, binds: bool, U: Array | None = None
    ) -> None:
        given = problem.manifold
        self.given, self.binds = given.equations, binds
        resumed = problem.scaling is not None
        limit = np.inf if binds else self.given.trace_bound
        problem = with_own_block(problem) if binds else problem
        if d.min() == d.max():
            basis, cone = (
                None,
                SizedCone(given, float(d @ d), np.full(len(d), 1 / limit)),
            )
            problem = replace(problem, manifold=cone)
        else:
            basis = Basis.diagonal(d) if U is None else Basis(U * d, (U / d).T)
            cone = SizedCone(given, len(d), d * d / limit)
            problem = substituted(problem, basis, cone)
        super().__init__(problem if resumed else _with_usable_start(problem), basis)

    def point(self, Z: Array) -> Array:
        Y = super().point(Z)
        restored = self.given.restore(Y) if self.given.trace_bound < np.inf else None
        return Y if restored is None else restored

    def multipliers(self, found: Multipliers) -> Multipliers:
        if self.binds:
            return Multipliers(found.constraints[-1:], found.constraints[:-1])
        return found._replace(manifold=np.zeros(int(self.given.trace_bound < np.inf)))


def _varies_by_chance(problem: Problem, d: Array) -> bool:
    """Whether the cost is the trace, and d varies no more than random lengths would.

    The trace treats all variables alike, and so does the dual matrix that certifies it.
    Among n rows of a Gaussian factor, one may well be n times shorter than the rest.
    """
    C, n = problem.cost.matrix, len(d)
    if n < _MANY or C is None or problem.cost.floor != 0 or np.ptp(C.diagonal().real):
        return False
    low, middle, high = np.quantile(d, [0.25, 0.5, 0.75])
    is_bounded = middle / n**2 <= d.min() and d.max() <= 3 * _UNEVEN * middle
    return bool(C.diagonal().any() and is_bounded and high <= _UNEVEN / 2 * low)


def _has_tiny_bounds(problem: Problem) -> bool:
    equations, constraints = problem.manifold.equations, problem.constraints
    if constraints is None or not isinstance(equations, TraceConstraint):
        return False
    shares = abs(np.append(constraints.lower, constraints.upper)) / (
        equations.size / equations.n
    )
    return bool(((shares > _ROUNDING) & (shares < _TINY)).any())


def _with_usable_start(problem: Problem) -> Problem:
    """Resize a tiny or huge start, unless its cost or its residual favours it."""
    Z = problem.start
    if Z is None:
        return problem
    ratio = norm(Z) / np.sqrt(problem.manifold.equations.size)
    if _SMALL <= ratio <= _LARGE:
        return problem
    resized = replace(problem, start=Z / ratio, multipliers=None)
    cost = starting_cost(resized)
    given_residual, residual = (
        _residual(problem.constraints, V) for V in (Z, Z / ratio)
    )
    cheaper = (
        ratio > 1 and given_residual <= residual and starting_cost(problem) <= cost
    )
    return (
        problem
        if cheaper or given_residual < residual / 10 or cost == np.inf
        else resized
    )


def _residual(constraints: Constraints | None, Z: Array) -> float:
    return 0.0 if constraints is None else constraints.residual(Z)
