"""A seeded sum of a cost and terms, under constraints, and its optimum by Clarabel."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property

import cvxpy as cp
import numpy as np
from planted.problems import gaussian

from composite.factors import CONES, MANIFOLDS, Factor

TERMS = ("norm", "norm", "groups", "hinge", "maximum")


@dataclass
class Piece:
    """A function of the values sum_f tr(A_f X_f) - b, or a bound on them.

    Attributes:
        size: The weight of a term, or the radius of a ball.
        unit: What the user multiplies the values by.
    """

    kind: str
    A: list
    b: np.ndarray
    p: float = 1
    size: float = 1.0
    unit: float = 1.0

    def values(self, matrices):
        """In CVXPY, for variables or for constants."""
        pairs = zip(self.A, matrices, strict=True)
        found = sum(A.reshape(len(A), -1) @ cp.vec(X, order="F") for A, X in pairs)
        is_real = np.isrealobj(self.b)
        return (cp.real(found) if is_real and found.is_complex() else found) - self.b

    def height(self, matrices):
        v = self.values(matrices)
        if self.kind in ("norm", "ball"):
            return cp.norm(v, self.p)
        if self.kind == "groups":
            return sum(cp.norm(v[i : i + 2], self.p) for i in range(0, len(self.b), 2))
        if self.kind == "squares":
            return cp.sum_squares(v)
        return {"hinge": cp.sum(cp.pos(v)), "maximum": cp.max(v)}.get(self.kind, v[0])

    def condition(self, matrices):
        if self.kind == "ball":
            return self.height(matrices) <= self.size
        v = self.values(matrices)
        return v == 0 if self.kind == "equals" else v <= 0


@dataclass
class Composite:
    factors: list
    cost: Piece | None = None
    terms: list = field(default_factory=list)
    constraints: list = field(default_factory=list)

    def objective(self, matrices):
        pieces = filter(None, [self.cost, *self.terms])
        return sum(piece.size * piece.height(matrices) for piece in pieces)

    @cached_property
    def optimum(self):
        """Infinite if there is no feasible point, and NaN if no solver is sure."""
        X = [factor.variable() for factor in self.factors]
        conditions = [piece.condition(X) for piece in self.constraints]
        for factor, each in zip(self.factors, X, strict=True):
            conditions += [each >> 0, *factor.conditions(each)]
        model = cp.Problem(cp.Minimize(self.objective(X)), conditions)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                model.solve(cp.CLARABEL)
                if model.status == "optimal_inaccurate":  # It can be 1e-6 off.
                    model.solve(cp.SCS, eps=1e-10, max_iters=200_000)
            except cp.SolverError:
                return np.nan
        return np.nan if "inaccurate" in model.status else model.value


def draw(rng):
    """A problem whose optima form a bounded set, if it is feasible."""

    def units(decades, *shape):
        return 10 ** (decades * rng.choice([0, 1, 1, 1]) * rng.uniform(-1, 1, shape))

    count = rng.choice([1, 1, 1, 2, 2, 3, 9])
    kinds = rng.choice(list(MANIFOLDS), count)
    kinds = kinds[:1].repeat(count) if rng.random() < 0.4 else kinds
    factors = []
    for kind in map(str, kinds):
        n = int(rng.integers(2, 4 if count > 3 else 8))
        n -= n % 2 * (kind == "BlockElliptope")
        d = units(3, n) * units(3) if kind in CONES else np.ones(n)
        factors.append(Factor(kind, d))
    planted = [cp.Constant(factor.sample(rng)) for factor in factors]

    def piece(kind, noise):
        found = _piece(rng, factors, kind)
        found.b = found.values(planted).value + noise * found.b
        if kind == "ball":
            found.size = found.height(planted).value * rng.choice([0.2, 1.1, 1.1])
        elif kind == "at most":
            found.b += abs(found.values(planted).value) * 1.1
        found.unit = float(units(6))
        return found

    problem = Composite(factors)
    for kind in rng.choice(TERMS, rng.choice([0, 1, 1, 1, 2])):
        problem.terms.append(piece(str(kind), rng.choice([0, 0.01, 0.5, 0.5])))
    for kind in rng.choice(["ball", "equals", "at most"], rng.choice([0, 0, 1, 2])):
        problem.constraints.append(piece(str(kind), 0.3 * (kind != "equals")))
    is_coercive = any(term.kind != "hinge" for term in problem.terms)
    if not is_coercive or rng.random() < 0.6:
        problem.cost = piece(str(rng.choice(["linear", "squares"])), 0.5)
        problem.cost.b *= problem.cost.kind != "linear"
    return problem


def _piece(rng, factors, kind):
    """Its first row is definite on every cone, which keeps the optima bounded."""
    order = sum(factor.n for factor in factors)
    count = 2 * int(rng.integers(1, order + 1))
    count = {"linear": 1, "equals": 1 + order // 4}.get(kind, count)
    is_complex = kind in ("norm", "groups", "ball") and rng.random() < 0.3
    stacks, is_sensing = [], rng.random() < 0.5
    for factor in factors:
        n, dtype = factor.n, complex if is_complex else factor.dtype
        if is_sensing:
            a = gaussian(rng, factor.dtype, count, n, 1)
            A = (a @ a.conj().swapaxes(1, 2)).astype(dtype)
        else:
            A = gaussian(rng, dtype, count, n, n)
            A = A if is_complex else (A + A.conj().swapaxes(1, 2)) / 2
        if factor.kind in CONES:
            A[0] = A[0] @ A[0].conj().T / n + np.eye(n) / 2
        stacks.append(A)
    noise = gaussian(rng, complex if is_complex else float, count)
    weight = 10 ** rng.uniform(-1, 1) if kind in TERMS else 1.0
    return Piece(kind, stacks, noise, float(rng.choice([1, 2, np.inf])), weight)
