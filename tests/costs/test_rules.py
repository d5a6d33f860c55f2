"""Our derivative rules against finite differences."""

import autograd.numpy as anp
import numpy as np
import pytest
from problems import gaussian

import pymanopt_psd as psd
from pymanopt_psd.costs.tracing import Trace

INDEX = np.array([[0, 3, 3], [-1, 2, 0]])


def gram(Y):
    return anp.conj(Y).T @ Y


def through_eigenvectors(Y):
    w, V = anp.linalg.eigh(gram(Y), "U")
    return anp.sum(anp.abs((V * anp.log(w)) @ anp.conj(V).T - 1) ** 2)


FUNCTIONS = [
    lambda Y: anp.sum(anp.log(anp.sum(anp.abs(Y) ** 2, axis=-1))),
    lambda Y: anp.sum(anp.square(anp.abs(Y - 1)) * anp.abs(Y) ** 3),
    lambda Y: anp.sum(anp.sum(Y**3, 0, keepdims=True) ** 2.0) + anp.sum(Y, (0, 1)) ** 5,
    lambda Y: anp.sum(Y[INDEX] ** 2 * Y[INDEX[::-1], :]) + anp.sum(Y[:, 0][INDEX] ** 4),
    lambda Y: anp.sum(Y[INDEX[0], 1] ** 2) + anp.sum(Y[1:] ** 2, axis=1) @ np.arange(4),
    lambda Y: anp.sum(anp.abs(psd.entries(Y, *INDEX) - 1j) ** 2),
    lambda Y: anp.sum(anp.log(anp.linalg.eigvalsh(gram(Y)))),
    lambda Y: anp.sum(anp.linalg.svd(Y, compute_uv=False) ** 3),
    lambda Y: anp.sum(anp.sum(anp.real(Y * anp.conj(Y)), axis=1) ** 3),
    lambda Y: anp.sum((1 + 2j) * anp.sum(anp.conj(Y) * Y, -1) ** 2),
    lambda Y: anp.sum(anp.sum(Y * Y, 1) ** 2 + anp.sum(Y * anp.conj(Y[::-1]), 1) ** 2),
    lambda Y: anp.sum(anp.sum(anp.abs(Y.T) * anp.abs(Y.T), 1) ** 2),
    lambda Y: anp.sum(anp.sum(anp.real(Y) ** 2, 1) * anp.sum(anp.conj(Y) ** 2, 1)),
    lambda Y: anp.sum(anp.sum(anp.abs(Y) ** 2, 1, keepdims=True) * Y),
    lambda Y: anp.sum(anp.sum(anp.abs(INDEX[:, None] * Y[None]) ** 2, axis=2) ** 2),
    lambda Y: anp.sum(anp.abs(anp.fft.fft(Y[..., None] ** 2 + 1j, axis=0)) ** 3),
    lambda Y: anp.sum(anp.abs(anp.fft.ifft(Y**2 + 1j, norm="ortho") - 1) ** 3),
    through_eigenvectors,
    lambda Y: anp.sum(anp.linalg.inv(anp.stack([Y[:3], Y[2:]])) ** 2),
    lambda Y: anp.linalg.slogdet(gram(Y))[1],
]


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("function", FUNCTIONS)
def test_both_derivatives(function, dtype):
    Y, Z = gaussian(np.random.default_rng(0), (2, 5, 3), dtype)
    here, ahead, behind = (Trace(function, Y + t * Z, True) for t in (0, 1e-6, -1e-6))
    assert here.value == pytest.approx(np.real(function(Y)), rel=1e-14)
    slope, change = (
        (ahead.value - behind.value) / 2e-6,
        (ahead.gradient - behind.gradient) / 2e-6,
    )
    assert np.vdot(here.gradient, Z).real == pytest.approx(slope, rel=1e-6)
    np.testing.assert_allclose(here.hessian(Z), change, atol=1e-6 * abs(change).max())


@pytest.mark.parametrize("k", [1, 4, 15, 17, 19, 20, 42])
def test_entries_and_their_gradient_at_any_width(k):
    Y, (i, j) = gaussian(np.random.default_rng(0), (5, k)), INDEX
    ours = Trace(lambda Y: anp.sum(psd.entries(Y, i, j) ** 3), Y, False)
    plain = Trace(lambda Y: anp.sum(anp.sum(Y[i] * Y[j], axis=1) ** 3), Y, False)
    assert ours.value == pytest.approx(plain.value)
    np.testing.assert_allclose(ours.gradient, plain.gradient)
