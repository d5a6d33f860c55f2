"""The kernels for chosen entries against dense products."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymanopt_psd.linalg import entries


def check(n, k, count, seed):
    rng = np.random.default_rng(seed)
    (Y, Z), (i, j) = rng.standard_normal((2, n, k)), rng.integers(n, size=(2, count))
    i, data, A = np.sort(i) if seed % 2 else i, rng.random(count), np.zeros((n, n))
    np.add.at(A, (i, j), data)
    for found, expected in [
        (entries.paired(Y, None, i, j), (Y @ Y.T)[i, j]),
        (entries.paired(Y, Z, i, j), (Y @ Z.T + Z @ Y.T)[i, j]),
        (entries.scattered(data, Z, i, j), (A + A.T) @ Z),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-10)


@given(st.integers(1, 9), st.integers(1, 41), st.integers(0, 60), st.integers(0, 99))
def test_any_shape_with_repeated_and_diagonal_entries(n, k, count, seed):
    check(n, k, count, seed)


@pytest.mark.parametrize("seed", [0, 1])
def test_on_two_threads_with_rows_fetched_ahead(seed, monkeypatch):
    monkeypatch.setattr(entries, "thread_count", lambda _: 2)
    monkeypatch.setattr(entries, "_CACHED", 0)
    check(20, 7, 301, seed)
