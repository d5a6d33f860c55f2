"""The method of multipliers for the least trace under very many equations.

That is the form of matrix completion and phase retrieval. The optimum usually has the
least rank that fits the equations, and a descent at that rank is quick. Spare columns
serve only to push negative eigenvalues of S up, and would take hundreds of steps to
fade. So they are dropped, and come back for as long as S needs them.
"""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, gaussian, norm
from pymanopt_psd.descent.choice import OUT_OF_CACHE
from pymanopt_psd.descent.rounds import Rounds
from pymanopt_psd.manifolds.cone import PSDCone
from pymanopt_psd.problem import Problem
from pymanopt_psd.solver.methods.multipliers import MethodOfMultipliers
from pymanopt_psd.solver.methods.penalty import Penalty
from pymanopt_psd.solver.rank.columns import leading_columns
from pymanopt_psd.solver.rank.moving import MovingRank
from pymanopt_psd.solver.state import State
from pymanopt_psd.solver.track import Track

_LEAST_ORDER, _PER_ROW = 100, 3
"""The order, and the equations for each row of X, from which this method is used. The
methods in X finish a smaller problem sooner."""
_OVERDETERMINED = 2
"""With so many equations for each of its entries, a factor that fits is no accident."""
_TAIL = 0.1
"""Spare columns go once they have less than this share of the trace."""
_NEW = 8
"""The fewest columns to add. Fewer would mend the eigenvalues of S one by one."""
_FIRST_STRETCH, _STRETCH = 3.0, 0.7
"""Spare columns leave the eigenvalues that they have raised at zero. So the change that
they made in the multipliers is continued by this multiple of itself, the first time and
at later times. Below one, that is a relaxed projection, which cannot diverge."""
_SHRINKAGE = 0.025
"""The share of X that the cost may take away in the first outer iteration."""
_SPARSEST = 1e-3
"""The least share of the norm of X that the equations are taken to see."""


def is_recovery(problem: Problem) -> bool:
    """Whether the cost is a weighted trace on the cone, under very many equations."""
    cost, manifold, constraints = problem.cost, problem.manifold, problem.constraints
    if not (constraints and cost.matrix is not None and isinstance(manifold, PSDCone)):
        return False
    is_trace = cost.floor == 0 and cost.matrix.diagonal().all()
    most = constraints.equation_count / _PER_ROW
    return bool(is_trace and _LEAST_ORDER <= manifold.n <= most)


class _SparingRank(MovingRank):
    """Drops a flat tail of columns, and lets each new one stay a round longer."""

    has_spares = is_hasty = True

    def __init__(self, track: Track, rounds: Rounds, equations: int) -> None:
        super().__init__(track, rounds, equations)
        column = track.best.Y[:, 0].nbytes // 8
        self._most = equations // (_OVERDETERMINED * column)
        self._drops = self._age = self._kept = 0

    def follow(self) -> None:
        count, squares = leading_columns(self.track.best), self.track.best.axes[0]
        is_spare = 0 < count <= self._most
        if is_spare and squares[:-count].sum() > _TAIL * squares.sum():
            return
        self._age = self._age + 1 if is_spare else 0
        if self._age <= self._drops:
            super().follow()
        else:
            self._kept, self._drops, self._age = count, self._drops + 1, 0

    def start(self) -> Array:
        point, count, self._kept = self.track.best, self._kept, 0
        if not count:
            return super().start()
        self._rest = 1  # S means little until the multipliers fit the narrow factor.
        return point.Y @ point.axes[1][:, -count:]

    def _wanted(self, n: int, k: int) -> tuple[int, int]:
        wanted, sought = super()._wanted(n, k)
        new = _NEW if n < OUT_OF_CACHE else max(-k % _NEW, _NEW // 2)
        return max(wanted, new), max(sought, new)

    def _deserves_width(self) -> bool:
        return False


class Recovery(MethodOfMultipliers):
    """Starts with a penalty that all but fits the equations, and keeps Y narrow."""

    short_budget, rank_rule = 25, _SparingRank
    _narrow = 0
    _before: Array | None = None
    """The multipliers when the factor last had only ``_narrow`` columns."""

    def _first_penalty(self) -> float:
        """One under which the cost shrinks X by a few percent."""
        task, constraints = self.task, self.constraints
        Y, Z = gaussian(task.rng, (2, constraints.n, 2), constraints.dtype)
        seen = norm(constraints.change(Y, Z)) / (norm(Y) * norm(Z))
        stiffness = task.length**4 * float(np.clip(seen, _SPARSEST, 1)) ** 2
        return task.scale / (_SHRINKAGE * stiffness)

    def _next_start(self, state: State) -> Array:
        Y, y, columns = super()._next_start(state), state.y, self.track.best.k
        if Y.shape[1] >= columns:
            self._before = y if state.point.k <= self._narrow else self._before
            return Y
        if self._before is not None:
            y = y + _STRETCH * (y - self._before)
        elif self.constraints.diagonal(y).any():
            y = y + _FIRST_STRETCH * y
        else:  # No y then raises the trace of S, and random columns only add noise.
            y = np.zeros_like(y)
        self.penalty, self._narrow = Penalty(self.penalty.rho, y), Y.shape[1]
        return Y
