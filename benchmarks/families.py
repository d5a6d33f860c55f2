"""Seeded convex costs, written as a user would write them.

``FAMILIES[name]`` is ``(make, n)``, and ``make(n, seed)`` gives a ``Problem``.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.scipy.special import logsumexp
from numpy.random import Generator, default_rng

import pymanopt_psd as psd


class Problem(NamedTuple):
    """``model(cp, X)`` is the same cost in CVXPY."""

    cost: Any
    manifold: Any
    model: Any


def _complex(rng: Generator, *shape: int) -> np.ndarray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def _symmetric(rng: Generator, n: int) -> np.ndarray:
    upper = np.triu(rng.standard_normal((n, n)), 1)
    return upper + upper.T


def _unit_rows(rng: Generator, n: int, rank: int) -> np.ndarray:
    Y = rng.standard_normal((n, rank))
    return Y / np.linalg.norm(Y, axis=1, keepdims=True)


def _noisy_correlation(rng: Generator, n: int) -> np.ndarray:
    truth = _unit_rows(rng, n, 5)
    return truth @ truth.T + 0.1 * _symmetric(rng, n)


def _pairs(rng: Generator, n: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    i, j = np.triu_indices(n, 1)
    chosen = rng.choice(len(i), min(count, len(i)), replace=False)
    return i[chosen], j[chosen]


def _intensities(A: np.ndarray, Y: Any) -> Any:
    return anp.sum(anp.abs(A @ Y) ** 2, axis=1)


def _gains(cp: Any, A: np.ndarray, X: Any) -> Any:
    """``_intensities`` in CVXPY."""
    gains = cp.sum(cp.multiply(A @ X, A.conj()), axis=1)
    return cp.real(gains) if np.iscomplexobj(A) else gains


def _negentropy(X: Any) -> Any:
    w = anp.linalg.eigh(X)[0]
    return anp.sum(w * anp.log(w))


def tomography(n: int, seed: int, rank: int | None, ml: bool = True) -> Problem:
    """A state of this rank, measured 100 n times in each of up to 21 random bases."""
    rng, bases = default_rng(seed), min(n + 1, 21)
    A = np.vstack([np.linalg.qr(_complex(rng, n, n))[0] for _ in range(bases)])
    chances = _intensities(A, _complex(rng, n, rank or n)).reshape(bases, n)
    counts = rng.multinomial(100 * n, chances / chances.sum(axis=1, keepdims=True))
    seen, states = counts.ravel() / (100 * n), psd.ComplexSpectahedron(n)
    if ml:
        return Problem(
            lambda Y: -anp.sum(seen * anp.log(_intensities(A, Y))),
            states,
            lambda cp, X: -seen @ cp.log(_gains(cp, A, X)),
        )
    return Problem(
        lambda Y: anp.sum((_intensities(A, Y) - seen) ** 2),
        states,
        lambda cp, X: cp.sum_squares(_gains(cp, A, X) - seen),
    )


def phase_lift(n: int, seed: int, noise: float) -> Problem:
    """A unit signal from 6 n intensities."""
    rng = default_rng(seed)
    A, x = _complex(rng, 6 * n, n), _complex(rng, n, 1)
    b = _intensities(A, x / np.linalg.norm(x)) + noise * rng.standard_normal(6 * n)
    return Problem(
        lambda Y: anp.sum((_intensities(A, Y) - b) ** 2),
        psd.ComplexSpectahedron(n),
        lambda cp, X: cp.sum_squares(_gains(cp, A, X) - b),
    )


def phase_cut(n: int, seed: int) -> Problem:
    """The phases of n noisy moduli of a signal of length n / 5."""
    rng = default_rng(seed)
    A = _complex(rng, n, n // 5)
    b = abs(A @ _complex(rng, n // 5)) * (1 + 0.01 * rng.standard_normal(n))
    M = (np.eye(n) - A @ np.linalg.pinv(A)) * b
    return Problem(
        lambda Y: anp.sum(_intensities(M, Y)),
        psd.ComplexElliptope(n),
        lambda cp, X: cp.real(cp.sum(cp.multiply(M.T @ M.conj(), X))),
    )


def design(n: int, seed: int, criterion: str) -> Problem:
    """D- or A-optimal design of X, for information I + 100 H X H'."""
    m = n // 2
    H = default_rng(seed).standard_normal((m, n)) * np.linspace(1, 0.05, m)[:, None]

    def cost(Y: Any) -> Any:
        information = np.eye(m) + 100 * (H @ Y) @ (H @ Y).T
        if criterion == "D":
            return -anp.linalg.slogdet(information)[1]
        return anp.trace(anp.linalg.inv(information))

    def model(cp: Any, X: Any) -> Any:
        information = np.eye(m) + 100 * H @ X @ H.T
        return -cp.log_det(information) if criterion == "D" else cp.tr_inv(information)

    return Problem(cost, psd.Spectahedron(n), model)


