"""The randomized test on sparse matrices, which it splits into triangles."""

import numpy as np
import pytest
from problems import GRAPH_KINDS, adjacency, cut_cost
from scipy import sparse

import pymanopt_psd as psd
from pymanopt_psd.certificate import definiteness
from pymanopt_psd.certificate.bound import Bound
from pymanopt_psd.certificate.dual import DualMatrix
from pymanopt_psd.costs.iterate import Evaluations, Iterate
from pymanopt_psd.linalg import triangles


def point_on(C, **options):
    cost, manifold = psd.LinearCost(C), psd.Elliptope(C.shape[0])
    Y = psd.minimize(cost, manifold, seed=0, **options).point
    return Iterate(cost, manifold, Y, Evaluations())


def dense(part):
    indptr, indices, data = part
    n = len(indptr) - 1
    return sparse.csr_array((data, indices, indptr), (n, n)).toarray()


@pytest.mark.parametrize("kind", GRAPH_KINDS)
def test_the_triangles_add_up_and_no_colour_meets_itself(kind):
    C = sparse.csr_array(cut_cost(adjacency(kind, 81, 0)))
    scales = np.random.default_rng(0).uniform(1, 2, 81)
    parts = triangles.Triangles(C, scales)
    scaled = (C.toarray() * np.outer(scales, scales))[np.ix_(parts.order, parts.order)]
    L = dense(parts.lower)
    np.testing.assert_allclose(L, np.tril(scaled, -1))
    assert np.array_equal(dense(parts.upper)[::-1], L.T)
    assert not any(L[a:b, a:b].any() for a, b in parts.cuts[:, [0, -1]])


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("is_deflated", [False, True])
def test_a_refusal_leaves_a_witness(threads, is_deflated, monkeypatch):
    monkeypatch.setattr(triangles, "colour_threads", lambda *_: threads)
    if not is_deflated:
        monkeypatch.setattr(definiteness, "coarse_basis", lambda *_: None)
    C = sparse.random_array((450, 450), density=0.01, random_state=0)
    dual = DualMatrix(point_on(C, max_rank=3), np.random.default_rng(0))
    S = dual.matrix.toarray()
    depth = -np.linalg.eigvalsh(S)[0]
    assert definiteness.is_definite(dual, 1.001 * depth, lambda _: True) is True
    assert definiteness.is_definite(dual, 0.999 * depth, lambda _: True) is False
    v = dual.witness
    assert v @ S @ v < -0.999 * depth * (v @ v)


def test_a_triangular_solve_that_overflows_is_a_refusal():
    """Each row of a clique has a colour of its own, and multiplies the last."""
    n, cost = 410, psd.LinearCost(sparse.csr_array(np.eye(410) - 1))
    Y = (-1.0) ** np.arange(n)[:, None]
    point = Iterate(cost, psd.Elliptope(n), Y, Evaluations())
    dual = DualMatrix(point, np.random.default_rng(0))
    assert definiteness.is_definite(dual, 1.01, lambda _: True) is False
    assert dual.witness is None or np.isfinite(dual.witness).all()


@pytest.mark.parametrize("options", [{}, {"tolerance": 1e-2}, {"max_rank": 2}])
def test_a_small_matrix_gets_nearly_its_least_shift(options):
    point = point_on(np.random.default_rng(0).standard_normal((60, 60)), **options)
    bound = Bound(point, 0, np.random.default_rng(0))
    bound.sharpen()
    depth = -np.linalg.eigvalsh(bound.best.dual.matrix)[0]
    assert depth <= bound.best.shift <= 1.002 * depth + 1e-10
    assert bound.best.method == "factorization"
