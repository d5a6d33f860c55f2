"""Costs written by the user, and their derivatives by autograd."""

from __future__ import annotations

import abc
import contextlib
import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pymanopt_psd._arrays import EPS, Array, Matrix, adjoint, norm
from pymanopt_psd.costs.arguments import checked
from pymanopt_psd.costs.base import Cost, Expansion, Operator
from pymanopt_psd.costs.entrywise import entry_weights
from pymanopt_psd.costs.matrix_gradients import FactorExpansion
from pymanopt_psd.costs.mistakes import as_scalar, not_differentiable
from pymanopt_psd.costs.tracing import Trace
from pymanopt_psd.manifolds.layouts import Layout
from pymanopt_psd.manifolds.quotient import PSDManifold

_AUTOGRAD_ERRORS = (TypeError, ValueError, AttributeError, NotImplementedError)


class FunctionCost(Cost):
    """A user's function of Y, which has to be checked before it is trusted."""

    user_written = True
    preconditioner: Callable[[Array, Array], Array] | None = None
    """The ``preconditioner`` of the user's Pymanopt problem."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        if not callable(function):
            raise TypeError(
                f"the cost must be a function, not {type(function).__name__}."
            )
        self.function = function


class AutogradCost(FunctionCost):
    """A function of Y, written with ``autograd.numpy``."""

    takes_matrix = False
    may_be_entrywise = True
    """True until some point shows that the second derivative couples entries of X."""

    def at(self, point: Array) -> Expansion:
        return _AutogradExpansion(self, point)

    def in_layout(self, layout: Layout) -> AutogradCost:
        found = copy.copy(self)
        found.function = checked(self.function, layout, self.takes_matrix)
        found.takes_matrix = self.takes_matrix and layout.manifold.blocks is None
        return found


class MatrixCost(AutogradCost):
    """A function of the n x n matrix X itself, written with ``autograd.numpy``.

    Args:
        function: Takes the symmetric or Hermitian X, or on a product one X for each
            factor, and returns a real number. With Pymanopt's decorator it may be
            written in JAX or PyTorch.

    Examples:
        >>> import autograd.numpy as anp
        >>> import pymanopt_psd as psd
        >>> purity = psd.MatrixCost(lambda X: anp.sum(X**2))
        >>> print(round(psd.minimize(purity, psd.Spectahedron(4), convex=True).cost, 3))
        0.25
    """

    takes_matrix = True


class FunctionExpansion(FactorExpansion):
    def __init__(self, cost: Any, point: Array) -> None:
        super().__init__(point)
        self.cost, self.differenced = cost, cost.finite_differences

    def _call(self) -> Any:
        return self.cost.function(self.point)

    @cached_property
    def value(self) -> float:
        try:
            with np.errstate(all="ignore"):
                return as_scalar(self._call())
        except np.linalg.LinAlgError:  # As from a Cholesky factor outside the domain.
            return np.nan

    def hessian(self, direction: Array) -> Array:
        # Second derivatives can fail where first ones do not: autodiff gives NaN for
        # abs(x) ** 1.5 at zero, and for eigh and svd at repeated values.
        if not self.differenced:
            with np.errstate(all="ignore"):
                product = self._exact_hessian(direction)
            if np.isfinite(product.sum()):
                return product
            self.differenced = self.cost.has_differenced = True
        step = EPS**0.5 * norm(self.point) / (norm(direction) or 1.0)
        ahead = self.cost.at(self.point + step * direction).gradient
        return (ahead - self.gradient) / step

    @abc.abstractmethod
    def _exact_hessian(self, direction: Array) -> Array: ...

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


class _AutogradExpansion(FunctionExpansion):
    @property
    def argument(self) -> Array:
        Y = self.point
        return Y @ adjoint(Y) if self.cost.takes_matrix else Y

    def _call(self) -> Any:
        return self.cost.function(self.argument)

    _trace: Trace | None = None

    @property
    def trace(self) -> Trace:
        """The record of the gradient, which by default serves Hessians too."""
        self._trace = self._trace or self._traced(second_order=True)
        return self._trace

    def _traced(self, second_order: bool) -> Trace:
        def trace(function: Callable[[Any], Any], second_order: bool) -> Trace:
            return Trace(function, self.argument, second_order, self.cost.takes_matrix)

        with np.errstate(all="ignore"):
            if second_order and not self.differenced:
                try:
                    return trace(self.cost.function, second_order=True)
                except _AUTOGRAD_ERRORS:  # It may yet manage one derivative.
                    self.differenced = self.cost.has_differenced = True
            try:
                return trace(self.cost.function, second_order=False)
            except np.linalg.LinAlgError:  # Outside the domain.
                return trace(lambda x: np.nan * x, second_order=False)
            except _AUTOGRAD_ERRORS as error:
                raise not_differentiable(error) from error

    def expect_gradient(self, hessian: bool = True) -> None:
        self._trace = self._trace or self._traced(second_order=hessian)
        self.value = self.trace.value

    @property
    def largest_array(self) -> int:
        return 0 if self.trace.of_matrix else self.trace.largest_array

    @cached_property
    def matrix_gradient(self) -> Matrix:
        if not self.trace.of_matrix:
            return super().matrix_gradient
        return (self.trace.gradient + adjoint(self.trace.gradient)) / 2

    @cached_property
    def gradient(self) -> Array:
        if not self.trace.of_matrix:
            return self.trace.gradient
        with np.errstate(all="ignore"):
            return 2 * (self.matrix_gradient @ self.point)

    def curvatures(self, Y: Array) -> Array | None:
        return None if self._weights is None else self._weights @ abs(Y) ** 2

    @cached_property
    def _weights(self) -> Array | None:
        if not (self.trace.of_matrix and self.cost.may_be_entrywise):
            return None
        with np.errstate(all="ignore"):
            weights = entry_weights(self._second, len(self.point), self.point.dtype)
        self.cost.may_be_entrywise = weights is not None
        return weights

    def _exact_hessian(self, direction: Array) -> Array:
        if not self.trace.of_matrix:
            return self._second(direction)
        Y, Z = self.point, direction
        change = np.hstack([Y, Z]) @ adjoint(np.hstack([Z, Y]))
        if self._weights is not None:
            change *= self._weights
            return 2 * (self.matrix_gradient @ Z + change @ Y)
        change = self._second(change)
        return 2 * (self.matrix_gradient @ Z) + (change + adjoint(change)) @ Y

    def _second(self, direction: Array) -> Array:
        """The traced second derivative, or NaN if there is none."""
        if not (self.differenced or self.trace.second_order):
            self._trace = self._traced(second_order=True)
        if not self.differenced:
            with contextlib.suppress(*_AUTOGRAD_ERRORS):
                return self.trace.hessian(direction)
        return np.full_like(direction, np.nan)
