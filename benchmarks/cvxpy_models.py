"""Models written in CVXPY, beside SCS and Clarabel, from `solve` to its return.

Each solve gets a new problem, so its time includes CVXPY's compilation. SCS runs at the
loosest of its tolerances at which its value is within 1e-6 of ours and its point meets
the constraints to 1e-6, and only that run is counted. A time with ">" is of a run that
reached the limit, and enters the means as it is.
"""

import argparse
import gc
import time
import warnings
from statistics import geometric_mean, median

import common
import cvxpy as cp
import numpy as np
from modelling import styles, variables

import pymanopt_psd as psd

ACCURACY = 1e-6
SUITES = {"styles": styles.MODELS, "variables": variables.MODELS}
_LARGEST_CLARABEL = 12_000
"""The most entries of semidefinite cones. Its memory grows as their square."""


def timed(model, **options):
    """The seconds that a solve takes, and the solved problem."""
    function, _, usual = model

    def pose():
        return cp.Problem(*function(usual, np.random.default_rng(0)))

    if options["solver"] == cp.SCS:
        options |= common.tuned_scs(pose())
    problem = pose()
    gc.collect()  # Or one solver would pay for the other's garbage.
    started = time.perf_counter()
    problem.solve(**options)
    return time.perf_counter() - started, problem


def violation(problem):
    """The largest miss of a constraint, over the largest entry of any of them."""
    constraints = problem.constraints + [
        c for v in problem.variables() for c in v.domain
    ]
    sizes = [np.max(abs(side.value)) for c in constraints for side in c.args]
    return max(np.max(c.violation()) for c in constraints) / max(sizes)


def by_scs(model, value, limit):
    """Seconds, and whether they were enough. A value of zero is met absolutely."""
    for eps in 10.0 ** -np.arange(4, 11):
        options = {"eps": eps, "time_limit_secs": limit, "max_iters": 10**8}
        seconds, problem = timed(model, solver=cp.SCS, **options)
        error = abs(problem.value - value) / (abs(value) if abs(value) > 1e-9 else 1)
        if error <= ACCURACY and violation(problem) <= ACCURACY:
            return seconds, True
        if seconds > limit:
            break
    return seconds, False


def by_clarabel(model, problem, limit):
    dims = problem.get_problem_data(psd.CVXPYSolver())[0]["dims"]
    if max(dims.psd) ** 2 / 2 > _LARGEST_CLARABEL:
        return "too large"
    try:
        seconds, solved = timed(
            model, solver=cp.CLARABEL, time_limit=limit, max_threads=1
        )
    except cp.SolverError:
        return "fails"
    return "> " * (solved.status == "user_limit") + common.figure(seconds)


def compare(name, model, options):
    """A row of the table, and SCS's time over ours."""
    runs = []
    while len(runs) < 3 and sum(seconds for seconds, _ in runs) < options.limit / 4:
        own = {"seed": len(runs), "max_time": options.limit}
        runs.append(timed(model, solver=psd.CVXPYSolver(), **own))
    ours, problem = median(seconds for seconds, _ in runs), runs[0][1]
    is_solved = all(each.status == "optimal" for _, each in runs)
    value = problem.value
    if not is_solved:
        value = timed(model, solver=cp.SCS, eps=1e-9, time_limit_secs=options.limit)[
            1
        ].value
    theirs, is_enough = by_scs(model, value, options.limit)
    row = [name, model[2], "> " * (not is_solved) + common.figure(ours)]
    row += [
        "> " * (not is_enough) + common.figure(theirs),
        common.figure(theirs / ours),
    ]
    row += [by_clarabel(model, problem, options.limit)] if options.clarabel else []
    common.progress(" | ".join(map(str, row)))
    return row, theirs / ours


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--suite", choices=SUITES, default="styles", help="a file in modelling/")
    add("--models", nargs="+", help="the names of those to run")
    add("--limit", type=float, default=60, help="seconds for one solve")
    add("--clarabel", action="store_true", help="time Clarabel too")
    options = parser.parse_args()
    common.restart_on_one_thread()
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    models = SUITES[options.suite]
    for function, small, _ in models.values():  # Compiles or loads our kernels.
        timed((function, small, small), solver=psd.CVXPYSolver())
    function, small, _ = styles.MODELS["k_means"]  # Too large for interior points.
    timed((function, small, 3 * small), solver=psd.CVXPYSolver())
    rows, ratios = zip(
        *(compare(name, models[name], options) for name in options.models or models),
        strict=True,
    )
    header = ["Model", "n", "Ours", "SCS", "Ratio"] + ["Clarabel"] * options.clarabel
    print(common.markdown_table(header, rows))
    print(f"\nSCS over ours, geometric mean: {geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
