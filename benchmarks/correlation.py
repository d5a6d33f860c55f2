"""Nearest correlation matrices, timed in eigendecompositions of the same matrix.

Usage: python benchmarks/correlation.py [--orders 200 500 ...] [--parts equal unequal]
"""

import argparse
import time

import numpy as np
from common import figure, markdown_table, progress, restart_on_one_thread

import pymanopt_psd as psd


def pairwise(n, length, gaps=0.3, seed=0):
    """Correlations of series with five factors, over the rows that they share."""
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((length, 5)) @ rng.standard_normal((5, n)) / 3
    data += rng.standard_normal((length, n))
    seen = (rng.random((length, n)) > gaps).astype(float)
    data *= seen
    counts, sums, squares = seen.T @ seen, data.T @ seen, (data**2).T @ seen
    variances = squares - sums**2 / counts
    A = (data.T @ data - sums * sums.T / counts) / np.sqrt(variances * variances.T)
    return (A + A.T) / 2


def uniform(n, seed=0):
    """Entries drawn from [-1, 1], which is as far from valid as input gets."""
    upper = np.triu(np.random.default_rng(seed).uniform(-1, 1, (n, n)), 1)
    return upper + upper.T + np.eye(n)


KINDS = {
    "uniform": uniform,
    "short series": lambda n: pairwise(n, n // 4),
    "long series": lambda n: pairwise(n, 2 * n),
}


def symmetric_draws(n, seed=1):
    upper = np.triu(np.random.default_rng(seed).random((n, n)), 1)
    return upper + upper.T + np.eye(n)


def least(function, repeats):
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def row(name, A, given, weights, repeats, limit):
    unit, _ = least(lambda: np.linalg.eigh(A), repeats)
    seconds, result = least(
        lambda: psd.nearest_correlation(given, weights, max_time=limit), repeats
    )
    cells = [name, len(A), result.relaxation.rank, result.status.name]
    progress(cells := [*cells, figure(seconds), figure(seconds / unit)])
    return cells


def equal(orders, limit):
    for n in orders:
        for name, make in KINDS.items():
            A = make(n)
            yield row(name, A, A, None, 3 if n <= 1000 else 1, limit)


def unequal(orders, limit):
    draws = symmetric_draws(500)
    for name in ("short series", "long series"):
        A = KINDS[name](500)
        yield row(f"{name}, weights", A, A, 100**draws, 1, limit)
        yield row(
            f"{name}, missing", A, np.where(draws < 0.1, np.nan, A), None, 1, limit
        )


if __name__ == "__main__":
    restart_on_one_thread()
    parts = {"equal": equal, "unequal": unequal}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--orders", nargs="+", type=int, default=[200, 500, 1000, 3000])
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--limit", type=float, help="seconds for one solve")
    options = parser.parse_args()
    psd.nearest_correlation(uniform(20))
    rows = [r for p in options.parts for r in parts[p](options.orders, options.limit)]
    header = ["Matrix", "n", "Rank", "Status", "Seconds", "Eigendecompositions"]
    print(markdown_table(header, rows))
