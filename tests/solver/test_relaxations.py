"""Relaxations and fits that are degenerate or badly conditioned, at small sizes."""

import itertools

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from problems import assert_agrees, cvxpy_minimum, unitary
from scipy.spatial.distance import cdist

import pymanopt_psd as psd


def nonnegative(n):
    return psd.EntryConstraint(*np.triu_indices(n, 1), lower=0)


def theta(is_edge, *constraints):
    n, edges = len(is_edge), np.nonzero(np.triu(is_edge, 1))
    zeros = psd.EntryConstraint(*edges, equals=0)
    cost = psd.LinearCost(-np.ones((n, n)))
    return psd.minimize(
        cost, psd.Spectahedron(n), constraints=[zeros, *constraints], seed=0
    )


def test_theta_of_a_paley_graph_is_the_root_of_its_order():
    q = 61
    is_edge = np.isin(np.subtract.outer(range(q), range(q)) % q, np.arange(q) ** 2 % q)
    assert_agrees(theta(is_edge), -(q**0.5))


def test_schrijvers_theta_is_below_that_of_lovasz_on_a_code_graph():
    """Schrijver's example, for words of six bits at distance four."""
    words = np.array([*itertools.product([0, 1], repeat=6)])
    is_edge = cdist(words, words, "cityblock") < 4
    assert_agrees(theta(is_edge), -16 / 3)
    assert_agrees(theta(is_edge, nonnegative(64)), -4)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_k_means(unit):
    n, k = 24, 3
    points = np.random.default_rng(0).normal(size=(n, 2))
    D = cdist(points, points, "sqeuclidean")
    sums = psd.FunctionConstraint(lambda Y: Y @ anp.sum(Y, axis=0), equals=1)
    result = psd.minimize(
        psd.LinearCost(unit * D),
        psd.ConstrainedPSD([np.eye(n)], [k]),
        constraints=[sums, nonnegative(n)],
        seed=0,
    )
    least = cvxpy_minimum(
        n,
        lambda X: cp.trace(D @ X),
        lambda X: [cp.trace(X) == k, cp.sum(X, axis=1) == 1, X >= 0],
    )
    assert result.status is psd.Status.OPTIMAL
    assert result.cost / unit == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("decades", [0, 3, 6])
def test_a_fit_does_not_feel_the_condition_of_its_features(decades):
    """Features T x, with T of any condition, give the same least cost as x."""
    n, rng = 6, np.random.default_rng(0)
    x, seen = rng.normal(size=(80, n)), rng.uniform(0, 5, 80)
    features = x @ (unitary(rng, n) * np.logspace(0, decades, n) @ unitary(rng, n))

    def cost(Y):
        return anp.sum((anp.sum((features @ Y) ** 2, axis=1) - seen) ** 2)

    result = psd.minimize(cost, psd.PSDCone(n), convex=True, seed=0)
    least = cvxpy_minimum(
        n, lambda X: cp.sum_squares(cp.diag(x @ X @ x.T) - seen), lambda X: []
    )
    assert result.status.solved
    assert result.cost == pytest.approx(least, rel=1e-6)
    assert result.evaluations.hessian < 3000


def fit_distances(n, reach, seed, **options):
    points = np.random.default_rng(seed).random((n, 2))
    D = cdist(points, points, "sqeuclidean")
    i, j = np.nonzero(np.triu(reach > D, 1))

    def cost(Y):
        return anp.sum((anp.sum((Y[i] - Y[j]) ** 2, axis=1) - D[i, j]) ** 2)

    cone = psd.PSDCone(n, max_trace=n)
    return psd.minimize(cost, cone, convex=True, seed=0, **options)


@pytest.mark.parametrize("seed", range(3))
def test_an_exact_fit_of_distances_ends_promptly(seed):
    result = fit_distances(25, 0.4, seed)
    assert result.status is psd.Status.OPTIMAL
    assert result.cost < 1e-16
    assert result.evaluations.hessian < 10_000


def test_an_exact_fit_that_is_not_unique_comes_to_an_end():
    result = fit_distances(30, 0.12, 0, max_iterations=5000)
    assert result.status in (psd.Status.OPTIMAL, psd.Status.STALLED)
    assert result.lower_bound <= 0 <= result.cost < 1e-14


