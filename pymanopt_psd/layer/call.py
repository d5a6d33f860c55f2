"""One call of a layer: from arrays to the optimum, and from a cotangent back."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pymanopt_psd._arrays import EPS, Array, adjoint, norm
from pymanopt_psd.costs.adapters import as_cost
from pymanopt_psd.costs.functions import AutogradCost, MatrixCost
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.layer.differences import checked_slope, unit_along
from pymanopt_psd.layer.errors import NotDifferentiable
from pymanopt_psd.layer.functions import UserFunction
from pymanopt_psd.layer.optimum import Optimum, Response
from pymanopt_psd.layer.parameters import Parameters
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
"""The share by which a parameter may seem to move what it must not."""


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


class _Solved(NamedTuple):
    """An optimum, with the arrays and the functions' trial values that it is for."""

    arrays: Sequence[Array]
    values: list[Array]
    optimum: Optimum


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
        self.rounding = EPS
        self._last: _Solved | None = None
        cost, count = family.cost, len(parameters)
        self._functions: dict[int | None, UserFunction] = {}
        self._functions.update(family.functions.items())
        if isinstance(cost, UserFunction):
            self._functions[None] = cost
        self._takers = {
            k for k, f in self._functions.items() if f.takes(count, k is None)
        }
        wanted = int(cost is LinearCost)
        if count < wanted or (count > wanted and not self._takers):
            which = ("no parameters", "one parameter, C")[wanted]
            advice = " For a parameter C, give it the class LinearCost itself."
            raise TypeError(
                f"this layer takes {which}, but was given {count}."
                + advice * isinstance(cost, LinearCost)
            )
        for key, function in self._functions.items():
            function.require_no_hidden_arrays(parameters, key in self._takers)

    def forward(self, arrays: Sequence[Array]) -> list[Array]:
        """Each factor's X, or its Y."""
        Y, width = self._solve(arrays).optimum.Y, self.family.columns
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
        if not (last and all(map(np.array_equal, arrays, last.arrays))):
            last = self._solve(arrays)
        if not all(np.isfinite(each).all() for each in cotangents):
            raise NotDifferentiable("the gradient of the loss is NaN or infinite.")
        with one_blas_thread(), self.parameters.framework.double_precision():
            self._require_same_functions(last)
            G = self._in_factor(last.optimum.Y, cotangents)
            response = last.optimum.response(G, self.rounding)
            self._require_regular_constraints(last.optimum, response, arrays, wanted)
            found = self._gradients(response, arrays, wanted)
            if pair := last.optimum.freedom():
                self._discount(found, pair, arrays, wanted)
        if not all(np.isfinite(each).all() for each in found):
            raise NotDifferentiable(
                "the derivative of the cost's gradient in a parameter is NaN or "
                "infinite."
            )
        return found

    def _solve(self, arrays: Sequence[Array]) -> _Solved:
        family, found = self.family, []

        def solve(problem: Problem, options: Options, started: float) -> Outcome:
            found.append(Optimum(problem, options, started))
            return found[0].outcome

        self.parameters.require_finite(arrays)
        with self.parameters.framework.double_precision():
            functions, values = self._bound(arrays)
            cost, constraints = self._problem(arrays, functions)
            family.result = result = run_with(
                family.options, cost, self.layout, None, constraints, method=solve
            )
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        if not (result.status.solved or found[0].is_exact):
            raise NotDifferentiable(
                f"the solve did not succeed: it ended {result.status.name}"
                f"{result.stopping_criterion.removeprefix(result.status.value)}"
                " (see layer.result)."
            )
        self._last = _Solved(arrays, values, found[0])
        return self._last

    def _bound(self, arrays: Sequence[Array]) -> tuple[dict[Any, Any], list[Array]]:
        """The functions of the point alone, and their values at a trial point."""
        pairs = {
            key: function.bound(self.parameters, arrays, key in self._takers)
            for key, function in self._functions.items()
        }
        return {k: f for k, (f, _) in pairs.items()}, [v for _, v in pairs.values()]

    def _problem(
        self, arrays: Sequence[Array], functions: dict[Any, Any]
    ) -> tuple[Any, list[Any]]:
        """The cost and the constraints at these values of the parameters."""
        cost, constraints = self.family.cost, list(self.family.constraints)
        if cost is LinearCost:
            cost = LinearCost(self.parameters.matrix(arrays)[0])
        elif isinstance(cost, UserFunction):
            cost = (MatrixCost if cost.of_matrix else AutogradCost)(functions[None])
        for number in self.family.functions:
            constraints[number] = copy.copy(constraints[number])
            constraints[number].function = functions[number]
        return as_cost(cost, self.layout), constraints

    def _require_same_functions(self, last: _Solved) -> None:
        now = zip(self._functions.values(), self._bound(last.arrays)[1], strict=True)
        for (function, values), before in zip(now, last.values, strict=True):
            if not np.allclose(values, before, rtol=1e-10, atol=0, equal_nan=True):
                raise NotDifferentiable(
                    f"{function.name} has changed since the forward pass. Pass the "
                    "data that it reads as parameters."
                )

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
            if norm(turn) > max(_INVARIANT, 10 * self.rounding) * norm(F) * norm(G):
                raise NotDifferentiable(
                    "the loss changes when the factor Y is rotated, but only Y @ Y.T "
                    "is determined. Write it in inner products or distances of Y's "
                    "rows."
                )
            found.append(part.point(G[:, :width]))
        return self.layout.gathered(found)

    def _gradients(
        self, response: Response, arrays: Sequence[Array], wanted: list[int]
    ) -> list[Array]:
        found = self._through_functions(response, arrays, wanted)
        if self._wants_matrix(wanted):
            found[0] = found[0] + self._through_matrix(response, arrays)
        return found

    def _wants_matrix(self, wanted: list[int]) -> bool:
        is_linear = self.family.cost is LinearCost
        return is_linear and 0 in wanted and self.parameters.starts_with_array

    def _discount(
        self,
        found: list[Array],
        pair: tuple[Response, Response],
        arrays: Sequence[Array],
        wanted: list[int],
    ) -> None:
        """Raise if a parameter would pick one of several optima.

        An entry of C that would join two components of its graph does so too. But the
        loss is even in that entry, so it gets zero, as |t| does at t = 0.
        """
        typical, flat = (self._gradients(each, arrays, wanted) for each in pair)
        picks = [
            abs(a) > _IDLE * abs(b).max(initial=0)
            for a, b in zip(flat, typical, strict=True)
        ]
        if self._wants_matrix(wanted):
            C, entries = self.parameters.matrix(arrays)
            labels = connected_components(sparse.csr_array(C != 0), directed=False)[1]
            i, j = np.indices(C.shape, sparse=True) if entries is None else entries[1:]
            joins = picks[0] & (
                labels.take(i, mode="clip") != labels.take(j, mode="clip")
            )
            found[0], picks[0] = found[0] * ~joins, picks[0] & ~joins
        if any(each.any() for each in picks):
            raise NotDifferentiable(
                "the optimum is not unique, and the least change in a parameter would "
                "make it jump. A strictly convex term in the cost would single one out."
            )

    def _require_regular_constraints(
        self,
        optimum: Optimum,
        response: Response,
        arrays: Sequence[Array],
        wanted: list[int],
    ) -> None:
        """Raise unless the parameters' multipliers are finite and unique."""
        numbers = {k for k in self._takers if k is not None}
        for number in sorted(numbers & optimum.faces):
            raise NotDifferentiable(
                f"constraints[{number}] leaves no definite X feasible, so it has no "
                "finite multiplier, and cannot take parameters."
            )
        if numbers and (pair := optimum.dependence()):
            still = response._replace(Z=0 * response.Z)
            typical, idle = (
                self._through_functions(still._replace(dy=dy), arrays, wanted)
                for dy in pair
            )
            if any(
                norm(a) > _IDLE * norm(b) for a, b in zip(idle, typical, strict=True)
            ):
                raise NotDifferentiable(
                    "the active constraints are linearly dependent at the optimum, and "
                    "a parameter moves them apart. State each of them once: of a "
                    "symmetric matrix, bound one triangle."
                )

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
        self, response: Response, arrays: Sequence[Array], wanted: list[int]
    ) -> list[Array]:
        """The gradients of the slope along the response of the user's Lagrangian."""
        if not self._takers:
            return [np.zeros(arrays[k].shape) for k in wanted]
        framework = self.parameters.framework
        xp, own = framework.numpy, framework.array
        Y, Z = ([*map(own, self.layout.arguments(V))] for V in response[:2])

        def lagrangian(t: Any, given: Sequence[Any]) -> Any:
            point = [F + t * change for F, change in zip(Y, Z, strict=True)]
            arguments, total = self.parameters.rebuilt(given, framework), 0 * t
            for number in self._takers:
                values = self._functions[number](point, arguments)
                values = (
                    xp.stack(values) if isinstance(values, list | tuple) else values
                )
                if number is not None:
                    y, dy = (own(each[number].conj()) for each in response[2:])
                    values = -(y + t * dy) * values
                total = total + xp.real(xp.sum(values))
            return total

        @cache
        def gradients(t: float) -> list[Array]:
            return framework.gradient(partial(lagrangian, t), arrays, wanted)

        with np.errstate(all="ignore"):
            found = framework.mixed_gradient(lagrangian, arrays, wanted)
        unit = unit_along(response.Y, response.Z)
        return [
            checked_slope(claimed, partial(lambda k, t: gradients(t)[k], k), unit)
            for k, claimed in enumerate(found)
        ]

    def _factors(self, Y: Array) -> list[Array]:
        """Each factor's own n x k array."""
        pieces = zip(self.parts, self.layout.arguments(Y), strict=True)
        return [part.point(piece) for part, piece in pieces]

    def _shape(self, part: Layout) -> tuple[int, ...]:
        n, columns = part.manifold.n, self.family.columns
        if columns is None:
            return n, n
        return (n, columns) if part.is_plain else (columns, n)
