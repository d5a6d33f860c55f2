"""Problems as CVXPY's users write them agree with Clarabel, or are refused."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import pymanopt_psd as psd
from pymanopt_psd.programs import program as programs

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

N = 6
RNG = np.random.default_rng(0)
SQUARE = RNG.normal(size=(N, N))
C = SQUARE + SQUARE.T
H = C + 1j * (SQUARE - SQUARE.T)
W = np.triu(RNG.random((N, N)), 1)
W += W.T
POINTS = RNG.normal(size=(N, 2))
DISTANCES = np.sum((POINTS[:, None] - POINTS) ** 2, axis=2)
PROBES = RNG.normal(size=(8, N)) + 1j * RNG.normal(size=(8, N))
EFFECTS = [np.outer(v, v.conj()) / N for v in PROBES]
COUNTS = 4 * RNG.random(8) ** 3


def real():
    return cp.Variable((N, N), PSD=True)


def symmetric():
    return cp.Variable((N, N), symmetric=True)


def hermitian():
    return cp.Variable((N, N), hermitian=True)


def correlation(X):
    return [cp.diag(X) == 1, X >> 0]


def density(X):
    return [X >> 0, cp.trace(X) == 1]


def linear(X):
    return cp.Minimize(cp.trace(C @ X))


def measured(X):
    return cp.hstack([cp.real(cp.trace(E @ X)) for E in EFFECTS])


def epigraph(X):
    t = cp.Variable()
    return cp.Minimize(t), [cp.SOC(t, cp.vec(X - C, order="F")), *correlation(X)]


def squared_epigraph(X):
    t = cp.Variable()
    cone = cp.SOC(2 * t + 3, cp.hstack([2 * t - 3, X[0] - C[0]]))
    return cp.Minimize(5 * t), [cone, *density(X)]


PROBLEMS = {
    "max-cut": (
        real,
        lambda X: (cp.Maximize(cp.sum(cp.multiply(W, 1 - X)) / 4), [cp.diag(X) == 1]),
    ),
    "scaled diagonal, row by row": (
        symmetric,
        lambda X: (
            cp.Minimize(cp.trace(SQUARE @ X)),
            [X >> 0] + [i + 1 == -X[i, i] * (i - 7) for i in reversed(range(N))],
        ),
    ),
    "declared twice": (real, lambda X: (linear(X), [cp.trace(X) == 2, X >> 0])),
    "theta": (
        symmetric,
        lambda X: (
            cp.Maximize(cp.sum(X)),
            density(X) + [X[i, (i + 1) % 5] == 0 for i in range(5)] + [X[0, 5] == 0],
        ),
    ),
    "k-means": (
        real,
        lambda X: (
            cp.Minimize(cp.trace(DISTANCES @ X)),
            [cp.trace(X) == 2, cp.sum(X, axis=1) == 1, X >= 0],
        ),
    ),
    "max-3-cut": (
        real,
        lambda X: (cp.Minimize(cp.trace(W @ X)), [cp.diag(X) == 1, X >= -0.5]),
    ),
    "rotations": (
        real,
        lambda X: (linear(X), [X[i : i + 3, i : i + 3] == np.eye(3) for i in (3, 0)]),
    ),
    "bisection": (real, lambda X: (linear(X), [cp.diag(X) == 1, cp.sum(X) == 0])),
    "bounded trace": (real, lambda X: (linear(X), [2 * cp.trace(X) <= 3])),
    "bounded diagonal": (real, lambda X: (linear(X), [cp.diag(X) <= 1])),
    "weighted trace": (real, lambda X: (linear(X), [cp.diag(X) @ (1 + W[0]) == 1])),
    "nearest correlation": (
        symmetric,
        lambda X: (cp.Minimize(cp.sum_squares(X - C)), correlation(X)),
    ),
    "Frobenius norm": (
        symmetric,
        lambda X: (cp.Minimize(3 * cp.norm(X - SQUARE, "fro") + 1), correlation(X)),
    ),
    "squared norm, maximized": (
        symmetric,
        lambda X: (cp.Maximize(-(cp.norm(X - C, "fro") ** 2) / 2), correlation(X)),
    ),
    "weights, a floor and an entry": (
        symmetric,
        lambda X: (
            cp.Minimize(cp.sum(cp.multiply(W, cp.square(X - C)))),
            [X >> 0.1 * np.eye(N), cp.diag(X) == 1, X[0, 1] == 0.3],
        ),
    ),
    "regularized": (
        symmetric,
        lambda X: (cp.Minimize(cp.trace(C @ X) + 4 * cp.sum_squares(X)), density(X)),
    ),
    "epigraph": (symmetric, epigraph),
    "squared epigraph": (symmetric, squared_epigraph),
    "quadratic form": (
        symmetric,
        lambda X: (cp.Minimize(cp.quad_form(cp.diag(X), C @ C) + X[0, 1]), density(X)),
    ),
    "PhaseCut": (
        hermitian,
        lambda X: (cp.Minimize(cp.real(cp.trace(H @ X))), correlation(X)),
    ),
    "tomography": (
        hermitian,
        lambda X: (cp.Minimize(cp.sum_squares(measured(X) - COUNTS)), density(X)),
    ),
    "tomography by a norm": (
        hermitian,
        lambda X: (cp.Minimize(cp.norm(measured(X) - COUNTS)), density(X)),
    ),
    "nearest state": (
        hermitian,
        lambda X: (cp.Minimize(cp.norm(X - H / 9, "fro")), density(X)),
    ),
    "known expectations": (
        hermitian,
        lambda X: (
            cp.Maximize(cp.real(cp.trace(H @ X))),
            density(X)
            + [cp.trace(E @ X) == np.trace(E) / N for E in EFFECTS[:2]]
            + [X[0, 1] == 0.05 - 0.02j],
        ),
    ),
}


def build(name):
    variable, parts = PROBLEMS[name]
    X = variable()
    return X, cp.Problem(*parts(X))


def solve(problem, **options):
    problem.solve(solver=psd.CVXPYSolver(), **{"seed": 0} | options)
    return problem.solver_stats.extra_stats


def duals(problem):
    parts = [v.value for c in problem.constraints for v in c.dual_variables]
    return np.concatenate([np.ravel(part) for part in parts])


def dual_value(problem, X):
    """The least that a linear Lagrangian can be at this trace, to within rounding.

    Bisection has no finite multiplier, so the one reported is huge.
    """
    terms = [
        (-1 if isinstance(c, cp.constraints.PSD) else 1)
        * cp.sum(cp.multiply(c.dual_value, c.expr))
        for c in problem.constraints
    ]
    lagrangian, trace = problem.objective.expr + sum(terms), X.value.trace()
    X.value = np.zeros((N, N))
    S = lagrangian.grad[X].toarray().reshape(N, N)
    values = trace * np.linalg.eigvalsh(S + S.T) / 2
    rounding = 10 * np.finfo(float).eps * abs(values).max()
    return pytest.approx(lagrangian.value + values[0], rel=1e-5, abs=rounding)


@pytest.mark.parametrize("name", PROBLEMS)
def test_values_and_duals_agree_with_clarabel(name):
    (X, problem), (_, reference) = build(name), build(name)
    # Older releases of CVXPY lose sum_squares(X) from a quadratic objective.
    reference.solve(cp.CLARABEL, use_quad_obj=False)
    result = solve(problem, tolerance=1e-8)
    assert problem.status == "optimal" and result.status is psd.Status.OPTIMAL
    assert problem.value == pytest.approx(reference.value, rel=1e-6)
    assert max(np.max(c.violation()) for c in problem.constraints) < 1e-6
    sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
    assert sign * result.cost == pytest.approx(problem.value)
    assert result.lower_bound <= sign * reference.value + 1e-6 * abs(reference.value)
    ours, theirs = duals(problem), duals(reference)
    if name == "known expectations":  # Im tr(EX) = 0 says nothing, so any dual fits it.
        theirs[-3:-1] = theirs[-3:-1].real
        # Clarabel's matrix dual is not always Hermitian here. Compare the scalars.
        ours, theirs = ours[N * N :], theirs[N * N :]
    if name in ("declared twice", "k-means", "bisection"):  # Duals are not unique.
        assert reference.value == dual_value(problem, X)
    else:
        assert_allclose(ours, theirs, atol=2e-3 * abs(theirs).max())


@pytest.mark.parametrize(
    "name",
    [
        "max-cut",
        "scaled diagonal, row by row",
        "declared twice",
        "PhaseCut",
        "rotations",
    ],
)
def test_a_manifold_alone_takes_the_fast_path(name, monkeypatch):
    def spy(cost, manifold, constraints, **options):
        assert isinstance(cost, psd.LinearCost) and not constraints
        return psd.minimize(cost, manifold, **options)

    monkeypatch.setattr(programs, "minimize", spy)
    X, problem = build(name)
    Y = solve(problem).point
    assert_allclose(Y @ Y.conj().T, X.value, atol=1e-12)


def test_a_sparse_objective_stays_sparse(monkeypatch):
    def spy(cost, manifold, **options):
        assert sparse.issparse(cost.C)
        return psd.minimize(cost, manifold, **options)

    monkeypatch.setattr(programs, "minimize", spy)
    X = cp.Variable((80, 80), PSD=True)
    path = cp.Problem(cp.Maximize(cp.sum(cp.diag(X, 1))), [cp.diag(X) == 1])
    assert solve(path).cost == pytest.approx(-79, rel=1e-5)


@pytest.mark.parametrize(
    ("constraint", "part"),
    [
        (lambda X: cp.log(X[0, 0]) >= -9, "exponential cone"),
        (lambda X: cp.log_det(X) >= -99, "exponential cone"),
        (lambda X: cp.PowCone3D(X[0, 0], X[1, 1], X[0, 1], 0.3), "power cone"),
        (lambda X: X[0, 0] == cp.Variable(integer=True), "integer"),
    ],
)
def test_other_cones_and_integers_are_refused(constraint, part):
    X = real()
    problem = cp.Problem(linear(X), [cp.trace(X) == 1, constraint(X)])
    with pytest.raises(cp.SolverError, match=f"{part}.*Use solver=cp"):
        solve(problem)


def test_a_problem_without_a_matrix_is_refused():
    X = symmetric()
    with pytest.raises(cp.SolverError, match="without a semidefinite"):
        solve(cp.Problem(linear(X), [X >= 0, cp.sum(X) == 1]))


def test_statuses():
    X = real()
    infeasible = cp.Problem(linear(X), [cp.diag(X) == 1, X[0, 1] >= 2])
    assert solve(infeasible).status is psd.Status.INFEASIBLE
    assert (infeasible.status, infeasible.value, X.value) == (
        "infeasible",
        np.inf,
        None,
    )

    unbounded = cp.Problem(cp.Maximize(cp.trace(X)), [X[0, 0] == 1])
    solve(unbounded)
    assert (unbounded.status, unbounded.value) == ("unbounded_inaccurate", np.inf)

    projection = cp.Problem(cp.Minimize(cp.norm(X - C, "fro")))
    assert solve(projection).status is psd.Status.OPTIMAL
    assert projection.status == "optimal"
    negative = np.minimum(np.linalg.eigvalsh(C), 0)
    assert projection.value == pytest.approx(np.linalg.norm(negative), rel=1e-5)

    X, stopped = build("max-cut")
    assert solve(stopped, max_rank=1).status is psd.Status.MAX_RANK
    assert stopped.status == "user_limit"
    assert_allclose(abs(X.value), 1)


def test_an_exact_fit_and_no_objective():
    X = real()
    for objective in (cp.norm(X - np.ones((N, N)), "fro"), 0):
        problem = cp.Problem(cp.Minimize(objective), [cp.diag(X) == 1])
        solve(problem)
        assert problem.status == "optimal" and problem.value < 1e-5
        assert_allclose(duals(problem), 0, atol=1e-5)


def test_parameters_and_warm_starts():
    X, cost, diagonal = real(), cp.Parameter((N, N)), cp.Parameter(N)
    constraints = [cp.diag(X) == diagonal, X[0, 1] == 0.2]
    problem = cp.Problem(cp.Minimize(cp.trace(cost @ X)), constraints)
    for cost.value, diagonal.value in [(C, np.ones(N)), (W, 1 + W[0])]:
        solve(problem)
        reference = cp.Problem(problem.objective, constraints).solve(cp.CLARABEL)
        assert problem.value == pytest.approx(reference, rel=1e-5)
    warm, cold = solve(problem), solve(problem, warm_start=False)
    assert warm.cost == pytest.approx(cold.cost, rel=1e-5)
    assert warm.iterations <= 1 < cold.iterations


def test_verbose_options_and_statistics(capsys):
    _, problem = build("max-cut")
    result, stats = solve(problem, prove=True), problem.solver_stats
    assert capsys.readouterr().err == ""
    assert result.certificate.method in ("factorization", "gershgorin")
    assert (stats.solver_name, stats.num_iters) == ("PYMANOPT_PSD", result.iterations)
    assert stats.solve_time > 0 and stats.setup_time > 0
    solve(problem, verbose=True, warm_start=False)
    assert "rank" in capsys.readouterr().err
    with pytest.raises(TypeError, match="no option 'alpha'"):
        solve(problem, alpha=1.5)


def test_the_options_of_scs():
    _, problem = build("k-means")
    for options in {"eps": 1e-3}, {"eps": 0.1, "eps_rel": 1e-3, "time_limit_secs": 0}:
        result = solve(problem, warm_start=False, **options)
        assert problem.status == "optimal" and result.gap <= 1e-3
        assert result.log["optimizer_parameters"]["tolerance"] == 1e-3
    result = solve(problem, warm_start=False, eps_abs=0.1, eps_rel=0)
    assert problem.status == "optimal" and result.cost - result.lower_bound <= 0.1
    assert solve(problem, warm_start=False, max_iters=1).iterations == 1
    assert problem.status == "user_limit"
    assert solve(problem, time_limit_secs=1e-9).status is psd.Status.MAX_TIME
    with pytest.raises(TypeError, match="tolerance or eps, not both"):
        solve(problem, eps=1e-3, tolerance=1e-4)


def test_the_extra_is_named_where_cvxpy_is_missing():
    code = "import sys; sys.modules['cvxpy'] = None; import pymanopt_psd as p"
    command = [sys.executable, "-c", f"{code}; p.CVXPYSolver"]
    error = subprocess.run(command, capture_output=True, text=True).stderr
    assert "ImportError" in error and ".[cvxpy]" in error
