"""From users' functions and Pymanopt's problems to the solver's costs."""

from __future__ import annotations

import inspect
from typing import Any

import pymanopt

from pymanopt_psd._arrays import Array
from pymanopt_psd.costs.arguments import (
    require_arguments,
    require_conjugate,
    require_separate_factors,
)
from pymanopt_psd.costs.backends import Derivatives, agrees
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.costs.bridge import backend_of, on_arrays
from pymanopt_psd.costs.derivatives import DerivativesCost
from pymanopt_psd.costs.functions import AutogradCost, FunctionCost
from pymanopt_psd.costs.precision import require_double_output
from pymanopt_psd.costs.problem import CostProblem
from pymanopt_psd.manifolds.layouts import Layout, ProductLayout, layout_of
from pymanopt_psd.manifolds.product import ProductConstraints


def as_cost(
    cost: Any, manifold: Any, gradient: Any = None, hessian: Any = None
) -> Cost:
    """Whatever ``minimize`` was given, as a cost of Y."""
    layout = layout_of(manifold)
    if not (gradient is None or gradient is False) or hessian is not None:
        return _with_derivatives(cost, gradient, hessian, layout)
    if isinstance(cost, Cost):
        return cost.in_layout(layout)
    if backend_of(cost) == "other":
        return cost_of(pymanopt.Problem(layout.given, cost), layout)
    if hasattr(cost, "shape") or not callable(cost):
        raise TypeError(
            f"the cost must be a function of Y, not {type(cost).__name__}. For "
            "tr(CX) pass LinearCost(C); for a Problem, call RankEscalation().run."
        )
    return AutogradCost(cost).in_layout(layout)


def cost_of(problem: pymanopt.Problem, layout: Layout | None = None) -> Cost:
    """The cost of a Pymanopt problem, with the best derivatives that it has."""
    layout = layout or layout_of(problem.manifold)
    if isinstance(problem, CostProblem):
        return problem.source.in_layout(layout)
    require_arguments(inspect.unwrap(problem.cost), layout)
    cost = _best_derivatives(problem, layout)
    # Pymanopt fills in an identity of its own where the user gave no preconditioner.
    if getattr(problem.preconditioner, "__module__", "") != pymanopt.Problem.__module__:
        function = on_arrays(problem.preconditioner, problem.cost)
        cost.preconditioner = _of_factors(function, layout, "preconditioner's output")
    return cost


def _best_derivatives(problem: pymanopt.Problem, layout: Layout) -> FunctionCost:
    """The user's derivatives, completed by the cost's backend where that can be done.

    A user may give a gradient because the backend cannot follow the cost. The backend
    then adds to it only if it finds the same gradient. A Riemannian Hessian is unused.
    """
    gradient, hessian, riemannian = (
        _of_factors(on_arrays(function), layout, name) if backend_of(function) else None
        for name, function in (
            ("gradient", _attribute(problem, "euclidean_gradient")),
            ("Hessian", _attribute(problem, "euclidean_hessian")),
            ("gradient", _attribute(problem, "riemannian_gradient")),
        )
    )

    plain = on_arrays(problem.cost)

    def value(Y: Array) -> Any:
        return plain(layout.point(Y))

    if gradient and hessian:
        return _checked(DerivativesCost(value, gradient, hessian), layout)
    derived = _derived(problem, layout)
    if gradient:
        if derived and agrees(derived, value, layout, gradient, riemannian=False):
            hessian = Derivatives(derived, value).hessian
        return _checked(DerivativesCost(value, gradient, hessian), layout)
    if riemannian and not (
        derived and agrees(derived, value, layout, riemannian, riemannian=True)
    ):
        if isinstance(layout.manifold.equations, ProductConstraints):
            raise ValueError(
                "on this Product the solver leaves the factors' manifolds on its way, "
                "so it needs euclidean_gradient rather than riemannian_gradient."
            )
        # This is 2 S Y, the gradient of the Lagrangian, and S is all that is needed.
        # A Euclidean Hessian is not its derivative.
        cost = DerivativesCost(value, riemannian, None)
        cost.knows_multipliers = False
        return _checked(cost, layout)
    if derived is None:
        raise ValueError(
            "the problem has no gradient. Decorate the cost with "
            "pymanopt.function.autograd, jax or pytorch, or pass euclidean_gradient."
        )
    if hessian:
        return DerivativesCost(value, Derivatives(derived, value).gradient, hessian)
    return derived


