"""Catch the usual mistakes in a user's cost before they can spoil a certificate."""

from __future__ import annotations

from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array, gaussian, inner, norm, polar
from pymanopt_psd.costs.base import Cost, Expansion

_USE_AUTOGRAD = (
    "Write it with `import autograd.numpy as anp` in place of plain numpy, and "
    "without float(), math or assignment into arrays. Multiply by a sparse matrix or "
    "LinearOperator with pymanopt_psd.matmul(A, Y)."
)
_ANY_COLUMNS = (
    "The solver changes the number of columns, so the cost must depend on Y through "
    "Y @ Y.T alone. Remove any fixed k, such as eye(k), a reshape or a column index."
)


def as_scalar(output: Any) -> float:
    """The real number that a cost returned."""
    value = np.asarray(output)
    if value.size != 1 or value.dtype.kind not in "fciu":
        found = f"an array of shape {value.shape}" if value.size != 1 else repr(output)
        raise ValueError(
            f"the cost must return a scalar, but returned {found}. "
            "Reduce it to one number, for example with anp.sum."
        )
    if value.dtype in (np.float16, np.float32, np.complex64):
        raise ValueError(
            f"the cost returned {value.dtype}, which is too coarse for a certificate. "
            "Compute it in float64."
        )
    return float(value.real.item())


def find_mistakes(cost: Cost, start: Expansion, rng: np.random.Generator) -> None:
    """Raise unless the cost is a smooth function of YY* with matching derivatives."""
    # The start may be special: optimal, sparse, or with a zero gradient. Move off it.
    Y = start.point
    here = cost.at(Y + 1e-2 * _random_like(Y, rng))
    if not np.isfinite(here.value):
        here = start
    size = abs(here.value) + norm(here.gradient) * norm(Y)
    if np.isfinite(size):  # If not, the driver says so.
        _check_invariance(cost, here, size, rng)
        _check_gradient(cost, here, size, rng)
        _check_slope(cost, here, rng)


def not_differentiable(error: Exception) -> Exception:
    """The error to raise when autograd fails on a cost that evaluates."""
    return TypeError(
        f"autograd cannot differentiate the cost ({type(error).__name__}: {error}). "
        + _USE_AUTOGRAD
    )


def _random_like(Y: Array, rng: np.random.Generator) -> Array:
    Z = gaussian(rng, Y.shape, Y.dtype)
    return Z * (norm(Y) / norm(Z))


def _check_invariance(
    cost: Cost, here: Expansion, size: float, rng: np.random.Generator
) -> None:
    def unchanged(Y: Array) -> bool:
        return abs(cost.at(Y).value - here.value) <= 1e-9 * size

    def rotated(Y: Array) -> Array:
        return Y @ polar(gaussian(rng, (Y.shape[1],) * 2, Y.dtype))

    Y, k = here.point, here.point.shape[1]
    if not (unchanged(rotated(Y)) and unchanged(-Y)):
        transpose = "Y.conj().T" if Y.dtype.kind == "c" else "Y.T"
        raise ValueError(
            f"the cost is not a function of X = Y @ {transpose}: it changes when Y is "
            "replaced by Y @ Q for an orthogonal Q. Write it in terms of X, of inner "
            "products of rows of Y, or of traces such as sum(Y * (C @ Y))."
        )
    wide = np.hstack([Y, np.zeros_like(Y[:, :1])])
    try:
        consistent = unchanged(wide) and unchanged(rotated(wide))
        if consistent:
            cost.at(wide).gradient  # noqa: B018
    except Exception as error:
        raise ValueError(
            f"the cost works with {k} columns but fails with {k + 1} "
            f"({type(error).__name__}: {error}). {_ANY_COLUMNS}"
        ) from error
    if not consistent:
        raise ValueError(
            f"the cost is tied to {k} columns: it changes when the same X is written "
            f"with {k + 1}. {_ANY_COLUMNS}"
        )


def _check_gradient(
    cost: Cost, here: Expansion, size: float, rng: np.random.Generator
) -> None:
    if not cost.knows_multipliers:
        return  # A projected gradient says nothing of steps off the manifold.
    # A random direction alone is nearly orthogonal to the gradient in a large space.
    Y, G = here.point, here.gradient
    Z = _random_like(Y, rng) + G * (norm(Y) / (norm(G) or 1.0))
    claimed, measured = inner(G, Z), np.nan
    for step in 10.0 ** np.arange(-4, -10, -1):
        ahead, behind = cost.at(Y + step * Z).value, cost.at(Y - step * Z).value
        measured = (ahead - behind) / (2 * step)
        if abs(measured - claimed) <= 1e-5 * norm(G) * norm(Y) + 1e-14 * size / step:
            return
    if np.isfinite(measured):
        raise ValueError(
            f"the gradient does not match the cost: it gives a slope of {claimed:.6g} "
            f"where finite differences give {measured:.6g}. A hand-written gradient "
            "is with respect to Y, so it is 2 grad f(X) @ Y. If autograd made it, "
            f"part of the cost is hidden from autograd. {_USE_AUTOGRAD}"
        )


def _check_slope(cost: Cost, here: Expansion, rng: np.random.Generator) -> None:
    """The dual matrix comes from second derivatives. It must reproduce the gradient."""
    if not cost.knows_multipliers:
        return
    Y = here.point
    mix = gaussian(rng, (Y.shape[1], 1), Y.dtype)
    try:
        found = 2 * (here.slope @ (Y @ mix))
    except Exception as error:
        raise ValueError(
            f"the cost's Hessian fails with {Y.shape[1] + 1} columns "
            f"({type(error).__name__}: {error}). {_ANY_COLUMNS}"
        ) from error
    wanted = here.gradient @ mix
    if not norm(found - wanted) <= 1e-6 * norm(here.gradient) * norm(mix):
        raise ValueError(
            "the Hessian does not match the gradient along a new column of Y. Either "
            "a hand-written Hessian is wrong, or the cost is not differentiable in "
            "X = Y @ Y.T at low rank, as a sum of singular values of Y is not."
        )
