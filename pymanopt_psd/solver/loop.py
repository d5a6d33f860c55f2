"""The choice of loop for a problem, and the side solve that bounds the plain cone."""

from __future__ import annotations

import dataclasses

from pymanopt_psd.certificate.dual import SMALL
from pymanopt_psd.certificate.duality import DualProblem
from pymanopt_psd.certificate.question import Growth, Question, Tolerance
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.manifolds.cone import PSDCone
from pymanopt_psd.reformulations.chain import Chain
from pymanopt_psd.reformulations.tilt import tilt
from pymanopt_psd.solver import adaptive, full_rank, paper
from pymanopt_psd.solver.augmented import MethodOfMultipliers
from pymanopt_psd.solver.limits import Limits
from pymanopt_psd.solver.options import Options
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.run import Diverged, Run, Stop, multipliers_of

SCHEDULES = {"adaptive": adaptive.escalate, "paper": paper.escalate}

_TILTS = (3e-3, 1e-4, 3e-6)
"""The values of epsilon to try, as shares of the cost's slope. One that is too large
leaves the tilted problem unbounded."""
_ACCURACY, _SHOWN = 0.25, 0.7
"""The share of epsilon to which the tilted problem is solved, and the share of it that
the dual matrix is then to exceed."""
_MOVE = 0.01
"""The share of epsilon by which a change of the point may move the slope."""
_GROWTH = 30
"""The growth in the norm of Y at which a tilt is taken to be too large."""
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
        run, reason = self.run, self._descend()
        if reason is not None or not (
            self.seeks_bound and run.verdict.is_only_stationary
        ):
            return reason
        growth = next(filter(None, map(self._growth, _TILTS)), None)
        if growth is None:
            return None
        run.ask(growth=growth)
        return None if run.verdict.test() else self._descend()

    def exclude_rays(self) -> Status | None:
        """With no bound to be had, go on until S is semidefinite to within rounding."""
        self.run.ask(excludes_rays=True)
        return None if self.run.verdict.test() else self._descend()

    @property
    def seeks_bound(self) -> bool:
        """Whether the problem is convex, and on the cone with no bound on the trace."""
        return isinstance(self.run.best.manifold, PSDCone) and self.run.question.convex

    def _descend(self) -> Status | None:
        if self.outer:
            return self.outer.solve(self.steep)
        schedule = SCHEDULES[self.options.schedule]
        return full_rank.solve(self.run, schedule, self.options.optimizer, self.steep)

    def _growth(self, share: float) -> Growth | None:
        """Solve the tilted problem roughly, and put its solution to the verdict."""
        run, best = self.run, self.run.best
        epsilon = share * (run.scale or 1.0) / run.length**2
        y = multipliers_of(run.guide.point).rows
        problem = tilt(dataclasses.replace(run.chain.problem, multipliers=y), epsilon)
        length, n = run.guide.trace**0.5, best.manifold.n
        # The verdict puts each factor of a product back on its set, which moves S.
        violation = _MOVE * share if run.chain.restores else 1.0
        tolerance = Tolerance(0.0, _ACCURACY * epsilon * length**2, violation)
        steps = _LEAST_ITERATIONS + len(run.history)
        side = dataclasses.replace(
            run.branch(Iterate(problem.cost, best.manifold, best.Y, best.counts)),
            chain=Chain(problem),
            question=Question(
                DualProblem(problem, None, length), tolerance, False, False
            ),
            length=length,
            longest=_GROWTH * length,
            tolerance=share,
            is_rough=True,
            limits=Limits(max_iterations=steps),
            # An exact fit turns to full rank under any tilt.
            max_rank=n if n <= SMALL else min(n, 4 * best.k + 20),
        )
        options = dataclasses.replace(self.options, schedule="adaptive")
        rho = self.outer.penalty.rho if self.outer else None
        loop = Loop(side, options, self.steep or run.is_interior, rho)
        try:
            loop.begin()
            loop._descend()
        except (Stop, Diverged):
            pass
        verdict = run.verdict_on(side)
        return verdict.test_growth(_SHOWN * epsilon) or verdict.test_growth(
            epsilon / 10
        )
