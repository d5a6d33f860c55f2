"""A planted problem in other units, as a user would hand it to the solver."""

import warnings
from dataclasses import dataclass, replace

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import pymanopt_psd as psd
from planted import problems
from planted.problems import Planted, gaussian, intensities

SPELLINGS = ("list", "list", "stack", "each", "operator", "function", "cvxpy", "cvxpy")
STARTS = ("default", "default", "default", "zero", "warm", "tiny", "far")
_ANSWERS = ["OPTIMAL"] * 7 + ["INFEASIBLE"] * 2 + ["UNBOUNDED"]


@dataclass
class Trial:
    """The user's X is D X D, and the rows and the cost are multiplied by factors.

    Attributes:
        offset: A constant in a nonlinear cost, in the planted units.
        room: ``max_trace`` over the trace of the planted point, if there is one.
    """

    problem: Planted
    d: np.ndarray
    row_units: np.ndarray
    cost_unit: float
    offset: float
    spelling: str
    start: str
    room: float | None
    options: dict

    def twin(self):
        """The same trial in units of one."""
        ones = {"d": self.d**0, "row_units": self.row_units**0, "cost_unit": 1.0}
        return replace(self, **ones)

    @property
    def is_limited(self):
        return "max_iterations" in self.options

    @property
    def max_trace(self):
        Y = self.d[:, None] * self.problem.point
        return self.room and self.room * np.vdot(Y, Y).real

    def solve(self, patience):
        options = self.options | {"max_time": patience}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "there is no bound|Solution may be inacc")
            if self.spelling == "cvxpy":
                return self._through_cvxpy(options)
            return self._through_minimize(options)

    def _in_units(self, M, unit):
        inverse = sparse.diags_array(1 / self.d)
        return unit * (inverse @ M @ inverse)

    def _rows(self):
        p, units = self.problem, self.row_units
        A = [self._in_units(M, unit) for M, unit in zip(p.A, units, strict=True)]
        return A, p.lower * units, p.upper * units

    def _constraints(self):
        A, lower, upper = self._rows()
        bounds = {"lower": lower, "upper": upper}
        if self.spelling == "each" or not A:
            triples = zip(A, lower, upper, strict=True)
            return [psd.LinearConstraint(M, lower=a, upper=b) for M, a, b in triples]
        if self.spelling == "function":
            stack = np.array(A)
            return [
                psd.FunctionConstraint(
                    lambda Y: anp.real(anp.sum(anp.conj(Y) * (stack @ Y), axis=(1, 2))),
                    **bounds,
                )
            ]
        if self.spelling == "stack":
            A = sparse.vstack([sparse.coo_array(M).reshape((1, -1)) for M in A])
        elif self.spelling == "operator":
            A = list(map(aslinearoperator, A))
        return [psd.LinearConstraint(A, **bounds)]

    def _cost(self):
        p = self.problem
        C = self._in_units(p.C, self.cost_unit)
        if p.loss == "linear":
            is_operator = self.spelling == "operator"
            return psd.LinearCost(aslinearoperator(C) if is_operator else C)
        B = p.B @ sparse.diags_array(1 / self.d)

        def cost(Y):
            images = psd.matmul(B, Y)
            seen = anp.sum(anp.real(images * anp.conj(images)), axis=1)
            linear = anp.real(anp.sum(anp.conj(Y) * psd.matmul(C, Y)))
            return linear + self.cost_unit * (p.misfit(seen, anp) + self.offset)

        return cost

    def _through_minimize(self, options):
        n, is_real = len(self.d), np.isrealobj(self.problem.point)
        cone = (psd.PSDCone if is_real else psd.ComplexPSDCone)(n, 1, self.max_trace)
        cost, options = self._cost(), options | {"constraints": self._constraints()}
        Y = gaussian(np.random.default_rng(0), cone.dtype, n, 2) * self.d[:, None]
        start = {"zero": 0 * Y, "tiny": 1e-7 * Y, "far": 1e5 * Y}.get(self.start)
        if start is not None:
            start = cone.equations.restore(start)
        elif self.start == "warm":
            start = psd.minimize(cost, cone, **options | {"max_iterations": 4})
        return psd.minimize(cost, cone, initial_point=start, convex=True, **options)

    def _through_cvxpy(self, options):
        p, n, is_real = self.problem, len(self.d), np.isrealobj(self.problem.point)
        X = cp.Variable((n, n), **{"symmetric" if is_real else "hermitian": True})

        def traces(matrices):
            flat = sparse.vstack(
                [sparse.coo_array(M).reshape((1, -1)) for M in matrices]
            )
            values = flat.conj().tocsr() @ cp.vec(X, order="C")
            return values if is_real else cp.real(values)

        (A, lower, upper), conditions = self._rows(), [X >> 0]
        equal = lower == upper
        for chosen, holds in (
            (equal, lambda v, i: v == lower[i]),
            (~equal & np.isfinite(lower), lambda v, i: v >= lower[i]),
            (~equal & np.isfinite(upper), lambda v, i: v <= upper[i]),
        ):
            if len(index := np.flatnonzero(chosen)):
                conditions.append(holds(traces([A[i] for i in index]), index))
        if self.room:
            conditions.append(traces([np.eye(n)]) <= self.max_trace)
        objective = traces([self._in_units(p.C, self.cost_unit)])[0]
        if p.loss == "squares":
            B = np.asarray(p.B) / self.d
            seen = traces([np.outer(b.conj(), b) for b in B])
            misfit = cp.sum_squares(seen - intensities(p.B, p.point))
            objective = objective + self.cost_unit * (misfit + self.offset)
        model = cp.Problem(cp.Minimize(objective), conditions)
        if self.start == "warm":
            model.solve(psd.CVXPYSolver(), **options | {"max_iterations": 4})
        model.solve(psd.CVXPYSolver(), **options)
        return model.solver_stats.extra_stats

    def __str__(self):
        p = self.problem
        field = "real" if np.isrealobj(p.point) else "complex"
        settings = {"n": len(self.d), "m": len(p.A), "start": self.start}
        settings |= {"room": self.room and f"{self.room:.0e}"} | self.options
        words = p.answer, p.loss, field, self.spelling
        return " ".join([*words, *(f"{k}={v}" for k, v in settings.items())])


