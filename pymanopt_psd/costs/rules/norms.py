"""Derivatives of vector and matrix norms.

Autograd's rule goes wrong with ``keepdims``, with negative axes, for the infinity norm
and, in older releases, for complex entries.
"""

from __future__ import annotations

from typing import Any

import autograd.numpy as anp
import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.costs.autograd_internals import getval
from pymanopt_psd.costs.rules.algebra import Pull, Rules, conjugated


def _norm(
    size: Any, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False
) -> Pull:
    shape = anp.shape(x)
    axes = [*range(len(shape))] if axis is None else np.atleast_1d(axis) % len(shape)
    kept = tuple(1 if a in axes else length for a, length in enumerate(shape))
    size = anp.reshape(size, kept)
    if ord in (None, "fro", "f") or (ord == 2 and len(axes) == 1):
        return lambda g: anp.reshape(g, kept) / size * conjugated(x)
    if len(axes) == 1:
        gradient = _vector_gradient(x, size, ord, axes[0])
    else:
        gradient = _matrix_gradient(x, ord, *axes)
    return lambda g: anp.reshape(g, kept) * gradient


def _vector_gradient(x: Any, size: Any, p: float, axis: int) -> Any:
    if p == 0:
        return np.zeros(anp.shape(x))
    if p == 1:
        return _phase(x)
    if np.isinf(p):
        return _phase(x) * _extreme(abs(getval(x)), p, axis)
    return _phase(x) * (anp.abs(x) / size) ** (p - 1)


def _matrix_gradient(x: Any, ord: Any, rows: int, columns: int) -> Any:
    if ord not in ("nuc", 2, -2):  # The extreme sum of a column, or of a row.
        summed, chosen = (rows, columns) if abs(ord) == 1 else (columns, rows)
        sums = abs(getval(x)).sum(summed, keepdims=True)
        return _phase(x) * _extreme(sums, ord, chosen)
    stack = anp.moveaxis(x, (rows, columns), (-2, -1))
    U, s, Vh = anp.linalg.svd(stack, full_matrices=False)
    if ord != "nuc":
        U = U * _extreme(getval(s), ord, -1)[..., None, :]
    return anp.moveaxis(conjugated(U @ Vh), (-2, -1), (rows, columns))


def _phase(x: Any) -> Any:
    """The derivative of abs(x), taken as zero at zero."""
    zero = getval(x) == 0
    return conjugated(x) * ~zero / (anp.abs(x) + zero)


def _extreme(values: Array, sign: float, axis: int) -> Array:
    """Equal shares for the largest values, or the smallest if the sign is negative."""
    found = values == (np.max if sign > 0 else np.min)(values, axis, keepdims=True)
    return found / found.sum(axis, keepdims=True)


RULES: Rules = {np.linalg.norm: _norm}
