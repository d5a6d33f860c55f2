"""The cost f(X) - epsilon tr X, whose solution bounds the trace of an optimum of f.

With no bound on the trace, a dual matrix must be semidefinite as it stands. At the
optimum it is singular, so no test with rounding can pass there. Near the optimum of the
perturbed cost it is about epsilon I or more. That shows f to grow with the trace, and
so limits the trace that the usual bound has to cover.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix, inner
from pymanopt_psd.costs.base import Cost, Expansion
from pymanopt_psd.costs.wrapper import Wrapper, WrapperExpansion
from pymanopt_psd.linalg.products import matrix_sum
from pymanopt_psd.problem import Problem


def perturbed(problem: Problem, epsilon: float) -> Problem:
    """The problem with the cost f(X) - epsilon tr X, and all else unchanged."""
    return replace(problem, cost=_Perturbed(problem.cost, epsilon))


class _Perturbed(Wrapper):
    def __init__(self, cost: Cost, epsilon: float) -> None:
        C = cost.matrix
        C = None if C is None else _lowered(C, epsilon)
        super().__init__(cost, matrix=C, floor=-np.inf)
        self.epsilon = epsilon

    def at(self, point: Array) -> Expansion:
        return _PerturbedExpansion(self, point)


class _PerturbedExpansion(WrapperExpansion):
    def __init__(self, cost: _Perturbed, point: Array) -> None:
        super().__init__(point, cost.cost.at(point))
        self.epsilon, self.matrix = cost.epsilon, cost.matrix

    @cached_property
    def value(self) -> float:
        return self.source.value - self.epsilon * inner(self.point, self.point)

    @cached_property
    def gradient(self) -> Array:
        return self.source.gradient - 2 * self.epsilon * self.point

    def hessian(self, direction: Array) -> Array:
        return self.source.hessian(direction) - 2 * self.epsilon * direction

    def curvatures(self, Y: Array) -> Array | None:
        return self.source.curvatures(Y)

    @cached_property
    def matrix_gradient(self) -> Matrix:
        known = self.matrix is not None
        return (
            self.matrix
            if known
            else _lowered(self.source.matrix_gradient, self.epsilon)
        )

    @property
    def matrix_gradient_error(self) -> float:
        return self.source.matrix_gradient_error


def _lowered(A: Matrix, epsilon: float) -> Matrix:
    n = A.shape[0]
    return matrix_sum([A, -epsilon * sparse.eye_array(n, format="csr")], n)
