"""One call of a layer: from arrays to the optimum, and from a cotangent back."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array, adjoint, norm
from pymanopt_psd.costs.adapters import as_cost
from pymanopt_psd.costs.functions import AutogradCost, MatrixCost
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.layer.optimum import NotDifferentiable, Optimum, Response
from pymanopt_psd.layer.parameters import Parameters, UserFunction
from pymanopt_psd.linalg.blas import one_blas_thread
from pymanopt_psd.manifolds.layouts import Layout
from pymanopt_psd.problem import Problem
from pymanopt_psd.solver.driver import run_with
from pymanopt_psd.solver.options import Options
from pymanopt_psd.solver.report import Outcome
from pymanopt_psd.solver.result import Result, Status

_INVARIANT = 1e-4
"""A loss may turn the factor by this share of its gradient, as rounding does."""
_IDLE = 1e-6
"""The share by which a parameter may seem to pull dependent constraints apart."""


@dataclass
class Family:
    """The problems of one layer, and the last result among them.

    Attributes:
        cost: The class ``LinearCost``, a function, or a cost with no parameters.
        functions: The function of each ``FunctionConstraint``, by its number.
    """

    cost: Any
    layout: Layout
    constraints: list[Any]
    functions: dict[int, UserFunction]
    columns: int | None
    options: Options
    result: Result | None = field(default=None, compare=False)


class Call:
    """The ``Call`` of ``frameworks``.

    Under ``jax.jit`` or ``jax.vmap`` one call serves many values of the arrays. It
    keeps the last optimum, and finds any other again. The seed is fixed, so that is the
    same.
    """

    def __init__(self, family: Family, parameters: Parameters) -> None:
        self.family, self.parameters, self.layout = family, parameters, family.layout
        self.parts = self.layout.parts
        self.shapes = [
            (self._shape(part), part.manifold.dtype is complex) for part in self.parts
        ]
        self._last: tuple[Sequence[Array], Optimum] | None = None

    def forward(self, arrays: Sequence[Array]) -> list[Array]:
        """Each factor's X, or its Y."""
        Y, width = self._solve(arrays).Y, self.family.columns
        if width is None:
            return [F @ adjoint(F) for F in self._factors(Y)]
        if Y.shape[1] > width:
            raise ValueError(
                f"the optimum needs {Y.shape[1]} columns, but columns is {width}."
            )
        return self.layout.arguments(np.pad(Y, ((0, 0), (0, width - Y.shape[1]))))

    def backward(
        self, arrays: Sequence[Array], cotangents: Sequence[Array], wanted: list[int]
    ) -> list[Array]:
        """The gradients of the wanted arrays."""
        last = self._last
        is_known = last and all(map(np.array_equal, arrays, last[0]))
        optimum = last[1] if last and is_known else self._solve(arrays)
        if not all(np.isfinite(each).all() for each in cotangents):
            raise NotDifferentiable("the gradient of the loss is NaN or infinite.")
        framework = self.parameters.framework
        with one_blas_thread(), framework.double_precision():
            response = optimum.response(self._in_factor(optimum.Y, cotangents))
            found = self._through_functions(optimum, response, arrays, wanted)
        if (
            self.family.cost is LinearCost
            and 0 in wanted
            and self.parameters.starts_with_array
        ):
            found[0] = found[0] + self._through_matrix(response, arrays)
        if not all(np.isfinite(each).all() for each in found):
            raise NotDifferentiable(
                "the derivative of the cost's gradient in a parameter is NaN or "
                "infinite."
            )
        return found

    def _solve(self, arrays: Sequence[Array]) -> Optimum:
        family, found = self.family, []

        def solve(problem: Problem, options: Options, started: float) -> Outcome:
            found.append(Optimum(problem, options, started))
            return found[0].outcome

        self.parameters.require_finite(arrays)
        with self.parameters.framework.double_precision():
            cost, constraints = self._problem(arrays)
            family.result = result = run_with(
                family.options, cost, self.layout, None, constraints, method=solve
            )
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        if not result.status.solved:
            raise NotDifferentiable(
                f"the solve did not succeed: it ended {result.status.name}"
                f"{result.stopping_criterion.removeprefix(result.status.value)}"
                " (see layer.result)."
            )
        self._last = arrays, found[0]
        return found[0]

    def _problem(self, arrays: Sequence[Array]) -> tuple[Any, list[Any]]:
        """The cost and the constraints at these values of the parameters."""
        family, parameters = self.family, self.parameters
        cost, constraints = family.cost, list(family.constraints)
        if cost is LinearCost:
            cost = LinearCost(parameters.matrix(arrays)[0])
        elif isinstance(cost, UserFunction):
            bound = cost.bound(parameters, arrays)
            cost = (MatrixCost if cost.of_matrix else AutogradCost)(bound)
        for number, function in family.functions.items():
            constraints[number] = copy.copy(constraints[number])
            constraints[number].function = function.bound(parameters, arrays)
        return as_cost(cost, self.layout), constraints

    def _in_factor(self, Y: Array, cotangents: Sequence[Array]) -> Array:
        """The loss's gradient in Y, from its gradients in the outputs."""
        found, width = [], Y.shape[1]
        for part, F, G in zip(self.parts, self._factors(Y), cotangents, strict=True):
            if self.family.columns is None:
                found.append(part.point(G @ F + adjoint(G) @ F))
                continue
            G = part.point(G)
            turn = adjoint(F) @ G
            turn[:, :width] -= adjoint(turn[:, :width])
            if norm(turn) > _INVARIANT * norm(F) * norm(G):
                raise NotDifferentiable(
                    "the loss changes when the factor Y is rotated, but only Y @ Y.T "
                    "is determined. Write it in inner products or distances of Y's "
                    "rows."
                )
            found.append(part.point(G[:, :width]))
        return self.layout.gathered(found)

    def _through_matrix(self, response: Response, arrays: Sequence[Array]) -> Array:
        """The gradient in the C of a linear cost, which is the change in X."""
        Y, Z = (np.vstack(self._factors(each)) for each in response[:2])
        entries = self.parameters.matrix(arrays)[1]
        if entries is None:
            half = Y @ adjoint(Z)
            orders = [part.manifold.n for part in self.parts]
            labels = np.repeat(np.arange(len(orders)), orders)
            return (half + adjoint(half)) * (labels[:, None] == labels)
        inside = (entries.rows < len(Y)) & (entries.columns < len(Y))
        i, j = entries.rows * inside, entries.columns * inside
        pairs = zip(Y.T, Z.T, strict=True)
        return inside * sum(y[i] * z[j].conj() + z[i] * y[j].conj() for y, z in pairs)

    def _through_functions(
        self,
        optimum: Optimum,
        response: Response,
        arrays: Sequence[Array],
        wanted: list[int],
    ) -> list[Array]:
        """The gradients by way of the user's cost and constraints."""
        cost = self.family.cost
        numbers = {k for k, f in self.family.functions.items() if f.takes_parameters}
        if not (numbers or isinstance(cost, UserFunction)):
            return [np.zeros_like(arrays[k]) for k in wanted]
        for number in sorted(numbers & optimum.faces):
            raise NotDifferentiable(
                f"constraints[{number}] leaves no definite X feasible, so it has no "
                "finite multiplier, and cannot take parameters."
            )
        if numbers and (pair := optimum.dependence()):
            still = response._replace(Z=0 * response.Z)
            typical, idle = (
                self._mixed(None, still._replace(dy=dy), arrays, wanted) for dy in pair
            )
            if any(
                norm(a) > _IDLE * norm(b) for a, b in zip(idle, typical, strict=True)
            ):
                raise NotDifferentiable(
                    "the active constraints are linearly dependent at the optimum, and "
                    "a parameter moves them apart. State each of them once."
                )
        own = cost if isinstance(cost, UserFunction) else None
        return self._mixed(own, response, arrays, wanted)

    def _mixed(
        self,
        cost: UserFunction | None,
        response: Response,
        arrays: Sequence[Array],
        wanted: list[int],
    ) -> list[Array]:
        """The gradients of the Lagrangian's slope along the response."""
        framework = self.parameters.framework
        xp, own = framework.numpy, framework.array
        Y, Z = ([*map(own, self.layout.arguments(V))] for V in response[:2])

        def lagrangian(t: Any, given: Sequence[Any]) -> Any:
            point = [F + t * change for F, change in zip(Y, Z, strict=True)]
            arguments = self.parameters.rebuilt(given, framework)
            total = xp.real(xp.sum(cost(point, arguments))) if cost else 0 * t
            for number, function in self.family.functions.items():
                if function.takes_parameters:
                    y, dy = (own(each[number].conj()) for each in response[2:])
                    values = function(point, arguments)
                    if isinstance(values, list | tuple):
                        values = xp.stack(values)
                    total = total - xp.real(xp.sum((y + t * dy) * values))
            return total

        with np.errstate(all="ignore"):
            return framework.mixed_gradient(lagrangian, arrays, wanted)

    def _factors(self, Y: Array) -> list[Array]:
        """Each factor's own n x k array."""
        pieces = zip(self.parts, self.layout.arguments(Y), strict=True)
        return [part.point(piece) for part, piece in pieces]

    def _shape(self, part: Layout) -> tuple[int, ...]:
        n, columns = part.manifold.n, self.family.columns
        if columns is None:
            return n, n
        return (n, columns) if part.is_plain else (columns, n)
