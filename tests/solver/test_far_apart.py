"""Variables in units many decades apart, judged by the point that comes back."""

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from problems import cvxpy_minimum, hermitian, unit_diagonal
from pymanopt.manifolds import Product
from scipy import linalg

import pymanopt_psd as psd


def symmetric(n, seed=0):
    return 2 * hermitian(np.random.default_rng(seed), n)


def solved(cost, manifold, *constraints):
    result = psd.minimize(cost, manifold, constraints=constraints, convex=True, seed=0)
    assert result.status is psd.Status.OPTIMAL
    return result


@pytest.mark.parametrize("t", [1e-14, 2.0**-60])
def test_a_coefficient_of_one_is_no_rounding_beside_a_huge_one(t):
    A = [np.diag([1.0, 0]), np.diag([0, 1.0]), np.diag([0, 1 / t])]
    constraints = psd.LinearConstraint(A, lower=[1, t, -np.inf], upper=[1, t, 100])
    C = (np.eye(2) - 1) / (2 * t**0.5)
    result = solved(psd.LinearCost(C), psd.PSDCone(2), constraints)
    assert result.cost == pytest.approx(-1, rel=1e-5)


def test_a_zero_entry_holds_in_units_that_are_powers_of_two():
    d, units = 2.0 ** np.array([-20, 20, 20]), np.eye(3)
    places = (0, 0), (1, 1), (2, 2), (1, 2)
    A = [np.outer(units[i] / d, units[j] / d) for i, j in places]
    constraints = psd.LinearConstraint(A, equals=[1, 1, 1, 0])
    result = solved(psd.LinearCost(-1 / np.outer(d, d)), psd.PSDCone(3), constraints)
    assert result.cost == pytest.approx(-3 - 2 * 2**0.5, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("n", [3, 5])
def test_rows_that_only_rounding_made_are_no_constraints(n, unit):
    """X commutes with M, which is symmetric only to within rounding."""
    U, C = np.linalg.qr(symmetric(n))[0], symmetric(n, 1)
    M, X = U @ np.diag(unit * np.arange(n)) @ U.T, cp.Variable((n, n), PSD=True)
    constraints = [cp.trace(X) == 1, M @ X == X @ M]
    problem = cp.Problem(cp.Minimize(cp.trace(C @ X)), constraints)
    found = problem.solve(solver=psd.CVXPYSolver(), seed=0)
    assert found == pytest.approx(np.diag(U.T @ C @ U).min(), rel=1e-5)


@pytest.mark.parametrize("decades", [3, 7])
@pytest.mark.parametrize("coupling", [0, 0.3])
def test_a_definite_constraint_holds(coupling, decades):
    d, C, A = np.logspace(-decades, decades, 3), symmetric(3), np.eye(3) + coupling
    D = np.outer(d, d)
    result = solved(psd.LinearCost(C / D), psd.ConstrainedPSD([A / D], [1]))
    assert np.sum(A / D * (result.point @ result.point.T)) == pytest.approx(1, 1e-10)
    assert result.cost == pytest.approx(linalg.eigvalsh(C, A)[0], rel=1e-6)


@pytest.mark.parametrize("decades", [3, 8])
@pytest.mark.parametrize("is_linear", [True, False])
def test_an_uneven_diagonal_leaves_the_answer_as_it_is(is_linear, decades):
    d, T = np.logspace(-decades, decades, 4), symmetric(4)
    D = np.outer(d, d)

    def f(X):
        return anp.sum(T * X / D if is_linear else (X / D - T) ** 2)

    def model(X):
        return cp.trace(T @ X) if is_linear else cp.sum_squares(X - T)

    manifold = psd.ConstrainedPSD([np.diag(row) for row in np.eye(4)], d * d)
    result = solved(psd.MatrixCost(f), manifold)
    least = cvxpy_minimum(4, model, unit_diagonal)
    assert result.cost == pytest.approx(least, rel=1e-5)
    assert result.cost == pytest.approx(f(result.point @ result.point.T), rel=1e-10)


@pytest.mark.parametrize("decades", [3, 8])
def test_a_cap_on_one_factors_trace_does_not_set_its_units(decades):
    d, T = np.logspace(-decades, decades, 4), symmetric(4)

    def f(X, other):
        return anp.sum((X / np.outer(d, d) - T) ** 2) + anp.sum((other - 1) ** 2)

    capped = psd.PSDCone(4, max_trace=20 * d @ d)
    result = solved(psd.MatrixCost(f), Product([capped, psd.Elliptope(2)]))
    least = np.sum(np.linalg.eigvalsh(T).clip(max=0) ** 2)
    assert result.cost == pytest.approx(least, rel=1e-5)
