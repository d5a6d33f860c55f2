"""Fast repeated products with one matrix, however it is stored."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.kernels.compiler import INTERPRETED
from pymanopt_psd.kernels.lanes import width
from pymanopt_psd.kernels.products import csr_product, lookahead
from pymanopt_psd.kernels.threads import split_rows, thread_count


def csr_pattern(matrix: Matrix) -> tuple[Array, Array]:
    """Row pointers and column indices as the kernels take them: unsigned, 32 bits."""
    if max(matrix.nnz, *matrix.shape) >= 2**31:
        raise ValueError("sparse matrices are limited to 2**31 - 1 entries.")
    indptr, indices = (
        np.ascontiguousarray(part, np.int32).view(np.uint32)
        for part in (matrix.indptr, matrix.indices)
    )
    return indptr, indices


def multiplier(matrix: Matrix, scale: float = 1.0) -> Callable[[Array], Array]:
    """The map Z -> scale * matrix @ Z on matrices Z; compiled if it is sparse."""
    if INTERPRETED or not sparse.issparse(matrix):
        return lambda Z: scale * np.asarray(matrix @ Z)
    matrix = matrix.tocsr()
    indptr, indices = csr_pattern(matrix)
    n, threads = matrix.shape[0], thread_count(matrix.nnz)
    cuts = split_rows(indptr, np.array([0, n]), threads)[0]

    def product(data: Array, Z: Array) -> Array:
        dtype = complex if Z.dtype.kind == "c" else float
        Z = np.ascontiguousarray(Z, dtype).view(float)
        k, count = Z.shape[1], thread_count(len(data))
        out, lanes, flat = np.empty((n, k)), 16 if k > 4 else 4, Z.ravel()
        if k < lanes:
            flat = np.concatenate([flat, np.zeros(lanes)])
        layout = lookahead(Z), width(lanes), cuts, np.empty((threads, lanes))
        csr_product(count, indptr, indices, data, flat, out, *layout)
        return out.view(dtype)

    real = scale * matrix.data.real.astype(float, copy=False)
    if matrix.dtype.kind != "c":
        return lambda Z: product(real, Z)
    imaginary = scale * matrix.data.imag.astype(float, copy=False)
    return lambda Z: product(real, Z) + 1j * product(imaginary, Z)


def as_operator(
    product: Callable[[Array], Array], n: int, dtype: Any
) -> LinearOperator:
    """The square operator with this product, which takes matrices of that type."""

    def multiply(V: Array) -> Array:
        return product(np.ascontiguousarray(V, dtype).reshape(n, -1))

    return LinearOperator((n, n), multiply, matmat=multiply, dtype=dtype)


def matrix_sum(terms: list[Matrix], n: int) -> Matrix:
    """Their sum: an operator if any is one, or else dense if any is."""
    operators = [A for A in terms if isinstance(A, LinearOperator)]
    explicit = [A for A in terms if not isinstance(A, LinearOperator)]
    total = functools.reduce(operator.add, explicit or [sparse.csr_array((n, n))])
    if not operators:
        return total
    multiply, dtype = multiplier(total), np.result_type(*(A.dtype for A in terms))
    return LinearOperator(
        (n, n),
        lambda v: total @ v + sum(A @ v for A in operators),
        matmat=lambda V: multiply(V) + sum(A @ V for A in operators),
        dtype=dtype,
    )
