"""Costs of eigenvalues, where a framework's own second derivative is meaningless."""

import contextlib

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from scipy.linalg import expm

import pymanopt_psd as psd

RNG = np.random.default_rng(0)
W, D = (M + M.T for M in RNG.normal(size=(2, 4, 4)))
Q = np.linalg.qr(RNG.normal(size=(4, 4)))[0]


def by_autograd(loss, A):
    return autograd.grad(lambda A: loss(anp, W, A))(A)


def by_jax(loss, A):
    jax = pytest.importorskip("jax")
    return np.array(jax.grad(lambda A: loss(jax.numpy, W, A))(A))


def by_pytorch(loss, A):
    torch = pytest.importorskip("torch")
    A = torch.tensor(A, requires_grad=True)
    loss(torch, torch.tensor(W), A).backward()
    return A.grad.numpy()


def by_eigh(xp, X, A):
    return xp.sum(xp.linalg.eigh(X - A)[0] ** 2)


def by_svd(xp, X, A):
    return xp.sum(xp.linalg.svd(X - A, full_matrices=False)[1] ** 2)


def free_energy(xp, X, A):
    w = xp.linalg.eigvalsh(X)
    return xp.sum(X * A) + xp.sum(w * xp.log(w))


def shifted(A):
    return A + (1 - np.trace(A)) / 4 * np.eye(4)


def gibbs(A):
    return expm(-A) / np.trace(expm(-A))


@pytest.mark.parametrize("gradient", [by_autograd, by_jax, by_pytorch])
@pytest.mark.parametrize(
    ("cost", "optimum", "values"),
    [
        (by_eigh, shifted, [0.1, 0.2, 0.3, 0.15]),
        (by_svd, shifted, [0.1, 0.2, 0.3, 0.15]),
        (free_energy, gibbs, [0, 3, 3, 6]),
    ],
)
def test_the_gradient_is_that_of_the_known_optimum(gradient, cost, optimum, values):
    def loss(xp, W, A):
        function = psd.MatrixCost(lambda X, A: cost(xp, X, A))
        return (W * psd.Layer(function, psd.Spectahedron(4), convex=True)(A)).sum()

    A, t = Q * values @ Q.T, 1e-5
    slope = np.sum(W * (optimum(A + t * D) - optimum(A - t * D))) / (2 * t)
    assert np.sum(gradient(loss, A) * D) == pytest.approx(slope, rel=1e-5)


def slope_on_the_cone(gradient, cost, A):
    def loss(xp, W, A):
        function = psd.MatrixCost(lambda X, A: cost(xp, X, A))
        return (W * psd.Layer(function, psd.PSDCone(4), convex=True)(A)).sum()

    return np.sum(gradient(loss, A) * D)


def narrow_bend(xp, X, A):
    return xp.sum(xp.sqrt((X - A) ** 2 + 1e-10)) + xp.sum((X - A) ** 2)


def near_hinge(xp, X, A):
    excess = X[0, 0] - A[0, 0] - 1e-6
    return xp.sum((X - A) ** 2) + 10 * (excess * (excess > 0)) ** 2


def hinge_and_eigh(xp, X, A):
    return near_hinge(xp, X, A) + by_eigh(xp, X, A)


@pytest.mark.parametrize("gradient", [by_autograd, by_pytorch])
@pytest.mark.parametrize("cost", [narrow_bend, near_hinge, hinge_and_eigh])
def test_differences_do_not_cross_a_kink(gradient, cost):
    """The optimum is A itself."""
    found = slope_on_the_cone(gradient, cost, Q * [1, 2, 3, 4] @ Q.T)
    assert found == pytest.approx(np.sum(W * D), rel=1e-5)


def relative_entropy(xp, X, A):
    w, V = xp.linalg.eigh(X)
    return xp.trace(X) - xp.sum(A * (V * xp.log(w) @ V.T))


def barrier(xp, X, A):
    return xp.sum(X * A) - xp.sum(xp.log(xp.linalg.eigh(X)[0]))


@pytest.mark.parametrize(
    ("cost", "power", "values", "may_refuse"),
    [
        (relative_entropy, 1, [1, 2, 2 + 1e-3, 3], False),
        (relative_entropy, 1, [1, 2, 2 + 1e-7, 3], True),
        (relative_entropy, 1, [1, 2, 2 + 1e-6, 3], True),
        (barrier, -1, [1, 1, 10, 10], False),
        (barrier, -1, [1, 1, 1e3, 1e3], True),
        (barrier, -1, [1, 1, 1e7, 1e7], True),
    ],
)
def test_noisy_differences_are_right_or_refused(cost, power, values, may_refuse):
    """The optimum is A to this power."""
    A, X = Q * values @ Q.T, Q * np.float_power(values, power) @ Q.T
    change = D if power == 1 else -X @ D @ X
    with contextlib.suppress(*[psd.NotDifferentiable] * may_refuse):
        found = slope_on_the_cone(by_autograd, cost, A)
        assert found == pytest.approx(np.sum(W * change), rel=5e-5)
