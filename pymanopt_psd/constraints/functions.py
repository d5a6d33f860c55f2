"""A user's function of Y, checked to be affine in X and turned into a map."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np

from pymanopt_psd._arrays import (
    Array,
    as_numbers,
    gaussian,
    inner,
    norm,
    require_finite,
)
from pymanopt_psd.constraints.explicit import explicit
from pymanopt_psd.constraints.maps import (
    FunctionMap,
    Map,
)
from pymanopt_psd.constraints.rounding.levels import ROUNDING
from pymanopt_psd.costs.arguments import checked
from pymanopt_psd.manifolds.layouts import Layout
from pymanopt_psd.manifolds.quotient import PSDManifold

_AFFINE = 1e-9
"""The relative error allowed in the identities that an affine function meets."""


class AffineMap(NamedTuple):
    """function(Y) = map(X) - centre.

    Attributes:
        shape, is_complex: The form of the function's values.
    """

    map: Map
    shape: tuple[int, ...]
    is_complex: bool
    centre: Array


def require_function(function: Any) -> None:
    """Refuse anything that cannot be called."""
    if not callable(function):
        raise TypeError(f"it needs a function, not {type(function).__name__}.")


def affine_map(given: Callable[..., Any], layout: Layout, whole: bool) -> AffineMap:
    """Check that a user's function is affine, and split it into map and constant.

    Args:
        whole: Whether complex values keep their imaginary parts, after the real ones.
    """
    manifold, function = layout.manifold, checked(given, layout)
    n, dtype = manifold.n, manifold.dtype
    with np.errstate(all="ignore"):
        at_zero = as_numbers(function(np.zeros((n, 1), dtype)), "its value")
    require_finite(
        np.atleast_1d(at_zero), "it must be affine in X, but its value at X = 0"
    )
    is_complex = whole and at_zero.dtype.kind == "c"

    def flat(Y: Any) -> Any:
        values = anp.ravel(anp.array(function(Y)))
        if is_complex:
            return anp.concatenate([anp.real(values), anp.imag(values)])
        return anp.real(values)

    with np.errstate(all="ignore"):
        found = FunctionMap(flat, flat(np.zeros((n, 1), dtype)), n, dtype)
        _require_fixed_shape(found)
        found = _without_noise(found)
        _require_affine(found, manifold)
    best = explicit(found, manifold.blocks) or found
    return AffineMap(best, at_zero.shape, is_complex, -found.offset)


def _require_fixed_shape(found: FunctionMap) -> None:
    Y: Array = np.zeros((found.n, 2), found.dtype)
    if np.shape(found.function(Y)) != found.offset.shape:
        raise ValueError(
            "the shape of its values depends on the number of columns of Y. Sum over "
            "the columns, as in sum((B @ Y) ** 2, axis=1)."
        )


def _without_noise(found: FunctionMap) -> FunctionMap:
    """Hold constant the values that consist of rounding error alone.

    Two tests are needed. The first finds a value that is tiny beside the others, and
    differs between two factors of one X, even if only in its third digit. The second
    needs no other values to compare with, but finds only pure noise.
    """
    norms = found.norms
    noise = norms < ROUNDING * norms.max(initial=0.0)
    if noise.any():
        Z = gaussian(np.random.default_rng(0), (3, found.n, 2), found.dtype)
        turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
        first, second = (np.array([found.values(V) for V in W]) for W in (Z, Z @ turn))
        noise &= abs(first - second).sum(axis=0) >= 1e-3 * abs(first).sum(axis=0)
    if not (noise := noise | _are_cancellation_error(found)).any():
        return found

    def function(Y: Any) -> Any:
        return found.function(Y) * ~noise + found.offset * noise

    return FunctionMap(function, found.offset, found.n, found.dtype)


def _are_cancellation_error(found: FunctionMap) -> Array:
    """Whether each value is the rounding error of quadratic terms that cancel.

    Such a value scales exactly with |Y|² under powers of two, but jumps when Y changes
    in its last digits.
    """
    Z = gaussian(np.random.default_rng(0), (8, found.n, 2), found.dtype)

    def values(s: float) -> Array:
        return np.array([found.values(V) for V in s * Z])

    first = values(1)
    jumps = abs(values(1 + _AFFINE) - first).sum(axis=0)
    is_erratic = jumps > 0.1 * abs(first).sum(axis=0)
    if is_erratic.any():
        second = [found.function(2.0**100 * V) - found.offset for V in Z]
        is_erratic &= (4.0**100 * first == second).all(axis=0)
    return is_erratic


def _require_affine(found: FunctionMap, manifold: PSDManifold) -> None:
    """Raise unless the linear part is additive, homogeneous and rotation invariant."""
    rng, n = np.random.default_rng(0), manifold.n
    Y = gaussian(rng, (n, 2), manifold.dtype) * np.sqrt(manifold.equations.size / n)
    turn = np.linalg.qr(gaussian(rng, (2, 2), manifold.dtype))[0]
    parts = np.array([found.values(Y[:, :1]), found.values(Y[:, 1:])])
    others = np.array([found.values(Y), found.values(Y @ turn)])
    size = abs(parts).sum(axis=0) + found.norms * inner(Y, Y) / n
    size += ROUNDING / _AFFINE * size.max(initial=0.0)  # A value may have cancelled.
    is_affine = (abs(others - parts.sum(axis=0)) <= _AFFINE * size).all(axis=0)
    # A kink is likely where a value's constant and its linear part are of one size.
    kinks = abs(found.offset) / size
    kinks = kinks[(kinks > 0) & (kinks < np.inf)]
    for s in (1, 9, *(np.quantile(kinks, [0, 0.5, 1]) if len(kinks) else ())):
        error = found.function(-np.sqrt(s) * Y) - found.offset - s * others[0]
        is_affine &= abs(error) <= _AFFINE * (s * size + abs(found.offset))
    for index in np.flatnonzero(~is_affine)[:1]:
        raise ValueError(
            f"value {index} is not affine in X = Y @ Y.T. Write it as sums of products "
            "of two entries from one column of Y, such as sum((B @ Y) ** 2), in double "
            "precision."
        )
    y = rng.standard_normal(found.count) / np.where(size, size, 1)
    try:
        claimed = inner(Y, found.apply(y, Y))
    except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
        raise TypeError(f"autograd cannot differentiate it ({error}).") from error
    if not abs(claimed - y @ others[0]) <= 1e3 * _AFFINE * (1 + norm(y * size)):
        raise ValueError(
            "part of it is hidden from differentiation. Use only the functions of its "
            "backend, such as autograd.numpy, and detach nothing."
        )
