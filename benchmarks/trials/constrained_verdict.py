"""Whether the claims of a result with extra constraints stand."""

import numpy as np
import scipy.linalg

from trials import conic
from trials.oracles import EPS, Linear
from trials.rows import norms

GAIN = 10
"""The tolerances by which an OPTIMAL cost may lie below the optimum."""


def faults(trial, result, rounding, scale):
    """As ``verdict.faults``, given the cost's rounding error and its scale."""
    problem, tolerance = trial.problem, trial.options["tolerance"]
    if not (violation := problem.violation(result.point)) <= result.violation + 1e-13:
        return {"wrong point": f"violation {violation:.3g}, not {result.violation:.3g}"}
    if result.status.name == "INFEASIBLE":
        flaw = _flaw_in_proof(problem, result)
        return {"false bound": flaw} if flaw else {}

    found, cost, certificate = {}, result.cost / trial.scale, result.certificate
    bound = -np.inf if result.lower_bound is None else result.lower_bound / trial.scale
    optimum = conic.optimum(problem) if problem.feasible else np.inf
    error = conic.ACCURACY * (abs(optimum) + scale)
    if not bound <= optimum + error:
        found["false bound"] = f"{bound:.12g} is above the optimum {optimum:.12g}"
    elif isinstance(problem.plain, Linear):
        C = trial.scale * problem.plain.C
        dual, lowest, noise = _duality(problem, C, certificate)
        if not bound <= (
            ceiling := (dual + problem.domain.trace * noise) / trial.scale
        ):
            found["false bound"] = f"the multipliers give {bound - ceiling:.3g} less"
        elif not (excess := certificate.min_eigenvalue - lowest - noise) <= 0:
            found["false bound"] = f"min_eigenvalue is {excess / trial.scale:.3g} high"

    if result.status.name == "OPTIMAL":
        zero = 1e-11 * scale
        allowed = max(tolerance * abs(cost), zero * (abs(cost) <= zero)) + rounding
        if not problem.feasible:
            found["false optimal"] = "the constraints are contradictory"
        elif not result.violation <= tolerance:
            found["false optimal"] = f"the violation is {result.violation:.3g}"
        elif not (gap := cost - bound) <= allowed:
            found["false optimal"] = f"the gap is {gap:.3g}, above {allowed:.3g}"
        elif not (gain := optimum - cost) <= GAIN * allowed + error:
            found["false optimal"] = f"the cost is {gain:.3g} below {optimum:.12g}"
    return found


def _flaw_in_proof(problem, result):
    if problem.feasible:
        return "INFEASIBLE, but there is a feasible point"
    if result.lower_bound != np.inf:
        return f"INFEASIBLE, but the bound is {result.lower_bound}"
    dual, _, noise = _duality(problem, 0, result.certificate)
    if not dual > problem.domain.trace * noise:
        return f"the proof of infeasibility comes to {dual:.3g}"
    return None


def _duality(problem, C, certificate):
    """The multipliers' bound on tr(CX), the least eigenvalue of S, and its rounding.

    A multiplier of the wrong sign meets an infinite bound, and so proves nothing.
    """
    domain = problem.domain
    pairs = zip(problem.blocks, certificate.constraint_multipliers, strict=True)
    y = np.concatenate([block.unfold(given) for block, given in pairs])
    bounds = np.where(y > 0, problem.lower, np.where(y < 0, problem.upper, 0))
    combined, own = domain.combine(certificate.multipliers)
    S = C - combined - np.tensordot(y, problem.A, 1)
    lowest = np.linalg.eigvalsh(S)[0]
    least = domain.trace * min(lowest, 0)  # of <S, X>
    if not domain.has_slack:
        least = max(least, domain.total * scipy.linalg.eigvalsh(S, domain.metric)[0])
    size = np.linalg.norm(C) + np.linalg.norm(combined) + abs(y) @ norms(problem.A)
    return own + y @ bounds + least, lowest, 16 * EPS * size
