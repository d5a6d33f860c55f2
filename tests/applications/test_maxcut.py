"""Max-cut against brute force and published values."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import GRAPH_KINDS, adjacency, assert_monotone, cut_cost, reference_rows
from scipy import sparse

import pymanopt_psd as psd


def cut_value(W, sides):
    return (W.sum() - sides @ (W @ sides)) / 4


@given(
    kind=st.sampled_from(GRAPH_KINDS), n=st.integers(4, 11), seed=st.integers(0, 999)
)
def test_against_brute_force(kind, n, seed):
    W = adjacency(kind, n, seed).toarray()
    cuts = np.array(list(itertools.product([-1, 1], repeat=len(W))))
    best = max(cut_value(W, sides) for sides in cuts)
    result = psd.max_cut(W, seed=seed)
    assert set(result.partition) <= {-1, 1}
    assert result.value == pytest.approx(cut_value(W, result.partition))
    assert result.rounded_value <= result.value <= result.upper_bound
    assert (
        0.95 * best <= result.value <= best + 1e-9 and best <= result.upper_bound + 1e-9
    )


def test_every_form_of_one_graph_gives_one_answer():
    graph = nx.les_miserables_graph()
    graph.add_edge("Valjean", "Valjean", weight=50)
    graph.add_node("nobody")
    expected = psd.max_cut(graph, seed=0)
    assert expected.nodes == list(graph)
    side = [node for node, s in zip(graph, expected.partition, strict=True) if s > 0]
    assert expected.value == nx.cut_size(graph, side, weight="weight")
    W = nx.to_numpy_array(graph)
    frame = pd.DataFrame(W, list(graph), list(graph)).iloc[:, ::-1]
    for form in (W.astype(int), W.astype(np.float32), sparse.coo_matrix(W), frame):
        result = psd.max_cut(form, seed=0)
        assert np.array_equal(result.partition, expected.partition)
    assert np.array_equal(W, nx.to_numpy_array(graph))


@pytest.mark.parametrize(
    ("graph", "value", "bound"),
    [
        (nx.empty_graph(1), 0, 0),
        (nx.empty_graph(5), 0, 0),
        (nx.path_graph(2), 1, 1),
        (nx.complete_bipartite_graph(4, 7), 28, 28),
        (nx.cycle_graph(5), 4, (25 + 5 * 5**0.5) / 8),
        (nx.disjoint_union(nx.complete_graph(3), nx.path_graph(4)), 5, 5.25),
        (nx.MultiGraph([(0, 1), (0, 1)]), 2, 2),
        (np.eye(4) - 1, 0, 0),
    ],
)
def test_known_values(graph, value, bound):
    result = psd.max_cut(graph, seed=0)
    assert result.relaxation.status is psd.Status.OPTIMAL
    assert result.value == value
    assert bound <= result.upper_bound == pytest.approx(bound, rel=2e-6, abs=1e-8)


def test_polishing_can_be_turned_off():
    W = adjacency("signed", 300, 0)
    plain, polished = psd.max_cut(W, polish=False, seed=0), psd.max_cut(W, seed=0)
    assert plain.value == plain.rounded_value == polished.rounded_value < polished.value


def test_a_time_limit_still_gives_a_cut_and_a_bound():
    W = adjacency("random", 500, 0)
    result = psd.max_cut(W, max_time=0, seed=0)
    assert result.relaxation.status is psd.Status.MAX_TIME
    assert W.sum() / 4 <= result.value
    assert result.upper_bound >= -psd.max_cut(W, seed=0).relaxation.cost


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        (np.triu(np.ones((3, 3))), "not symmetric"),
        (nx.DiGraph([("a", "b")]), "from 'a' to 'b'"),
        (np.ones((2, 3)), "square"),
        (np.full((2, 2), np.inf), "infinite"),
        (nx.Graph(), "empty"),
    ],
)
def test_bad_graphs(graph, cause):
    with pytest.raises(ValueError, match=cause):
        psd.max_cut(graph)


@pytest.mark.parametrize("row", range(19))
def test_benchmark_graphs(data, row):
    reference = reference_rows(data / "maxcut")[row]
    graph = psd.read_graph(data / "maxcut" / f"{reference['graph']}.txt")
    result, value = psd.max_cut(graph, seed=0), float(reference["sdp_value"])
    assert result.relaxation.status is psd.Status.OPTIMAL
    assert -result.relaxation.cost == pytest.approx(value, rel=1e-6)
    assert value <= result.upper_bound <= value * (1 + 1.01e-6)
    assert result.value >= 0.985 * float(reference["best_known_cut"] or 0)


def test_algorithm_one_as_in_table_one(data):
    C = cut_cost(psd.read_graph(data / "maxcut" / "toruspm3-8-50.txt").adjacency)
    result = psd.minimize(
        psd.LinearCost(C), psd.Elliptope(512), schedule="paper", seed=0
    )
    assert result.status is psd.Status.OPTIMAL
    assert sorted({record.rank for record in result.history}) == list(range(2, 9))
    assert result.evaluations.hessian <= 2 * 3043
    assert_monotone(result)


def test_a_bisection_of_a_star_is_balanced():
    balance = psd.LinearConstraint(np.ones((8, 8)), equals=0)
    cut = psd.max_cut(nx.star_graph(7), constraints=iter([balance]), seed=0)
    assert cut.partition.sum() == 0 and cut.value == cut.rounded_value == 4
    assert cut.upper_bound == pytest.approx(4, rel=1e-5)


CONSTRAINED = {
    "sizes": (
        psd.LinearConstraint(np.ones((10, 10)), equals=36),
        lambda x: abs(x.sum()) == 6,
    ),
    "function": (
        psd.FunctionConstraint(lambda Y: ((np.ones(10) @ Y) ** 2).sum(), upper=1),
        lambda x: x.sum() == 0,
    ),
    "links": (
        psd.EntryConstraint([0, 1, 5], [1, 2, 6], equals=[1, 1, -1]),
        lambda x: x[0] == x[1] == x[2] and x[5] != x[6],
    ),
    "ball": (
        psd.NormConstraint(lambda Y: (Y @ Y.T)[0, 1:6] - 1, 2, upper=2.1),
        lambda x: (x[1:6] != x[0]).sum() <= 1,
    ),
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", CONSTRAINED)
def test_the_best_cut_that_meets_the_constraints_is_found(name, sign):
    constraint, holds = CONSTRAINED[name]
    W = np.triu(np.random.default_rng(0).integers(9, size=(10, 10)), 1)
    W = sign * (W + W.T)
    cuts = filter(holds, map(np.array, itertools.product([1, -1], repeat=10)))
    best = max((W.sum() - x @ W @ x) / 4 for x in cuts)
    cut = psd.max_cut(W, constraints=[constraint], seed=0)
    assert holds(cut.partition) and cut.value == best <= cut.upper_bound + 1e-9


@pytest.mark.parametrize(("square", "bound"), [(0, 3.0), (-1, -np.inf)])
def test_no_cut_is_returned_if_none_meets_the_constraints(square, bound):
    odd = psd.LinearConstraint(np.ones((3, 3)), equals=square)
    cut = psd.max_cut(4 / 3 * (1 - np.eye(3)), constraints=[odd], seed=0)
    assert cut.partition is cut.value is cut.rounded_value is None
    assert cut.upper_bound == pytest.approx(bound, rel=1e-5)
    assert "no cut was found" in repr(cut)


@pytest.mark.parametrize("large", [1e5, 1e7, 1e8])
def test_a_balance_holds_beside_very_large_weights(large):
    w = np.array([large, large, 3, 5, 2, 7, 1, 4, 6, 8])
    balance = psd.LinearConstraint(np.outer(w, w), equals=0)
    cut = psd.max_cut(nx.petersen_graph(), constraints=[balance], seed=0)
    assert w @ cut.partition == 0


def test_a_term_would_spoil_the_bound_and_is_refused():
    with pytest.raises(TypeError, match="no nonsmooth terms"):
        psd.max_cut(nx.cycle_graph(3), nonsmooth=[psd.Norm(lambda Y: Y @ Y.T, 1)])


def test_an_inequality_that_every_cut_meets_tightens_the_bound():
    triangle = psd.LinearConstraint(1 - np.eye(3), lower=-2)
    cut = psd.max_cut(nx.cycle_graph(3), constraints=triangle, seed=0)
    assert cut.value == 2 and cut.upper_bound == pytest.approx(2, rel=1e-5)
