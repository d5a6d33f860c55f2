"""Sparse PCA: the paper's Table 4 and Figure 7, CVXPY, and gene expression data.

Prints Markdown. Times are wall-clock seconds on one thread, after compilation.
"""

from __future__ import annotations

import argparse
import time
import warnings
from pathlib import Path

import common
import numpy as np
from common import figure, markdown_table, progress

import pymanopt_psd as psd
from pymanopt_psd.applications.sparse_pca.spectral_costs import SpectralCost

RHO = 5.0

# Algorithm 1 (rank, f_kappa, f_0, seconds), the heuristic (f_kappa, f_0, seconds)
# and DSPCA's f_0, which is the optimum that our upper bound approaches.
TABLE_4 = {
    10: (2, 22.6, 22.7, 1, 22.0, 22.1, 0.4, 22.7),
    25: (5, 46.9, 47.3, 3, 46.3, 46.8, 0.8, 47.3),
    50: (10, 92.2, 93.1, 29, 79.6, 81.3, 2, 93.2),
    100: (15, 223.0, 226.1, 151, 204.9, 212.5, 6, 226.7),
    200: (25, 474.0, 485.1, 568, 384.8, 414.8, 22, 485.9),
    300: (31, 734.4, 764.4, 1279, 563.4, 635.2, 50, 766.1),
    400: (34, 1011.9, 1072.9, 2725, 782.0, 911.5, 100, 1075.5),
    500: (38, 1259.7, 1368.1, 4720, 935.1, 1138.1, 155, 1372.5),
}


def gaussian(m, n, seed=0):
    return np.random.default_rng(seed).standard_normal((m, n))


def largest_variance(A):
    return (A**2).sum(axis=0).max()


def timed(function, *args, **kwargs):
    start = time.perf_counter()
    return function(*args, **kwargs), time.perf_counter() - start


def compile_kernels():
    for method in ("l1", "spectral"):
        psd.sparse_pca(gaussian(50, 50), RHO, method)


def table4(sizes=None, repeats=5):
    """Table 4 as Markdown: means over ``repeats`` seeded matrices of each size."""
    compile_kernels()
    rows = []
    for n in sizes or TABLE_4:
        progress(f"Table 4: {n} x {n}")
        runs, solved = [], 0
        for seed in range(repeats):
            A = gaussian(n, n, seed)
            full, seconds = timed(psd.sparse_pca, A, RHO, "l1")
            one, quick = timed(psd.sparse_pca, A, RHO, "l1", max_rank=1)
            algorithm = (full.relaxation.rank, full.f_kappa, full.f_0, seconds)
            runs.append((*algorithm, one.f_kappa, one.f_0, quick, full.upper_bound))
            solved += full.status.solved
        cells = [
            figure(mean) if column in (0, 3, 6) else f"{mean:.1f}"
            for column, mean in enumerate(np.mean(runs, axis=0))
        ]
        if n in TABLE_4:
            cells = [f"{a} ({b})" for a, b in zip(cells, TABLE_4[n], strict=True)]
        rows.append([f"{n} x {n}", *cells, f"{solved} of {repeats}"])
    header = ["Data", "Rank", "f_κ", "f_0", "Seconds"]
    header += ["Rank one: f_κ", "f_0", "Seconds", "Upper bound (DSPCA)", "Solved"]
    note = (
        f"ρ = {RHO:g}, κ = 1e-4; means over {repeats} matrices, which are not the "
        "paper's. Seconds include finding the loadings and the bound."
    )
    return f"{markdown_table(header, rows)}\n\n{note}"


def against_scs(n=200):
    """Problem (23): how far each feasible X is from the proven upper bound."""
    import cvxpy as cp

    A = gaussian(n, n)
    Sigma = A.T @ A
    smooth, smooth_seconds = timed(psd.sparse_pca, A, RHO, "l1")
    # The paper's kappa costs f_0 about 1e-3, so this run is the one to compare with.
    ours, our_seconds = timed(psd.sparse_pca, A, RHO, "l1", kappa=1e-6)

    def row(name, lower, upper, seconds):
        values = [f"{lower:.3f}", f"{upper:.3f}", f"{1 - lower / upper:.1e}"]
        return [name, *values, figure(seconds), figure(seconds / our_seconds)]

    rows = [
        row("pymanopt_psd, κ = 1e-4", smooth.f_0, smooth.upper_bound, smooth_seconds),
        row("pymanopt_psd, κ = 1e-6", ours.f_0, ours.upper_bound, our_seconds),
    ]
    for eps in (1e-3, 1e-4):
        progress(f"SCS at eps = {eps:g}")
        X = cp.Variable((n, n), PSD=True)
        penalty = RHO * cp.sum(cp.abs(X))
        objective = cp.Maximize(cp.sum(cp.multiply(Sigma, X)) - penalty)
        trace = cp.trace(X) == 1
        problem = cp.Problem(objective, [trace])
        build = common.tuned_scs(cp.Problem(objective, [trace]))
        _, seconds = timed(problem.solve, **build, eps=eps)
        # SCS meets the constraints only to eps, so its X is made feasible first.
        values, vectors = np.linalg.eigh(X.value)
        weights = np.maximum(values, 0)
        feasible = (vectors * weights / weights.sum()) @ vectors.T
        lower = np.vdot(Sigma, feasible) - RHO * np.abs(feasible).sum()
        rows.append(row(f"CVXPY, SCS, eps = {eps:g}", lower, ours.upper_bound, seconds))
    header = ["Solver", "f_0, feasible", "Proven bound", "Gap", "Seconds", "Ratio"]
    return markdown_table(header, rows)


