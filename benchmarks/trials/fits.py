"""Smooth convex costs of the entries of X, or of measurements of it."""

import autograd.numpy as anp
import numpy as np
from autograd.scipy.special import logsumexp
from scipy.special import expit, softmax

from trials.oracles import Convex, gram


def _squared(z):
    return anp.real(z * anp.conj(z))


def _truth(rng, domain):
    return domain.sample(rng, rng.integers(1, min(3, domain.n) + 1))


def entrywise(rng, domain, loss, slope, solution=None):
    of_matrix = rng.random() < 0.5
    function = loss if of_matrix else lambda Y: loss(gram(Y))
    return Convex(domain, function, of_matrix, lambda X: (loss(X), slope(X)), solution)


def _misfit(rng, domain, target, power, solution=None):
    """The sum of W |X - target|^(2 power), with weights over up to three decades."""
    W = 10 ** -(rng.integers(4) * np.triu(rng.random(target.shape)))
    W = W * W.T
    return entrywise(
        rng,
        domain,
        lambda X: anp.sum(W * _squared(X - target) ** power),
        lambda X: 2 * power * W * abs(X - target) ** (2 * power - 2) * (X - target),
        solution,
    )


def noisy_target(rng, domain):
    X = gram(_truth(rng, domain))
    return X + rng.uniform(0.2, 2) * abs(X).max() * domain.hermitian(rng)


def least_squares(rng, domain):
    return _misfit(rng, domain, noisy_target(rng, domain), 1)


def quartic(rng, domain):
    return _misfit(rng, domain, noisy_target(rng, domain), 2)


def exact_fit(rng, domain):
    Y = _truth(rng, domain)
    return _misfit(rng, domain, gram(Y), 1, solution=Y)


def _probes(rng, domain, per_row):
    """Rows a_j for which the intensities a_j X a_j* are near one."""
    size = np.linalg.norm(domain.sample(rng, domain.n))
    return domain.gaussian(rng, per_row * domain.n, domain.n) / size


def _intensities(A, Y):
    return anp.sum(_squared(A @ Y), axis=1)


def _measured(rng, domain, A, loss, derivative):
    """A loss of the intensities."""
    of_matrix = rng.random() < 0.5

    def function(Z):
        if of_matrix:
            return loss(anp.real(anp.sum((A @ Z) * A.conj(), axis=1)))
        return loss(_intensities(A, Z))

    def model(X):
        p = ((A @ X) * A.conj()).real.sum(axis=1)
        return loss(p), A.conj().T * derivative(p) @ A

    return Convex(domain, function, of_matrix, model)


def logistic(rng, domain):
    A = _probes(rng, domain, 6)
    seen = _intensities(A, _truth(rng, domain)) + rng.logistic(size=len(A))
    s = np.sign(seen - 1)
    return _measured(
        rng,
        domain,
        A,
        lambda p: anp.sum(anp.logaddexp(0, s * (1 - p))),
        lambda p: -s * expit(s * (1 - p)),
    )


def likelihood(rng, domain):
    """Poisson counts, as in tomography."""
    A = _probes(rng, domain, 6)
    counts = rng.poisson(20 * _intensities(A, _truth(rng, domain)))
    return _measured(
        rng,
        domain,
        A,
        lambda p: anp.sum(20 * p - counts * anp.log(p)),
        lambda p: 20 - counts / p,
    )


def log_sum_exp(rng, domain):
    sharpness = rng.choice([-20, -5, 5, 20])
    return _measured(
        rng,
        domain,
        _probes(rng, domain, 2),
        lambda p: logsumexp(sharpness * p),
        lambda p: sharpness * softmax(sharpness * p),
    )


def log_det(rng, domain):
    """D-optimal design, or the capacity of a channel."""
    H = rng.uniform(0.5, 5) * _probes(rng, domain, 1)[: 1 + domain.n // 2]

    def information(X):
        return np.eye(len(H)) + H @ X @ H.conj().T

    return entrywise(
        rng,
        domain,
        lambda X: -anp.real(anp.linalg.slogdet(information(X))[1]),
        lambda X: -H.conj().T @ np.linalg.solve(information(X), H),
    )
