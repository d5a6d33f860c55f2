"""Costs that cannot be trusted at low rank: solve them just inside the cone.

The schedule minimizes f((1 - t) X + t X0), for a central X0, and the bound is taken
at that mixture. It is short by an amount in proportion to t, so t must be small for
the tolerance, and yet large enough to lift every eigenvalue above the cost's guards.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_psd._arrays import Array
from pymanopt_psd._clock import until
from pymanopt_psd._memory import memory_limit
from pymanopt_psd.certificate.values import check_values
from pymanopt_psd.costs.interior import InteriorCost, centre, mixed, square
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.descent.rounds import settle
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.solver.result import Status
from pymanopt_psd.solver.run import Refuted, Run

Schedule = Callable[[Run, Optimizer | None], Status | None]

_MAX_ORDER = 2000
"""Beyond this a step at full rank takes minutes, and must be asked for by k = n."""
_SQUARE_ARRAYS = 60
"""About how many n x n arrays a spectral cost and its two derivatives keep alive."""
_ESCAPES = 3
"""How often to resume at low rank from a lower point that the values have shown."""
_MIXTURES = 8
"""How many values of t to try."""
_LEAST_MIXTURE, _MOST_MIXTURE = 1e-13, 1e-2
_RESTART = 1e-3
"""The share of X0 that gives a factor all its columns back."""
OUT_OF_REACH = (
    "the cost's slope cannot be trusted below full rank, which is out of reach; it is "
    f"used where n <= {_MAX_ORDER} or k = n, if max_rank allows."
)


def within_reach(manifold: PSDManifold, max_rank: int) -> bool:
    """Whether a solve may use all n columns."""
    n = manifold.n
    size = _SQUARE_ARRAYS * n * n * np.dtype(manifold.dtype).itemsize
    return max_rank == n and (
        manifold.k == n or (n <= _MAX_ORDER and size < memory_limit())
    )


def solve(
    run: Run, schedule: Schedule, optimizer: Optimizer | None, steep: bool
) -> Status | None:
    """Run the schedule: at full rank if the cost is steep, or turns out to be."""
    manifold = run.best.manifold
    reachable = within_reach(manifold, run.max_rank)
    for _ in range(0 if steep else _ESCAPES):
        try:
            status = schedule(run, optimizer)
            # A run that has ended without a test may have ended under a guard.
            if status is not Status.STALLED or not run.verdict.is_refuted():
                return status
        except Refuted:
            pass
        lower = check_values(run.guide.shifts.dual, []).factor
        if reachable or not run.best.k < lower.shape[1] <= run.max_rank:
            break
        run.accept(run.best.moved_to(lower))
    if reachable:
        return _inside(run, lambda inner: schedule(inner, optimizer))
    run.no_bound = OUT_OF_REACH
    settle(run, optimizer)
    return Status.MAX_RANK


def _inside(run: Run, schedule: Callable[[Run], object]) -> Status | None:
    """Search for a t that is small enough for the gap, and is not refuted."""
    W, Y = centre(run.best.manifold), run.best.Y
    if run.best.rank < len(Y):
        Y = square(mixed(Y, W, _RESTART))
    t, tried = min(run.tolerance, _MOST_MIXTURE), 0
    too_small, too_large = _LEAST_MIXTURE, math.inf
    least_loss, best_tangent = math.inf, None
    while tried < _MIXTURES and too_small < t <= _MOST_MIXTURE:
        Y, tried = (
            _minimize(run, schedule, InteriorCost(run.best.cost, W, t), Y),
            tried + 1,
        )
        try:
            if run.is_certified():
                return None
            run.verdict.improve(hurried=True)
        except Refuted:
            pass
        if run.verdict.is_refuted():
            too_small, t = t, min(100 * t, math.sqrt(t * too_large))
            Y = square(mixed(Y, W, _RESTART))
        else:
            loss, too_large = run.verdict.loss, t
            if loss <= least_loss:
                least_loss, best_tangent = loss, run.guide.point
            aimed = t * np.clip(run.allowed / (3 * loss), 1e-3, 0.3)
            t = aimed if aimed > 2 * too_small else math.sqrt(t * too_small)
        if too_large < 2 * too_small:
            break
    if best_tangent is not None:
        run.take_bound_at(best_tangent, interior=True)
    return Status.STALLED


def _minimize(
    run: Run, schedule: Callable[[Run], object], cost: InteriorCost, Y: Array
) -> Array:
    """Solve for one t. However that ends, the run gets its point and its bound."""
    best = run.best
    inner = run.branch(Iterate(cost, best.manifold, Y, best.counts), 1 / 3, logged=True)
    try:
        if inner.accept(inner.best):
            schedule(inner)
    finally:
        with until(math.inf):
            L = cost.at(inner.best.Y).factor
            if inner.best.value < best.value:
                run.best = best.moved_to(L)
            tangent = Iterate(InteriorCost(cost.cost), best.manifold, L, best.counts)
            run.take_bound_at(tangent, interior=True)
    run.accept(best.moved_to(inner.best.Y), strictly=True)
    return inner.best.Y
