"""The method of multipliers, for extra constraints.

Each pass descends a little on the augmented Lagrangian, looks at the rank, and updates
the multipliers. The bound is that of the plain Lagrangian, from the usual certifier.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_psd._arrays import EPS, Array, norm
from pymanopt_psd._clock import until
from pymanopt_psd.certificate.certifier import Certifier
from pymanopt_psd.constraints.lagrangian import Lagrangian, LagrangianExpansion
from pymanopt_psd.constraints.system import System
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.costs.interior import (
    InteriorCost,
    InteriorExpansion,
    centre,
    mixed,
    square,
)
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.descent.rounds import Rounds
from pymanopt_psd.solver.adaptive import distance
from pymanopt_psd.solver.full_rank import OUT_OF_REACH, within_reach
from pymanopt_psd.solver.infeasibility import refutation
from pymanopt_psd.solver.moving_rank import MovingRank
from pymanopt_psd.solver.penalty import Penalty
from pymanopt_psd.solver.result import Result, Status
from pymanopt_psd.solver.run import Refuted, Run, Stop

_REDUCTIONS = 0.05, 0.2
"""Each pass shrinks the gradient, which the last update has raised, by the distance
that remains, kept within these limits."""
_PROGRESS, _MOST_REDUCTION = 0.7, 3e-3
"""It also ends this far below the last pass, within reason. The penalty multiplies the
error of a pass into the multipliers, so a quick, rough one undoes good ones."""
_BUDGET = 200
"""But it stops after this many gradients or Hessian products."""
_GAIN = 3
"""The violation may buy, to first order, this many times the tolerance."""
_PATIENCE = 60
"""Give up after this many passes in which the distance has not fallen by a fifth."""
_HANDOVER = 25
"""First, after this many, the optimizer takes over, and the momentum ends."""
_DOUBT = 6
"""Look for a proof of infeasibility after this many passes in which the violation has
not halved, then after twice as many, and so on."""
_FACE_SHARE = 0.04
"""The share of the tolerance that pays for finite multipliers on rows with a face."""
_ZERO = 1e-5
"""A cost within this many tolerances of zero, at its scale, needs no smaller gap."""
_MIXTURE = 0.1
"""A steep cost is kept inside the cone by this share of the tolerance."""


class Multipliers:
    """Drives a run to a point that is both feasible and certified.

    Attributes:
        y: The multipliers that the run's bound rests on.
    """

    def __init__(
        self, run: Run, system: System, y: Array, optimizer: Optimizer | None
    ) -> None:
        self.run, self.system, self.y, self.optimizer = run, system, y, optimizer
        self.cost, start = run.best.cost, run.best
        self.W: Array | None = None  # The centre, for a steep cost.
        self.t = _MIXTURE * run.tolerance
        self.gain = 0.0  # The most that the violation buys, to first order.
        self.least_size = 1e-6 * start.length**2 / len(start.Y)
        self.proof: tuple[Certifier, Array] | None = None
        self.absolute_tolerance, run.scale = run.absolute_tolerance, run.scale or 1.0
        # The penalty's slope is to match the cost's, at a violation the size of X.
        self.penalty = Penalty(run.scale / start.length**4 * np.sqrt(len(start.Y)), y)

    def begin(self) -> None:
        """Record the starting point."""
        plain = Lagrangian(self.cost, self.system, self.y)
        self._stand_at(
            self.run.best, LagrangianExpansion(plain, self.run.best.expansion)
        )

    def solve(self, steep: bool) -> Status | None:
        """Returns None once the point is certified."""
        reachable = within_reach(self.run.best.manifold, self.run.max_rank)
        first = None if self.run.certifier.bounded else self.run.best
        for _ in range(3):
            if steep and not reachable:
                self.run.objection = OUT_OF_REACH
            elif steep:
                self.W = centre(self.run.best.manifold)
            try:
                return self._iterate()
            except Stop as stop:
                # A cost can also fall for ever under constraints that no X meets.
                if stop.status is Status.UNBOUNDED and first is not None:
                    self.proof = refutation(self.run.branch(first), self.system)
                raise Stop(Status.INFEASIBLE if self.proof else stop.status) from None
            except Refuted:
                if self.run.objection:
                    return Status.MAX_RANK
                steep, self.t = True, self.t * (10 if steep else 1)
        return Status.STALLED

    def _iterate(self) -> Status | None:
        run, n = self.run, self.run.best.manifold.n
        inner = run.branch(self._first_point(), 1 / 2)
        inner.restart(inner.best)
        rounds = Rounds(inner, self.optimizer)
        rank = MovingRank(inner, rounds)
        overall, feasibility, doubt = _Record(0.8), _Record(0.5), _DOUBT
        while True:
            primal = self._primal_distance()
            remaining = max(primal, self._dual_distance(inner))
            if remaining <= 1:
                if run.objection:
                    return Status.MAX_RANK
                if run.is_certified():
                    return None
                if rank.mend():
                    overall = _Record(0.8)
                elif rank.is_held_back():
                    return Status.MAX_RANK
            if feasibility.age(run.violation) >= doubt and primal > 1:
                doubt *= 2
                self.proof = refutation(run, self.system)
                if self.proof:
                    return Status.INFEASIBLE
                rank.increase()  # Perhaps no point of this rank is feasible.
            if overall.age(remaining) > _HANDOVER and self.penalty.coasts:
                rounds.accelerator, self.penalty.coasts = None, False
                overall = _Record(0.8)
            if overall.passes > _PATIENCE:
                return (
                    Status.MAX_RANK
                    if inner.best.k == run.max_rank < n
                    else Status.STALLED
                )

            self._pass(inner, rounds, rank, remaining)

    def _pass(
        self, inner: Run, rounds: Rounds, rank: MovingRank, remaining: float
    ) -> None:
        """Descend on the next augmented Lagrangian, and update its multipliers."""
        last = inner.best.gradient_norm
        self.run.certifier.point.release()
        inner.restart(self._point(inner.best.Y))
        progress = _PROGRESS * last / (inner.best.gradient_norm or 1.0)
        reduction = np.clip(1 / max(remaining, 1), *_REDUCTIONS)
        reduction = max(min(reduction, progress), _MOST_REDUCTION)
        inner.absolute_tolerance = self.run.absolute_tolerance / 2
        counts = inner.best.counts
        before = inner.passes + counts.hessian
        try:
            rounds.restart()
            rounds.descend(reduction, _BUDGET)
            effort = (inner.passes + counts.hessian - before) / _BUDGET
            rank.follow()
        finally:  # A limit or Ctrl-C keeps what was gained.
            with until(math.inf):
                self._update(inner.best)
        self.penalty.advance(self.y, ~self.system.on_faces)
        self.penalty.balance(
            self._primal_distance(), self._dual_distance(inner), effort
        )

    def _first_point(self) -> Iterate:
        Y = self.run.best.Y
        if self.W is not None and self.run.best.rank < len(Y):
            Y = square(mixed(Y, self.W, 1e-3))
        return self._point(Y)

    def _point(self, Y: Array) -> Iterate:
        """Y as a point of the next augmented Lagrangian."""
        best, known = self.run.best, None
        cost: Cost
        cost = Lagrangian(self.cost, self.system, self.penalty.y, self.penalty.rho)
        if self.W is not None:
            cost = InteriorCost(cost, self.W, self.t)
        elif Y is best.Y:
            known = LagrangianExpansion(cost, best.expansion)
        return Iterate(cost, best.manifold, Y, best.counts, best.planner, known)

    def _update(self, point: Iterate) -> None:
        """Stand at the descent's point, with the multipliers that it suggests."""
        found = point.expansion
        found = found.source if isinstance(found, InteriorExpansion) else found
        assert isinstance(found, LagrangianExpansion)
        best = Iterate(
            self.cost,
            point.manifold,
            found.point,
            point.counts,
            point.planner,
            found.source,
        )
        self.y = found.multipliers
        if self.system.face_count and self.W is None:
            dual = partial(point.dual_product, point.multipliers)
            self.y = self.system.settle_faces(self.y, dual)
        plain = Lagrangian(self.cost, self.system, self.y)
        self._stand_at(best, LagrangianExpansion(plain, found.source, found.values))

    def _stand_at(self, best: Iterate, found: LagrangianExpansion) -> None:
        """Make this the run's point, with its bound from that Lagrangian."""
        run = self.run
        if self.W is None:
            anchor = Iterate(
                found.cost, best.manifold, best.Y, best.counts, best.planner, found
            )
        else:
            whole = InteriorCost(found.cost, self.W, 0.0)
            anchor = Iterate(whole, best.manifold, best.Y, best.counts)
        nearest = self.system.nearest(found.values)
        misses = abs(found.values - nearest)
        # The root-mean-square eigenvalue of X is the size of a typical tr(AX).
        size = norm(best.gram) / np.sqrt(len(best.Y))
        sizes = np.maximum(abs(nearest), max(size, self.least_size))
        self.gain = float(abs(self.y) @ misses)
        zero = _ZERO * min(run.tolerance, 1e-6) * run.scale
        run.absolute_tolerance = max(
            self.absolute_tolerance, zero * (abs(best.value) <= zero)
        )
        run.jump(best, anchor, float((misses / sizes).max(initial=0.0)))

    def _primal_distance(self) -> float:
        """How far the point is from feasible, in units of what is allowed."""
        certifier = self.run.certifier
        lead = abs(certifier.point.value - certifier.best.value)
        allowed = max(certifier.allowed, 1e-300)
        return max(
            self.run.violation / self.run.tolerance,
            self.gain / (_GAIN * allowed),
            2 * lead / allowed,
        )

    def _dual_distance(self, inner: Run) -> float:
        """How far it is from stationary, in the same units.

        A mixture cannot reach the boundary of the cone, so where the optimum lies there
        its residual stays, although the gap closes. That of the descent does vanish.
        """
        own = distance(self.run)
        return own if self.W is None else min(own, distance(inner))

    def complete(self, result: Result) -> Result:
        """The result with its multipliers, or with the proof that it has none."""
        certificate, certifier, y = result.certificate, self.run.certifier, self.y
        if self.proof:
            certifier, y = self.proof
            certificate = certifier.certificate(convex=False)
            certificate = replace(certificate, lower_bound=math.inf, gap=math.inf)
        shift = max(_FACE_SHARE * certifier.allowance, EPS * norm(y), 1e-300)
        if self.system.face_count:
            bound, loss = certificate.lower_bound, shift * certifier.trace
            certificate = replace(
                certificate,
                min_eigenvalue=certificate.min_eigenvalue - shift,
                lower_bound=None if bound is None else bound - loss,
                gap=certificate.gap + loss / (certifier.reference or math.inf),
            )
        multipliers = tuple(self.system.report(y, shift))
        return result._amended(
            certificate=replace(certificate, constraint_multipliers=multipliers)
        )


class _Record:
    """Counts the passes since a figure last fell by a factor."""

    def __init__(self, factor: float) -> None:
        self.factor, self.lowest, self.passes = factor, math.inf, 0

    def age(self, figure: float) -> int:
        self.passes += 1
        if figure < self.factor * self.lowest:
            self.lowest, self.passes = figure, 0
        return self.passes
