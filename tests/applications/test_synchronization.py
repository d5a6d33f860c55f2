"""Complex and block-identity constraints, and rounding their solutions."""

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose
from problems import (
    adjacency,
    assert_agrees,
    cut_cost,
    cvxpy_minimum,
    dual_bound,
    gaussian,
    hermitian,
    pose_graph,
    unit_diagonal,
    unit_trace,
)
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.linalg import aslinearoperator

import pymanopt_psd as psd
from pymanopt_psd.costs.adapters import as_cost

COMPLEX_SETS = [
    (psd.ComplexElliptope, unit_diagonal),
    (psd.ComplexSpectahedron, unit_trace),
]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize(("kind", "constraints"), COMPLEX_SETS)
@pytest.mark.parametrize("dtype", [float, complex])
def test_complex_linear_costs_agree_with_cvxpy(form, kind, constraints, dtype):
    C = hermitian(np.random.default_rng(0), 8, dtype)
    optimum = cvxpy_minimum(
        8, lambda X: cp.real(cp.trace(C @ X)), constraints, hermitian=True
    )
    assert_agrees(psd.minimize(psd.LinearCost(form(C)), kind(8), seed=0), optimum)


def complex_costs(manifold, target):
    def of_matrix(X):
        return anp.sum(anp.real((X - target) * anp.conj(X - target)))

    def of_factor(Y):
        return of_matrix(Y @ anp.conj(Y).T)

    numpy = pymanopt.function.numpy(manifold)
    gradient = numpy(lambda Y: 4 * (Y @ Y.conj().T - target) @ Y)
    by_hand = pymanopt.Problem(manifold, numpy(of_factor), euclidean_gradient=gradient)
    return of_factor, psd.MatrixCost(of_matrix), psd.costs.adapters.cost_of(by_hand)


@pytest.mark.parametrize("which", range(3))
@pytest.mark.parametrize(("kind", "constraints"), COMPLEX_SETS)
def test_complex_derivatives_follow_the_right_convention(which, kind, constraints):
    rng, manifold, step = np.random.default_rng(0), kind(6, 2, seed=0), 1e-6
    target = hermitian(rng, 6, complex)
    cost = as_cost(complex_costs(manifold, target)[which], manifold)
    Y, Z = manifold.random_point(), gaussian(rng, (6, 2), complex)
    here, ahead, behind = cost.at(Y), cost.at(Y + step * Z), cost.at(Y - step * Z)
    slope = (ahead.value - behind.value) / (2 * step)
    assert np.vdot(here.gradient, Z).real == pytest.approx(slope)
    change = (ahead.gradient - behind.gradient) / (2 * step)
    assert_allclose(here.hessian(Z), change, atol=1e-5)
    assert_allclose(
        here.matrix_gradient @ Z, 2 * (Y @ Y.conj().T - target) @ Z, atol=1e-10
    )

    optimum = cvxpy_minimum(
        6, lambda X: cp.sum_squares(X - target), constraints, hermitian=True
    )
    assert_agrees(psd.minimize(cost, manifold, convex=True, seed=0), optimum)


