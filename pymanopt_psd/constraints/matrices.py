"""A user's matrices A_i, checked and turned into the map X -> tr(A_i X)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import Array, Matrix, as_numbers, as_order, distinct
from pymanopt_psd.constraints.maps import EntryMap, Map, OperatorMap
from pymanopt_psd.costs.linear import LinearCost


def stacked(matrices: Any) -> tuple[int, Matrix]:
    """The order n, and the flattened A_i as a sparse matrix or a list of operators."""
    if sparse.issparse(matrices) and matrices.shape[0] != matrices.shape[1]:
        n, stack = (
            round(matrices.shape[1] ** 0.5),
            sparse.coo_array(matrices, copy=True),
        )
        if n * n != matrices.shape[1]:
            raise ValueError(
                f"shape {matrices.shape} is neither (n, n) nor (m, n * n)."
            )
    else:
        parts = (
            list(matrices)
            if np.iterable(matrices) and not sparse.issparse(matrices)
            else []
        )
        single = not parts or len(getattr(parts[0], "shape", np.shape(parts[0]))) != 2
        parts = [
            A
            if isinstance(A, LinearOperator) or sparse.issparse(A)
            else as_numbers(A, "a matrix")
            for A in ([matrices] if single else parts)
        ]
        n = parts[0].shape[0] if parts[0].shape else 0
        for index, A in enumerate(parts):
            if A.shape != (n, n) or not n:
                raise ValueError(f"matrix {index} has shape {A.shape}, not ({n}, {n}).")
        as_order(n)
        if any(isinstance(A, LinearOperator) for A in parts):
            for A in parts:
                LinearCost(A)  # For its checks.
            return n, [A if isinstance(A, LinearOperator) else A.copy() for A in parts]
        entries = [
            A.tocoo() if sparse.issparse(A) else sparse.coo_array(A) for A in parts
        ]
        owners = np.repeat(np.arange(len(parts)), [A.nnz for A in entries])
        places = np.concatenate([A.row.astype(np.int64) * n + A.col for A in entries])
        data = np.concatenate([A.data for A in entries])
        stack = sparse.coo_array((data, (owners, places)), (len(parts), n * n))
    for index in stack.row[~np.isfinite(stack.data)][:1]:
        raise ValueError(f"matrix {index} has a NaN or infinite entry.")
    is_complex = stack.dtype.kind == "c" and stack.data.imag.any()
    stack.data = (
        stack.data.astype(complex) if is_complex else stack.data.real.astype(float)
    )
    return n, stack


def entry_map(stack: Matrix, n: int, dtype: type, whole: bool = False) -> EntryMap:
    """Re tr(AX) is the sum of Re A_ij Re X_ij + Im A_ij Im X_ij, over one triangle.

    Args:
        whole: Whether the imaginary parts follow. Each is the real part for -iA.
    """
    if whole:
        stack = sparse.vstack([stack, -1j * stack], format="coo")
    owners, data, i = stack.row, stack.data.real, stack.col // np.int64(n)
    j = stack.col - i * n
    keys = np.minimum(i, j) * np.int64(2 * n) + np.maximum(i, j)
    if stack.dtype.kind == "c":
        owners, keys = np.tile(owners, 2), np.append(keys, keys + n)
        data = np.append(data, stack.data.imag * np.sign(j - i))
    if not data.all():
        owners, keys, data = (each[data != 0] for each in (owners, keys, data))
    keys, slots = distinct(keys, 2 * n * n)
    shape = stack.shape[0], max(len(keys), 1)
    # By columns, the repeats are summed without sorting a row of n² entries.
    mix = sparse.csc_array((data, (owners, slots)), shape).tocsr()
    rows, columns = np.divmod(keys if len(keys) else np.zeros(1, int), 2 * n)
    return mixture_map(rows, columns, mix, n, dtype)


def mixture_map(
    rows: Array, columns: Array, mix: sparse.csr_array, n: int, dtype: type
) -> EntryMap:
    """An ``EntryMap`` on only the entries that it uses, and dense where that pays."""
    used = np.zeros(len(rows), bool)
    used[mix.indices if mix.nnz else 0] = True
    if not used.all():
        rows, columns, slots = rows[used], columns[used], np.cumsum(used) - 1
        parts = mix.data, slots[mix.indices], mix.indptr
        mix = sparse.csr_array(parts, (mix.shape[0], len(rows)))
    dense = mix.nnz > mix.shape[0] * len(rows) / 4
    return EntryMap(rows, columns, mix.toarray() if dense else mix, n, dtype)


def has_hermitian_part(stack: Matrix, found: Map, share: float) -> bool:
    """Whether each matrix's Hermitian part is zero, or above this share of it."""
    sizes = np.bincount(stack.row, abs(stack.data), stack.shape[0])
    return bool(((found.norms > share * sizes) | (found.norms == 0)).all())


def operator_map(
    operators: list[Matrix], n: int, dtype: type, whole: bool = False
) -> OperatorMap:
    """As ``entry_map``, for a list that holds operators."""
    parts = [LinearCost(A).C for A in operators]
    if whole:
        parts += [
            sparse.csr_array((n, n)) if H is A else LinearCost(-1j * A).C
            for A, H in zip(operators, parts, strict=True)
        ]
    return OperatorMap(parts, n, dtype)
