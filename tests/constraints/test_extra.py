"""Extra constraints and the cone, against CVXPY and closed forms."""

import tracemalloc

import autograd.numpy as anp
import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import cvxpy_minimum, hermitian
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.special import softmax

import pymanopt_psd as psd

N = 7
C = hermitian(np.random.default_rng(0), N)
SETS = {
    "elliptope": (psd.Elliptope(N), lambda X: [cp.diag(X) == 1]),
    "complex": (psd.ComplexSpectahedron(N), lambda X: [cp.trace(X) == 1]),
    "ball": (psd.PSDCone(N, max_trace=3), lambda X: [cp.trace(X) <= 3]),
    "complex ball": (
        psd.ComplexPSDCone(N, max_trace=3),
        lambda X: [cp.real(cp.trace(X)) <= 3],
    ),
}


def solve(constraints, manifold=None, cost=None, **options):
    manifold, cost = manifold or psd.Elliptope(N), cost or psd.LinearCost(C)
    return psd.minimize(
        cost, manifold, constraints=constraints, convex=True, seed=0, **options
    )


def assert_solved(result, optimum):
    assert result.status is psd.Status.OPTIMAL and result.violation <= 1e-6
    assert result.lower_bound <= optimum + 2e-7 * abs(optimum)
    assert result.cost == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator, None])
@pytest.mark.parametrize("name", SETS)
def test_every_form_agrees_with_cvxpy(name, form):
    (manifold, own), rng = SETS[name], np.random.default_rng(1)
    is_complex = manifold.dtype is complex
    real = cp.real if is_complex else lambda x: x
    A = np.array([hermitian(rng, N, manifold.dtype) for _ in range(4)])
    Y = manifold.with_columns(N).equations.sample(rng, N, manifold.dtype)
    b = np.einsum("mij,ji->m", A, Y @ Y.conj().T).real
    lower, upper = b - [0, 0.1, np.inf, 0.05], b + [0, np.inf, 0.1, 0.05]
    if form is None:
        extra = psd.FunctionConstraint(
            lambda Y: anp.sum(anp.conj(Y) * (A @ Y), axis=(1, 2)),
            lower=lower,
            upper=upper,
        )
    else:
        extra = psd.LinearConstraint(list(map(form, A)), lower=lower, upper=upper)

    def cvxpy_constraints(X):
        values = cp.hstack([real(cp.trace(M @ X)) for M in A])
        return [*own(X), values >= lower.clip(-99), values <= upper.clip(None, 99)]

    kind = {"hermitian": True} if is_complex else {}
    optimum = cvxpy_minimum(
        N, lambda X: real(cp.trace(C @ X)), cvxpy_constraints, **kind
    )
    result = solve([extra], manifold)
    assert_solved(result, optimum)
    (y,), own_multipliers = (
        result.certificate.constraint_multipliers,
        result.certificate.multipliers,
    )
    S = C - own_multipliers * np.eye(N) - np.tensordot(y, A, 1)
    assert result.certificate.min_eigenvalue <= np.linalg.eigvalsh(S)[0] + 1e-12
    assert y[1] >= 0 >= y[2]


@pytest.mark.parametrize("n", [4, 30])  # Its entries are most of X, or few.
def test_a_complex_entry_is_fixed_whole(n):
    value, cost = 0.3 - 0.4j, psd.LinearCost(-np.ones((n, n)))
    result = solve(
        psd.EntryConstraint(0, 1, equals=value), psd.ComplexElliptope(n), cost
    )
    assert result.status is psd.Status.OPTIMAL
    assert result.point[0] @ result.point[1].conj() == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize(
    ("graph", "theta"), [(nx.cycle_graph(5), 5**0.5), (nx.petersen_graph(), 4)]
)
def test_lovasz_theta(graph, theta):
    n, edges = len(graph), np.array(graph.edges)
    cost, zeros = (
        psd.LinearCost(-np.ones((n, n))),
        psd.EntryConstraint(*edges.T, equals=0),
    )
    assert_solved(solve([zeros], psd.Spectahedron(n), cost), -theta)
    unit_trace = psd.LinearConstraint(np.eye(n), equals=1)
    assert_solved(solve([zeros, unit_trace], psd.PSDCone(n), cost), -theta)


