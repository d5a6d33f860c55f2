"""Differentiable operations that autograd lacks, for costs on large sparse data."""

from __future__ import annotations

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import Array, Matrix, gaussian, norm
from pymanopt_psd._memory import require_arrays
from pymanopt_psd.costs.autograd_internals import isbox
from pymanopt_psd.linalg.entries import paired, scattered
from pymanopt_psd.linalg.products import multiplier


def matmul(A: Matrix, Y: Any) -> Any:
    """The product A @ Y, differentiable in Y to any order.

    Args:
        A: A constant: a sparse matrix, an array or a ``LinearOperator``. An operator
            needs ``rmatvec`` unless it is symmetric.
        Y: A vector or matrix, usually the factor.

    Returns:
        A dense array.

    Examples:
        >>> import autograd.numpy as anp
        >>> import pymanopt_psd as psd
        >>> from autograd import grad
        >>> from scipy import sparse
        >>> A = sparse.diags_array([1.0, 2.0])
        >>> grad(lambda y: anp.sum(psd.matmul(A, y) ** 2))(anp.ones(2))
        array([2., 8.])
    """
    if isbox(A) or sparse.issparse(Y) or isinstance(Y, LinearOperator):
        raise TypeError(
            "matmul(A, Y) takes the constant first. For Y.T @ A, use matmul(A.T, Y).T."
        )
    if isinstance(A, np.ndarray) and A.ndim != 2:
        return anp.matmul(A, Y)
    return _product(A.tocsr() if sparse.issparse(A) else A, Y)


def entries(Y: Any, rows: Any, columns: Any) -> Any:
    """The entries X[rows, columns] of X = YY*, differentiable in Y, without forming X.

    Args:
        Y: The factor.
        rows, columns: Integer arrays that broadcast together, as in NumPy indexing.

    Returns:
        An array with the shape of the broadcast indices.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> Y = np.array([[1.0, 0.0], [2.0, 1.0]])
        >>> psd.entries(Y, [0, 1], [1, 1])
        array([2., 5.])
    """
    i, j = np.broadcast_arrays(rows, columns)
    require_arrays(3, i.shape, "reading {} entries of X")
    shape, n = i.shape, len(Y)
    i, j = _from_zero(i, n, "rows"), _from_zero(j, n, "columns")
    is_foreign = hasattr(Y, "conj") and not (isinstance(Y, np.ndarray) or isbox(Y))
    if len(form := Y.shape if is_foreign else anp.shape(Y)) != 2:
        raise ValueError(f"Y must be a matrix, but has shape {tuple(form)}.")
    if is_foreign:  # JAX would clip an index that is out of range.
        return (Y[i.copy()] * Y[j.copy()].conj()).sum(-1).reshape(shape)
    if not anp.iscomplexobj(Y):
        return anp.reshape(_gram(Y, i, j), shape)
    # Im <a, b> = Re <a, ib>, and both real parts are inner products of real rows.
    W = anp.concatenate([Y, 1j * Y])
    W = anp.concatenate([anp.real(W), anp.imag(W)], axis=1)
    return anp.reshape(_gram(W, i, j) + 1j * _gram(W, i, n + j), shape)


def _from_zero(index: Array, n: int, name: str) -> Array:
    """Indices of the n rows of Y, checked, flat and none of them negative."""
    if index.size and index.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold integers, not {index.dtype}.")
    flat = index.astype(np.intp, copy=False).ravel()
    if flat.view(np.uintp).max(initial=0) < n:  # One pass finds that all is well.
        return flat
    if not -n <= index.min() <= index.max() < n:
        raise IndexError(
            f"{name} run from {index.min()} to {index.max()}, but Y has {n} rows."
        )
    return flat % n


@primitive
def _product(A: Matrix, Y: Array) -> Array:
    if np.ndim(Y) != 2 or len(Y) != A.shape[1]:
        return np.asarray(A @ Y)
    return multiplier(A)(np.asarray(Y))


def _transpose(A: Matrix) -> Matrix:
    if not isinstance(A, LinearOperator):
        return A.T.tocsr() if sparse.issparse(A) else A.T
    try:
        A.rmatvec(np.zeros(A.shape[0]))
    except NotImplementedError:
        probes = gaussian(np.random.default_rng(0), (A.shape[1], 3))
        images = A @ probes
        if A.shape[0] == A.shape[1]:
            sample = probes.T @ images
            if norm(sample - sample.T) <= 1e-12 * norm(images):
                return A
        raise NotImplementedError(
            "a LinearOperator that is not symmetric needs rmatvec"
        ) from None
    return A.T


def _product_vjp(_: Array, A: Matrix, Y: Any) -> Any:
    transpose = _transpose(A)
    if A.dtype.kind == "c" and not anp.iscomplexobj(Y):
        return lambda g: anp.real(_product(transpose, g))
    return lambda g: _product(transpose, g)


@primitive
def _gram(Y: Array, rows: Array, columns: Array) -> Array:
    return paired(Y, None, rows, columns)


_paired, _scattered = primitive(paired), primitive(scattered)

# The two bilinear maps are each other's transposes, so every derivative is one of them.
defvjp(_product, None, _product_vjp)
defvjp(_gram, lambda _, Y, i, j: lambda g: _scattered(g, Y, i, j))
defvjp(
    _paired,
    lambda _, Y, Z, i, j: lambda g: _scattered(g, Z, i, j),
    lambda _, Y, Z, i, j: lambda g: _scattered(g, Y, i, j),
)
defvjp(
    _scattered,
    lambda _, data, Z, i, j: lambda g: _paired(g, Z, i, j),
    lambda _, data, Z, i, j: lambda g: _scattered(data, g, i, j),
)
