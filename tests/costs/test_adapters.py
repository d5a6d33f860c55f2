"""A Pymanopt problem, with each choice of backend and of given derivatives."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from autograd.tracer import getval
from problems import assert_agrees, cvxpy_minimum, gaussian, hermitian, unit_diagonal
from scipy import sparse

import pymanopt_psd as psd
from pymanopt_psd.costs.adapters import cost_of

N = 6
C = hermitian(np.random.default_rng(0), N)
SPARSE, MANIFOLD = sparse.csr_array(C), psd.Elliptope(N, 3)


def traced(Y):
    return (Y * (C @ Y)).sum() + ((Y.T @ Y) ** 2).sum() / 4


def untraceable(Y):
    return np.sum(Y * (SPARSE @ Y)) + np.sum((Y.T @ Y) ** 2) / 4


def hidden(Y):
    return anp.sum(getval(Y) * (C @ getval(Y))) + anp.sum((Y.T @ Y) ** 2) / 4


def gradient(Y):
    return 2 * C @ Y + Y @ Y.T @ Y


def hessian(Y, Z):
    return 2 * C @ Z + Z @ Y.T @ Y + Y @ Z.T @ Y + Y @ Y.T @ Z


DERIVATIVES = {
    "euclidean_gradient": gradient,
    "riemannian_gradient": lambda Y: MANIFOLD.egrad2rgrad(Y, gradient(Y)),
    "euclidean_hessian": hessian,
    "riemannian_hessian": lambda Y, Z: MANIFOLD.ehess2rhess(
        Y, gradient(Y), hessian(Y, Z), Z
    ),
}


def problem(backend, cost, *names, manifold=MANIFOLD, **given):
    if backend == "jax":
        pytest.importorskip("jax")
    wrap = getattr(pymanopt.function, backend)(manifold)
    given |= {name: DERIVATIVES[name] for name in names if name}
    return pymanopt.Problem(
        manifold, wrap(cost), **{name: wrap(f) for name, f in given.items()}
    )


def run(problem):
    return psd.RankEscalation(convex=True, seed=0).run(problem)


@pytest.fixture(scope="module")
def optimum():
    cp = pytest.importorskip("cvxpy")
    return cvxpy_minimum(
        N, lambda X: cp.trace(C @ X) + cp.sum_squares(X) / 4, unit_diagonal
    )


@pytest.mark.parametrize("second", [None, "euclidean_hessian", "riemannian_hessian"])
@pytest.mark.parametrize("first", ["euclidean_gradient", "riemannian_gradient"])
@pytest.mark.parametrize(
    ("backend", "cost"),
    [
        ("autograd", traced),
        ("autograd", untraceable),
        ("autograd", hidden),
        ("numpy", untraceable),
        ("jax", untraceable),
    ],
)
def test_a_given_gradient_is_enough(backend, cost, first, second, optimum):
    result = run(problem(backend, cost, first, second))
    assert_agrees(result, optimum)
    euclidean = cost is traced or first == "euclidean_gradient"
    exact = cost is traced or (euclidean and second == "euclidean_hessian")
    assert (result.certificate.multipliers is not None) == euclidean
    assert ("finite differences" not in result.certificate.method) == exact


@pytest.mark.parametrize("manifold", [MANIFOLD, pymanopt.manifolds.Elliptope(N, 3)])
@pytest.mark.parametrize("backend", ["autograd", "jax"])
@pytest.mark.parametrize("given", DERIVATIVES)
def test_a_backend_supplies_what_is_missing(given, backend, manifold):
    Y, Z = gaussian(np.random.default_rng(0), (2, N, 3))
    here = cost_of(problem(backend, traced, given, manifold=manifold)).at(Y)
    np.testing.assert_allclose(here.gradient, gradient(Y), rtol=1e-11)
    np.testing.assert_allclose(here.hessian(Z), hessian(Y, Z), rtol=1e-11)


@pytest.mark.parametrize("second", [None, "euclidean_hessian", "riemannian_hessian"])
def test_an_untraceable_cost_needs_a_gradient(second):
    with pytest.raises(TypeError, match="matmul"):
        run(problem("autograd", untraceable, second))


@pytest.mark.parametrize("name", ["euclidean_gradient", "riemannian_gradient"])
def test_a_wrong_gradient_is_not_passed_over(name):
    wrong = {name: lambda Y: 2 * DERIVATIVES[name](Y)}
    with pytest.raises(ValueError, match="does not match"):
        run(problem("autograd", traced, **wrong))


def test_a_gradient_may_reuse_what_a_traced_cost_has_kept(optimum):
    kept = {}

    def cost(Y):
        kept["product"] = C @ Y
        return anp.sum(Y * kept["product"]) + anp.sum((Y.T @ Y) ** 2) / 4

    def reusing(Y):
        return 2 * kept["product"] + Y @ Y.T @ Y

    assert_agrees(run(problem("autograd", cost, euclidean_gradient=reusing)), optimum)


@pytest.mark.parametrize("given", [None, "euclidean_gradient", "euclidean_hessian"])
def test_our_rules_serve_beside_a_given_derivative(given):
    def cost(Y):
        L = anp.linalg.cholesky(Y @ anp.conj(Y).T + np.eye(N))
        return anp.sum(anp.log(anp.real(anp.diag(L))))

    def first(Y):
        return np.linalg.solve(Y @ Y.conj().T + np.eye(N), Y)

    def second(Y, Z):
        change = Y @ Z.conj().T + Z @ Y.conj().T
        return np.linalg.solve(Y @ Y.conj().T + np.eye(N), Z - change @ first(Y))

    Y, Z = gaussian(np.random.default_rng(0), (2, N, 3), complex)
    own = {given: first if given == "euclidean_gradient" else second} if given else {}
    manifold = psd.ComplexElliptope(N, 3)
    here = cost_of(problem("autograd", cost, manifold=manifold, **own)).at(Y)
    np.testing.assert_allclose(here.gradient, first(Y), rtol=1e-10)
    np.testing.assert_allclose(here.hessian(Z), second(Y, Z), rtol=1e-10)
