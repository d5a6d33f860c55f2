"""Array types, and the checks that every entry point applies to its input."""

from __future__ import annotations

import numbers
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pymanopt_psd._memory import require_arrays

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any
"""A dense array, a SciPy sparse array or a ``LinearOperator``."""
Seed: TypeAlias = "int | np.random.Generator | None"

EPS = float(np.finfo(float).eps)
_MANY, _NEAR = 50, 0.1
"""More blocks than this, so near to orthonormal, are quicker to do without an SVD."""


def inner(a: Array, b: Array) -> float:
    """The real Frobenius inner product."""
    return float(np.vdot(a, b).real)


def norm(a: Array) -> float:
    """The Frobenius norm."""
    return inner(a, a) ** 0.5


def row_inner(a: Array, b: Array) -> Array:
    """The real inner product of each row of ``a`` with that row of ``b``."""
    if a.dtype == b.dtype == complex and a.flags.c_contiguous and b.flags.c_contiguous:
        a, b = a.view(float), b.view(float)
    return np.einsum("ij,ij->i", a.conj(), b).real


def adjoint(a: Array) -> Array:
    """The conjugate transpose of a matrix, or of each in a stack."""
    return a.conj().swapaxes(-1, -2)


def polar(a: Array) -> Array:
    """The nearest matrix with orthonormal rows or columns, or a stack of them."""
    if a.shape[-2] == 1:  # Single rows, for which an SVD is needlessly slow.
        lengths = np.linalg.norm(a, axis=-1, keepdims=True)
        if lengths.min() > 1e-100:
            return a / lengths
    if a.ndim == 3 and len(a) > _MANY and a.shape[1] <= a.shape[2]:
        return _by_newton_schulz(a)
    return _by_svd(a)


def _by_newton_schulz(stack: Array) -> Array:
    """Blocks that are nearly orthonormal, as after a step, take only a few products."""
    identity = np.eye(stack.shape[1])
    excess = stack @ adjoint(stack).copy() - identity
    sizes = np.sqrt(np.einsum("eab,eab->e", excess, excess.conj()).real)
    is_far, found = ~(sizes < _NEAR), stack
    excess[is_far], size = 0, sizes[~is_far].max(initial=0)
    while True:  # Each turn cubes the excess.
        found = found + (0.375 * excess @ excess - excess / 2) @ found
        if (size := size**3) < EPS:
            found[is_far] = _by_svd(stack[is_far])
            return found
        excess = found @ adjoint(found).copy() - identity
        excess[is_far] = 0


def _by_svd(a: Array) -> Array:
    left, _, right = np.linalg.svd(a, full_matrices=False)
    return left @ right


def gaussian(rng: Any, shape: tuple[int, ...], dtype: Any = float) -> Array:
    """Standard normal entries; real and imaginary parts each have variance one."""
    if np.dtype(dtype).kind == "c":
        return rng.standard_normal((*shape, 2)).view(complex)[..., 0]
    return rng.standard_normal(shape)


def as_integer(value: Any, name: str, low: int = 1, high: int | None = None) -> int:
    """Check that ``value`` is an integer in ``low..high``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    number = int(value)
    if high is not None and not low <= number <= high:
        raise ValueError(f"{name} must be between {low} and {high}, not {number}.")
    if number < low:
        raise ValueError(f"{name} must be at least {low}, not {number}.")
    return number


def as_order(value: Any, name: str = "n") -> int:
    """Check the order of X, for which a solve must hold ten columns at the least."""
    n = as_integer(value, name)
    require_arrays(10, [n], "a problem of order {}")
    return n


def as_real(value: Any, name: str) -> float:
    """Check that ``value`` is a real number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    return float(value)


def as_numbers(values: Any, name: str) -> Array:
    """Convert to a dense float64 or complex128 array, copying only if needed.

    Masked entries become NaN.
    """
    is_view = isinstance(values, np.ndarray) and not values.flags.forc
    if is_view or hasattr(values, "toarray"):  # These can be far larger than memory.
        require_arrays(1, values.shape, f"{name}, as a dense array of {{}},")
    if hasattr(values, "toarray"):
        values = values.toarray()
    try:
        array = np.asarray(values)
        array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of numbers: {error}") from None
    return np.where(values.mask, np.nan, array) if np.ma.is_masked(values) else array


def in_row_order(matrix: Any) -> Any:
    """Put a DataFrame's columns in the order of its rows, if they share labels."""
    if not (hasattr(matrix, "columns") and hasattr(matrix, "index")):
        return matrix
    shared = matrix.index.is_unique and set(matrix.index) == set(matrix.columns)
    return matrix[list(matrix.index)] if shared else matrix


def require_finite(matrix: Matrix, name: str) -> None:
    """Name the first NaN or infinite entry of a dense or sparse array."""
    dense = isinstance(matrix, np.ndarray)
    if np.isfinite(matrix if dense else matrix.data).all():
        return
    if dense:
        where = np.argwhere(~np.isfinite(matrix))[0]
        value = matrix[tuple(where)]
    else:
        entries = matrix.tocoo()
        first = np.flatnonzero(~np.isfinite(entries.data))[0]
        where, value = [entries.row[first], entries.col[first]], entries.data[first]
    kind = "NaN" if np.isnan(value) else "an infinite value"
    raise ValueError(
        f"{name} has {kind} at [{', '.join(map(str, where))}]; "
        "every entry must be finite."
    )


def require_square(shape: tuple[int, ...], name: str) -> None:
    """Check that ``shape`` is that of a square matrix with at least one row."""
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"{name} must be a square matrix, but has shape {shape}.")
    if shape[0] == 0:
        raise ValueError(f"{name} is empty: it has shape {shape}.")


def as_square(matrix: Any, name: str) -> Matrix:
    """A finite square matrix in double precision: dense, or a CSR copy if sparse."""
    if hasattr(matrix, "tocsr"):
        from scipy import sparse

        require_square(matrix.shape, name)
        require_arrays(4, matrix.shape[:1], f"{name}, with {{}} rows,")
        dtype = complex if matrix.dtype.kind == "c" else float
        matrix = sparse.csr_array(matrix.astype(dtype, copy=True))
        matrix.sum_duplicates()
    else:
        matrix = as_numbers(in_row_order(matrix), name)
        require_square(matrix.shape, name)
    require_finite(matrix, name)
    return matrix


def distinct(keys: Array, stop: int) -> tuple[Array, Array]:
    """The sorted distinct keys, all in range(stop), and each key's place among them."""
    if stop > 16 * len(keys):
        return np.unique(keys, return_inverse=True)
    seen = np.zeros(stop, bool)  # Quicker than sorting so many.
    seen[keys] = True
    found, places = np.flatnonzero(seen), np.empty(stop, np.intp)
    places[found] = np.arange(len(found))
    return found, places[keys]
