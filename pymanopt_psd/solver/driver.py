"""The public driver: check the input, run a schedule, and report."""

from __future__ import annotations

import contextlib
import copy
import functools
import inspect
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pymanopt
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_psd._arrays import Seed, as_integer, as_real
from pymanopt_psd._clock import OutOfTime, until
from pymanopt_psd.certificate.dual import SMALL
from pymanopt_psd.constraints.system import System, as_system
from pymanopt_psd.costs.adapters import as_cost, cost_of
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.costs.congruent import congruent
from pymanopt_psd.descent.choice import can_sweep_face, starting_rank
from pymanopt_psd.linalg.blas import one_blas_thread
from pymanopt_psd.manifolds.cone import PSDCone
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.solver import adaptive, paper
from pymanopt_psd.solver.augmented import Multipliers
from pymanopt_psd.solver.cone import Slack, Sphere, reformulated
from pymanopt_psd.solver.full_rank import solve
from pymanopt_psd.solver.limits import Limits, pymanopt_log
from pymanopt_psd.solver.progress import with_progress
from pymanopt_psd.solver.report import GRACE, report
from pymanopt_psd.solver.result import Record, Result, Status
from pymanopt_psd.solver.run import Run, Stop
from pymanopt_psd.solver.start import Start, as_manifold
from pymanopt_psd.solver.whitening import SHARE, Whitening, whitening

_SCHEDULES = {"adaptive": adaptive.escalate, "paper": paper.escalate}


class RankEscalation(Optimizer):
    """Minimize f(YY*), raising the number of columns until a certificate holds.

    A limit or Ctrl-C ends the run with the best point so far and whatever bound
    holds there. Finding that bound may take a further half second or fifth of the
    time spent, whichever is longer.

    Args:
        optimizer: The gradient-based Pymanopt optimizer for each rank. By default
            ``TrustRegions``, after any faster method that the cost offers.
        tolerance: The relative gap at which to stop.
        absolute_tolerance: Stop as well once the bound is this close to the cost. It
            suits a cost whose optimum may be zero.
        convex: Whether f is convex in X, which a lower bound needs. By default
            true of ``LinearCost`` and false of other costs.
        schedule: ``"adaptive"`` is the tuned path. ``"paper"`` is Algorithm 1 as
            printed, with its absolute thresholds of 1e-6.
        max_rank: The most columns to use.
        max_time: The time limit in seconds.
        prove: Prove the bound by factorization, even where that is slow.
        seed: Makes the run repeatable. By default the manifold's seed, if any.
        verbosity: 0 is silent; 1 shows progress on standard error.
        callback: Called with the ``Record`` of each accepted iteration.
        max_iterations, max_cost_evaluations: Limits on the whole run. None by default.
        min_gradient_norm, min_step_size: The descent at each rank ends below these.
            The run then ends ``STALLED``, unless it is certified or the rank rises.
        log_verbosity: At 1, ``result.log["iterations"]`` holds each iteration and its
            point, as in Pymanopt.
    """

    # For a driver that was stored without them.
    _limits, _absolute_tolerance = Limits(), 0.0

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
        if schedule not in _SCHEDULES:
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
        self._absolute_tolerance = float(absolute)
        self._limits = Limits(
            max_iterations, max_cost_evaluations, min_gradient_norm, min_step_size
        )
        self._optimizer = optimizer
        self._tolerance = float(tolerance)
        self._convex = convex
        self._schedule = schedule
        self._max_rank = None if max_rank is None else as_integer(max_rank, "max_rank")
        self._max_time = np.inf if max_time is None else float(max_time)
        self._prove = prove
        self._seed = seed
        self._callback = callback

    def run(
        self,
        problem: pymanopt.Problem,
        *,
        initial_point: Any = None,
        constraints: Any = None,
        initial_multipliers: Any = None,
    ) -> Result:
        """Solve a Pymanopt problem whose cost works for any number of columns.

        Args:
            problem: On one of this package's manifolds, or Pymanopt's ``Elliptope``.
            initial_point: A feasible factor with any number of columns, such as the
                point of an earlier result. Random by default. It need not meet the
                extra constraints. A whole result brings its multipliers too.
            constraints: Extra constraints, such as a list of ``LinearConstraint``.
            initial_multipliers: One array for each, as a certificate holds them.
        """
        if not isinstance(problem, pymanopt.Problem):
            raise TypeError(
                f"run takes a pymanopt.Problem, not {type(problem).__name__}. "
                "For a cost and a manifold, call minimize(cost, manifold)."
            )
        return self._solve(
            cost_of(problem),
            as_manifold(problem.manifold),
            initial_point,
            constraints,
            initial_multipliers,
        )

    def _solve(
        self,
        cost: Cost,
        manifold: PSDManifold,
        point: Any,
        constraints: Any = None,
        multipliers: Any = None,
    ) -> Result:
        threads_pay = cost.dense and manifold.n > SMALL
        threads = contextlib.nullcontext() if threads_pay else one_blas_thread()
        with threads, until(np.inf):  # This may be a solve inside another's cost.
            started = time.perf_counter()
            cost.validate(manifold)
            cost = copy.copy(cost)  # What is noted on it concerns this solve alone.
            system = as_system(constraints, manifold)
            if isinstance(point, Result):
                if multipliers is None and system is not None:
                    multipliers = point.certificate.constraint_multipliers or None
                point = point.point
            if system is None and multipliers is not None and len(multipliers):
                raise ValueError("initial_multipliers are given, but no constraints.")
            multipliers = None if system is None else system.take(multipliers)
            if system is not None and self._schedule != "adaptive":
                raise ValueError("the paper's schedule takes no extra constraints.")

            change: Whitening | Slack | Sphere | None = None
            given, own_scale = cost, None
            if isinstance(manifold, PSDCone):
                cost, change = reformulated(cost, manifold, system)
            elif (
                system is None
                and self._may_change_variables(cost)
                and (change := whitening(manifold))
            ):
                cost = congruent(cost, change.T)
                own_scale = functools.partial(change.scale, given)
            if change is not None:
                manifold, point = change.manifold, change.forth(point)
            result = self._escalate(
                cost, manifold, point, system, multipliers, started, own_scale
            )
            if change is not None:
                result = change.back(result, self._tolerance, self._absolute_tolerance)
                # Rounding differs between the variables. Report the point's own cost.
                result = result._amended(cost=given.at(result.point).value)
            return result

    def _may_change_variables(self, cost: Cost) -> bool:
        """Not for the printed algorithm, nor where the user has used the metric."""
        own = getattr(cost, "preconditioner", None) or not cost.knows_multipliers
        return self._schedule == "adaptive" and not own

    def _escalate(
        self,
        cost: Cost,
        manifold: PSDManifold,
        initial_point: Any,
        system: System | None,
        multipliers: Any,
        started: float,
        own_scale: Callable[[], float] | None,
    ) -> Result:
        """Run the schedule. A whitened problem comes with its scale as it was given."""
        share = SHARE if own_scale else 1.0
        tolerance = share * self._tolerance
        rng = np.random.default_rng(manifold.rng if self._seed is None else self._seed)
        # A stream of our own: the user's data may come from this very seed.
        rng = np.random.default_rng(rng.integers(2**63))
        max_rank = min(self._max_rank or manifold.n, manifold.n)
        columns = manifold.k
        if self._schedule == "adaptive":
            penalized = system and not can_sweep_face(cost, system.sole_face, manifold)
            columns = starting_rank(cost, manifold, tolerance, bool(penalized))
        convex = cost.convex if self._convex is None else self._convex
        deadline = started + self._max_time
        start = Start(cost, manifold, initial_point, columns, max_rank, rng)
        with until(deadline + GRACE):
            status = start.examine(doubted=convex and not cost.convex)
        if own_scale and not start.steep:
            start.scale = min(start.scale, own_scale())
        run = Run(
            start.point,
            start.scale,
            tolerance=tolerance,
            max_rank=max_rank,
            prove=self._prove,
            started=started,
            rng=rng,
            absolute_tolerance=share * self._absolute_tolerance,
            limits=self._limits,
            points=[] if self._log_verbosity else None,
            doubted=convex and not cost.convex,
        )
        steep = start.steep
        del start  # Or its point would be kept to the end.
        schedule = _SCHEDULES[self._schedule]
        outer = system and Multipliers(run, system, multipliers, self._optimizer)
        with with_progress(self._callback, self._verbosity) as run.callback:
            try:
                outer.begin() if outer else run.accept(run.best)
                if status is None:
                    with until(deadline):
                        status = (
                            outer.solve(steep)
                            if outer
                            else solve(run, schedule, self._optimizer, steep)
                        )
            except Stop as stop:
                status = stop.status
            except OutOfTime:
                status = Status.MAX_TIME
            except KeyboardInterrupt:
                status = Status.INTERRUPTED
        result = report(run, status, convex, deadline)
        result = outer.complete(result) if outer else result
        parameters = {"tolerance": self._tolerance, "schedule": self._schedule}
        result.log = pymanopt_log(
            result, run.points, self._limits, self._max_time, parameters
        )
        return result


