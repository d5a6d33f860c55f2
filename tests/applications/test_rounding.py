"""Rounding where the measurements fall into several components."""

from dataclasses import replace

import autograd.numpy as anp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import adjacency, gaussian, pose_graph
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import aslinearoperator

import pymanopt_psd as psd
from pymanopt_psd.applications.components import components

FORMS = {
    "dense": lambda C: psd.LinearCost(C.toarray()),
    "sparse": psd.LinearCost,
    "operator": lambda C: psd.LinearCost(aslinearoperator(C)),
    "function": lambda C: lambda Y: anp.real(anp.sum(anp.conj(Y) * (C.toarray() @ Y))),
}


def result_at(cost, manifold, Y):
    """A result at exactly this optimal factor, however its parts lie."""
    result = psd.minimize(cost, manifold, initial_point=Y, convex=True, seed=0)
    assert result.status is psd.Status.OPTIMAL
    return replace(result, point=Y)


@pytest.mark.parametrize("form", FORMS)
def test_noisy_components_round_to_the_same_cost_from_every_start(form):
    rng = np.random.default_rng(0)
    parts = [pose_graph(m, 2, 0.05, rng)[1] for m in (6, 6, 5)]
    cost = FORMS[form](sparse.block_diag([*parts, np.zeros((3, 3))], "csr"))
    for seed in range(3):
        result = psd.minimize(cost, psd.BlockElliptope(18, 3), convex=True, seed=seed)
        rounded = psd.round_rotations(cost, result, 3, tolerance=1e-5)
        assert rounded.optimal
        assert_allclose(np.linalg.det(rounded.estimate), 1)
        assert_allclose(rounded.estimate[0], np.eye(3), atol=1e-12)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("reflections", [False, True])
@pytest.mark.parametrize("layout", ["mirrored", "orthogonal"])
def test_rotations_of_components_that_are_not_aligned(form, reflections, layout):
    rng = np.random.default_rng(0)
    (R, first), (Q, second) = (pose_graph(m, 2, 0, rng) for m in (7, 5))
    parts = [R.reshape(-1, 3), Q.reshape(-1, 3) * [1, 1, -1], -np.eye(3)]
    Y = np.vstack(parts) if layout == "mirrored" else block_diag(*parts)
    cost = FORMS[form](sparse.block_diag([first, second, np.eye(3)], "csr"))
    result = result_at(cost, psd.BlockElliptope(13, 3), Y)
    found = psd.round_rotations(cost, result, 3, reflections=reflections).estimate
    assert_allclose(found[:7], R @ R[0].T, atol=1e-10)
    assert_allclose(found[7:12] @ found[7].T, Q @ Q[0].T, atol=1e-10)
    assert_allclose(found[12] @ found[12].T, np.eye(3), atol=1e-10)


@pytest.mark.parametrize("form", FORMS)
def test_phases_of_interleaved_components_in_orthogonal_subspaces(form):
    z = np.exp(2j * np.pi * np.random.default_rng(0).random(12))
    Y = z[:, None] * np.eye(4)[[0, 1, 2, 0, 1, 0, 3, 2, 1, 0, 0, 2]]
    cost = FORMS[form](sparse.csr_array(-Y @ Y.conj().T))
    rounded = psd.round_phases(cost, result_at(cost, psd.ComplexElliptope(12), Y))
    assert rounded.optimal and rounded.estimate[0] == 1
    assert rounded.cost == pytest.approx(-(5**2 + 3**2 + 3**2 + 1))


def test_a_perfect_fit_shows_its_components_though_its_slope_is_zero():
    Y = block_diag([[1.0], [-1], [1]], [[1.0], [-1]])
    X = Y @ Y.T
    cost = psd.MatrixCost(lambda Z: anp.sum(abs(X) * (Z - X) ** 2))
    result = result_at(cost, psd.Elliptope(5), Y)
    assert psd.round_rotations(cost, result, 1, reflections=True).cost == 0


def test_links_that_a_flat_function_hides_are_kept():
    truth = np.exp(2j * np.pi * np.random.default_rng(0).random((6, 1)))
    cost = psd.MatrixCost(
        lambda X: -anp.sum(anp.maximum(anp.real(truth.conj() * X * truth.T) - 0.99, 0))
    )
    result = psd.minimize(cost, psd.ComplexElliptope(6), initial_point=truth, seed=0)
    estimate = psd.round_phases(cost, result).estimate
    assert_allclose(estimate, truth[:, 0] / truth[0], atol=1e-6)


@pytest.mark.parametrize("kind", ["ring", "star", "pieces", "power", "decades"])
@pytest.mark.parametrize("dtype", [float, complex])
def test_the_components_of_an_operator_are_those_of_its_matrix(kind, dtype):
    W = sparse.block_diag([adjacency(kind, n, 0) for n in (2000, 30)], "csr")
    C = sparse.kron(W, gaussian(np.random.default_rng(0), (2, 2), dtype), "csr")
    cost = psd.LinearCost(aslinearoperator(C))
    found = components(cost, np.zeros((2030, 2, 2), dtype))
    count, expected = connected_components(W)
    assert len(set(zip(found, expected, strict=True))) == found.max() + 1 == count


def test_a_result_with_constraints_that_rounding_would_break_is_refused():
    cost, apart = psd.LinearCost(-np.ones((3, 3))), psd.EntryConstraint(0, 1, upper=0.9)
    result = psd.minimize(cost, psd.ComplexElliptope(3), constraints=[apart], seed=0)
    with pytest.raises(ValueError, match="extra constraints"):
        psd.round_phases(cost, result)
