"""The Lagrangian of the user's problem, at multipliers that a loop has proposed.

By weak duality its minimum is a bound, whatever the multipliers are. It is built from
the user's own cost, constraints and manifold. Reformulations contribute only two hints,
and a wrong hint can only make a test fail:

- A basis T. The test is then made on TᵀST, which is better conditioned than S and, by
  Sylvester's law of inertia, is semidefinite only if S is.
- Multipliers under which the constraints add up to I in that basis, and so bound the
  trace. That sum is formed and checked here.
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pymanopt_psd._arrays import EPS, Array, gaussian, norm
from pymanopt_psd.constraints.block import ConstraintBlock, own_block
from pymanopt_psd.constraints.lagrangian import Lagrangian, LagrangianExpansion
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.costs.congruent import congruent
from pymanopt_psd.costs.interior import InteriorCost
from pymanopt_psd.costs.iterate import Evaluations, Iterate
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.linalg.basis import Basis
from pymanopt_psd.manifolds.cone import NoConstraints
from pymanopt_psd.manifolds.equations import Equations
from pymanopt_psd.manifolds.product import ProductConstraints
from pymanopt_psd.manifolds.quotient import ComplexManifold, PSDManifold
from pymanopt_psd.problem import Candidate, Hints, Multipliers, Problem

_PROBES, _SAFETY = 4, 200
"""The norm of a matrix exceeds this multiple of that of its product with so many
Gaussian vectors with a probability below 1e-10."""


class _TraceBound(NamedTuple):
    """The multipliers y make S >= I for a cost of zero, which shows tr Z <= limit."""

    limit: float
    y: Array


class DualProblem:
    """The user's problem, arranged for a test of its dual matrix.

    Without hints the manifold stays as it is. With them, its equations become
    constraints like the others, on the cone of the Z in Y = TZ.

    Args:
        length: The norm of a typical factor Z.
    """

    def __init__(
        self, problem: Problem, hints: Hints | None = None, length: float = 0.0
    ) -> None:
        self.problem, self.length, self.is_relaxed = problem, length, hints is not None
        basis, self._hint = hints or Hints(None, None)
        self.basis = basis if basis and _is_invertible(basis) else None

    @cached_property
    def scaling(self) -> Array:
        """The norm of each row of a typical Y."""
        n = self.problem.manifold.n
        norms = self.basis.row_norms if self.basis else np.ones(n)
        return norms * (self.length / np.sqrt(n))

    @cached_property
    def constraint_sizes(self) -> Array:
        """The magnitude of each of the user's constraints at a typical Y."""
        assert self.problem.constraints is not None
        return self.problem.constraints.magnitudes(self.scaling)

    @cached_property
    def with_diagonal_basis(self) -> DualProblem:
        """The same problem in a basis that scales the rows of Y, and mixes none."""
        if self.basis is None or self.basis.monomial is not None:
            return self
        hints = Hints(Basis.diagonal(self.basis.row_norms), None)
        return DualProblem(self.problem, hints, self.length)

    @cached_property
    def trace_limit(self) -> float:
        """A bound on tr Z over the feasible set, however loose; or infinity."""
        held = self.manifold.equations.trace_bound
        if held < np.inf:
            return held
        return self.problem.manifold.equations.trace_bound * self._stretch

    @cached_property
    def cost(self) -> Cost:
        """The cost, in the basis."""
        cost, manifold = self.problem.cost, self.problem.manifold
        return congruent(cost, self.basis, manifold) if self.basis else cost

    @cached_property
    def constraints(self) -> Constraints | None:
        """The Lagrangian's: extra constraints, any manifold equations, then faces."""
        extra = self._extra_constraints
        if self._equations is None:
            return extra
        own = Constraints([self._equations])
        own = own.congruent(self.basis) if self.basis else own
        return Constraints([*extra.blocks, *own.blocks], extra.faces) if extra else own

    @cached_property
    def face_constraints(self) -> Constraints | None:
        """The conditions XF = 0 that the user's constraints imply, in the basis."""
        faces = self._extra_constraints.faces if self._extra_constraints else ()
        zeros = [np.zeros(face.map.count) for face in faces]
        blocks = [
            ConstraintBlock(f.map, z, z, z.shape)
            for f, z in zip(faces, zeros, strict=True)
        ]
        return Constraints(blocks) if blocks else None

    @cached_property
    def manifold(self) -> PSDManifold:
        """The set over which the Lagrangian is bounded."""
        given = self.problem.manifold
        if not self.is_relaxed:
            return given
        limit = self._trace.limit if self._trace else np.inf
        cone = NoConstraints(given.n, limit)
        cone.size = min(self.length**2, limit / 2)
        is_product = isinstance(given.equations, ProductConstraints)
        if self.basis and (given.equations.count or is_product):
            cone = _Sampled(cone, given.equations, self.basis)
        found = (PSDManifold if given.dtype is float else ComplexManifold)(
            cone, 1, None
        )
        found.blocks = given.blocks
        return found

    def in_basis(self, Y: Array) -> Array:
        """The Z of Y = TZ."""
        return np.ascontiguousarray(self.basis.inverse @ Y) if self.basis else Y

    def lagrangian(
        self, candidate: Candidate, point: Iterate, with_cost: bool
    ) -> Iterate:
        """The Lagrangian in the basis, where the bound is to be taken.

        Args:
            point: The user's cost at the candidate, whose work is reused.
            with_cost: Whether it has the cost and the terms, or only the constraints.
        """
        cost = self.cost if with_cost else LinearCost.zero(self.manifold.n)
        Y, multipliers, interior = candidate
        Z = self.in_basis(Y if interior is None else interior)
        cost = cost if interior is None else InteriorCost(cost)
        source = point.expansion if cost is point.cost and Z is point.Y else cost.at(Z)
        planner = None if self.is_relaxed else point.planner

        def at(expansion: Any, cost: Cost) -> Iterate:
            found = Iterate(cost, self.manifold, Z, Evaluations(), planner, expansion)
            found.multipliers = np.zeros(0) if self.is_relaxed else multipliers.manifold
            return found

        def under(constraints: Constraints, y: Array) -> Iterate:
            whole = Lagrangian(cost, constraints, y)
            return at(LagrangianExpansion(whole, source), whole)

        if self.constraints is None:
            return at(source, cost)
        y = self._stacked(self.constraints, multipliers, with_cost)
        found = under(self.constraints, y)
        if self.constraints.faces:
            dual = partial(found.dual_product, found.multipliers)
            found = under(self.constraints, self.constraints.settle_faces(y, dual))
        return found

    def error(self, lagrangian: Iterate, cost: Iterate | None) -> float:
        """The rounding of the terms of S, which a T that mixes rows magnifies.

        Args:
            cost: The user's cost, if its gradient in X is a finite term of S.
        """
        if self.basis is None or self.basis.monomial is not None:
            return 0.0
        d, terms = self.basis.row_norms, 0.0
        if self.constraints is not None:
            terms += self._term_norm(self.constraint_multipliers(lagrangian), d)
        if cost is not None:
            probe = gaussian(np.random.default_rng(0), (len(d), 1), cost.Y.dtype)
            terms += norm(
                d[:, None] * (cost.expansion.matrix_gradient @ (d[:, None] * probe))
            )
        magnification = float(((self.basis.T**2).T @ d**-2.0).max())
        return EPS / 2 * magnification * terms

    @staticmethod
    def constraint_multipliers(lagrangian: Iterate) -> Array:
        """The multipliers of ``constraints`` in a Lagrangian that has any."""
        assert isinstance(lagrangian.cost, Lagrangian)
        return lagrangian.cost.y

    def report(
        self, y: Array | None, own: Array, shift: float, face_shift: float
    ) -> tuple[float, Array, tuple[Array, ...], tuple[Array, ...]]:
        """A bound on the least eigenvalue of the user's S, and its multipliers.

        Args:
            y, own: The multipliers of ``constraints`` and ``manifold`` in the test.
            shift: What makes the tested matrix semidefinite.
            face_shift: The part of it that gives faces finite multipliers.

        Returns:
            That bound, the manifold's multipliers, those of each constraint, and those
            of each term.
        """
        equations, constraints = self.problem.manifold.equations, self.constraints
        lowest = 0.0 - (max(shift, 0.0) * self._stretch if self.basis else shift)
        if constraints is None or y is None:
            return lowest, equations.report(own), (), ()
        if self.basis and self._trace and shift < np.inf:
            # A shift in the basis is none in X. The multipliers can take it up.
            y, lowest = y + max(shift, 0.0) * self._trace.y, 0.0
        if self.basis:
            lowest -= 4 * EPS * self._term_norm(y, np.ones(constraints.n))
        found = constraints.report(y, max(face_shift, EPS * norm(y), 1e-300))
        own = found.pop() if self._equations else own
        count = len(found) - len(constraints.terms)
        return lowest, equations.report(own), tuple(found[:count]), tuple(found[count:])

    @cached_property
    def _extra_constraints(self) -> Constraints | None:
        extra = self.problem.constraints
        return (
            extra and (extra.congruent(self.basis) if self.basis else extra).with_faces
        )

    @cached_property
    def _equations(self) -> ConstraintBlock | None:
        """The manifold's equations, or ``max_trace``, as constraints."""
        return own_block(self.problem.manifold) if self.is_relaxed else None

    @cached_property
    def _stretch(self) -> float:
        """A bound on tr Z / tr X."""
        if self.basis is None:
            return 1.0
        squares = (self.basis.inverse**2).sum(axis=1)
        return 1.1 * float(
            squares.sum() if self.basis.monomial is None else squares.max()
        )

    @cached_property
    def _trace(self) -> _TraceBound | None:
        constraints = self.constraints
        if self._hint is None or constraints is None:
            return None
        y = self._stacked(constraints, self._hint, False)
        y = constraints.settle_faces(y, partial(constraints.apply, -y), level=1.0)
        V = gaussian(
            np.random.default_rng(0), (constraints.n, _PROBES), constraints.dtype
        )
        least = 1 - _SAFETY * norm(constraints.apply(-y, V) - V)
        limit = -float(y @ constraints.bounds(y))
        proven = least > 0.5 and limit > 0
        return _TraceBound(limit / least, y / least) if proven else None

    def _stacked(
        self, constraints: Constraints, multipliers: Multipliers, with_terms: bool
    ) -> Array:
        """A multiplier for each constraint, with the sign that weak duality needs."""
        y = np.append(
            multipliers.constraints, multipliers.manifold if self._equations else []
        )
        return constraints.normalized(
            np.pad(y, (0, constraints.count - len(y))), with_terms
        )

    def _term_norm(self, y: Array, d: Array) -> float:
        """About the norm of sum |y_i A_i|, for the user's variables scaled by d."""
        assert self.constraints is not None
        blocks = [
            *(self.problem.constraints.blocks if self.problem.constraints else ())
        ]
        blocks += [self._equations] if self._equations else []
        norms = np.concatenate([block.map.magnitudes(d) for block in blocks])
        return norm((y * self.constraints.scales)[: len(norms)] * norms)


def _is_invertible(basis: Basis) -> bool:
    """Whether T times its inverse is near I, which makes both invertible."""
    n, columns = basis.T.shape
    V = gaussian(np.random.default_rng(0), (n, _PROBES))
    return n == columns and _SAFETY * norm(basis.inverse @ (basis.T @ V) - V) < 0.04


class _Sampled(NoConstraints):
    """A cone whose random points lie on the user's manifold, where f is convex."""

    def __init__(self, cone: NoConstraints, given: Equations, basis: Basis) -> None:
        super().__init__(cone.n, cone.limit)
        self.given, self.basis = given, basis

    def sample(self, rng: Any, k: int, dtype: Any) -> Array:
        return self.basis.inverse @ self.given.sample(rng, k, dtype)

    def restore(self, Y: Array) -> Array:
        found = self.given.restore(self.basis.T @ Y)
        return Y * np.nan if found is None else self.basis.inverse @ found
