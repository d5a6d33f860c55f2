"""Changing the number of columns without raising the cost."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, inner
from pymanopt_psd.solver.run import Run


def add_columns(run: Run, values: Array, vectors: Array) -> bool:
    """Leave the saddle [Y | 0] along [0 | V], for eigenpairs of S below zero.

    By Lemma 6 the cost falls as t² tr(V*SV) along that direction.

    Returns:
        Whether a step was found.
    """
    here = run.best
    weights = values / values.sum()
    saddle = np.hstack([here.Y, np.zeros_like(vectors)])
    direction = np.hstack([np.zeros_like(here.Y), vectors * np.sqrt(weights)])
    curvature = float(weights @ values)
    for step in here.length * 0.5 ** np.arange(1, 27):
        run.tick()
        trial = here.moved_to(here.manifold.retraction(saddle, step * direction))
        promised = curvature * step**2
        if -promised > 100 * here.noise:
            descends = trial.value - here.value <= promised / 3
        else:  # The cost cannot resolve so small a gain, but its slope can.
            descends = trial.value < np.inf and inner(trial.gradient, direction) < 0
        if descends and run.accept(trial):
            return True
    return False


def keep_columns(run: Run, count: int) -> bool:
    """Keep the ``count`` largest singular directions of Y, if that costs nothing."""
    here = run.best
    if not here.manifold.constraints.min_columns <= count < here.k:
        return False
    largest_first = np.ascontiguousarray(here.axes[1][:, ::-1][:, :count])
    Y = here.manifold.constraints.restore(here.Y @ largest_first)
    return Y is not None and run.accept(here.moved_to(Y))


def drop_dying_columns(run: Run) -> bool:
    """Drop the directions of Y that are heading for zero, and say if there were any.

    At a solution SX = 0. So a small direction of X along which S is clearly positive
    is on its way out, which would take the descent many more iterations.
    """
    here = run.best
    squares = here.axes[0]
    shares, forces = squares / squares.sum(), here.compression.diagonal().real
    pushed = (shares < 1e-2 / len(shares)) & (forces > 2 * abs(here.ritz[0][0]))
    negligible = shares < 1e-2 * min(run.tolerance, 1e-4)
    dying = int(np.cumprod(pushed | negligible).sum())
    attempts = sorted({dying, dying // 2, 0}, reverse=True)
    return any(keep_columns(run, here.rank - count) for count in attempts)
