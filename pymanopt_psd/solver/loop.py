"""The choice of loop for a problem, and the second pass that bounds the plain cone."""

from __future__ import annotations

import contextlib
import dataclasses

from pymanopt_psd._arrays import Array
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.manifolds.cone import PSDCone
from pymanopt_psd.reformulations.tilt import tilt
from pymanopt_psd.solver import adaptive, full_rank, paper
from pymanopt_psd.solver.augmented import MethodOfMultipliers
from pymanopt_psd.solver.limits import Limits
from pymanopt_psd.solver.options import Options
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.run import Diverged, Run, Stop, multipliers_of

SCHEDULES = {"adaptive": adaptive.escalate, "paper": paper.escalate}

_TILT, _ACCURACY = 0.62, 0.45
"""The shares of the tolerance that the tilt gives away, and to which the tilted problem
is solved. The second is the smaller, so that the dual matrix ends up definite."""
_GROWTH, _TRIES = 1.3, 6
"""The tilt favours the optimum of largest trace. If that is this many times the trace
assumed, it is tried again more gently, up to so many times."""
_LEAST_ITERATIONS = 40
"""A tilted run gets this many iterations, and as many as the first run took."""


class Loop:
    """Algorithm 1, or the method of multipliers if the run's problem has rows."""

    def __init__(
        self, run: Run, options: Options, steep: bool, rho: float | None = None
    ) -> None:
        self.run, self.options, self.steep = run, options, steep
        problem = run.chain.problem
        self.outer = problem.rows and MethodOfMultipliers(
            run, problem, options.optimizer, rho
        )

    def begin(self) -> None:
        """Record the starting point."""
        self.outer.begin() if self.outer else self.run.accept(self.run.best)

    def iterate(self) -> Status | None:
        """Why the loop stopped; None if that was on the verdict's word."""
        if self.outer:
            return self.outer.solve(self.steep)
        schedule = SCHEDULES[self.options.schedule]
        return full_rank.solve(self.run, schedule, self.options.optimizer, self.steep)

    @property
    def lacks_bound(self) -> bool:
        """Whether it has solved a convex problem on the cone, all but the bound."""
        run, on_cone = self.run, isinstance(self.run.best.manifold, PSDCone)
        return on_cone and run.question.convex and run.verdict.is_only_stationary

    def seek_bound(self) -> bool:
        """Solve the tilted problem from here. The run takes any bound that it gives."""
        run = self.run
        start, trace = run.best.Y, run.guide.trace
        for _ in range(_TRIES):
            tilted = self._tilted(start, trace)
            try:
                with contextlib.suppress(Stop):
                    tilted.begin()
                    if tilted.iterate() is None and tilted.run.verdict.test():
                        run.adopt(tilted.run)
                        return True
                return False
            except Diverged as growth:
                if run.best.manifold.constraints.violation(growth.Y):
                    return False
                start, trace = tilted.run.best.Y, 3 * max(trace, growth.trace)
        return False

    def _tilted(self, Y: Array, trace: float) -> Loop:
        run, best = self.run, self.run.best
        epsilon = _TILT * run.verdict.allowed / trace
        y = multipliers_of(run.guide.point).rows
        problem = dataclasses.replace(run.chain.problem, multipliers=y)
        chain = run.chain.then(tilt(problem, epsilon))
        steps = _LEAST_ITERATIONS + len(run.history)
        branch = dataclasses.replace(
            run,
            best=Iterate(
                chain.problem.cost, best.manifold, Y, best.counts, best.planner
            ),
            chain=chain,
            question=dataclasses.replace(run.question, needs_bound=True),
            length=trace**0.5,
            longest=(_GROWTH * trace) ** 0.5,
            share=_ACCURACY,
            # A cost that counts as zero would no longer do so at the tilted point.
            kept=best.Y if run.verdict.is_zero else None,
            limits=Limits(steps, None, run.least_gradient, run.least_step),
            callback=None,
            history=[],
            points=None,
        )
        options = dataclasses.replace(self.options, schedule="adaptive")
        steep = self.steep or run.is_interior
        return Loop(
            branch, options, steep, self.outer.penalty.rho if self.outer else None
        )
