"""A conic problem as a program on one matrix, and its solution in conic terms."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.applications.conic.magnitudes import Magnitudes
from pymanopt_psd.applications.conic.objective import ConicObjective
from pymanopt_psd.applications.conic.refusal import Unsupported
from pymanopt_psd.applications.conic.rounding import Equations, rounding_errors
from pymanopt_psd.applications.conic.variable import MatrixVariable
from pymanopt_psd.applications.programs import Program
from pymanopt_psd.solver.result import Result


class Translation:
    """The cost and the program that CVXPY's data stand for.

    Args:
        data: CVXPY's c, A and b, with b - Ax in the cones of ``dims``.
        offset: The constant of the objective.
    """

    def __init__(
        self, data: dict[str, Any], offset: float, equations: Equations
    ) -> None:
        dims = data["dims"]
        b = sparse.csc_array(data["b"][:, None])
        G = sparse.csr_array(sparse.hstack([-data["A"], b], format="csc"))
        G.eliminate_zeros()
        start = dims.zero + dims.nonneg + sum(dims.soc)
        self.height, self.G = G.shape[0], G[:start]
        self.variable = MatrixVariable(_only_cone(G[start:], dims.psd), dims.psd[0])
        self.magnitudes = Magnitudes(self.G, dims, self.variable.others)
        c = np.append(data["c"], offset)
        self.objective = ConicObjective(c, self.variable, self.magnitudes)

        self.kept = kept = self.magnitudes.plain
        if dims.zero:
            noise = rounding_errors(G[: dims.zero], equations, self.variable)
            self.kept = kept = np.setdiff1d(kept, noise)
        rows, shifts = self.variable.functions(self.G[kept])
        upper = np.where(kept < dims.zero, -shifts, np.inf)
        origin = self.variable.shift_of(self.G[kept])
        self.program = Program(self.variable.n, rows, -shifts, upper, origin)

    def solution(self, result: Result) -> tuple[Array, Array]:
        """The primal x, and the multiplier of every row of every cone."""
        x, cost = self.variable.vector(result.point), self.objective.cost
        self.magnitudes.complete(x)
        y = self.magnitudes.duals(x, self.objective.weights)
        y[self.kept] = self.program.multipliers(result)
        y *= self.objective.rate(cost.at(result.point).value, result.lower_bound)
        S = self.variable.dual(self.objective.c - self.G.T @ y)
        # Of equal cones the last is the user's own, whose dual can be read.
        return x[:-1], np.concatenate([y, np.zeros(self.height - len(y) - len(S)), S])


def _only_cone(rows: sparse.csr_array, orders: list[int]) -> sparse.csr_array:
    """The rows of the semidefinite cone, which may be stated more than once."""
    if not orders:
        raise Unsupported("a problem without a semidefinite variable")
    size = orders[0] ** 2
    if len(set(orders)) > 1 or (rows[size:] != rows[:-size]).nnz:
        raise Unsupported(
            f"{len(orders)} semidefinite constraints, counting those behind functions "
            "such as lambda_max, normNuc and sigma_max"
        )
    return rows[:size]
