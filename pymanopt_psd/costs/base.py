"""The interface between a cost and the solver."""

from __future__ import annotations

import abc
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pymanopt

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.costs.objective import Objective
from pymanopt_psd.costs.problem import CostProblem
from pymanopt_psd.linalg.products import rough_diagonal
from pymanopt_psd.manifolds.layouts import Layout
from pymanopt_psd.manifolds.quotient import PSDManifold

Operator = Callable[[Array], Array]


class Expansion(abc.ABC):
    """The function g(Y) = f(YY*) around one point. Work is done on demand, once."""

    differenced = False
    """Whether Hessian products come from finite differences at this point."""

    def __init__(self, point: Array) -> None:
        self.point = self.factor = point  # f itself is evaluated at ``factor``.

    @cached_property
    @abc.abstractmethod
    def value(self) -> float:
        """g(Y); NaN or infinite outside the domain of f."""

    @cached_property
    @abc.abstractmethod
    def gradient(self) -> Array:
        """The Euclidean gradient of g, which is 2 grad f(X) Y."""

    @abc.abstractmethod
    def hessian(self, direction: Array) -> Array:
        """The Euclidean Hessian of g applied to ``direction``."""

    @cached_property
    @abc.abstractmethod
    def matrix_gradient(self) -> Matrix:
        """grad f(X): an n x n Hermitian array, sparse array or ``LinearOperator``."""

    def matrix_diagonal(self) -> Array:
        """The diagonal of grad f(X); an estimate where that is an operator."""
        return rough_diagonal(self.matrix_gradient)

    def expect_gradient(self, hessian: bool = True) -> None:  # noqa: B027
        """A hint, before the value is asked for, that the gradient will be too.

        Args:
            hessian: Whether products with the Hessian are likely to follow.
        """

    @property
    def largest_array(self) -> int:
        """The entries of the largest array that a gradient computes; 0 if unknown."""
        return 0

    @property
    def matrix_gradient_error(self) -> float:
        """The norm of any error in ``matrix_gradient`` beyond rounding."""
        return 0.0

    @property
    def matrix_gradient_rounding(self) -> float:
        """The rounding error from cancellation in ``matrix_gradient``, if known."""
        return 0.0

    def cancellation(self) -> float:
        """The rounding error from cancellation in ``value``, if known."""
        return 0.0

    def curvatures(self, Y: Array) -> Array | None:
        """About half the diagonal of the Hessian's term in f'', where it is at hand.

        Args:
            Y: The point, in any rotation.
        """
        return None

    def preconditioner(self, manifold: PSDManifold) -> Operator | None:
        """A positive definite approximation of the inverse Hessian, if any.

        The solver projects its output on the horizontal space, and keeps using it
        at the points that follow this one until the next certificate check.
        """
        return None


class Traits:
    """What is known of a cost. A ``Wrapper`` inherits each that it does not set."""

    convex = False
    """Whether f is known to be convex in X."""

    linear = False
    """Whether f is tr(CX)."""

    matrix: Matrix = None
    """The matrix C of a linear cost, if its entries are at hand."""

    squares: tuple[Any, Array] | None = None
    """A map of X and a b, if f is |map(X) + b|² plus a linear cost."""

    user_written = False
    """Whether f is a user's function, which is checked before it is trusted."""

    finite_differences = False
    """Whether second derivatives are estimated from the gradient."""

    ill_conditioned = False
    """Whether the curvature changes over very short distances, as near a kink."""

    dense = True
    """Whether the cost may spend its time in large dense products."""

    negligible = 0.0
    """Where f has natural units, the gap of a cost below this value is relative to this
    value."""

    floor = -np.inf
    """A value that f never goes below, such as zero for a sum of squares."""

    knows_multipliers = True
    """False if the gradient comes already projected, which hides the multipliers."""


class Cost(Traits, abc.ABC):
    """A smooth function f(X), seen through factors with any number of columns."""

    objective = Objective()
    """What a result is to report, if this is the cost that was given."""

    has_differenced = False
    """Whether finite differences have replaced a Hessian that is usually exact."""

    on_face: tuple[Cost, Array] | None = None
    """A cost and an F, if this one is a Lagrangian for that cost under XF = 0."""

    @abc.abstractmethod
    def at(self, point: Array) -> Expansion:
        """Expand the cost at Y, which the caller will not modify."""

    def problem(self, manifold: Any) -> pymanopt.Problem:
        """This cost as a ``pymanopt.Problem``, for any of Pymanopt's optimizers.

        Returns:
            The problem, with the cost's gradient and Hessian.

        Examples:
            >>> import numpy as np
            >>> import pymanopt
            >>> import pymanopt_psd as psd
            >>> cost = psd.LinearCost(np.diag([3.0, 1.0, 2.0]))
            >>> problem = cost.problem(psd.Spectahedron(3))
            >>> optimizer = pymanopt.optimizers.TrustRegions(verbosity=0)
            >>> print(round(optimizer.run(problem).cost, 4))
            1.0
        """
        return CostProblem(self, manifold)

    def in_layout(self, layout: Layout) -> Cost:
        """This cost as a function of the layout's Y."""
        return self

    def prepare(self, Y: Array) -> None:
        """Run any one-off calibration of the cost, at a point Y of its domain."""

    def validate(self, manifold: PSDManifold) -> None:
        """Raise if the cost does not fit the manifold."""
