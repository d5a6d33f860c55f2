"""Catch the usual mistakes in a user's cost before they can spoil a certificate."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, adjoint, gaussian, inner, norm
from pymanopt_psd._clock import tick
from pymanopt_psd.costs import precision
from pymanopt_psd.costs.base import Cost, Expansion
from pymanopt_psd.costs.unpacking import Untraceable
from pymanopt_psd.manifolds.quotient import PSDManifold

_USE_AUTOGRAD = (
    "Write it with `import autograd.numpy as anp` in place of plain numpy, and "
    "without float(), math, Y.conj() or assignment into arrays. Pass arrays by "
    "position. Multiply by a sparse matrix or LinearOperator with "
    "pymanopt_psd.matmul(A, Y). Convert pandas data with to_numpy()."
)
SPARSE_ADVICE = (
    "NumPy and autograd cannot multiply by a sparse matrix with dot: write "
    "pymanopt_psd.matmul(A, Y)."
)
_FORMS = (
    "For a vector x, x @ A @ x becomes sum(Y * (A @ Y)), and (B @ x) ** 2 becomes "
    "sum((B @ Y) ** 2, axis=1). On Oblique, Y is the point's transpose."
)
_ANY_COLUMNS = (
    "The solver changes the number of columns, so the cost must depend on Y through "
    "Y @ Y.T alone. Remove any fixed k, such as eye(k), a reshape or a column index. "
    + _FORMS
)


_GUARDED = 1e-3
"""The relative change that a guard against log(0) may make for each zero column."""


def as_scalar(output: Any) -> float:
    """The real number that a cost returned."""
    if isinstance(output, tuple | list) and len(output) == 2 and np.ndim(output[1]):
        raise ValueError(
            "the cost returned a pair. If that is its value and its gradient, pass "
            "gradient=True to minimize; or pass gradient=, a function of Y."
        )
    if sparse.issparse(output) or (getattr(output, "dtype", None) == "O"):
        raise ValueError(
            f"the cost returned {type(output).__name__}, not a number. {SPARSE_ADVICE}"
        )
    value = np.asarray(output)
    if value.size != 1 or value.dtype.kind not in "fciu":
        found = f"an array of shape {value.shape}" if value.size != 1 else repr(output)
        raise ValueError(
            f"the cost must return a scalar, but returned {found}. "
            "Reduce it to one number, for example with anp.sum."
        )
    precision.require_double_output(value, "cost")
    return float(value.real.item())


def find_mistakes(
    cost: Cost,
    manifold: PSDManifold,
    start: Array,
    is_singular: bool,
    rng: np.random.Generator,
) -> None:
    """Raise unless the cost is a smooth function of YY* with matching derivatives.

    Args:
        is_singular: Whether the cost is known to be singular at the boundary of the
            cone, and so to have no derivative along a new column.
    """

    def near(Y: Array) -> Expansion:
        """A generic point: the start may be optimal, sparse or on a kink."""
        Z = _random_tangent(manifold, Y, rng)
        for step in (1e-2, 1e-5, 1e-8, 0):
            tick()
            here = cost.at(manifold.retraction(Y, step * Z))
            if np.isfinite(here.value):
                break
        return here

    here = near(start)
    if not np.isfinite(_size(here)):
        return  # The driver reports that.
    size = _size(here) + _nearby_change(cost, here, rng)
    try:
        _check_invariance(cost, here, size, is_singular, rng)
        if not is_singular:
            # One more column gives room to move, even on a manifold of dimension zero.
            wide = near(np.hstack([start, np.zeros_like(start[:, :1])]))
            wide_size = _size(wide) + _nearby_change(cost, wide, rng)
            _check_gradient(cost, manifold, wide, wide_size, rng)
            _check_matrix_gradient(wide, wide_size, rng)
        elif start.shape[1] == manifold.n:
            _check_gradient(cost, manifold, here, size, rng)
    except ValueError:
        # Noise can fail any of these checks. At a pole, float64 has as much.
        if not is_singular or start.shape[1] == manifold.n:
            precision.require_no_noise(lambda Y: cost.at(Y).value, here.point, size)
        raise


def not_differentiable(error: Exception) -> Exception:
    """The error to raise when autograd fails on a cost that evaluates."""
    if isinstance(error, Untraceable):
        return TypeError(f"autograd cannot differentiate the cost: {error}")
    return TypeError(
        f"autograd cannot differentiate the cost ({type(error).__name__}: {error}). "
        + _USE_AUTOGRAD
    )


def _size(here: Expansion) -> float:
    return abs(here.value) + norm(here.gradient) * norm(here.point)


def _nearby_change(cost: Cost, here: Expansion, rng: np.random.Generator) -> float:
    """The change over a small step: a size even where value and gradient vanish."""
    Z = gaussian(rng, here.point.shape, here.point.dtype)
    change = cost.at(here.point + Z * (1e-2 * norm(here.point) / norm(Z))).value
    return abs(change - here.value) if np.isfinite(change) else 0.0


def _tangent(manifold: PSDManifold, Y: Array, Z: Array) -> Array:
    """The tangent part of Z, at the length of Y unless it is only rounding."""
    tangent = manifold.euclidean_to_riemannian_gradient(Y, Z)
    length = norm(tangent)
    return tangent * (norm(Y) / length if length > 1e-10 * norm(Z) else 0)


def _random_tangent(manifold: PSDManifold, Y: Array, rng: np.random.Generator) -> Array:
    return _tangent(manifold, Y, gaussian(rng, Y.shape, Y.dtype))


def _check_invariance(
    cost: Cost,
    here: Expansion,
    size: float,
    is_singular: bool,
    rng: np.random.Generator,
) -> None:
    def unchanged(Y: Array) -> bool:
        tick()
        change = abs(cost.at(Y).value - here.value)
        if is_singular and not Y.shape[1] == k == len(Y):
            # At low rank the value may be infinite, or changed by a guard.
            return not _GUARDED * size / Y.shape[1] < change < np.inf
        return change <= 1e-9 * size

    def rotated(Y: Array) -> Array:
        """Random reflections, and their complex kin, generate the whole group."""
        v = gaussian(rng, (Y.shape[1], 1), Y.dtype)
        turn = np.exp(2j) if Y.dtype.kind == "c" else -1
        return Y + (turn - 1) / inner(v, v) * (Y @ v) @ adjoint(v)

    Y, k = here.point, here.point.shape[1]
    if not (unchanged(rotated(Y)) and unchanged(-Y)):
        transpose = "anp.conj(Y).T" if Y.dtype.kind == "c" else "Y.T"
        raise ValueError(
            f"the cost is not a function of X = Y @ {transpose}: it changes when Y is "
            "replaced by Y @ Q for an orthogonal Q. Write it with that product, inner "
            "products of rows of Y, or traces such as sum(Y * (C @ Y)). If it takes X "
            "itself, wrap it in MatrixCost. " + _FORMS
        )
    wide = np.hstack([Y, np.zeros_like(Y[:, :1])])
    try:
        consistent = unchanged(wide) and unchanged(rotated(wide))
        if consistent and not is_singular:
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
    cost: Cost,
    manifold: PSDManifold,
    here: Expansion,
    size: float,
    rng: np.random.Generator,
) -> None:
    # A random direction alone is nearly orthogonal to the gradient in a large space.
    Y, G = here.point, here.gradient
    Z = _random_tangent(manifold, Y, rng) + _tangent(manifold, Y, G)
    claimed, measured = inner(G, Z), np.nan
    for step in 10.0 ** np.arange(-4, -10, -1):
        tick()
        ahead, behind = (
            cost.at(manifold.retraction(Y, t * Z)).value for t in (step, -step)
        )
        measured = (ahead - behind) / (2 * step)
        allowed = 1e-5 * norm(G) * norm(Y) + 1e-14 * size / step
        if abs(measured - claimed) <= allowed:
            return
    if np.isfinite(measured):
        raise ValueError(
            f"the gradient does not match the cost: it gives a slope of {claimed:.6g} "
            f"where finite differences give {measured:.6g}. A hand-written gradient "
            "is with respect to Y, so it is 2 grad f(X) @ Y. If a backend made it, "
            "part of the cost is hidden from autograd, or by detach, no_grad, "
            f"inference_mode or stop_gradient. With autograd: {_USE_AUTOGRAD}"
        )


def _check_matrix_gradient(
    here: Expansion, size: float, rng: np.random.Generator
) -> None:
    """Raise unless grad f(X), found from second derivatives, matches the gradient."""
    Y = here.point
    mix = gaussian(rng, (Y.shape[1], 1), Y.dtype)
    try:
        found = 2 * (here.matrix_gradient @ (Y @ mix))
    except Exception as error:
        raise ValueError(
            f"the cost's Hessian fails with {Y.shape[1] + 1} columns "
            f"({type(error).__name__}: {error}). {_ANY_COLUMNS}"
        ) from error
    wanted = here.gradient @ mix
    allowed = 1e-6 * norm(here.gradient) + 1e-9 * size / norm(Y)
    if not norm(found - wanted) <= allowed * norm(mix):
        raise ValueError(
            "the Hessian does not match the gradient along a new column of Y. Either "
            "a hand-written Hessian is wrong, or the cost is not differentiable in "
            "X = Y @ Y.T at low rank, as a sum of singular values of Y is not."
        )
