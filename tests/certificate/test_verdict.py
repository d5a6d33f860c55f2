"""No guessed scale and no small residual can make a wrong answer pass for solved."""

from unittest import mock

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import hermitian
from pymanopt.manifolds import Product

import pymanopt_psd as psd
from pymanopt_psd.reformulations import scaling

Entry, Linear = psd.EntryConstraint, psd.LinearConstraint
OFF = np.array([[0, 0.5], [0.5, 0]])


def solve(cost, manifold, *constraints, **options):
    cost = psd.LinearCost(cost) if isinstance(cost, np.ndarray) else cost
    options = {"convex": True, "seed": 0, "max_iterations": 60, **options}
    return psd.minimize(cost, manifold, constraints=constraints, **options)


def gram(result):
    return result.point @ result.point.conj().T


def scaled_by(units):
    return mock.patch.object(scaling, "find_scaling", lambda _: (np.array(units), True))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([float, complex]), st.sampled_from([0, 99]))
def test_the_violation_is_that_of_the_manual_in_any_units(seed, dtype, iterations):
    rng, n = np.random.default_rng(seed), 4
    d = 10 ** rng.uniform(-4, 4, n)
    A = np.array([hermitian(rng, n, dtype) for _ in range(3)])
    b = np.trace(A, axis1=1, axis2=2).real
    A, cone = A / np.outer(d, d), psd.PSDCone if dtype is float else psd.ComplexPSDCone
    constraints = Linear(A, equals=b)
    result = solve(np.diag(d**-2), cone(n), constraints, max_iterations=iterations)
    X = gram(result)
    residuals = abs(np.einsum("ijk,kj->i", A, X).real - b)
    sizes = np.sqrt(abs(A) ** 2 @ X.diagonal().real @ X.diagonal().real)
    expected = max(residuals / np.maximum(abs(b), sizes))
    assert result.violation == pytest.approx(expected, rel=1e-9, abs=1e-14)
    assert result.status.solved == (result.upper_bound is not None) == (iterations > 0)


@pytest.mark.parametrize("u", [1e-8, 1e-16, 1e-30])
@pytest.mark.parametrize("manifold", [psd.PSDCone(3), psd.Spectahedron(3)])
def test_small_constraints_that_contradict_each_other_are_not_met(u, manifold):
    small = Entry([0, 1, 0], [0, 1, 1], equals=[u, u, 2 * u])
    result = solve(np.eye(3), manifold, small, Entry(2, 2, lower=0.5))
    assert not result.status.solved and result.violation > 0.1
    assert result.upper_bound is None


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-9, 1e-9, 1], [1e6, 1e6, 1e6]])
def test_a_zero_entry_between_small_variables_holds_whatever_the_scaling(units):
    C, diagonal = np.zeros((3, 3)), Entry(range(3), range(3), equals=[1e-12, 1e-12, 1])
    C[0, 1], C[2, 2] = 1e12, 1
    with scaled_by(units):
        result = solve(C, psd.PSDCone(3), diagonal, Entry(0, 1, equals=0))
    assert not result.status.solved or result.cost == pytest.approx(1)


def test_an_indefinite_constraint_is_no_face_whatever_the_scaling():
    equal = Linear(np.diag([1.0, -1, 0]), equals=0)
    with scaled_by([1, 1e-10, 1]):
        result = solve(np.diag([-1.0, 0, 0]), psd.PSDCone(3, max_trace=1), equal)
    assert result.lower_bound is None or result.lower_bound <= -0.5


@pytest.mark.parametrize(("angle", "n"), [(1e-6, 2), (1e-11, 2), (1e-8, 30)])
def test_nearly_parallel_equations_buy_nothing(angle, n):
    """Together they force X01 = 0, which a residual of the angle would undo."""
    E = np.pad(OFF, (0, n - 2))
    result = solve(
        -E, psd.PSDCone(n), Linear([np.eye(n), np.eye(n) + angle * E], equals=1)
    )
    assert not result.status.solved or abs(result.cost) < 1e-13 / angle
    assert result.lower_bound is None or result.lower_bound <= 1e-13 / angle


def test_nor_do_they_among_thousands_of_other_constraints():
    n, E = 50, np.pad(OFF, (0, 48))
    parallel = Linear([np.eye(n), np.eye(n) + 1e-6 * E], equals=1)
    positive = Entry(*np.triu_indices(n, 1), lower=0)
    C = hermitian(np.random.default_rng(0), n) / 100 - E
    result = solve(C, psd.PSDCone(n), parallel, positive, max_iterations=15)
    assert not result.status.solved or gram(result)[0, 1] < 1e-4


