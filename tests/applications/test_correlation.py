"""The nearest correlation matrix against CVXPY and alternating projections."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import correlation, cvxpy_minimum, hermitian, reference_rows

import pymanopt_psd as psd


def invalid(n, seed, noise=0.4):
    rng = np.random.default_rng(seed)
    A = correlation(rng, n, 3) + noise * hermitian(rng, n)
    np.fill_diagonal(A, 1)
    return A


@settings(max_examples=12)
@given(
    seed=st.integers(0, 999), floor=st.sampled_from([0, 1e-8, 0.1]), holes=st.booleans()
)
def test_weights_missing_entries_and_a_floor(seed, floor, holes):
    n, rng = 9, np.random.default_rng(seed)
    A, H = invalid(n, seed), 10 ** rng.uniform(-1, 1, (n, n))
    missing = holes & (hermitian(rng, n) > 0.7)
    given = np.where(missing, np.nan, A)
    result = psd.nearest_correlation(given, H, min_eigenvalue=floor, seed=0)
    optimum = cvxpy_minimum(
        n,
        lambda X: cp.norm(cp.multiply(H * ~missing, X - A), "fro"),
        lambda X: [cp.diag(X) == 1, X >> floor * np.eye(n)],
    )
    assert result.relaxation.status is psd.Status.OPTIMAL and not result.local
    assert result.distance == pytest.approx(optimum, rel=1e-5)
    assert result.lower_bound <= optimum * (1 + 1e-7)
    X = result.matrix
    assert (X.diagonal() == 1).all() and np.array_equal(X, X.T)
    assert np.linalg.eigvalsh(X)[0] >= floor - 1e-14
    np.testing.assert_allclose(result.factor @ result.factor.T, X, atol=1e-13)
    if floor:
        np.testing.assert_allclose(result.factor, np.linalg.cholesky(X), atol=1e-6)
    assert np.array_equal(np.isnan(given), missing)


@pytest.mark.parametrize("noise", [0, 1e-7, 1e-5, 1e-3])
def test_valid_and_nearly_valid_matrices(noise):
    A = invalid(40, 0, noise)
    result = psd.nearest_correlation(A, seed=0)
    assert result.relaxation.status is psd.Status.OPTIMAL
    assert result.distance <= 40 * noise + 1e-12


@pytest.mark.parametrize("A", [np.eye(1), np.eye(4), np.ones((3, 3), int)])
def test_trivial_matrices_are_returned(A):
    np.testing.assert_allclose(psd.nearest_correlation(A).matrix, A, atol=1e-14)


def test_large_weights_pin_their_entries():
    A, H = invalid(10, 1), np.ones((10, 10))
    A[0, 1] = A[1, 0] = A[2, 3] = A[3, 2] = 0.5
    H[0, 1] = H[1, 0] = H[2, 3] = H[3, 2] = 1e6
    pinned = cvxpy_minimum(
        10,
        lambda X: cp.norm(X - A, "fro"),
        lambda X: [cp.diag(X) == 1, X[0, 1] == 0.5, X[2, 3] == 0.5],
    )
    result = psd.nearest_correlation(A, H)
    assert result.lower_bound <= result.distance == pytest.approx(pinned, rel=1e-5)


@pytest.mark.parametrize("weight", [1e4, 1e7, 1e8, 3e8, 1e10])
@pytest.mark.parametrize("entry", [0.3, 0.2, -0.1])
def test_a_pinned_entry_does_not_hide_that_the_cap_binds(weight, entry):
    """From a weight of 1e8, the slope at that entry is nothing but rounding."""
    A, H = np.array([[1, 0, 0.9], [0, 1, entry], [0.9, entry, 1]]), np.ones((3, 3))
    H[0, 1] = H[1, 0] = weight
    assert psd.nearest_correlation(A, H, rank=2, seed=0).status is psd.Status.MAX_RANK


def test_masked_entries_are_missing():
    A = invalid(5, 0)
    A[0, 2] = A[2, 0] = -999
    masked = psd.nearest_correlation(np.ma.masked_equal(A, -999))
    missing = psd.nearest_correlation(np.where(A == -999, np.nan, A))
    np.testing.assert_array_equal(masked.matrix, missing.matrix)


def test_a_capped_rank_is_local():
    A = invalid(12, 0)
    capped, free = (
        psd.nearest_correlation(A, rank=2),
        psd.nearest_correlation(A, rank=11),
    )
    assert capped.local and "local" in str(capped) and not free.local
    assert np.linalg.matrix_rank(capped.matrix, 1e-10) == 2
    assert capped.lower_bound <= free.distance < capped.distance
    assert capped.relaxation.gradient_norm < 1e-5


def test_a_dataframe_keeps_its_labels():
    names, A = list("abcde"), invalid(5, 0)
    H = 1 + np.add.outer(range(5), range(5))
    weights = pd.DataFrame(H, names, names).iloc[::-1, ::-1]
    result = psd.nearest_correlation(pd.DataFrame(A, names, names), weights, seed=0)
    assert list(result.matrix.index) == list(result.matrix.columns) == names
    np.testing.assert_allclose(
        result.matrix, psd.nearest_correlation(A, H, seed=0).matrix
    )


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((4 * np.eye(3),), {}, "covariance"),
        ((np.tri(3),), {}, "not symmetric"),
        ((np.ones((2, 3)),), {}, "square"),
        ((np.array([[1, np.inf], [np.inf, 1]]),), {}, "infinite"),
        ((np.eye(3), -np.ones((3, 3))), {}, "negative"),
        ((np.eye(3), np.full((3, 3), 1e-170)), {}, "rescale the weights"),
        ((np.eye(3), np.ones(3)), {}, "shape"),
        ((np.eye(3),), {"rank": 4}, "rank must be between 1 and 3"),
        ((np.eye(3),), {"min_eigenvalue": 1}, "min_eigenvalue"),
        ((np.eye(3),), {"min_eigenvalue": 0.1, "rank": 2}, "full rank"),
    ],
)
def test_bad_input(arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        psd.nearest_correlation(*arguments, **options)


def test_reference_distances(data):
    for row in reference_rows(data / "correlation"):
        A = np.loadtxt(data / "correlation" / f"{row['matrix']}.csv", delimiter=",")
        result, distance = psd.nearest_correlation(A), float(row["frobenius_distance"])
        assert result.relaxation.status is psd.Status.OPTIMAL
        assert result.distance == pytest.approx(distance, rel=1e-5)
        assert result.lower_bound <= distance * (1 + 1e-9)


@given(seed=st.integers(0, 999), decades=st.integers(1, 6), n=st.integers(2, 30))
def test_a_valid_matrix_with_weights_is_at_distance_zero(seed, decades, n):
    rng = np.random.default_rng(seed)
    A, H = (
        np.corrcoef(rng.standard_normal((n, 20))),
        10 ** (decades * rng.random((n, n))),
    )
    result = psd.nearest_correlation(A, H + H.T)
    assert result.status is psd.Status.OPTIMAL
    assert result.lower_bound == 0 and result.distance < 1e-13 * n * H.max()


@settings(max_examples=10)
@given(seed=st.integers(0, 999), noise=st.sampled_from([1e-3, 0.1, 3]))
def test_equal_weights_need_no_descent_at_any_rank(seed, noise):
    A = invalid(12, seed, noise)
    result = psd.nearest_correlation(A)
    optimum = cvxpy_minimum(
        12, lambda X: cp.norm(X - A, "fro"), lambda X: [cp.diag(X) == 1]
    )
    assert result.status is psd.Status.OPTIMAL and result.relaxation.iterations == 0
    assert (
        result.lower_bound - 1e-7 <= optimum == pytest.approx(result.distance, rel=1e-4)
    )


def test_a_covariance_keeps_its_variances_and_labels():
    names, d = list("abcdef"), np.array([1e-6, 3, 0, 1e5, 0.1, 7])
    A, kept = invalid(6, 0, 1.0), np.ix_(d > 0, d > 0)
    S = pd.DataFrame(A * np.outer(d, d), names, names)
    S.iloc[2, 0] = S.iloc[0, 2] = 0.5
    result, plain = psd.nearest_covariance(S), psd.nearest_correlation(A[kept])
    X = result.matrix.to_numpy()
    assert list(result.matrix.index) == list(result.factor.index) == names
    assert np.array_equal(X.diagonal(), S.to_numpy().diagonal()) and not X[2].any()
    np.testing.assert_allclose(X[kept] / np.outer(d, d)[kept], plain.matrix, atol=1e-7)
    np.testing.assert_allclose(result.factor @ result.factor.T, X, rtol=1e-9)
    assert result.distance == pytest.approx(plain.distance)
    assert not psd.nearest_covariance(np.zeros((3, 3))).matrix.any()
    with pytest.raises(ValueError, match=r"variance at \[1, 1\] is -1"):
        psd.nearest_covariance(np.diag([1, -1]))


@pytest.mark.parametrize("floor", [0, 0.05])
@pytest.mark.parametrize("repair", [psd.nearest_correlation, psd.nearest_covariance])
def test_fixed_entries_are_kept_exactly(repair, floor):
    A, mask = invalid(9, 0, 0.8), np.zeros((9, 9), bool)
    A[:3, :3], mask[:3, :3] = 0.7 * np.eye(3) + 0.3, True
    result = repair(A, fixed=np.triu(mask), min_eigenvalue=floor)
    optimum = cvxpy_minimum(
        9,
        lambda X: cp.norm(X - A, "fro"),
        lambda X: [cp.diag(X) == 1, X[mask] == A[mask], X >> floor * np.eye(9)],
    )
    assert result.status is psd.Status.OPTIMAL
    assert result.lower_bound - 1e-7 <= optimum == pytest.approx(result.distance)
    assert np.array_equal(result.matrix[mask], A[mask])
    assert np.linalg.eigvalsh(result.matrix)[0] >= floor - 1e-12


@pytest.mark.parametrize("floor", [1e-8, 0.05, 0.5])
def test_computed_eigenvalues_are_above_the_floor(floor):
    result = psd.nearest_correlation(invalid(20, 0, 0.8), min_eigenvalue=floor)
    assert np.linalg.eigvalsh(result.matrix)[0] >= floor


@pytest.mark.parametrize(
    ("value", "options", "is_kept"),
    [
        (0.9, {"min_eigenvalue": 0.1}, True),  # No room is left above the floor.
        (0.5, {"rank": 2}, True),
        (0.5, {"min_eigenvalue": 0.1, "max_time": 0}, None),
        (1.0, {"min_eigenvalue": 1e-8}, False),
    ],
)
def test_fixed_entries_never_cost_the_floor_or_the_rank(value, options, is_kept):
    A, mask = invalid(6, 0, 0.8), np.zeros((6, 6), bool)
    A[0, 1], A[1, 0], mask[0, 1] = value, value, True
    result = psd.nearest_correlation(A, fixed=mask, **{"max_iterations": 300} | options)
    X, F = result.matrix, result.factor
    assert np.linalg.eigvalsh(X)[0] >= options.get("min_eigenvalue", 0) - 1e-13
    np.testing.assert_allclose(F @ F.T, X, atol=1e-13)
    assert F.shape[1] <= options.get("rank", 6)
    assert is_kept in (None, X[0, 1] == value)
    assert X[0, 1] == value or not result.status.solved


def test_fixed_entries_that_no_correlation_matrix_has():
    A = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
    assert psd.nearest_correlation(A, fixed=np.ones((3, 3))).status.name == "INFEASIBLE"


@pytest.mark.parametrize(
    ("name", "sizes", "distance"),
    [
        ("fing97", [3, 1, 1, 1, 1], 0.0495157811),
        ("usgs13", [12, 5, 1, 14, 12, 1, 10, 4, 5, 9, 13, 8], 0.0636980253),
    ],
)
def test_fixed_blocks_reach_their_reference_distances(data, name, sizes, distance):
    A = np.loadtxt(data / "correlation" / f"{name}.csv", delimiter=",")
    block = np.repeat(np.arange(len(sizes)), sizes)
    result = psd.nearest_correlation(A, fixed=block[:, None] == block)
    assert result.status is psd.Status.OPTIMAL
    assert result.lower_bound - 1e-10 <= distance == pytest.approx(result.distance)


@pytest.mark.parametrize("width", [2, 6])
def test_a_banded_matrix_keeps_its_zeros(width):
    n = 24
    walks = np.cumsum(np.random.default_rng(width).normal(size=(200, n)), axis=1)
    outside = abs(np.subtract.outer(range(n), range(n))) > width
    A = np.where(outside, 0, np.corrcoef(walks.T))
    result = psd.nearest_correlation(A, fixed=outside)
    least = cvxpy_minimum(
        n, lambda X: cp.norm(X - A, "fro"), lambda X: [cp.diag(X) == 1, X[outside] == 0]
    )
    assert result.status is psd.Status.OPTIMAL
    assert result.distance == pytest.approx(least, rel=1e-6)
    assert not result.matrix[outside].any()
    assert np.linalg.eigvalsh(result.matrix)[0] > -1e-12
