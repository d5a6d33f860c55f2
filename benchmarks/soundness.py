"""Solve seeded random problems, and recheck each result with an independent oracle.

    python benchmarks/soundness.py --jobs 2
    python benchmarks/soundness.py --only 4711
    python benchmarks/soundness.py --family extra
    python benchmarks/soundness.py --suite units --twins
    python benchmarks/soundness.py --suite large --count 300
    python benchmarks/soundness.py --suite terms --count 2000
    python benchmarks/soundness.py --suite units --wrong-scales 6 --patience 1

The suite "sets" has every manifold and kind of cost. "units" has problems on the cone
with a planted answer, in units far from one, and "large" has those at orders of 400 to
1000. With --twins, each of these is solved in units of one as well. "terms" has
nonsmooth terms, products and Pymanopt's manifolds, in such units too, against CVXPY.

The exit status is 1 on any false bound, false OPTIMAL, wrong point or exception, or if
too few of the runs without a limit are solved: 99.9% on the sets, and 99% otherwise. A
contradictory problem is solved by INFEASIBLE, and that status without a proof is a
false bound. With --wrong-scales, the solver's scaling is spoiled by up to so many
decades. Any number of runs may then end unsolved, but none with a false claim.
"""

import argparse
import contextlib
import itertools
import multiprocessing
import sys
import time
import traceback
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from unittest import mock

import composite.judging
import composite.posing
import numpy as np
from planted import judging, posing
from threadpoolctl import threadpool_limits
from trials import verdict
from trials.draw import FAMILIES, CtrlC, draw, family_of

from pymanopt_psd.reformulations import scaling

FATAL = (*verdict.KINDS, "exception")
COLUMNS = ("problems", "no limit", "bounds", *FATAL, "unsolved")
PATIENCE = 60.0
UNSOLVED = {"sets": 0.001, "units": 0.01, "large": 0.01, "terms": 0.01}
"""The share of each suite that may end without its answer."""


@dataclass
class Outcome:
    index: int
    settings: str
    limited: bool
    bounded: bool = False
    seconds: float = 0.0
    faults: dict[str, str] = field(default_factory=dict)
    family: str = ""
    steps: tuple[int, int] | None = None  # Its own, and its twin's.

    def __str__(self):
        faults = "; ".join(f"{kind}: {text}" for kind, text in self.faults.items())
        name = f"{self.index} {self.family}"
        return f"{name} on {self.settings}: {faults or 'sound'}"


def examine(index, seed=0, patience=PATIENCE, verbose=False):
    """Solve one problem, and judge the result."""
    trial = draw(seed, index)
    outcome = Outcome(index, str(trial), bool(trial.limit), family=family_of(index))
    with recording(outcome, verbose):
        result = solved(trial, outcome, patience, verbose, "ctrl_c" in trial.limit)
        outcome.faults = verdict.faults(trial, result)
        expect(outcome, result, "OPTIMAL" if trial.problem.feasible else "INFEASIBLE")
    return outcome


def examine_planted(
    index, seed=0, patience=PATIENCE, verbose=False, large=False, twins=False
):
    """The same for a problem with a planted answer."""
    trial = posing.draw(seed, index, large)
    answer, is_linear = trial.problem.answer, trial.problem.loss == "linear"
    family = f"{answer.lower()} {'SDP' if is_linear else 'fit'}"
    outcome = Outcome(index, str(trial), trial.is_limited, family=family)
    with recording(outcome, verbose):
        result = solved(trial, outcome, patience, verbose)
        outcome.faults = judging.faults(trial, result)
        expect(outcome, result, answer)
        if twins and not trial.is_limited:
            twin = trial.twin().solve(patience)
            outcome.steps = result.iterations, twin.iterations
            if difference := judging.disagreement(trial, result, twin):
                outcome.faults.setdefault("unsolved", difference)
    return outcome


def examine_composite(index, seed=0, patience=PATIENCE, verbose=False):
    """The same for a problem with terms or several factors."""
    trial = composite.posing.draw(seed, index)
    outcome = Outcome(index, str(trial), trial.is_limited, family=trial.family)
    optimum = trial.problem.optimum
    outcome.limited |= bool(np.isnan(optimum))
    with recording(outcome, verbose):
        result = solved(trial, outcome, patience, verbose)
        outcome.faults = composite.judging.faults(trial, result)
        expect(outcome, result, "INFEASIBLE" if optimum == np.inf else "OPTIMAL")
    return outcome


