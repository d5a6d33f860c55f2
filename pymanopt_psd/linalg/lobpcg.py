"""The lowest eigenpairs of a Hermitian operator, by Knyazev's LOBPCG.

SciPy's warns whenever it stops short, as it nearly always does here, and a warning
can be silenced only for every thread at once.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pymanopt_psd._arrays import Array, adjoint

_DEPENDENT = 1e-10
"""A unit vector whose square is this near the span of the others adds nothing."""


def lobpcg(
    multiply: Callable[[Array], Array],
    start: Array,
    precondition: Callable[[Array], Array],
    accuracy: float,
    iterations: int,
) -> tuple[Array, Array]:
    """One Ritz pair for each column of ``start``, lowest first.

    Args:
        accuracy: The norm of a residual at which its pair is left alone.
    """
    count, B = start.shape[1], np.linalg.qr(start)[0]
    AB = multiply(B)
    for iteration in range(iterations + 1):
        values, mixing = _rayleigh_ritz(B, AB, count)
        X, AX = B @ mixing, AB @ mixing
        R = AX - X * values
        active = np.linalg.norm(R, axis=0) > accuracy
        if iteration == iterations or not active.any():
            break
        W = precondition(R[:, active])
        W -= X @ (adjoint(X) @ W)
        blocks, images = [X, W], [AX, multiply(W)]
        if iteration:  # The last step, which is all that did not come from the old X.
            blocks.append(B[:, count:] @ mixing[count:, active])
            images.append(AB[:, count:] @ mixing[count:, active])
        B, AB = np.hstack(blocks), np.hstack(images)
    return values, X


def _rayleigh_ritz(B: Array, AB: Array, count: int) -> tuple[Array, Array]:
    gram = adjoint(B) @ B
    lengths = np.sqrt(gram.diagonal().real)
    lengths[lengths == 0] = 1
    squares, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = squares > _DEPENDENT
    T = axes[:, kept] / np.sqrt(squares[kept]) / lengths[:, None]
    values, vectors = np.linalg.eigh(adjoint(T) @ (adjoint(B) @ AB) @ T)
    return values[:count], T @ vectors[:, :count]
