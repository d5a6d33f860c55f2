"""A layer's parameters, and the user's functions that receive them."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import Array, adjoint, require_finite
from pymanopt_psd.costs.arguments import random_factor
from pymanopt_psd.costs.bridge import Parametrized, undecorated
from pymanopt_psd.layer.frameworks import framework_of, in_use
from pymanopt_psd.layer.frameworks.base import Entries, Framework
from pymanopt_psd.layer.optimum import NotDifferentiable
from pymanopt_psd.manifolds.layouts import Layout, slices

_HIDDEN = (
    "reads an array that is being differentiated or traced, but is not among the "
    "layer's arguments. Pass it as one."
)


class Parameters:
    """The arguments of one call, taken apart into dense arrays.

    A sparse matrix of JAX or PyTorch gives three. Whatever has no derivative, such as a
    Python integer, a string or a SciPy matrix, gives none and is passed on as it is.

    Attributes:
        arrays: Those arrays, which may belong to the framework.
    """

    def __init__(self, given: Sequence[Any]) -> None:
        self.framework = framework = framework_of(given)
        self.arrays: list[Any] = []
        self._places: list[tuple[slice, Any]] = []
        for number, value in enumerate(given):
            parts, rest = self._taken_apart(value, number)
            start = len(self.arrays)
            self.arrays += parts
            self._places.append((slice(start, len(self.arrays)), rest))
        self.is_owned = any(map(framework.owns, given))

    @property
    def starts_with_array(self) -> bool:
        """Whether the first of the arrays holds the values of the first argument."""
        return self._places[0][0].stop > 0

    def rebuilt(self, arrays: Sequence[Any], framework: Framework) -> list[Any]:
        """The arguments again, from such arrays of a framework."""
        found = []
        for span, rest in self._places:
            parts = arrays[span]
            if len(parts) > 1:
                found.append(framework.sparse(Entries(*parts), rest))
            else:
                found.append(parts[0] if parts else rest)
        return found

    def matrix(self, arrays: Sequence[Array]) -> tuple[Any, Entries | None]:
        """The first argument for a ``LinearCost``, and its entries if it is sparse."""
        span, rest = self._places[0]
        if len(parts := arrays[span]) <= 1:
            return parts[0] if parts else rest, None
        values, rows, columns = parts
        inside = (rows < rest[0]) & (columns < rest[1])  # JAX pads with such indices.
        data = values[inside], (rows[inside], columns[inside])
        return sparse.csr_array(data, rest), Entries(*parts)

    def require_finite(self, arrays: Sequence[Array]) -> None:
        """Name the first parameter that has a NaN or an infinite entry."""
        for number, (span, _) in enumerate(self._places):
            for array in arrays[span][:1]:
                require_finite(np.atleast_1d(array), f"parameter {number}")

    def _taken_apart(self, value: Any, number: int) -> tuple[list[Any], Any]:
        if (entries := self.framework.entries(value)) is not None:
            return list(entries), tuple(value.shape)
        is_container = isinstance(value, dict | list | tuple) or (
            self.framework.owns(value) and not hasattr(value, "shape")
        )
        if is_container and (self.framework.owns(value) or _holds_objects(value)):
            raise TypeError(
                f"parameter {number} is a collection. Pass each array as an argument "
                "of its own, or stack them."
            )
        if self.framework.owns(value):
            return [value], None
        if value is None or isinstance(value, int | str | LinearOperator):
            return [], value
        if sparse.issparse(value):
            return [], value
        if (array := np.asarray(value)).dtype.kind not in "biufc":
            raise TypeError(
                f"parameter {number} must be an array of numbers, not "
                f"{type(value).__name__}."
            )
        return [value if isinstance(value, float) else array], None


def _holds_objects(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_objects, value))
    return not isinstance(value, int | float | complex | np.ndarray | np.number)


class UserFunction:
    """A cost or a constraint's function, which may take the parameters after the point.

    Args:
        name: What error messages call it.
        of_matrix: Whether it takes X, and not Y.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        layout: Layout,
        name: str,
        of_matrix: bool = False,
    ) -> None:
        self.given, self.layout, self.name = function, layout, name
        self.of_matrix, self._compiled = of_matrix, dict[str, Any]()
        self.takes_parameters = _asks_for_more(undecorated(function), len(layout.parts))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_compiled": {}}

    def __call__(self, factors: Sequence[Any], arguments: Sequence[Any]) -> Any:
        """The value at these factors, each laid out as its manifold has it."""
        if self.of_matrix:
            pairs = zip(self.layout.parts, factors, strict=True)
            factors = [part.point(F) for part, F in pairs]
            factors = [F @ _conjugate(F).T for F in factors]
        return undecorated(self.given)(*factors, *arguments)

    def bound(self, parameters: Parameters, arrays: Sequence[Array]) -> Parametrized:
        """The function of the point alone, in the framework that it is written in."""
        is_fixed = self.takes_parameters and parameters.is_owned
        errors = []
        for framework in [parameters.framework] if is_fixed else in_use():
            found = self._in(framework, parameters, arrays)
            try:
                output = self._tried(found, framework)
            except Exception as error:  # Each framework has its own for foreign arrays.
                if type(error).__name__ == "UnexpectedTracerError":
                    raise NotDifferentiable(f"{self.name} {_HIDDEN}") from error
                errors.append((framework is not parameters.framework, error))
                continue
            if (owner := framework_of([output])).is_traced(output):
                raise NotDifferentiable(f"{self.name} {_HIDDEN}")
            if owner is framework or not owner.owns(output):
                return found
        if not errors:
            raise TypeError(f"{self.name} and the parameters use different frameworks.")
        raise min(errors, key=lambda pair: pair[0])[1]

    def _in(
        self, framework: Framework, parameters: Parameters, arrays: Sequence[Array]
    ) -> Parametrized:
        function, takes = undecorated(self.given), self.takes_parameters

        def call(point: Sequence[Any], own: Sequence[Any]) -> Any:
            return function(
                *point, *parameters.rebuilt(own, framework) if takes else ()
            )

        own = [framework.array(each) for each in arrays if takes]
        return Parametrized(framework.name, call, own, self._compiled)

    def _tried(self, function: Parametrized, framework: Framework) -> Any:
        Y = random_factor(self.layout)
        point = self.layout.arguments(Y)
        if self.of_matrix:
            point = self.layout.matrices(Y, _definite, slices)
        with np.errstate(all="ignore"):
            try:
                output = function(*map(framework.array, point))
            except Exception as error:
                if "LinAlgError" in type(error).__name__:  # Outside its domain.
                    return None
                raise
        return output[0] if isinstance(output, list | tuple) and output else output


def _conjugate(F: Any) -> Any:
    return framework_of([F]).numpy.conj(F)


def _definite(Y: Array) -> Array:
    return Y @ adjoint(Y) + np.eye(Y.shape[-2])


def _asks_for_more(function: Callable[..., Any], factors: int) -> bool:
    """Whether its signature has room for more than the point, apart from defaults."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except ValueError:  # It has no signature.
        return False
    named = sum(
        each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD
        for each in arguments
    )
    has_rest = any(each.kind is each.VAR_POSITIONAL for each in arguments)
    return named + has_rest > factors
