"""Whether a result's claims stand beside CVXPY's optimum, in units of one."""

import cvxpy as cp
import numpy as np

SLACK = 10
"""The tolerances by which a solved cost may differ from the optimum, or a row miss."""
ORACLE = 3e-7
"""The error of Clarabel's optimum, relative to that plus one."""


def faults(trial, result):
    """A message for each kind of false claim that the result makes."""
    problem, tolerance = trial.problem, trial.options["tolerance"]
    points = result.point if problem.factors[1:] else [result.point]
    matrices = []
    for factor, point in zip(problem.factors, points, strict=True):
        Y = factor.factor(point)
        matrices.append(X := cp.Constant(Y @ Y.conj().T))
        if any(np.max(rule.violation()) > 1e-10 for rule in factor.conditions(X)):
            return {"wrong point": f"a factor is off its {factor.kind}"}
    value, cost = float(problem.objective(matrices).value), result.cost / trial.unit
    size = 1 + sum(abs(X.value).sum() for X in matrices)
    if not abs(cost - value) <= 1e-10 * (abs(value) + size):
        return {"wrong point": f"the cost is {value:.15g}, not {cost:.15g}"}

    found, optimum = {}, problem.optimum
    bound = -np.inf if result.lower_bound is None else result.lower_bound / trial.unit
    error = ORACLE * (1 + abs(optimum))
    ceiling = optimum + error
    if not problem.constraints:
        ceiling = np.fmin(ceiling, value + 1e-12 * (abs(value) + size))
    if bound > ceiling or result.status.name == "UNBOUNDED":
        found["false bound"] = f"{result.status.name}, {bound:.12g} > {optimum:.12g}"
    if result.status.solved:
        misses = [
            np.max(piece.condition(matrices).violation()) / len(piece.b)
            for piece in problem.constraints
        ]
        if optimum == np.inf or not result.gap <= tolerance:
            found["false optimal"] = f"the gap is {result.gap:.3g}, at {optimum:.12g}"
        elif abs(value - optimum) > SLACK * tolerance * abs(optimum) + error:
            found["false optimal"] = f"the cost is {value:.12g}, not {optimum:.12g}"
        elif (miss := max(misses, default=0.0) / size) > SLACK * tolerance:
            found["false optimal"] = f"a constraint is missed by {miss:.3g}"
    return found