@pytest.mark.parametrize("kind", ["random", "ring", "grid"])
@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator])
def test_large_complex_bounds_against_dense_eigenvalues(kind, form):
    W = adjacency(kind, 441, 0)
    C = sparse.csr_array(W * hermitian(np.random.default_rng(0), 441, complex))
    result = psd.minimize(
        psd.LinearCost(form(C)), psd.ComplexElliptope(441), tolerance=1e-4, seed=0
    )
    assert result.status is psd.Status.OPTIMAL
    assert result.certificate.lower_bound <= dual_bound(C, result)[1]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_blocks_agree_with_cvxpy(d, form):
    def identities(X):
        return [X[i : i + d, i : i + d] == np.eye(d) for i in range(0, 12, d)]

    C = hermitian(np.random.default_rng(d), 12)
    result = psd.minimize(
        psd.LinearCost(form(C)), psd.BlockElliptope(12 // d, d, d), seed=0
    )
    assert_agrees(result, cvxpy_minimum(12, lambda X: cp.trace(C @ X), identities))
    blocks = result.certificate.multipliers
    assert_allclose(blocks, blocks.transpose(0, 2, 1))
    lowest = np.linalg.eigvalsh(C - block_diag(*blocks))[0]
    assert result.certificate.min_eigenvalue <= lowest
    assert result.certificate.min_eigenvalue == pytest.approx(lowest, 2e-3, 1e-10)


def test_blocks_of_order_one_are_the_elliptope():
    cost = psd.LinearCost(cut_cost(adjacency("random", 50, 0)))
    blocks = psd.minimize(cost, psd.BlockElliptope(50, 1, 2), seed=0)
    assert np.array_equal(
        blocks.point, psd.minimize(cost, psd.Elliptope(50), seed=0).point
    )


@pytest.mark.parametrize("noise", [0, 0.3, 30])
def test_phase_synchronization(noise):
    n, rng = 60, np.random.default_rng(0)
    truth = np.exp(2j * np.pi * rng.random(n))
    cost = psd.LinearCost(
        -np.outer(truth, truth.conj()) - noise * hermitian(rng, n, complex)
    )
    result = psd.minimize(cost, psd.ComplexElliptope(n), seed=0)
    rounded = psd.round_phases(cost, result)
    assert result.status is psd.Status.OPTIMAL
    assert_allclose(abs(rounded.estimate), 1)
    assert rounded.lower_bound <= rounded.cost
    assert rounded.optimal == (result.rank == 1) == (noise < 1)
    if noise < 1:
        assert_allclose(rounded.estimate, truth / truth[0], atol=noise / 2 + 1e-5)


@pytest.mark.parametrize("noise", [0, 1e-3, 0.02])
@pytest.mark.parametrize("m", [30, 400])
def test_rotation_synchronization(m, noise):
    truth, laplacian = pose_graph(m, m // 5, noise, np.random.default_rng(0))
    cost = psd.LinearCost(laplacian)
    result = psd.minimize(cost, psd.BlockElliptope(m, 3, 3), seed=0)
    rounded = psd.round_rotations(cost, result, 3)
    assert result.status is psd.Status.OPTIMAL and result.rank == 3 and rounded.optimal
    assert_allclose(np.linalg.det(rounded.estimate), 1)
    assert_allclose(rounded.estimate, truth @ truth[0].T, atol=20 * noise + 1e-5)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_phases_on_a_long_chain(noise):
    n, rng = 3000, np.random.default_rng(0)
    truth = np.exp(2j * np.pi * rng.random(n))
    i = np.r_[np.arange(n - 1), np.arange(0, n - 700, 100)]
    j = np.r_[np.arange(1, n), np.arange(700, n, 100)]
    errors = np.exp(1j * noise * rng.standard_normal(len(i)))
    W = sparse.coo_array((truth[i] * truth[j].conj() * errors, (i, j)), shape=(n, n))
    degrees = sparse.diags_array(np.bincount(np.r_[i, j]).astype(float))
    cost = psd.LinearCost(degrees - W - W.conj().T)
    result = psd.minimize(cost, psd.ComplexElliptope(n), seed=0)
    rounded = psd.round_phases(cost, result)
    assert result.status is psd.Status.OPTIMAL and result.rank == 1 and rounded.optimal
    assert_allclose(rounded.estimate, truth / truth[0], atol=60 * noise + 1e-5)


def test_reflections_are_kept_only_on_request():
    blocks = np.array([np.eye(2), np.diag([1.0, -1]), [[0, -1], [1, 0]]])
    cost = psd.LinearCost(-blocks.reshape(6, 2) @ blocks.reshape(6, 2).T)
    result = psd.minimize(cost, psd.BlockElliptope(3, 2), seed=0)
    orthogonal = psd.round_rotations(cost, result, 2, reflections=True)
    assert orthogonal.optimal
    assert_allclose(orthogonal.estimate, blocks, atol=1e-5)
    proper = psd.round_rotations(cost, result, 2)
    assert not proper.optimal
    assert_allclose(np.linalg.det(proper.estimate), 1)


def test_a_density_matrix_is_recovered_from_measurements():
    n, rng = 12, np.random.default_rng(0)
    truth = psd.ComplexSpectahedron(n, 2, seed=1).random_point()
    probes = gaussian(rng, (100, n), complex)

    def intensities(Y):
        return anp.sum(anp.abs(probes @ Y) ** 2, axis=1)

    result = psd.minimize(
        lambda Y: anp.sum((intensities(Y) - intensities(truth)) ** 2),
        psd.ComplexSpectahedron(n),
        convex=True,
        seed=0,
    )
    assert result.status is psd.Status.OPTIMAL and result.rank == 2
    assert_allclose(
        result.point @ result.point.conj().T, truth @ truth.conj().T, atol=1e-6
    )


def test_rounding_refuses_a_result_whose_bound_is_for_another_problem():
    C = hermitian(np.random.default_rng(0), 12)
    cost = psd.LinearCost(C)
    phases = psd.minimize(cost, psd.ComplexElliptope(12), seed=0)
    blocks = psd.minimize(cost, psd.BlockElliptope(3, 4), seed=0)
    with pytest.raises(ValueError, match="not the cost that was minimized"):
        psd.round_phases(psd.LinearCost(2 * C), phases)
    with pytest.raises(ValueError, match="ComplexElliptope"):
        psd.round_phases(cost, blocks)
    with pytest.raises(ValueError, match="blocks of order 2"):
        psd.round_rotations(cost, blocks, 2)


def test_blocks_of_order_one_round_to_signs():
    signs = np.array([1.0, -1, -1, 1, -1])
    cost = psd.LinearCost(-np.outer(signs, signs))
    result = psd.minimize(cost, psd.Elliptope(5), seed=0)
    rounded = psd.round_rotations(cost, result, 1, reflections=True)
    assert rounded.optimal
    assert_allclose(rounded.estimate.ravel(), signs)


def test_a_noise_free_pose_graph_is_solved_from_every_seed():
    cost = psd.LinearCost(pose_graph(30, 6, 0, np.random.default_rng(0))[1])
    for seed in range(200):
        result = psd.minimize(cost, psd.BlockElliptope(30, 3, 3), seed=seed)
        assert result.status is psd.Status.OPTIMAL
