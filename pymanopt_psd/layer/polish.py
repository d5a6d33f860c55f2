"""Newton's method, which settles the rank and the active set of a solution.

A gap of 1e-6 leaves X wrong in its third digit, and may hide a faint column that should
go or a missing one. The derivative at such a point can be wrong in its first digit.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from pymanopt_psd._arrays import Array, adjoint, gaussian, inner, norm
from pymanopt_psd._clock import tick
from pymanopt_psd._stalling import Stagnation
from pymanopt_psd.certificate.dual import DualMatrix
from pymanopt_psd.costs.base import Operator
from pymanopt_psd.layer.kkt import Conditions, conjugate_gradients

_STEPS, _PATIENCE = 50, 5
"""The most steps, and the most in which the residual does not halve. At a kink each
step only divides it by three."""
_ROUNDING, _POLISHED = 3e-15, 1e-11
"""The residual to aim for, and the largest that will do."""
_FORCING = 1e-3
"""A step is to leave at most this share of the residual."""
_FAINT = 1e-6
"""An eigenvalue of X below this share is first tried at zero. Whether S then turns
negative is a far sharper test than the eigenvalue's own size."""
_LONGEST = 0.3
"""The longest step, over the norm of Y."""


class Polished(NamedTuple):
    """A solution that is exact to rounding.

    Attributes:
        spare: A unit vector outside the range of X that S takes to zero, if there is
            one. It is a random one of those. Strict complementarity then fails here.
    """

    conditions: Conditions
    spare: Array | None


def resolution(conditions: Conditions) -> float:
    """The share below which an eigenvalue of X or of S cannot be told from zero.

    Where both vanish along one vector, a column of length t there leaves an eigenvalue
    of t² in each, and a residual of only t³.
    """
    return 10 * float(np.clip(conditions.residual, _ROUNDING, _POLISHED)) ** (2 / 3)


def polish(start: Conditions, has_full_rank: bool) -> Polished | None:
    """The optimum near this point, unless Newton's method fails to reach it.

    Args:
        has_full_rank: Whether the cost keeps X definite, however nearly singular.
    """
    found = _newton(start)
    if has_full_rank:
        return Polished(found, None) if found.residual <= _POLISHED else None
    if settled := _settled(found, _FAINT):
        return settled
    faint = _settled(found, 0.0)
    return faint and faint._replace(conditions=_sharpened(faint.conditions))


def _sharpened(found: Conditions) -> Conditions:
    """Go on past rounding, which hides the error of a faint column in the residual."""
    for _ in range(2):
        here = _step(found, found.residual * _FORCING**2)
        found = here if here.residual <= max(found.residual, _ROUNDING) else found
    return found


def _settled(found: Conditions, faint: float) -> Polished | None:
    """The optimum without the eigenvalues below this share, if S allows that."""
    while found.residual < np.inf:
        Y, projector = _without_columns(found, max(faint, resolution(found)))
        if Y is None:
            return (
                _with_spare(found, projector) if found.residual <= _POLISHED else None
            )
        equations = found.point.manifold.equations
        if equations.count:
            Y = equations.restore(Y) if Y.shape[1] >= equations.min_columns else None
        if Y is None:
            break
        found = _newton(found.at(Y, found.y))
    return None


def _without_columns(found: Conditions, share: float) -> tuple[Array | None, Operator]:
    """A narrower factor if there is one, and the projector on the range of X."""
    Y, blocks, least = found.Y, found.point.manifold.blocks, share**0.5 * found.length
    if blocks is None:
        U, s, Vh = np.linalg.svd(Y, full_matrices=False)
        U, kept = U[:, s > least], Y @ adjoint(Vh[s > least])
        narrower = kept if kept.size else np.zeros_like(Y[:, :1])
        is_new = narrower.shape != Y.shape or (Y.any() and not kept.size)
        return narrower if is_new else None, lambda V: U @ (adjoint(U) @ V)
    axes = [(b, U * (s > least)[:, None], s) for b, U, s, _ in blocks.axes(Y)]

    def projector(V: Array) -> Array:
        image = np.empty_like(V)
        for batch, U, _ in axes:
            batch.put(image, U @ (adjoint(U) @ batch.take(V)))
        return image

    narrower = blocks.stacked([U * s[:, None] for _, U, s in axes])
    return narrower if narrower.shape != Y.shape else None, projector


def _newton(here: Conditions) -> Conditions:
    """Levenberg's shift keeps the steps short where the optimum is not unique."""
    best, residuals = here, Stagnation(0.5)
    for _ in range(_STEPS):
        tick()
        best = min(best, here, key=lambda each: each.residual)
        waited = residuals.note(here.residual)
        if not _ROUNDING < here.residual < np.inf:
            break
        if waited >= (1 if best.residual <= _POLISHED else _PATIENCE):
            break
        forcing = min(here.residual**0.5, _FORCING)
        here = _step(here, max(here.residual * forcing, _ROUNDING / 4))
    return best


def _step(here: Conditions, aim: float) -> Conditions:
    gradient = here.point.project(here.point.gradient.copy())
    enough = 2 * aim * here.scale * here.length
    step, dy = here.solve(gradient, here.excess, enough, shift=here.residual)
    share = min(_LONGEST * here.length / (norm(step.x) or 1.0), 1.0)
    return here.at(here.moved(share * step.x), here.y + share * dy)


def _with_spare(found: Conditions, projector: Operator) -> Polished | None:
    """Look at S outside the range of X. Returns None if it is negative there."""
    constraints, rng = found.constraints, np.random.default_rng(0)
    if constraints and constraints.faces:  # Their multipliers are not unique.
        dual = partial(found.point.dual_product, found.point.multipliers)
        y = constraints.settle_faces(found.y, dual, level=found.scale)
        found = found.at(found.Y, y)
    S, Y = DualMatrix(found.point, rng), found.Y
    flat = resolution(found) * found.scale

    def apply(V: Array) -> Array:
        return S.multiply(V) + found.scale * projector(V)

    # A random right-hand side has a part along every null vector, so it cannot be met.
    b = gaussian(rng, (len(Y), 1), Y.dtype)
    attempt = conjugate_gradients(apply, b, 1e-6, flat)
    if attempt.flat is None:
        return Polished(found, None) if attempt.residual <= 1e-6 else None
    v = attempt.flat / norm(attempt.flat)
    v = v - conjugate_gradients(apply, apply(v), flat, flat).x
    is_null = norm(v) > 0.5 and abs(inner(v, apply(v))) <= 10 * flat
    return Polished(found, v / norm(v)) if is_null else None