def test_idle_inequalities_hide_no_residual_that_will_not_fall():
    n, idle = 50, Entry(*np.triu_indices(50, 1), lower=-1)
    clash = Linear([np.eye(n)] * 2, equals=[1, 1 + 1e-7])
    result = solve(np.eye(n), psd.PSDCone(n), clash, idle, max_iterations=15)
    assert not result.status.solved


@pytest.mark.parametrize("weight", [10, 1e5])
def test_rounding_buys_nothing_where_there_is_no_interior(weight):
    """X01 = 1 makes two rows of Y equal, so that every feasible X costs one."""
    C = np.array([[0, 1, weight], [0, 0, -weight], [0, 0, 0]])
    result = solve(C, psd.Elliptope(3), Entry(0, 1, equals=1), max_iterations=150)
    assert not result.status.solved or result.cost == pytest.approx(1, rel=2e-6)
    assert result.upper_bound is None or result.upper_bound > 1 - 2e-6


def test_equations_that_disagree_in_their_last_digits_are_named_as_the_cause():
    parts, total = Entry([0, 1], [0, 1], equals=1), Linear(np.eye(2), equals=2 + 1e-8)
    result = solve(-OFF, psd.PSDCone(2), parts, total, max_iterations=None)
    assert not result.status.solved
    assert "give them lower and upper" in result.stopping_criterion


@pytest.mark.parametrize("excess", [0.5, 1e-4])
def test_an_exceeded_budget_is_not_met(excess):
    fixed = Entry([0, 1], [0, 1], equals=[1e6, 1])
    budget = Linear(np.eye(2), upper=1e6 + 1 - excess)
    assert not solve(np.zeros((2, 2)), psd.PSDCone(2), fixed, budget).status.solved


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_the_optimum_lies_between_the_two_bounds(tolerance):
    ring = np.arange(5)
    edges = Entry(ring, (ring + 1) % 5, equals=0)
    result = solve(-np.ones((5, 5)), psd.Spectahedron(5), edges, tolerance=tolerance)
    assert result.status is psd.Status.OPTIMAL and result.violation <= 1e-13
    assert result.lower_bound <= -np.sqrt(5) <= result.upper_bound + 1e-12
    assert result.gap == pytest.approx(result.lower_bound / result.cost - 1, abs=1e-14)


@pytest.mark.parametrize("seed", range(10))
def test_a_row_vanishes_though_the_manifolds_equation_is_dense(seed):
    G, C = np.random.default_rng(seed).standard_normal((2, 7, 7))
    B, C = G @ G.T / 7 + np.eye(7), C + C.T + np.diag([30.0, *np.zeros(6)])
    apart = psd.EntryConstraint(0, range(1, 7), equals=0)
    manifold = psd.ConstrainedPSD([B], [1.0])
    result = psd.minimize(psd.LinearCost(C), manifold, constraints=[apart], seed=0)
    assert result.status is psd.Status.OPTIMAL
    lowest = np.linalg.eigvals(np.linalg.solve(B[1:, 1:], C[1:, 1:])).real.min()
    assert result.cost == pytest.approx(lowest, rel=2e-6)


@pytest.mark.parametrize("seed", range(30))
def test_a_zero_on_the_diagonal_holds_under_a_dense_equation(seed):
    G, C = np.random.default_rng(seed).standard_normal((2, 4, 4))
    B, C = G @ G.T + np.eye(4), C + C.T
    result = solve(C, psd.ConstrainedPSD([B], [1.0]), Entry(0, 0, equals=0))
    lowest = np.linalg.eigvals(np.linalg.solve(B[1:, 1:], C[1:, 1:])).real.min()
    assert result.upper_bound == pytest.approx(lowest, rel=2e-6)
    assert not result.point[0].any()
    assert np.vdot(B, gram(result)) == pytest.approx(1, rel=1e-13)


def test_rows_that_vanish_at_the_optimum_come_back_as_zeros():
    """The centre of a star is in no largest stable set."""
    edges = Entry(0, range(1, 6), equals=0)
    result = solve(-np.ones((6, 6)), psd.Spectahedron(6), edges)
    assert result.upper_bound == pytest.approx(-5) and not gram(result)[0, 1:].any()