def entropy(n: int, seed: int, temperature: float, manifold: type) -> Problem:
    """tr(C X) + T tr(X log X): a Gibbs state, or a regularized max-cut."""
    C = _symmetric(default_rng(seed), n) / np.sqrt(n)
    cost = psd.MatrixCost(lambda X: anp.sum(C * X) + temperature * _negentropy(X))
    return Problem(
        cost,
        manifold(n, n),
        lambda cp, X: cp.sum(cp.multiply(C, X)) - temperature * cp.von_neumann_entr(X),
    )


def softmax(n: int, seed: int) -> Problem:
    """Multicast beamforming: the smoothed least of 2 n gains."""
    A = _complex(default_rng(seed), 2 * n, n)
    return Problem(
        lambda Y: logsumexp(-50 * _intensities(A, Y)) / 50,
        psd.ComplexSpectahedron(n),
        lambda cp, X: cp.log_sum_exp(-50 * _gains(cp, A, X)) / 50,
    )


def logistic(n: int, seed: int) -> Problem:
    """One-bit completion from 10 n signs."""
    rng = default_rng(seed)
    i, j = _pairs(rng, n, 10 * n)
    s = np.sign(
        4 * psd.entries(_unit_rows(rng, n, 3), i, j) + rng.logistic(size=len(i))
    )

    def cost(Y: Any) -> Any:
        return anp.sum(anp.logaddexp(0, -4 * s * psd.entries(Y, i, j)))

    def model(cp: Any, X: Any) -> Any:
        return cp.sum(cp.logistic(cp.multiply(-4 * s, X[i, j])))

    return Problem(cost, psd.Elliptope(n), model)


def weighted(n: int, seed: int, decades: float, offset: float = 0.0) -> Problem:
    """A correlation fit whose squared misfits have log-uniform weights."""
    rng = default_rng(seed)
    T, W = _noisy_correlation(rng, n), np.triu(10 ** (-decades * rng.random((n, n))), 1)
    return Problem(
        lambda Y: offset + anp.sum(W * (Y @ Y.T - T) ** 2),
        psd.Elliptope(n),
        lambda cp, X: offset + cp.sum_squares(cp.multiply(np.sqrt(W), X - T)),
    )


def distances(n: int, seed: int) -> Problem:
    """Kruskal's stress for 8 n noisy distances between points on a sphere."""
    rng = default_rng(seed)
    truth, (i, j) = _unit_rows(rng, n, 3), _pairs(rng, n, 8 * n)
    d = np.linalg.norm(truth[i] - truth[j], axis=1) * rng.lognormal(0, 0.05, len(i))

    def cost(Y: Any) -> Any:
        return anp.sum((anp.sqrt(anp.sum((Y[i] - Y[j]) ** 2, axis=1)) - d) ** 2)

    def model(cp: Any, X: Any) -> Any:
        squares = 2 - 2 * X[i, j]
        return cp.sum(squares) - 2 * d @ cp.sqrt(squares) + d @ d

    return Problem(cost, psd.Elliptope(n), model)


def completion(n: int, seed: int, per_row: int) -> Problem:
    """Noiseless completion at rank three, which has about 2 n unknowns."""
    rng = default_rng(seed)
    i, j = _pairs(rng, n, per_row * n)
    seen = psd.entries(_unit_rows(rng, n, 3), i, j)
    return Problem(
        lambda Y: anp.sum((psd.entries(Y, i, j) - seen) ** 2),
        psd.Elliptope(n),
        lambda cp, X: cp.sum_squares(X[i, j] - seen),
    )


