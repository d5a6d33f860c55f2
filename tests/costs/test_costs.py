"""Users' own costs: every source of derivatives, and the usual mistakes."""

import tracemalloc

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pymanopt
import pytest
from autograd.test_util import check_grads
from problems import (
    adjacency,
    assert_agrees,
    assert_monotone,
    correlation,
    cut_cost,
    cvxpy_minimum,
    gaussian,
    hermitian,
    unit_diagonal,
    unit_trace,
)
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import pymanopt_psd as psd
from pymanopt_psd.costs.bridge import backend_of

N = 10
RNG = np.random.default_rng(0)
A = correlation(RNG, N, 3) + 0.4 * hermitian(RNG, N)
C = hermitian(RNG, N)
V = RNG.standard_normal((40, N))
ROWS, COLUMNS = RNG.integers(N, size=(2, 45))
SPARSE = cut_cost(adjacency("random", N, 0))

# For each: our cost, the same in CVXPY, the manifold and CVXPY's constraints.
CONVEX = {
    "quartic": (
        lambda Y: anp.sum((Y @ Y.T - A) ** 4),
        lambda X: cp.sum(cp.power(X - A, 4)),
        psd.Elliptope(N),
        unit_diagonal,
    ),
    "log-likelihood": (
        lambda Y: -anp.sum(anp.log(anp.sum((V @ Y) ** 2, axis=1))),
        lambda X: -cp.sum(cp.log(cp.diag(V @ X @ V.T))),
        psd.Spectahedron(N),
        unit_trace,
    ),
    "completion": (
        lambda Y: anp.sum((psd.entries(Y, ROWS, COLUMNS) - A[ROWS, COLUMNS]) ** 2),
        lambda X: cp.sum_squares(X[ROWS, COLUMNS] - A[ROWS, COLUMNS]),
        psd.Elliptope(N),
        unit_diagonal,
    ),
    "log-sum-exp": (
        psd.MatrixCost(lambda X: anp.log(anp.sum(anp.exp(3 * C * X)))),
        lambda X: cp.log_sum_exp(3 * cp.multiply(C, X)),
        psd.Elliptope(N),
        unit_diagonal,
    ),
    "barrier": (
        psd.MatrixCost(
            lambda X: (
                anp.sum(C * X) - anp.sum(anp.log(anp.diag(anp.linalg.cholesky(X))))
            )
        ),
        lambda X: cp.trace(C @ X) - cp.log_det(X) / 2,
        psd.Elliptope(N, N),
        unit_diagonal,
    ),
    "sparse product": (
        lambda Y: anp.sum(Y * psd.matmul(SPARSE, Y)) + 2 * anp.sum((Y.T @ Y) ** 2),
        lambda X: cp.trace(SPARSE.toarray() @ X) + 2 * cp.sum_squares(X),
        psd.Spectahedron(N),
        unit_trace,
    ),
}
quartic = CONVEX["quartic"][0]


def quartic_gradient(Y):
    return 8 * (Y @ Y.T - A) ** 3 @ Y


def quartic_hessian(Y, Z):
    R = Y @ Y.T - A
    return 8 * R**3 @ Z + 24 * (R**2 * (Z @ Y.T + Y @ Z.T)) @ Y


def by_hand(manifold, cost=quartic, **derivatives):
    numpy = pymanopt.function.numpy(manifold)
    decorated = {name: numpy(function) for name, function in derivatives.items()}
    return pymanopt.Problem(manifold, numpy(cost), **decorated)


@pytest.fixture(scope="module")
def optimum():
    return cvxpy_minimum(N, CONVEX["quartic"][1], unit_diagonal)


@pytest.mark.parametrize("name", CONVEX)
def test_convex_costs_agree_with_cvxpy(name):
    cost, objective, manifold, constraints = CONVEX[name]
    result = psd.minimize(cost, manifold, convex=True, seed=0)
    assert_agrees(result, cvxpy_minimum(N, objective, constraints))
    assert_monotone(result)


@pytest.mark.parametrize("kind", [psd.Elliptope, pymanopt.manifolds.Elliptope])
@pytest.mark.parametrize("schedule", ["adaptive", "paper"])
def test_an_existing_problem_runs_unchanged(kind, schedule, optimum):
    manifold = kind(N, 2)
    problem = pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(quartic))
    result = psd.RankEscalation(convex=True, schedule=schedule, seed=0).run(problem)
    assert_agrees(result, optimum)


@pytest.mark.parametrize(
    "derivatives",
    [
        {"euclidean_gradient": quartic_gradient, "euclidean_hessian": quartic_hessian},
        {"euclidean_gradient": quartic_gradient},
        {
            "riemannian_gradient": lambda Y: psd.Elliptope(N).proj(
                Y, quartic_gradient(Y)
            )
        },
    ],
    ids=["both", "gradient", "riemannian"],
)
def test_hand_written_derivatives(derivatives, optimum):
    problem = by_hand(psd.Elliptope(N), **derivatives)
    result = psd.RankEscalation(convex=True, seed=0).run(problem)
    assert_agrees(result, optimum)
    estimated = "finite differences" in result.certificate.method
    assert estimated == ("euclidean_hessian" not in derivatives)


