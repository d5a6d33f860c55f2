"""X as one real vector, and the projection on the semidefinite matrices."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.descent.dense.spectrum import Spectrum
from pymanopt_psd.linalg.blocks import Blocks
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.manifolds.spectahedron import TraceConstraint

_LARGE = 40
"""From this order, a lone block is projected with only the eigenvectors it needs."""


class Stack:
    """Blocks of one order and field. Each is its lower triangle, real parts first."""

    def __init__(self, count: int, n: int, is_complex: bool, start: int) -> None:
        i, j = np.tril_indices(n)
        self.places, self.weights = i * n + j, np.where(i == j, 1, 2**0.5)
        if is_complex:
            self.places = np.append(2 * self.places, 2 * self.places[i != j] + 1)
            self.weights = np.append(self.weights, self.weights[i != j])
        self.span = slice(start, start + count * len(self.places))
        self.shape = count, n, n
        self.dtype = np.dtype(complex if is_complex else float)

    @cached_property
    def _spread(self) -> tuple[Array, Array]:
        """For each real number in a block: which of its x, and what multiple of it."""
        i, j, units = self.positions(numbers := np.arange(len(self.places)))
        part = (units.imag != 0).astype(int)
        factors = np.zeros((*self.shape[1:], 1 + (self.dtype.kind == "c")))
        sources = np.zeros(factors.shape, np.intp)
        sources[i, j, part] = sources[j, i, part] = numbers
        factors[i, j, part] = 1 / self.weights
        factors[j, i, part] = (1 - 2 * part) / self.weights
        return sources, factors

    def entries(self, Y: Array) -> Array:
        """The part of x for a stack of factors."""
        return self.vector(Y @ Y.conj().swapaxes(1, 2))

    def vector(self, X: Array) -> Array:
        """The part of x for a stack of matrices, or for several such stacks."""
        flat = X.view(float).reshape(*X.shape[:-2], -1)
        return (flat.take(self.places, axis=-1) * self.weights).reshape(
            *X.shape[:-3], -1
        )

    def matrices(self, part: Array) -> Array:
        """The Hermitian matrices for this stack's part of x; undoes ``vector``."""
        shape, (sources, factors) = (*part.shape[:-1], *self.shape), self._spread
        X = part.reshape(*shape[:-2], -1).take(sources, axis=-1)
        X *= factors
        return X.view(self.dtype).reshape(shape)

    def positions(self, numbers: Array) -> tuple[Array, Array, Array]:
        """The i, j and c for which these entries of a block's x are 2 Re(c X_ji)."""
        is_complex, n = self.dtype.kind == "c", self.shape[1]
        places, is_imaginary = np.divmod(self.places[numbers], 1 + is_complex)
        factors = self.weights[numbers] / 2
        return *np.divmod(places, n), factors * (1j**is_imaginary if is_complex else 1)


