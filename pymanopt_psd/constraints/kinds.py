"""The constraints that users write, each checked and turned into a map with bounds."""

from __future__ import annotations

import abc
import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix, as_numbers
from pymanopt_psd._memory import require_arrays
from pymanopt_psd.constraints.block import ConstraintBlock
from pymanopt_psd.constraints.functions import affine_map, require_function
from pymanopt_psd.constraints.maps import EntryMap
from pymanopt_psd.constraints.matrices import (
    entry_map,
    has_hermitian_part,
    operator_map,
    stacked,
)
from pymanopt_psd.constraints.products import in_layout
from pymanopt_psd.constraints.rounding.halves import (
    beside_skew_parts,
    without_rounding,
)
from pymanopt_psd.constraints.rounding.levels import AMPLIFIED, IN_DATA
from pymanopt_psd.costs.bridge import BackendError
from pymanopt_psd.manifolds.layouts import Layout
from pymanopt_psd.manifolds.quotient import PSDManifold

_ERRORS = (ValueError, TypeError, IndexError, BackendError)
_SINGLE = "float32", "complex64"


class Named(abc.ABC):
    """A constraint or a term."""

    name: str | None

    @abc.abstractmethod
    def block(self, layout: Layout) -> ConstraintBlock:
        """Build the map and the bounds, as functions of the layout's Y."""

    @contextlib.contextmanager
    def naming(self, place: str | None = None) -> Iterator[None]:
        """A context that prefixes errors with the name of this constraint or term."""
        try:
            yield
        except _ERRORS as error:
            kind = next(k for k in _ERRORS if isinstance(error, k))
            raise kind(f"{self._title(place)}: {error}") from error

    def _title(self, place: str | None) -> str:
        title = type(self).__name__ + (f" {self.name!r}" if self.name else "")
        return title if place is None else f"{place} ({title})"


class Constraint(Named):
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
                raise ValueError(f"lower is above upper at index {crossed[0]}.")

    def describe(self, block: ConstraintBlock, k: int, position: int) -> str:
        """The name of the k-th value in a message, for ``constraints[position]``."""
        is_imaginary, k = divmod(k, int(np.prod(block.shape)))
        part = f"the {('real', 'imaginary')[is_imaginary]} part of " * block.is_complex
        return f"{part}value {k} of {self._title(f'constraints[{position}]')}"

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
        if (abs(lower.imag) > AMPLIFIED * abs(lower.real)).any():
            raise ValueError("equals is complex, but its values are real.")
        return lower.real, upper.real


class LinearConstraint(Constraint):
    """Bounds on tr(A_i X).

    Where that is complex, ``equals`` fixes it whole, and ``lower`` and ``upper`` bound
    its real part.

    Args:
        matrices: One square matrix or a sequence of them: dense, sparse or
            ``LinearOperator``, real or complex. For very many, give one sparse array
            of shape (m, n * n), each row a flat A_i.
        lower, upper, equals: A number, or one for each matrix.
        name: What error messages call it.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> bound = psd.LinearConstraint([np.ones((2, 2))], equals=6)
        >>> trace, cone = psd.LinearCost(np.eye(2)), psd.PSDCone(2)
        >>> print(round(psd.minimize(trace, cone, constraints=[bound]).cost, 3))
        3.0
    """

    _error: Array | float = IN_DATA
    """The relative rounding error of each matrix."""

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
            self.n, self.matrices = stacked(matrices)
            given = matrices if isinstance(matrices, list | tuple) else [matrices]
            types = [str(getattr(A, "dtype", "")) for A in given]
            self._error = np.where(np.isin(types, _SINGLE), AMPLIFIED, IN_DATA)
            self.count = (
                np.shape(self.matrices)[0]
                if sparse.issparse(self.matrices)
                else len(self.matrices)
            )
            # Only the manifold tells one square matrix from n² flattened ones.
            square = sparse.issparse(matrices) and self.count == 1
            if not (square and self.n in (self.lower.size, self.upper.size)):
                self._bounds((self.count,), True)

    def block(self, layout: Layout) -> ConstraintBlock:
        n, dtype, A = layout.whole.n, layout.whole.dtype, self._fitted(layout.whole)
        count = len(A) if isinstance(A, list) else A.shape[0]
        error = np.resize(self._error, count)
        is_whole = self.is_equality and dtype is complex
        read = operator_map if isinstance(A, list) else entry_map
        if is_whole:
            both = read(A, n, dtype, whole=True)
            block = ConstraintBlock(both, *self._bounds((count,), True), (count,), True)
            block = without_rounding(
                in_layout(block, layout), layout, np.tile(error, 2)
            )
            if np.isfinite(block.lower[count:]).any():
                return block
            lower, upper, doubtful = (
                np.asarray(each)[:count]
                for each in (block.lower, block.upper, block.doubtful)
            )
            real = ConstraintBlock(
                read(A, n, dtype), lower, upper, (count,), doubtful=doubtful
            )
            return in_layout(real, layout)
        block = ConstraintBlock(
            read(A, n, dtype), *self._bounds((count,), False), (count,)
        )
        if not (isinstance(A, list) or has_hermitian_part(A, block.map, AMPLIFIED)):
            both = entry_map(A, n, complex, whole=True)
            block = beside_skew_parts(block, layout, both, error)
        return without_rounding(in_layout(block, layout), layout)

    def _fitted(self, manifold: PSDManifold) -> Matrix:
        """The matrices, checked against the order and the field of X."""
        n, A = manifold.n, self.matrices
        if n != self.n and sparse.issparse(A) and self.count == 1 and self.n == n * n:
            A = A.reshape((n * n, n * n))  # A stack that happens to be square.
        elif n != self.n:
            raise ValueError(f"its matrices have order {self.n}, but X has order {n}.")
        if manifold.dtype is float and any(
            M.dtype.kind == "c" for M in (A if isinstance(A, list) else [A])
        ):
            raise ValueError(f"it is complex, but {type(manifold).__name__} is real.")
        return A


