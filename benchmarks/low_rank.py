"""Large problems of low rank: a certified solve beside an uncertified L-BFGS.

The baseline's width and its stop are chosen with hindsight. It fits any equations by
least squares, to 1e-12 of the squared data, and goes to within 1e-9 of any other
optimum. Prints Markdown. Times are CPU seconds on one thread, after compilation.
"""

from __future__ import annotations

import argparse
import statistics
import time

from common import figure, markdown_table, progress, restart_on_one_thread
from large.baseline import lbfgs
from large.problems import PROBLEMS

import pymanopt_psd as psd


def solve(problem, **options):
    given = problem.cost, problem.manifold
    return psd.minimize(*given, constraints=problem.constraints, convex=True, **options)


def timed(function, *args, **kwargs):
    started = time.process_time()
    return function(*args, **kwargs), time.process_time() - started


def compare(problem, limit, seed=0):
    """Our result and seconds, and the baseline's seconds if it gets there."""
    result, ours = timed(solve, problem, seed=seed, max_time=limit)
    rank, goal = result.rank, 1e-12 * (problem.size or 0)
    if problem.size is None:
        options = {"initial_point": result, "tolerance": 1e-9, "max_time": limit}
        finer = solve(problem, seed=seed, **options)
        rank, goal = finer.rank, finer.cost * (1 + 1e-9)
    value, theirs = timed(lbfgs, problem.fit, problem.start(rank), goal)
    return result, ours, theirs if value <= goal else None


def table(names, scale, limit):
    rows, ratios = [], []
    for name in names:
        progress(name)
        solve(PROBLEMS[name](0.2), seed=0, max_time=2)  # Loads the kernels.
        problem = PROBLEMS[name](scale)
        result, ours, theirs = compare(problem, limit)
        ratios += [ours / theirs] if theirs else []
        beside = [figure(theirs), figure(ratios[-1])] if theirs else ["fails", ""]
        found = [result.status.name, result.rank, figure(ours)]
        rows.append([name, problem.manifold.n, *found, *beside])
    rows.append(
        ["geometric mean", *[""] * 5, figure(statistics.geometric_mean(ratios))]
    )
    header = ["Problem", "n", "Status", "Rank", "Ours", "Baseline", "Ratio"]
    return markdown_table(header, rows)


if __name__ == "__main__":
    restart_on_one_thread()
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    parser.add_argument("--scale", type=float, default=1, help="multiplies each order")
    parser.add_argument("--limit", type=float, default=60, help="seconds for a solve")
    arguments = parser.parse_args()
    print(table(arguments.problems, arguments.scale, arguments.limit))
