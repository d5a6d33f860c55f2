"""Costs written by the user, with derivatives from autograd or from the user."""

from __future__ import annotations

import abc
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np

from pymanopt_psd._arrays import Array, Matrix, adjoint
from pymanopt_psd.costs.base import Cost, Expansion, Operator
from pymanopt_psd.costs.mistakes import (
    arrays_stay_traced,
    as_scalar,
    find_mistakes,
    not_differentiable,
)
from pymanopt_psd.costs.slopes import GradientSlope, HessianSlope, small_step
from pymanopt_psd.manifolds.quotient import PSDManifold

_AUTOGRAD_ERRORS = (TypeError, ValueError, AttributeError, NotImplementedError)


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

    def at(self, point: Array) -> Expansion:
        expansion = self._expand(point)
        return _Differenced(expansion) if self.finite_differences else expansion

    @abc.abstractmethod
    def _expand(self, point: Array) -> _FunctionExpansion: ...

    def inspect(
        self, manifold: PSDManifold, start: Array, rng: np.random.Generator
    ) -> None:
        find_mistakes(self, manifold, start, rng)


class AutogradCost(FunctionCost):
    """A function of Y, written with ``autograd.numpy``."""

    def _expand(self, point: Array) -> _FunctionExpansion:
        return _AutogradExpansion(self, point)

    def inspect(
        self, manifold: PSDManifold, start: Array, rng: np.random.Generator
    ) -> None:
        # Autograd may manage only one derivative, as for abs(x) ** 1.5 at zero.
        self.finite_differences = False
        try:
            with arrays_stay_traced(), np.errstate(all="ignore"):
                smooth = bool(np.isfinite(self.at(start).hessian(start)).all())
        except _AUTOGRAD_ERRORS:
            smooth = False
        self.finite_differences = not smooth
        super().inspect(manifold, start, rng)


class MatrixCost(AutogradCost):
    """A function of the n x n matrix X itself, written with ``autograd.numpy``.

    Args:
        function: Takes the symmetric or Hermitian X and returns a real number.
    """

    def _expand(self, point: Array) -> _FunctionExpansion:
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

    def _expand(self, point: Array) -> _FunctionExpansion:
        return _GivenExpansion(self, point)


class _Trace:
    """Autograd's record of one gradient, replayed for each Hessian product."""

    def __init__(self, cost: FunctionCost, argument: Array) -> None:
        gradient_of = autograd.grad(lambda x: anp.real(anp.sum(cost.function(x))))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # A linear function has a constant gradient, which autograd remarks on.
            warnings.filterwarnings("ignore", "Output seems independent of input")
            try:
                if cost.finite_differences:
                    gradient = gradient_of(argument)
                else:
                    self._replay, gradient = autograd.make_vjp(gradient_of)(argument)
                # For z = x + iy autograd returns df/dx - i df/dy, the conjugate.
                self.gradient = np.asarray(gradient, argument.dtype).conj()
            except _AUTOGRAD_ERRORS as error:
                raise not_differentiable(error) from error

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
        except np.linalg.LinAlgError:  # As from a Cholesky factor outside the domain.
            return np.nan

    @cached_property
    def slope(self) -> Matrix:
        return HessianSlope(self.cost, self.point)

    def preconditioner(self, manifold: PSDManifold) -> Operator | None:
        return None if self.cost.preconditioner is None else self._precondition

    def _precondition(self, Z: Array) -> Array:
        try:
            return self.cost.preconditioner(self.point, Z)
        except ValueError as error:
            raise ValueError(
                f"the problem's preconditioner fails with {Z.shape[1]} columns "
                f"({error}). It must work for any number of them."
            ) from error


class _AutogradExpansion(_FunctionExpansion):
    @cached_property
    def trace(self) -> _Trace:
        return _Trace(self.cost, self.argument)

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


class _Differenced(_FunctionExpansion):
    """Another expansion's gradient, with second derivatives from its differences."""

    def __init__(self, source: _FunctionExpansion) -> None:
        super().__init__(source.cost, source.point)
        self.source = source

    @property
    def argument(self) -> Array:
        return self.source.argument

    @cached_property
    def gradient(self) -> Array:
        return self.source.gradient

    def hessian(self, direction: Array) -> Array:
        step = small_step(self.point, direction)
        ahead = self.cost.at(self.point + step * direction).gradient
        return (ahead - self.gradient) / step

    @cached_property
    def slope(self) -> Matrix:
        return GradientSlope(self.cost, self.point)
