"""When the method of multipliers hands over to splitting in X, and for how long.

Time here is nominal, counted from the sizes of the arrays, so that a seed repeats.
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from pymanopt_psd._arrays import EPS, Array, norm
from pymanopt_psd.certificate.dual import FORMED
from pymanopt_psd.constraints.maps import EntryMap, FaceMap
from pymanopt_psd.constraints.system import System
from pymanopt_psd.descent.splitting.fit import Unaffordable
from pymanopt_psd.descent.splitting.iteration import Splitting
from pymanopt_psd.descent.splitting.model import read_model
from pymanopt_psd.descent.splitting.reading import Lengthy
from pymanopt_psd.solver.run import Run

_LEAST, _USUAL = 30, 400
"""The passes get the time of the first number of steps. Splitting follows if at their
pace they would then need longer than the second, which is what it usually takes."""
_QUICK, _QUICK_START = 5, 300
"""Splitting goes first if a step is worth at most so many gradients, and reading the
rows and factoring them at most so many steps."""
_HIGH_RANK, _SLOWER = 0.25, 4
"""From this share of the order on, the passes are expected to slow down so much."""
_PATIENCE = 400
"""Splitting ends after this many steps, or half of all, with no halved distance."""
_NEAR = 1e4
"""Within this distance a problem is hardly infeasible, so cheap steps go on longer."""
_EXACT = 1e-14
"""A fit is taken to be exact below this share of the cost's scale."""
_SLOPE = 1.5
"""The slope of a cost, as a matrix, takes as long as so many gradients."""
_TURNS = 3
_BETWEEN, _LONGEST = 100, 1e9
"""The most steps, and nanoseconds, between two points that are put to the verdict."""
_LARGEST = 2e6
"""The most entries that the blocks of X may have."""
_OUTGROWN = 30
"""Splitting ends if the norm of Y grows to this many times the expected one."""