def test_jax(optimum):
    jax = pytest.importorskip("jax")
    manifold = psd.Elliptope(N, 5)

    @pymanopt.function.jax(manifold)
    def cost(Y):
        assert Y.dtype == np.float64
        return jax.numpy.sum((Y @ Y.T - A) ** 4)

    assert_agrees(psd.minimize(cost, manifold, convex=True, seed=0), optimum)


@pytest.mark.parametrize(
    "name", ["ConjugateGradient", "SteepestDescent", "TrustRegions"]
)
def test_any_gradient_based_inner_optimizer(name, optimum):
    optimizer = getattr(pymanopt.optimizers, name)(verbosity=0)
    result = psd.minimize(
        quartic, psd.Elliptope(N), optimizer=optimizer, convex=True, seed=0
    )
    assert_agrees(result, optimum)
    assert_monotone(result)


def test_one_trace_serves_every_hessian_product():
    manifold, traces = psd.Elliptope(N), []

    @pymanopt.function.autograd(manifold)
    def cost(Y):
        if not isinstance(Y, np.ndarray):
            traces.append(Y.shape)
        return quartic(Y)

    result = psd.RankEscalation(seed=0).run(pymanopt.Problem(manifold, cost))
    assert len(traces) < 2 * result.evaluations.gradient + 10
    assert len(traces) < result.evaluations.hessian


@pytest.mark.parametrize("power", [2, 4])
@pytest.mark.parametrize("k", [2, 8])
def test_an_exact_fit_terminates(power, k):
    target = correlation(np.random.default_rng(1), 20, 3)
    result = psd.minimize(
        lambda Y: anp.sum((Y @ Y.T - target) ** power),
        psd.Elliptope(20, k),
        convex=True,
        seed=0,
    )
    assert result.status is psd.Status.OPTIMAL
    assert result.certificate.lower_bound <= 0 <= result.cost < 1e-8


def test_a_cost_that_is_vast_at_a_random_point_keeps_its_relative_gap():
    cost = psd.MatrixCost(lambda X: anp.sum(anp.exp(40 * X * (1 - np.eye(N)))))
    result = psd.minimize(cost, psd.Elliptope(N), convex=True, seed=0)
    optimum = N + N * (N - 1) * np.exp(-40 / (N - 1))  # The regular simplex.
    assert_agrees(result, optimum)


def test_a_cost_with_one_derivative_falls_back_on_differences():
    mask = 1 - np.eye(N)
    cost = psd.MatrixCost(lambda X: anp.sum(anp.abs(mask * (X - 3 * A)) ** 1.5))
    result = psd.minimize(cost, psd.Elliptope(N), convex=True, seed=0)
    assert "finite differences" in result.certificate.method
    assert_agrees(
        result,
        cvxpy_minimum(
            N,
            lambda X: cp.sum(cp.power(cp.abs(cp.multiply(mask, X - 3 * A)), 1.5)),
            unit_diagonal,
        ),
    )


@pytest.mark.parametrize("n", [1, 2, 10])
def test_a_start_with_zero_cost_and_gradient_is_no_mistake(n):
    laplacian = n * np.eye(n) - 1
    for cost in (
        lambda Y: anp.sum(Y * (laplacian @ Y)),
        lambda Y: anp.sum((Y @ Y.T - 1) ** 2),
    ):
        result = psd.minimize(
            cost, psd.Elliptope(n), initial_point=np.ones((n, 1)), convex=True, seed=0
        )
        assert result.status is psd.Status.OPTIMAL and abs(result.cost) < 1e-30


def test_without_convexity_there_is_no_bound():
    for cost in (quartic, lambda Y: -quartic(Y)):
        result = psd.minimize(cost, psd.Elliptope(N), seed=0)
        assert result.status is psd.Status.STATIONARY
        assert result.certificate.lower_bound is None


def test_steps_outside_a_barrier_are_rejected():
    outside = []

    def cost(Y):
        slack = 0.05 - psd.entries(Y, [0], [1])[0]
        outside.append(slack <= 0)
        return 100 * (slack - 0.05) - anp.log(slack) / 100

    start = np.array([[1.0, 0], [-0.6, 0.8]])
    result = psd.minimize(
        cost, psd.Elliptope(2), initial_point=start, convex=True, seed=0
    )
    assert any(outside)
    assert_agrees(result, 100 * (1e-4 - 0.05) - np.log(1e-4) / 100)