_OPTIONS = inspect.signature(RankEscalation).parameters


def minimize(
    cost: Any,
    manifold: Any,
    *,
    initial_point: Any = None,
    gradient: Any = None,
    hessian: Any = None,
    constraints: Any = None,
    initial_multipliers: Any = None,
    **options: Any,
) -> Result:
    """Minimize a cost over a feasible set: the short way to ``RankEscalation``.

    Args:
        cost: A ``LinearCost``, a ``MatrixCost``, or a function of Y that is written
            with ``autograd.numpy`` or carries one of Pymanopt's decorators.
        manifold: The feasible set.
        initial_point, constraints, initial_multipliers: As in ``RankEscalation.run``.
        gradient: For a plain NumPy cost, its gradient with respect to Y, which is
            2 grad f(X) Y. True says that the cost returns (value, gradient).
        hessian: The derivative of that gradient along Z, as ``hessian(Y, Z)``. Finite
            differences stand in for it by default.
        **options: Those of ``RankEscalation``.
    """
    driver, feasible_set = make_driver(options), as_manifold(manifold)
    return driver._solve(
        as_cost(cost, feasible_set, gradient, hessian),
        feasible_set,
        initial_point,
        constraints,
        initial_multipliers,
    )


def make_driver(options: dict[str, Any]) -> RankEscalation:
    """The driver for the options that a function passes through."""
    if unknown := [name for name in options if name not in _OPTIONS]:
        raise TypeError(
            f"there is no option {unknown[0]!r}; "
            f"the solver's are {', '.join(_OPTIONS)}."
        )
    return RankEscalation(**options)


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
