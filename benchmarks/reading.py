"""Time and memory of the readers on large files, each in a fresh process.

    python benchmarks/reading.py [--edges 3000000]
    python benchmarks/reading.py --limits [--scale 1]

By default each form of edge list is read at a quarter, a half and all of the size.
Time and memory are linear in the file if the last two columns stay level.

With --limits, a 5000 x 5000 CSV is read beside pandas, and then the files that take
the most memory for their size. The last column must stay below the documented 24.
"""

import argparse
import gzip
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from pymanopt_psd.io import read_graph, read_table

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


def write_table(path, scale):
    """Write a square table with every digit, repeating 50 rows to save time."""
    n = 50 * round(100 * scale**0.5)
    rows = np.random.default_rng(0).normal(size=(50, n)).tolist()
    text = "".join(",".join(map(repr, row)) + "\n" for row in rows)
    with open(path, "w") as file:
        file.writelines([text] * (n // 50))


def repeating(piece, megabytes):
    """A writer of one piece of text over and over."""

    def write(path, scale):
        with open(path, "w") as file:
            file.writelines(
                [piece * (10**4 // len(piece))] * int(100 * megabytes * scale)
            )

    return write


LIMITS = {
    "square CSV": (write_table, ["pandas", "read_table"]),
    "blank lines": (repeating("\n", 10), ["read_graph", "read_table"]),
    "short edges": (repeating("1 2\n3 4\n", 100), ["read_graph"]),
    "one long line": (repeating("1,", 20), ["read_graph", "read_table"]),
}


def peak_memory():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def measure(path, reader):
    """Print the seconds, CPU seconds and memory of one reading, and what it gave."""
    if reader == "pandas":
        import pandas
    before, start, cpu = peak_memory(), time.perf_counter(), time.process_time()
    try:
        if reader == "read_graph":
            outcome = f"{read_graph(path).adjacency.nnz // 2} edges"
        elif reader == "read_table":
            outcome = "{} x {}".format(*read_table(path).values.shape)
        else:
            table = pandas.read_csv(path, header=None).to_numpy()
            outcome = "{} x {}".format(*table.shape)
    except ValueError:
        outcome = "refused"
    seconds = time.perf_counter() - start, time.process_time() - cpu
    print(json.dumps([*seconds, peak_memory() - before, outcome]))


def in_fresh_process(*arguments):
    """Peak memory is inherited, so the parent must never hold a graph itself."""
    command = [sys.executable, __file__, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def measured(path, reader):
    return json.loads(in_fresh_process("--measure", path, reader))


def report_limits(scale):
    print("| File | MB | Reader | Outcome | Seconds | CPU | Memory, MB | Bytes/byte |")
    print("|---|--:|---|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file")
        for name, (_, readers) in LIMITS.items():
            in_fresh_process("--scale", scale, "--write", path, name)
            size = path.stat().st_size
            for reader in readers:
                seconds, cpu, memory, outcome = measured(path, reader)
                print(
                    f"| {name} | {size / 1e6:.0f} | {reader} | {outcome} "
                    f"| {seconds:.2f} | {cpu:.2f} | {memory / 1e6:.0f} "
                    f"| {memory / size:.1f} |",
                    flush=True,
                )


def report(edges):
    print("| Form | Edges | File, MB | Seconds | Memory, MB | µs/edge | Bytes/edge |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "graph")
        for form in FORMS:
            for m in (edges // 4, edges // 2, edges):
                in_fresh_process("--edges", m, "--write", path, form)
                seconds, _, memory, read = measured(path, "read_graph")
                assert read == f"{m} edges", f"{form}: read {read} of {m}"
                print(
                    f"| {form} | {m:,} | {path.stat().st_size / 1e6:.0f} "
                    f"| {seconds:.2f} | {memory / 1e6:.0f} "
                    f"| {seconds / m * 1e6:.2f} | {memory / m:.0f} |",
                    flush=True,
                )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--edges", type=int, default=3_000_000)
    parser.add_argument("--limits", action="store_true")
    parser.add_argument("--scale", type=float, default=1, help="of the files' sizes")
    parser.add_argument("--write", nargs=2, help=argparse.SUPPRESS)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.write and arguments.write[1] in LIMITS:
        LIMITS[arguments.write[1]][0](arguments.write[0], arguments.scale)
    elif arguments.write:
        write_graph(*arguments.write, arguments.edges)
    elif arguments.measure:
        measure(*arguments.measure)
    elif arguments.limits:
        report_limits(arguments.scale)
    else:
        report(arguments.edges)
