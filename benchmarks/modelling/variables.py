"""Fourteen models in CVXPY that are more than one variable with ``PSD=True``.

``MODELS`` has the form that it has in ``styles``.
"""

import cvxpy as cp
import numpy as np

from modelling.styles import gaussian, model

MODELS = {}


def symmetric(n, rng):
    A = rng.standard_normal((n, n))
    return (A + A.T) / 2


def gains(H, W):
    """h* W h for each row h of H."""
    return cp.real(cp.sum(cp.multiply(H.conj() @ W, H), axis=1))


# One matrix, spelled another way.


@model(MODELS, 5, 100)
def symmetric_by_equation(n, rng):
    P = cp.Variable((n, n))
    return cp.Minimize(cp.trace(symmetric(n, rng) @ P)), [
        P == P.T,
        P >> 0,
        cp.diag(P) == 1,
    ]


@model(MODELS, 4, 64)
def complex_variable(n, rng):
    W, H = cp.Variable((n, n), complex=True), gaussian(rng, n, n)
    return cp.Minimize(cp.real(cp.trace((H + H.conj().T) @ W))), [
        W >> 0,
        W == W.H,
        cp.diag(W) == 1,
    ]


@model(MODELS, 10, 150)
def stable_set(n, rng):
    X, x = cp.Variable((n, n), symmetric=True), cp.Variable((n, 1))
    i, j = np.nonzero(np.triu(rng.random((n, n)) < min(0.4, 8 / n), 1))
    lifted = cp.bmat([[np.ones((1, 1)), x.T], [x, X]])
    return cp.Maximize(cp.trace(X)), [lifted >> 0, cp.diag(X) == x[:, 0], X[i, j] == 0]


@model(MODELS, 4, 32)
def tomography_in_two_real_parts(n, rng):
    kets, state = gaussian(rng, 3 * n * n, n) / n**0.5, gaussian(rng, n)
    M = (kets[:, :, None] * kets.conj()[:, None]).reshape(len(kets), -1)
    seen = (
        rng.poisson(1000 * abs(kets @ state) ** 2 / np.vdot(state, state).real) / 1000
    )
    A, B = cp.Variable((n, n)), cp.Variable((n, n))
    fitted = M.real @ cp.vec(A, order="C") - M.imag @ cp.vec(B, order="C")
    return cp.Minimize(cp.norm(fitted - seen)), [
        A == A.T,
        B == -B.T,
        cp.trace(A) == 1,
        cp.bmat([[A, -B], [B, A]]) >> 0,
    ]


@model(MODELS, 10, 200)
def knockoffs(n, rng):
    s, S = cp.Variable(n), np.corrcoef(rng.standard_normal((n, 2 * n)))
    return cp.Maximize(cp.sum(s)), [s >= 0, s <= 1, 2 * S - cp.diag(s) >> 0]


@model(MODELS, 5, 100)
def helpers_of_cvxpy_itself(n, rng):
    X, p = cp.Variable((n, n), PSD=True), cp.Parameter(value=0.5)
    rows = [cp.diag(X) == 1, cp.cumsum(X[0]) <= 1.3, X[0, 1] >= cp.square(p)]
    return cp.Minimize(cp.trace(symmetric(n, rng) @ X)), rows


# Further variables, and nonsmooth terms.


@model(MODELS, 4, 64)
def fairest_multicast(n, rng):
    W, least = cp.Variable((n, n), hermitian=True), cp.Variable()
    return cp.Maximize(least), [
        W >> 0,
        cp.real(cp.trace(W)) == 1,
        gains(gaussian(rng, 32, n), W) >= least,
    ]


@model(MODELS, 6, 32)
def beam_pattern(n, rng):
    angles = np.linspace(-1.5, 1.5, 121)
    steering, wanted = (
        np.exp(1j * np.pi * np.outer(np.sin(angles), range(n))),
        1.0 * (abs(abs(angles) - 0.6) < 0.15),
    )
    X, level = cp.Variable((n, n), hermitian=True), cp.Variable()
    return cp.Minimize(cp.sum_squares(level * wanted - gains(steering, X))), [
        X >> 0,
        level >= 0,
        cp.real(cp.diag(X)) == 1,
    ]


@model(MODELS, 5, 100)
def worst_risk(n, rng):
    F, w = (
        rng.uniform(-0.15, 0.8, (n, n)) / (n / 5) ** 0.5,
        rng.standard_normal(n) / n**0.5,
    )
    S, D = cp.Variable((n, n), PSD=True), cp.Variable((n, n), symmetric=True)
    return cp.Maximize(cp.quad_form(w, S)), [
        S == F.T @ F + D,
        cp.diag(D) == 0,
        cp.abs(D) <= 0.2,
    ]


@model(MODELS, 8, 200)
def sparse_component(n, rng):
    data, X = rng.standard_normal((50, n)), cp.Variable((n, n), PSD=True)
    data[:, :4] += 2 * rng.standard_normal((50, 1))
    return cp.Maximize(cp.trace(data.T @ data @ X) - 15 * cp.sum(cp.abs(X))), [
        cp.trace(X) == 1
    ]


@model(MODELS, 5, 50)
def hinge_metric(n, rng):
    near, far, X = *rng.standard_normal((2, 20 * n, n)), cp.Variable((n, n), PSD=True)
    far[:, :3] *= 3
    short, long = (cp.sum(cp.multiply(V @ X, V), axis=1) for V in (near, far))
    return cp.Minimize(cp.sum(cp.pos(1 + short - long)) + cp.trace(X)), []


@model(MODELS, 5, 100)
def trace_within_a_ball(n, rng):
    G, X = rng.standard_normal((n, 2)), cp.Variable((n, n), PSD=True)
    return cp.Minimize(cp.trace(X)), [
        cp.norm(X - G @ G.T - 0.1 * symmetric(n, rng), "fro") <= 0.1 * n
    ]


# Several matrices.


@model(MODELS, 3, 16)
def best_measurement(n, rng):
    roots, effects = (
        gaussian(rng, 3, n, 2),
        [cp.Variable((n, n), hermitian=True) for _ in range(3)],
    )
    success = sum(
        cp.real(cp.trace(K @ K.conj().T @ E))
        for K, E in zip(roots, effects, strict=True)
    )
    return cp.Maximize(success), [*(E >> 0 for E in effects), sum(effects) == np.eye(n)]


@model(MODELS, 2, 5)
def positive_partial_transpose(n, rng):
    U = np.linalg.qr(gaussian(rng, n * n, 2 * n - 1))[0]
    X = cp.Variable((n * n, n * n), hermitian=True)
    rows = [X >> 0, cp.trace(X) == 1, cp.partial_transpose(X, [n, n], 1) >> 0]
    return cp.Minimize(cp.real(cp.trace(U @ U.conj().T @ X))), rows