def figure7(m=100, p=50, sizes=(200, 2_000, 20_000)):
    """The work of an iteration on (27) at a fixed rank, and of a whole solve."""
    Y = psd.Spectahedron(m, p, seed=0).random_point()

    def iteration(cost):
        expansion = cost.at(Y)
        return expansion.value, expansion.gradient, expansion.hessian(Y)

    rows, previous = [], None
    for n in sizes:
        progress(f"Figure 7: {m} x {n}")
        A = gaussian(m, n)
        rho = 0.05 * largest_variance(A)
        cost = SpectralCost(A, rho, 1e-9)
        seconds = min(timed(iteration, cost)[1] for _ in range(7))
        growth = "" if previous is None else figure(seconds / previous)
        result, total = timed(psd.sparse_pca, A, rho, "spectral")
        solve = [result.status.name, result.relaxation.rank, figure(total)]
        rows.append([n, figure(1000 * seconds), growth, *solve])
        previous = seconds
    iteration_name = f"Cost, gradient and Hessian product at p = {p}, ms"
    header = ["Variables", iteration_name, "Growth", "Solve", "Rank", "Seconds"]
    return markdown_table(header, rows)


def colon(data=common.DATA):
    """Each method on the centred colon data, as measured and standardized."""
    centred = _colon(data)
    cases = [("centred", centred, 0.01), ("centred", centred, 0.1)]
    standardized = centred / centred.std(axis=0)
    cases += [("standardized", standardized, fraction) for fraction in (0.3, 0.7)]
    sweep = [("standardized", standardized, step / 20) for step in range(1, 20)]
    rows = []
    for method in ("spectral", "homotopy", "l1"):
        for name, A, fraction in cases[:2] + sweep if method == "l1" else cases:
            progress(f"Colon: {method}, {name}, {fraction}")
            rho = fraction * largest_variance(A)
            result, seconds = timed(psd.sparse_pca, A, rho, method, max_time=30)
            found = [len(result.support), f"{result.value / result.upper_bound:.4f}"]
            rows.append(
                [method, name, fraction, *found, result.status.name, figure(seconds)]
            )
    header = ["Method", "Data", "ρ / largest variance", "Non-zeros", "Value / bound"]
    return markdown_table([*header, "Status", "Seconds"], rows)


def against_scikit_learn(data=common.DATA):
    """The variance of the first component, at scikit-learn's number of non-zeros."""
    from sklearn.decomposition import SparsePCA

    correlations = np.loadtxt(data / "pca" / "pitprops.csv", delimiter=",")
    root = np.linalg.cholesky(correlations).T
    pitprops = np.vstack([root, -root]) / np.sqrt(2)  # Centred, with AᵀA as published.
    genes = _colon(data)
    genes /= np.linalg.norm(genes, axis=0)
    cases = [("pitprops", pitprops, alpha) for alpha in (0.1, 0.4, 0.6)]
    cases += [("colon, standardized", genes, alpha) for alpha in (0.6, 0.8, 0.85)]
    rows = []
    for name, A, alpha in cases:
        progress(f"scikit-learn: {name}, alpha = {alpha}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            theirs = SparsePCA(1, alpha=alpha, random_state=0).fit(A).components_[0]
        count = np.count_nonzero(theirs)
        ours = psd.SparsePCA(n_nonzero=count).fit(A).components_[0]
        variances = [f"{np.sum((A @ x) ** 2):.3f}" for x in (ours, theirs)]
        rows.append([name, count, *variances])
    return markdown_table(["Data", "Non-zeros", "pymanopt_psd", "scikit-learn"], rows)


def _colon(data):
    intensities = np.loadtxt(data / "pca" / "colon.csv", delimiter=",")
    return intensities - intensities.mean(axis=0)


def main(argv=None):
    parts = {
        "table4": ("Table 4", lambda: table4(options.sizes, options.repeats)),
        "scs": ("Against CVXPY with SCS, 200 x 200", against_scs),
        "figure7": ("Figure 7: 100 samples, ρ at 5%", figure7),
        "colon": ("Colon data, 62 x 2000", lambda: colon(options.data)),
        "sklearn": ("Explained variance", lambda: against_scikit_learn(options.data)),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--parts", nargs="+", choices=parts, default=list(parts), help="default: all")
    add("--data", type=Path, default=common.DATA, help="the folder that holds pca/")
    add("--sizes", nargs="+", type=int, metavar="N", help="of Table 4; default: all")
    add("--repeats", type=int, default=5, help="matrices of each size; default: 5")
    options = parser.parse_args(argv)
    if options.repeats < 1:
        parser.error("--repeats must be positive")
    if {"colon", "sklearn"} & set(options.parts) and not (
        options.data / "pca"
    ).is_dir():
        parser.error(f"{options.data} has no folder pca/; give --data")
    compile_kernels()
    for name in options.parts:
        title, part = parts[name]
        print(f"## {title}\n\n{part()}\n", flush=True)


if __name__ == "__main__":
    common.restart_on_one_thread()
    main()