def test_a_large_problem_under_many_equations_finds_its_planted_optimum():
    """Its rank is more than tiny, so that the solver goes to a generous width."""
    rng, n, rank = np.random.default_rng(0), 410, 14
    Q = unitary(rng, n)
    V = Q[:, :rank] / np.sqrt(rank)
    i, j = np.nonzero(np.triu(rng.random((n, n)) < 0.06, 1))
    C = np.eye(n) - Q[:, :rank] @ Q[:, :rank].T
    C[i, j] += 0.1 * rng.standard_normal(len(i))
    seen = psd.EntryConstraint(i, j, equals=np.sum(V[i] * V[j], axis=1))
    cost = psd.LinearCost(C + np.eye(n))
    result = psd.minimize(cost, psd.Spectahedron(n), constraints=[seen], seed=0)
    assert_agrees(result, 1 + np.vdot(V, C @ V))


def test_a_constrained_fit_to_very_many_measurements():
    rng, n = np.random.default_rng(0), 6
    A = rng.standard_normal((100 * n, n))
    seen = np.sum((A @ rng.standard_normal((n, 2))) ** 2, axis=1) + 1

    def cost(Y):
        found = anp.sum((A @ Y) ** 2, axis=1)
        return anp.sum(anp.sqrt((found - seen) ** 2 + 1))

    def twin(X):
        residuals = cp.sum(cp.multiply(A @ X, A), axis=1) - seen
        return cp.sum(cp.norm(cp.vstack([residuals, np.ones(len(A))]), axis=0))

    result = psd.minimize(
        cost, psd.Elliptope(n), constraints=[nonnegative(n)], convex=True, seed=0
    )
    assert_agrees(result, cvxpy_minimum(n, twin, lambda X: [cp.diag(X) == 1, X >= 0]))


@pytest.mark.parametrize("seed", range(4))
def test_a_constrained_cost_that_is_far_flatter_at_its_optimum_than_at_the_start(seed):
    n, rng = 6, np.random.default_rng(0)
    T = rng.standard_normal((n, n)) / 10
    T, W = T + T.T, 30 * (1 - np.eye(n))
    result = psd.minimize(
        psd.MatrixCost(lambda X: anp.sum(anp.exp(W * (X - T)))),
        psd.Elliptope(n),
        constraints=[psd.EntryConstraint(0, 1, equals=0.05)],
        convex=True,
        seed=seed,
    )
    least = cvxpy_minimum(
        n,
        lambda X: cp.sum(cp.exp(cp.multiply(W, X - T))),
        lambda X: [cp.diag(X) == 1, X[0, 1] == 0.05],
    )
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == pytest.approx(least, rel=1e-5)


def test_slips_of_a_newcomer_get_advice():
    with pytest.raises(ValueError, match="any number of columns"):
        psd.minimize(lambda Y: anp.sum(Y.reshape(20, 2) ** 2), psd.Elliptope(20, 2))
    with pytest.raises(TypeError, match="give tolerance to solve"):
        psd.CVXPYSolver(tolerance=1e-4)
    undeclared = psd.minimize(
        lambda Y: anp.sum((Y @ Y.T) ** 2), psd.Spectahedron(3), seed=0
    )
    assert "convex=True" in str(undeclared)


@pytest.mark.parametrize("decades", [4, 5])
def test_a_penalty_on_the_trace_beside_correlated_features(decades):
    """The penalty keeps X small along the directions that the features hardly see."""
    n, rng = 8, np.random.default_rng(0)
    mixing = unitary(rng, n) * np.logspace(0, -decades, n) @ unitary(rng, n)
    A = rng.standard_normal((200, n)) @ mixing
    seen = np.sum((A @ rng.standard_normal((n, 4))) ** 2, axis=1)

    def cost(Y):
        return anp.sum((anp.sum((A @ Y) ** 2, axis=1) - seen) ** 2) + anp.sum(Y * Y)

    def twin(X):
        return cp.sum_squares(cp.sum(cp.multiply(A @ X, A), 1) - seen) + cp.trace(X)

    result = psd.minimize(cost, psd.PSDCone(n), convex=True, seed=0)
    assert_agrees(result, cvxpy_minimum(n, twin, lambda X: []))


def test_a_run_that_makes_no_more_steps_comes_to_an_end():
    """The floor leaves no interior, and the outer iterations stall early."""
    A, weights = np.full((5, 5), np.nan), np.zeros((5, 5))
    A[0, [1, 2, 4]] = A[[1, 2, 4], 0] = 0.95, 0.949985, -0.9500004
    weights[0, [2, 4]] = weights[[2, 4], 0] = 6e-8, 1e-6
    np.fill_diagonal(A, 1)
    fixed = A == 0.95
    result = psd.nearest_correlation(
        A, weights, fixed=fixed, min_eigenvalue=0.05, seed=0, max_iterations=1000
    )
    assert result.status in (psd.Status.OPTIMAL, psd.Status.STALLED)
    assert result.lower_bound <= 1e-11 and result.matrix[0, 1] == 0.95
