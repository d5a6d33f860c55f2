"""Fast repeated products with one matrix, however it is stored."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix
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
    if not sparse.issparse(matrix):
        return lambda Z: scale * np.asarray(matrix @ Z)
    matrix = matrix.tocsr()
    part = functools.partial(_real_product, *csr_pattern(matrix))
    real = scale * matrix.data.real
    if matrix.dtype.kind != "c":
        return functools.partial(part, real)
    imaginary = scale * matrix.data.imag
    return lambda Z: part(real, Z) + 1j * part(imaginary, Z)


def _real_product(indptr: Array, indices: Array, data: Array, Z: Array) -> Array:
    if Z.dtype.kind == "c":
        pairs = np.ascontiguousarray(Z, complex).view(float)
        return _real_product(indptr, indices, data, pairs).view(complex)
    Z = np.ascontiguousarray(Z, float)
    n, k = len(indptr) - 1, Z.shape[1]
    out = np.empty((n, k))
    lanes = width(16 if k >= 16 else 4 if k >= 4 else 1)
    threads = thread_count(len(data))
    cuts = split_rows(indptr, 0, n, threads)
    csr_product(threads, indptr, indices, data, Z, out, lookahead(Z), lanes, cuts)
    return out
