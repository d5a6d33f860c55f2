"""Derivatives of powers, of sums, and of functions that only copy entries."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from pymanopt_psd._arrays import Array
from pymanopt_psd.costs.autograd_internals import getitem, getval, unwrapped
from pymanopt_psd.costs.rules.algebra import Pull, Rules
from pymanopt_psd.kernels.products import add_rows

_MULTIPLIED_OUT = range(2, 9)
"""Powers for which a few products are much quicker than ``pow``."""


def _power(_: Any, x: Any, p: Any) -> Pull | None:
    if np.ndim(p) or np.iscomplexobj(p) or p not in _MULTIPLIED_OUT:
        return None
    derivative = x
    for _ in range(int(p) - 2):
        derivative = derivative * x
    derivative = p * derivative
    return lambda g: g * derivative


def _sum(
    total: Any,
    x: Any,
    axis: Any = None,
    dtype: Any = None,
    out: None = None,
    keepdims: bool = False,
    initial: Any = 0,
    where: Any = True,
) -> Pull:
    """Autograd fills an array with copies, where a view will do. It ignores a mask."""
    shape = anp.shape(x)
    axes = tuple(range(len(shape)))
    if axis is not None and shape:
        axes = tuple(axes[a] for a in np.atleast_1d(axis))
    kept = tuple(1 if a in axes else length for a, length in enumerate(shape))
    if where is not True:
        return lambda g: anp.where(where, _spread(g, kept, shape, axes), 0)
    return lambda g: _spread(g, kept, shape, axes)


@primitive
def _spread(g: Array, kept: Any, shape: Any, axes: Any) -> Array:
    return np.broadcast_to(np.reshape(g, kept), shape)


def _rows(_: Any, A: Any, index: Any) -> Pull | None:
    """Autograd's derivative of A[index] goes through ``np.add.at``."""
    if _only_inserts_axes(index):
        return lambda g: anp.reshape(g, anp.shape(A))
    if isinstance(index, list) and index:  # It would take booleans for 0 and 1.
        index = np.asarray(index)
        if index.dtype == bool:
            return _copies(unwrapped(getitem))(_, A, index)
    if isinstance(index, tuple) and len(index) == 2 and index[1].__class__ is slice:
        index = index[0] if index[1] == slice(None) else None
    if not (isinstance(index, np.ndarray) and index.dtype.kind in "iu" and index.size):
        return None
    shape = anp.shape(A)
    if anp.result_type(getval(A)) not in (float, complex) or 0 in shape:
        return None
    return lambda g: _added_rows(g, index, shape)


def _only_inserts_axes(index: Any) -> bool:
    parts = index if isinstance(index, tuple) else (index,)
    whole = (
        p is None or p is ... or (type(p) is slice and p == slice(None)) for p in parts
    )
    return all(whole)


def _fourier(transform: Callable[..., Any]) -> Callable[..., Pull | None]:
    """A transform that does not pad is its own transpose. Autograd pads by nothing."""

    def rule(_: Any, x: Any, *lengths: Any, **options: Any) -> Pull | None:
        if lengths or not set(options) <= {"axis", "norm"}:
            return None
        return lambda g: transform(g, **options)

    return rule


@primitive
def _added_rows(g: Array, index: Array, shape: tuple[int, ...]) -> Array:
    g = np.ascontiguousarray(g, np.result_type(g, float))
    out = np.zeros(shape, g.dtype)
    rows, sums = g.reshape(index.size, -1), out.reshape(shape[0], -1)
    add_rows(rows.view(float), index.astype(np.intp).ravel(), sums.view(float))
    return out


defvjp(
    _spread,
    lambda _, g, kept, shape, axes: (
        lambda h: anp.reshape(anp.sum(h, axes), anp.shape(g))
    ),
)
defvjp(_added_rows, lambda _, g, index, shape: lambda h: np.take(h, index, axis=0))


def _copies(function: Callable[..., Array]) -> Callable[..., Pull]:
    """The rule for a function that only copies entries, from where it puts each."""

    def rule(_: Any, A: Any, *args: Any, **options: Any) -> Pull:
        shape, size = anp.shape(A), np.size(getval(A))
        index = function(np.arange(size).reshape(shape), *args, **options)
        if not index.size:
            return lambda g: np.zeros(shape)
        return lambda g: anp.reshape(_added_rows(g, index, (size,)), shape)

    return rule


def _diagonal(_: Any, A: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Pull:
    """Autograd has one pair of axes only, and drops the imaginary part."""
    rows, columns = anp.shape(A)[axis1], anp.shape(A)[axis2]
    if rows != columns or offset:
        return _copies(np.diagonal)(_, A, offset, axis1, axis2)
    return lambda g: anp.moveaxis(g[..., None] * np.eye(rows), (-2, -1), (axis1, axis2))


def _diag(_: Any, A: Any, k: int = 0) -> Pull | None:
    """Autograd takes the matrix to be square."""
    return _copies(np.diag)(_, A, k) if len(set(anp.shape(A))) > 1 else None


def _trace(_: Any, A: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Pull:
    """Autograd has the first two axes only, which is of no use for a stack."""
    ones = np.eye(anp.shape(A)[axis1], anp.shape(A)[axis2], offset)
    return lambda g: anp.moveaxis(
        anp.reshape(g, (*anp.shape(g), 1, 1)) * ones, (-2, -1), (axis1, axis2)
    )


def _transpose(_: Any, A: Any, axes: Any = None) -> Pull | None:
    """Autograd misplaces negative axes."""
    if axes is None:
        return None
    return lambda g: anp.transpose(g, np.argsort(np.mod(axes, anp.ndim(A))))


RULES: Rules = {
    np.power: _power,
    np.sum: _sum,
    unwrapped(getitem): _rows,
    np.fft.fft: _fourier(anp.fft.fft),
    np.fft.ifft: _fourier(anp.fft.ifft),
    np.diag: _diag,
    np.diagonal: _diagonal,
    np.trace: _trace,
    np.transpose: _transpose,
    # Autograd is wrong for fewer counts than axes, and for a negative axis.
    np.tile: _copies(np.tile),
    np.repeat: _copies(np.repeat),
}
