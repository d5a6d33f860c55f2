"""Costs that go through X = YY*, against finite differences in Y."""

import autograd.numpy as anp
import numpy as np
import pytest
from problems import gaussian

import pymanopt_psd as psd
from pymanopt_psd.costs.functions import AutogradCost

N = 5
T, W = np.random.default_rng(1).random((2, N, N))


def outer(Y):
    return Y @ anp.conj(Y).T


def fit(X):
    return anp.sum(W * anp.abs(X - T) ** 2)


# Each with whether it sees only X, and whether it is a sum over the entries.
COSTS = {
    "fit": (lambda Y: fit(outer(Y)), True, True),
    "dot": (lambda Y: fit(anp.dot(Y, anp.conj(Y.T))), True, True),
    "twice": (lambda Y: fit(outer(Y)) + anp.sum(anp.real(outer(Y).T) * T), True, True),
    "linear": (lambda Y: anp.sum(anp.real(outer(Y)) * T), True, True),
    "coupled": (lambda Y: anp.log(fit(outer(Y))), True, False),
    "mixed": (lambda Y: fit(outer(Y)) + anp.sum(anp.abs(Y) ** 2) ** 2, False, False),
    "scaled": (lambda Y: fit(outer(2 * Y)), False, False),
    "inner": (lambda Y: anp.sum(anp.abs(anp.conj(Y).T @ Y) ** 2), False, False),
}


def assert_derivatives(cost, Y, Z):
    here, ahead, behind = (cost.at(Y + t * Z) for t in (0, 1e-6, -1e-6))
    slope = (ahead.value - behind.value) / 2e-6
    change = (ahead.gradient - behind.gradient) / 2e-6
    assert np.vdot(here.gradient, Z).real == pytest.approx(slope, rel=1e-6)
    np.testing.assert_allclose(here.hessian(Z), change, atol=1e-6 * abs(change).max())
    assert not here.differenced
    return here


@pytest.mark.parametrize("columns", [2, N])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("name", COSTS)
def test_derivatives_and_structure(name, dtype, columns):
    function, of_matrix, entrywise = COSTS[name]
    Y, Z = gaussian(np.random.default_rng(0), (2, N, columns), dtype)
    here = assert_derivatives(AutogradCost(function), Y, Z)
    assert isinstance(here.matrix_gradient, np.ndarray) == of_matrix
    assert (here.curvatures(Y) is not None) == entrywise
    np.testing.assert_allclose(2 * (here.matrix_gradient @ Y), here.gradient, atol=1e-6)


@pytest.mark.parametrize(
    "function",
    [lambda Y: fit(Y @ Y.T), lambda Y: anp.sum(anp.real(outer(Y)) ** 4 * W)],
    ids=["no conjugate", "real parts alone"],
)
def test_complex_costs_that_only_look_entrywise(function):
    Y, Z = gaussian(np.random.default_rng(0), (2, N, 2), complex)
    assert assert_derivatives(AutogradCost(function), Y, Z).curvatures(Y) is None


def test_a_cost_may_use_the_factor_at_some_points_only():
    def function(Y):
        extra = anp.sum(Y**2) ** 2 if anp.sum(Y**2) > 20 else 0
        return fit(Y @ Y.T) + extra

    cost, (Y, Z) = AutogradCost(function), gaussian(np.random.default_rng(0), (2, N, 2))
    forms = [assert_derivatives(cost, t * Y, Z).trace.of_matrix for t in (0.1, 9, 0.2)]
    assert forms == [True, False, True]


def test_weights_of_very_different_scales_take_few_products():
    rng, n = np.random.default_rng(0), 20
    units, target = np.outer(*2 * [np.logspace(0, 1.5, n)]), rng.uniform(-1, 1, (n, n))
    results = [
        psd.minimize(
            lambda Y, c=c: anp.sum((units * (c(Y) @ Y.T - target)) ** 2),
            psd.Elliptope(n),
            convex=True,
            seed=0,
        )
        for c in (lambda Y: Y, lambda Y: 1 * Y)  # The second hides the structure.
    ]
    assert [result.status for result in results] == [psd.Status.OPTIMAL] * 2
    assert results[0].cost == pytest.approx(results[1].cost, rel=2e-6)
    assert results[0].evaluations.hessian < results[1].evaluations.hessian
