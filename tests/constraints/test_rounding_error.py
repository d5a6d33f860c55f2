"""Rounding error in the data is no constraint, and a small one is not dropped."""

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import cvxpy_minimum, hermitian
from pymanopt.manifolds import Product
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator

import pymanopt_psd as psd
from pymanopt_psd.cli import main

N = 4
RNG = np.random.default_rng(0)
C, H, K = hermitian(RNG, N), hermitian(RNG, N, complex), hermitian(RNG, N, complex)
NOISE = 1e-16 * (hermitian(RNG, N) + 0.1 * np.eye(N))
STATES, REAL_STATES = psd.ComplexSpectahedron(N), psd.Spectahedron(N)


def as_function(A, **bounds):
    return psd.FunctionConstraint(lambda Y: anp.sum(anp.conj(Y) * (A @ Y)), **bounds)


FORMS = {
    "dense": psd.LinearConstraint,
    "sparse": lambda A, **b: psd.LinearConstraint([sparse.csr_array(A)], **b),
    "operator": lambda A, **b: psd.LinearConstraint([aslinearoperator(A)], **b),
    "function": as_function,
}


def solve(cost, manifold, *constraints, **options):
    cost = psd.LinearCost(cost)
    return psd.minimize(cost, manifold, constraints=constraints, seed=0, **options)


