"""Fast repeated products with one matrix, however it is stored."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import Array, Matrix, gaussian, inner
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

    def complex_product(Z: Array) -> Array:
        if Z.shape[1] == 1:  # One column is not worth two passes.
            return scale * (matrix @ Z)
        return product(real, Z) + 1j * product(imaginary, Z)

    return complex_product


def as_operator(
    product: Callable[[Array], Array], n: int, dtype: Any
) -> LinearOperator:
    """The square operator with this product, which takes C-contiguous matrices."""

    def multiply(V: Array) -> Array:
        V = np.ascontiguousarray(V, np.result_type(dtype, V.dtype))
        return product(V.reshape(n, -1))

    return LinearOperator((n, n), multiply, matmat=multiply, dtype=dtype)


def matrix_sum(terms: list[Matrix], n: int) -> Matrix:
    """Their sum: an operator if any is one, or else dense if any is."""
    operators = [A for A in terms if isinstance(A, LinearOperator)]
    explicit = [A for A in terms if not isinstance(A, LinearOperator)]
    total = functools.reduce(operator.add, explicit or [sparse.csr_array((n, n))])
    if not operators:
        return total
    return OperatorSum(total, operators)


class OperatorSum(LinearOperator):
    """An explicit matrix plus operators. The first may guide a preconditioner."""

    def __init__(self, explicit: Matrix, operators: list[LinearOperator]) -> None:
        self.explicit = explicit
        self.operators: list[LinearOperator] = []
        for A in operators:
            if isinstance(A, OperatorSum):
                self.explicit = self.explicit + A.explicit
            self.operators += A.operators if isinstance(A, OperatorSum) else [A]
        dtypes = (A.dtype for A in (self.explicit, *operators))
        super().__init__(np.result_type(*dtypes), explicit.shape)
        self._multiply = multiplier(self.explicit)

    def _matmat(self, V: Array) -> Array:
        return sum((A @ V for A in self.operators), self._multiply(V))


def rough_diagonal(matrix: Matrix) -> Array:
    """The real diagonal. Where entries are not at hand, one probe gives their mean."""
    if isinstance(matrix, OperatorSum):
        return sum(
            map(rough_diagonal, matrix.operators), rough_diagonal(matrix.explicit)
        )
    if not isinstance(matrix, LinearOperator):
        return matrix.diagonal().real
    probe = gaussian(np.random.default_rng(0), (matrix.shape[0], 1), matrix.dtype)
    return np.full(len(probe), inner(probe, matrix @ probe) / inner(probe, probe))