def badly_scaled(n: int, seed: int) -> Problem:
    """A covariance fit with known deviations, which span two decades."""
    units = np.outer(*2 * [np.logspace(0, 2, n)])
    T = units * _noisy_correlation(default_rng(seed), n)
    return Problem(
        lambda Y: anp.sum((units * (Y @ Y.T) - T) ** 2),
        psd.Elliptope(n),
        lambda cp, X: cp.sum_squares(cp.multiply(units, X) - T),
    )


def robust_rotations(n: int, seed: int) -> Problem:
    """Synchronization under a smoothed unsquared loss, with a fifth of outliers."""
    rng, m = default_rng(seed), n // 3
    R, (i, j) = np.linalg.qr(rng.standard_normal((m, 3, 3)))[0], _pairs(rng, m, 8 * m)
    H = R[i] @ R[j].transpose(0, 2, 1) + 0.02 * rng.standard_normal((len(i), 3, 3))
    H[::5] = np.linalg.qr(rng.standard_normal(H[::5].shape))[0]

    def cost(Y: Any) -> Any:
        blocks = anp.reshape(Y, (m, 3, -1))
        misfit = blocks[i] @ anp.swapaxes(blocks[j], 1, 2) - H
        return anp.sum(anp.sqrt(anp.sum(misfit**2, axis=(1, 2)) + 1e-4))

    def model(cp: Any, X: Any) -> Any:
        down, across = np.divmod(np.arange(9), 3)
        misfits = [
            X[3 * i + a, 3 * j + b] - H[:, a, b]
            for a, b in zip(down, across, strict=True)
        ]
        return cp.sum(cp.norm(cp.vstack([*misfits, np.full(len(i), 1e-2)]), axis=0))

    return Problem(cost, psd.BlockElliptope(m, 3), model)


def quartic(n: int, seed: int) -> Problem:
    """A correlation fit that fears large misfits."""
    T = _noisy_correlation(default_rng(seed), n)
    return Problem(
        lambda Y: anp.sum((Y @ Y.T - T) ** 4),
        psd.Elliptope(n),
        lambda cp, X: cp.sum(cp.power(X - T, 4)),
    )


def graph_embedding(n: int, seed: int) -> Problem:
    """Neighbours held at given squared distances, by indexing rows."""
    rng = default_rng(seed)
    i, j = _pairs(rng, n, 6 * n)
    wanted = rng.uniform(0.5, 3.5, len(i))

    def cost(Y: Any) -> Any:
        return (
            anp.sum((anp.sum(Y[i] * Y[j], axis=1) - 1 + wanted / 2) ** 2)
            + anp.sum(anp.mean(Y, axis=0) ** 2) * n
        )

    def model(cp: Any, X: Any) -> Any:
        return cp.sum_squares(X[i, j] - 1 + wanted / 2) + cp.sum(X) / n

    return Problem(cost, psd.Elliptope(n), model)


def mixture(n: int, seed: int) -> Problem:
    """A real likelihood of 5 n directions."""
    V = default_rng(seed).standard_normal((5 * n, n)) * np.linspace(1, 3, n)
    return Problem(
        lambda Y: -anp.mean(anp.log(anp.sum((V @ Y) ** 2, axis=1))),
        psd.Spectahedron(n),
        lambda cp, X: -cp.mean(cp.log(_gains(cp, V, X))),
    )


FAMILIES: dict[str, tuple[Callable[[int, int], Problem], int]] = {
    "tomography": (partial(tomography, rank=3), 200),
    "tomography_squares": (partial(tomography, rank=3, ml=False), 200),
    "phase_lift": (partial(phase_lift, noise=0.05), 200),
    "phase_cut": (phase_cut, 300),
    "design": (partial(design, criterion="D"), 200),
    "gibbs_cold": (partial(entropy, temperature=0.1, manifold=psd.Spectahedron), 200),
    "entropy_maxcut": (partial(entropy, temperature=0.3, manifold=psd.Elliptope), 200),
    "softmax": (softmax, 200),
    "logistic": (logistic, 500),
    "weighted": (partial(weighted, decades=3), 200),
    "distances": (distances, 500),
    "completion_barely": (partial(completion, per_row=4), 500),
    "badly_scaled": (badly_scaled, 30),
    "robust_rotations": (robust_rotations, 600),
    "quartic": (quartic, 300),
    "graph_embedding": (graph_embedding, 400),
    "mixture": (mixture, 200),
}
