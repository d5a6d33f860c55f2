"""The user's functions in a layer, which may take its parameters after the point."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array, adjoint
from pymanopt_psd.costs.arguments import random_factor
from pymanopt_psd.costs.bridge import Parametrized, undecorated
from pymanopt_psd.layer.errors import NotDifferentiable
from pymanopt_psd.layer.frameworks import framework_of, in_use
from pymanopt_psd.layer.frameworks.base import Framework
from pymanopt_psd.layer.parameters import Parameters
from pymanopt_psd.manifolds.layouts import Layout, slices

_HIDDEN = (
    "reads an array that is being differentiated or traced, but is not among the "
    "layer's arguments. Pass it as one."
)


class UserFunction:
    """A cost, or the function of a constraint.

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

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_compiled": {}}

    def __call__(self, factors: Sequence[Any], arguments: Sequence[Any]) -> Any:
        """The value at these factors, each laid out as its manifold has it."""
        if self.of_matrix:
            pairs = zip(self.layout.parts, factors, strict=True)
            factors = [part.point(F) for part, F in pairs]
            factors = [F @ framework_of([F]).numpy.conj(F).T for F in factors]
        return undecorated(self.given)(*factors, *arguments)

    def takes(self, count: int, is_cost: bool) -> bool:
        """Whether it is to get so many parameters. A cost gets them if it can."""
        factors = len(self.layout.parts)
        try:
            signature = inspect.signature(undecorated(self.given))
        except ValueError:  # It has none.
            return is_cost
        alone, with_all = (_binds(signature, factors + k) for k in (0, count))
        if not (alone or with_all):
            raise TypeError(
                f"{self.name} takes {signature}, but the layer was given {count} "
                "parameters. It must take all of them after the point, or none."
            )
        if is_cost or not (count and alone and with_all):
            return with_all and count > 0
        kinds = list(signature.parameters.values())
        if any(each.default is not each.empty for each in kinds[: factors + count]):
            raise TypeError(
                f"{self.name} takes {signature}, so it may or may not be meant to get "
                "the parameters. Remove the defaults if it is. If not, put them after "
                "a *."
            )
        return len(kinds) > 1 or factors == 1  # On a product, *Y is the point.

    def require_no_hidden_arrays(self, parameters: Parameters, takes: bool) -> None:
        """Refuse what ``bound`` would, while a framework is still only tracing."""
        framework = parameters.framework

        def value(arrays: Sequence[Any]) -> Any:
            arguments = parameters.rebuilt(arrays, framework) if takes else ()
            return undecorated(self.given)(*self._trial_point(framework), *arguments)

        if framework.captures_traced(value, parameters.arrays):
            raise NotDifferentiable(f"{self.name} {_HIDDEN}")

    def bound(
        self, parameters: Parameters, arrays: Sequence[Array], takes: bool
    ) -> tuple[Parametrized, Array]:
        """The function of the point alone, in the framework that it is written in.

        Returns:
            That, and its values at a fixed point, by which a change in it shows.
        """
        errors = []
        for framework in (
            [parameters.framework] if takes and parameters.is_owned else in_use()
        ):
            found = self._in(framework, parameters, arrays if takes else None)
            try:
                outputs = self._tried(found, framework)
            except Exception as error:  # Each framework has its own for foreign arrays.
                if type(error).__name__ == "UnexpectedTracerError":
                    raise NotDifferentiable(f"{self.name} {_HIDDEN}") from error
                errors.append((framework is not parameters.framework, error))
                continue
            owner = framework_of(outputs)
            if any(map(owner.is_traced, outputs)):
                raise NotDifferentiable(f"{self.name} {_HIDDEN}")
            if owner is framework or not any(map(owner.owns, outputs)):
                return found, np.array([*map(owner.plain, outputs)])
        if not errors:
            raise TypeError(f"{self.name} and the parameters use different frameworks.")
        raise min(errors, key=lambda pair: pair[0])[1]

    def _in(
        self,
        framework: Framework,
        parameters: Parameters,
        arrays: Sequence[Array] | None,
    ) -> Parametrized:
        function, takes = undecorated(self.given), arrays is not None

        def call(point: Sequence[Any], own: Sequence[Any]) -> Any:
            return function(
                *point, *parameters.rebuilt(own, framework) if takes else ()
            )

        own = [*map(framework.array, arrays or ())]
        return Parametrized(framework.name, call, own, self._compiled)

    def _tried(self, function: Parametrized, framework: Framework) -> list[Any]:
        try:
            with np.errstate(all="ignore"):
                output = function(*self._trial_point(framework))
        except Exception as error:
            if "LinAlgError" in type(error).__name__:  # Outside its domain.
                return []
            raise
        return list(output) if isinstance(output, list | tuple) else [output]

    def _trial_point(self, framework: Framework) -> list[Any]:
        Y, layout = random_factor(self.layout), self.layout
        point = (
            layout.matrices(Y, _definite, slices)
            if self.of_matrix
            else layout.arguments(Y)
        )
        return [*map(framework.array, point)]


def _definite(Y: Array) -> Array:
    return Y @ adjoint(Y) + np.eye(Y.shape[-2])


def _binds(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True
