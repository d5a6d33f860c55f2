"""Once time is up, at most one dense factorization follows. The clock is a fake."""

import time

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.linalg
from problems import hermitian

import pymanopt_psd as psd

N = 510
A = hermitian(np.random.default_rng(0), N) / 10
np.fill_diagonal(A, 1)
DATA = np.random.default_rng(0).standard_normal((N, N))
SECONDS = {"eigh": 1, "svd": 1, "eigvalsh": 0.5, "qr": 0.5, "cholesky": 0.1}
SOLVES = {
    "linear": lambda **o: psd.minimize(psd.LinearCost(A), psd.Spectahedron(N), **o),
    "wide": lambda **o: psd.minimize(
        lambda Y: anp.sum((Y @ Y.T - A) ** 2), psd.Elliptope(N, N), convex=True, **o
    ),
    "correlation": lambda **o: psd.nearest_correlation(A, **o),
    "weights": lambda **o: psd.nearest_correlation(A, 1 + abs(A) * 100, **o),
    "spectral": lambda **o: psd.sparse_pca(DATA, 20, "spectral", **o),
    "l1": lambda **o: psd.sparse_pca(DATA, 20, "l1", **o),
}


@pytest.mark.parametrize("limit", [0, 1.5, 4.5])
@pytest.mark.parametrize("name", SOLVES)
def test_at_most_one_factorization_runs_over(name, limit, monkeypatch):
    def slow(function, seconds):
        def call(matrix, *arguments, **options):
            clock[0] += seconds * (min(matrix.shape) / N) ** 3
            return function(matrix, *arguments, **options)

        return call

    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    for module in (np.linalg, scipy.linalg):
        for function, seconds in SECONDS.items():
            monkeypatch.setattr(
                module, function, slow(getattr(module, function), seconds)
            )
    SOLVES[name](max_time=limit, seed=0, tolerance=1e-3)
    assert clock[0] <= limit + max(0.5, limit / 5) + 1.01  # And a few small ones.
