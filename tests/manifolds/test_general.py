"""ConstrainedPSD: problem (1) in full."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import assert_agrees, cvxpy_minimum, hermitian, unitary
from scipy import sparse

import pymanopt_psd as psd


def subspace_matrices(rng, spectra, free=0):
    n = sum(map(len, spectra)) + free
    bases = np.split(unitary(rng, n), np.cumsum(list(map(len, spectra))), axis=1)
    return [(U * spectrum) @ U.T for U, spectrum in zip(bases, spectra, strict=False)]


def solve_both(C, matrices, values):
    def constraints(X):
        return [cp.trace(A @ X) == b for A, b in zip(matrices, values, strict=True)]

    manifold = psd.ConstrainedPSD(matrices, values)
    result = psd.minimize(psd.LinearCost(C), manifold, seed=0)
    found = [np.vdot(result.point, A @ result.point) for A in matrices]
    np.testing.assert_allclose(found, values, rtol=1e-9)
    return result, cvxpy_minimum(len(C), lambda X: cp.trace(C @ X), constraints)


def assert_multipliers_are_the_users(C, matrices, result):
    terms = zip(result.certificate.multipliers, matrices, strict=True)
    S = C - sum(multiplier * A for multiplier, A in terms)
    assert result.certificate.min_eigenvalue <= np.linalg.eigvalsh(S)[0] + 1e-12
    assert np.linalg.norm(S @ result.point) < 1e-3


@settings(max_examples=10)
@given(
    sizes=st.lists(st.integers(1, 4), min_size=1, max_size=4), seed=st.integers(0, 999)
)
def test_definite_constraints_that_span_the_space_give_a_bound(sizes, seed):
    rng = np.random.default_rng(seed)
    signs = rng.choice([-1, 1], len(sizes))
    spectra = [
        sign * rng.uniform(0.2, 5, d) for sign, d in zip(signs, sizes, strict=True)
    ]
    matrices, C = subspace_matrices(rng, spectra), hermitian(rng, sum(sizes))
    result, optimum = solve_both(C, matrices, signs * rng.uniform(0.5, 3, len(sizes)))
    assert_agrees(result, optimum)
    assert_multipliers_are_the_users(C, matrices, result)


@pytest.mark.parametrize(
    ("spectra", "free"),
    [([[2, -1, 3], [-1, 4]], 0), ([[1, 2], [-3, -1]], 2), ([[-50, -50, 0.1], [-1]], 1)],
)
def test_an_unbounded_trace_gives_the_optimum_but_no_bound(spectra, free):
    rng = np.random.default_rng(0)
    matrices = subspace_matrices(rng, spectra, free)
    root = hermitian(rng, len(matrices[0]))
    result, optimum = solve_both(root @ root + np.eye(len(root)), matrices, [1.0, -2.0])
    assert result.status is psd.Status.STATIONARY
    assert result.certificate.lower_bound is None
    assert result.cost == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("schedule", ["adaptive", "paper"])
@pytest.mark.parametrize("diagonal", [[1.0, 0, 0], [1.0, -1, 1]])
def test_an_unbounded_problem_is_reported(diagonal, schedule):
    manifold = psd.ConstrainedPSD([np.diag(diagonal)], [1])
    result = psd.minimize(
        psd.LinearCost(-np.eye(3)), manifold, schedule=schedule, seed=0
    )
    assert result.status is psd.Status.UNBOUNDED
    assert result.certificate.lower_bound is None


def test_scaled_and_shuffled_diagonal_constraints_take_the_fast_path():
    rng = np.random.default_rng(0)
    n, factors = 9, rng.choice([-2.0, 0.3, 7], 9)
    units = np.eye(n)[rng.permutation(n)]
    matrices = [sparse.diags_array(row) for row in factors[:, None] * units]
    C = hermitian(rng, n)
    result, optimum = solve_both(C, matrices, factors * rng.uniform(0.1, 10, n))
    assert_agrees(result, optimum)
    assert result.evaluations.hessian == 0  # Sweeps did it all.
    assert_multipliers_are_the_users(C, matrices, result)


def test_a_scaled_trace_is_the_spectahedron():
    C = hermitian(np.random.default_rng(0), 8)
    manifold = psd.ConstrainedPSD(2 * np.eye(8), 10)
    assert type(manifold.equations) is type(psd.Spectahedron(8).equations)
    assert_agrees(
        psd.minimize(psd.LinearCost(C), manifold), 5 * np.linalg.eigvalsh(C)[0]
    )


def test_the_one_overlap_among_thousands_is_named():
    m = 3000

    def pair(i, j):
        return sparse.coo_array(([1.0, 1.0], ([i, j], [i, j])), shape=(2 * m, 2 * m))

    matrices = [pair(i, m + i) for i in range(m)]
    assert psd.ConstrainedPSD(matrices, np.ones(m)).dim == 4 * m - 1 - m
    matrices[2500] = pair(2500, 17)
    with pytest.raises(ValueError, match=r"constraints 17 and 2500 overlap.*norm 1\)"):
        psd.ConstrainedPSD(matrices, np.ones(m))


@pytest.mark.parametrize(
    ("matrices", "values", "cause"),
    [
        ([np.diag([1, 0]), np.diag([0, 1])], [1, 0], "constraint 1 has b = 0"),
        ([np.diag([1, 2])], [-1], "no negative eigenvalue"),
        ([-np.ones((3, 3))], [1], "no positive eigenvalue"),
        ([np.zeros((2, 2))], [1], "matrix is zero"),
        ([np.eye(2), np.eye(2)], [1, 1], "constraints 0 and 1 overlap"),
        ([np.eye(2), np.eye(3)], [1, 1], r"matrices\[1\] has shape"),
        ([np.ones((2, 3))], [1], "square"),
        ([np.eye(2) * np.nan], [1], "NaN"),
        ([np.eye(2) * 1j], [1], "complex"),
        ([np.eye(2)], [1, 2], "one real value for each"),
        ([], [], "at least one constraint"),
    ],
)
def test_refusals_give_the_reason(matrices, values, cause):
    with pytest.raises(ValueError, match=cause):
        psd.ConstrainedPSD(matrices, values)


def test_qpg11_reaches_its_published_value(data):
    problem = psd.read_sdpa(data / "sdplib" / "qpG11.dat-s")
    manifold = psd.ConstrainedPSD(problem.matrices, problem.values)
    result = psd.minimize(psd.LinearCost(-problem.objective), manifold, seed=0)
    assert_agrees(result, -2448.659)


@pytest.mark.parametrize("condition", [1e2, 1e5, 1e8])
@pytest.mark.parametrize("linear", [True, False])
def test_an_ill_conditioned_constraint_gives_the_generalized_eigenvalue(
    condition, linear
):
    rng = np.random.default_rng(0)
    (B,), C = (
        subspace_matrices(rng, [np.geomspace(1, condition, 60)]),
        hermitian(rng, 60),
    )
    cost = psd.LinearCost(C) if linear else lambda Y: (Y * (C @ Y)).sum()
    manifold, optimum = psd.ConstrainedPSD([B], [1]), scipy.linalg.eigh(C, B)[0][0]
    result = psd.minimize(cost, manifold, convex=True, seed=0)
    assert result.status is psd.Status.OPTIMAL
    assert result.lower_bound <= optimum == pytest.approx(result.cost, rel=1e-6)
    assert result.certificate.multipliers[0] <= optimum
    again = psd.minimize(cost, manifold, initial_point=result.point, convex=True)
    assert again.status is psd.Status.OPTIMAL and again.iterations <= 1