@pytest.mark.parametrize("as_function", [False, True])
def test_bisection_gains_nothing_from_its_violation(as_function):
    n = 12
    L = nx.laplacian_matrix(nx.cycle_graph(n)).astype(float)
    balance = psd.LinearConstraint(-np.ones((n, n)), lower=0)
    if as_function:
        balance = psd.FunctionConstraint(
            lambda Y: anp.sum(anp.sum(Y, axis=0) ** 2), equals=0
        )
    result = solve([balance], psd.Elliptope(n), psd.LinearCost(L))
    assert_solved(result, n * (2 - 2 * np.cos(2 * np.pi / n)))
    assert abs(result.point.sum(axis=0)).max() < 1e-5
    (y,), sign = result.certificate.constraint_multipliers, 1 if as_function else -1
    S = L - np.diag(result.certificate.multipliers) - sign * y * np.ones((n, n))
    assert result.certificate.min_eigenvalue <= np.linalg.eigvalsh(S)[0] + 1e-13 * abs(
        y
    )


@given(exponents=st.lists(st.integers(-19, 200), min_size=3, max_size=3))
def test_scale_and_repetition_change_nothing(exponents):
    rng, scales = np.random.default_rng(0), 2.0 ** np.array(exponents)[:, None, None]
    A = np.array([hermitian(rng, N) for _ in range(2)])[[0, 1, 0]]
    plain, scaled = (solve(psd.LinearConstraint(s * A, upper=0)) for s in (1, scales))
    assert plain.status is psd.Status.OPTIMAL
    assert scaled.cost == pytest.approx(plain.cost, rel=1e-9)


@pytest.mark.parametrize("manifold", [psd.Elliptope(N), psd.PSDCone(N, max_trace=N)])
def test_a_contradiction_is_proven(manifold):
    i, j, b = (
        [0, 0, 1, 0, 1, 2],
        [1, 2, 2, 0, 1, 2],
        np.array([0.9, 0.9, -0.9, 1, 1, 1]),
    )
    result = solve([psd.EntryConstraint(i, j, equals=b)], manifold)
    assert result.status is psd.Status.INFEASIBLE and result.lower_bound == np.inf
    (y,), own = (
        result.certificate.constraint_multipliers,
        result.certificate.multipliers,
    )
    A = sparse.coo_array((y, (i, j)), (N, N)).toarray()
    lowest = np.linalg.eigvalsh(-own * np.eye(N) - (A + A.T) / 2)[0]
    assert N * own.mean() + y @ b + N * min(lowest, 0) > 0


def test_the_plain_cone_has_a_bound():
    values, vectors = np.linalg.eigh(C)
    result = solve(None, psd.PSDCone(N), lambda Y: anp.sum((Y @ Y.T - C) ** 2))
    assert_solved(result, np.sum(values.clip(None, 0) ** 2))
    assert solve(None, psd.PSDCone(N)).status is psd.Status.UNBOUNDED
    least = solve(
        psd.EntryConstraint(0, 1, equals=1e3), psd.PSDCone(N), psd.LinearCost(np.eye(N))
    )
    assert_solved(least, 2e3)
    nothing = solve(None, psd.PSDCone(N), psd.LinearCost(np.eye(N)))
    assert nothing.status is psd.Status.OPTIMAL
    assert nothing.lower_bound <= 0 <= nothing.cost < 1e-12


def test_a_cost_of_zero_finds_a_feasible_point():
    result = solve(
        psd.EntryConstraint([0, 1], [1, 2], equals=0.5), cost=psd.LinearCost(0 * C)
    )
    assert result.status is psd.Status.OPTIMAL and result.violation <= 1e-6


def test_the_greatest_entropy_at_a_known_energy_is_a_gibbs_state():
    energies = np.linspace(0, 3, N)
    p = softmax(-energies)

    def cost(X):
        w = anp.maximum(anp.linalg.eigvalsh(X), 1e-14)
        return anp.sum(w * anp.log(w))

    known = psd.LinearConstraint(np.diag(energies), equals=p @ energies)
    assert_solved(
        solve([known], psd.Spectahedron(N), psd.MatrixCost(cost)), p @ np.log(p)
    )


