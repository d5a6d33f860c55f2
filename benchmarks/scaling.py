"""Size, threads and start-up: the figures that need a process of their own.

Usage: python benchmarks/scaling.py [--parts large small start sweep widths]
"""

import argparse
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
from common import (
    DATA,
    THREAD_VARIABLES,
    cliques,
    cut_matrix,
    figure,
    markdown_table,
    published_instances,
    random_graph,
)


def timed_solves(graph, tolerance, repeats, data):
    """Solve a published or random graph in this process, after compiling for it."""
    import pymanopt_psd as psd

    if graph.isdigit():
        C = cut_matrix(random_graph(int(graph), 6))
    else:
        C = published_instances(data, [graph])[0].matrix
    seconds = []
    for seed in range(repeats + 1):
        started = time.perf_counter()
        result = psd.minimize(
            psd.LinearCost(C), psd.Elliptope(C.shape[0]), tolerance=tolerance, seed=seed
        )
        seconds.append(time.perf_counter() - started)
        assert result.status is psd.Status.OPTIMAL
        rank = result.rank
        del result
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return {"seconds": statistics.median(seconds[1:]), "gigabytes": peak, "rank": rank}


def run(arguments, threads=1, **variables):
    """Run Python afresh, and return its wall time and output."""
    limits = dict.fromkeys(THREAD_VARIABLES, str(threads))
    started = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, *arguments], env={**os.environ, **limits, **variables}
    )
    return time.perf_counter() - started, output


def solve(graph, tolerance, threads, repeats, data):
    task = [__file__, "--solve", graph, str(tolerance), str(repeats), "--data", data]
    return json.loads(run(task, threads)[1])


def compare_threads(cases, data):
    rows = []
    for graph, tolerance, repeats in cases:
        one, two = (
            solve(graph, tolerance, threads, repeats, data) for threads in (1, 2)
        )
        figures = one["seconds"], two["seconds"], one["seconds"] / two["seconds"]
        name = f"random, {int(graph):,} vertices" if graph.isdigit() else graph
        memory = figure(one["gigabytes"])
        rows.append(
            [name, f"{tolerance:.0e}", one["rank"], *map(figure, figures), memory]
        )
    header = ["Graph", "Gap", "Rank", "One thread (s)", "Two (s)", "Ratio", "Peak GB"]
    return markdown_table(header, rows)


def large(data):
    sizes = [("10000", 1e-2, 9), ("100000", 1e-2, 5), ("1000000", 1e-2, 1)]
    return compare_threads([*sizes, ("10000", 1e-4, 5), ("100000", 1e-4, 3)], data)


def small(data):
    cases = [(name, 1e-6, 15) for name in ("G1", "G14", "G22", "G58")]
    return compare_threads([*cases, ("G70", 1e-6, 3), ("G81", 1e-6, 3)], data)


def start(data):
    importing = (
        "import time, pymanopt; started = time.perf_counter(); import pymanopt_psd; "
        "pymanopt_psd.Elliptope; print(time.perf_counter() - started)"
    )
    rows = [["Import, after Pymanopt", float(run(["-c", importing])[1])]]
    for graph in ("G1", "G57"):
        command = ["-m", "pymanopt_psd", "maxcut", data / "maxcut" / f"{graph}.txt"]
        with tempfile.TemporaryDirectory() as cache:
            first, *later = (run(command, NUMBA_CACHE_DIR=cache)[0] for _ in range(6))
        rows.append([f"`maxcut {graph}.txt`, first ever", first])
        rows.append([f"`maxcut {graph}.txt`, afterwards", statistics.median(later)])
    return markdown_table(["Step", "Seconds"], [[a, figure(b)] for a, b in rows])


