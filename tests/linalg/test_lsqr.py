"""LSQR against dense least squares."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymanopt_psd.linalg.lsqr import lsqr


def solve(A, b, radius):
    return lsqr(A.__matmul__, A.T.__matmul__, b, radius, 1e-12, len(A))[0]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 30), st.integers(1, 30), st.integers(0, 6))
def test_it_finds_the_shortest_solution_at_any_condition(seed, m, n, decades):
    rng = np.random.default_rng(seed)
    U, s, Vh = np.linalg.svd(rng.standard_normal((m, n)), full_matrices=False)
    A = U * np.logspace(0, -decades, len(s)) @ Vh
    x = Vh.T @ rng.standard_normal(len(s))
    assert solve(A, A @ x, 1e3) == pytest.approx(x, abs=1e-5)


def test_it_stops_at_the_radius():
    A, b = np.diag([1, 0.1]), np.ones(2)
    x = solve(A, b, 3)
    assert np.linalg.norm(x) == pytest.approx(3) and np.linalg.norm(A @ x - b) < 1
