"""The public driver: its options, and the ways to call it."""

from __future__ import annotations

import inspect
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pymanopt
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_psd._arrays import Seed, as_integer, as_real
from pymanopt_psd._clock import until
from pymanopt_psd._stored import driver_arguments
from pymanopt_psd.certificate.dual import FORMED
from pymanopt_psd.constraints.inputs import listed
from pymanopt_psd.constraints.terms import Term
from pymanopt_psd.costs.adapters import as_cost, cost_of
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.linalg.blas import one_blas_thread
from pymanopt_psd.manifolds.layouts import Layout, layout_of
from pymanopt_psd.manifolds.points import restored_point
from pymanopt_psd.manifolds.quotient import PSDManifold, point_of
from pymanopt_psd.problem import Problem
from pymanopt_psd.solver.certify import examine
from pymanopt_psd.solver.doubts import confirmed
from pymanopt_psd.solver.inputs import as_problem
from pymanopt_psd.solver.limits import Limits
from pymanopt_psd.solver.options import Options
from pymanopt_psd.solver.policy import SCHEDULES
from pymanopt_psd.solver.report import Outcome, in_layout
from pymanopt_psd.solver.result import Record, Result, Status
from pymanopt_psd.solver.solve import solve

_THREADED = 250
"""Above this order, products and eigenvalues of dense matrices gain from threads."""


