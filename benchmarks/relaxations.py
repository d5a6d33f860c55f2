"""Standard relaxations and fits, each to the default tolerance, and beside SCS.

The problems are in modelling/programs.py. Our time is the median of up to three seeds.
A run that ends unsolved, or at a wrong value, counts as the limit. SCS is timed as in
cvxpy_models.py.

To time another release on the same problems, put it first on PYTHONPATH.
"""

import argparse
import time
import warnings
from pathlib import Path
from statistics import geometric_mean

import common
import numpy as np
from modelling.programs import programs

import pymanopt_psd as psd

_AGREEMENT = 1e-5
"""The known values are good to about six digits."""


def timed(make, value, limit):
    """The run of median time: its seconds, whether it is right, and its result."""
    runs = []
    while len(runs) < 3 and sum(run[0] for run in runs) < limit:
        cost, manifold, rows = make()
        options = {"convex": True, "seed": len(runs), "max_time": limit}
        started = time.perf_counter()
        result = psd.minimize(cost, manifold, constraints=rows, **options)
        seconds = time.perf_counter() - started
        error = abs(result.cost - value) / (abs(value) or 1)
        is_right = result.status.solved and error <= _AGREEMENT
        runs.append((seconds if is_right else limit, is_right, result))
    return sorted(runs, key=lambda run: run[0])[len(runs) // 2]


def beside_scs(make, value, limit):
    """Seconds, and whether they were enough."""
    from cvxpy_models import by_scs
    from modelling.twins import twin

    return by_scs((lambda *_: twin(*make()), None, None), value, limit)


def load_kernels():
    n = 60
    C = common.random_graph(n, 6).toarray()
    rows = [psd.EntryConstraint(*np.nonzero(np.triu(C)), lower=-0.5)]
    psd.minimize(psd.LinearCost(C), psd.Elliptope(n), constraints=rows, seed=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--data", type=Path, default=common.DATA, help="holds relaxations/")
    add("--only", nargs="+", default=[""], help="parts of the names of those to run")
    add("--limit", type=float, default=20, help="seconds for one of our solves")
    add("--scs", type=float, metavar="SECONDS", help="time SCS too, up to this limit")
    add("--all-threads", action="store_true", help="leave the thread counts alone")
    options = parser.parse_args()
    if not options.all_threads:
        common.restart_on_one_thread()
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    load_kernels()
    rows, times, ratios = [], [], []
    for name, (make, value) in programs(options.data / "relaxations").items():
        if not any(word in name for word in options.only):
            continue
        seconds, is_right, result = timed(make, value, options.limit)
        row = [name, len(result.point), result.rank]
        row.append("> " * (not is_right) + common.figure(seconds))
        times.append(seconds)
        if options.scs:
            best = result.cost if is_right else value
            theirs, is_enough = beside_scs(make, best, options.scs)
            row.append("> " * (not is_enough) + common.figure(theirs))
            ratios.append(theirs / seconds)
        common.progress(" | ".join(map(str, row)))
        rows.append(row)
    header = ["Problem", "n", "Rank", "Ours"] + ["SCS"] * bool(ratios)
    print(common.markdown_table(header, rows))
    print(f"\nOur seconds, geometric mean: {geometric_mean(times):.2f}")
    if ratios:
        print(f"SCS over ours, geometric mean: {geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
