"""Problems with extra constraints, beside CSDP, SDPLR, LoRADS and CVXPY with SCS.

Usage: python benchmarks/constraints.py [--parts sdplib scs theta bisection]

Peak memory is that of the process so far, so run a large part alone to see its own.
"""

import argparse
import csv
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
    random_graph,
    restart_on_one_thread,
)
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import pymanopt_psd as psd

# How each program prints its primal value, with the sign that makes it SDPA's.
PRINTED = {
    "csdp": (r"Primal objective value: *(\S+)", 1),
    "sdplr": (r"(?s).*\n *\d+ +\d+ +(\S+) +\S+ +\d+\s*\n", -1),
    "lorads": (r"Primal Objective: *:? *(\S+)", -1),
}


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
    """Wall-clock seconds, which include reading the file, and a cell for the table."""
    started = time.perf_counter()
    try:
        with tempfile.TemporaryDirectory() as folder:
            log = subprocess.run(
                [program, path],
                cwd=folder,
                capture_output=True,
                text=True,
                timeout=limit,
            ).stdout
    except subprocess.TimeoutExpired:
        return limit, f"> {figure(limit)}"
    seconds, (pattern, sign) = time.perf_counter() - started, PRINTED[name]
    match = re.search(pattern, log)
    error = abs(sign * float(match[1]) / optimum - 1) if match else np.inf
    return seconds, figure(seconds) + f" ({error:.0e})" * bool(error > 1e-5)


def sdplib(options):
    folder, rows, ratios = options.data.absolute() / "sdplib-general", [], []
    programs = {name: path for name in PRINTED if (path := getattr(options, name))}
    with open(folder / "reference.csv", newline="") as file:
        optima = {row["problem"]: row["optimal_value"] for row in csv.DictReader(file)}
    for name in (name for name in optima if name.startswith(("theta", "gpp"))):
        path, optimum = folder / f"{name}.dat-s", float(optima[name])
        program = psd.read_sdpa(path)
        manifold, rest = as_written(program)
        if manifold.n < 200:
            continue
        ours, result = timed(psd.LinearCost(-program.objective), manifold, rest)
        peers = [
            run_program(*pair, path, optimum, options.limit)
            for pair in programs.items()
        ]
        error = f"{abs(result.cost / optimum + 1):.0e}"
        rows.append(
            [
                name,
                result.status.name,
                error,
                figure(ours),
                *(cell for _, cell in peers),
            ]
        )
        ratios.append([seconds / ours for seconds, _ in peers])
    means = [figure(geometric_mean(column)) for column in zip(*ratios, strict=True)]
    rows.append(["Times ours", "", "", "", *means])
    return markdown_table(["Problem", "Status", "Error", "Ours", *programs], rows)


def beside_scs(name, C, manifold, constraints, written, limit):
    """SCS gets the loosest of its tolerances whose value is within 1e-5 of ours."""
    import cvxpy as cp

    ours, result = timed(psd.LinearCost(C), manifold, constraints)
    for eps in (1e-4, 1e-5, 1e-6, 1e-7):
        X = cp.Variable(C.shape, PSD=True)
        problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, X))), written(X))
        started = time.perf_counter()
        error = abs(
            problem.solve(cp.SCS, eps=eps, time_limit_secs=limit) / result.cost - 1
        )
        theirs = time.perf_counter() - started
        if error <= 1e-5 or theirs > limit:
            break
    return (
        f"{name}: ours {figure(ours)} s ({result.status.name}), SCS at eps {eps:.0e} "
        f"{figure(theirs)} s (error {error:.0e}), ratio {figure(theirs / ours)}"
    )


def scs(options):
    import cvxpy as cp
    from sklearn.datasets import load_iris

    points = load_iris().data
    D, n = ((points[:, None] - points) ** 2).sum(axis=2), len(points)
    row_sums = sparse.kron(sparse.eye_array(n), np.ones((1, n)))
    means = beside_scs(
        "k-means on iris",
        D,
        psd.ConstrainedPSD(np.eye(n), 3),
        [
            psd.EntryConstraint(*np.triu_indices(n, 1), lower=0),
            psd.LinearConstraint(row_sums, equals=1),
        ],
        lambda X: [cp.trace(X) == 3, X >= 0, cp.sum(X, axis=1) == 1],
        options.limit,
    )
    cut = beside_scs(
        "Max-3-cut, n = 200",
        random_graph(200, 10).toarray(),
        psd.Elliptope(200),
        [psd.EntryConstraint(*np.triu_indices(200, 1), lower=-0.5)],
        lambda X: [cp.diag(X) == 1, X >= -0.5],
        options.limit,
    )
    return f"{means}\n{cut}"


def large(name, cost, manifold, constraint, tolerance):
    seconds, result = timed(
        cost, manifold, [constraint], 1, tolerance=tolerance, max_time=60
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
        "Theta", psd.LinearCost(-ones @ ones.T), psd.Spectahedron(n), zeros, 1e-4
    )


def bisection(options):
    n = 100_000
    balance = psd.FunctionConstraint(
        lambda Y: anp.sum(anp.sum(Y, axis=0) ** 2), equals=0
    )
    cost = psd.LinearCost(-cut_matrix(random_graph(n, 6)))
    return large("Bisection", cost, psd.Elliptope(n), balance, 1e-3)


if __name__ == "__main__":
    restart_on_one_thread()
    parts = {part.__name__: part for part in (sdplib, scs, theta, bisection)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--data", type=Path, default=DATA, help="holds sdplib-general/")
    parser.add_argument("--limit", type=float, default=20, help="seconds for a peer")
    for name in PRINTED:
        parser.add_argument(f"--{name}", metavar="PATH", help="the built program")
    options = parser.parse_args()
    for name in options.parts:
        print(parts[name](options), flush=True)
