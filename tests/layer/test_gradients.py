"""A layer's gradients are those of finite differences, on every kind of problem."""

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Oblique, Product
from scipy import linalg

import pymanopt_psd as psd
from pymanopt_psd._arrays import gaussian

SETS = {
    "elliptope": psd.Elliptope,
    "complex elliptope": psd.ComplexElliptope,
    "spectahedron": psd.Spectahedron,
    "complex spectahedron": psd.ComplexSpectahedron,
    "blocks": lambda n: psd.BlockElliptope(n // 2, 2),
    "weighted": lambda n: psd.ConstrainedPSD(np.diag(np.arange(1.0, n + 1)), 3),
    "capped": lambda n: psd.PSDCone(n, max_trace=2),
    "complex capped": lambda n: psd.ComplexPSDCone(n, max_trace=2),
}


def squares(M):
    return anp.sum(anp.real(M * anp.conj(M)))


def gram(Y):
    return Y @ anp.conj(Y).T


def linear(rng, n, name):
    manifold = SETS[name](n)
    return psd.Layer(psd.LinearCost, manifold), [gaussian(rng, (n, n), manifold.dtype)]


def fit(rng, n, name):
    def cost(Y, A, w):
        return squares(w * (gram(Y) - A))

    manifold = SETS[name](n)
    A, w = gaussian(rng, (n, n), manifold.dtype), rng.uniform(0.5, 2, n)
    return psd.Layer(cost, manifold, convex=True), [A, w]


def bounded_entries(rng, n, name):
    """Some of these inequalities are active, and their bound is a parameter."""
    manifold, (i, j) = SETS[name](n), np.triu_indices(n, 1)
    chosen = rng.choice(len(i), n, replace=False)
    i, j = i[chosen], j[chosen]
    floor = psd.FunctionConstraint(lambda Y, C, b: anp.real(gram(Y))[i, j] - b, lower=0)
    layer = psd.Layer(psd.LinearCost, manifold, constraints=[floor])
    return layer, [gaussian(rng, (n, n), manifold.dtype), -rng.uniform(0.01, 0.05, n)]


def moving_equations(rng, n, name):
    """The matrices of the equations are parameters."""
    manifold = SETS[name](n)
    X = gram(manifold.equations.sample(rng, n, manifold.dtype))
    A = gaussian(rng, (2, n, n), manifold.dtype)
    equations = psd.FunctionConstraint(
        lambda Y, C, A: anp.sum(A * gram(Y), axis=(1, 2)), equals=(A * X).sum((1, 2))
    )
    layer = psd.Layer(psd.LinearCost, manifold, constraints=[equations])
    return layer, [gaussian(rng, (n, n), manifold.dtype), A]


def projection_in_mixed_units(rng, n):
    d = np.logspace(-2, 2, n)
    cost = psd.MatrixCost(lambda X, A: squares(X / np.outer(d, d) - A))
    layer = psd.Layer(cost, psd.PSDCone(n), convex=True)
    return lambda A: layer(A) / np.outer(d, d), [gaussian(rng, (n, n))]


def covering(rng, n):
    """On the plain cone, with a matrix that is definite."""
    B, cover = gaussian(rng, (n, n)), psd.EntryConstraint(range(n), range(n), lower=1)
    layer = psd.Layer(psd.LinearCost, psd.PSDCone(n), constraints=[cover])
    return layer, [B @ B.T + np.eye(n)]


def bisection(rng, n):
    """The constraint leaves no interior."""
    balance = psd.LinearConstraint([np.ones((n, n))], equals=0)
    layer = psd.Layer(psd.LinearCost, psd.Elliptope(n), constraints=[balance])
    return layer, [gaussian(rng, (n, n))]


def clustering(rng, n):
    """Peng and Wei's relaxation of k-means. Its active constraints are dependent."""
    rows = psd.FunctionConstraint(lambda Y: Y @ anp.sum(Y, axis=0), equals=1)
    signs = psd.EntryConstraint(*np.indices((n, n)), lower=0)
    manifold = psd.ConstrainedPSD(np.eye(n), 3)
    layer = psd.Layer(psd.LinearCost, manifold, constraints=[rows, signs])
    return lambda P: layer(-P @ P.T), [gaussian(rng, (n, 3))]


def three_cut(rng, n):
    """Its tight triangles leave the active constraints dependent, and singular."""
    floor = psd.EntryConstraint(*np.triu_indices(2 * n, 1), lower=-0.5)
    layer = psd.Layer(psd.LinearCost, psd.Elliptope(2 * n), constraints=[floor])
    return lambda P: layer(-P @ P.T), [gaussian(rng, (2 * n, 4))]


def barrier(rng, n):
    cost = psd.MatrixCost(lambda X, C, t: anp.sum(C * X) - t * anp.linalg.slogdet(X)[1])
    layer = psd.Layer(cost, psd.Elliptope(n), convex=True)
    return layer, [gaussian(rng, (n, n)), np.array(0.3)]


def oblique(rng, n):
    layer = psd.Layer(
        lambda V, A: anp.sum((V.T @ V - A) ** 4), Oblique(2, n), convex=True
    )
    return layer, [gaussian(rng, (n, n))]


def product(rng, n):
    def cost(U, V, W, A):
        return (
            squares(gram(U) + gram(V) + gram(W) - A)
            + squares(gram(V))
            + squares(gram(W))
        )

    manifold = Product([psd.Elliptope(n), psd.ComplexSpectahedron(n), psd.PSDCone(n)])
    layer = psd.Layer(cost, manifold, convex=True)
    return lambda A: anp.stack(layer(A)), [2 * gaussian(rng, (n, n), complex)]


def linear_product(rng, n):
    manifold = Product([psd.Elliptope(n), psd.Elliptope(n)])
    shared = psd.FunctionConstraint(lambda U, V: U[0] @ U[1] - V[0] @ V[1], equals=0)
    layer, mask = (
        psd.Layer(psd.LinearCost, manifold, constraints=[shared]),
        np.ones((n, n)),
    )
    mask = linalg.block_diag(mask, mask)
    return lambda C: anp.stack(layer(C * mask)), [gaussian(rng, mask.shape)]


def factor(rng, n):
    layer = psd.Layer(psd.LinearCost, psd.ComplexElliptope(n), columns=5)
    return lambda C: gram(layer(C)), [gaussian(rng, (n, n), complex)]


def error(make, seed, *name):
    """The error of one directional derivative, over a typical one."""
    rng = np.random.default_rng(seed)
    function, values = make(rng, 2 * int(rng.integers(2, 7)), *name)
    X = function(*values)
    weights = gaussian(rng, X.shape, X.dtype)

    def loss(values):
        X = function(*values)
        return anp.real(anp.sum(weights * X)) + squares(X) / 4

    steps = [gaussian(rng, x.shape, x.dtype) * abs(x).mean() for x in values]
    ahead, behind = (
        loss([x + t * step for x, step in zip(values, steps, strict=True)])
        for t in (1e-6, -1e-6)
    )
    gradients = autograd.grad(loss)(values)
    terms = np.concatenate(
        [(G * V).real.ravel() for G, V in zip(gradients, steps, strict=True)]
    )
    size = np.linalg.norm(terms) + 1e-3 * np.linalg.norm(X)
    return abs(terms.sum() - (ahead - behind) / 2e-6) / size


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize(
    ("make", "count"),
    [(linear, 15), (fit, 3), (bounded_entries, 3), (moving_equations, 3)],
)
def test_on_every_set(make, count, name):
    assert max(error(make, seed, name) for seed in range(count)) < 1e-5


OTHERS = [
    projection_in_mixed_units,
    covering,
    bisection,
    clustering,
    three_cut,
    barrier,
    oblique,
    product,
    linear_product,
    factor,
]


@pytest.mark.filterwarnings("ignore:Casting complex")
@pytest.mark.parametrize("make", OTHERS)
def test_other_problems(make):
    assert error(make, seed=0) < 1e-5