def draw(seed, index, large=False):
    """The trial that a seed and an index stand for."""
    rng, answer = np.random.default_rng([seed, index, large]), _ANSWERS[index % 10]
    dtype, spelling = rng.choice([float, float, complex]), str(rng.choice(SPELLINGS))
    losses = problems.LOSSES[: 2 if spelling == "cvxpy" else None]
    loss = "linear" if rng.random() < 0.5 else str(rng.choice(losses))
    if large:
        spelling = "list" if spelling in ("list", "each", "cvxpy") else "stack"
        problem = problems.large(rng, int(rng.integers(401, 1000)), dtype, loss, answer)
    else:
        make = getattr(problems, answer.lower())
        problem = make(rng, int(rng.integers(3, 13)), dtype, loss)

    def units(decades, *shape):
        return 10 ** (decades * rng.choice([0, 1, 1, 1]) * rng.uniform(-1, 1, shape))

    options = {"tolerance": float(rng.choice([1e-4, 1e-6, 1e-6])), "seed": index}
    if rng.random() < 0.1:
        options["max_iterations"] = int(rng.integers(8))
    elif answer == "UNBOUNDED" and loss != "linear":
        options["max_iterations"] = 30  # It may take long to show, and need not be.
    has_room = answer != "UNBOUNDED" and rng.random() < 0.2
    return Trial(
        problem,
        units(3, len(problem.point)) * units(4),
        units(6, len(problem.A)),
        float(units(8)),
        float(rng.choice([0, 1, 1, 1])) * (loss != "linear"),
        spelling,
        str(rng.choice(STARTS)),
        10 ** rng.uniform(0.3, 9) if has_room else None,
        options,
    )
