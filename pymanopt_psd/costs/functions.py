"""Costs written by the user, with derivatives from autograd or from the user."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np

from pymanopt_psd._arrays import Array, Matrix, adjoint
from pymanopt_psd.costs.base import Cost, Expansion, Operator
from pymanopt_psd.costs.mistakes import as_scalar, find_mistakes, not_differentiable
from pymanopt_psd.costs.slopes import GradientSlope, HessianSlope, small_step
from pymanopt_psd.manifolds.quotient import PSDManifold


class FunctionCost(Cost):
    """A user's function of Y, which has to be checked before it is trusted."""

    preconditioner: Callable[[Array, Array], Array] | None = None
    """The ``preconditioner`` of the user's Pymanopt problem."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        if not callable(function):
            raise TypeError(
                f"the cost must be a function, not {type(function).__name__}."
            )
        self.function = function

    def inspect(
        self, manifold: PSDManifold, start: Array, rng: np.random.Generator
    ) -> None:
        find_mistakes(self, manifold, start, rng)


class AutogradCost(FunctionCost):
    """A function of Y, written with ``autograd.numpy``."""

    def at(self, point: Array) -> Expansion:
        return _AutogradExpansion(self, point)


class MatrixCost(FunctionCost):
    """A function of the n x n matrix X itself, written with ``autograd.numpy``.

    Args:
        function: Takes the symmetric or Hermitian X and returns a real number.
    """

    def at(self, point: Array) -> Expansion:
        return _MatrixExpansion(self, point)


class DerivativesCost(FunctionCost):
    """A function of Y with its Euclidean gradient, and perhaps its Hessian."""

    def __init__(
        self,
        function: Callable[[Array], Any],
        gradient: Callable[[Array], Any],
        hessian: Callable[[Array, Array], Any] | None,
    ) -> None:
        super().__init__(function)
        self.gradient, self.hessian = gradient, hessian
        self.finite_differences = hessian is None

    def at(self, point: Array) -> Expansion:
        kind = _DifferenceExpansion if self.hessian is None else _GivenExpansion
        return kind(self, point)


class _Trace:
    """Autograd's record of one gradient, replayed for each Hessian product."""

    def __init__(self, function: Callable[[Any], Any], argument: Array) -> None:
        def real_valued(argument: Any) -> Any:
            return anp.real(anp.sum(function(argument)))

        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # A linear function has a constant gradient, which autograd remarks on.
            warnings.filterwarnings("ignore", "Output seems independent of input")
            trace = autograd.make_vjp(autograd.grad(real_valued))
            try:
                self._replay, gradient = trace(argument)
                gradient = np.asarray(gradient, argument.dtype)
            except (
                TypeError,
                ValueError,
                AttributeError,
                NotImplementedError,
            ) as error:
                raise not_differentiable(error) from error
        # For z = x + iy autograd returns df/dx - i df/dy: the gradient, conjugated.
        self.gradient = gradient.conj()

    def hessian(self, direction: Array) -> Array:
        # The Hessian is self-adjoint, so a reverse pass gives the forward product.
        return np.asarray(self._replay(direction), direction.dtype).conj()


class _FunctionExpansion(Expansion):
    def __init__(self, cost: Any, point: Array) -> None:
        super().__init__(point)
        self.cost = cost

    @property
    def argument(self) -> Array:
        return self.point

    @cached_property
    def value(self) -> float:
        try:
            with np.errstate(all="ignore"):
                return as_scalar(self.cost.function(self.argument))
        except (
            np.linalg.LinAlgError
        ):  # A Cholesky factor or inverse outside the domain.
            return np.nan

    @cached_property
    def slope(self) -> Matrix:
        return HessianSlope(self.cost, self.point)

    def preconditioner(self, manifold: PSDManifold) -> Operator | None:
        given = self.cost.preconditioner
        return None if given is None else lambda Z: given(self.point, Z)


class _AutogradExpansion(_FunctionExpansion):
    @cached_property
    def trace(self) -> _Trace:
        return _Trace(self.cost.function, self.argument)

    @cached_property
    def gradient(self) -> Array:
        return self.trace.gradient

    def hessian(self, direction: Array) -> Array:
        return self.trace.hessian(direction)


class _MatrixExpansion(_AutogradExpansion):
    @property
    def argument(self) -> Array:
        return self.point @ adjoint(self.point)

    @cached_property
    def slope(self) -> Matrix:
        return (self.trace.gradient + adjoint(self.trace.gradient)) / 2

    @cached_property
    def gradient(self) -> Array:
        return 2 * (self.slope @ self.point)

    def hessian(self, direction: Array) -> Array:
        Y, half = self.point, direction @ adjoint(self.point)
        change = self.trace.hessian(half + adjoint(half))
        return 2 * (self.slope @ direction) + change @ Y + adjoint(change) @ Y


class _GivenExpansion(_FunctionExpansion):
    @cached_property
    def gradient(self) -> Array:
        with np.errstate(all="ignore"):
            return self._checked(self.cost.gradient(self.point), "gradient")

    def hessian(self, direction: Array) -> Array:
        return self._checked(self.cost.hessian(self.point, direction), "Hessian")

    def _checked(self, output: Any, name: str) -> Array:
        if np.shape(output) != self.point.shape:
            raise ValueError(
                f"the {name} has shape {np.shape(output)} at a point of shape "
                f"{self.point.shape}. Return an array shaped like Y."
            )
        return np.array(output, self.point.dtype)  # A copy: theirs may be reused.


class _DifferenceExpansion(_GivenExpansion):
    def hessian(self, direction: Array) -> Array:
        step = small_step(self.point, direction)
        ahead = self.cost.at(self.point + step * direction).gradient
        return (ahead - self.gradient) / step

    @cached_property
    def slope(self) -> Matrix:
        return GradientSlope(self.cost, self.point)
