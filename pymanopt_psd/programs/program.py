"""Stacked linear constraints, split into a manifold and the extra ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.constraints.block import ConstraintBlock
from pymanopt_psd.constraints.inputs import Prepared
from pymanopt_psd.constraints.rounding.levels import ROUNDING, offsets
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.programs.copies import Merged
from pymanopt_psd.programs.entries import Entries
from pymanopt_psd.programs.recognition import recognize
from pymanopt_psd.solver.driver import minimize
from pymanopt_psd.solver.result import Result, Status


class Program:
    """The semidefinite X whose entries x have lower <= A @ x <= upper.

    Args:
        nonsmooth: Any balls, and then any terms.
        as_given: Whether the constraints are the user's own, numbered from one.
            Rounding error is judged only in those.

    Attributes:
        manifold: The set that holds exactly.
        held: The constraints that it enforces.
        constraints, terms: All the rest.
    """

    def __init__(
        self,
        entries: Entries,
        A: sparse.csr_array,
        lower: Array,
        upper: Array,
        nonsmooth: Sequence[ConstraintBlock] = (),
        as_given: bool = True,
    ) -> None:
        self.count = A.shape[0]
        self.recognized = recognize(entries, entries.of_factor(A), lower, upper)
        self.manifold, self.held = self.recognized.manifold, self.recognized.held
        self.manifold.blocks = entries.blocks
        empty = np.diff(A.indptr) == 0
        b = offsets(lower, upper)
        idle = empty & (b <= as_given * ROUNDING * b.max(initial=0.0))
        idle |= np.isneginf(lower) & np.isposinf(upper)
        idle[self.held] = True
        self._rest = rest = np.flatnonzero(~idle)
        self.constraints = [Prepared(each) for each in nonsmooth if not each.is_term]
        self.terms = [Prepared(each) for each in nonsmooth if each.is_term]
        if len(rest):
            self._merged = merged = Merged(A[rest], lower[rest], upper[rest])
            kept = rest[merged.kept]
            block = ConstraintBlock(
                entries.map(A[kept]), merged.lower, merged.upper, kept.shape
            )
            self.constraints.insert(0, Prepared(block, kept + 1 if as_given else None))

    def solve(self, cost: Cost, **options: Any) -> Result:
        """Minimize the cost, with the options of ``minimize``."""
        extra: dict[str, Any] = {
            "constraints": self.constraints,
            "nonsmooth": self.terms,
        }
        return minimize(cost, self.manifold, **extra, **options)

    def multipliers(self, result: Result) -> Array:
        """One y_i for each constraint as given, with S = grad f(X) - sum y_i A_i."""
        certificate, found, y = (
            result.certificate,
            self.recognized,
            np.zeros(self.count),
        )
        own = np.asarray(certificate.multipliers).ravel()
        if len(self.held):
            y[self.held] = own[found.slots] / found.scales
        if len(self._rest):
            y[self._rest] = self._merged.shared(certificate.constraint_multipliers[0])
        if result.status is Status.INFEASIBLE:
            # The proof may use a bound on the trace. Adding the multipliers of the
            # constraints that imply this bound makes S semidefinite.
            implied = 0.0 if len(self.held) else own.sum()
            y -= (
                implied + min(certificate.min_eigenvalue, 0.0)
            ) * found.trace_multipliers
        return y

    def subgradients(self, result: Result) -> list[Array]:
        """Minus the multipliers of each ball and term."""
        certificate = result.certificate
        balls = certificate.constraint_multipliers[min(len(self._rest), 1) :]
        return [*(-y for y in balls), *certificate.term_multipliers]

    def resume(self, earlier: Result) -> dict[str, Any]:
        """The options that start from the solution of a program like this one."""
        own, Y, certificate = self.manifold, earlier.point, earlier.certificate
        fits = len(Y) == own.n and Y.shape[1] >= own.equations.min_columns
        if not (fits and Y.dtype == own.dtype and Y.any()):
            return {}
        options = {"initial_point": own.equations.restore(Y)}
        y = [*certificate.constraint_multipliers, *certificate.term_multipliers]
        shapes = [each.block.shape for each in self.constraints + self.terms]
        if y and [each.shape for each in y] == shapes:
            return options | {"initial_multipliers": y}
        return options
