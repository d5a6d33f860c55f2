"""The constraints that users write, each checked and turned into a map with bounds."""

from __future__ import annotations

import abc
import contextlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import Array, Matrix, as_numbers, gaussian, inner, norm
from pymanopt_psd.constraints.maps import (
    EntryMap,
    EquationMap,
    FunctionMap,
    Map,
    OperatorMap,
)
from pymanopt_psd.constraints.rounding import ROUNDING, cancelled, freed
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.manifolds.equations import ScalarConstraints
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.manifolds.spectahedron import TraceConstraint

_AFFINE = 1e-9
"""The relative error allowed in the identities that an affine function meets."""


@dataclass(frozen=True, eq=False)
class Rows:
    """lower <= map(X) <= upper.

    Attributes:
        shape, is_complex: The form of the user's multipliers. Complex ones take two
            rows each, all the real parts first.
    """

    map: Map
    lower: Array
    upper: Array
    shape: tuple[int, ...]
    is_complex: bool = False

    def fold(self, y: Array) -> Array:
        """Multipliers in the user's form."""
        if self.is_complex:
            y = y[: len(y) // 2] + 1j * y[len(y) // 2 :]
        return y.reshape(self.shape)

    def unfold(self, y: Array) -> Array:
        """The reverse."""
        y = y.ravel()
        return np.concatenate([y.real, y.imag]) if self.is_complex else y.real


def own_rows(manifold: PSDManifold) -> Rows | None:
    """A manifold's scalar equations, or a cone's ``max_trace``, as rows."""
    equations, n = manifold.constraints, manifold.n
    if isinstance(equations, ScalarConstraints):
        lower = upper = equations.values
    elif equations.count == 0 and equations.trace_bound < np.inf:
        lower, upper = np.array([-np.inf]), np.array([equations.trace_bound])
    else:
        return None
    found: Map
    if isinstance(equations, ScalarConstraints) and not isinstance(
        equations, TraceConstraint
    ):
        found = EquationMap(equations, manifold.dtype)
    else:
        found = EntryMap(np.arange(n), np.arange(n), np.ones((1, n)), n, manifold.dtype)
    return Rows(found, lower, upper, lower.shape)


class Constraint(abc.ABC):
    """Bounds on quantities that are affine in X."""

    def __init__(self, lower: Any, upper: Any, equals: Any, name: str | None) -> None:
        self.name = name
        with self.naming():
            if (equals is None) == (lower is None and upper is None):
                raise TypeError("give either equals, or lower, upper or both.")
            self.is_equality = equals is not None
            if self.is_equality:
                self.lower = self.upper = _bound(equals, "equals", None)
            else:
                self.lower = _bound(lower, "lower", -np.inf)
                self.upper = _bound(upper, "upper", np.inf)
            if (crossed := np.flatnonzero(self.lower.real > self.upper.real)).size:
                raise ValueError(f"lower is above upper in row {crossed[0]}.")

    @abc.abstractmethod
    def rows(self, manifold: PSDManifold) -> Rows:
        """This constraint on that manifold's matrices."""

    @contextlib.contextmanager
    def naming(self, position: int | None = None) -> Iterator[None]:
        """A block whose errors say which constraint they are about."""
        title = type(self).__name__ + (f" {self.name!r}" if self.name else "")
        title = title if position is None else f"constraints[{position}] ({title})"
        try:
            yield
        except (ValueError, TypeError, IndexError) as error:
            kind = next(
                k for k in (ValueError, TypeError, IndexError) if isinstance(error, k)
            )
            raise kind(f"{title}: {error}") from error

    def _bounds(self, shape: tuple[int, ...], is_complex: bool) -> tuple[Array, Array]:
        try:
            lower, upper = (
                np.broadcast_to(b, shape).ravel() for b in (self.lower, self.upper)
            )
        except ValueError:
            given = np.broadcast_shapes(self.lower.shape, self.upper.shape)
            raise ValueError(
                f"the bounds have shape {given}, but its values have shape {shape}."
            ) from None
        if is_complex:
            both = np.concatenate([lower.real, lower.imag])
            return both, both
        if lower.imag.any():
            raise ValueError("equals is complex, but its values are real.")
        return lower.real, upper.real


class LinearConstraint(Constraint):
    """Bounds on tr(A_i X).

    Args:
        matrices: One square matrix or a sequence of them: dense, sparse or
            ``LinearOperator``, real or complex. Only their Hermitian parts count. For
            very many, give one sparse array of shape (m, n * n), each row a flat A_i.
        lower, upper, equals: A number, or one for each matrix.
        name: What error messages call it.
    """

    def __init__(
        self,
        matrices: Any,
        *,
        lower: Any = None,
        upper: Any = None,
        equals: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(lower, upper, equals, name)
        with self.naming():
            self.n, self.matrices = _stacked(matrices)
            self.count = (
                np.shape(self.matrices)[0]
                if sparse.issparse(self.matrices)
                else len(self.matrices)
            )
            # Only the manifold tells one square matrix from a stack of n² rows.
            square = sparse.issparse(matrices) and self.count == 1
            if not (square and self.n in (self.lower.size, self.upper.size)):
                self._bounds((self.count,), False)

    def rows(self, manifold: PSDManifold) -> Rows:
        n, dtype, A = manifold.n, manifold.dtype, self.matrices
        if n != self.n and sparse.issparse(A) and self.count == 1 and self.n == n * n:
            A = A.reshape((n * n, n * n))  # A stack that happens to be square.
        elif n != self.n:
            raise ValueError(f"its matrices have order {self.n}, but X has order {n}.")
        if dtype is float and any(
            M.dtype.kind == "c" for M in (A if isinstance(A, list) else [A])
        ):
            raise ValueError(f"it is complex, but {type(manifold).__name__} is real.")
        if isinstance(A, list):
            bounds = self._bounds((len(A),), False)
            return Rows(OperatorMap(A, n, dtype), *bounds, (len(A),))
        if dtype is complex and self.is_equality:
            _warn_unless_hermitian(A, n)
        found = _entry_map(A, n, dtype)
        terms = np.full(len(found.rows), abs(A.data).max(initial=0.0))
        bounds = freed(
            *self._bounds((found.count,), False), cancelled(found.mix, terms)
        )
        return Rows(found, *bounds, (found.count,))


class EntryConstraint(Constraint):
    """Bounds on X[rows, columns].

    Where X is complex, ``equals`` fixes the whole entry, and ``lower`` and ``upper``
    bound its real part.

    Args:
        rows, columns: Integer arrays that broadcast together, as in NumPy indexing.
        lower, upper, equals: A number, or one for each entry.
        name: What error messages call it.
    """

    def __init__(
        self,
        rows: Any,
        columns: Any,
        *,
        lower: Any = None,
        upper: Any = None,
        equals: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(lower, upper, equals, name)
        with self.naming():
            self.indices = np.broadcast_arrays(np.array(rows), np.array(columns))
            for index in self.indices:
                if index.size and index.dtype.kind not in "iu":
                    raise TypeError(f"indices must be integers, not {index.dtype}.")
            self._bounds(self.indices[0].shape, True)

    def rows(self, manifold: PSDManifold) -> Rows:
        n, shape = manifold.n, self.indices[0].shape
        for index in self.indices:
            for bad in index[(index < -n) | (index >= n)].flat[:1]:
                raise IndexError(f"the index {bad} is out of range for order {n}.")
        i, j = (index.astype(np.intp).ravel() % n for index in self.indices)
        is_complex = self.is_equality and manifold.dtype is complex
        if is_complex:
            i, j = np.tile(i, 2), np.concatenate([j, n + j])
        found = EntryMap(i, j, None, n, manifold.dtype)
        bounds = freed(*self._bounds(shape, is_complex), found.norms == 0)
        return Rows(found, *bounds, shape, is_complex)


class FunctionConstraint(Constraint):
    """Bounds on a function of Y that is affine in X = YY*, which is checked.

    Args:
        function: Written with ``autograd.numpy``; returns a number or an array. If
            that is complex, ``equals`` fixes it whole, and bounds hold its real part.
        lower, upper, equals: A number, or one for each value.
        name: What error messages call it.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        *,
        lower: Any = None,
        upper: Any = None,
        equals: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(lower, upper, equals, name)
        with self.naming():
            if not callable(function):
                raise TypeError(f"it needs a function, not {type(function).__name__}.")
        self.function = function

    def rows(self, manifold: PSDManifold) -> Rows:
        n, dtype = manifold.n, manifold.dtype
        with np.errstate(all="ignore"):
            at_zero = as_numbers(self.function(np.zeros((n, 1), dtype)), "its value")
        is_complex = self.is_equality and at_zero.dtype.kind == "c"

        def flat(Y: Any) -> Any:
            values = anp.ravel(anp.array(self.function(Y)))
            if is_complex:
                return anp.concatenate([anp.real(values), anp.imag(values)])
            return anp.real(values)

        with np.errstate(all="ignore"):
            found = FunctionMap(flat, flat(np.zeros((n, 1), dtype)), n, dtype)
            found = _without_noise(found, is_complex)
            _require_affine(found, manifold)
        lower, upper = (
            b - found.offset for b in self._bounds(at_zero.shape, is_complex)
        )
        return Rows(
            found, *freed(lower, upper, found.norms == 0), at_zero.shape, is_complex
        )


def _bound(value: Any, name: str, absent: float | None) -> Array:
    bound = np.array(as_numbers(absent if value is None else value, name))
    if absent is not None and bound.dtype.kind == "c":
        raise ValueError(f"{name} must be real.")
    for row in np.flatnonzero(~np.isfinite(bound) & (bound != absent))[:1]:
        raise ValueError(f"{name} is {bound.flat[row]} in row {row}.")
    return bound


def _stacked(matrices: Any) -> tuple[int, Matrix]:
    """The order, and the flat matrices as rows of one; or a list of operators."""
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
        if any(isinstance(A, LinearOperator) for A in parts):
            return n, [LinearCost(A).C for A in parts]
        entries = [
            A.tocoo() if sparse.issparse(A) else sparse.coo_array(A) for A in parts
        ]
        owners = np.repeat(np.arange(len(parts)), [A.nnz for A in entries])
        places = np.concatenate([A.row.astype(np.int64) * n + A.col for A in entries])
        data = np.concatenate([A.data for A in entries])
        stack = sparse.coo_array((data, (owners, places)), (len(parts), n * n))
    for row in stack.row[~np.isfinite(stack.data)][:1]:
        raise ValueError(f"matrix {row} has a NaN or infinite entry.")
    is_complex = stack.dtype.kind == "c" and stack.data.imag.any()
    stack.data = (
        stack.data.astype(complex) if is_complex else stack.data.real.astype(float)
    )
    return n, stack


def _entry_map(stack: Matrix, n: int, dtype: type) -> EntryMap:
    """Re tr(AX) is the sum of Re A_ij Re X_ij + Im A_ij Im X_ij, over one triangle."""
    i, j = np.divmod(stack.col.astype(np.int64), n)
    keys = np.minimum(i, j) * 2 * n + np.maximum(i, j)
    data = np.concatenate([stack.data.real, stack.data.imag * np.sign(j - i)])
    used = data != 0
    keys, slots = np.unique(np.concatenate([keys, keys + n])[used], return_inverse=True)
    shape = stack.shape[0], max(len(keys), 1)
    mix = sparse.csr_array((data[used], (np.tile(stack.row, 2)[used], slots)), shape)
    dense = mix.nnz > shape[0] * shape[1] / 4
    rows, columns = np.divmod(keys if len(keys) else np.zeros(1, int), 2 * n)
    return EntryMap(rows, columns, mix.toarray() if dense else mix, n, dtype)


def _warn_unless_hermitian(stack: Matrix, n: int) -> None:
    if not stack.nnz:
        return
    i, j = np.divmod(stack.col.astype(np.int64), n)
    owners, places = np.tile(stack.row, 2), np.append(stack.col, j * n + i)
    slots = np.unique(places, return_inverse=True)[1]
    skew = sparse.csr_array(
        (np.append(stack.data, -stack.data.conj()), (owners, slots))
    )
    count, skew = skew.shape[0], skew.tocoo()
    sizes = np.bincount(stack.row, abs(stack.data), count)
    for row in np.flatnonzero(
        np.bincount(skew.row, abs(skew.data), count) > 1e-10 * sizes
    )[:1]:
        warnings.warn(
            f"matrix {row} of a LinearConstraint is not Hermitian, so only the real "
            "part of tr(AX) is fixed. To fix its imaginary part, add -1j * A, or use "
            "EntryConstraint or FunctionConstraint.",
            stacklevel=2,
        )


def _without_noise(found: FunctionMap, is_complex: bool) -> FunctionMap:
    """Hold constant the values that only rounding moves.

    Such a value is tiny beside the others, and differs between two factors of one X. Or
    it is a real or imaginary part that is tiny beside the other.
    """
    norms = found.norms
    noise = norms < ROUNDING * norms.max(initial=0.0)
    if noise.any():
        Y = gaussian(np.random.default_rng(0), (3, found.n, 2), found.dtype)
        turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
        first, second = (np.array([found.values(V) for V in W]) for W in (Y, Y @ turn))
        noise &= abs(first - second).sum(axis=0) >= 1e-3 * abs(first).sum(axis=0)
    if is_complex:
        noise |= norms < ROUNDING * np.roll(norms, len(norms) // 2)
    if not noise.any():
        return found

    def function(Y: Any) -> Any:
        return found.function(Y) * ~noise + found.offset * noise

    return FunctionMap(function, found.offset, found.n, found.dtype)


def _require_affine(found: FunctionMap, manifold: PSDManifold) -> None:
    """Then X adds up over the columns of Y, scales with them, and ignores rotations."""
    rng, n = np.random.default_rng(0), manifold.n
    Y = gaussian(rng, (n, 2), manifold.dtype) * np.sqrt(manifold.constraints.size / n)
    turn = np.linalg.qr(gaussian(rng, (2, 2), manifold.dtype))[0]
    parts = np.array([found.values(Y[:, :1]), found.values(Y[:, 1:])])
    others = np.array(
        [found.values(Y), found.values(Y @ turn), found.values(-3 * Y) / 9]
    )
    size = abs(parts).sum(axis=0) + abs(found.offset) + found.norms * inner(Y, Y) / n
    for row in np.flatnonzero(
        ~(abs(others - parts.sum(axis=0)) <= _AFFINE * size).all(axis=0)
    )[:1]:
        raise ValueError(
            f"value {row} is not affine in X = Y @ Y.T. Write it as sums of products "
            "of two entries from one column of Y, such as sum((B @ Y) ** 2)."
        )
    y = rng.standard_normal(found.count) / np.where(size, size, 1)
    try:
        claimed = inner(Y, found.apply(y, Y))
    except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
        raise TypeError(f"autograd cannot differentiate it ({error}).") from error
    if not abs(claimed - y @ others[0]) <= 1e3 * _AFFINE * (1 + norm(y * size)):
        raise ValueError("part of it is hidden from autograd; use autograd.numpy.")
