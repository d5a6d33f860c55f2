"""The optimality conditions of CVXPY's conic form, checked with dense eigenvalues."""

from typing import NamedTuple

import numpy as np


class Errors(NamedTuple):
    """How far x and y miss each condition, relative to the terms in it."""

    primal: float
    dual: float
    stationarity: float
    gap: float


def outside(v, dims, dual=False):
    """The largest distance of a part of v from its cone, or from the dual cone."""
    cuts = np.cumsum([dims.zero, dims.nonneg, *dims.soc, *(n * n for n in dims.psd)])
    zero, nonnegative, *cones = np.split(v, cuts[:-1])
    misses = [0 if dual else abs(zero).max(initial=0), -nonnegative.min(initial=0)]
    misses += [np.linalg.norm(u[1:]) - u[0] for u in cones[: len(dims.soc)]]
    for n, u in zip(dims.psd, cones[len(dims.soc) :], strict=True):
        M = u.reshape(n, n)
        misses += [-np.linalg.eigvalsh(M + M.T)[0] / 2, dual * abs(M - M.T).max()]
    return max(misses)


def errors(data, x, y):
    """For the least c @ x with b - A @ x in the cones."""
    A, b, c, dims = (data[key] for key in ("A", "b", "c", "dims"))
    slack, terms = b - A @ x, abs(A).T @ abs(y) + abs(c)
    return Errors(
        outside(slack, dims) / (max(abs(b).max(), abs(slack).max()) or 1),
        outside(y, dims, dual=True) / (max(abs(y).max(), abs(c).max()) or 1),
        abs(A.T @ y + c).max() / (terms.max() or 1),
        abs(c @ x + b @ y) / (abs(c) @ abs(x) + abs(b) @ abs(y) or 1),
    )


def solved(problem, solver, **options):
    """Solve a problem, and return its conic data and the solver's own solution."""
    data, chain, inverse = problem.get_problem_data(solver)
    solution = chain.solve_via_data(problem, data, solver_opts=options)
    problem.unpack_results(solution, chain, inverse)
    return data, solution
