"""Whether a result's claims stand. All figures are divided by the trial's scale."""

import numpy as np

from trials import constrained_verdict
from trials.constrained import Constrained

KINDS = ("false bound", "false optimal", "wrong point")


def faults(trial, result):
    """A message for each of ``KINDS`` that the result is guilty of."""
    problem, Y, rng = trial.problem, result.point, np.random.default_rng(0)
    if not (violation := problem.domain.violation(Y)) <= 1e-11:
        return {"wrong point": f"the constraints are off by {violation:.3g}"}
    cost, value = result.cost / trial.scale, problem.value(Y)
    rounding = problem.rounding(Y, rng) if np.isfinite(value) else np.nan
    if not abs(cost - value) <= rounding:
        return {"wrong point": f"the cost is {value:.15g}, not {cost:.15g}"}
    if isinstance(problem, Constrained):
        return constrained_verdict.faults(trial, result, rounding, _scale(problem, rng))

    certificate, found = result.certificate, {}
    evidence = problem.evidence(certificate.multipliers / trial.scale, rng)
    ceiling = min(evidence.bound, value + rounding)
    bound = -np.inf if result.lower_bound is None else result.lower_bound / trial.scale
    lowest = certificate.min_eigenvalue / trial.scale
    if not bound <= ceiling:
        found["false bound"] = f"{bound:.12g} is {bound - ceiling:.3g} too high"
    elif not lowest <= evidence.min_eigenvalue:
        excess = lowest - evidence.min_eigenvalue
        found["false bound"] = f"min_eigenvalue is {excess:.3g} too high"

    if result.status.name == "OPTIMAL":
        gap = cost - min(bound, ceiling)
        allowed = _allowed_gap(trial, cost, rounding, rng)
        if not gap <= allowed:
            found["false optimal"] = f"the gap is {gap:.3g}, above {allowed:.3g}"
    return found


def _scale(problem, rng):
    points = (problem.domain.sample(rng, rank) for rank in (1, 2, 2, 3, 3, 4))
    return 2 * max(map(problem.sensitivity, points))


def _allowed_gap(trial, cost, rounding, rng):
    """As in docs/certificate.md, but with a scale of its own, from random points."""
    scale, tolerance = _scale(trial.problem, rng), trial.options["tolerance"]
    if abs(cost) <= max(2 * rounding, 1e-22 * scale):
        return 1e-11 * scale + rounding
    return tolerance * abs(cost) + rounding
