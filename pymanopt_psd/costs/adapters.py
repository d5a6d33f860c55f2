"""From users' functions and Pymanopt's problems to the solver's costs."""

from __future__ import annotations

import inspect
from typing import Any

import pymanopt

from pymanopt_psd.costs.backends import Derivatives, agrees
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.costs.derivatives import DerivativesCost
from pymanopt_psd.costs.functions import AutogradCost, FunctionCost
from pymanopt_psd.costs.problem import CostProblem
from pymanopt_psd.manifolds.quotient import PSDManifold


def as_cost(
    cost: Any, manifold: PSDManifold, gradient: Any = None, hessian: Any = None
) -> Cost:
    """Whatever ``minimize`` was given, as a cost."""
    if not (gradient is None or gradient is False) or hessian is not None:
        return _with_derivatives(cost, gradient, hessian)
    if isinstance(cost, Cost):
        return cost
    if _is_decorated(cost):
        return cost_of(pymanopt.Problem(manifold, cost))
    if hasattr(cost, "shape") or not callable(cost):
        raise TypeError(
            f"the cost must be a function of Y, not {type(cost).__name__}. For "
            "tr(CX) pass LinearCost(C); for a Problem, call RankEscalation().run."
        )
    return AutogradCost(cost)


def cost_of(problem: pymanopt.Problem) -> Cost:
    """The cost of a Pymanopt problem, with the best derivatives that it has."""
    if isinstance(problem, CostProblem):
        return problem.source
    cost = _best_derivatives(problem)
    # Pymanopt fills in an identity of its own where the user gave no preconditioner.
    if getattr(problem.preconditioner, "__module__", "") != pymanopt.Problem.__module__:
        cost.preconditioner = problem.preconditioner
    return cost


def _best_derivatives(problem: pymanopt.Problem) -> FunctionCost:
    """The user's derivatives, completed by the cost's backend where that can be done.

    A user may give a gradient because the backend cannot follow the cost. The backend
    then adds to it only if it finds the same gradient. A Riemannian Hessian is unused.
    """
    gradient, hessian, riemannian = (
        _given(problem, name)
        for name in ("euclidean_gradient", "euclidean_hessian", "riemannian_gradient")
    )
    if gradient and hessian:
        return DerivativesCost(problem.cost, gradient, hessian)
    derived = _derived(problem)
    if gradient:
        if derived and agrees(derived, problem.manifold, gradient, riemannian=False):
            hessian = Derivatives(derived).hessian
        return DerivativesCost(problem.cost, gradient, hessian)
    if riemannian and not (
        derived and agrees(derived, problem.manifold, riemannian, riemannian=True)
    ):
        # This is 2 S Y, the gradient of the Lagrangian, and S is all that is needed.
        # A Euclidean Hessian is not its derivative.
        cost = DerivativesCost(problem.cost, riemannian, None)
        cost.knows_multipliers = False
        return cost
    if derived is None:
        raise ValueError(
            "the problem has no gradient. Decorate the cost with "
            "pymanopt.function.autograd, jax or pytorch, or pass euclidean_gradient."
        )
    if hessian:
        return DerivativesCost(problem.cost, Derivatives(derived).gradient, hessian)
    return derived


def _derived(problem: pymanopt.Problem) -> FunctionCost | None:
    """The cost with its backend's derivatives alone, if the backend has any."""
    if _uses_autograd(problem):
        return AutogradCost(problem.cost)  # Pymanopt would trace for every product.
    bare = pymanopt.Problem(problem.manifold, inspect.unwrap(problem.cost))
    gradient = _attribute(bare, "euclidean_gradient")
    if gradient is None:
        return None
    return DerivativesCost(
        problem.cost, gradient, _attribute(bare, "euclidean_hessian")
    )


def _with_derivatives(cost: Any, gradient: Any, hessian: Any) -> Cost:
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
    return DerivativesCost(cost, gradient, hessian)


def _uses_autograd(problem: pymanopt.Problem) -> bool:
    """Whether the cost has the backend that Pymanopt's autograd decorator gives.

    A function describes itself by its backend, and has no other public way to. A
    wrong no is safe: the derivatives then come from Pymanopt, more slowly.
    """
    sample = pymanopt.function.autograd(problem.manifold)(lambda Y: Y)
    return str(inspect.unwrap(problem.cost)) == str(sample)


def _attribute(problem: pymanopt.Problem, name: str) -> Any:
    try:
        return getattr(problem, name)
    except NotImplementedError:  # The NumPy backend derives nothing.
        return None


def _given(problem: pymanopt.Problem, name: str) -> Any:
    function = _attribute(problem, name)
    return function if _is_decorated(function) else None


def _is_decorated(function: Any) -> bool:
    """Whether the user wrote this function and gave it a Pymanopt decorator."""
    return callable(function) and hasattr(
        inspect.unwrap(function), "get_gradient_operator"
    )
