"""The adaptive schedule's decisions on the number of columns."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, gaussian, norm
from pymanopt_psd.certificate.dual import SMALL
from pymanopt_psd.descent.base import NEARLY_ZERO
from pymanopt_psd.descent.choice import has_dual_inverse
from pymanopt_psd.descent.optimizer import Descent
from pymanopt_psd.descent.preconditioners import dual_inverse
from pymanopt_psd.descent.rounds import Rounds
from pymanopt_psd.solver.rank.columns import (
    add_columns,
    dying_columns,
    felt_axes,
    leading_columns,
    truncated,
)
from pymanopt_psd.solver.rank.directions import lowest_eigenpairs
from pymanopt_psd.solver.rank.factors import thinned
from pymanopt_psd.solver.track import Track

_SADDLE = 10
"""An eigenvalue this many residuals below zero is not put down to poor convergence."""
_OPTIMIZER_SADDLE = 3
"""Replaces ``_SADDLE`` after the optimizer, whose errors are spread over the rows."""
_FAINT = 1 / 30
"""A direction with this share of the median one's trace is not in use."""
_NEWS = 8
"""During L-BFGS, S is tested again only at a shift that is so many times smaller."""
_SETTLING = 3
"""An accelerator's rounds before its point is suspected. Most have ended by then."""
_FEW, _SEVERAL = 4, 12
"""Enough new columns to mend a small lack; and the fewest to add during L-BFGS, which
sheds a surplus sooner than it grows what is missing."""
_BLOCK = 500_000
"""The eigensolver's work grows with the square of its block. This caps the entries."""
_VANISHING, _FALLING = 0.97, 0.7
"""A cost near zero is taken to vanish if each round shrinks it by the first factor. Any
cost is far from its optimum if a short round of L-BFGS shrinks it by the second."""
_TAIL, _RETRY = 2e-2, 0.1
"""Near an exact fit, columns with this share of the trace are worth trying without; and
again each time that their share has shrunk by the second factor."""
_TRIAL_PRODUCTS, _TRIAL_REDUCTION = 300, 0.05
"""The Hessian products that such a trial may take; and its aim, if L-BFGS makes it."""


def is_nearly_zero(track: Track) -> bool:
    """Whether the cost may be on its way to zero."""
    return abs(track.cost) < NEARLY_ZERO * track.scale


