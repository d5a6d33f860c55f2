"""The public class."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pymanopt_psd._arrays import as_integer
from pymanopt_psd.constraints.inputs import listed
from pymanopt_psd.constraints.kinds import FunctionConstraint
from pymanopt_psd.constraints.terms import NormConstraint, Term
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.costs.functions import MatrixCost
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.layer.call import Call, Family
from pymanopt_psd.layer.errors import NotDifferentiable
from pymanopt_psd.layer.frameworks import framework_of
from pymanopt_psd.layer.functions import UserFunction
from pymanopt_psd.layer.parameters import Parameters
from pymanopt_psd.manifolds.layouts import Layout, ProductLayout, layout_of
from pymanopt_psd.solver.driver import as_options
from pymanopt_psd.solver.result import Result


class Layer:
    """The optimal X as a function of parameters, for autograd, JAX and PyTorch.

    Calling it with the parameters returns X, in their framework and precision. On a
    product it returns a list. The work is done in double precision on the CPU.

    Args:
        cost: The class ``LinearCost``, whose C is then the first parameter. Or a
            function of Y and the parameters, written in their framework; or a
            ``MatrixCost`` of X and the parameters.
        manifold: As in ``minimize``.
        constraints: As in ``minimize``. A ``FunctionConstraint`` may take all the
            parameters after Y.
        columns: Return a factor Y, padded to so many columns, in place of X.
        **options: Those of ``RankEscalation``, such as ``convex``.

    Raises:
        NotDifferentiable: From a call whose solve fails, and from a backward pass where
            the derivative does not exist.

    Examples:
        >>> import autograd
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> layer = psd.Layer(psd.LinearCost, psd.Spectahedron(2))
        >>> C = np.diag([0.0, 2.0])
        >>> print(layer(C).diagonal().round(6), layer.result.status.name)
        [1. 0.] OPTIMAL
        >>> print(round(autograd.grad(lambda C: layer(C)[0, 1])(C)[0, 1], 6))
        -0.25
    """

    def __init__(
        self,
        cost: Any,
        manifold: Any,
        *,
        constraints: Any = None,
        columns: int | None = None,
        **options: Any,
    ) -> None:
        layout, constraints = layout_of(manifold), listed(constraints)
        _refuse_nonsmooth([cost, *constraints], listed(options.pop("nonsmooth", None)))
        checked, rng = as_options(options), layout.manifold.rng
        seed = next(each for each in (checked.seed, rng, 0) if each is not None)
        if isinstance(seed, np.random.Generator):
            seed = int(seed.integers(2**63))
        functions = {
            number: UserFunction(each.function, layout, f"constraints[{number}]")
            for number, each in enumerate(constraints)
            if isinstance(each, FunctionConstraint)
        }
        self._family = Family(
            _as_family_cost(cost, layout),
            layout,
            constraints,
            functions,
            None if columns is None else as_integer(columns, "columns"),
            replace(checked, seed=seed),
        )

    @property
    def result(self) -> Result | None:
        """The result of the last solve, if there has been one."""
        return self._family.result

    def __call__(self, *parameters: Any) -> Any:
        """X at these parameters. A stack of C gives a stack of X."""
        family = self._family
        is_product = isinstance(family.layout, ProductLayout)
        given = Parameters(parameters)
        call = Call(family, given)
        if family.cost is LinearCost and getattr(parameters[0], "ndim", 0) > 2:
            if not len(stack := parameters[0]):
                raise ValueError("the stack of C is empty.")
            found = [self(C, *parameters[1:]) for C in stack]
            join = framework_of(parameters).numpy.stack
            return [*map(join, zip(*found, strict=True))] if is_product else join(found)
        outputs = given.framework.call(call, given.arrays)
        return list(outputs) if is_product else outputs[0]


def _as_family_cost(cost: Any, layout: Layout) -> Any:
    if isinstance(cost, MatrixCost):
        return UserFunction(cost.function, layout, "the cost", of_matrix=True)
    if cost is LinearCost or isinstance(cost, Cost):
        return cost
    if isinstance(cost, type) or not callable(cost):
        raise TypeError(
            "the cost must be the class LinearCost, a function of Y and the "
            "parameters, or a MatrixCost; not "
            f"{getattr(cost, '__name__', type(cost).__name__)}."
        )
    return UserFunction(cost, layout, "the cost")


def _refuse_nonsmooth(parts: list[Any], terms: list[Any]) -> None:
    if terms or any(isinstance(each, Term | NormConstraint) for each in parts):
        raise NotDifferentiable(
            "a Layer takes no nonsmooth terms, and no NormConstraint. Use a smooth "
            "penalty in the cost, or linear constraints."
        )
