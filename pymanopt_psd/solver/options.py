"""The settings of one solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_psd._arrays import Seed
from pymanopt_psd.solver.limits import Limits
from pymanopt_psd.solver.result import Record


@dataclass(frozen=True)
class Options:
    """The arguments of ``RankEscalation``, checked."""

    optimizer: Optimizer | None
    tolerance: float
    absolute_tolerance: float
    convex: bool | None
    schedule: str
    max_rank: int | None
    max_time: float
    limits: Limits
    prove: bool
    seed: Seed
    verbosity: int
    log_verbosity: int
    callback: Callable[[Record], object] | None