def _derived(problem: pymanopt.Problem, layout: Layout) -> FunctionCost | None:
    """The cost with its backend's derivatives alone, if the backend has any."""
    function = inspect.unwrap(problem.cost)
    if backend_of(function) != "other":
        # Pymanopt's own operators would trace again for every product.
        return AutogradCost(function).in_layout(layout)
    bare = pymanopt.Problem(problem.manifold, function)
    gradient = _attribute(bare, "euclidean_gradient")
    if gradient is None:
        return None
    cost = DerivativesCost(
        lambda Y: problem.cost(layout.point(Y)),
        _of_factors(gradient, layout, "gradient"),
        _of_factors(_attribute(bare, "euclidean_hessian"), layout, "Hessian"),
    )
    return _checked(cost, layout)


def _with_derivatives(cost: Any, gradient: Any, hessian: Any, layout: Layout) -> Cost:
    if isinstance(cost, Cost):
        raise TypeError(
            f"{type(cost).__name__} finds its own derivatives; gradient and hessian "
            "go with a plain function of Y."
        )
    if not (gradient is True or callable(gradient)):
        raise TypeError(
            "gradient must be a function of Y, or True if the cost returns the pair "
            f"(value, gradient); not {gradient!r}. A hessian needs one too."
        )
    if not (hessian is None or callable(hessian)):
        raise TypeError(f"hessian must be a function of Y and Z, not {hessian!r}.")
    if not callable(cost):
        raise TypeError(f"the cost must be a function, not {type(cost).__name__}.")
    require_arguments(cost, layout)
    cost, gradient, hessian = (
        on_arrays(f) if callable(f) else f for f in (cost, gradient, hessian)
    )

    def value(Y: Array) -> Any:
        output = cost(*layout.arguments(Y))
        if gradient is not True:
            return output
        if not (isinstance(output, tuple | list) and len(output) == 2):
            raise ValueError(
                "with gradient=True the cost must return the pair (value, gradient), "
                f"not {type(output).__name__}."
            )
        return output[0], _as_factor(output[1], Y, layout, "gradient")

    def first(Y: Array) -> Array:
        return _as_factor(gradient(*layout.arguments(Y)), Y, layout, "gradient")

    def second(Y: Array, Z: Array) -> Array:
        output = hessian(*layout.arguments(Y), *layout.arguments(Z))
        return layout.factor(output, Y, "Hessian")

    found = DerivativesCost(value, gradient is True or first, hessian and second)
    return _checked(found, layout)


def _of_factors(function: Any, layout: Layout, name: str) -> Any:
    """A problem's function of a point, and perhaps a vector, as one of our arrays."""
    if function is None:
        return None
    kind = None
    if isinstance(layout, ProductLayout):  # Their tangent vectors can be added.
        kind = type(layout.given.zero_vector([None] * len(layout.parts)))

    def converted(Y: Array, *others: Array) -> Array:
        vectors = (kind(layout.point(Z)) if kind else layout.point(Z) for Z in others)
        return _as_factor(function(layout.point(Y), *vectors), Y, layout, name)

    return converted


def _as_factor(output: Any, Y: Array, layout: Layout, name: str) -> Array:
    if name == "gradient":  # The lower bound depends on its precision.
        require_double_output(output, name)
    return layout.factor(output, Y, name)


def _checked(cost: DerivativesCost, layout: Layout) -> DerivativesCost:
    def gradient(Y: Array) -> Array:
        here = cost.at(Y)
        here.value  # noqa: B018
        return here.gradient

    require_separate_factors(lambda Y: cost.at(Y).value, layout)
    require_conjugate(gradient, layout)
    return cost


def _attribute(problem: pymanopt.Problem, name: str) -> Any:
    try:
        return getattr(problem, name)
    except NotImplementedError:  # The NumPy backend derives nothing.
        return None