def with_wrong_scales(task, decades, index):
    """Run a task with the units of all the variables off, or of each, or both."""
    rng, find_scaling = np.random.default_rng(index), scaling.find_scaling

    def spoiled(problem):
        units = find_scaling(problem)[0]
        errors = rng.uniform(-1, 1, len(units)) * rng.integers(2) + rng.uniform(-1, 1)
        return units * 10 ** (decades * errors), True

    with mock.patch.multiple(scaling, find_scaling=spoiled, find_axes=lambda *_: None):
        outcome = task(index)
    if outcome.faults.pop("unsolved", None):
        outcome.limited = True
    return outcome


def solved(trial, outcome, patience, verbose, interrupts=False):
    result = trial.solve(patience)
    if result.status.name == "INTERRUPTED" and not interrupts:
        raise KeyboardInterrupt  # The solver caught one that was meant for us.
    if verbose:
        print(result, result.stopping_criterion, sep="\n")
    outcome.bounded = result.lower_bound is not None
    return result


def expect(outcome, result, status):
    if not outcome.limited and result.status.name != status:
        outcome.faults["unsolved"] = f"{result.status.name}, gap {result.gap:.3g}"


@contextlib.contextmanager
def recording(outcome, verbose):
    """A block whose time, and any exception, go into the outcome."""
    started = time.perf_counter()
    try:
        yield
    except (Exception, CtrlC) as error:
        if verbose:
            traceback.print_exc()
        outcome.faults["exception"] = f"{type(error).__name__}: {error}"[:200]
    outcome.seconds = time.perf_counter() - started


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
        for counter in families[outcome.family], total:
            counter.update(counts)
    return {**families, "all": total}


def passes(total, suite="sets"):
    sound = not any(total[kind] for kind in FATAL)
    unsolved = total["no limit"] - total["solved"]
    return sound and unsolved <= UNSOLVED[suite] * total["no limit"]


def print_table(table):
    print(f"\n{'family':<14}", *COLUMNS, "seconds", sep="  ")
    for name, counts in table.items():
        cells = [f"{counts[key]:{len(key)}}" for key in COLUMNS]
        print(f"{name:<14}", *cells, f"{counts['seconds']:7.1f}", sep="  ")


def print_twins(outcomes):
    steps = np.array([outcome.steps for outcome in outcomes if outcome.steps]) + 1
    ratios = steps[:, 0] / steps[:, 1]
    near = np.mean(abs(np.log2(ratios)) <= 1)
    print(
        f"Steps over those in units of one: {np.exp(np.log(ratios).mean()):.2f} in the "
        f"geometric mean, and within a factor of two for {near:.1%}."
    )


def parse(argv):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--count", type=int, default=10_000, help="problems to run (10,000)")
    add("--seed", type=int, default=0, help="the series of problems (0)")
    add("--first", type=int, default=0, help="the index to start from (0)")
    add("--suite", choices=UNSOLVED, default="sets", help="the kind of problems (sets)")
    add("--twins", action="store_true", help="solve planted ones in units of one too")
    add("--wrong-scales", type=float, metavar="DECADES", help="spoil the scaling")
    add("--family", default="", help="run only the families whose names start so")
    add("--jobs", type=int, default=1, help="processes (1)")
    add("--only", type=int, metavar="INDEX", help="replay one problem, in detail")
    add("--patience", type=float, default=PATIENCE, help="seconds until unsolved (60)")
    arguments = parser.parse_args(argv)
    if arguments.only is not None:
        arguments.first, arguments.count, arguments.jobs = arguments.only, 1, 1
        arguments.family = ""
    if arguments.family and arguments.suite != "sets":
        parser.error("--family goes with the suite sets")
    if arguments.twins and arguments.suite not in ("units", "large"):
        parser.error("--twins goes with the suites units and large")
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
    large, task = arguments.suite == "large", examine
    if arguments.suite == "terms":
        task = examine_composite
    elif arguments.suite != "sets":
        task = partial(examine_planted, large=large, twins=arguments.twins)
    task = partial(
        task, seed=arguments.seed, patience=arguments.patience, verbose=verbose
    )
    if arguments.wrong_scales:
        task = partial(with_wrong_scales, task, arguments.wrong_scales)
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
    if any(outcome.steps for outcome in seen):
        print_twins(seen)
    passed = passes(total, arguments.suite)
    print("PASSED" if passed else "FAILED")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
