"""The method of multipliers, for extra constraints and nonsmooth terms.

Each pass descends a little on the augmented Lagrangian, looks at the rank, and updates
the multipliers. A method in X takes over where ``handover`` expects it to be quicker.
The bound is that of the plain Lagrangian, which the verdict finds.
"""

from __future__ import annotations

import math

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_psd._arrays import Array, norm
from pymanopt_psd._clock import until
from pymanopt_psd.constraints.lagrangian import Lagrangian, LagrangianExpansion
from pymanopt_psd.constraints.rounding import ROUNDING
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.costs.interior import (
    InteriorCost,
    centre,
    mixed,
    square,
)
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.descent.choice import can_sweep_face
from pymanopt_psd.descent.rounds import Rounds
from pymanopt_psd.manifolds.cone import PSDCone
from pymanopt_psd.problem import Problem
from pymanopt_psd.solver.adaptive import distance
from pymanopt_psd.solver.excursion import is_exact_fit
from pymanopt_psd.solver.full_rank import OUT_OF_REACH, within_reach
from pymanopt_psd.solver.handover import Handover
from pymanopt_psd.solver.infeasibility import shows_infeasible
from pymanopt_psd.solver.moving_rank import MovingRank
from pymanopt_psd.solver.pair import Pair
from pymanopt_psd.solver.penalty import Penalty
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.run import Diverged, Refuted, Run

_REDUCTIONS = 0.05, 0.2
"""Each pass shrinks the gradient, which the last update has raised, by the distance
that remains, kept within these limits."""
_PROGRESS, _MOST_REDUCTION = 0.7, 3e-3
"""It also ends this far below the last pass, within reason. The penalty multiplies the
error of a pass into the multipliers, so a quick, rough one undoes good ones."""
_BUDGET, _SHORT_BUDGET = 200, 40
"""But it stops after this many gradients or Hessian products. With columns to spare,
L-BFGS does better with the second number. Such a pass counts below as a part of one."""
_PATIENCE = 60
"""Give up after this many passes in which the distance has not fallen by a fifth."""
_HANDOVER = 25
"""First, after this many, the optimizer takes over, and the momentum ends."""
_FIRST_SEARCH = 6
"""Look for a proof of infeasibility after this many passes in which the violation has
not halved, then after twice as many, and so on."""
_OUTGROWN = 30
"""The growth in the norm of Y at which its units are taken to be wrong."""
_FAR_PASSES = 10
"""The passes that a far point gets to come back, if it misses the rows grossly."""
_RESCUE, _RESCUES = 30, 4
"""The rise in the penalty after X has fallen to zero, and how often to try that."""
_FLATTENED = 1e3
"""A cost can be far flatter here than at the start. If the gradient lags this far
behind the violation, the penalty falls towards this multiple of a matching one."""
_MIXTURE = 0.1
"""A steep cost is kept inside the cone by this share of the tolerance."""