class Space:
    """The blocks of X as a vector x whose norm is that of X.

    Args:
        trace: The trace of X, if it is fixed.
        face: Orthonormal columns F, if XF must vanish.

    Attributes:
        size: The length of x.
    """

    def __init__(
        self, manifold: PSDManifold, trace: float | None, face: Array | None
    ) -> None:
        self.n, self.dtype, self.face = manifold.n, manifold.dtype, face
        self.blocks, self.trace = manifold.blocks, trace
        self.holds_trace = isinstance(manifold.equations, TraceConstraint)
        self.layout = self.blocks or Blocks(np.array([self.n]), np.zeros(1, bool))
        self.stacks, self.size, self._needed = [], 0, self.n
        self._starts = np.zeros(len(self.layout), int)
        for members, rows, is_complex in self.layout.batches:
            is_complex |= self.dtype is complex
            count, order = rows.shape
            self.stacks.append(stack := Stack(count, order, is_complex, self.size))
            self._starts[members] = np.arange(self.size, stack.span.stop)[
                :: len(stack.places)
            ]
            self.size = stack.span.stop

    def reader(self, rows: Array, columns: Array) -> sparse.csr_array:
        """The matrix that takes x to these entries of YY*, as an ``EntryMap`` has them.

        A complex block of a product is [[Re X, -Im X], [Im X, Re X]] / 2 there.
        """
        layout, (sign, columns) = self.layout, np.divmod(columns, self.n)
        block = layout.labels[rows]
        n, start = layout.orders[block], layout.starts[block]
        (below, i), (right, j) = (np.divmod(k - start, n) for k in (rows, columns))
        sign = sign + below - right  # Zero for a real part.
        low, high = np.minimum(i, j), np.maximum(i, j)
        places = self._starts[block] + high * (high + 1) // 2 + low
        places += (sign != 0) * (n * (n + 1) // 2 - high)
        factors = np.where(sign, sign * np.sign(i - j), 1) * np.where(
            i == j, 1, 0.5**0.5
        )
        factors *= (layout.labels[columns] == block) / (1 + layout.is_complex[block])
        used = factors != 0
        parts = factors[used], places[used], np.append(0, np.cumsum(used))
        return sparse.csr_array(parts, (len(rows), self.size))

    def coefficients(self, C: Matrix) -> Array:
        """The c for which c @ x = tr(CX)."""
        if self.blocks is None and not sparse.issparse(C):
            (stack,), C = self.stacks, np.ascontiguousarray(C, self.dtype)
            return C.view(float).take(stack.places) * stack.weights
        C = sparse.coo_array(C)
        c = C.data.real @ self.reader(C.row, C.col.astype(int))
        if self.dtype is complex:
            c += C.data.imag @ self.reader(C.row, C.col.astype(int) + self.n)
        return c

    def identity(self) -> Array:
        """The vector x of the identity matrix."""
        parts = (np.tile(each.weights == 1, each.shape[0]) for each in self.stacks)
        return np.concatenate([*parts], dtype=float)

    def vector(self, Y: Array) -> Array:
        """The vector x of YY*."""
        pairs = zip(self.stacks, self.layout.batches, strict=True)
        return np.concatenate([stack.entries(batch.take(Y)) for stack, batch in pairs])

    def product(self, x: Array, Y: Array) -> Array:
        """XY."""
        if self.blocks is None:
            return self.stacks[0].matrices(x)[0] @ Y
        out = np.empty_like(Y)
        for stack, batch in zip(self.stacks, self.blocks.batches, strict=True):
            batch.put(out, stack.matrices(x[stack.span]) @ batch.take(Y))
        return out

    def project(self, v: Array) -> Array:
        """The nearest semidefinite x, with any trace and face."""
        v = self._on_face(v)
        is_lone = len(self.layout) == 1 and self.stacks[0].shape[1] >= _LARGE
        if is_lone and (x := self._from_fewer(v)) is not None:
            return x
        factors = self._factors(v)
        pairs = zip(self.stacks, factors, strict=True)
        return np.concatenate([stack.entries(Y) for stack, Y in pairs])

    def factor(self, v: Array) -> Array:
        """A factor Y of the projection of v."""
        return self.stacked([Y[..., ::-1] for Y in self._factors(self._on_face(v))])

    def truncations(self, x: Array, shares: Sequence[float]) -> Iterator[Array]:
        """Factors of x without the eigenvalues below each share of a block's mean."""
        spectra = [np.linalg.eigh(each.matrices(x[each.span])) for each in self.stacks]
        last = -1
        for share in shares:
            parts, count = [], 0
            for values, vectors in spectra:
                kept = values > np.maximum(share * values.mean(axis=1)[:, None], 0)
                roots = vectors * np.sqrt(values * kept)[:, None]
                parts.append(roots[..., ::-1][..., : kept.sum(axis=1).max() or 1])
                count += kept.sum()
            if last < (last := count):
                yield self.stacked(parts)

    def least_eigenvalue(self, x: Array) -> float:
        """The least eigenvalue of any block, outside the face."""
        x = -self._on_face(-x)
        blocks = (each.matrices(x[each.span]) for each in self.stacks)
        return min(np.linalg.eigvalsh(X).min() for X in blocks)

    def stacked(self, factors: list[Array]) -> Array:
        """The manifold's Y, from a stack of factors for each stack of blocks."""
        return self.blocks.stacked(factors) if self.blocks else factors[0][0].copy()

    def _factors(self, v: Array) -> list[Array]:
        spectra = [np.linalg.eigh(each.matrices(v[each.span])) for each in self.stacks]
        level = self._level(np.concatenate([each.ravel() for each, _ in spectra]))
        factors = []
        for values, vectors in spectra:
            rank = max(int(np.count_nonzero(values.max(axis=0) > level)), 1)
            roots = np.sqrt(np.maximum(values[:, None, -rank:] - level, 0))
            factors.append(vectors[..., -rank:] * roots)
        return factors

    def _level(self, values: Array) -> float:
        """The shift of the eigenvalues that gives the fixed trace after clipping."""
        if self.trace is None:
            return 0.0
        sums = np.cumsum(np.sort(values)[::-1])
        return float(((sums - self.trace) / np.arange(1, len(sums) + 1)).max())

    def _from_fewer(self, v: Array) -> Array | None:
        """The projection of one block, from the fewer of the kept and the dropped."""
        (stack,) = self.stacks
        spectrum = Spectrum(stack.matrices(v)[0], self._needed)
        values, level = spectrum.values, self._level(spectrum.values)
        dropped = int(np.count_nonzero(values <= level))
        keeps_fewer = 2 * dropped >= len(values)
        span = slice(dropped, None) if keeps_fewer else slice(dropped)
        if (vectors := spectrum.vectors(span)) is None:
            return None
        self._needed = vectors.shape[1]
        part = stack.entries(vectors[None] * np.sqrt(abs(values[span] - level)))
        return part if keeps_fewer else v + part - level * (stack.weights == 1)

    def _on_face(self, v: Array) -> Array:
        """Project v on the face, with an eigenvalue on F too negative to be kept."""
        if (F := self.face) is None:
            return v
        V = self.stacks[0].matrices(v)[0]
        image, depth = V @ F, 2 * np.linalg.norm(v) + (self.trace or 0.0)
        half = image - F @ (F.conj().T @ image - depth * np.eye(len(F.T))) / 2
        return self.coefficients(V - half @ F.conj().T - F @ half.conj().T)