class Rank:
    """Judges, after each round, whether the point has too few columns or too many."""

    faint = 0.0
    """New directions are also sought among those of Y with this share of its trace."""
    is_hasty = False
    """Whether a saddle that does not soon show is left for the verdict to find."""

    def __init__(self, track: Track, rounds: Rounds) -> None:
        self.track, self.rounds = track, rounds
        self.lowered = False  # Since the last increase.
        self.least = 1  # Going below this has been tried, and had to be undone.
        self.failed: dict[int, float] = {}  # The tail that each count could not shed.
        self.cost = track.cost  # After the last round.
        # Any spare columns of a user's large cost are still random.
        self.is_as_started = len(track.best.Y) > SMALL and track.best.cost.user_written
        self._passed = np.inf  # The last shift of S that showed no saddle.
        self.saddle_rounds = 0  # Successive rounds that seemed to end at a saddle.

    def is_too_low(self, test_failed: bool) -> bool:
        """Whether to look for new columns, given the fate of the optimality test."""
        # On the way to an exact fit, all of S is error, and new columns slow it down.
        # So it is while the cost still falls by a good part of itself.
        before, self.cost = self.cost, self.track.cost
        fall = _FALLING if self.rounds.is_early else 0.0
        fall = _VANISHING if is_nearly_zero(self.track) else fall
        vanishing = abs(self.cost) < fall * abs(before)
        saddle = test_failed and self._converged()
        saddle = saddle or (not vanishing and self._is_plainly_a_saddle())
        self.saddle_rounds = self.saddle_rounds + 1 if saddle else 0
        # A wide eigensolve costs many rounds of an accelerator, so wait for one more.
        wait = 1 if self.rounds.is_special and not self.lowered else 0
        return self.saddle_rounds > wait or self.rounds.idle > 0

    def is_held_back(self) -> bool:
        """Whether descent has ended, but for a direction that ``max_rank`` forbids."""
        track, point, stalled = self.track, self.track.best, self.rounds.stalled
        if not point.rank == track.max_rank < point.manifold.n:
            return False
        if not (stalled or self._converged()):
            return False
        if len(self._directions(1)[0]):
            return True
        # Beside a very stiff term, rounding leaves a residual that no descent removes,
        # and S is known only to within that. The cap is then cleared only by an
        # eigenvalue that is positive by more.
        error = _OPTIMIZER_SADDLE * point.residual
        if not (stalled and point.residual > track.allowance()):
            return False
        return bool((lowest_eigenpairs(track, 1, error, 25)[0] < error).any())

    def increase(self) -> bool:
        """Add columns along negative curvature."""
        track = self.track
        self._keep(track.best.rank)
        if track.is_over:
            return False
        n, k = track.best.Y.shape
        wanted, sought = self._wanted(n, k)
        room = min(wanted, track.max_rank - k)
        if (blocks := track.best.manifold.blocks) and blocks.height <= SMALL:
            # A factor may have room where the widest has none.
            room = sought = min(wanted, n - k)
        if not room:
            return False
        sought = min(sought, room)
        values, vectors = self._directions(sought)
        if len(values) and sought < room:
            spare = gaussian(track.rng, (n, room - sought), vectors.dtype) / np.sqrt(n)
            vectors = np.hstack([vectors, spare])
            values = np.append(
                values, [track.dual_estimate().shifts().dual.size] * spare.shape[1]
            )
        if not add_columns(track, values, vectors):
            return False
        self.saddle_rounds, self.is_as_started = 0, False
        if self.lowered:
            self.lowered, self.least = False, max(self.least, k + 1)
        return True

    def lower(self) -> None:
        """Drop the columns that are heading for zero, where that costs nothing."""
        point = self.track.best
        if blocks := point.manifold.blocks:
            found = thinned(point, blocks, self.track.tolerance)
            if any(
                self.track.accept(p) for p in found if p.k >= min(self.least, point.k)
            ):
                self.lowered |= self.track.best.k < point.k
                return
        if point.k == point.manifold.equations.min_columns:
            return
        if self.is_as_started and (count := leading_columns(point)):
            squares, vectors = point.axes
            if self._shed(vectors[:, -count:], squares[:-count].sum() / squares.sum()):
                return
        if is_nearly_zero(self.track) and self._shed(*self._faint_tail()):
            self.lowered = True
            return
        dying = dying_columns(point, self.track.tolerance)
        counts = {
            min(max(self._with_spares(point.rank - d), self.least), point.rank)
            for d in (dying, dying // 2, 0)
        }
        self.lowered |= any(self._keep(count) for count in sorted(counts))

    def _wanted(self, n: int, k: int) -> tuple[int, int]:
        """How many columns to add, and how many of them are to be eigenvectors.

        The rank at most doubles, except where a dense eigensolve shows exactly which
        directions descend.
        """
        least = _SEVERAL if self.rounds.is_early else 2
        wanted = 5 * k if n <= SMALL else min(max(k, least), max(_BLOCK // n, 16))
        if self.lowered:  # Columns were dropped in haste. A few will put that right.
            wanted = _FEW
        # Sweeps turn random columns into useful ones faster than an eigensolver would.
        return wanted, _FEW if self._is_swept and n > SMALL else wanted

    def _with_spares(self, count: int) -> int:
        """The columns to keep, if so many are in use."""
        return count

    @property
    def _is_swept(self) -> bool:
        return bool(self.rounds.accelerator and self.rounds.accelerator.pass_time)

    def _converged(self) -> bool:
        return _SADDLE * self.track.best.residual <= self.track.allowance()

    def _is_plainly_a_saddle(self) -> bool:
        """Whether all columns are in use, and S too negative to blame on error."""
        track, point = self.track, self.track.best
        squares, is_special = point.axes[0], self.rounds.is_special
        faint = squares[0] < _FAINT * squares[len(squares) // 2]
        spare = self.lowered or point.rank < point.k or (faint and is_special)
        early = is_special and self.rounds.count < _SETTLING
        if spare or early or point.k == track.max_rank:
            return False
        residual = point.residual
        if faint:  # That direction may yet turn, which hardly shows in the gradient.
            residual = max(residual, norm(point.gradient @ point.whitening[:, 0]) / 2)
        margin = _SADDLE if is_special else _OPTIMIZER_SADDLE
        shift = max(margin * residual, track.allowance())
        if self.rounds.is_early and shift > self._passed / _NEWS:
            return False
        is_factored = not self.rounds.accelerator and has_dual_inverse(point.cost)
        if is_factored and dual_inverse(point).shift <= shift:
            return False  # The next round needs that factorization anyway.
        shifts = track.dual_estimate().shifts()
        is_hasty = self.is_hasty or self.rounds.is_early
        passes = shifts.seems_enough(shift) if is_hasty else shifts.test(shift)
        self._passed = shift if passes else np.inf
        return not passes

    def _keep(self, count: int) -> bool:
        narrow = truncated(self.track.best, count)
        return narrow is not None and self.track.accept(narrow)

    def _faint_tail(self) -> tuple[Array, float]:
        """The directions of Y above a very faint tail, and that tail's share.

        At an exact fit S vanishes, nothing pushes on the tail, and it fades slowly.
        """
        squares, vectors = (part[..., ::-1] for part in felt_axes(self.track.best))
        tails = np.append(squares[:0:-1].cumsum()[::-1], 0) / (squares.sum() or 1.0)
        gaps = (tails[:-1] < _TAIL) & (squares[1:] < _TAIL * squares[:-1])
        count = int(gaps.argmax()) + 1 if gaps.any() else 0
        return vectors[:, :count], max(tails[count - 1], 0.0)

    def _shed(self, axes: Array, tail: float) -> bool:
        """Try these directions of Y alone, after a short descent on them."""
        track, point, count = self.track, self.track.best, axes.shape[1]
        equations = point.manifold.equations
        if count < max(self.least, equations.min_columns):
            return False
        if tail >= self.failed.get(count, np.inf) * _RETRY:
            return False
        Y = equations.restore(track.task.chain.refilled(point.Y @ axes))
        if Y is None or not np.isfinite((narrow := point.moved_to(Y)).value):
            return False
        trial = Track(track.task, narrow)
        trial.scale = track.scale
        if not self.rounds.is_early or is_nearly_zero(track):
            target = track.best.gradient_norm / 10
            self.rounds.optimize(Descent(trial, target, products=_TRIAL_PRODUCTS))
        elif narrow.value > track.cost:
            Rounds(trial, None).descend(_TRIAL_REDUCTION)
        if track.accept(trial.best):
            return True
        self.failed[count] = tail
        return False

    def _directions(self, count: int) -> tuple[Array, Array]:
        """Up to ``count`` low eigenpairs of S, if the lowest earns a new column."""
        track, idle = self.track, self.rounds.idle
        threshold = max(
            track.allowance() / 2, track.dual_estimate().shifts().dual.rounding
        )
        if not idle:
            threshold = max(threshold, track.best.residual)
        values, vectors = lowest_eigenpairs(track, count, threshold, 25, self.faint)
        if not (values < -threshold).any():
            return values[:0], vectors[:, :0]
        track.note_eigenvalue(values[0])
        if len(vectors) > SMALL:  # These estimates are rough, and lie too high.
            return values, vectors
        useful = values < min(-threshold, values[0] / 100)
        return values[useful], vectors[:, useful]
