"""Whether a result's claims stand, in the units that its problem was planted in."""

import numpy as np

from planted.problems import trace

EPS = np.finfo(float).eps
SLACK = 10
"""The tolerances by which a solved cost may differ from the optimum, or a row miss."""
CLAIMS = ("OPTIMAL", "STATIONARY", "INFEASIBLE", "UNBOUNDED")


def faults(trial, result):
    """A message for each kind of false claim that the result makes."""
    problem, status = trial.problem, result.status.name
    Y, tolerance = result.point / trial.d[:, None], trial.options["tolerance"]
    value, cost = problem.value(Y) + trial.offset, result.cost / trial.cost_unit
    terms = np.vdot(abs(Y), abs(problem.C) @ abs(Y)) + abs(value)
    if status != "UNBOUNDED" and not abs(cost - value) <= 1e-9 * (terms + len(Y)):
        return {"wrong point": f"the cost is {value:.15g}, not {cost:.15g}"}
    if trial.room and np.vdot(result.point, result.point).real > trial.max_trace * (
        1 + 1e-12
    ):
        return {"wrong point": "the trace is above max_trace"}
    stated = "OPTIMAL" if status == "STATIONARY" else status
    if status in CLAIMS and stated != problem.answer:
        kind = "false optimal" if result.status.solved else "false bound"
        return {kind: f"{status}, but the problem is {problem.answer}"}

    found, bound = {}, result.lower_bound
    optimum = {"INFEASIBLE": np.inf, "UNBOUNDED": -np.inf}.get(problem.answer)
    optimum = problem.optimum + trial.offset if optimum is None else optimum
    size = np.vdot(abs(problem.point), abs(problem.C) @ abs(problem.point)) + len(Y)
    if bound is not None and not bound / trial.cost_unit <= optimum + 100 * EPS * size:
        found["false bound"] = f"{bound / trial.cost_unit:.12g} is above {optimum:.12g}"
    if result.upper_bound is not None and not value >= optimum - 1e-10 * size:
        found["false bound"] = f"the upper bound {value:.12g} is below {optimum:.12g}"
    if result.status.solved:
        is_zero = abs(optimum) < 1e-12 * size
        allowed = 1e-9 * size if is_zero else tolerance * abs(optimum)
        if not result.gap <= tolerance:
            found["false optimal"] = f"the gap is {result.gap:.3g}"
        elif not abs(value - optimum) <= SLACK * allowed:
            found["false optimal"] = f"the cost is {value:.12g}, not {optimum:.12g}"
        elif not (miss := _miss(problem, Y)) <= SLACK * tolerance:
            found["false optimal"] = f"a row is missed by {miss:.3g} of its size"
    return found


def _miss(problem, Y):
    """The largest miss, over the row's bound or sum |A_jk| sqrt(X_jj X_kk)."""
    lengths, worst = np.linalg.norm(Y, axis=1, keepdims=True), 0.0
    for A, low, high in zip(problem.A, problem.lower, problem.upper, strict=True):
        nearest = np.clip(value := trace(A, Y), low, high)
        size = max(abs(nearest), trace(abs(A), lengths), 1e-300)
        worst = max(worst, abs(value - nearest) / size)
    return worst


def disagreement(trial, result, twin):
    """How the result in units of one differs from this one, if it does."""
    if result.status is not twin.status:
        return f"{result.status.name}, but {twin.status.name} in units of one"
    difference = abs(result.cost / trial.cost_unit - twin.cost)
    allowed = SLACK * trial.options["tolerance"] * abs(twin.cost) + 1e-9
    if result.status.solved and difference > allowed:
        return f"the costs differ by {difference:.3g}"
    return None
