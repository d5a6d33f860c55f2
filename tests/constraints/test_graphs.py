"""Bisection, colouring and clustering, with bounds rechecked by dense eigenvalues."""

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import GRAPH_KINDS, adjacency, assert_agrees, cut_cost, cvxpy_minimum
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse.linalg import aslinearoperator

import pymanopt_psd as psd


def balance(F):
    return psd.FunctionConstraint(lambda Y: anp.sum((F.T @ Y) ** 2), equals=0)


@settings(max_examples=12)
@given(
    kind=st.sampled_from(GRAPH_KINDS), count=st.integers(1, 3), seed=st.integers(0, 99)
)
def test_partitions_that_balance_several_weights(kind, count, seed):
    C = -cut_cost(adjacency(kind, 16, seed)).toarray()
    C, n = C / abs(C).max() + np.eye(len(C)), len(C)
    F = 1 + np.random.default_rng(seed).random((n, count))
    result = psd.minimize(
        psd.LinearCost(C), psd.Elliptope(n), constraints=balance(F), seed=0
    )
    V = null_space(F.T)
    optimum = cvxpy_minimum(
        n - count,
        lambda Z: cp.trace(V.T @ C @ V @ Z),
        lambda Z: [cp.diag(V @ Z @ V.T) == 1],
    )
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == pytest.approx(optimum, rel=1e-5)
    assert result.lower_bound <= optimum * (1 + 1e-7)


@pytest.mark.parametrize("kind", ["random", "power", "signed", "star"])
def test_the_bound_on_a_large_bisection(kind):
    C = -cut_cost(adjacency(kind, 500, 0))
    F = np.ones((500, 1))
    result = psd.minimize(
        psd.LinearCost(C),
        psd.Elliptope(500),
        constraints=balance(F),
        tolerance=1e-4,
        seed=0,
    )
    own, V = result.certificate.multipliers, null_space(F.T)
    lowest = np.linalg.eigvalsh(V.T @ (C.toarray() - np.diag(own)) @ V)[0]
    assert result.status is psd.Status.OPTIMAL
    assert result.lower_bound <= own.sum() + 500 * min(lowest, 0) + 1e-9


def test_the_bound_on_a_large_theta():
    n, (i, j) = 420, sparse.triu(adjacency("random", 420, 0)).nonzero()
    ones = aslinearoperator(np.ones((n, 1)))
    result = psd.minimize(
        psd.LinearCost(-ones @ ones.T),
        psd.Spectahedron(n),
        constraints=psd.EntryConstraint(i, j, equals=0),
        tolerance=1e-3,
        seed=0,
    )
    S, (y,) = -np.ones((n, n)), result.certificate.constraint_multipliers
    S[i, j] = S[j, i] = -1 - y / 2
    assert result.status is psd.Status.OPTIMAL
    assert result.lower_bound <= np.linalg.eigvalsh(S)[0]


@pytest.mark.parametrize("seed", range(3))
def test_k_means_with_constraints_of_every_kind_at_once(seed):
    n, points = 14, np.random.default_rng(seed).standard_normal((14, 2))
    D = ((points[:, None] - points) ** 2).sum(axis=2)
    constraints = [
        psd.EntryConstraint(*np.triu_indices(n, 1), lower=0),
        psd.FunctionConstraint(lambda Y: anp.sum(Y[0] * Y[1]), lower=0.05),
        psd.LinearConstraint(
            sparse.kron(sparse.eye_array(n), np.ones((1, n))), equals=1
        ),
    ]
    manifold = psd.ConstrainedPSD(np.eye(n), 3)
    result = psd.minimize(psd.LinearCost(D), manifold, constraints=constraints, seed=0)

    def cvxpy_constraints(X):
        return [cp.trace(X) == 3, X >= 0, X[0, 1] >= 0.05, cp.sum(X, axis=1) == 1]

    assert_agrees(
        result, cvxpy_minimum(n, lambda X: cp.trace(D @ X), cvxpy_constraints)
    )


def test_a_face_that_needs_one_more_column_than_a_faint_one():
    n = 20
    C, F = -cut_cost(adjacency("ring", n, 0)).toarray(), np.ones((n, 1))
    F[0], V = n - 2, null_space(np.r_[n - 2, np.ones(n - 1)][None])
    result = psd.minimize(
        psd.LinearCost(C), psd.Elliptope(n), constraints=balance(F), seed=0
    )
    optimum = cvxpy_minimum(
        n - 1,
        lambda Z: cp.trace(V.T @ C @ V @ Z),
        lambda Z: [cp.diag(V @ Z @ V.T) == 1],
    )
    assert_agrees(result, optimum)


@pytest.mark.parametrize("scale", [1e-120, 1e-100, 1e100])
@pytest.mark.parametrize("on_face", [False, True])
def test_extreme_scales_keep_the_bound_tight(scale, on_face):
    C, ring = -cut_cost(adjacency("ring", 12, 0)), np.arange(12)
    apart = psd.EntryConstraint(ring, (ring + 1) % 12, upper=np.cos(np.pi / 6))
    result = psd.minimize(
        psd.LinearCost(scale * C),
        psd.Elliptope(12),
        constraints=balance(np.ones((12, 1))) if on_face else apart,
        seed=0,
    )
    optimum = 6 * (1 - np.cos(np.pi / 6))  # Evenly round a circle.
    assert result.status is psd.Status.OPTIMAL
    assert optimum * (1 - 1e-5) <= result.lower_bound / scale <= optimum * (1 + 1e-12)
