"""A problem keeps its answer in other units, from any start and under a loose cap."""

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymanopt_psd as psd

Entry = psd.EntryConstraint


def solve(cost, manifold, *constraints, **options):
    if isinstance(cost, np.ndarray):
        cost = psd.LinearCost(cost)
    return psd.minimize(
        cost, manifold, constraints=list(constraints), convex=True, seed=0, **options
    )


def assert_solved(result, optimum):
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == pytest.approx(optimum, rel=1e-5, abs=0)
    assert result.lower_bound <= optimum + 1e-12 * abs(optimum)
    assert result.gap <= 1e-6 and result.violation <= 1e-6


@pytest.mark.parametrize("threshold", [1e-12, 1e-4, 1, 1e12])
def test_a_threshold_of_any_size_is_met(threshold):
    result = solve(np.eye(2), psd.PSDCone(2), Entry(0, 0, lower=threshold))
    assert_solved(result, threshold)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(-3, 3), min_size=3, max_size=3), st.integers(-8, 8))
def test_each_variable_and_the_cost_may_have_units_of_their_own(powers, power):
    """With unit diagonal, the sum of the entries off it is at least -3."""
    units = 10.0 ** np.array(powers)
    C = 10.0**power * (1 - np.eye(3)) / np.outer(units, units)
    diagonal = Entry(range(3), range(3), equals=units**2)
    assert_solved(solve(C, psd.PSDCone(3), diagonal), -3 * 10.0**power)


@pytest.mark.parametrize("size", [0, 1e-9, 1e6])
def test_a_start_may_be_zero_tiny_or_far(size):
    start, constraint = size * np.eye(3, 2), Entry(0, 1, equals=1)
    assert_solved(solve(np.eye(3), psd.PSDCone(3), constraint, initial_point=start), 2)


def test_a_generous_max_trace_hides_no_constraint():
    cone = psd.PSDCone(3, max_trace=1e9)
    assert_solved(solve(np.eye(3), cone, Entry(0, 1, equals=1)), 2)
    impossible = Entry([0, 1, 0], [0, 1, 1], equals=[1, 1, 2])
    assert solve(np.eye(3), cone, impossible).status is psd.Status.INFEASIBLE


def test_a_large_entry_hides_no_small_constraint():
    constraints = Entry([0, 1], [0, 2], equals=[1e6, 1e-2])
    result = solve(np.diag([0, 1.0, 1]), psd.PSDCone(3, max_trace=2e6), constraints)
    assert_solved(result, 0.02)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_fit_on_the_plain_cone_has_a_bound(unit):
    target = unit * np.diag([3.0, 1, -2])
    cost = psd.MatrixCost(lambda X: anp.sum((X - target) ** 2))
    assert_solved(solve(cost, psd.PSDCone(3)), 4 * unit**2)


def test_an_optimum_far_out_is_neither_unbounded_nor_infeasible():
    """X11 <= 1000 X01 and X01² <= X11 leave X11 <= 1e6."""
    constraint = psd.LinearConstraint(np.array([[0, -500], [-500, 1.0]]), upper=0)
    result = solve(
        np.diag([0, -1.0]), psd.PSDCone(2), Entry(0, 0, equals=1), constraint
    )
    assert_solved(result, -1e6)


def test_a_face_keeps_all_that_its_rows_said():
    P, E = np.diag(1.0 * (np.arange(12) < 10)), np.zeros((12, 12))
    E[10, 11] = E[11, 10] = 0.5
    constraints = psd.LinearConstraint([P + E, P - E], equals=0)
    Y = solve(-E, psd.Spectahedron(12), constraints).point
    assert abs(Y[10] @ Y[11]) < 1e-5 and abs(Y[:10]).max() < 1e-3


def test_faces_at_an_angle_get_a_bound():
    C = np.random.default_rng(0).standard_normal((6, 6))
    steps = np.eye(2, 6) - np.eye(2, 6, 1)
    faces = [psd.LinearConstraint([np.outer(u, u)], equals=0) for u in steps]
    merge = np.eye(4)[[0, 0, 0, 1, 2, 3]]
    merged = solve(merge.T @ (C + C.T) @ merge, psd.Elliptope(4), tolerance=1e-9)
    assert_solved(solve(C + C.T, psd.Elliptope(6), *faces), merged.cost)


def test_a_start_on_the_cap_can_leave_it():
    def cost(Y):
        return anp.sum((Y @ Y.T - 0.1) ** 2) + 1

    cone, start = psd.PSDCone(3, max_trace=1), np.ones((3, 1)) / 3**0.5
    assert_solved(solve(cost, cone, initial_point=start, max_rank=1), 1)


