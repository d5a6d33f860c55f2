"""Any model with a semidefinite cone gets Clarabel's value, and duals that prove it."""

import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pymanopt_psd as psd
from pymanopt_psd.conic import tableau
from pymanopt_psd.programs import program

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "benchmarks"))

from modelling import conditions, styles, variables

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

N = 4
RNG = np.random.default_rng(0)
SQUARE = RNG.normal(size=(N, N))
C, SKEW = SQUARE + SQUARE.T, SQUARE - SQUARE.T
H, EYE = C + 1j * SKEW, np.eye(N)
WIDE = RNG.normal(size=(18, N))
V, P = cp.Variable, cp.Parameter(value=0.3)


def check(objective, constraints):
    """Solve, compare with Clarabel, and return our result."""
    problem = cp.Problem(objective, constraints)
    right = problem.solve(cp.CLARABEL, use_quad_obj=False)
    data, solution = conditions.solved(
        problem, psd.CVXPYSolver(), seed=0, max_iters=300
    )
    result = problem.solver_stats.extra_stats
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(right, rel=2e-5)
    least = right if isinstance(objective, cp.Minimize) else -right
    assert result.cost == pytest.approx(least, rel=2e-5)
    assert result.lower_bound <= least + 1e-6 * abs(least)
    assert max(conditions.errors(data, solution["x"], solution["y"])) < 2e-5
    assert all(each.value is not None for each in problem.variables())
    return result


# Unfolding has no interior, and takes seconds at any size.
@pytest.mark.parametrize("name", [m for m in styles.MODELS if "unfolding" not in m])
def test_models_in_the_styles_of_public_code(name):
    function, small, _ = styles.MODELS[name]
    check(*function(small, np.random.default_rng(0)))


@pytest.mark.parametrize("name", variables.MODELS)
def test_models_with_other_variables(name):
    function, small, _ = variables.MODELS[name]
    check(*function(small, np.random.default_rng(0)))


def plain():
    X = V((N, N), PSD=True)
    return X, []


def by_equation():
    X = V((N, N))
    return X, [X == X.T, X >> 0]


def lifted():
    X, x = V((N - 1, N - 1), PSD=True), V((N - 1, 1))
    whole = cp.bmat([[np.ones((1, 1)), x.T], [x, X]])
    return whole, [whole >> 0]


def affine():
    X = 3 * V((N, N), symmetric=True) - C
    return X, [X >> 0, X + C @ C >> 0]


