"""Linear maps from X to real vectors, c_i = tr(A_i X), that work on factors alone."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix, adjoint, distinct, gaussian, inner, norm
from pymanopt_psd.costs.tracing import Tape
from pymanopt_psd.linalg.basis import Basis
from pymanopt_psd.linalg.entries import paired, scattered
from pymanopt_psd.linalg.products import as_operator, rough_diagonal
from pymanopt_psd.manifolds.equations import ScalarConstraints

_PROBES = 8
"""The random products that estimate the norms of matrices that cannot be read."""
_MANY, _ERROR = 100, 2.0
"""Among so many estimates of one norm, the quartiles lie within this factor."""
_REACH = 1e24
"""The norm to which Y is scaled before a function is called, so that the function's
constant is negligible."""
_DENSE = 0.12
"""Above this share of X's entries, it is quicker to form X from a wide factor than to
pick them out."""
_WIDE = 0.25
"""Above so many columns for each row, adding a matrix to its adjoint is quicker than a
second product with the factor."""


class Map(abc.ABC):
    """Hermitian A_1, ..., A_count of order n."""

    def __init__(self, count: int, n: int, dtype: type) -> None:
        self.count, self.n, self.dtype = count, n, dtype

    def values(self, Y: Array) -> Array:
        """The image of YY*."""
        return self.change(Y, Y) / 2

    @abc.abstractmethod
    def change(self, Y: Array, Z: Array) -> Array:
        """The image of YZ* + ZY*."""

    @abc.abstractmethod
    def apply(self, y: Array, Z: Array) -> Array:
        """The product (sum y_i A_i) Z."""

    def linearized(self, Y: Array) -> tuple[Array, Callable[[Array], Array]]:
        """A new array of the values at Y, and ``apply`` with Y as its last argument."""
        return self.values(Y), lambda y: self.apply(y, Y)

    def matrix(self, y: Array) -> Matrix:
        """The sum of y_i A_i, in whatever form is at hand."""
        return as_operator(lambda Z: self.apply(y, Z), self.n, self.dtype)

    def diagonal(self, y: Array) -> Array:
        """The diagonal of that sum; an estimate where it is an operator."""
        return rough_diagonal(self.matrix(y))

    def squared_products(self, w: Array, Y: Array) -> Array | None:
        """The sum of w_i |A_i Y|², entry by entry, if one product can give it."""
        return None

    def congruent(self, basis: Basis) -> Map:
        """The same map after the change of variables Y = TZ."""
        return _CongruentMap(self, basis)

    @cached_property
    def norms(self) -> Array:
        """The Frobenius norm of each A_i, or an estimate that scales with it."""
        return self.magnitudes(np.ones(self.n), _PROBES)

    def magnitudes(self, d: Array, probes: int = _PROBES // 2) -> Array:
        """The norm of each diag(d) A_i diag(d), or an estimate from random probes."""
        shape = (probes, 2, self.n, 2)
        pairs = d[:, None] * gaussian(np.random.default_rng(0), shape, self.dtype)
        images = np.array([self.change(Y, Z) for Y, Z in pairs])
        variance = 8 if self.dtype is float else 16
        return np.hypot.reduce(images, initial=0.0) / np.sqrt(variance * probes)


class EntryMap(Map):
    """Combinations of entries of X. Column n + j stands for the imaginary part of j.

    Args:
        mix: The matrix that combines them, dense or sparse; None takes each alone.
    """

    def __init__(
        self, rows: Array, columns: Array, mix: Matrix | None, n: int, dtype: type
    ) -> None:
        super().__init__(len(rows) if mix is None else mix.shape[0], n, dtype)
        self.rows, self.columns = rows.astype(np.intp), columns.astype(np.intp)
        self.mix, self.transpose = mix, None if mix is None else mix.T
        self.dense = len(rows) > _DENSE * n * n
        if self.dense:  # Their places in X, viewed as real numbers.
            self.places = self.rows * n + self._partners
            if dtype is complex:
                self.places = 2 * self.places + (self.columns >= n)

    @property
    def joins(self) -> bool:
        """Whether the map forms X, so that it gains from sharing X with other maps."""
        return self.dense and not isinstance(self.mix, np.ndarray)

    @classmethod
    def joined(cls, maps: Sequence[EntryMap]) -> EntryMap:
        """The concatenation of several maps, which reads each entry of X once."""
        n = maps[0].n
        keys = np.concatenate([2 * n * part.rows + part.columns for part in maps])
        keys, slots = distinct(keys, 2 * n * n)
        mixes = [
            sparse.eye_array(part.count) if part.mix is None else part.mix
            for part in maps
        ]
        mix = sparse.block_diag(mixes, format="coo")
        mix = sparse.csr_array(
            (mix.data, (mix.row, slots[mix.col])), (mix.shape[0], len(keys))
        )
        rows, columns = np.divmod(keys, 2 * n)
        return cls(rows, columns, mix, n, maps[0].dtype)

    def congruent(self, basis: Basis) -> Map:
        if basis.monomial is None:
            return super().congruent(basis)
        (places, factors), n = basis.monomial, basis.T.shape[1]
        part, j = np.divmod(self.columns, self.n)
        mix, gains = self.mix, factors[self.rows] * factors[j]
        if (gains != 1).any():
            scaling = sparse.diags_array(gains, format="csr")
            mix = scaling if mix is None else mix @ scaling
        return EntryMap(places[self.rows], part * n + places[j], mix, n, self.dtype)

    def values(self, Y: Array) -> Array:
        if self.dense:
            return super().values(Y)
        entries = paired(self._real(Y), None, self.rows, self.columns)
        return entries if self.mix is None else self.mix @ entries

    def change(self, Y: Array, Z: Array) -> Array:
        if self._forms_x(Y):
            entries = _symmetric_product(Y, Z).view(float).take(self.places)
        else:
            entries = paired(self._real(Y), self._real(Z), self.rows, self.columns)
        return entries if self.mix is None else self.mix @ entries

    def apply(self, y: Array, Z: Array) -> Array:
        if self._forms_x(Z):
            if Z.shape[1] > _WIDE * self.n:
                return self.matrix(y) @ Z
            half = self._half(y)
            return half @ Z + adjoint(half) @ Z
        out = scattered(self._by_entry(y), self._real(Z) / 2, self.rows, self.columns)
        if self.dtype is float:
            return out
        return out[: self.n].view(complex) - 1j * out[self.n :].view(complex)

    def matrix(self, y: Array) -> Matrix:
        if self.dense:
            half = self._half(y)
            return half + adjoint(half)
        part, j = np.divmod(self.columns, self.n)
        data = self._weights(y) * (1 if self.dtype is float else 1j**part)
        upper = sparse.csr_array((data, (self.rows, j)), (self.n, self.n))
        return upper + upper.conj().T

    def diagonal(self, y: Array) -> Array:
        slots = np.flatnonzero(self.rows == self.columns)
        return np.bincount(self.rows[slots], self._by_entry(y)[slots], self.n)

    def squared_products(self, w: Array, Y: Array) -> Array | None:
        if self.mix is not None:
            largest, squared_mix = self._squared_mix
            if (
                not sparse.issparse(squared_mix)
                or np.diff(squared_mix.indptr).max() > 1
            ):
                return None
            w = squared_mix.T @ (w * largest * largest)
        return scattered(w * self.squares / 2, abs(Y) ** 2, self.rows, self._partners)

    @cached_property
    def squares(self) -> Array:
        """The squared norm of the Hermitian matrix that picks each entry."""
        squares = np.where(self.rows == self.columns, 1.0, 0.5)
        squares[self.rows + self.n == self.columns] = 0  # The diagonal is real.
        return squares

    def magnitudes(self, d: Array, probes: int = 0) -> Array:
        if self.mix is None:
            return self._roots * d[self.rows] * d[self._partners]
        (largest, squared_mix), top = self._squared_mix, d.max() or 1.0
        diagonal = (d / top) ** 2  # Normalized, to avoid overflow.
        entries = self.squares * diagonal[self.rows] * diagonal[self._partners]
        return largest * top**2 * np.sqrt(squared_mix @ entries)

    @cached_property
    def _roots(self) -> Array:
        return np.sqrt(self.squares)

    @cached_property
    def _partners(self) -> Array:
        return self.columns if self.dtype is float else self.columns % self.n

    @cached_property
    def _squared_mix(self) -> tuple[Array, Matrix]:
        """The largest entry in each row of ``mix``, and (mix / largest)² entrywise."""
        assert self.mix is not None
        largest = abs(self.mix).max(axis=1)
        largest = largest.toarray().ravel() if sparse.issparse(largest) else largest
        scaled = self.mix / np.where(largest, largest, 1)[:, None]
        squared = scaled * scaled
        return largest, squared.tocsr() if sparse.issparse(squared) else squared

    def _forms_x(self, Y: Array) -> bool:
        """Whether that is quicker for this factor, in nominal nanoseconds."""
        k = Y.shape[1]
        picking = 2e4 + len(self.rows) * (2 + k)
        return self.dense and picking > self.n**2 * (2.5 + 0.09 * k)

    def _by_entry(self, y: Array) -> Array:
        return y if self.transpose is None else self.transpose @ y

    def _weights(self, y: Array) -> Array:
        return self._by_entry(y) / 2

    def _half(self, y: Array) -> Array:
        size = self.n**2 * (1 if self.dtype is float else 2)
        flat = np.bincount(self.places, self._weights(y), size)
        return flat.view(self.dtype).reshape(self.n, self.n)

    def _real(self, Y: Array) -> Array:
        """Im <a, b> = Re <a, ib>, and real parts are inner products of real rows."""
        if self.dtype is float:
            return Y
        return np.ascontiguousarray(np.vstack([Y, 1j * Y])).view(float)


def _symmetric_product(Y: Array, Z: Array) -> Array:
    """YZ* + ZY*."""
    if Z is Y:
        return 2 * Y @ adjoint(Y)
    if Y.shape[1] > _WIDE * len(Y):
        half = Y @ adjoint(Z)
        return np.add(half, adjoint(half), order="C")
    return np.hstack([Y, Z]) @ adjoint(np.hstack([Z, Y]))


class OperatorMap(Map):
    """Each A_i is a Hermitian ``LinearOperator``."""

    def __init__(self, operators: Sequence[Matrix], n: int, dtype: type) -> None:
        super().__init__(len(operators), n, dtype)
        self.operators = operators

    def change(self, Y: Array, Z: Array) -> Array:
        return np.array([2 * inner(Y, A @ Z) for A in self.operators])

    def apply(self, y: Array, Z: Array) -> Array:
        out = np.zeros_like(Z)
        for weight, A in zip(y, self.operators, strict=True):
            out += weight * (A @ Z)
        return out


class FunctionMap(Map):
    """The linear part of a real, flat autograd function of Y that is affine in X.

    It is called at a large multiple of Y, where its constant hides no digits.
    """

    def __init__(
        self, function: Callable[[Any], Any], offset: Array, n: int, dtype: type
    ) -> None:
        super().__init__(len(offset), n, dtype)
        self.function, self.offset = function, offset
        self._reach = _REACH * abs(offset).max(initial=1.0) ** 0.5

    def values(self, Y: Array) -> Array:
        s = self._multiple(Y)
        return (self.function(s * Y) - self.offset) / s / s

    def change(self, Y: Array, Z: Array) -> Array:
        s, t = self._multiple(Y), self._multiple(Z)  # Any step is exact on a quadratic.
        Y, Z = s * Y, t * Z
        change = self.function(Y + Z) - self.function(Y - Z)
        return change / (2 * s) / t if Y.any() and Z.any() else np.zeros(self.count)

    @cached_property
    def norms(self) -> Array:
        """Many estimates that differ only as their errors do are given one value.

        Otherwise those errors would weigh the constraints unevenly.
        """
        found = self.magnitudes(np.ones(self.n), _PROBES)
        if self.count < _MANY:
            return found
        low, middle, high = np.quantile(found, [0.25, 0.5, 0.75])
        is_near = (middle / _ERROR**2 < found) & (found < middle * _ERROR**2)
        return np.where(is_near & (high < _ERROR * low), middle, found)

    def linearized(self, Y: Array) -> tuple[Array, Callable[[Array], Array]]:
        s = self._multiple(Y)
        tape = Tape(self.function, s * Y)

        def apply(y: Array) -> Array:
            return np.ascontiguousarray(tape.pull(y / (2 * s)), Y.dtype).conj()

        return (tape.output - self.offset) / s / s, apply

    def _multiple(self, Y: Array) -> float:
        """The factor by which to scale Y: a power of two, so that scaling is exact."""
        return math.ldexp(1.0, math.frexp(self._reach / (norm(Y) or self._reach))[1])

    def apply(self, y: Array, Z: Array) -> Array:
        tape = Tape(lambda V: anp.sum(y * self.function(V)), Z)
        return np.ascontiguousarray(tape.pull(np.array(0.5)), Z.dtype).conj()


class FaceMap(Map):
    """The entries of XF, for an F with a few orthonormal columns."""

    def __init__(self, F: Array, dtype: type) -> None:
        super().__init__(F.size * (1 if dtype is float else 2), len(F), dtype)
        self.F, self.Ft = F, adjoint(F)

    def change(self, Y: Array, Z: Array) -> Array:
        return (Y @ adjoint(self.Ft @ Z) + Z @ adjoint(self.Ft @ Y)).view(float).ravel()

    def apply(self, y: Array, Z: Array) -> Array:
        M = self.unflatten(y)
        return np.hstack([M, self.F]) @ (np.vstack([self.Ft @ Z, adjoint(M) @ Z]) / 2)

    def unflatten(self, y: Array) -> Array:
        """Multipliers as a matrix shaped like F."""
        return np.ascontiguousarray(y).view(self.dtype).reshape(self.F.shape)

    @cached_property
    def norms(self) -> Array:
        return np.full(self.count, 0.5**0.5)


class EquationMap(Map):
    """The equations of a manifold, as a map for extra constraints."""

    def __init__(self, equations: ScalarConstraints, dtype: type) -> None:
        super().__init__(equations.count, equations.n, dtype)
        self.equations = equations

    def change(self, Y: Array, Z: Array) -> Array:
        return 2 * self.equations.pair(Y, Z)

    def apply(self, y: Array, Z: Array) -> Array:
        return self.equations.apply(y, Z)

    def matrix(self, y: Array) -> Matrix:
        return self.equations.matrix(y)


class _CongruentMap(Map):
    def __init__(self, inner: Map, basis: Basis) -> None:
        super().__init__(inner.count, basis.T.shape[1], inner.dtype)
        self.inner, self.basis = inner, basis

    def values(self, Y: Array) -> Array:
        return self.inner.values(self.basis.T @ Y)

    def change(self, Y: Array, Z: Array) -> Array:
        return self.inner.change(self.basis.T @ Y, self.basis.T @ Z)

    def linearized(self, Y: Array) -> tuple[Array, Callable[[Array], Array]]:
        values, apply = self.inner.linearized(self.basis.T @ Y)
        return values, lambda y: self.basis.transpose @ apply(y)

    def apply(self, y: Array, Z: Array) -> Array:
        return self.basis.transpose @ self.inner.apply(y, self.basis.T @ Z)

    def magnitudes(self, d: Array, probes: int = _PROBES // 2) -> Array:
        if self.basis.monomial is None:
            return super().magnitudes(d, probes)
        places, factors = self.basis.monomial
        return self.inner.magnitudes(abs(factors) * d[places], probes)

    def matrix(self, y: Array) -> Matrix:
        return self.basis.congruence(self.inner.matrix(y))