class Handover:
    """Watches the passes, and runs the splitting when it promises more.

    Args:
        allowed: Whether it may.
    """

    def __init__(self, run: Run, system: System, allowed: bool) -> None:
        self.run, self.system, manifold = run, system, run.best.manifold
        blocks, is_complex = manifold.blocks, manifold.dtype is complex
        orders = blocks.orders if blocks else np.array([manifold.n])
        factors = 1.0 + (blocks.is_complex if blocks else is_complex)
        self.order, entries = int(orders.max()), float((factors * orders**2).sum())
        self.turns = _TURNS * (allowed and self.order <= FORMED and entries <= _LARGEST)
        self.step_time = 2e5 + (factors * orders**2) @ (120 + 0.15 * orders)
        self.step_time += _mixing_time(system)
        self._splitting: Splitting | None = None
        self._setup = _setup_time(system)
        self._wait = _LEAST * self.step_time + self._setup
        self._record: list[tuple[float, float]] = []
        self._evaluations, self._is_patient = 0, False

    @property
    def is_exact_fit(self) -> bool:
        """Whether the cost all but vanishes. Its last digits suit the passes better."""
        run = self.run
        is_faint = abs(run.verdict.point.value) < _EXACT * run.scale
        return not run.best.cost.linear and is_faint and run.verdict.violation < 1e-4

    def is_due(self, remaining: float, evaluations: int, is_spent: bool) -> bool:
        """Note the distance that remains, after so many evaluations in all.

        Args:
            is_spent: Whether the passes would now give up.
        """
        if not self.turns or self.is_exact_fit:
            return False
        spent, lowest = self._record[-1] if self._record else (0.0, math.inf)
        if self._record:
            spent += (evaluations - self._evaluations) * self._evaluation_time()
        lowest, self._evaluations = min(lowest, max(remaining, 1.0)), evaluations
        self._record.append((spent, lowest))
        is_quick = self.step_time <= _QUICK * self._evaluation_time()
        is_quick &= self._setup <= _QUICK_START * self.step_time
        if is_spent or (self.turns == _TURNS and is_quick):
            return True
        if spent < self._wait:
            return False
        then, before = next(r for r in reversed(self._record) if r[0] <= spent / 2)
        is_high = self.run.best.k >= _HIGH_RANK * self.order
        usual = _USUAL * self.step_time / (_SLOWER if is_high else 1)
        usual += self._setup
        return (spent - then) * math.log(lowest) > usual * math.log(before / lowest)

    def points(
        self, y: Array
    ) -> Generator[tuple[Array, Array], tuple[float, float], None]:
        """Factors on the manifold with their multipliers, from the run's point on.

        It is to be sent the primal and the dual distance of each.
        """
        self.turns, self._record = self.turns - 1, []
        try:
            yield from self._points(y)
        except Unaffordable:
            self.turns = 0
        except Lengthy as reading:  # The passes first get as long as that takes.
            self._setup += _SLOPE * reading.count * self._evaluation_time()
            self._wait, self._is_patient = self._setup, True

    def _points(
        self, y: Array
    ) -> Generator[tuple[Array, Array], tuple[float, float], None]:
        run, best = self.run, self.run.best
        equations = best.manifold.constraints
        if self._splitting is None:
            model = read_model(
                best.cost, best.manifold, self.system, best.Y, self._is_patient
            )
            if model is None:
                raise Unaffordable
            self._splitting = Splitting(model)
        splitting = self._splitting
        splitting.start(best.Y, y, equations.matrix(run.guide.point.multipliers))
        between = int(np.clip(_LONGEST / self.step_time, 5, _BETWEEN))
        longest = min(run.longest, _OUTGROWN * max(run.length, best.length))
        aim, lowest, since = 1e-4, math.inf, 0
        patience = float(_PATIENCE)
        while splitting.count - since < patience and aim > EPS:
            for _ in range(min(between, 20 + splitting.count)):
                splitting.step()
                if not splitting.residual > aim:
                    break
            self._wait = max(self._wait, splitting.count * self.step_time)
            Y, y = splitting.solution()
            if not norm(Y) < longest:
                return
            aim = splitting.residual / 2
            if not norm(Y) > 0 or (restored := equations.restore(Y)) is None:
                continue
            primal, dual = yield restored, y
            splitting.lean, remaining = primal / (dual or 1e-300), max(primal, dual)
            aim = splitting.residual / np.clip(remaining, 1.3, 1000)
            if remaining < lowest / 2:
                lowest, since = remaining, splitting.count
                patience = max(
                    _PATIENCE, since, (lowest < _NEAR) * _LONGEST / self.step_time
                )

    def _evaluation_time(self) -> float:
        """That of one gradient of the augmented Lagrangian, and its use."""
        Y, parts = self.run.best.Y, self.system.parts
        (n, k), width = Y.shape, 2 if Y.dtype.kind == "c" else 1
        time = (
            1.5e5
            + 4e5 * self.run.best.cost.user_written
            + 50 * Y.size * width
            + 15 * self.system.count
        )
        for part, _ in parts:
            if not isinstance(part, EntryMap):
                time += 2e5
            elif part.dense:
                time += n * n * width * (6 + 0.15 * k * width)
            else:
                time += len(part.rows) * width * (10 + k)
        return time + _mixing_time(self.system)


def _setup_time(system: System) -> float:
    """That of reading the rows that are functions, and of factoring the dense ones."""
    time, dense, squares = 0.0, 0, system.n**2
    for part, _ in system.parts:
        if isinstance(part, EntryMap):
            dense += part.count * isinstance(part.mix, np.ndarray)
        elif not isinstance(part, FaceMap):
            time += part.count * (3e5 + squares * (20 + 0.1 * part.count))
            dense += part.count
    return time + 0.05 * dense * squares / 2 * min(dense, squares / 2)


def _mixing_time(system: System) -> float:
    """That of one product each way with the matrices that combine entries into rows."""
    mixes = (getattr(part, "mix", None) for part, _ in system.parts)
    return sum(
        mix.size * (0.7 if isinstance(mix, np.ndarray) else 2.5)
        for mix in mixes
        if mix is not None
    )