def by_entries():
    upper = cp.vec_to_upper_tri(V(N * (N - 1) // 2), strict=True)
    X = EYE + upper + upper.T
    return X, [X >> 0]


def copied():
    X, Z = V((N, N)), V((N, N), PSD=True)
    return X, [X == Z]


def hermitian():
    X = V((N, N), hermitian=True)
    return X, [X >> 0]


def complex_by_equation():
    X = V((N, N), complex=True)
    return X, [X >> 0, X == X.H]


def two_parts():
    A, B = V((N, N)), V((N, N))
    return A + 1j * B, [A == A.T, B == -B.T, cp.bmat([[A, -B], [B, A]]) >> 0]


REAL = plain, by_equation, lifted, affine, by_entries, copied
COMPLEX = hermitian, complex_by_equation, two_parts


@pytest.mark.parametrize("spelling", REAL + COMPLEX)
def test_one_matrix_takes_the_fast_path_however_it_is_spelled(spelling, monkeypatch):
    def spy(cost, manifold, constraints, nonsmooth, **options):
        assert isinstance(cost, psd.LinearCost) and not constraints + nonsmooth
        assert manifold.n == N and manifold.equations.block_size == 1
        return psd.minimize(cost, manifold, **options)

    monkeypatch.setattr(program, "minimize", spy)
    X, constraints = spelling()
    cost = cp.trace(C @ X) if spelling in REAL else cp.real(cp.trace(H @ X))
    Y = check(cp.Minimize(cost), [*constraints, cp.diag(X) == 1]).point
    assert_allclose(Y @ Y.conj().T, X.value, atol=1e-12)


TERMS = {
    "norm beside a cost": lambda X: cp.norm(X - C, "fro") + cp.trace(C @ X),
    "norms of two lengths": lambda X: cp.norm(X[0] - 1) + 2 * cp.norm(X - C, "fro"),
    "norm and squares": lambda X: cp.norm(X[0] - C[0]) + cp.sum_squares(X[1]),
    "l1": lambda X: cp.sum(cp.multiply(abs(SQUARE), cp.abs(X - C))),
    "complex l1": lambda X: cp.sum(cp.abs(X - H)),
    "squared moduli": lambda X: cp.sum_squares(3 * cp.abs(X - C)),
    "groups": lambda X: cp.sum(cp.norm(X - C, axis=0)),
    "hinge": lambda X: cp.sum(cp.pos(C - X)),
    "larger of two": lambda X: cp.sum(cp.maximum(X, 0.1 - 2 * X.T)),
    "largest": lambda X: cp.max(X),
    "least": lambda X: -cp.min(cp.diag(C @ X @ C)),
    "largest modulus": lambda X: cp.max(cp.abs(X - C / 9)),
}
BOUNDS = {
    "box": lambda X: cp.abs(X) <= 0.3,
    "ball": lambda X: cp.norm(X - EYE / 9, "fro") <= 0.4,
    "balls": lambda X: cp.norm(X, axis=0) <= 0.3,
    "idle ball": lambda X: cp.norm(X, "fro") <= 30,
    "squares": lambda X: cp.sum_squares(X) <= 0.5,
    "squared norm": lambda X: cp.norm(X, "fro") ** 2 <= 0.5,
    "each square": lambda X: cp.sum(cp.multiply(abs(C), cp.square(X))) <= 0.3,
    "l1 ball": lambda X: cp.sum(cp.multiply(1 + EYE, cp.abs(X))) <= 2.3,
    "l1 balls": lambda X: cp.sum(cp.abs(X), axis=1) <= 0.4,
    "running sum": lambda X: cp.cumsum(X[0]) <= 0.05,
    "slack": lambda X: X[0, 1] == 0.1 + V(nonneg=True),
    "parameters": lambda X: X[0, 1] >= cp.square(P) + cp.norm(P * np.ones(2)) / 9,
    "idle variable": lambda X: V(2) >= 1,
}
OTHER_TERMS = {
    "Huber": lambda X: cp.sum(cp.huber(X[0] - C[0])),
    "squared hinge": lambda X: cp.sum_squares(cp.pos(C - X)),
    "squared l1": lambda X: cp.square(cp.norm1(X[0] - C[0])),
    "largest norm": lambda X: cp.max(cp.norm(X - C, axis=0)),
    "free offset": lambda X: cp.sum_squares(X - C - V()),
    "free scale": lambda X: cp.norm1(X - V() * C + 1),
    "quotient": lambda X: cp.quad_over_lin(X[0] - C[0], X[1, 1]),
    "root": lambda X: X[0, 1] - cp.sqrt(X[0, 0]),
    "fourth power": lambda X: cp.sum(cp.power(X[0] - C[0], 4)),
    "spectral norm": lambda X: cp.norm(X - C, 2),
    "largest eigenvalues": lambda X: cp.lambda_sum_largest(X + C, 2),
}
OTHER_BOUNDS = {
    "eigenvalues": lambda X: X << 0.4 * EYE,
    "second matrix": lambda X: V((N, N), PSD=True) == X - 0.1 * EYE + SKEW @ SKEW / 999,
    "partial transpose": lambda X: cp.partial_transpose(X, [2, 2], 1) >> 0,
    "cone": lambda X: cp.SOC(X[0, 0], X[1]),
    "long cone": lambda X: cp.norm(WIDE @ X, "fro") <= 9 * X[0, 0],
    "hinges": lambda X: cp.sum(cp.pos(X)) <= 1.1,
    "sum of norms": lambda X: cp.norm(X[0] - 0.1) + cp.norm(X[1]) <= 0.2,
    "no room": lambda X: cp.norm(X[0, 1:]) <= 0,
}


@pytest.mark.parametrize("name", TERMS | OTHER_TERMS)
def test_objectives(name):
    X, _ = plain()
    result = check(cp.Minimize((TERMS | OTHER_TERMS)[name](X)), [cp.trace(X) == 1])
    assert isinstance(result.point, list) == (name in OTHER_TERMS)


@pytest.mark.parametrize("name", BOUNDS | OTHER_BOUNDS)
def test_constraints(name):
    X, _ = plain()
    constraints = [cp.trace(X) == 1, (BOUNDS | OTHER_BOUNDS)[name](X)]
    result = check(cp.Minimize(cp.trace(C @ X)), constraints)
    assert isinstance(result.point, list) == (name in OTHER_BOUNDS)


@settings(max_examples=12)
@given(
    st.sampled_from([plain, by_equation, affine, copied]),
    st.lists(st.sampled_from([*TERMS.values(), *OTHER_TERMS.values()]), max_size=2),
    st.sampled_from([*BOUNDS.values(), OTHER_BOUNDS["eigenvalues"]]),
    st.booleans(),
)
def test_the_parts_compose(spelling, terms, bound, has_epigraph):
    X, constraints = spelling()
    cost, t = 9 + cp.trace(C @ X) + sum(term(X) for term in terms), V()
    constraints += [cp.trace(X) == 1, bound(X), *[cost <= -2 * t] * has_epigraph]
    check(cp.Maximize(t) if has_epigraph else cp.Minimize(cost), constraints)


@pytest.mark.parametrize("repeats", [False, True])
def test_a_dense_matrix_inequality(repeats):
    F = RNG.normal(size=(12, 6, 6))
    F, x = F + F.swapaxes(1, 2), V(12)
    F[-1] = F[0] / 3 + F[1] / 7 if repeats else F[-1]
    inequality = np.eye(6) + sum(x[i] * F[i] for i in range(12)) >> 0
    check(cp.Minimize(np.trace(F, axis1=1, axis2=2) @ x), [inequality])


@pytest.mark.parametrize(("unit", "other"), [(1e-5, 1e4), (1e6, 1e-3), (1e4, 1e9)])
def test_the_answer_is_the_same_in_other_units(unit, other):
    def value(unit, other):
        X, t, z = V((N, N), symmetric=True) / unit, V() / other, V(N) * other
        constraints = [X >> 0, X << t * EYE, cp.diag(X) >= z, cp.sum(z) == 3, z >= 0.1]
        constraints += [unit * cp.norm(X - C, "fro") <= unit * 5]
        problem = cp.Problem(cp.Minimize(unit * (t + cp.norm1(X[0] - 1))), constraints)
        problem.solve(solver=psd.CVXPYSolver(), seed=0)
        assert problem.status == "optimal"
        return problem.value / unit

    assert value(unit, other) == pytest.approx(value(1, 1), rel=1e-5)


@pytest.mark.parametrize(
    "held",
    [
        lambda: 2 * cp.abs(y := V(nonneg=True)) - y,
        lambda: 2 * cp.norm1(Z := V((2, 2), PSD=True)) - cp.trace(Z),
        lambda: 2 * cp.norm(Z := V((2, 2), PSD=True), "fro") - Z[0, 0],
    ],
)
def test_a_variable_that_only_a_term_holds_does_not_inflate_the_units(held):
    X, _ = plain()
    cost = cp.trace(C @ X) + cp.sum_squares(X[0]) + held()
    check(cp.Minimize(cost), [cp.trace(X) == 1])


@pytest.mark.parametrize("bound", [1e3, 1e10, 1e20, np.inf])
def test_a_loose_bound_changes_nothing(bound):
    (X, _), x = plain(), V(2)
    cost = cp.Minimize(cp.trace(C @ X) + cp.sum_squares(x - 1) + x[0])
    constraints = [
        cp.trace(X) == 1,
        x <= bound,
        cp.norm(X, "fro") <= bound,
        -bound <= X,
    ]
    problem = cp.Problem(cost, [*constraints, cp.Constant(0.1 + 0.2) <= 0.3])
    problem.solve(solver=psd.CVXPYSolver(), seed=0)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(np.linalg.eigvalsh(C)[0] + 0.75, rel=1e-5)


def test_a_term_that_is_exactly_zero_is_optimal():
    (X, _), x = plain(), V(2)
    constraints = [cp.trace(X) == 1, X[0, 1] >= 0.1, cp.abs(x) <= 1e6]
    problem = cp.Problem(cp.Minimize(cp.norm1(x) + cp.sum(cp.pos(X - 2))), constraints)
    problem.solve(solver=psd.CVXPYSolver(), seed=0, max_iters=200)
    assert problem.status == "optimal" and problem.value == pytest.approx(0)


INFEASIBLE = {
    "ball": lambda X: [cp.trace(X) == 1, cp.norm(X - C, "fro") <= 0.1],
    "implied trace": lambda X: [cp.diag(X) <= 1, X[0, 1] >= 2],
    "two matrices": lambda X: [X >> C @ C, X << EYE],
    "l1 ball": lambda X: [cp.sum(cp.abs(X)) <= 1, cp.trace(X) >= 2],
    "one entry twice": lambda X: [cp.diag(X) == 1, X[0, 1] == 0.2, X[1, 0] == 0.3],
    "a variable twice": lambda X: [cp.hstack([t := V(), t]) == [1, 2]],
    "negative radius": lambda X: [cp.norm(X[0]) <= -1],
}


@pytest.mark.parametrize("name", INFEASIBLE)
def test_an_infeasible_problem_gets_its_proof(name):
    X, _ = plain()
    cost = cp.norm1(X) + cp.sum_squares(X[0])
    problem = cp.Problem(cp.Minimize(cost), INFEASIBLE[name](X))
    data, solution = conditions.solved(problem, psd.CVXPYSolver(), seed=0)
    y = solution["y"]
    assert problem.status == "infeasible" and data["b"] @ y == pytest.approx(-1)
    assert abs(data["A"].T @ y).max() < 1e-9
    assert conditions.outside(y, data["dims"], dual=True) < 1e-9
    by_clarabel = cp.Problem(cp.Minimize(cost), INFEASIBLE[name](X))
    by_clarabel.solve(cp.CLARABEL)
    if by_clarabel.constraints[0].dual_value is not None:  # Older CVXPY drops them.
        assert all(c.dual_value is not None for c in problem.constraints)


def test_a_loose_bound_does_not_hide_a_contradiction():
    X, t, Z = plain()[0], V(), V((2, 2), symmetric=True)
    for constraints in (
        [cp.abs(X) <= 1e20, t == 1, t == 2],
        [Z >> -1e7 * np.eye(2), t == Z[0, 0], t == 1, t == 1.005],
    ):
        problem = cp.Problem(
            cp.Minimize(cp.trace(C @ X)), [cp.trace(X) == 1, *constraints]
        )
        problem.solve(solver=psd.CVXPYSolver(), seed=0, max_iters=15)
        assert problem.status in ("infeasible", "user_limit")


def test_a_variable_that_nothing_holds_is_unbounded():
    X = V((N, N))
    for cost in X[0, 1], cp.trace(X) + 1e-20 * V():
        problem = cp.Problem(cp.Minimize(cost), [X >> 0, cp.diag(X) == 1])
        problem.solve(solver=psd.CVXPYSolver(), seed=0)
        assert problem.status == "unbounded_inaccurate"


def test_new_parameters_reuse_the_pivots_and_keep_the_answer(monkeypatch):
    searches = []

    def counted(*request, search=tableau.chosen_pivots):
        searches.append(request)
        return search(*request)

    monkeypatch.setattr(tableau, "chosen_pivots", counted)
    (X, constraints), t = by_equation(), V()
    weight, floor, coefficient = (cp.Parameter() for _ in range(3))
    constraints += [cp.trace(X) == 1, X >> floor * EYE, X[0] <= t, coefficient * t <= 1]
    problem = cp.Problem(cp.Minimize(cp.trace(C @ X) + weight * t), constraints)
    counts = []
    for values in (1, 0.1, 1), (2, 0.05, 1), (-1, -0.1, 1), (0, 0, 1), (3, 0.1, 9):
        weight.value, floor.value, coefficient.value = values
        searches.clear()
        problem.solve(solver=psd.CVXPYSolver(), seed=0)
        counts.append(len(searches))
        right = cp.Problem(problem.objective, constraints).solve(cp.CLARABEL)
        assert problem.status == "optimal"
        assert problem.value == pytest.approx(right, rel=1e-5)
    assert counts[0] > 0 and counts[1] == 0