def test_a_ball_and_inequalities_are_restored_on_a_product():
    C = hermitian(np.random.default_rng(0), 4)
    constraints = [
        psd.NormConstraint(lambda Y, Z: Y @ Y.T - Z @ Z.T, 2, upper=2),
        psd.FunctionConstraint(lambda Y, Z: Y @ Y.T, lower=-0.1),
    ]
    manifold = Product([psd.Elliptope(4), psd.PSDCone(4, max_trace=1)])
    result = solve(
        lambda Y, Z: anp.sum(C * (Y @ Y.T - Z @ Z.T)), manifold, *constraints
    )
    X, W = (Y @ Y.T for Y in result.point)
    assert result.status is psd.Status.OPTIMAL and result.upper_bound == result.cost
    assert np.linalg.norm(X - W) <= 2 + 1e-12 and X.min() >= -0.1 - 1e-12


@pytest.mark.parametrize(("slope", "tolerance"), [(2e-7, 1e-6), (1e-9, 1e-3)])
def test_a_convex_cost_that_falls_gently_for_ever_is_not_solved(slope, tolerance):
    A = np.array([[1, -1], [-1, 1.0]])
    result = solve(
        A - slope * OFF, psd.PSDCone(2), Linear(A, lower=1), tolerance=tolerance
    )
    assert not result.status.solved and result.lower_bound is None


def test_nor_is_one_without_extra_constraints():
    def cost(X):
        return (X[0, 0] - 1) ** 2 + 1 - 1e-8 * X[1, 1]

    hyperbola = psd.ConstrainedPSD([np.diag([1.0, -1])], [1])
    assert not solve(psd.MatrixCost(cost), psd.PSDCone(2)).status.solved
    assert not solve(np.diag([1, -1 - 1e-8]), hyperbola).status.solved


def test_optima_that_are_unbounded_but_level_are_still_found():
    A = np.array([[1, -1], [-1, 1.0]])
    result = solve(A, psd.PSDCone(2), Linear(A, lower=1))
    assert result.status.solved and result.cost == pytest.approx(1)


@pytest.mark.parametrize(
    ("C", "manifold", "constraints"),
    [
        (np.eye(3), psd.PSDCone(3), []),
        (np.diag([0, 1.0, 2]), psd.Spectahedron(3), []),
        (np.diag([0, 1.0, 2]), psd.PSDCone(3), [Entry(0, 0, equals=1)]),
        (np.pad(OFF, (0, 1)), psd.Elliptope(3), [Entry(0, 1, lower=0)]),
    ],
)
def test_an_optimum_of_zero_needs_no_option(C, manifold, constraints):
    result = solve(C, manifold, *constraints, max_iterations=None)
    assert result.status is psd.Status.OPTIMAL and result.gap <= 1e-6
    assert abs(result.cost) <= 1e-13 and -1e-9 <= result.lower_bound <= 1e-15


def test_an_infimum_of_zero_is_not_reached_by_breaking_a_constraint():
    result = solve(np.diag([1.0, 0]), psd.PSDCone(2), Entry(0, 1, equals=1))
    assert result.cost > 0 and gram(result)[0, 1] == pytest.approx(1, rel=1e-2)


@pytest.mark.parametrize("units", [[1e8] * 3, [1e8, 1, 1]])
def test_a_cost_is_not_zero_beside_a_wrong_scale(units):
    target = np.diag([3.0, 1, -2])
    cost = psd.MatrixCost(lambda X: anp.sum((X - target) ** 2))
    with scaled_by(units):
        result = solve(cost, psd.PSDCone(3), max_iterations=300)
    assert not result.status.solved or result.cost == pytest.approx(4)


@pytest.mark.parametrize("variances", [[1e9, 1e-4], [1e-20, 1e20], [1, 1]])
def test_the_rank_does_not_depend_on_the_units(variances):
    C = np.diag(1 / np.array(variances))
    for correlation, rank in (0, 2), (1, 1):
        covariance = correlation * np.prod(variances) ** 0.5
        fixed = Entry([0, 1, 0], [0, 1, 1], equals=[*variances, covariance])
        assert solve(C, psd.PSDCone(2), fixed).rank == rank


def test_nor_on_a_variance_that_the_scaling_takes_for_rounding():
    X, upper = np.diag([1e14, 1, 1e-14]), np.triu_indices(3)
    assert solve(np.eye(3), psd.PSDCone(3), Entry(*upper, equals=X[upper])).rank == 3


def test_a_gap_that_is_closed_at_the_time_limit_is_optimal():
    C = hermitian(np.random.default_rng(0), 20)
    best = solve(C, psd.Elliptope(20), tolerance=1e-11)
    result = solve(C, psd.Elliptope(20), initial_point=best.point, max_time=0)
    assert result.status is psd.Status.OPTIMAL and result.gap <= 1e-6
