"""Max-cut written in CVXPY: our solver beside SCS, from `solve` to its return.

Each solve gets a new problem, so its time includes CVXPY's compilation. Accuracy is
judged alike for both: the solution is made feasible, and its value compared with the
reference. SCS runs at the loosest of its tolerances that reaches that accuracy, and
only that run is counted. Where its time runs out first, the ratio is a lower bound.
"""

from __future__ import annotations

import argparse
import time
import warnings

import common
import cvxpy as cp
import numpy as np

import pymanopt_psd as psd

GRAPHS = ("toruspm3-8-50", "G1")


def timed(instance, **options):
    """The seconds that a solve takes, its relative error, and the solved problem."""

    def pose():
        X = cp.Variable((instance.n, instance.n), PSD=True)
        cut = cp.Maximize(cp.trace(-instance.matrix @ X))
        return X, cp.Problem(cut, [cp.diag(X) == 1])

    if options["solver"] == cp.SCS:
        options |= common.tuned_scs(pose()[1])
    X, problem = pose()
    started = time.perf_counter()
    problem.solve(**options)
    seconds = time.perf_counter() - started
    if X.value is None:
        return seconds, np.inf, problem
    values, vectors = np.linalg.eigh(X.value)
    factor = vectors * np.sqrt(np.maximum(values, 0))
    return seconds, instance.error(instance.cost(factor)), problem


def time_scs(instance, accuracy, limit):
    """Seconds and error of the first run to reach the accuracy, or of the longest."""
    runs = []
    for eps in accuracy * 10.0 ** -np.arange(4):
        seconds, error, _ = timed(
            instance, solver=cp.SCS, eps=eps, time_limit_secs=limit
        )
        if error <= accuracy:
            return seconds, error
        runs.append((seconds, error))
        if (limit := limit - seconds) <= 0:
            break
    return max(runs)


def compare(instance, accuracy, limit):
    """One row of the table."""
    common.progress(instance.name)
    options = {"solver": psd.CVXPYSolver(), "tolerance": accuracy, "seed": 0}
    seconds, error, problem = timed(instance, **options)
    own = problem.solver_stats.setup_time + problem.solver_stats.solve_time
    theirs, their_error = time_scs(instance, accuracy, limit)
    more = "" if their_error <= accuracy else "> "
    return [
        instance.name,
        instance.n,
        *map(common.figure, (seconds, own, seconds - own)),
        f"{error:.0e}",
        more + common.figure(theirs),
        f"{their_error:.0e}",
        more + common.figure(theirs / seconds),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default=common.DATA, help="the benchmark data")
    parser.add_argument("--graphs", nargs="+", default=GRAPHS)
    parser.add_argument("--accuracy", type=float, default=1e-4, help="relative error")
    parser.add_argument(
        "--limit", type=float, default=30, help="SCS's seconds on each graph"
    )
    arguments = parser.parse_args()
    common.restart_on_one_thread()
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    instances = common.published_instances(arguments.data, arguments.graphs)
    small = common.Instance("small", "random", common.random_graph(200, 6))
    timed(small, solver=psd.CVXPYSolver())  # Loads the compiled code.
    rows = [compare(each, arguments.accuracy, arguments.limit) for each in instances]
    header = ["Graph", "n", "Seconds", "Our share", "CVXPY's", "Error"]
    print(common.markdown_table([*header, "SCS", "Its error", "Ratio"], rows))


if __name__ == "__main__":
    main()
