"""Computed data, stacks, far bounds and the values that CVXPY reads off a solution."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import hermitian

import pymanopt_psd as psd
from pymanopt_psd.conic.translation import Translation

pytestmark = pytest.mark.filterwarnings(
    "ignore:Solution may be inaccurate", "ignore:.*SCIPY backend"
)

N = 4
RNG = np.random.default_rng(0)
C, H, EYE = hermitian(RNG, N), hermitian(RNG, N, complex), np.eye(N)
NOISE, v = 1e-16 * hermitian(RNG, N), RNG.normal(size=N)
LEAST = np.linalg.eigvalsh(C)[0]
V = cp.Variable
with_stacks = pytest.mark.skipif(
    not hasattr(cp.constraints.PSD, "num_cones"), reason="this CVXPY has no stacks"
)


def solved(objective, *constraints, **options):
    problem = cp.Problem(objective, list(constraints))
    problem.solve(solver=psd.CVXPYSolver(), seed=0, **options)
    return problem


def optimum(objective, *constraints):
    problem = solved(objective, *constraints)
    assert problem.status == "optimal"
    return pytest.approx(problem.value, rel=3e-5, abs=1e-7)


def by_clarabel(objective, *constraints):
    problem = cp.Problem(objective, list(constraints))
    problem.solve(cp.CLARABEL, use_quad_obj=False)
    return problem.solution.opt_val


def state(kind):
    """A matrix, and the constraints that make it a density matrix."""
    X = V((N, N), **{kind if kind in ("symmetric", "complex") else "hermitian": True})
    ties = {
        "complex": [X >> 0, X == X.H],
        "shifted": [X >> EYE / 50],
        "copy": [(Z := V((N, N), hermitian=True)) >> 0, X == Z],
    }
    return X, [*ties.get(kind, [X >> 0]), cp.trace(X) == 1]


EQUATIONS = {
    "expectation": lambda A, X: cp.trace(A @ X) == 1,
    "imaginary": lambda A, X: cp.trace((1j * A) @ X) == 1j,
    "computed value": lambda A, X: cp.trace(A @ X) == np.trace(A) / N,
    "with a variable": lambda A, X: cp.trace(A @ X) == 2 + V(nonneg=True),
    "commutator": lambda A, X: A @ X == X @ A,
    "its diagonal": lambda A, X: cp.diag(A @ X - X @ A) == 0,
    "block": lambda A, X: (A @ X + X @ A)[:2, :2] == 2 * A[:2, :2] / N,
}
KINDS = "symmetric", "hermitian", "complex", "shifted", "copy"


def agrees_with_exact_data(kind, name, seed):
    rng = np.random.default_rng(seed)
    U = np.linalg.eigh(hermitian(rng, N, complex))[1]
    A = U * np.arange(N) @ U.conj().T
    exact, A = (A + A.conj().T) / 2, A + 2e-16j * hermitian(rng, N, complex)
    X, constraints = state(kind)
    cost = cp.Minimize(cp.real(cp.trace(H @ X)))
    equation = EQUATIONS[name](exact, X)
    if name == "commutator":  # The same set. Clarabel may fail on dependent equations.
        equation = cp.vec(cp.upper_tri(U.conj().T @ X @ U), "F") == 0
    right = by_clarabel(cost, *constraints, equation)
    found = solved(cost, *constraints, EQUATIONS[name](A, X))
    assert found.status in ("optimal", "infeasible")
    assert found.value == pytest.approx(right, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("symmetric", "expectation"),
        ("hermitian", "its diagonal"),
        ("copy", "commutator"),
    ],
)
def test_a_half_that_is_rounding_error_is_left_out(kind, name):
    agrees_with_exact_data(kind, name, 0)


@settings(max_examples=12)
@given(st.sampled_from(KINDS), st.sampled_from(list(EQUATIONS)), st.integers(0, 99))
def test_computed_data_give_the_answer_of_exact_data(kind, name, seed):
    agrees_with_exact_data(kind, name, seed)


def test_triangles_that_differ_by_rounding_do_not_contradict_each_other():
    X, S = V((N, N), PSD=True), V((N, N), symmetric=True)
    tie = EYE + np.triu(NOISE) == S
    assert optimum(cp.Minimize(cp.trace(X)), X >> S, tie) == N


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_skew_part_of_a_variable_gains_nothing_from_rounding(is_complex):
    """Nothing but ``X >> 0`` is asked of X, so its skew part is free."""

    def model(error):
        X, E = V((N, N), complex=is_complex), np.triu(error * (1 + 1j * is_complex))
        bands = [np.triu(np.tril(M, 1), -1) + E for M in (H, H @ H - EYE)]
        values = [
            cp.real(cp.trace(M @ X)) if is_complex else cp.trace(M.real @ X)
            for M in (*bands, EYE)
        ]
        level = np.trace(bands[1]).real / N
        return cp.Minimize(values[0]), X >> 0, values[1] == level, values[2] == 1

    assert optimum(*model(NOISE)) == by_clarabel(*model(0 * NOISE))


@pytest.mark.parametrize(
    "constraint",
    [
        lambda X: cp.trace(NOISE @ X) == 0,
        lambda X: cp.trace(NOISE @ X) == 1e-17,
        lambda X: 2.0**-50 * (X[0, 0] - 3 * X[1, 1]) == 0,
        lambda X: 1e-16 * cp.trace(C @ X) >= 0,
        lambda X: cp.multiply(np.diag([1e-20, 0, 0, 0]), X) == 0,
    ],
)
@pytest.mark.parametrize("kind", ["symmetric", "copy"])
def test_a_whole_constraint_that_could_be_either_is_refused_by_name(constraint, kind):
    X, constraints = state(kind)
    cost = cp.trace(C @ X) if kind == "symmetric" else cp.real(cp.trace(C @ X))
    with pytest.raises(
        cp.SolverError, match=rf"constraints\[{len(constraints)}\].*scale it"
    ):
        solved(
            cp.Minimize(cost),
            *constraints,
            constraint(cp.real(X) if X.is_complex() else X),
        )


def test_a_small_equation_after_one_like_it_is_not_its_imaginary_part():
    X, constraints = state("symmetric")
    first, second = cp.trace(H.real @ X) == 0, cp.trace(NOISE @ X) == 0
    with pytest.raises(cp.SolverError, match=r"^constraints\[3\]"):
        solved(cp.Minimize(cp.trace(C @ X)), *constraints, first, second)


@pytest.mark.parametrize("error", [1e-15, 1e-10])
@pytest.mark.parametrize("form", ["atom", "equation", "difference", "variable"])
def test_a_symmetry_equation_makes_nothing_of_noise(form, error):
    def model(error):
        rng, x, t = np.random.default_rng(1), V(), V()
        A, B = (M + error * 1j * hermitian(rng, N, complex) for M in (H, C))
        if form == "atom":
            return (cp.Minimize(cp.lambda_max(A + x * B)),)
        if form == "variable":
            X = V((N, N), PSD=True)
            M = H.real @ X + X @ H.real + B.real
            return cp.Maximize(cp.lambda_min(M)), cp.trace(X) == 1
        M = t * EYE - A - x * B
        return cp.Minimize(t), M >> 0, M == M.H if form == "equation" else M - M.H == 0

    if error > 1e-13 and form in ("equation", "difference"):
        with pytest.raises(cp.SolverError, match=r"constraints\[1\].* Hermitian"):
            solved(*model(error))
    else:
        assert optimum(*model(error)) == by_clarabel(*model(0))


@pytest.mark.parametrize("form", ["atom", "equation", "absorbed"])
def test_a_computed_inverse_counts_as_symmetric(form):
    U, t, X = np.linalg.eigh(C)[1], V(), V((N, N))
    K = np.linalg.inv(U * np.geomspace(1, 1e-8, N) @ U.T) / 1e8
    M = t * EYE - K
    model = {
        "atom": (cp.Minimize(cp.lambda_max(K + t * EYE)), t >= 0),
        "equation": (cp.Minimize(t), M >> 0, M == M.T),
        "absorbed": (cp.Minimize(cp.lambda_max(K + X)), X == X.T, X >> 0),
    }
    assert optimum(*model[form]) == 1


@pytest.mark.parametrize("size", [1e5, 1e7])
@pytest.mark.parametrize("form", ["constant", "shift", "commutator", "atom"])
def test_a_small_skew_part_that_is_meant_holds(form, size):
    X, x, S = V((2, 2)), V(), V((2, 2), symmetric=True)
    M, D = X + np.array([[size, 0.5], [0.2, size]]), np.diag([size, size + 1])
    B = cp.bmat([[2 * size, x + size], [1 + size, 2 * size]])
    cost, constraints, least = {
        "constant": (cp.sum_squares(X), [M == M.T, M >> 0], 0.045),
        "atom": (cp.sum_squares(X), [cp.lambda_min(M) >= 0], 0.045),
        "shift": (cp.square(x - 3), [B == B.T, B >> 0], 4),
        "commutator": (cp.sum_squares(S - 1), [D @ S == S @ D, D @ S >> 0], 2),
    }[form]
    problem = solved(cp.Minimize(cost), *constraints)
    assert problem.value == pytest.approx(least, rel=1e-5)
    assert problem.status == "optimal" or form == "shift"  # Its bound loses digits.


def test_an_atom_does_not_drop_an_equation_that_may_be_meant():
    X, D = V((2, 2), symmetric=True), np.diag([1e5, 1e5 + 1])
    with pytest.raises(cp.SolverError, match=r"from an atom.* Hermitian"):
        solved(cp.Minimize(cp.sum_squares(X - 1)), cp.lambda_min(D @ X) >= 0)


def test_the_point_is_checked_against_the_data_as_given():
    X, K = V((2, 2), PSD=True), np.array([[1, 0.5], [0.5 + 1e-7, 1]])
    assert optimum(cp.Minimize(cp.trace(X)), X == K) == 2
    assert solved(cp.Minimize(cp.trace(X)), X == K, eps=1e-10).status != "optimal"


@pytest.mark.parametrize("size", [1e12, 1e15])
def test_a_large_entry_does_not_reconcile_the_triangles_elsewhere(size):
    X, K = V((3, 3), PSD=True), np.array([[size, 0, 0], [0, 1, 0.1], [0, 0.2, 1]])
    assert solved(cp.Minimize(cp.trace(X)), X == K).status == "infeasible"


def test_a_warm_start_from_far_away_reaches_the_zero_matrix():
    X, diagonal = V((N, N), PSD=True), cp.Parameter(N)
    cost = cp.trace(hermitian(np.random.default_rng(1), N) @ X)
    problem = cp.Problem(cp.Minimize(cost), [cp.diag(X) == diagonal])
    for size in 1e4, 0, 1e6, 0:
        diagonal.value = np.full(N, size)
        problem.solve(solver=psd.CVXPYSolver(), seed=0)
    assert (problem.status, problem.value) == ("optimal", 0)


@pytest.mark.parametrize("size", [1, 1e-7])
def test_a_skew_part_that_is_meant_holds_beside_noise(size):
    x, t, B = V(), V(), EYE + size * np.eye(N, k=1)
    M = C + 1e-15 * H.imag + x * B - t * EYE
    problem = solved(cp.Maximize(t), M >> 0, M == M.T, x <= 1)
    assert problem.value == pytest.approx(LEAST, rel=1e-4)


@pytest.mark.parametrize("unit", [1, 1e12])
@pytest.mark.parametrize("is_complex", [False, True])
def test_faint_entries_of_a_matrix_equation_are_refused(is_complex, unit):
    U = unit * np.diag([1, -1, 1 + (1e-15j if is_complex else 1e-15)])
    X = V((3, 3), hermitian=is_complex, symmetric=not is_complex)
    objective = cp.Maximize(cp.real(X[0, 2]) if is_complex else X[0, 2])
    with pytest.raises(cp.SolverError, match=r"entry . .* of constraints\[2\]"):
        solved(objective, X >> 0, cp.trace(X) == 1, U @ X == X @ U)


@pytest.mark.parametrize("form", ["block", "mask", "scalars"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_mirror_entries_that_agree_to_noise_are_one(form, is_complex):
    K, skew = H @ H + EYE, 1j * (H + C)
    K, skew = (K, skew) if is_complex else (K.real, skew.real)
    X, mask = V((N, N), hermitian=is_complex, symmetric=not is_complex), EYE < 2
    mask[3] = mask[:, 3] = False
    places = {"block": [np.s_[:3, :3]], "mask": [mask], "scalars": np.ndindex(3, 3)}
    places, trace = list(places[form]), cp.trace(cp.real(X) if is_complex else X)
    near, far = ([X[p] == (K + s * skew)[p] for p in places] for s in (1e-11, 1))
    assert optimum(cp.Minimize(trace), X >> 0, *near) == np.trace(K[:3, :3]).real
    assert solved(cp.Minimize(trace), X >> 0, *far).status == "infeasible"


def test_so_they_are_in_a_variable_that_an_equation_makes_symmetric():
    X, K = V((N, N)), C @ C + EYE + 1e-8 * H.imag
    fixed = X >> 0, X == X.T, X[:3, :3] == K[:3, :3]
    assert optimum(cp.Minimize(cp.trace(X)), *fixed) == np.trace(K[:3, :3])


def test_a_doubtful_constraint_that_changes_nothing_is_no_error():
    X, constraints = state("symmetric")
    assert (
        optimum(cp.Minimize(cp.trace(C @ X)), *constraints, 1e-17 * X[0, 0] >= 0)
        == LEAST
    )


def test_weak_channels_are_meant():
    h, (X, constraints) = 1e-8 * v, state("symmetric")
    best = N - v.sum() ** 2 / (v @ v)
    assert optimum(cp.Maximize(cp.sum(X)), *constraints, h @ X @ h == 0) == best

    def least_power(gain):
        beams, channels = [V((N, N), PSD=True) for _ in range(2)], gain * C[:2]
        heard = [[g @ W @ g for W in beams] for g in channels]
        constraints = [heard[k][k] >= 2 * heard[k][1 - k] + gain**2 for k in range(2)]
        power = sum(map(cp.trace, beams))
        return cp.Minimize(power), *constraints, beams[0][0, 0] >= 0.1

    assert optimum(*least_power(1e-9)) == by_clarabel(*least_power(1))


def test_a_cost_is_zero_only_if_it_cancels():
    X, t, u = V((2, 2), PSD=True), V(), V()
    for cost, tie in (1e-15 * t, t == u), (t, t == 1e-15 * u):
        problem = solved(cp.Minimize(cp.trace(X) + cost), X[0, 1] == 1, tie)
        assert problem.status == "unbounded_inaccurate"
    cost = cp.Minimize(cp.trace(X) + (0.1 + 0.2) * t - u)
    assert solved(cost, X[0, 1] == 1, 0.3 * t == u).value == pytest.approx(2, rel=1e-5)


@with_stacks
@pytest.mark.parametrize("stack", [(1,), (3,), (2, 3)])
def test_a_stack_of_inequalities_and_its_duals(stack):
    rng, t = np.random.default_rng(0), V(stack)
    A = np.reshape([hermitian(rng, 3) for _ in range(t.size)], (*stack, 3, 3))
    scalars = cp.multiply(cp.reshape(t, (*stack, 1, 1), order="C"), np.eye(3))
    cones, (values, vectors) = A - scalars >> 0, np.linalg.eigh(A)
    assert optimum(cp.Maximize(cp.sum(t)), cones) == values[..., 0].sum()
    lowest = vectors[..., :1]
    assert_allclose(cones.dual_value, lowest * lowest.swapaxes(-1, -2), atol=1e-3)


@with_stacks
def test_a_stack_of_variables_beside_a_single_one():
    X, Z = V((2, 2, 2), symmetric=True), V((3, 3), PSD=True)
    fixed = X[0, 0, 0] == 1, X[0, 1, 1] == 1, X[1, 0, 0] == 4, X[1, 1, 1] == 4
    gain = cp.Maximize(X[0, 0, 1] + X[1, 0, 1] + cp.sum(Z))
    assert optimum(gain, X >> 0, *fixed, cp.trace(Z) == 1) == 8


FRACTIONS = {
    "rank one": lambda X: (cp.matrix_frac(v, X), [cp.trace(X) == 1], v @ v),
    "large": lambda X: (cp.matrix_frac(v, X), [cp.trace(X) == 1e4], v @ v / 1e4),
    "zero rows": lambda X: (cp.matrix_frac(EYE[0], X) + cp.trace(X), [], 2),
    "no interior": lambda X: (cp.matrix_frac(EYE[0], X), [cp.diag(X) == EYE[0]], 1),
    "columns": lambda X: (
        cp.matrix_frac(C[:, :2], X) + cp.trace(X),
        [],
        2 * np.linalg.norm(C[:, :2], "nuc"),
    ),
    "mixed units": lambda X: (
        cp.matrix_frac(v * (d := np.logspace(-2, 2, N)), X),
        [cp.diag(X) @ d**-2 == 1],
        v @ v,
    ),
    "design": lambda X: (
        cp.matrix_frac(C[0], C @ cp.diag(w := V(N, nonneg=True)) @ C),
        [cp.sum(w) == 1],
        1,
    ),
}


@pytest.mark.parametrize("name", FRACTIONS)
def test_matrix_frac_has_its_value_at_a_singular_optimum(name):
    cost, constraints, least = FRACTIONS[name](V((N, N), PSD=True))
    assert optimum(cp.Minimize(cost), *constraints) == least


@pytest.mark.parametrize(
    "atom",
    [
        lambda X: cp.quad_over_lin(X[0, 1:], X[0, 1]) + 30 * X[0, 1],
        lambda X: cp.sum(cp.power(X[0, 1:], 1.5) + 9 * X[0, 1:]),
    ],
)
def test_an_atom_has_its_value_at_the_edge_of_its_domain(atom):
    X, constraints = state("symmetric")
    cost = cp.Minimize(cp.trace(C @ X) + atom(X))
    assert optimum(cost, *constraints) == np.linalg.eigvalsh(C[1:, 1:])[0].clip(
        max=C[0, 0]
    )


@pytest.mark.parametrize("size", [1e4, 1e8])
def test_a_large_entry_does_not_enlarge_the_move_of_a_denominator(size):
    X = V((2, 2), PSD=True)
    cost = cp.quad_over_lin(X[0, 1], X[1, 1]) + size * X[1, 1] + 1
    assert optimum(cp.Minimize(cost), X[0, 0] == size) == 1


@pytest.mark.parametrize("weight", [1e3, 1e5, 1e6])
def test_a_value_that_is_not_the_certified_cost_is_not_called_optimal(weight):
    X = V((2, 2), PSD=True)
    spread = weight * (X[0, 0] + X[1, 1] - 2 * X[0, 1])
    problem = solved(cp.Minimize(cp.matrix_frac(np.ones(2), X) + cp.trace(X) + spread))
    if weight < 1e4 or problem.status != "user_limit":
        assert problem.value == pytest.approx(8**0.5, rel=2e-5)


def test_matrix_frac_can_be_evaluated_even_if_no_move_is_small_enough():
    X = V((3, 3), PSD=True)
    budget = cp.trace(X) + 1e4 * (X[0, 0] + X[1, 1] - 2 * X[0, 1]) <= 1
    problem = solved(cp.Minimize(cp.matrix_frac(np.array([1, 1, 0]), X)), budget)
    assert problem.value == pytest.approx(2, rel=1e-3)


def test_selection_by_name_and_perspective():
    X, s = V((2, 2), PSD=True), V(nonneg=True)
    cost = cp.Minimize(cp.perspective(cp.sum_squares(X), s))
    assert optimum(cost, X[0, 1] == 1, s == 2) == 2
    problem = cp.Problem(cp.Minimize(cp.trace(X)), [X[0, 1] == 1])
    assert problem.solve(solver="PYMANOPT_PSD", seed=0) == pytest.approx(2, rel=1e-5)
    problem.solve()
    assert problem.solver_stats.solver_name != "PYMANOPT_PSD"


def test_symmetric_constraints_have_symmetric_duals():
    X, S = V((2, 2), PSD=True), V((2, 2), symmetric=True)
    tie, positive = (X + S) / 3 - np.eye(2) == 0, S >= 0
    assert optimum(cp.Maximize(S[0, 1] + S[1, 0]), tie, positive) == 6
    assert_allclose(tie.dual_value, 3, atol=1e-3)
    assert optimum(cp.Minimize(cp.sum(S)), tie, positive) == 0
    assert_allclose(positive.dual_value, 1, atol=1e-3)
    Z, W = V((N, N), hermitian=True), V((N, N), hermitian=True)
    tie = Z == W + H
    solved(cp.Minimize(cp.real(cp.trace(Z))), tie, Z >> 0, W >> 0)
    assert_allclose(tie.dual_value, tie.dual_value.conj().T, atol=1e-9)


FAR = {
    "fit": lambda X, b: (
        cp.sum_squares(X - C),
        [X >> -b * EYE, cp.trace(X) == 1],
        (np.trace(C) - 1) ** 2 / N,
    ),
    "exact fit": lambda X, b: (cp.sum_squares(X - C), [X >> -b * EYE], 0),
    "upper": lambda X, b: (
        cp.trace(C @ X),
        [X << b * EYE, X >> 0, cp.trace(X) == 1],
        LEAST,
    ),
    "box": lambda X, b: (
        cp.trace(C @ X),
        [X >> -b * EYE, cp.abs(X) <= 2],
        -2 * abs(C).sum(),
    ),
    "one row": lambda X, b: (
        cp.sum_squares(X + EYE),
        [X >> -b * np.diag(EYE[0])],
        N - 1,
    ),
    "needed": lambda X, b: (
        cp.trace(C @ X),
        [X >> -b * EYE, cp.trace(X) == 1],
        LEAST * (1 + N * b) - b * np.trace(C),
    ),
    "broken": lambda X, b: (
        cp.trace(X),
        [X >> -b * EYE, cp.diag(X) >= -1e9 * b, cp.upper_tri(X) == 1],
        N * (1 - b),
    ),
}


@pytest.mark.parametrize("bound", [1e5, 1e15])
@pytest.mark.parametrize("name", FAR)
def test_a_far_bound_costs_no_digits(name, bound):
    cost, constraints, least = FAR[name](V((N, N), symmetric=True), bound)
    assert optimum(cp.Minimize(cost), *constraints) == least
    assert constraints[0].dual_value.shape == (N, N)


def test_values_that_violate_a_constraint_are_not_called_optimal(monkeypatch):
    exact = Translation.variables
    monkeypatch.setattr(Translation, "variables", lambda *given: 1.01 * exact(*given))
    X, constraints = state("symmetric")
    assert solved(cp.Minimize(cp.trace(C @ X)), *constraints).status == "user_limit"


def test_the_refusal_of_a_logarithm_points_to_matrix_cost():
    X, constraints = state("symmetric")
    with pytest.raises(cp.SolverError, match="MatrixCost"):
        solved(cp.Maximize(cp.log_det(X)), *constraints)
