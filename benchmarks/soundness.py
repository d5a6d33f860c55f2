"""Solve seeded random problems, and recheck each result with an independent oracle.

    python benchmarks/soundness.py --jobs 2
    python benchmarks/soundness.py --only 4711
    python benchmarks/soundness.py --family extra

The exit status is 1 on any false bound, false OPTIMAL, wrong point or exception, or
if under 99.9% of the runs without a limit are solved. A contradictory problem is
solved by INFEASIBLE, and that status without a proof is a false bound.
"""

import argparse
import itertools
import multiprocessing
import sys
import time
import traceback
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial

from threadpoolctl import threadpool_limits
from trials import verdict
from trials.draw import FAMILIES, CtrlC, draw, family_of

FATAL = (*verdict.KINDS, "exception")
COLUMNS = ("problems", "no limit", "bounds", *FATAL, "unsolved")
PATIENCE = 60.0


@dataclass
class Outcome:
    index: int
    settings: str
    limited: bool
    bounded: bool = False
    seconds: float = 0.0
    faults: dict[str, str] = field(default_factory=dict)

    def __str__(self):
        faults = "; ".join(f"{kind}: {text}" for kind, text in self.faults.items())
        name = f"{self.index} {family_of(self.index)}"
        return f"{name} on {self.settings}: {faults or 'sound'}"


def examine(index, seed=0, patience=PATIENCE, verbose=False):
    """Solve one problem, and judge the result."""
    started = time.perf_counter()
    trial = draw(seed, index)
    outcome = Outcome(index, str(trial), bool(trial.limit))
    try:
        result = trial.solve(patience)
        if result.status.name == "INTERRUPTED" and "ctrl_c" not in trial.limit:
            raise KeyboardInterrupt  # The solver caught one that was meant for us.
        if verbose:
            print(result)
        outcome.bounded = result.lower_bound is not None
        outcome.faults = verdict.faults(trial, result)
        expected = "OPTIMAL" if trial.problem.feasible else "INFEASIBLE"
        if not trial.limit and result.status.name != expected:
            outcome.faults["unsolved"] = f"{result.status.name}, gap {result.gap:.3g}"
    except (Exception, CtrlC) as error:
        if verbose:
            traceback.print_exc()
        outcome.faults["exception"] = f"{type(error).__name__}: {error}"[:200]
    outcome.seconds = time.perf_counter() - started
    return outcome


def outcomes(task, indices, jobs):
    if jobs == 1:
        with threadpool_limits(1):
            yield from map(task, indices)
        return
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(jobs, context, threadpool_limits, (1,)) as pool:
        yield from pool.map(task, indices, chunksize=10)


def tally(outcomes):
    """The counts of ``COLUMNS``, and the seconds, for each family and for all."""
    families, total = defaultdict(Counter), Counter()
    for outcome in outcomes:
        counts = dict.fromkeys(["problems", *outcome.faults], 1)
        counts["no limit"] = int(not outcome.limited)
        counts["solved"] = int(not (outcome.limited or outcome.faults))
        counts["bounds"], counts["seconds"] = int(outcome.bounded), outcome.seconds
        for counter in families[family_of(outcome.index)], total:
            counter.update(counts)
    return {**families, "all": total}


def passes(total):
    sound = not any(total[kind] for kind in FATAL)
    return sound and 1000 * total["solved"] >= 999 * total["no limit"]


def print_table(table):
    print(f"\n{'family':<14}", *COLUMNS, "seconds", sep="  ")
    for name, counts in table.items():
        cells = [f"{counts[key]:{len(key)}}" for key in COLUMNS]
        print(f"{name:<14}", *cells, f"{counts['seconds']:7.1f}", sep="  ")


def parse(argv):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--count", type=int, default=10_000, help="problems to run (10,000)")
    add("--seed", type=int, default=0, help="the series of problems (0)")
    add("--first", type=int, default=0, help="the index to start from (0)")
    add("--family", default="", help="run only the families whose names start so")
    add("--jobs", type=int, default=1, help="processes (1)")
    add("--only", type=int, metavar="INDEX", help="replay one problem, in detail")
    add("--patience", type=float, default=PATIENCE, help="seconds until unsolved (60)")
    arguments = parser.parse_args(argv)
    if arguments.only is not None:
        arguments.first, arguments.count, arguments.jobs = arguments.only, 1, 1
        arguments.family = ""
    if not any(name.startswith(arguments.family) for name in FAMILIES):
        parser.error(f"--family must start one of: {', '.join(FAMILIES)}")
    if min(arguments.count, arguments.jobs) < 1:
        parser.error("--count and --jobs must be positive")
    if min(arguments.seed, arguments.first, arguments.patience) < 0:
        parser.error("--seed, --first, --only and --patience cannot be negative")
    return arguments


def main(argv=None):
    arguments = parse(argv)
    verbose, seen = arguments.only is not None, []
    task = partial(
        examine, seed=arguments.seed, patience=arguments.patience, verbose=verbose
    )
    onward = itertools.count(arguments.first)
    chosen = (i for i in onward if family_of(i).startswith(arguments.family))
    indices = itertools.islice(chosen, arguments.count)
    for outcome in outcomes(task, indices, arguments.jobs):
        seen.append(outcome)
        if outcome.faults or verbose:
            print(outcome, flush=True)
    print_table(table := tally(seen))
    total = table["all"]
    print(f"\nSolved {total['solved']} of {total['no limit']} runs without a limit.")
    print("PASSED" if passes(total) else "FAILED")
    return 0 if passes(total) else 1


if __name__ == "__main__":
    sys.exit(main())
