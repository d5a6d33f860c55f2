"""CoordinateDescent, the reductions around them, and the hand-over to the optimizer."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from problems import (
    assert_agrees,
    cut_cost,
    cvxpy_minimum,
    dual_bound,
    gaussian,
    reference_rows,
)
from scipy import sparse

import pymanopt_psd as psd
from pymanopt_psd.descent.choice import starting_rank
from pymanopt_psd.descent.row_layout import RowLayout
from pymanopt_psd.descent.subgraphs import by_blocks
from pymanopt_psd.linalg.products import multiplier


def weighted(graph, rng, dtype=float):
    upper = sparse.triu(nx.to_scipy_sparse_array(graph, dtype=dtype), 1).tocsr()
    upper.data = gaussian(rng, upper.nnz, dtype)
    return sparse.csr_array(upper + upper.conj().T)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("k", [1, 7, 16, 17, 48, 80])
def test_a_sweep_of_any_width_moves_each_row_to_its_best_place(k, dtype):
    rng = np.random.default_rng(k)
    C = weighted(nx.connected_watts_strogatz_graph(90, 6, 0.5, seed=0), rng, dtype)
    Y = gaussian(rng, (90, k), dtype)
    Y /= np.linalg.norm(Y, axis=1, keepdims=True)
    layout = RowLayout(C)
    layout.load(Y, np.float64)
    for i in layout.order:
        pull = -(C[[i]] @ Y)[0]
        Y[i] = pull / np.linalg.norm(pull)
    np.testing.assert_allclose(layout.settled((1.0,)), Y, atol=1e-10)


@pytest.mark.parametrize("n", [1, 3, 40])
@pytest.mark.parametrize("k", range(1, 19))
def test_the_sparse_product_of_any_width(n, k):
    rng = np.random.default_rng(k)
    A, Z = rng.random((n, 9)) * (rng.random((n, 9)) < 0.4), rng.random((9, k))
    np.testing.assert_allclose(multiplier(sparse.csr_array(A))(Z), A @ Z)


@given(
    n=st.integers(2, 40),
    density=st.floats(0.3, 1.5),
    dtype=st.sampled_from([float, complex]),
    seed=st.integers(0, 999),
)
def test_joined_blocks_cost_the_sum_of_their_parts(n, density, dtype, seed):
    class Idle:
        def __init__(self, C):
            self.C = C

    rng = np.random.default_rng(seed)
    graph = nx.gnm_random_graph(n, int(density * n), seed=seed)
    graph.add_nodes_from(range(n, n + 3))
    C = weighted(graph, rng, dtype)
    split = by_blocks(C, Idle)
    Z = gaussian(rng, (split.inner.C.shape[0], 3), dtype)
    Z /= np.linalg.norm(Z, axis=1, keepdims=True)
    Y, bridges = split.up(Z), sum(2 * abs(C[i, j]) for i, j in nx.bridges(graph))
    np.testing.assert_allclose(np.linalg.norm(Y, axis=1), 1)
    assert np.vdot(Y, C @ Y) == pytest.approx(np.vdot(Z, split.inner.C @ Z) - bridges)
    blocks = [len(block) for block in nx.biconnected_components(graph)]
    assert len(Z) == max(sum(size for size in blocks if size > 2), 1)


@pytest.mark.parametrize(
    "graph",
    [
        nx.relaxed_caveman_graph(50, 12, 0.05, seed=0),
        nx.windmill_graph(60, 9),
        nx.lollipop_graph(40, 500),
        nx.random_geometric_graph(700, 0.05, seed=0),
        nx.triangular_lattice_graph(30, 40),
    ],
    ids=["caves", "windmill", "lollipop", "geometric", "lattice"],
)
def test_a_user_can_recheck_the_bound_on_cliques_and_meshes(graph):
    C = cut_cost(nx.to_scipy_sparse_array(graph, dtype=float))
    result = psd.minimize(psd.LinearCost(C), psd.Elliptope(len(graph)), seed=0)
    lowest, bound = dual_bound(C, result)
    assert result.status is psd.Status.OPTIMAL
    assert result.certificate.min_eigenvalue <= lowest
    assert result.cost * (1 + 1e-6) <= result.lower_bound <= bound


def test_an_exact_phase_cut_is_solved_and_repeats():
    rng = np.random.default_rng(0)
    A = gaussian(rng, (120, 20), complex)
    b = abs(A @ gaussian(rng, 20, complex))
    cost = psd.LinearCost(b[:, None] * (np.eye(120) - A @ np.linalg.pinv(A)) * b)
    first, second = (
        psd.minimize(cost, psd.ComplexElliptope(120), seed=0) for _ in "ab"
    )
    assert first.status is psd.Status.OPTIMAL and first.rank == 1 and first.cost < 1e-9
    assert np.array_equal(first.point, second.point)


@pytest.mark.parametrize("slack_cost", [0, -3])
def test_slack_rows_are_swept_around_only_where_they_stay_empty(slack_cost):
    n = 8
    inner = weighted(nx.complete_graph(n), np.random.default_rng(0)).toarray()
    C = scipy.linalg.block_diag(inner, slack_cost * np.eye(n))
    matrices = [np.diag(np.tile(row, 2)) for row in np.eye(n)]
    values = np.arange(1.0, n + 1)
    result = psd.minimize(
        psd.LinearCost(C), psd.ConstrainedPSD(matrices, values), seed=0
    )
    optimum = cvxpy_minimum(
        2 * n,
        lambda X: (C @ X).trace(),
        lambda X: [X[i, i] + X[n + i, n + i] == values[i] for i in range(n)],
    )
    assert_agrees(result, optimum)
    assert (result.evaluations.hessian == 0) == (slack_cost == 0)


def test_real_networks_reach_their_reference_values(data):
    for row in reference_rows(data / "networks"):
        graph, value = (
            psd.read_graph(data / "networks" / row["file"]),
            float(row["feasible_value"]),
        )
        cut = psd.max_cut(graph, polish=False, seed=0)
        assert cut.status is psd.Status.OPTIMAL
        assert value * (1 - 1e-9) <= cut.upper_bound <= value * (1 + 2e-6)


def test_hubs_and_leaves_start_narrower_than_a_regular_graph():
    def columns(graph):
        cost = psd.LinearCost(cut_cost(nx.to_scipy_sparse_array(graph, dtype=float)))
        return starting_rank(cost, psd.Elliptope(len(graph)), 1e-6, False)

    regular = nx.random_regular_graph(6, 2500, seed=0)
    leafy = nx.random_regular_graph(6, 500, seed=0)
    leafy.add_edges_from((i, i % 500) for i in range(500, 2500))
    assert columns(regular) == 32
    assert columns(leafy) == columns(nx.complete_bipartite_graph(5, 2495)) == 16