def sweep(data):
    """The sweep kernel, beside a loop that only fetches and adds the same rows."""
    import numba

    from pymanopt_psd.descent.row_layout import RowLayout
    from pymanopt_psd.kernels.lanes import load, prefetch, total, width, zeros
    from pymanopt_psd.kernels.products import lookahead

    @numba.njit(fastmath=True)
    def fetch(indices, Y, ahead, lanes):
        a = b = c = d = zeros(Y, lanes)
        for i in range(3, len(indices), 4):
            if ahead is not None and i + ahead < len(indices):
                for later in range(i + ahead - 3, i + ahead + 1):
                    prefetch(Y, len(lanes) * indices[later], lanes)
            a = a + load(Y, len(lanes) * indices[i - 3], lanes)
            b = b + load(Y, len(lanes) * indices[i - 2], lanes)
            c = c + load(Y, len(lanes) * indices[i - 1], lanes)
            d = d + load(Y, len(lanes) * indices[i], lanes)
        return total(a + b + c + d)

    def best(function, *arguments):
        times = []
        for _ in range(20):
            started = time.perf_counter()
            function(*arguments)
            times.append(time.perf_counter() - started)
        return min(times)

    numba.set_num_threads(1)
    cases = [(i.name, i.matrix) for i in published_instances(data, ["G1", "G58"])]
    cases.append(("random, 1,000,000 vertices", cut_matrix(random_graph(10**6, 6))))
    rows = []
    for (name, C), k in zip(cases, (16, 32, 16), strict=True):
        sweeps = RowLayout(C)
        Y = np.random.default_rng(0).standard_normal((C.shape[0], k))
        sweeps.load(Y / np.linalg.norm(Y, axis=1, keepdims=True), np.float32)
        ours = best(sweeps.relax, 1.8, 1)
        limit = best(fetch, sweeps.indices, sweeps.Y, lookahead(sweeps.Y), width(k))
        rows.append(
            [name, k, figure(1e3 * ours), figure(1e3 * limit), f"{limit / ours:.0%}"]
        )
    header = ["Graph", "Columns", "Sweep (ms)", "Fetching alone (ms)", "Share"]
    return markdown_table(header, rows)


def widths(data):
    """The most by which each kernel is slower than it is with more columns."""
    import pymanopt_psd as psd
    from pymanopt_psd.descent.row_layout import RowLayout
    from pymanopt_psd.linalg.products import multiplier

    C, rng = cut_matrix(cliques(5000)), np.random.default_rng(0)
    layout, multiply, pairs = RowLayout(C), multiplier(C), C.nonzero()

    def sweep_in(precision):
        return lambda Y: (layout.load(Y, precision), lambda: layout.relax(1.8, 1))[1]

    kernels = {
        "Sweep, single precision": sweep_in(np.float32),
        "Sweep, double precision": sweep_in(np.float64),
        "Sparse product": lambda Y: lambda: multiply(Y),
        "Entries of X": lambda Y: lambda: psd.entries(Y, *pairs),
    }
    columns = [*range(1, 34), *(k + d for k in range(48, 161, 16) for d in (-1, 0, 1))]
    rows = []
    for name, prepare in kernels.items():
        times = np.full(len(columns), np.inf)
        for _ in range(20):  # In turns, as the machine's speed drifts.
            for index, k in enumerate(columns):
                call = prepare(rng.random((C.shape[0], k)))
                times[index] = min(
                    times[index], *timeit.repeat(call, number=1, repeat=4)
                )
        excess = times / np.minimum.accumulate(times[::-1])[::-1]
        rows.append([name, f"{excess.max() - 1:.0%}", columns[excess.argmax()]])
    return markdown_table(["Kernel", "Slower than a wider call by", "At columns"], rows)


PARTS = {part.__name__: part for part in (large, small, start, sweep, widths)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--data", type=Path, default=DATA, help="holds maxcut/")
    parser.add_argument("--solve", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.solve:
        graph, tolerance, repeats = options.solve
        print(
            json.dumps(
                timed_solves(graph, float(tolerance), int(repeats), options.data)
            )
        )
    else:
        for part in options.parts:
            print(PARTS[part](options.data), end="\n\n", flush=True)