def optimum(*arguments):
    result = solve(*arguments)
    assert result.status is psd.Status.OPTIMAL
    return pytest.approx(result.cost, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("form", FORMS)
def test_a_complex_equation_is_two_real_ones(form):
    A = H + 1j * K
    b = np.trace(A) / N
    result = solve(C, STATES, FORMS[form](A, equals=b))
    assert np.trace(A @ result.point @ result.point.conj().T) == pytest.approx(b, 1e-4)
    least = cvxpy_minimum(
        N,
        lambda X: cp.real(cp.trace(C @ X)),
        lambda X: [cp.trace(X) == 1, cp.trace(A @ X) == b],
        hermitian=True,
    )
    assert result.status.solved and result.cost == pytest.approx(least, rel=1e-5)
    (y,), own = (
        result.certificate.constraint_multipliers,
        result.certificate.multipliers,
    )
    S = C - own * np.eye(N) - y.real * H - y.imag * K
    assert np.linalg.eigvalsh(S)[0] == pytest.approx(0, abs=1e-4)


def test_a_real_matrix_has_a_complex_value_and_bounds_hold_its_real_part():
    A, cost = np.array([[0, 1], [0, 0]]), np.array([[1, 1j], [-1j, 1]])
    states = psd.ComplexSpectahedron(2)
    assert optimum(cost, states, psd.LinearConstraint(A, equals=0)) == 1
    assert optimum(cost, states, psd.LinearConstraint(A, lower=0, upper=0)) == 0
    both = Product([psd.Elliptope(1), states])
    cost, A = linalg.block_diag(0, cost), linalg.block_diag(0, A)
    assert optimum(cost, both, psd.LinearConstraint(A, equals=0)) == 1


@settings(max_examples=12)
@given(
    st.sampled_from(list(FORMS)),
    st.sampled_from([1, 1j]),
    st.integers(-9, 30),
    st.integers(0, 99),
)
def test_a_half_that_is_rounding_error_changes_nothing(form, phase, decades, seed):
    rng, b = np.random.default_rng(seed), np.trace(H).real / N
    error, unit = 1e-16j * hermitian(rng, N, complex), phase * 10.0**decades
    noisy = FORMS[form](unit * (H + error), equals=unit * (b + 1e-17j))
    exact = solve(K, STATES, psd.LinearConstraint(H, equals=b))
    assert optimum(K, STATES, noisy) == exact.cost


@pytest.mark.parametrize(("dtype", "error"), [(complex, 1e-16), (np.complex64, 1e-7)])
def test_a_matrix_that_is_hermitian_in_its_precision_has_a_real_multiplier(
    dtype, error
):
    A = (H + error * 1j * K).astype(dtype)
    result = solve(C, STATES, psd.LinearConstraint(A, equals=0))
    assert optimum(C, STATES, psd.LinearConstraint(H, equals=0)) == result.cost
    assert result.certificate.constraint_multipliers[0].dtype == float


@pytest.mark.parametrize("bounds", [{"equals": 0}, {"lower": 0}, {"upper": 0}])
def test_the_symmetric_part_of_a_skew_matrix_is_rounding_error(bounds):
    skew = psd.LinearConstraint(H.imag + 3 * NOISE, **bounds)
    assert optimum(C, REAL_STATES, skew) == np.linalg.eigvalsh(C)[0]


@pytest.mark.parametrize("form", ["dense", "function"])
def test_a_small_half_that_is_meant_holds(form):
    both = psd.LinearConstraint([H, K], equals=[0.1, 0])
    small = FORMS[form](H + 1e-2j * K, equals=0.1)
    assert optimum(C, STATES, small) == solve(C, STATES, both).cost


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("condition", [1e6, 1e10])
def test_the_error_of_an_inverse_is_no_constraint(form, condition):
    V = np.linalg.eigh(H)[1]
    A = V @ np.diag([1, 0.7, 0.4, 1 / condition]) @ V.conj().T
    A = (A + A.conj().T) / 2
    noisy = FORMS[form](A + 2e-18j * condition * K, equals=0.1)
    exact = solve(C, STATES, psd.LinearConstraint(A, equals=0.1))
    assert optimum(C, STATES, noisy) == exact.cost


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("size", [1e-6, 1e-8, 1e-11])
@pytest.mark.parametrize("real", [np.eye(2), np.diag([2, 0.5]), np.ones((2, 2))])
def test_a_small_half_that_nothing_accounts_for_is_not_dropped(form, size, real):
    A = real + size * np.array([[0, 1], [-1, 0]])  # Im X[0, 1] = 0 raises 0 to 1.
    cost, states = np.array([[1, 1j], [-1j, 1]]), psd.ComplexSpectahedron(2)
    with pytest.raises(ValueError, match=r"imaginary part of .*A \+ A\*"):
        solve(cost, states, FORMS[form](A, equals=np.trace(A) / 2))


def test_such_a_half_holds_where_it_changes_no_value():
    faint = psd.LinearConstraint(np.eye(N) + 1e-8j * K, equals=1)
    Y = solve(np.eye(N), STATES, faint).point
    assert abs(np.vdot(Y, K @ Y)) < 1e-6


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("A", [[[1e6, 1], [0, 0]], [[1e7, 1], [0, 1e7]]])
def test_an_entry_with_nothing_across_the_diagonal_is_meant(form, A):
    A, cost = np.array(A, np.float32), np.array([[1, 1j], [-1j, 1]])
    b, states = np.trace(A) / 2, psd.ComplexSpectahedron(2)
    assert optimum(cost, states, FORMS[form](A, equals=b)) == 1
    if form == "dense":
        both = Product([psd.Elliptope(1), states])
        cost, A = linalg.block_diag(0, cost), linalg.block_diag(0, A)
        assert optimum(cost, both, psd.LinearConstraint(A, equals=b)) == 1


def test_such_an_entry_is_refused_if_it_is_near_rounding():
    faint = psd.LinearConstraint(np.array([[1e14, 1], [0, 0]]), equals=5e13)
    with pytest.raises(ValueError, match="imaginary part"):
        solve(np.array([[1, 1j], [-1j, 1]]), psd.ComplexSpectahedron(2), faint)


def gram(Y):
    return Y @ anp.conj(Y).T


@pytest.mark.parametrize("unit", [1, 1e11])
def test_the_diagonal_of_a_commutator_is_noise(unit):
    V = np.linalg.eigh(H.real)[1]
    M = unit * (V @ np.diag(np.arange(N)) @ V.T + 1e-14 * K.imag)
    commutes = psd.FunctionConstraint(lambda Y: M @ gram(Y) - gram(Y) @ M, equals=0)
    assert optimum(C, REAL_STATES, commutes) == np.diag(V.T @ C @ V).min()


@pytest.mark.parametrize("unit", [1, 1e12])
def test_faint_entries_of_a_matrix_equation_are_refused(unit):
    A = unit * np.vstack([C[:1], 1e-16 * H.real[:1]])
    null = psd.FunctionConstraint(lambda Y: gram(A @ Y), equals=0)
    with pytest.raises(ValueError, match=r"constraints\[0\].*rounding error"):
        solve(K.real, REAL_STATES, null)


@pytest.mark.parametrize("error", [1e-12, 1e-9])
def test_amplified_noise_in_a_real_half_is_refused(error):
    M = H.real + error * K.imag
    commutes = psd.FunctionConstraint(lambda Y: M @ gram(Y) - gram(Y) @ M, equals=0)
    skew = psd.LinearConstraint(H.imag + error * K.real, equals=0)
    for constraint in commutes, skew:
        with pytest.raises(ValueError, match="rounding error"):
            solve(C, REAL_STATES, constraint)


def test_one_matrix_in_single_precision_does_not_blur_another():
    mixed = psd.LinearConstraint([H + 1e-6j * K, np.eye(N, dtype="f")], equals=[0.1, 1])
    with pytest.raises(ValueError, match="imaginary part of value 0"):
        solve(C, STATES, mixed)


def test_a_right_hand_side_that_is_zero_but_for_rounding_is_real():
    trace, cone = psd.LinearConstraint(np.eye(N), equals=1), psd.ComplexPSDCone(N)
    exact = solve(C, STATES, psd.LinearConstraint(H, equals=0))
    computed = psd.LinearConstraint(H, equals=1e-17 + 3e-17j)
    assert optimum(C, cone, trace, computed) == exact.cost


@pytest.mark.parametrize("iterations", range(8))
def test_a_stopped_run_does_not_bound_the_problem_with_its_noise(iterations):
    least = solve(C, STATES, psd.LinearConstraint(H, equals=0.1)).cost
    noisy = psd.LinearConstraint(H + 1e-8j * K, equals=0.1)
    try:
        result = solve(C, STATES, noisy, max_iterations=iterations)
    except ValueError as error:
        assert "rounding error" in str(error)
    else:
        assert not result.status.solved and result.lower_bound <= least


def test_the_square_of_a_vector_of_noise_is_refused():
    null = psd.LinearConstraint(np.outer(NOISE[0], NOISE[0]), equals=0)
    with pytest.raises(ValueError, match="rounding error"):
        solve(C, REAL_STATES, null)


def test_a_tiny_value_that_is_partly_noise_is_constant():
    V = np.linalg.eigh(H.real)[1]

    def values(Y):
        cancelled = anp.sum((V @ Y) ** 2) - anp.sum(Y**2)
        tiny = cancelled + 1e-13 * anp.sum(Y[1] ** 2)
        return anp.array([1e3 * (anp.sum(Y[0] ** 2) - 0.3), tiny])

    both = psd.FunctionConstraint(values, equals=0)
    first = psd.EntryConstraint(0, 0, equals=0.3)
    assert optimum(C, REAL_STATES, both) == solve(C, REAL_STATES, first).cost


def test_a_function_that_cancels_is_constant():
    V = np.linalg.eigh(H.real)[1]
    zero = psd.FunctionConstraint(
        lambda Y: anp.sum((V @ Y) ** 2) - anp.sum(Y**2), equals=0
    )
    assert optimum(C, REAL_STATES, zero) == np.linalg.eigvalsh(C)[0]


@pytest.mark.parametrize("field", [float, complex])
@pytest.mark.parametrize("form", ["entries", "function"])
def test_triangles_that_agree_to_noise_are_one(form, field):
    def fixed(B):
        if form == "entries":
            return psd.EntryConstraint(*np.indices((3, 3)), equals=B)
        return psd.FunctionConstraint(lambda Y: gram(Y[:3]), equals=B)

    B, skew = (H @ H + np.eye(N))[:3, :3], 1j * K[:3, :3]
    B[0, 1] = B[1, 0] = 0
    B, skew = (B.real, skew.real) if field is float else (B, skew)
    B = B + 9 * np.eye(3)
    cone = psd.PSDCone(N) if field is float else psd.ComplexPSDCone(N)
    assert optimum(np.eye(N), cone, fixed(B + 1e-9 * skew)) == np.trace(B).real
    assert solve(np.eye(N), cone, fixed(B + skew)).status is psd.Status.INFEASIBLE


def test_the_violation_is_that_of_the_right_hand_sides_as_given():
    both = psd.EntryConstraint([0, 1], [1, 0], equals=[1, 1 + 5e-7])
    result = solve(np.eye(2), psd.PSDCone(2), both)
    assert result.status is psd.Status.OPTIMAL and result.upper_bound is None
    assert result.violation == pytest.approx(2.5e-7, rel=1e-3)
    strict = solve(np.eye(2), psd.PSDCone(2), both, tolerance=1e-8)
    assert not strict.status.solved and "lower and upper" in strict.stopping_criterion


def test_so_are_separate_constraints_and_a_diagonal_is_real():
    B = C @ C + np.eye(N) + 1e-11 * H.imag
    each = [psd.EntryConstraint(*p, equals=B[p]) for p in np.ndindex(3, 3)]
    last = psd.EntryConstraint(3, 3, equals=1 + 1e-11j)
    assert optimum(np.eye(N), psd.PSDCone(N), *each, last) == np.trace(B[:3, :3]) + 1


def test_a_half_on_other_variables_is_not_dropped():
    apart = psd.LinearConstraint(np.diag([1, 1e-16j, 0, 0]), equals=0.2)
    with pytest.raises(ValueError, match="imaginary part of value 0"):
        solve(C, STATES, apart)


def test_a_half_that_could_be_either_is_refused():
    with pytest.raises(
        ValueError, match=r"imaginary part of value 0 of constraints\[0.*A \+ A\*"
    ):
        solve(C, STATES, psd.LinearConstraint(H + 1e-4j * K, equals=0.1))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("b", [0, 1e-17])
def test_a_whole_constraint_that_could_be_either_is_refused_by_name(form, b):
    first, doubtful = psd.EntryConstraint(0, 0, upper=1), FORMS[form](NOISE, equals=b)
    doubtful.name = "faint"
    with pytest.raises(ValueError, match=r"constraints\[1\].*'faint'.*scale it up"):
        solve(C, REAL_STATES, first, doubtful)


def test_it_is_refused_if_it_makes_the_problem_infeasible_or_bounded():
    definite = psd.LinearConstraint(1e-17 * np.diag([1.0, 2, 3, 4]), equals=0)
    with pytest.raises(ValueError, match="rounding error"):
        solve(C, REAL_STATES, definite)
    corner = psd.LinearConstraint(np.diag([1e-17, 0]), equals=0)
    with pytest.raises(ValueError, match="rounding error"):
        solve(
            np.diag([-1, 1]),
            psd.PSDCone(2),
            corner,
            psd.EntryConstraint(1, 1, equals=1),
        )


def test_constraints_in_mixed_units_are_meant():
    A = np.array([np.diag(row) for row in np.eye(N)])
    units = np.array([1e6, 1e-2, 1e-5, 1e-9])
    mixed = psd.LinearConstraint(units[:, None, None] * A, equals=units)
    total = psd.LinearConstraint(1e6 * np.eye(N), upper=1e6 * N + 1e6)
    assert optimum(C, psd.PSDCone(N), mixed, total) == solve(C, psd.Elliptope(N)).cost


def test_it_holds_where_it_changes_no_value():
    free = psd.LinearConstraint(NOISE, equals=0)
    result = solve(np.eye(N), REAL_STATES, free)
    assert result.status is psd.Status.OPTIMAL
    assert abs(np.sum(result.point * (NOISE @ result.point))) < 1e-21
    slack = psd.LinearConstraint(1e-17 * np.diag([1.0, 2, 3, 4]), lower=0)
    assert optimum(C, REAL_STATES, slack) == np.linalg.eigvalsh(C)[0]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("manifold", [REAL_STATES, STATES])
def test_a_null_at_a_weak_receiver_is_meant(form, manifold):
    h = 1e-9 * (H[0] if manifold is STATES else C[0])
    null, rest = (
        FORMS[form](np.outer(h, h.conj()), equals=0),
        linalg.null_space([h.conj()]),
    )
    least = np.linalg.eigvalsh(rest.conj().T @ C @ rest)[0]
    assert optimum(C, manifold, null) == least


def test_the_sdpa_command_names_the_constraint(tmp_path, capsys):
    entries = "0 1 1 2 1\n1 1 1 1 1\n1 1 2 2 1\n2 1 1 1 1e-16\n2 1 2 2 -3e-16\n"
    (path := tmp_path / "p.dat-s").write_text("2\n1\n2\n1 0\n" + entries)
    try:
        status = main(["sdpa", str(path)])
    except SystemExit as stop:
        status = stop.code
    assert status and "constraint 2 is so small" in capsys.readouterr().err
