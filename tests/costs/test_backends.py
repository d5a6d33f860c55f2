"""JAX and PyTorch give what autograd gives, wherever a function goes."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest

import pymanopt_psd as psd
from pymanopt_psd._arrays import gaussian

N = 4


def library(backend):
    """Its module of arrays, and what makes an array of its own."""
    if backend == "autograd":
        return anp, np.asarray
    if backend == "jax":
        pytest.importorskip("jax")
        return pytest.importorskip("jax.numpy"), np.asarray
    torch = pytest.importorskip("torch")
    return torch, torch.tensor


def solved(backend, dtype, is_product):
    (xp, array), rng = library(backend), np.random.default_rng(0)
    target, B = (array(gaussian(rng, (m, N), dtype)) for m in (N, 6))
    manifold = (psd.Spectahedron if dtype is float else psd.ComplexSpectahedron)(N)
    if is_product:
        manifold = pymanopt.manifolds.Product([manifold, psd.Spectahedron(N)])
    decorate = getattr(pymanopt.function, backend)(manifold)

    def gram(*Y):
        return sum(each @ xp.conj(each).T for each in Y)

    @decorate
    def distance(*X):
        difference = sum(X) - target
        return xp.sum(xp.real(difference * xp.conj(difference)))

    return psd.minimize(
        psd.MatrixCost(distance),
        manifold,
        constraints=[
            psd.FunctionConstraint(decorate(lambda *Y: gram(*Y)[0, 1]), equals=0.1)
        ],
        nonsmooth=[psd.Norm(decorate(lambda *Y: B @ gram(*Y)[:, 2]), 1)],
        convex=True,
        seed=0,
    )


@pytest.mark.parametrize(("dtype", "is_product"), [(float, False), (complex, True)])
@pytest.mark.parametrize("backend", ["jax", "pytorch"])
def test_a_cost_a_constraint_and_a_term(backend, dtype, is_product):
    found, expected = (solved(b, dtype, is_product) for b in (backend, "autograd"))
    assert found.status is expected.status is psd.Status.OPTIMAL
    assert found.cost == pytest.approx(expected.cost, rel=1e-5)


@pytest.mark.parametrize("place", ["cost", "matrix", "constraint", "term"])
@pytest.mark.parametrize("backend", ["jax", "pytorch"])
def test_an_undecorated_function_is_told_to_use_the_decorator(backend, place):
    xp, _ = library(backend)

    def function(Y):
        return xp.sum(Y * Y)

    arguments = {
        "cost": {"cost": function},
        "matrix": {"cost": psd.MatrixCost(function)},
        "constraint": {"constraints": psd.FunctionConstraint(function, upper=1)},
        "term": {"nonsmooth": psd.Hinge(function)},
    }
    given = {"cost": psd.LinearCost(np.eye(N))} | arguments[place]
    with pytest.raises(TypeError, match=f"@pymanopt.function.{backend}"):
        psd.minimize(manifold=psd.PSDCone(N), **given)


def test_a_complex_gradient_from_jax_is_told_to_be_conjugated():
    jax = pytest.importorskip("jax")
    manifold, target = psd.ComplexSpectahedron(N), np.diag(np.arange(N)) + 0j

    def cost(Y):
        return (abs(Y @ Y.conj().T - target) ** 2).sum()

    with pytest.raises(ValueError, match="conjugate"):
        psd.minimize(cost, manifold, gradient=jax.grad(cost))


def test_jax_compiles_for_few_widths():
    xp, _ = library("jax")
    manifold, widths = psd.Elliptope(40), set()
    target = np.corrcoef(np.random.default_rng(0).standard_normal((40, 25))) * 1.2

    @pymanopt.function.jax(manifold)
    def cost(Y):
        widths.add(Y.shape[1])
        return xp.sum((Y @ Y.T - target) ** 2)

    result = psd.minimize(cost, manifold, convex=True, seed=0)
    assert result.status is psd.Status.OPTIMAL and len(widths) <= 4


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("subscripts", ["ikjk->ij", "kikj", "iijj", "...kk->..."])
def test_a_partial_trace_by_einsum_has_both_derivatives(subscripts, dtype):
    def cost(X):
        return anp.sum(anp.abs(anp.einsum(subscripts, X.reshape(2, 2, 2, 2)) - 1) ** 4)

    Y, Z = gaussian(np.random.default_rng(0), (2, N, 2), dtype)
    here, ahead, behind = (psd.MatrixCost(cost).at(Y + t * Z) for t in (0, 1e-6, -1e-6))
    slope = (ahead.value - behind.value) / 2e-6
    assert np.vdot(here.gradient, Z).real == pytest.approx(slope, rel=1e-6)
    assert np.allclose(here.hessian(Z), (ahead.gradient - behind.gradient) / 2e-6)
    assert not here.differenced


@pytest.mark.parametrize("name", [None, "euclidean_gradient", "riemannian_gradient"])
@pytest.mark.parametrize("kind", ["ours", "theirs", "product"])
@pytest.mark.parametrize("backend", ["jax", "pytorch"])
def test_a_problem_written_wholly_in_one_backend(backend, kind, name):
    xp, array = library(backend)
    weights = array(np.diag(np.arange(1.0, N + 1)))
    manifold = {
        "ours": psd.Spectahedron(N),
        "theirs": pymanopt.manifolds.Sphere(N, 2),
        "product": pymanopt.manifolds.Product(
            [pymanopt.manifolds.Sphere(N, 2), psd.Spectahedron(N, 2)]
        ),
    }[kind]
    decorate = getattr(pymanopt.function, backend)(manifold)

    @decorate
    def cost(*factors):
        return sum(xp.sum(Y * (weights @ Y)) for Y in factors) / len(factors)

    @decorate
    def gradient(*factors):
        parts = [2 * weights @ Y / len(factors) for Y in factors]
        if name == "riemannian_gradient":
            parts = [G - xp.sum(G * Y) * Y for G, Y in zip(parts, factors, strict=True)]
        return parts if kind == "product" else parts[0]

    if (
        name
        and (backend, kind) == ("pytorch", "product")
        and not hasattr(cost, "backend")
    ):
        pytest.skip("Pymanopt 2.2 cannot return a list of tensors")
    problem = pymanopt.Problem(manifold, cost, **{name: gradient} if name else {})
    result = psd.RankEscalation(convex=True, seed=0).run(problem)
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == pytest.approx(1, rel=1e-5)
