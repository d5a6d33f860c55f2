"""Problems with extra constraints, beside CSDP, SDPA, SDPLR and LoRADS.

Usage: python benchmarks/constraints.py [--parts sdplib theta bisection]

Peak memory is that of the process so far, so run a large part alone to see its own.
"""

import argparse
import re
import resource
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import geometric_mean

import autograd.numpy as anp
import numpy as np
from common import (
    DATA,
    cut_matrix,
    figure,
    markdown_table,
    progress,
    random_graph,
    restart_on_one_thread,
)
from peers import upper_entries, write_sdpa
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import pymanopt_psd as psd

# How each program prints its primal value, with the sign that makes it SDPA's.
PRINTED = {
    "csdp": (r"Primal objective value: *(\S+)", 1),
    "sdpa": (r"objValDual *= *(\S+)", 1),
    "sdplr": (r"(?s).*\n *\d+ +\d+ +(\S+) +\S+ +\d+\s*\n", -1),
    "lorads": (r"Primal Objective: *:? *(\S+)", -1),
}
ARGUMENTS = {"sdpa": ["solution"]}
THETA_GRAPHS = "brock200-1", "p-hat300-1", "1tc.512"


def timed(cost, manifold, constraints, repeats=3, **options):
    """The result of median time, and that time."""
    runs = []
    for seed in range(repeats):
        started = time.perf_counter()
        result = psd.minimize(
            cost, manifold, constraints=constraints, seed=seed, **options
        )
        runs.append((time.perf_counter() - started, result))
    return sorted(runs, key=lambda run: run[0])[repeats // 2]


def as_written(program):
    """The manifold of a theta or partitioning problem, and its other constraints."""
    n, A, b = program.objective.shape[0], program.matrices, program.values
    diagonal = np.array([(M.row == M.col).all() for M in A])
    own = psd.ConstrainedPSD(
        [M for M, d in zip(A, diagonal, strict=True) if d], b[diagonal]
    )
    rest = [M for M, d in zip(A, diagonal, strict=True) if not d]
    assert own.n == n
    return own, [psd.LinearConstraint(rest, equals=b[~diagonal])]


def run_program(name, program, path, optimum, limit):
    """Seconds with the reading of the file, or inf if unsolved; and a table's cell."""
    started = time.perf_counter()
    try:
        with tempfile.TemporaryDirectory() as folder:
            log = subprocess.run(
                [program, path, *ARGUMENTS.get(name, [])],
                cwd=folder,
                capture_output=True,
                text=True,
                timeout=limit,
            ).stdout
    except subprocess.TimeoutExpired:
        return np.inf, f"> {figure(limit)}"
    seconds, (pattern, sign) = time.perf_counter() - started, PRINTED[name]
    match = re.search(pattern, log)
    if not match:
        return np.inf, "fails"
    error = abs(sign * float(match[1]) / optimum - 1)
    return seconds, figure(seconds) + f" ({error:.0e})" * bool(error > 1e-5)


def published_files(data, sdplib, scratch):
    """SDPLIB's theta and partitioning problems, and those of the DIMACS graphs."""
    for pattern in ("theta*", "gpp*"):
        yield from sorted(sdplib.absolute().glob(f"{pattern}.dat-s"))
    for name in (*THETA_GRAPHS, "bm1"):
        W = psd.read_graph(data / "relaxations" / f"{name}.txt").adjacency
        n, path = W.shape[0], scratch / f"{name}.dat-s"
        diagonal, ones = upper_entries(sparse.eye_array(n)), np.ones((n, n))
        if name in THETA_GRAPHS:
            zeros = [([edge], 0) for edge in upper_entries(W)]
            write_sdpa(path, -ones, [(diagonal, 1), *zeros])
        else:
            units = [([entry], 1) for entry in diagonal]
            write_sdpa(path, -cut_matrix(W), [(upper_entries(ones), 0), *units])
        yield path


def sdplib(options):
    programs = {name: path for name in PRINTED if (path := getattr(options, name))}
    rows, ratios = [], []
    with tempfile.TemporaryDirectory() as scratch:
        for path in published_files(options.data, options.sdplib, Path(scratch)):
            program = psd.read_sdpa(path)
            manifold, rest = as_written(program)
            if manifold.n < 200:
                continue
            ours, result = timed(psd.LinearCost(-program.objective), manifold, rest)
            peers = [
                run_program(*pair, path, -result.cost, options.limit)
                for pair in programs.items()
            ]
            cells = [figure(ours), *(cell for _, cell in peers)]
            rows.append([path.stem, result.status.name, *cells])
            progress(rows[-1])
            if (fastest := min([np.inf, *(time for time, _ in peers)])) < np.inf:
                ratios.append(fastest / ours)
    table = markdown_table(["Problem", "Status", "Ours", *programs], rows)
    if ratios:
        mean = figure(geometric_mean(ratios))
        table += f"\n\nThe fastest peer that finishes over ours, geometric mean: {mean}"
    return table


def large(name, cost, manifold, constraint, tolerance, repeats):
    seconds, result = timed(
        cost, manifold, [constraint], repeats, tolerance=tolerance, max_time=200
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return (
        f"{name}, n = {manifold.n}: {result.status.name} at rank {result.rank}, gap "
        f"{result.gap:.1e}, violation {result.violation:.1e}, {figure(seconds)} s, "
        f"peak {figure(peak)} GB"
    )


def theta(options):
    n = 10_000
    ones, edges = (
        aslinearoperator(np.ones((n, 1))),
        sparse.triu(random_graph(n, 6)).nonzero(),
    )
    zeros = psd.EntryConstraint(*edges, equals=0)
    return large(
        "Theta", psd.LinearCost(-ones @ ones.T), psd.Spectahedron(n), zeros, 1e-4, 3
    )


def bisection(options):
    n = 100_000
    balance = psd.FunctionConstraint(
        lambda Y: anp.sum(anp.sum(Y, axis=0) ** 2), equals=0
    )
    cost = psd.LinearCost(-cut_matrix(random_graph(n, 6)))
    return large("Bisection", cost, psd.Elliptope(n), balance, 1e-3, 1)


if __name__ == "__main__":
    restart_on_one_thread()
    parts = {part.__name__: part for part in (sdplib, theta, bisection)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--data", type=Path, default=DATA, help="holds relaxations/")
    parser.add_argument(
        "--sdplib", type=Path, default=DATA / "sdplib-general", help="SDPLIB's files"
    )
    parser.add_argument("--limit", type=float, default=20, help="seconds for a peer")
    for name in PRINTED:
        parser.add_argument(f"--{name}", metavar="PATH", help="the built program")
    options = parser.parse_args()
    for name in options.parts:
        print(parts[name](options), flush=True)
