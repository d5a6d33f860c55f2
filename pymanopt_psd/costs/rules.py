"""Derivatives that autograd lacks, or takes the long way round to.

A rule takes a function's output and arguments. It returns the transpose of the
derivative in the first argument, or None to leave the case to autograd. Rules are
written with ``autograd.numpy``, so that they can be differentiated in turn.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.core import primitive_vjps
from autograd.extend import defvjp, primitive
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.tracer import getval

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.products import add_rows

Pull = Callable[[Any], Any]


_MULTIPLIED_OUT = range(2, 9)
"""Powers for which a few products are much quicker than ``pow``."""

MODULI = (anp.abs, anp.absolute)


def squared_modulus(z: Any, function: Any, *others: Any) -> Pull | None:
    """The rule for abs(z) ** 2 as one step, which is smooth at zero as well."""
    exponent = others[0] if function is anp.power else 2 * (function is anp.square)
    if np.ndim(exponent) or exponent != 2:
        return None
    twice = 2 * anp.conj(z) if anp.iscomplexobj(z) else 2 * z
    return lambda g: g * twice


def _power(_: Any, x: Any, p: Any) -> Pull | None:
    if np.ndim(p) or not np.isreal(getval(p)) or p not in _MULTIPLIED_OUT:
        return None
    slope = x
    for _ in range(int(p) - 2):
        slope = slope * x
    slope = p * slope
    return lambda g: g * slope


def _sum(
    total: Any, x: Any, axis: Any = None, dtype: Any = None, **options: Any
) -> Pull | None:
    """Autograd fills an array with copies, where a view will do."""
    if dtype is not None or set(options) - {"keepdims", "out"} or not anp.ndim(x):
        return None
    shape = anp.shape(x)
    axes = np.arange(len(shape))[... if axis is None else np.atleast_1d(axis)]
    kept = tuple(1 if a in axes else length for a, length in enumerate(shape))
    return lambda g: _spread(g, kept, shape, tuple(axes))


@primitive
def _spread(g: Array, kept: Any, shape: Any, axes: Any) -> Array:
    return np.broadcast_to(np.reshape(g, kept), shape)


def _rows(_: Any, A: Any, index: Any) -> Pull | None:
    """Autograd's derivative of A[index] goes through ``np.add.at``."""
    if isinstance(index, tuple) and len(index) == 2 and index[1].__class__ is slice:
        index = index[0] if index[1] == slice(None) else None
    if not (isinstance(index, np.ndarray) and index.dtype.kind in "iu" and index.size):
        return None
    shape = anp.shape(A)
    if anp.result_type(getval(A)) not in (float, complex):
        return None
    return lambda g: _added_rows(g, index, shape)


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


def _inverse(inverse: Any, A: Any) -> Pull:
    """By BLAS, as for ``eigh``. The second derivative of a log-determinant needs it."""
    transpose = anp.swapaxes(inverse, -1, -2)
    return lambda g: -(transpose @ g @ transpose)


def _eigvalsh(_: Any, A: Any, UPLO: str = "L") -> Pull:
    pull = _eigh(anp.linalg.eigh(A, UPLO), A, UPLO)
    return lambda g: pull((g, 0))


def _eigh(pair: Any, A: Any, UPLO: str = "L") -> Pull:
    """Autograd multiplies by ``einsum`` here, many times slower than by BLAS."""
    (w, V), identity = pair, np.eye(anp.shape(A)[-1])
    Vt, read = anp.swapaxes(V, -1, -2), np.tri(len(identity)) - identity / 2
    read = read if UPLO == "L" else read.T  # Only one triangle of A counts.

    def pull(g: Any) -> Any:
        left = anp.conj(V) * g[0][..., None, :]
        if anp.any(g[1]):
            gaps = w[..., None, :] - w[..., None] + identity
            left = left + anp.conj(V) @ ((Vt @ g[1]) * (1 - identity) / gaps)
        G = left @ Vt
        return (G + anp.conj(anp.swapaxes(G, -1, -2))) * read

    return pull


def _svdvals(_: Any, A: Any) -> Pull:
    return _singular_values(anp.linalg.svd(A, full_matrices=False))


def _svd(
    triple: Any, A: Any, full_matrices: bool = True, compute_uv: bool = True
) -> Pull | None:
    """Autograd divides by differences of singular values even where it need not."""
    if not compute_uv:
        return _svdvals(triple, A)

    def pull(g: Any) -> Any:
        if anp.any(g[0]) or anp.any(g[2]):
            usual = primitive_vjps[anp.linalg.svd]((0,), triple, (A, full_matrices), {})
            return usual(g)[0]
        return _singular_values(triple)(g[1])

    return pull


def _singular_values(triple: Any) -> Pull:
    U, s, Vh = triple
    k = anp.shape(s)[-1]
    return lambda g: anp.conj((U[..., :k] * g[..., None, :]) @ Vh[..., :k, :])


RULES: dict[Any, Callable[..., Pull | None]] = {
    anp.power: _power,
    anp.sum: _sum,
    ArrayBox.__getitem__: _rows,
    anp.linalg.inv: _inverse,
    anp.linalg.eigvalsh: _eigvalsh,
    anp.linalg.eigh: _eigh,
    anp.linalg.svd: _svd,
}
if hasattr(anp.linalg, "svdvals"):  # From NumPy 2.
    RULES[anp.linalg.svdvals] = _svdvals
