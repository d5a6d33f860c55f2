"""Costs of eigenvalues, where a framework's own second derivative is meaningless."""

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
