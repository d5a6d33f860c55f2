"""A point as another solver gives it, turned into a factor on the manifold."""

from __future__ import annotations

from typing import Any

import numpy as np

from pymanopt_psd._arrays import (
    EPS,
    Array,
    adjoint,
    as_numbers,
    as_square,
    require_finite,
    row_inner,
)
from pymanopt_psd.manifolds.layouts import Layout, ProductLayout
from pymanopt_psd.manifolds.quotient import PSDManifold

_SLIGHT = 1e-2
"""The relative error that is put down to another solver's tolerance, or to printing."""
_SMALL = 0.1
"""The error of a row of Y counts against this share of the longest, at the least."""
_NOISE = 1e-6
"""A negative part of this share may be cut off X in any units."""


def restored_point(layout: Layout, given: Any, is_matrix: bool) -> Any:
    """The point of the user's manifold that a factor, a vector or X stands for."""
    name = "matrix" if is_matrix else "point"
    if not isinstance(layout, ProductLayout):
        return _restored(layout, given, is_matrix, name)
    layout.require_list(given, name)
    return [
        _restored(part, each, is_matrix, f"{name}[{index}]")
        for index, (part, each) in enumerate(zip(layout.parts, given, strict=True))
    ]


def _restored(layout: Layout, given: Any, is_matrix: bool, name: str) -> Array:
    manifold, equations = layout.manifold, layout.manifold.equations
    if is_matrix:
        Y = _root(as_square(given, name), manifold.n, name)
    else:
        Y = _factor(layout, as_numbers(given, name), name)
    if manifold.dtype is float and Y.dtype.kind == "c":
        if Y.imag.any():
            raise ValueError(f"{name} is complex, but the manifold is real.")
        Y = Y.real
    missing = max(equations.min_columns - Y.shape[1], 0)
    Y = np.ascontiguousarray(np.pad(Y, ((0, 0), (0, missing))), manifold.dtype)
    if (found := _on(manifold, Y)) is not None:
        return layout.point(found)
    is_hermitian = Y.shape[0] == Y.shape[1] and np.allclose(Y, adjoint(Y))
    advice = " If it is X itself, pass it as matrix=X." * (is_hermitian > is_matrix)
    raise ValueError(
        f"{name} is too far from the manifold to be restored: "
        f"{equations.violation(Y)}.{advice}"
    )


def _on(manifold: PSDManifold, Y: Array) -> Array | None:
    """Y on the manifold, unless that moves one of its rows more than slightly."""
    found = manifold.equations.restore(Y)
    if found is None or not manifold.equations.violation(Y):
        return found
    squares = row_inner(Y, Y)
    allowed = _SLIGHT**2 * np.maximum(squares, np.median(squares))
    return found if (row_inner(found - Y, found - Y) <= allowed).all() else None


def _factor(layout: Layout, point: Array, name: str) -> Array:
    """The Y of a point or a vector, with at most n columns."""
    n = layout.manifold.n
    Y = point[:, None] if point.ndim == 1 else layout.point(point)
    if Y.ndim != 2 or len(Y) != n or not Y.size:
        shape = f"({n}, k)" if layout.is_plain else f"(k, {n})"
        raise ValueError(
            f"{name} must have shape {shape} or ({n},), but has shape {point.shape}."
        )
    require_finite(point, name)
    return adjoint(np.linalg.qr(adjoint(Y))[1]) if Y.shape[1] > n else Y


def _root(X: Any, n: int, name: str) -> Array:
    """A factor of X, less any slightly negative part."""
    if X.shape != (n, n):
        raise ValueError(f"{name} must have shape ({n}, {n}), not {X.shape}.")
    X = as_numbers(X, name)
    if abs(X - adjoint(X)).max() > _SLIGHT * abs(X).max():
        raise ValueError(
            f"{name} is not symmetric or Hermitian. Pass a factor Y as the point."
        )
    X = X / 2 + adjoint(X) / 2
    # At a unit diagonal, small variables keep their digits. But one that is only the
    # other solver's noise must not be magnified so.
    lengths = np.sqrt(abs(X.diagonal()))
    for floor, slack in (0.0, _NOISE), (_SMALL * lengths.max(), _SLIGHT):
        d = np.maximum(lengths, floor)
        d = np.where(d, d, 1.0)
        values, vectors = np.linalg.eigh(X / np.outer(d, d))
        if -values[0] <= slack * values[-1]:
            k = int(np.sum(values > n * EPS * values[-1])) or 1
            return d[:, None] * (vectors[:, -k:] * np.sqrt(values[-k:]))[:, ::-1]
    raise ValueError(
        f"{name} is not semidefinite: its least eigenvalue is "
        f"{np.linalg.eigvalsh(X)[0]:.3g}."
    )