def test_a_fixed_trace_leaves_the_start_in_the_domain_of_the_cost():
    def barrier(Y):
        return -anp.log(0.05 - anp.sum(Y[0] ** 2))

    trace = psd.LinearConstraint([np.eye(8)], equals=1)
    result = solve(barrier, psd.PSDCone(8), trace, initial_point=0.1 * np.eye(8))
    assert_solved(result, -np.log(0.05))


@pytest.mark.parametrize("seed", [20, 21])
def test_fixed_correlations_keep_the_floor(seed):
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((16, 3)) @ rng.standard_normal((3, 60))
    valid = np.corrcoef(data + 0.2 * rng.standard_normal((16, 60)))
    noise = rng.standard_normal((16, 16))
    fixed = rng.random((16, 16)) < 0.2
    fixed |= fixed.T | np.eye(16, dtype=bool)
    given = np.where(fixed, (valid + valid.T) / 2, valid + 0.15 * (noise + noise.T))
    np.fill_diagonal(given := np.clip(given, -1, 1), 1)
    X = psd.nearest_correlation(given, fixed=fixed, min_eigenvalue=1e-8, seed=0).matrix
    assert np.linalg.eigvalsh(X)[0] >= 1e-8 - 1e-14
    assert np.array_equal(X[fixed], given[fixed])


def test_completion_with_a_trace_penalty_gets_a_bound_at_low_rank():
    rng, n = np.random.default_rng(0), 2000
    G, (i, j) = rng.standard_normal((n, 2)), rng.integers(n, size=(2, 24 * n))
    seen = (G[i] * G[j]).sum(axis=1)

    def cost(Y):
        return anp.sum((psd.entries(Y, i, j) - seen) ** 2) + anp.sum(Y**2)

    result = psd.minimize(cost, psd.PSDCone(n), convex=True, seed=0)
    assert result.status is psd.Status.OPTIMAL and result.rank == 2
    assert result.lower_bound <= result.cost <= cost(G)


@pytest.mark.parametrize("large", [1e2, 1e4, 1e8])
def test_a_large_fixed_variance_hides_no_row_on_the_others(large):
    variances = np.array([1, 1, large**2])
    manifold = psd.ConstrainedPSD([np.diag(row) for row in np.eye(3)], variances)
    cost = psd.LinearCost(np.outer([1.0, 1, 0], [0, 0, 1]))
    apart = psd.EntryConstraint(0, 1, equals=0)
    result = psd.minimize(cost, manifold, constraints=[apart], seed=0)
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == pytest.approx(-np.sqrt(2) * large, rel=1e-5)
    assert result.certificate.multipliers @ variances == pytest.approx(
        result.lower_bound, rel=1e-5
    )
    impossible = psd.EntryConstraint(0, 1, equals=2)
    result = psd.minimize(cost, manifold, constraints=[impossible], seed=0)
    assert result.status is psd.Status.INFEASIBLE


@pytest.mark.parametrize("room", [1, 1e4, 1e6])
def test_a_generous_lower_matrix_bound_hides_no_constraint(room):
    Z = cp.Variable((3, 3), symmetric=True)
    cone = Z >> -room * np.eye(3)
    clash = cp.Problem(cp.Minimize(0), [cone, Z[0, 0] >= 1, Z[0, 0] <= 0])
    clash.solve(psd.CVXPYSolver(), seed=0)
    assert clash.status == "infeasible"
    fixed = cp.Problem(cp.Minimize(0), [cone, Z[0, 0] == 1, Z[0, 1] == 0.5])
    fixed.solve(psd.CVXPYSolver(), seed=0)
    assert fixed.status == "optimal" and Z.value[0, 0] == pytest.approx(1, abs=1e-5)


def test_a_fit_is_not_exact_while_its_small_variables_are_off():
    deviations = np.array([1e5, 1, 1])
    target = (np.eye(3) + 1) / 2 * np.outer(deviations, deviations)
    cost = psd.MatrixCost(lambda X: anp.sum((X - target) ** 2))
    result = psd.minimize(cost, psd.PSDCone(3), convex=True, seed=0)
    assert np.allclose(result.point @ result.point.T, target, rtol=1e-3)


@pytest.mark.parametrize("decibels", [10, 20])
def test_an_ill_conditioned_definite_row_still_holds_the_cone(decibels):
    signal, *jammers = np.exp(1j * np.outer([0.3, 1.5, -2.3], np.arange(6)))
    noise = np.eye(6) + 10 ** (decibels / 10) * sum(
        np.outer(h, h.conj()) for h in jammers
    )
    result = psd.minimize(
        psd.LinearCost(-np.outer(signal, signal.conj())),
        psd.ComplexPSDCone(6),
        constraints=[psd.LinearConstraint(noise, upper=1)],
        seed=0,
    )
    best = np.vdot(signal, np.linalg.solve(noise, signal)).real
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == pytest.approx(-best, rel=1e-5)