class RankEscalation(Optimizer):
    """Minimize f(YY*), raising the number of columns until a certificate holds.

    This is ``minimize`` as a Pymanopt optimizer. Its arguments are the options from
    ``optimizer`` on, which ``help(minimize)`` describes.
    """

    def __init__(
        self,
        optimizer: Optimizer | None = None,
        *,
        tolerance: float = 1e-6,
        convex: bool | None = None,
        schedule: str = "adaptive",
        max_rank: int | None = None,
        max_time: float | None = None,
        prove: bool = False,
        seed: Seed = None,
        verbosity: int = 0,
        callback: Callable[[Record], object] | None = None,
        absolute_tolerance: float | None = None,
        max_iterations: int | None = None,
        max_cost_evaluations: int | None = None,
        min_gradient_norm: float | None = None,
        min_step_size: float | None = None,
        log_verbosity: int = 0,
    ) -> None:
        _check_optimizer(optimizer)
        if not 0 < as_real(tolerance, "tolerance") < 1:
            raise ValueError(f"tolerance must lie between 0 and 1, not {tolerance!r}.")
        if max_time is not None and not as_real(max_time, "max_time") >= 0:
            raise ValueError(
                f"max_time must be zero or more seconds, not {max_time!r}."
            )
        if schedule not in SCHEDULES:
            raise ValueError(
                f"schedule must be 'adaptive' or 'paper', not {schedule!r}."
            )
        if convex not in (None, True, False):
            raise TypeError(f"convex must be True, False or None, not {convex!r}.")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, not {callback!r}.")
        absolute = 0.0 if absolute_tolerance is None else absolute_tolerance
        if not 0 <= as_real(absolute, "absolute_tolerance") < np.inf:
            raise ValueError(
                f"absolute_tolerance must be zero or more, not {absolute!r}."
            )
        as_integer(log_verbosity, "log_verbosity", 0)
        super().__init__(verbosity=verbosity, log_verbosity=log_verbosity)
        self._options = Options(
            optimizer=optimizer,
            tolerance=float(tolerance),
            absolute_tolerance=float(absolute),
            convex=None if convex is None else bool(convex),
            schedule=schedule,
            max_rank=None if max_rank is None else as_integer(max_rank, "max_rank"),
            max_time=np.inf if max_time is None else float(max_time),
            limits=Limits(
                max_iterations, max_cost_evaluations, min_gradient_norm, min_step_size
            ),
            prove=prove,
            seed=seed,
            verbosity=verbosity,
            log_verbosity=log_verbosity,
            callback=callback,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_options" not in state:
            RankEscalation.__init__(self, **driver_arguments(state))

    def run(
        self,
        problem: pymanopt.Problem,
        *,
        initial_point: Any = None,
        constraints: Any = None,
        nonsmooth: Any = None,
        initial_multipliers: Any = None,
    ) -> Result:
        """Solve a Pymanopt problem whose cost works for any number of columns.

        Args:
            problem: On any manifold that ``minimize`` takes.
            initial_point, constraints, nonsmooth, initial_multipliers: As there.

        Returns:
            A ``Result``, whose point has the layout of the problem's manifold.

        Examples:
            >>> import autograd.numpy as anp
            >>> import pymanopt
            >>> import pymanopt_psd as psd
            >>> manifold = psd.Spectahedron(3)
            >>> @pymanopt.function.autograd(manifold)
            ... def purity(Y):
            ...     return anp.sum((Y @ Y.T) ** 2)
            >>> problem = pymanopt.Problem(manifold, purity)
            >>> result = psd.RankEscalation(convex=True).run(problem)
            >>> print(result.rank, round(result.cost, 4))
            3 0.3333
        """
        layout = _layout_of_problem(problem, "run", "minimize")
        cost = cost_of(problem, layout)
        extras = constraints, initial_multipliers, nonsmooth
        return run_with(self._options, cost, layout, initial_point, *extras)

    def certify(
        self,
        problem: pymanopt.Problem,
        point: Any = None,
        *,
        matrix: Any = None,
        constraints: Any = None,
        nonsmooth: Any = None,
        initial_multipliers: Any = None,
    ) -> Result:
        """Bound how far a point of a Pymanopt problem is from the global optimum.

        The other arguments and the result are those of the function ``certify``.
        """
        layout = _layout_of_problem(problem, "certify", "certify")
        start = _given_point(layout, point, matrix)
        cost, extras = cost_of(problem, layout), (initial_multipliers, nonsmooth)
        return run_with(
            self._options, cost, layout, start, constraints, *extras, method=examine
        )


_OPTIONS = inspect.signature(RankEscalation).parameters


def minimize(
    cost: Any,
    manifold: Any,
    *,
    initial_point: Any = None,
    gradient: Any = None,
    hessian: Any = None,
    constraints: Any = None,
    nonsmooth: Any = None,
    initial_multipliers: Any = None,
    optimizer: Optimizer | None = None,
    tolerance: float = 1e-6,
    absolute_tolerance: float | None = None,
    convex: bool | None = None,
    prove: bool = False,
    max_rank: int | None = None,
    max_time: float | None = None,
    max_iterations: int | None = None,
    max_cost_evaluations: int | None = None,
    min_gradient_norm: float | None = None,
    min_step_size: float | None = None,
    schedule: str = "adaptive",
    seed: Seed = None,
    verbosity: int = 0,
    log_verbosity: int = 0,
    callback: Callable[[Record], object] | None = None,
    **options: Any,
) -> Result:
    """Minimize f(X) over semidefinite X = YY*, and bound the optimum from below.

    A limit or Ctrl-C ends the run with the best point so far, and whatever bound
    holds there.

    Args:
        cost: A ``LinearCost``, a ``MatrixCost``, or a function of Y that is written
            with ``autograd.numpy`` or carries one of Pymanopt's decorators. It may be
            None if there are nonsmooth terms.
        manifold: The feasible set: one of this package's manifolds; Pymanopt's
            ``PSDFixedRank``, ``PSDFixedRankComplex``, ``Oblique``, ``Sphere(n, k)`` or
            ``Elliptope``; or a ``Product`` of any of these. On a product, every
            function takes one argument for each factor.
        initial_point: A factor on the manifold, with any number of columns, or a
            result of Pymanopt's or ours. Ours brings its multipliers too.
        gradient: For a plain NumPy cost, its gradient with respect to Y, which is
            2 grad f(X) Y. True says that the cost returns (value, gradient).
        hessian: The derivative of that gradient along Z, as ``hessian(Y, Z)``. Finite
            differences stand in for it by default.
        constraints: Extra constraints, such as a list of ``LinearConstraint``.
        nonsmooth: Terms to add to the cost: ``Norm``, ``Hinge`` and ``Maximum``.
        initial_multipliers: One array for each constraint, as a certificate holds
            them. One for each term may follow.
        optimizer: A gradient-based Pymanopt optimizer to do all the work at each rank,
            with its own verbosity. By default the solver chooses its methods.
        tolerance: The relative gap, and the violation, at which to stop.
        absolute_tolerance: Stop as well once the bound is this close to the cost. It
            suits a cost whose optimum may be zero.
        convex: Whether f is convex in X, which a lower bound needs. By default
            true of ``LinearCost`` and false of other costs.
        prove: Prove the bound by factorization, even where that is slow.
        max_rank: The most columns to use.
        max_time: The time limit in seconds. There is none by default.
        max_iterations, max_cost_evaluations: Limits on the whole run.
        min_gradient_norm, min_step_size: The descent at each rank ends below these.
            The run then ends ``STALLED``, unless it is certified or the rank rises.
        schedule: ``"adaptive"`` adds and drops several columns at a time, and descends
            inexactly. ``"paper"`` is Algorithm 1 as printed.
        seed: Makes the run repeat, on one machine with one number of threads. By
            default the manifold's seed, if any. NumPy's global state is never used.
        verbosity: 0 is silent; 1 shows progress on standard error.
        log_verbosity: At 1, ``result.log["iterations"]`` holds each iteration and its
            point, as in Pymanopt.
        callback: Called with the ``Record`` of each accepted iteration.
        **options: Any other name is an error, which lists the right ones.

    Returns:
        A ``Result``, with the factor Y as ``point``, and ``cost``, ``status`` and
        ``lower_bound``.

    Examples:
        >>> import autograd.numpy as anp
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> target = np.full((4, 4), -1.0)
        >>> result = psd.minimize(
        ...     lambda Y: anp.sum((Y @ Y.T - target) ** 2),
        ...     psd.Elliptope(4),
        ...     convex=True,
        ... )
        >>> print(result.status.name, result.rank, round(result.lower_bound, 2))
        OPTIMAL 3 21.33
    """
    options |= {name: value for name, value in locals().items() if name in _OPTIONS}
    checked, layout, terms = as_options(options), layout_of(manifold), listed(nonsmooth)
    cost = _smooth_cost(cost, layout, terms, gradient, hessian)
    extras = constraints, initial_multipliers, terms
    return run_with(checked, cost, layout, initial_point, *extras)


def certify(
    cost: Any,
    manifold: Any,
    point: Any = None,
    *,
    matrix: Any = None,
    gradient: Any = None,
    hessian: Any = None,
    constraints: Any = None,
    nonsmooth: Any = None,
    initial_multipliers: Any = None,
    **options: Any,
) -> Result:
    """Bound how far a point from any solver is from the global optimum.

    The point is not improved. It is only restored, if it is slightly infeasible.

    Args:
        cost, manifold, gradient, hessian, constraints, nonsmooth: As in ``minimize``.
        point: A factor Y, a vector for X = yy*, or a result of Pymanopt's or ours. On a
            product, a list of factors or vectors.
        matrix: X itself, in place of ``point``. On a product, a list of them.
        initial_multipliers: The constraints' multipliers, if they are known. They are
            found otherwise.
        **options: Those of ``minimize``, such as ``convex`` and ``tolerance``. Its
            limits apply to the search for multipliers.

    Returns:
        A ``Result`` at that point. Its status is ``OPTIMAL`` if the point is within the
        tolerance of the bound, and ``UNCERTIFIED`` if not. The bound is true in either
        case, and the result can be passed on as ``initial_point``.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> cost, sphere = psd.LinearCost(np.diag([3.0, 1.0, 2.0])), psd.Spectahedron(3)
        >>> print(psd.certify(cost, sphere, [0, 1, 0]).status.name)
        OPTIMAL
        >>> other = psd.certify(cost, sphere, matrix=np.eye(3) / 3)
        >>> print(other.status.name, round(other.cost, 3), round(other.lower_bound, 3))
        UNCERTIFIED 2.0 1.0
    """
    checked, layout, terms = as_options(options), layout_of(manifold), listed(nonsmooth)
    start = _given_point(layout, point, matrix)
    cost = _smooth_cost(cost, layout, terms, gradient, hessian)
    extras = constraints, initial_multipliers, terms
    return run_with(checked, cost, layout, start, *extras, method=examine)


def run_with(
    options: Options,
    cost: Cost,
    manifold: PSDManifold | Layout,
    point: Any,
    constraints: Any = None,
    multipliers: Any = None,
    terms: Any = None,
    method: Callable[[Problem, Options, float], Outcome] = solve,
) -> Result:
    """Check the rest of the user's problem, solve it, and answer in its layout.

    Args:
        method: What to do with the checked problem, if not just to solve it.
    """
    layout, constraints = layout_of(manifold), listed(constraints)
    is_constrained = bool(constraints or terms)
    threads = one_blas_thread(_threads_pay(cost, layout.manifold.n, is_constrained))
    with threads, until(np.inf):  # This may be a solve inside another's cost.
        started = time.perf_counter()
        problem = as_problem(
            cost, layout, point, constraints, terms, multipliers, options.max_rank
        )
        if options.schedule != "adaptive" and (
            problem.constraints or layout.manifold.blocks
        ):
            raise ValueError(
                "the paper's schedule takes no extra constraints, terms or products."
            )
        result = method(problem, options, started).result
        quiet = replace(options, verbosity=0, log_verbosity=0, callback=None)
        if result.status is Status.INTERRUPTED:  # Then it only bounds this point.
            quiet = replace(quiet, max_time=time.perf_counter() - started)
        result = confirmed(
            problem,
            constraints,
            result,
            lambda relaxed: solve(relaxed, quiet, started).result,
            options.absolute_tolerance,
        )
        return in_layout(result, layout)


def as_options(options: dict[str, Any]) -> Options:
    """The options that a function passes through, checked."""
    if unknown := [name for name in options if name not in _OPTIONS]:
        raise TypeError(
            f"there is no option {unknown[0]!r}; "
            f"the solver's are {', '.join(_OPTIONS)}."
        )
    return RankEscalation(**options)._options


def _layout_of_problem(problem: Any, method: str, function: str) -> Layout:
    if not isinstance(problem, pymanopt.Problem):
        raise TypeError(
            f"{method} takes a pymanopt.Problem, not {type(problem).__name__}. "
            f"For a cost and a manifold, call {function}(cost, manifold)."
        )
    return layout_of(problem.manifold)


def _smooth_cost(
    cost: Any, layout: Layout, terms: list[Any], gradient: Any, hessian: Any
) -> Cost:
    if isinstance(cost, Term):
        raise TypeError(
            f"{type(cost).__name__} is a nonsmooth term. Write "
            "minimize(None, manifold, nonsmooth=[term])."
        )
    if cost is None and terms:
        cost = LinearCost.zero(layout.whole.n)
    return as_cost(cost, layout, gradient, hessian)


def _given_point(layout: Layout, point: Any, matrix: Any) -> Any:
    """The point to certify, on the manifold. Our own result keeps its multipliers."""
    if (point is None) == (matrix is None):
        raise TypeError("give either a point, such as a factor Y, or matrix=X.")
    if matrix is not None:
        return restored_point(layout, matrix, is_matrix=True)
    found = restored_point(layout, point_of(point), is_matrix=False)
    return point._amended(point=found) if isinstance(point, Result) else found


def _threads_pay(cost: Cost, n: int, has_constraints: bool) -> bool:
    """Whether the work may be dense and large. That of a user's cost is not known."""
    is_dense = cost.dense or (has_constraints and n <= FORMED)
    return is_dense and (n > _THREADED or cost.user_written)


def _check_optimizer(optimizer: Any) -> None:
    derivative_free = (
        pymanopt.optimizers.NelderMead,
        pymanopt.optimizers.ParticleSwarm,
    )
    if optimizer is not None and (
        not isinstance(optimizer, Optimizer)
        or isinstance(optimizer, (*derivative_free, RankEscalation))
    ):
        raise TypeError(
            "optimizer must be an instance of a gradient-based Pymanopt optimizer, "
            f"such as ConjugateGradient(), not {optimizer}."
        )
