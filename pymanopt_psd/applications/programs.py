"""Stacked linear constraints, split into a manifold and the extra ones."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.applications.recognition import recognize
from pymanopt_psd.constraints.kinds import LinearConstraint
from pymanopt_psd.constraints.rows import Origin, Rows
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.manifolds.layouts import Layout
from pymanopt_psd.solver.driver import minimize
from pymanopt_psd.solver.result import Result


class _Shifted(LinearConstraint):
    origin: Origin | None

    def rows(self, layout: Layout) -> Rows:
        return replace(super().rows(layout), origin=self.origin)


class Program:
    """The semidefinite X of order n with lower <= Re tr(A_i X) <= upper.

    Row i of ``rows`` is the Hermitian A_i, flattened. X is complex if they are.

    Args:
        origin: A B, if the user wrote the rows for X + B.

    Attributes:
        manifold: The set that holds exactly.
        held: The rows that it stands for.
        constraints, rest: The extra constraint, if any, and its rows.
    """

    def __init__(
        self,
        n: int,
        rows: Any,
        lower: Array,
        upper: Array,
        origin: Origin | None = None,
    ) -> None:
        rows = sparse.csr_array(rows, copy=True)
        rows.sum_duplicates()
        rows.eliminate_zeros()
        self.count = rows.shape[0]
        self.found = recognize(n, rows, lower, upper)
        self.manifold, self.held = self.found.manifold, self.found.rows
        empty = np.diff(rows.indptr) == 0
        idle = empty & (lower <= 0) & (upper >= 0)
        idle |= np.isneginf(lower) & np.isposinf(upper)
        idle[self.held] = True
        self.rest = rest = np.flatnonzero(~idle)
        self.constraints = []
        if len(rest):
            extra = _Shifted(rows[rest], lower=lower[rest], upper=upper[rest])
            extra.origin = origin and origin._replace(values=origin.values[rest])
            self.constraints = [extra]

    def solve(self, cost: Cost, **options: Any) -> Result:
        """Minimize the cost, with the options of ``minimize``."""
        return minimize(cost, self.manifold, constraints=self.constraints, **options)

    def multipliers(self, result: Result) -> Array:
        """One y_i for each row as it was given, with S = grad f(X) - sum y_i A_i."""
        certificate, y = result.certificate, np.zeros(self.count)
        if len(self.held):
            own = np.asarray(certificate.multipliers).ravel()
            y[self.held] = own[self.found.slots] / self.found.scales
        if self.constraints:
            (y[self.rest],) = certificate.constraint_multipliers
        return y

    def resume(self, Y: Array, y: Array) -> dict[str, Any]:
        """The options that start from the solution of a program like this one."""
        own = self.manifold.constraints
        fits = (len(Y), len(y)) == (own.n, self.count) and Y.shape[1] >= own.min_columns
        if not fits or not Y.any():
            return {}
        options = {"initial_point": own.restore(Y)}
        if self.constraints:
            return options | {"initial_multipliers": [y[self.rest]]}
        return options
