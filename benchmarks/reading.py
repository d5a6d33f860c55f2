"""Time and memory of `read_graph` on large edge lists.

    python benchmarks/reading.py [--edges 3000000]

Each form is read at a quarter, a half and all of the size, each time in a fresh
process. Time and memory are linear in the file if the last two columns stay level.
"""

import argparse
import gzip
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from pymanopt_psd.io import read_graph

FORMS = {
    "gset": ("{n} {m}\n", "{0} {1} 1\n"),
    "snap": ("# Nodes: {n} Edges: {m}\n", "{0}\t{1}\n"),
    "snap.gz": ("# Nodes: {n} Edges: {m}\n", "{0}\t{1}\n"),
    "csv, weights": ("source,target,weight\n", "{0},{1},{2:.6f}\n"),
    "csv, names": ("source,target\n", "user{0},user{1}\n"),
}
MEAN_DEGREE = 20


def write_graph(path, form, m):
    """Write m distinct random edges, in random order."""
    rng = np.random.default_rng(0)
    n = 2 * m // MEAN_DEGREE
    tails, steps = np.divmod(rng.choice(n * (n // 2 - 1), m, replace=False), n // 2 - 1)
    columns = tails + 1, (tails + steps + 1) % n + 1, rng.uniform(1, 2, m)
    header, row = FORMS[form]
    opener = gzip.open if form.endswith(".gz") else open
    with opener(path, "wt") as file:
        file.write(header.format(n=n, m=m))
        file.write("".join(map(row.format, *(column.tolist() for column in columns))))


def peak_memory():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def measure(path):
    before, start = peak_memory(), time.perf_counter()
    graph = read_graph(path)
    print(graph.adjacency.nnz // 2, time.perf_counter() - start, peak_memory() - before)


def in_fresh_process(*arguments):
    """Peak memory is inherited, so the parent must never hold a graph itself."""
    command = [sys.executable, __file__, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def report(edges):
    print("| Form | Edges | File, MB | Seconds | Memory, MB | µs/edge | Bytes/edge |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "graph")
        for form in FORMS:
            for m in (edges // 4, edges // 2, edges):
                in_fresh_process("--edges", m, "--write", path, form)
                read, seconds, memory = map(
                    float, in_fresh_process("--measure", path).split()
                )
                assert read == m, f"{form}: read {read} of {m} edges"
                print(
                    f"| {form} | {m:,} | {path.stat().st_size / 1e6:.0f} "
                    f"| {seconds:.2f} | {memory / 1e6:.0f} "
                    f"| {seconds / m * 1e6:.2f} | {memory / m:.0f} |",
                    flush=True,
                )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--edges", type=int, default=3_000_000)
    parser.add_argument("--write", nargs=2, help=argparse.SUPPRESS)
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.write:
        write_graph(*arguments.write, arguments.edges)
    elif arguments.measure:
        measure(arguments.measure)
    else:
        report(arguments.edges)
