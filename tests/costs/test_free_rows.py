"""Free rows of a linear cost, against the Schur complement formed as an array."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import gaussian
from scipy import sparse

import pymanopt_psd as psd
from pymanopt_psd.linalg.cholesky import plan


def instance(n, count, dtype=float, seed=0):
    """A sparse M, some shuffled rows on which it is definite, and what they leave."""
    rng, order = np.random.default_rng(seed), n + count
    places = np.repeat(np.arange(order), 2), rng.integers(order, size=2 * order)
    entries = gaussian(rng, (2 * order,), dtype)
    M = sparse.csr_array((entries, places), (order, order))
    M, free = M + M.conj().T, rng.permutation(order)[:count]
    is_free = np.isin(np.arange(order), free)
    M = M + sparse.diags_array(is_free * (2 * abs(M).sum(axis=1) + 0.1))
    A, kept = M.toarray(), np.flatnonzero(~is_free)
    best = -np.linalg.solve(A[np.ix_(free, free)], A[np.ix_(free, kept)])
    Q = A[np.ix_(kept, kept)] + A[np.ix_(kept, free)] @ best
    return M, free, Q, best


@given(
    st.integers(1, 30),
    st.integers(1, 30),
    st.integers(1, 9),
    st.sampled_from([float, complex]),
    st.integers(0, 2**32),
)
def test_the_cost_is_that_of_the_schur_complement(n, count, k, dtype, seed):
    M, free, Q, best = instance(n, count, dtype, seed)
    cost = pickle.loads(pickle.dumps(psd.LinearCost(M, free=free)))
    Y = gaussian(np.random.default_rng(seed), (n, k), complex if seed % 2 else dtype)
    assert_allclose(cost.free_rows(Y), best @ Y, atol=1e-10)
    assert_allclose(cost.at(Y).gradient, 2 * Q @ Y, atol=1e-10)
    assert_allclose(cost.at(Y).hessian(Y), 2 * Q @ Y, atol=1e-10)


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_proof_needs_the_least_eigenvalue_and_hardly_more(dtype):
    M, free, Q, _ = instance(200, 150, dtype)
    bordered = psd.LinearCost(M, free=free).C.minus(sparse.csr_array((200, 200)))
    factor, least = plan(bordered), np.linalg.eigvalsh(Q)[0]
    assert factor.prove(-least - 1e-9) is None
    assert factor.prove(-least + 1e-9) == pytest.approx(-least + 1e-9, abs=1e-12)


@pytest.mark.parametrize("prove", [False, True])
@pytest.mark.parametrize("n", [30, 450])
@pytest.mark.parametrize(
    "make",
    [
        psd.Elliptope,
        psd.ComplexElliptope,
        psd.Spectahedron,
        lambda n: psd.BlockElliptope(n // 3, 3),
        lambda n: psd.PSDCone(n, max_trace=5),
    ],
)
def test_every_set_gives_the_optimum_of_the_dense_cost(make, n, prove):
    manifold = make(n)
    M, free, Q, _ = instance(n, n // 2, manifold.dtype)
    result = psd.minimize(psd.LinearCost(M, free=free), manifold, seed=0, prove=prove)
    dense = psd.minimize(psd.LinearCost(Q), manifold, seed=0, tolerance=1e-9)
    assert result.status is psd.Status.OPTIMAL
    assert result.lower_bound <= dense.cost == pytest.approx(result.cost, rel=1e-6)
    assert result.certificate.method == "factorization" or not prove


def test_extra_constraints_agree_with_the_program_over_all_rows():
    M, _, _, _ = instance(0, 14)
    M = M.toarray() - np.diag([0.0] * 6 + [9.0] * 8)
    Z = cp.Variable((14, 14), PSD=True)
    rules = [cp.diag(Z)[6:] == 1, Z[6, 7] == 0.5, Z[8, 9] >= 0.9]
    optimum = cp.Problem(cp.Minimize(cp.trace(M @ Z)), rules).solve(cp.CLARABEL)
    extra = psd.EntryConstraint([0, 2], [1, 3], lower=[0.5, 0.9], upper=[0.5, np.inf])
    cost = psd.LinearCost(M, free=range(6))
    result = psd.minimize(cost, psd.Elliptope(8), constraints=[extra], seed=0)
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize(
    "free", [[2, 3], (-2, -1), range(2, 4), slice(2, None), np.arange(4) > 1]
)
def test_ways_to_name_the_rows(free):
    cost = psd.LinearCost(np.eye(4) + 1, free=free)
    assert_allclose(cost.free_rows(np.ones((2, 1))), -2 / 3)


def test_no_free_rows_is_the_plain_cost():
    cost = psd.LinearCost(np.eye(3), free=[])
    assert cost.matrix is not None and cost.free_rows(np.ones((3, 2))).shape == (0, 2)


@pytest.mark.parametrize(
    ("free", "cause"),
    [
        (2, "must list rows"),
        ([4], "does not list rows"),
        ([0.5], "does not list rows"),
        ([True, False], "does not list rows"),
        ([1, -3], "row 1 more than once"),
        (range(4), "every row"),
        ([3], "positive definite on the free rows"),
    ],
)
def test_bad_rows_are_named(free, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        psd.LinearCost(np.diag([1.0, 1, 1, -1]), free=free)


@pytest.mark.parametrize("seed", range(20))
def test_rows_that_can_move_together_are_refused(seed):
    rng = np.random.default_rng(seed)
    W = np.triu(rng.random((30, 30)), 1)
    laplacian = np.diag((W + W.T).sum(axis=1)) - W - W.T
    with pytest.raises(ValueError, match="fix one at zero"):
        psd.LinearCost(sparse.block_diag([np.eye(2), laplacian]), free=range(2, 32))


def test_a_manifold_for_all_the_rows_is_refused():
    with pytest.raises(ValueError, match=r"\(3, 3\) without its free rows"):
        psd.minimize(psd.LinearCost(np.eye(4), free=[0]), psd.Elliptope(4))