def test_a_sparse_cost_forms_no_square_array():
    n, rng = 3000, np.random.default_rng(0)
    rows, columns = rng.integers(n, size=(2, 12 * n))
    truth = psd.Elliptope(n, 2, seed=0).random_point()
    seen = psd.entries(truth, rows, columns) + 0.1 * rng.standard_normal(12 * n)

    def cost(Y):
        return anp.sum((psd.entries(Y, rows, columns) - seen) ** 2)

    tracemalloc.start()
    result = psd.minimize(cost, psd.Elliptope(n), convex=True, tolerance=0.1, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status is psd.Status.OPTIMAL and result.cost < cost(truth)
    assert peak < 6 * n * n


@pytest.mark.parametrize("dtype", [float, complex])
def test_primitives_match_dense_algebra_and_finite_differences(dtype):
    rng = np.random.default_rng(0)
    Y, B = gaussian(rng, (N, 3), dtype), gaussian(rng, (4, N), dtype)
    np.testing.assert_allclose(
        psd.entries(Y, ROWS, COLUMNS), (Y @ Y.conj().T)[ROWS, COLUMNS]
    )
    check_grads(lambda Y: psd.entries(Y, ROWS, COLUMNS) ** 2, modes=["rev"])(Y)
    symmetric = LinearOperator((N, N), lambda x: C @ x, dtype=float)
    for operator, dense in [
        (sparse.csr_array(B), B),
        (aslinearoperator(B), B),
        (symmetric, C),
    ]:
        np.testing.assert_allclose(psd.matmul(operator, Y), dense @ Y)
        check_grads(lambda Y, A=operator: psd.matmul(A, Y) ** 2, modes=["rev"])(Y)
    with pytest.raises(IndexError, match="10 rows"):
        psd.entries(Y, [0], [N])


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        (lambda Y: np.sum(np.asarray(Y @ Y.T, float) ** 2), "autograd.numpy"),
        (lambda Y: anp.sum(Y * (SPARSE @ Y)), "matmul"),
        (lambda Y: anp.sum(Y**4), "not a function of X"),
        (lambda Y: anp.sum(Y), "not a function of X"),
        (lambda Y: anp.sum((Y.T @ Y - np.eye(2)) ** 2), "columns"),
        (lambda Y: anp.mean((C @ Y) ** 2), "columns"),
        (lambda Y: quartic(Y[:, :2]), "columns"),
        (lambda Y: Y @ Y.T, "scalar"),
        (lambda X: anp.sum((X - A) ** 2), "MatrixCost"),
        (lambda Y: None, "scalar"),
        (lambda Y: anp.sum(anp.log(Y @ Y.T - 2)), "NaN or infinite at the start"),
        (lambda Y: -quartic(Y), "not convex"),
    ],
)
def test_usual_mistakes_are_caught(cost, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        psd.minimize(cost, psd.Elliptope(N), convex=True, seed=0)


@pytest.mark.parametrize(
    ("derivatives", "cause"),
    [
        ({}, "no gradient"),
        ({"euclidean_gradient": lambda Y: quartic_gradient(Y) / 2}, "does not match"),
        ({"euclidean_gradient": lambda Y: Y @ Y.T}, "shape"),
        (
            {
                "euclidean_gradient": quartic_gradient,
                "euclidean_hessian": lambda Y, Z: Z,
            },
            "Hessian",
        ),
        (
            {"riemannian_gradient": lambda Y: psd.Elliptope(N).proj(Y, C @ Y)},
            "does not match",
        ),
    ],
)
def test_wrong_derivatives_are_caught(derivatives, cause):
    with pytest.raises(ValueError, match=cause):
        psd.RankEscalation(seed=0).run(by_hand(psd.Elliptope(N), **derivatives))


def test_a_problem_keeps_its_preconditioner_if_that_takes_any_columns():
    manifold, shapes = psd.Elliptope(N, 2), set()
    cost = pymanopt.function.autograd(manifold)(quartic)

    def run(preconditioner):
        problem = pymanopt.Problem(manifold, cost, preconditioner=preconditioner)
        return psd.RankEscalation(convex=True, seed=0).run(problem)

    result = run(lambda Y, Z: shapes.add(Z.shape) or 2 * Z)
    assert result.status is psd.Status.OPTIMAL and len(shapes) > 1
    with pytest.raises(ValueError, match="preconditioner fails with"):
        run(lambda Y, Z: Z * np.ones((N, 2)))


def test_matmul_names_the_order_of_its_arguments():
    with pytest.raises(TypeError, match="the constant first"):
        psd.matmul(np.ones((2, N)), SPARSE)


def test_only_the_autograd_decorator_is_taken_for_autograd():
    pytest.importorskip("jax")
    manifold = psd.Elliptope(N)

    def Autograd(Y):
        return (Y @ Y.T).sum()

    for name in ("autograd", "jax"):
        decorated = getattr(pymanopt.function, name)(manifold)(Autograd)
        assert backend_of(decorated) == name
