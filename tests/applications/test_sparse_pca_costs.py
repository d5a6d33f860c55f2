"""The costs of sparse PCA, against their definitions and finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pymanopt_psd.applications.sparse_pca import l1_costs
from pymanopt_psd.applications.sparse_pca.l1_costs import AugmentedL1, SmoothedL1
from pymanopt_psd.applications.sparse_pca.spectral_costs import (
    HomotopyCost,
    SpectralCost,
)
from pymanopt_psd.costs.iterate import Evaluations, Iterate
from pymanopt_psd.descent.choice import preconditioner
from pymanopt_psd.kernels.secular import secular_roots
from pymanopt_psd.manifolds.spectahedron import Spectahedron

seeds = st.integers(0, 2**32 - 1)
A = np.random.default_rng(0).standard_normal((7, 12))
SIGMA = A @ A.T
U = np.clip(SIGMA / 5, -1, 1)
COSTS = {
    "smoothed": SmoothedL1(SIGMA, 2.0, 0.05),
    "augmented": AugmentedL1(SIGMA, 2.0, 0.05, U),
    "spectral": SpectralCost(A, 2.5, 1e-3),
    "spectral, barely smoothed": SpectralCost(A, 2.5, 1e-9),
    "spectral, no penalty": SpectralCost(A, 0.0, 1e-3),
    "homotopy": HomotopyCost(SpectralCost(A, 0.8, 1e-3), 0.4),
}


def point(columns, seed=1):
    return Spectahedron(7, columns, seed=seed).random_point()


def positive_parts(A, rho, Y):
    """Equation (28), by one eigendecomposition for each variable."""
    blocks = [Y.T @ (np.outer(a, a) - rho * np.eye(len(a))) @ Y for a in A.T]
    return np.maximum(np.linalg.eigvalsh(blocks), 0).sum()


@pytest.mark.parametrize("name", COSTS)
@pytest.mark.parametrize(("columns", "dead"), [(1, 0), (3, 0), (7, 0), (4, 1)])
def test_derivatives_match_finite_differences(name, columns, dead):
    cost, Y, D = COSTS[name], point(columns), point(columns, seed=2)
    Y[:, :dead] = 0
    h = 1e-8 if dead and "barely" in name else 1e-6
    here, ahead, behind = (cost.at(Y + step * D) for step in (0, h, -h))
    slope = (ahead.value - behind.value) / (2 * h)
    assert np.vdot(here.gradient, D) == pytest.approx(slope, rel=1e-5)
    change = (ahead.gradient - behind.gradient) / (2 * h)
    assert_allclose(here.hessian(D), change, atol=1e-5 * np.abs(change).max())
    assert_allclose(2 * here.matrix_gradient @ Y, here.gradient, atol=1e-10)


@pytest.mark.parametrize("name", ["smoothed", "augmented", "spectral"])
def test_preconditioners_are_positive_definite(name):
    here = Iterate(COSTS[name], Spectahedron(7, 3), point(3), Evaluations())
    apply = preconditioner(here, False, np.random.default_rng(0))
    matrix = np.array([apply(e.reshape(7, 3)).ravel() for e in np.eye(21)])
    assert_allclose(matrix, matrix.T, atol=1e-12 * abs(matrix).max())
    assert np.linalg.eigvalsh(matrix)[0] > 0


def test_smoothed_cost_is_minus_equation_24():
    Y = point(3)
    X = Y @ Y.T
    expected = np.trace(SIGMA @ X) - 2.0 * np.hypot(X, 0.05).sum()
    assert COSTS["smoothed"].at(Y).value == pytest.approx(-expected, rel=1e-13)


def test_homotopy_cost_is_minus_equation_29():
    Y = point(3)
    convex = np.maximum(((A.T @ Y) ** 2).sum(axis=1) - 0.8, 0).sum()
    expected = 0.4 * convex + 0.6 * positive_parts(A, 0.8, Y)
    cost = HomotopyCost(SpectralCost(A, 0.8, 1e-30), 0.4)
    assert convex > 0
    assert cost.at(Y).value == pytest.approx(-expected, rel=1e-12)


@given(seeds, st.integers(1, 7), st.floats(0, 10), st.sampled_from([1e-2, 1e-7, 1e-30]))
def test_spectral_cost_is_minus_equation_28(seed, columns, rho, epsilon):
    Y = point(columns, seed)
    padded = np.hstack([Y, np.sqrt(epsilon) * np.eye(7)])
    value = SpectralCost(A, rho, epsilon).at(Y).value
    assert value == pytest.approx(-positive_parts(A, rho, padded), abs=1e-11)


@given(seeds, st.integers(1, 7), st.floats(0, 0.99), st.floats(-12, -1))
def test_each_spectral_gradient_is_dual_feasible(seed, columns, fraction, exponent):
    """Also for a term that is inactive at Y, which the naive certificate omits."""
    a = A[:, seed % 12]
    rho = fraction * a @ a
    U = (
        -SpectralCost(a[:, None], rho, 10**exponent)
        .at(point(columns, seed))
        .matrix_gradient
    )
    floor = -1e-13 * np.abs(U).max()
    assert np.linalg.eigvalsh(U)[0] >= floor
    assert np.linalg.eigvalsh(U - np.outer(a, a) + rho * np.eye(7))[0] >= floor


@given(seeds, st.integers(1, 9))
def test_secular_roots_are_the_positive_eigenvalues(seed, order):
    rng = np.random.default_rng(seed)
    poles = 10 ** rng.uniform(-12, 0, order)
    weights = poles * 10 ** rng.uniform(-3, 1, (20, order))
    weights[0] = 0
    updates = [np.sqrt(np.outer(c, c)) - np.diag(poles) for c in weights]
    expected = np.maximum(np.linalg.eigvalsh(updates)[:, -1], 0)
    assert_allclose(secular_roots(weights, poles), expected, rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("tile", [1, 3, 4])
def test_tiles_add_up_to_the_whole_matrix(monkeypatch, tile):
    Y = point(3)
    wholes = [COSTS[name].at(Y) for name in ("smoothed", "augmented")]
    expected = [(whole.value, 2 * whole.matrix_gradient @ Y) for whole in wholes]
    monkeypatch.setattr(l1_costs, "_TILE", tile)
    costs = SmoothedL1(SIGMA, 2.0, 0.05), AugmentedL1(SIGMA, 2.0, 0.05, U)
    for cost, (value, gradient) in zip(costs, expected, strict=True):
        assert cost.at(Y).value == pytest.approx(value, rel=1e-12)
        assert_allclose(cost.at(Y).gradient, gradient, atol=1e-12)
