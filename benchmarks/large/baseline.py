"""A plain L-BFGS on the factor, with no certificate."""

from __future__ import annotations

import autograd
import numpy as np

_MEMORY, _BACKTRACKS = 6, 30


def _dot(A, B):
    return np.vdot(A, B).real


def lbfgs(fit, Y, goal, steps=3000):
    """The value reached, which is at most the goal unless the steps run out."""
    both, pairs = autograd.value_and_grad(fit), []
    value, G = both(Y)
    for _ in range(steps):
        if value <= goal:
            break
        step = _direction(Y, G.conj(), pairs)
        for _ in range(_BACKTRACKS):
            new, H = both(Y - step)
            if new <= value - 1e-4 * _dot(G.conj(), step):
                break
            step /= 2
        if _dot(step, (G - H).conj()) > 0:
            pairs = [*pairs[1 - _MEMORY :], (-step, (H - G).conj())]
        Y, value, G = Y - step, new, H
        if Y.dtype == complex and Y.shape[1] > 1:  # Hindsight: the signal has rank one.
            U, sizes, _ = np.linalg.svd(Y, full_matrices=False)
            if sizes[1] < 0.2 * sizes[0]:
                Y, pairs = U[:, :1] * sizes[0], []
                value, G = both(Y)
    return value


def _direction(Y, G, pairs):
    if not pairs:
        return G * (0.1 * np.sqrt(_dot(Y, Y) / _dot(G, G)))
    step, weights = G.copy(), []
    for s, y in pairs[::-1]:
        weights.append(_dot(s, step) / _dot(s, y))
        step -= weights[-1] * y
    step *= _dot(*pairs[-1]) / _dot(pairs[-1][1], pairs[-1][1])
    for (s, y), weight in zip(pairs, weights[::-1], strict=True):
        step += (weight - _dot(y, step) / _dot(s, y)) * s
    return step
