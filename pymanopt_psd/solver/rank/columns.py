"""Adding columns to a factor, and taking them away."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, adjoint, inner, norm
from pymanopt_psd._clock import tick
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.solver.track import Track

_SHORT = 1e-3
"""A direction with this share of the mean one's trace is short."""

_GAP, _FLAT = 4, 0.25
"""A tail begins where the squared singular values fall by the first factor. It is flat
if they fall by less than this power of that factor from there to its middle."""
_NEGLIGIBLE, _ROUGHEST = 1e-2, 1e-4
"""A direction whose share of the trace is this far below the tolerance cannot matter. A
rougher tolerance than the second number would take directions that are starting to
grow."""


def add_columns(track: Track, values: Array, vectors: Array) -> bool:
    """Leave the saddle [Y | 0] along [0 | V], for low eigenpairs of S.

    By Lemma 6 the cost falls as t² tr(V*SV) along that direction. The lowest of the
    values must be negative.

    Returns:
        Whether a step was found.
    """
    if not len(values):
        return False
    here = track.best
    # Directions that do not descend yet come along, but too faintly to spoil the step.
    gains, rises = np.maximum(-values, 0), np.maximum(values, 0)
    faint = gains @ gains / (4 * rises.sum() + 4 * len(values) * gains.sum())
    weights = np.maximum(gains, faint)
    weights /= weights.sum()
    saddle = np.hstack([here.Y, np.zeros_like(vectors)])
    direction = np.hstack([np.zeros_like(here.Y), vectors * np.sqrt(weights)])
    curvature = float(weights @ values)
    for step in here.length * 0.5 ** np.arange(1, 27):
        tick()
        trial = here.moved_to(here.manifold.retraction(saddle, step * direction))
        promised = curvature * step**2
        if -promised > 100 * here.noise:
            descends = trial.value - here.value <= promised / 3
        else:  # The cost cannot resolve so small a gain, but its gradient can.
            descends = trial.value < np.inf and inner(trial.gradient, direction) < 0
        if descends and track.accept(_packed(trial, track.max_rank)):
            return True
    return False


def _packed(point: Iterate, max_rank: int) -> Iterate:
    """On a product, each factor puts its new columns where it has room."""
    if point.manifold.blocks is None:
        return point
    Y = np.ascontiguousarray(point.manifold.blocks.aligned(point.Y)[:, :max_rank])
    return point.moved_to(point.manifold.equations.retract(Y, np.zeros_like(Y)))


def truncated(point: Iterate, count: int) -> Iterate | None:
    """The feasible point from Y's ``count`` longest directions, if that drops any."""
    equations = point.manifold.equations
    if not equations.min_columns <= count < point.k:
        return None
    tick()
    longest_first = np.ascontiguousarray(point.axes[1][:, ::-1][:, :count])
    Y = equations.restore(point.Y @ longest_first)
    return None if Y is None else point.moved_to(Y)


def felt_axes(point: Iterate) -> tuple[Array, Array]:
    """As ``Iterate.axes``, but with the size that each has for the cost's curvature.

    A long direction that the cost does not feel, such as the centre of a set of points
    whose distances are fitted, would otherwise hide a faint one that it does.
    """
    here = point.expansion
    felt = adjoint(point.Y) @ (here.hessian(point.Y) - here.gradient)
    if not 0 < norm(felt) < np.inf:
        return point.axes
    values, vectors = np.linalg.eigh(felt + adjoint(felt))
    order = np.argsort(abs(values))
    return abs(values)[order], vectors[:, order]


def dying_columns(point: Iterate, tolerance: float) -> int:
    """How many of the shortest directions of Y are heading for zero."""
    squares, curvatures = point.axes[0], point.compression.diagonal().real
    noise = 2 * abs(point.ritz[0][0])
    dying, _ = are_dying(squares / squares.sum(), curvatures, noise, tolerance)
    return int(np.cumprod(dying).sum())


def are_dying(
    shares: Array, curvatures: Array, noise: float, tolerance: float
) -> tuple[Array, Array]:
    """Whether each direction of X is heading for zero, and whether it is negligible.

    At a solution SX = 0. So a short direction of X along which S is clearly positive
    is on its way out, which would take the descent many more iterations.

    Args:
        shares, curvatures: Each one's share of the trace, and the value of S along it.
        noise: The error in those values.
    """
    negligible = shares < _NEGLIGIBLE * min(tolerance, _ROUGHEST)
    is_pushed = (shares < _SHORT / shares.shape[-1]) & (curvatures > noise)
    return is_pushed | negligible, negligible


def leading_columns(point: Iterate) -> int:
    """How many directions of Y stand above a flat tail; zero if there is no such tail.

    Columns that the cost has no use for stay as random as they began, and so they all
    shrink at one rate. One that is coming into use sticks out.
    """
    squares = point.axes[0][::-1]
    counts = np.arange(1, len(squares) - 2)
    gaps = squares[counts - 1] / squares[counts]
    spreads = squares[counts] / squares[(counts + len(squares)) // 2]
    found = counts[(gaps > _GAP) & (spreads < gaps**_FLAT)]
    return int(found[-1]) if len(found) else 0
