"""Several calls of the driver under one time limit, Ctrl-C and progress bar."""

from __future__ import annotations

import contextlib
import functools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.solver.driver import as_options, run_with
from pymanopt_psd.solver.progress import Progress
from pymanopt_psd.solver.result import Result, Status

_EARLY = (
    Status.MAX_TIME,
    Status.INTERRUPTED,
    Status.MAX_ITERATIONS,
    Status.MAX_COST_EVALUATIONS,
)
_SAMPLE_ORDER = 350


class Stages:
    """Runs the stages of one continuation with the user's driver options.

    Stages are repeatable and their bounds proven, unless the options say otherwise.

    Args:
        manifold: Makes the feasible set from its order n.

    Attributes:
        stopped: Why no further work is to be done, once there is such a reason.
    """

    def __init__(
        self, manifold: Callable[[int], PSDManifold], /, **options: Any
    ) -> None:
        as_options(options)  # Refuses a bad option before any work is done.
        self.tolerance: float = options.get("tolerance", 1e-6)
        self.absolute_tolerance: float = options.get("absolute_tolerance") or 0.0
        self.max_rank: int | None = options.get("max_rank")
        self.max_iterations: int | None = options.get("max_iterations")
        self.as_printed = options.get("schedule") == "paper"
        self.stopped: Status | None = None
        limit = options.pop("max_time", None)
        self._deadline = time.perf_counter() + (math.inf if limit is None else limit)
        self._verbose = options.pop("verbosity", 0)
        self._options = {"prove": True, "seed": 0, **options}
        self._manifold = manifold

    def cap_rank(self, cap: int) -> None:
        """Use at most this many columns, or fewer if the options say so."""
        self.max_rank = self._options["max_rank"] = min(cap, self.max_rank or cap)

    def affords_eigh(self, n: int, count: float) -> bool:
        """Whether time remains for about ``count`` eigendecompositions of order n."""
        if self.stopped or n <= _SAMPLE_ORDER or self.time_left == math.inf:
            return self.proceed()
        return (
            count * self._eigh_seconds * (n / _SAMPLE_ORDER) ** 3 / 2 < self.time_left
        )

    @functools.cached_property
    def _eigh_seconds(self) -> float:
        """The time of a small eigh. A large one has about twice the flop rate."""
        sample = np.random.default_rng(0).random((_SAMPLE_ORDER,) * 2)
        started = time.perf_counter()
        np.linalg.eigh(sample)
        return time.perf_counter() - started

    def columns(self, wanted: float, order: int) -> int:
        """How many columns to start with. Algorithm 1 as printed starts with one."""
        limit = 1 if self.as_printed else min(order, self.max_rank or order)
        return min(math.ceil(wanted), limit)

    def minimize(
        self,
        cost: Cost,
        start: Array,
        constraints: Any = None,
        multipliers: Any = None,
        **overrides: Any,
    ) -> Result:
        """One stage. After a stop it only certifies ``start``, as well as it can."""

        def solve(seconds: float) -> Result:
            # After the deadline this is negative, so all stages share one grace period.
            options = replace(as_options(self._options | overrides), max_time=seconds)
            manifold = self._manifold(len(start))
            return run_with(options, cost, manifold, start, constraints, multipliers)

        result = None
        if self.proceed():
            with self.interruptible():
                result = solve(self.time_left)
        result = result or solve(min(self.time_left, 0))
        own = result.status is Status.MAX_ITERATIONS and "max_iterations" in overrides
        if own or result.status not in _EARLY:
            return result
        self.stopped = self.stopped or result.status
        return result._amended(status=self.stopped)

    @property
    def time_left(self) -> float:
        """The seconds until the limit."""
        return self._deadline - time.perf_counter()

    def proceed(self) -> bool:
        """Whether to go on to further work."""
        if self.stopped is None and self.time_left < 0:
            self.stopped = Status.MAX_TIME
        return self.stopped is None

    @contextlib.contextmanager
    def interruptible(self) -> Iterator[None]:
        """A block that Ctrl-C leaves, keeping what the block has stored so far."""
        try:
            yield
        except KeyboardInterrupt:
            self.stopped = Status.INTERRUPTED

    @contextlib.contextmanager
    def progress(self) -> Iterator[None]:
        """A block whose stages share one progress bar, if the user asked for one."""
        with Progress(self._options.get("callback"), self._verbose) as progress:
            self._options["callback"] = progress.add
            yield