class EntryConstraint(Constraint):
    """Bounds on X[rows, columns].

    Where X is complex, ``equals`` fixes the whole entry, and ``lower`` and ``upper``
    bound its real part.

    Args:
        rows, columns: Integer arrays that broadcast together, as in NumPy indexing.
        lower, upper, equals: A number, or one for each entry.
        name: What error messages call it.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> bound = psd.EntryConstraint(0, 1, lower=3)
        >>> trace, cone = psd.LinearCost(np.eye(2)), psd.PSDCone(2)
        >>> print(round(psd.minimize(trace, cone, constraints=[bound]).cost, 3))
        6.0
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
            require_arrays(10, self.indices[0].shape, "a constraint on {} entries")
            for index in self.indices:
                if index.size and index.dtype.kind not in "iu":
                    raise TypeError(f"indices must be integers, not {index.dtype}.")
            self._bounds(self.indices[0].shape, True)

    def block(self, layout: Layout) -> ConstraintBlock:
        manifold = layout.whole
        n, shape = manifold.n, self.indices[0].shape
        for index in self.indices:
            for bad in index[(index < -n) | (index >= n)].flat[:1]:
                raise IndexError(f"the index {bad} is out of range for order {n}.")
        i, j = (index.astype(np.intp).ravel() % n for index in self.indices)
        is_complex = self.is_equality and manifold.dtype is complex
        if is_complex:
            i, j = np.tile(i, 2), np.concatenate([j, n + j])
        found = EntryMap(i, j, None, n, manifold.dtype)
        block = ConstraintBlock(
            found, *self._bounds(shape, is_complex), shape, is_complex
        )
        return without_rounding(in_layout(block, layout), layout)


class FunctionConstraint(Constraint):
    """Bounds on a function of Y that is affine in X = YY*, which is checked.

    Args:
        function: Written with ``autograd.numpy``, or under Pymanopt's decorator for
            JAX or PyTorch. It takes what the cost takes, and returns a number or an
            array. If that is complex, ``equals`` fixes it whole, and bounds hold its
            real part.
        lower, upper, equals: A number, or one for each value.
        name: What error messages call it.

    Examples:
        >>> import autograd.numpy as anp
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> bound = psd.FunctionConstraint(lambda Y: anp.sum(Y**2, 1), lower=[1, 2])
        >>> trace, cone = psd.LinearCost(np.eye(2)), psd.PSDCone(2)
        >>> print(round(psd.minimize(trace, cone, constraints=[bound]).cost, 3))
        3.0
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        lower: Any = None,
        upper: Any = None,
        equals: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(lower, upper, equals, name)
        with self.naming():
            require_function(function)
        self.function = function

    def block(self, layout: Layout) -> ConstraintBlock:
        found, shape, is_complex, centre = affine_map(
            self.function, layout, self.is_equality
        )
        lower, upper = (b + centre for b in self._bounds(shape, is_complex))
        return without_rounding(
            ConstraintBlock(found, lower, upper, shape, is_complex), layout
        )


def _bound(value: Any, name: str, absent: float | None) -> Array:
    bound = np.array(as_numbers(absent if value is None else value, name))
    if absent is not None and bound.dtype.kind == "c":
        raise ValueError(f"{name} must be real.")
    for index in np.flatnonzero(~np.isfinite(bound) & (bound != absent))[:1]:
        raise ValueError(f"{name} is {bound.flat[index]} at index {index}.")
    return bound