def test_limits_keep_a_bound_and_a_run_resumes():
    def interrupt(record):
        if record.violation < 1e-2:
            raise KeyboardInterrupt

    positive = [psd.EntryConstraint(*np.triu_indices(N, 1), lower=-0.2)]
    full = solve(positive)
    for options, status in [
        ({"max_time": 0}, "MAX_TIME"),
        ({"max_iterations": 1}, "MAX_ITERATIONS"),
        ({"callback": interrupt}, "INTERRUPTED"),
        ({"max_rank": 2}, "MAX_RANK"),
    ]:
        early = solve(positive, **options)
        assert early.status.name == status and early.lower_bound <= full.cost
        assert early.violation == early.history[-1].violation
        assert_solved(solve(positive, initial_point=early), full.cost)
    assert solve(positive, initial_point=full).iterations <= 1


def test_many_sparse_constraints_form_no_square_array():
    n, m, rng = 20_000, 100_000, np.random.default_rng(0)
    stack = sparse.coo_array(
        (np.ones(m), (np.arange(m), rng.integers(n * n, size=m))), (m, n * n)
    )
    balance = psd.FunctionConstraint(
        lambda Y: anp.sum(anp.sum(Y, axis=0) ** 2), equals=0
    )
    tracemalloc.start()
    extra = [psd.LinearConstraint(stack, lower=0), balance]
    result = solve(
        extra,
        psd.Elliptope(n),
        psd.LinearCost(sparse.eye_array(n, k=1)),
        max_iterations=1,
        tolerance=1e-2,
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.cost < result.history[0].cost and peak < n * n / 2


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (
            lambda: psd.LinearConstraint(np.eye(3), equals=1),
            r"constraints\[1\].*order 3",
        ),
        (lambda: psd.LinearConstraint([C, C[:2]], equals=1), "matrix 1 has shape"),
        (lambda: psd.LinearConstraint([C, C * np.nan], upper=1), "matrix 1 has a NaN"),
        (lambda: psd.LinearConstraint([C, C], upper=[1, 2, 3]), "bounds have shape"),
        (lambda: psd.LinearConstraint(1j * C, upper=1), "complex"),
        (lambda: psd.LinearConstraint(C), "either equals"),
        (
            lambda: psd.EntryConstraint(0, 1, lower=2, upper=1, name="a"),
            "'a': lower is above",
        ),
        (lambda: psd.EntryConstraint(0, 1, equals=np.nan), "equals is nan"),
        (lambda: psd.EntryConstraint(0, 1, lower=np.inf), "lower is inf"),
        (
            lambda: psd.EntryConstraint(0, [1, N], equals=0),
            r"constraints\[1\].*out of range",
        ),
        (lambda: psd.EntryConstraint(0.5, 1, equals=0), "integers"),
        (
            lambda: psd.FunctionConstraint(lambda Y: anp.sum(Y**4), upper=1),
            "not affine",
        ),
        (lambda: psd.FunctionConstraint(lambda Y: anp.sum(Y), upper=1), "not affine"),
        (
            lambda: psd.FunctionConstraint(lambda Y: anp.sum((Y @ Y.T) ** 2), upper=1),
            "not affine",
        ),
        (lambda: psd.FunctionConstraint(lambda Y: np.vdot(Y, Y), upper=1), "autograd"),
        (lambda: np.eye(N), r"constraints\[1\] must be"),
    ],
)
def test_bad_input_names_the_constraint(make, cause):
    with pytest.raises((ValueError, TypeError, IndexError), match=cause):
        solve([psd.EntryConstraint(0, 1, equals=0), make()])


def test_a_square_stack_takes_a_bound_for_each_matrix():
    floors = np.full((3, 3), -0.25)
    each = psd.LinearConstraint(sparse.eye_array(9), lower=floors.ravel())
    cost = psd.LinearCost(np.ones((3, 3)))
    result = psd.minimize(cost, psd.Elliptope(3), constraints=[each], seed=0)
    assert result.cost == pytest.approx(3 - 6 * 0.25, rel=1e-5)


@pytest.mark.parametrize(("value", "status"), [(-1, "INFEASIBLE"), (1, "UNBOUNDED")])
def test_a_cost_that_falls_for_ever_is_unbounded_only_if_feasible(value, status):
    result = solve(psd.EntryConstraint(0, 0, equals=value), psd.PSDCone(N))
    assert result.status.name == status