class MethodOfMultipliers:
    """Drives a run to a point that is both feasible and certified."""

    def __init__(
        self, run: Run, problem: Problem, optimizer: Optimizer | None, rho: float | None
    ) -> None:
        assert problem.rows is not None
        self.run, self.system, self.optimizer = run, problem.rows, optimizer
        self.cost, self.pair = problem.cost, Pair(run, problem)
        self.W: Array | None = None  # The centre, for a steep cost.
        self.t = _MIXTURE * run.tolerance
        self._far_passes = self._collapses = 0
        run.scale = run.scale or 1.0
        self.penalty = Penalty(rho or self._matching(run.scale), self.pair.y)

    def begin(self) -> None:
        """Record the starting point."""
        self.pair.stand_at(self.run.best, self.pair.y)

    def solve(self, steep: bool) -> Status | None:
        """Returns None once the verdict has accepted the point, or a proof."""
        run = self.run
        reachable = within_reach(run.best.manifold, run.max_rank)
        for _ in range(3):
            if steep and not reachable:
                run.no_bound = OUT_OF_REACH
            elif steep:
                self.W, self.pair.is_interior = centre(run.best.manifold), True
            try:
                return self._iterate()
            except Refuted:
                if run.no_bound:
                    return Status.MAX_RANK
                steep, self.t = True, self.t * (10 if steep else 1)
        return Status.STALLED

    def _iterate(self) -> Status | None:
        run, n = self.run, self.run.best.manifold.n
        inner = run.branch(self._first_point(), 1 / 2)
        inner.restart(inner.best, run.allowed / 2)
        if self.W is not None:  # No bound is to be taken at the old point.
            self.pair.update(inner.best)
        rounds = Rounds(inner, self.optimizer)
        is_equation = (self.system.lower == self.system.upper) & ~self.system.on_faces
        rank = MovingRank(inner, rounds, self.cost.linear * int(is_equation.sum()))
        overall, feasibility, search = _Progress(0.8), _Progress(0.5), _FIRST_SEARCH
        mends, handover = 0, Handover(self.pair, self._may_hand_over())
        while True:
            primal = self.pair.distance
            remaining = max(primal, self._dual_distance(inner))
            if remaining <= 1:
                if run.no_bound:
                    return Status.MAX_RANK
                if run.is_certified():
                    return None
                if rank.mend():
                    mends += 1
                    overall = _Progress(0.8) if mends < _PATIENCE else overall
                elif rank.is_held_back():
                    return Status.MAX_RANK
            budget = _SHORT_BUDGET if rank.is_wide and rounds.accelerator else _BUDGET
            part = budget / _BUDGET
            waited = feasibility.age(run.residual, part)
            is_stuck = waited >= search and primal > 1
            if is_stuck and (rows := self.system.without_terms):
                search *= 2
                if shows_infeasible(run, rows, run.best.Y):
                    return None
                rank.increase()  # Perhaps no point of this rank is feasible.
            if overall.age(remaining, part) > _HANDOVER and self.penalty.has_momentum:
                rounds.accelerator, self.penalty.has_momentum = None, False
                overall = _Progress(0.8)
            is_spent = overall.passes > _PATIENCE
            evaluations = inner.passes + inner.best.counts.hessian
            if handover.is_due(remaining, evaluations, is_spent):
                excursion = handover.take_turn(remaining)
                if excursion.is_certified:
                    return None
                if excursion.has_gained:
                    self.penalty = Penalty(self.penalty.rho, self.pair.y)
                    inner.restart(self._point(run.best.Y), run.allowed / 2)
                remaining = max(self.pair.distance, self._dual_distance(inner))
            elif is_spent:
                capped = inner.best.k == run.max_rank < n
                return Status.MAX_RANK if capped else Status.STALLED

            before, Y = run.best.length, inner.best.Y
            self._pass(inner, rounds, rank, remaining, budget)
            if self._has_collapsed(before):
                # X = 0 is a saddle that is slow to leave. Go back, with more penalty.
                self.penalty.rho *= _RESCUE
                inner.restart(self._point(Y), run.allowed / 2)
            elif self._has_outgrown_its_units():
                if not self.cost.linear:
                    # The penalty's curvature grows with X, and would soon halt it.
                    self.penalty.rho *= min(before / run.best.length, 1.0) ** 2
                elif self._is_to_stay(before):  # Only the rows have told the size of X.
                    raise Diverged(run.best.Y)

    def _may_hand_over(self) -> bool:
        """Not for a steep cost or a user's optimizer, nor where sweeps are quicker."""
        face, manifold = self.system.sole_face, self.run.best.manifold
        is_swept = can_sweep_face(self.cost, face, manifold)
        return self.W is None and not self.optimizer and not is_swept

    def _has_collapsed(self, before: float) -> bool:
        """Whether the cost has drawn X to zero, where the rows are missed entirely."""
        run = self.run
        if run.best.length > before / _OUTGROWN or run.residual < 0.9:
            return False
        self._collapses += 1
        return self._collapses <= _RESCUES

    def _is_to_stay(self, before: float) -> bool:
        """Whether a far point is more than the overshoot of a penalty that is too weak.

        A row of high condition holds X only weakly, until its multiplier has grown.
        """
        self._far_passes += self.run.best.length > before / 2
        values = self.system.values(self.run.best.Y)
        nearest = self.system.nearest(values)
        return self._far_passes > _FAR_PASSES or norm(values - nearest) <= norm(nearest)

    def _has_outgrown_its_units(self) -> bool:
        """Whether X is far larger than expected, and not by missing the rows."""
        run, growth = self.run, self.run.best.length / self.run.length
        if growth < _OUTGROWN or not isinstance(run.best.manifold, PSDCone):
            return False
        return self.system.miss(run.best.Y) < growth * run.length**2

    def _pass(
        self,
        inner: Run,
        rounds: Rounds,
        rank: MovingRank,
        remaining: float,
        budget: int,
    ) -> None:
        """Descend on the next augmented Lagrangian, and update its multipliers."""
        last, rho = inner.best.gradient_norm, self.penalty.rho
        self.run.guide.point.release()
        inner.restart(self._point(rank.start()), self.run.allowed / 2)
        progress = _PROGRESS * last / (inner.best.gradient_norm or 1.0)
        reduction = np.clip(1 / max(remaining, 1), *_REDUCTIONS)
        reduction = max(min(reduction, progress), _MOST_REDUCTION)
        if is_short := budget == _SHORT_BUDGET:  # It then takes all its steps.
            reduction = _MOST_REDUCTION
        counts = inner.best.counts
        before = inner.passes + counts.hessian
        try:
            rounds.restart()
            rounds.descend(reduction, budget)
            effort = (inner.passes + counts.hessian - before) / budget
            rank.follow()
        finally:  # A limit or Ctrl-C keeps what was gained.
            with until(math.inf):
                self.pair.update(inner.best)
        if not self.system.nonsmooth:
            self.penalty.reweigh(self.pair.y, ~self.system.on_faces)
        self.penalty.advance(self.pair.y, ~self.system.on_faces)
        primal, dual = self.pair.distance, self._dual_distance(inner)
        self.penalty.balance(primal, dual, effort, is_short)
        if dual > _FLATTENED * primal and not (
            self.cost.linear or self.system.nonsmooth
        ):
            best = self.run.best
            ceiling = _FLATTENED * self._matching(best.stiffness + best.sensitivity)
            if ceiling < self.penalty.rho:
                self.penalty.rho = max(ceiling, self.penalty.rho / 10)
        if self._is_down_to_rounding():
            matching = self._matching(self.run.scale)
            self.penalty.rho = max(min(matching, rho), rho / 10)

    def _is_down_to_rounding(self) -> bool:
        """Whether an exact fit meets the rows as well as any point can.

        A penalty then only magnifies their rounding, and hides the fit's last digits.
        """
        if not is_exact_fit(self.run):
            return False
        return self.system.miss(self.run.best.Y) < ROUNDING * self.run.best.length**2

    def _matching(self, scale: float) -> float:
        """The penalty whose slope is that of such a cost, at a miss the size of X."""
        return scale / self.run.length**4 * np.sqrt(self.run.best.manifold.n)

    def _first_point(self) -> Iterate:
        Y = self.run.best.Y
        if self.W is not None and self.run.best.rank < len(Y):
            Y = square(mixed(Y, self.W, 1e-3))
        return self._point(Y)

    def _point(self, Y: Array) -> Iterate:
        """Y as a point of the next augmented Lagrangian."""
        best, known = self.run.best, None
        cost: Cost
        cost = Lagrangian(
            self.cost, self.system, self.penalty.y, self.penalty.penalties
        )
        if self.W is not None:
            cost = InteriorCost(cost, self.W, self.t)
        elif Y is best.Y:
            known = LagrangianExpansion(cost, best.expansion)
        return Iterate(cost, best.manifold, Y, best.counts, best.planner, known)

    def _dual_distance(self, inner: Run) -> float:
        """How far it is from stationary, in the same units.

        A mixture cannot reach the boundary of the cone, so where the optimum lies there
        its residual stays, although the gap closes. That of the descent does vanish.
        """
        own = distance(self.run)
        return own if self.W is None else min(own, distance(inner))


class _Progress:
    """Counts the passes since a figure last fell by a factor."""

    def __init__(self, factor: float) -> None:
        self.factor, self.lowest, self.passes = factor, math.inf, 0.0

    def age(self, figure: float, passes: float) -> float:
        self.passes += passes
        if figure < self.factor * self.lowest:
            self.lowest, self.passes = figure, 0
        return self.passes
