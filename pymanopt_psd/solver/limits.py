"""Pymanopt's stopping criteria and log, as the driver keeps them."""

from __future__ import annotations

import collections
import dataclasses
import time
from typing import Any

from pymanopt_psd._arrays import Array, as_real
from pymanopt_psd.solver.result import Result, Status


@dataclasses.dataclass(frozen=True)
class Limits:
    """The limits on a run, as ``minimize`` describes them. None is no limit."""

    max_iterations: int | None = None
    max_cost_evaluations: int | None = None
    min_gradient_norm: float | None = None
    min_step_size: float | None = None

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if value is not None and not as_real(value, name) >= 0:
                raise ValueError(f"{name} must be zero or more, not {value!r}.")

    def reached(self, iterations: int, cost_evaluations: int) -> Status | None:
        """The status for a count that has reached its limit."""
        for status, count, limit in (
            (Status.MAX_ITERATIONS, iterations, self.max_iterations),
            (Status.MAX_COST_EVALUATIONS, cost_evaluations, self.max_cost_evaluations),
        ):
            if limit is not None and count >= limit:
                return status
        return None


def pymanopt_log(
    result: Result,
    points: list[Array] | None,
    limits: Limits,
    max_time: float,
    parameters: dict[str, Any],
) -> dict[str, Any]:
    """The log in Pymanopt's layout. It has iterations if their points were kept."""
    iterations = None
    if points is not None:
        iterations, epoch = collections.defaultdict(list), time.time() - result.time
        points = [*points[:-1], result.point]
        for number, (record, Y) in enumerate(zip(result.history, points, strict=False)):
            entry = dataclasses.asdict(record)
            entry |= {"time": epoch + record.time, "iteration": number, "point": Y}
            for key, value in entry.items():
                iterations[key].append(value)
    return {
        "optimizer": "RankEscalation",
        "stopping_criteria": {"max_time": max_time, **dataclasses.asdict(limits)},
        "optimizer_parameters": parameters,
        "iterations": iterations,
    }
