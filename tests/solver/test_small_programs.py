"""Small general programs end by themselves, after few iterations, with a verdict."""

import itertools

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymanopt_psd as psd
from pymanopt_psd._arrays import gaussian
from pymanopt_psd.descent.dense import sides

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def solve(objective, *constraints):
    problem = cp.Problem(objective, list(constraints))
    problem.solve(solver=psd.CVXPYSolver(), seed=0, max_iterations=150)
    assert problem.solver_stats.extra_stats.status is not psd.Status.MAX_ITERATIONS
    return problem


@given(st.integers(0, 10**6), st.integers(2, 7), st.sampled_from([-1, -1e-2, 1e-2, 1]))
def test_a_lyapunov_matrix_exists_exactly_for_a_stable_system(seed, n, abscissa):
    A, P = (
        gaussian(np.random.default_rng(seed), (n, n)),
        cp.Variable((n, n), symmetric=True),
    )
    A += (abscissa - np.linalg.eigvals(A).real.max()) * np.eye(n)
    problem = solve(
        cp.Minimize(cp.trace(P)), P >> np.eye(n), A.T @ P + P @ A << -np.eye(n)
    )
    assert problem.status == ("optimal" if abscissa < 0 else "infeasible")


@given(st.integers(0, 10**6), st.sampled_from([float, complex]), st.booleans())
def test_both_sides_give_the_same_answer(seed, dtype, is_quadratic):
    rng = np.random.default_rng(seed)
    F = [A + A.conj().T for A in gaussian(rng, (4, 6, 6), dtype)]
    x, found = cp.Variable(4), []
    matrix = np.eye(6) + sum(x[k] * F[k] for k in range(4))
    objective = rng.standard_normal(4) @ x + is_quadratic * cp.sum_squares(x - 1)
    constraints = [matrix >> 0, x >= -0.1, x[0] + x[1] == 0.01]
    for share in 0.0, np.inf:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sides, "_FEWER", share or -np.inf)
            problem = solve(cp.Minimize(objective), *constraints)
        assert problem.status == "optimal"
        found.append(problem.value)
    np.testing.assert_allclose(found, problem.solve("CLARABEL"), rtol=1e-5, atol=1e-8)


def test_a_large_inequality_in_few_variables_whose_constant_decays():
    S, s = 0.7 ** abs(np.subtract.outer(range(100), range(100))), cp.Variable(100)
    problem = solve(cp.Maximize(cp.sum(s)), s >= 0, s <= 1, 2 * S - cp.diag(s) >> 0)
    assert problem.status == "optimal" and problem.value == pytest.approx(36.200694)
    assert problem.solver_stats.num_iters < 20


def test_rosenbrocks_function_is_a_sum_of_squares():
    basis = [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (2, 0)]
    f = {(0, 0): 1, (1, 0): -2, (2, 0): 1, (4, 0): 100, (2, 1): -200, (0, 2): 100}
    Q, level = cp.Variable((6, 6), PSD=True), cp.Variable()
    sums = {(0, 0): level}
    for (i, (a, b)), (j, (c, d)) in itertools.product(enumerate(basis), repeat=2):
        sums[a + c, b + d] = sums.get((a + c, b + d), 0) + Q[i, j]
    problem = solve(cp.Maximize(level), *[v == f.get(k, 0) for k, v in sums.items()])
    assert abs(problem.value) < 1e-5


def test_singular_corner_blocks():
    v, W = np.array([0, 1, 1]) / np.sqrt(2), cp.Variable((3, 3), hermitian=True)
    P, Q = np.diag([0.5, 0.5, 0]), (np.diag([1.0, 0, 0]) + np.outer(v, v)) / 2
    problem = solve(cp.Maximize(cp.real(cp.trace(W))), cp.bmat([[P, W], [W, Q]]) >> 0)
    assert problem.value == pytest.approx(0.5, rel=1e-5)


def test_an_optimum_that_is_not_attained():
    d, e, t = cp.Variable(5), cp.Variable(5), cp.Variable((1, 1))
    D, E = cp.diag(d), cp.diag(e)
    v = cp.reshape(cp.hstack([2 * d, d]), (10, 1), order="F")
    T = cp.bmat([[4 * D - E - 2 * np.eye(5), 2 * D], [2 * D, D + E]])
    objective = cp.Maximize((cp.sum(d) - cp.sum(t)) / 2)
    assert solve(objective, cp.bmat([[t, v.T], [v, T]]) >> 0).value == pytest.approx(
        -5, abs=1e-4
    )


def test_a_cost_that_the_equations_fix_while_the_trace_is_free():
    X = cp.Variable((2, 2), PSD=True)
    assert solve(cp.Minimize(X[0, 1]), X[0, 1] == 1).value == pytest.approx(1)


def test_inequalities_that_the_equations_hold_tight():
    """The chain on a path that mixes fastest (Boyd, Diaconis, Sun and Xiao, 2006)."""
    n, P = 12, cp.Variable((12, 12))
    far = abs(np.subtract.outer(range(n), range(n))) > 1
    rules = P == P.T, P >= 0, cp.sum(P, 1) == 1, P[far] == 0
    problem = solve(cp.Minimize(cp.norm(P - 1 / n, 2)), *rules)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(np.cos(np.pi / n), rel=1e-5)


def test_a_cost_that_falls_for_ever_along_no_ray():
    X = cp.Variable((2, 2), PSD=True)
    problem = solve(cp.Minimize(X[0, 1]), X[0, 0] == 1)
    assert problem.status == "user_limit" and -1e12 < problem.value < -10
    assert "kept falling" in problem.solver_stats.extra_stats.stopping_criterion


@pytest.mark.parametrize(
    ("name", "value"), [("qap7", -424.8197), ("control1", 17.78463)]
)
def test_sdplib_files_with_no_interior_or_a_high_condition(data, name, value):
    program = psd.read_sdpa(data / "sdplib-general" / f"{name}.dat-s")
    equations = psd.LinearConstraint(program.matrices, equals=program.values)
    cone = psd.PSDCone(program.objective.shape[0])
    result = psd.minimize(
        psd.LinearCost(-program.objective), cone, constraints=equations, seed=0
    )
    assert result.status is psd.Status.OPTIMAL and -result.cost == pytest.approx(
        value, rel=2e-6
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("decades", [1.5, -1.5])
def test_the_graphical_lasso_in_mixed_units(decades):
    n, rng = 12, np.random.default_rng(0)
    S, off = (
        np.cov((rng.standard_normal((6, n)) * np.logspace(0, decades, n)).T),
        1 - np.eye(n),
    )
    d, U = (
        np.sqrt(np.outer(np.diag(S), np.diag(S))),
        cp.Variable((n, n), symmetric=True),
    )
    dual = cp.Problem(cp.Maximize(cp.log_det(S / d + U)), [cp.abs(U) <= 0.1 * off / d])
    right = dual.solve("CLARABEL") + np.log(np.diag(S)).sum() + n
    cost = psd.MatrixCost(lambda X: anp.sum(S * X) - anp.linalg.slogdet(X)[1])
    term = psd.Norm(lambda Y: (Y @ Y.T) * off, 1, weight=0.1)
    result = psd.minimize(
        cost, psd.PSDCone(n, n), nonsmooth=[term], convex=True, seed=0
    )
    assert result.status is psd.Status.OPTIMAL and result.cost == pytest.approx(
        right, rel=1e-5
    )
