"""``certify`` judges points that other solvers have found."""

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pymanopt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt.manifolds import Oblique, Product

import pymanopt_psd as psd
from pymanopt_psd._arrays import gaussian

N = 12
C = np.random.default_rng(0).standard_normal((N, N))
C = C + C.T
COST, ELLIPTOPE = psd.LinearCost(C), psd.Elliptope(N)
UPPER, OPTIMAL, UNCERTIFIED = (
    np.triu_indices(N, 1),
    psd.Status.OPTIMAL,
    psd.Status.UNCERTIFIED,
)
RING = np.arange(N), (np.arange(N) + np.where(np.arange(N) < 7, 1, 0)) % 7


def by_clarabel(objective, constraints):
    X = cp.Variable((N, N), PSD=True)
    value = cp.Problem(cp.Minimize(objective(X)), constraints(X)).solve("CLARABEL")
    return X.value, value


def trust_regions(problem):
    return pymanopt.optimizers.TrustRegions(verbosity=0).run(problem)


PROBLEMS = {
    "plain": (
        COST,
        ELLIPTOPE,
        {},
        lambda X: cp.trace(C @ X),
        lambda X: [cp.diag(X) == 1],
    ),
    "floor": (
        COST,
        ELLIPTOPE,
        {"constraints": [psd.EntryConstraint(*UPPER, lower=-0.3)]},
        lambda X: cp.trace(C @ X),
        lambda X: [cp.diag(X) == 1, X >= -0.3],
    ),
    "bisection": (
        COST,
        ELLIPTOPE,
        {"constraints": [psd.LinearConstraint([np.ones((N, N))], equals=0)]},
        lambda X: cp.trace(C @ X),
        lambda X: [cp.diag(X) == 1, cp.sum(X) == 0],
    ),
    "degenerate theta": (
        psd.LinearCost(-np.ones((N, N))),
        psd.Spectahedron(N),
        {"constraints": [psd.EntryConstraint(*RING, equals=0)]},
        lambda X: -cp.sum(X),
        lambda X: [cp.trace(X) == 1, X[RING] == 0],
    ),
    "cone": (
        psd.LinearCost(C @ C),
        psd.PSDCone(N),
        {"constraints": [psd.EntryConstraint(range(N), range(N), lower=1)]},
        lambda X: cp.trace(C @ C @ X),
        lambda X: [cp.diag(X) >= 1],
    ),
    "projection": (
        psd.MatrixCost(lambda X: anp.sum((X - C) ** 2)),
        psd.PSDCone(N),
        {},
        lambda X: cp.sum_squares(X - C),
        lambda X: [],
    ),
    "l1": (
        COST,
        psd.Spectahedron(N),
        {"nonsmooth": [psd.Norm(lambda Y: Y @ Y.T, 1, weight=0.5)]},
        lambda X: cp.trace(C @ X) + 0.5 * cp.sum(cp.abs(X)),
        lambda X: [cp.trace(X) == 1],
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_clarabels_optimum_is_certified_and_a_worse_point_is_not(name):
    cost, manifold, extras, objective, constraints = PROBLEMS[name]
    X, value = by_clarabel(objective, constraints)
    before, slack = X.copy(), 1e-7 * abs(value)
    found = psd.certify(cost, manifold, matrix=X, convex=True, seed=0, **extras)
    assert found.status is OPTIMAL and found.iterations == 0
    # With no interior, Clarabel's small violation lowers its value.
    slack *= 1000 if name == "bisection" else 1
    assert value - 20 * slack <= found.lower_bound <= value + slack
    np.testing.assert_allclose(found.point @ found.point.T, before, atol=slack)
    assert np.array_equal(X, before)

    other = by_clarabel(lambda X: cp.sum_squares(X), constraints)[0]
    for share in 1e-2, 0.9:
        mixture = (1 - share) * X + share * other
        worse = psd.certify(
            cost, manifold, matrix=mixture, convex=True, seed=0, **extras
        )
        assert worse.status is UNCERTIFIED and worse.lower_bound <= value + slack
        assert np.isclose(worse.cost, objective(cp.Constant(mixture)).value, rtol=1e-5)
    resumed = psd.minimize(cost, manifold, initial_point=worse, convex=True, **extras)
    assert resumed.status is OPTIMAL and np.isclose(resumed.cost, value, rtol=1e-5)


def test_pymanopts_results():
    best = psd.minimize(COST, ELLIPTOPE, seed=0)
    for k, status in (2, UNCERTIFIED), (5, OPTIMAL):
        problem = COST.problem(psd.Elliptope(N, k, seed=0))
        local = trust_regions(problem)
        found = psd.RankEscalation().certify(problem, local)
        assert found.status is status and found.lower_bound <= best.cost
        np.testing.assert_allclose(found.point, local.point, atol=1e-12)
        assert psd.minimize(COST, ELLIPTOPE, initial_point=local).status is OPTIMAL


@given(st.integers(0, 10**6), st.sampled_from([float, complex]), st.floats(-9, 0))
def test_a_vector_is_optimal_as_far_as_it_is_the_lowest_eigenvector(
    seed, dtype, decade
):
    rng = np.random.default_rng(seed)
    A = gaussian(rng, (6, 6), dtype)
    values, vectors = np.linalg.eigh(A := A + A.conj().T - 20 * np.eye(6))
    y = vectors[:, 0] + 10**decade * vectors[:, -1]
    y /= np.linalg.norm(y)
    sphere = (psd.Spectahedron if dtype is float else psd.ComplexSpectahedron)(6)
    found = psd.certify(psd.LinearCost(A), sphere, 1.001 * y, seed=0)
    excess = 1 - (y.conj() @ A @ y).real / values[0]
    assert found.lower_bound <= values[0] * (1 - 1e-14)
    assert (
        found.status is (OPTIMAL if excess < 1e-6 else UNCERTIFIED)
        or 5e-7 < excess < 2e-6
    )


def test_the_bound_of_a_cut_is_the_textbooks():
    signs = np.sign(C[0])
    S = C - np.diag(signs * (C @ signs))
    found = psd.certify(COST, ELLIPTOPE, signs)
    assert found.status is UNCERTIFIED and np.isclose(found.cost, signs @ C @ signs)
    assert np.isclose(found.lower_bound, found.cost + N * np.linalg.eigvalsh(S)[0])


def test_a_point_that_breaks_the_constraints_is_left_as_it_is():
    free = psd.minimize(COST, ELLIPTOPE, seed=0)
    floor = [psd.EntryConstraint(*UPPER, lower=-0.3)]
    found = psd.certify(COST, ELLIPTOPE, free.point, constraints=floor, seed=0)
    assert found.status is UNCERTIFIED and found.violation > 0.1
    assert found.upper_bound is None and np.isclose(found.cost, free.cost)
    assert found.lower_bound <= psd.minimize(COST, ELLIPTOPE, constraints=floor).cost
    impossible = [psd.EntryConstraint(0, 1, lower=2)]
    found = psd.certify(COST, ELLIPTOPE, free.point, constraints=impossible, seed=0)
    assert found.status is psd.Status.INFEASIBLE


def test_a_cost_that_is_not_said_to_be_convex_gets_no_bound():
    def cost(Y):
        return anp.sum((Y @ Y.T - C) ** 4)

    for extras in {}, PROBLEMS["floor"][2]:
        best = psd.minimize(cost, ELLIPTOPE, tolerance=1e-9, seed=0, **extras)
        found = psd.certify(cost, ELLIPTOPE, best.point, seed=0, **extras)
        assert found.status is psd.Status.STATIONARY and found.lower_bound is None
        other = psd.certify(cost, ELLIPTOPE, np.eye(N), seed=0, **extras)
        assert other.status is UNCERTIFIED and other.lower_bound is None


@pytest.mark.parametrize(("sign", "status"), [(-1, OPTIMAL), (1, UNCERTIFIED)])
def test_zero(sign, status):
    cost = psd.MatrixCost(lambda X: anp.sum((X - sign * np.eye(3)) ** 2))
    found = psd.certify(
        cost, psd.PSDCone(3), matrix=np.zeros((3, 3)), convex=True, seed=0
    )
    assert found.status is status and found.cost == 3 and not found.point.any()
    assert found.lower_bound <= (3 if sign < 0 else 0)


def test_a_product_in_its_own_layout():
    manifold = Product([Oblique(2, N), psd.Spectahedron(N)])
    cost = psd.LinearCost(np.kron(np.eye(2), C))
    V, y = psd.minimize(cost, manifold, seed=0).point
    for found in (
        psd.certify(cost, manifold, [V, np.linalg.eigh(C)[1][:, 0]], seed=0),
        psd.certify(cost, manifold, matrix=[V.T @ V, y @ y.T], seed=0),
    ):
        assert found.status is OPTIMAL
        np.testing.assert_allclose(
            found.point[0].T @ found.point[0], V.T @ V, atol=1e-9
        )


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({}, TypeError, "either a point"),
        ({"point": np.ones(N), "matrix": np.eye(N)}, TypeError, "either a point"),
        ({"point": np.ones((N, N))}, ValueError, "too far.*matrix=X"),
        ({"point": np.ones(N + 1)}, ValueError, "shape"),
        ({"point": np.full(N, np.nan)}, ValueError, "NaN"),
        ({"point": np.full(N, 1j)}, ValueError, "complex"),
        ({"matrix": C}, ValueError, "not semidefinite"),
        (
            {"matrix": np.diag([1e4, -4] + [1] * (N - 2))},
            ValueError,
            "not semidefinite",
        ),
        ({"matrix": np.triu(C)}, ValueError, "not symmetric"),
        ({"matrix": 2 * np.eye(N)}, ValueError, "too far"),
    ],
)
def test_bad_points(given, error, message):
    with pytest.raises(error, match=message):
        psd.certify(COST, ELLIPTOPE, **given)
