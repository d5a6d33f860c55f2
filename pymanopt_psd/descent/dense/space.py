"""X as one real vector, and the projection on the semidefinite matrices."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.linalg.blocks import Blocks
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.manifolds.spectahedron import TraceConstraint

_PARTIAL, _SPARE = 0.1, 3
"""A partial eigendecomposition pays for up to this share of the eigenpairs, plus a few
spare ones."""


class Stack:
    """Blocks of one order and field. Each is its lower triangle, real parts first."""

    def __init__(self, count: int, n: int, is_complex: bool, start: int) -> None:
        i, j = np.tril_indices(n)
        self.places, self.weights = i * n + j, np.where(i == j, 1, 2**0.5)
        if is_complex:
            self.places = np.append(2 * self.places, 2 * self.places[i != j] + 1)
            self.weights = np.append(self.weights, self.weights[i != j])
        self.span = slice(start, start + count * len(self.places))
        self.lower = np.zeros((count, n, n), complex if is_complex else float)

    def fill(self, x: Array) -> Array:
        """The lower triangles of this stack's blocks of x, in a reused buffer."""
        count = len(self.lower)
        flat = self.lower.view(float).reshape(count, -1)
        flat[:, self.places] = x[self.span].reshape(count, -1) / self.weights
        return self.lower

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
        shape = *part.shape[:-1], *self.lower.shape
        X = np.zeros(shape, self.lower.dtype)
        flat = X.view(float).reshape(*shape[:-2], -1)
        flat[..., self.places] = part.reshape(*shape[:-2], -1) * (self.weights / 2)
        return X + X.conj().swapaxes(-1, -2)

    def positions(self, numbers: Array) -> tuple[Array, Array, Array]:
        """The i, j and c for which these entries of a block's x are 2 Re(c X_ji)."""
        is_complex, n = self.lower.dtype.kind == "c", self.lower.shape[1]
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
        self.stacks, self.size, self._rank = [], 0, 0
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
        parts = (np.tile(each.weights == 1, len(each.lower)) for each in self.stacks)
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
        if len(self.layout) == 1 and (x := self._from_few(v)) is not None:
            return x
        factors = self._factors(v)
        pairs = zip(self.stacks, factors, strict=True)
        return np.concatenate([stack.entries(Y) for stack, Y in pairs])

    def factor(self, v: Array) -> Array:
        """A factor Y of the projection of v."""
        return self.stacked([Y[..., ::-1] for Y in self._factors(self._on_face(v))])

    def stacked(self, factors: list[Array]) -> Array:
        """The manifold's Y, from a stack of factors for each stack of blocks."""
        return self.blocks.stacked(factors) if self.blocks else factors[0][0].copy()

    def _factors(self, v: Array) -> list[Array]:
        spectra = [np.linalg.eigh(stack.fill(v)) for stack in self.stacks]
        level = self._level(np.concatenate([each.ravel() for each, _ in spectra]))
        factors = []
        for values, vectors in spectra:
            self._rank = max(int(np.count_nonzero(values.max(axis=0) > level)), 1)
            roots = np.sqrt(np.maximum(values[:, None, -self._rank :] - level, 0))
            factors.append(vectors[..., -self._rank :] * roots)
        return factors

    def _level(self, values: Array) -> float:
        """The shift of the eigenvalues that gives the fixed trace after clipping."""
        if self.trace is None:
            return 0.0
        sums = np.cumsum(np.sort(values)[::-1])
        return float(((sums - self.trace) / np.arange(1, len(sums) + 1)).max())

    def _from_few(self, v: Array) -> Array | None:
        """The projection of one block, if it keeps or drops only a few eigenvalues."""
        (stack,), n = self.stacks, len(self.stacks[0].lower[0])
        keeps_few, count = 2 * self._rank < n, min(self._rank, n - self._rank) + _SPARE
        if count > _PARTIAL * n + _SPARE or n < 16 * _SPARE or not self._rank:
            return None
        V, wanted = (
            stack.fill(v)[0],
            (n - count, n - 1) if keeps_few else (0, count - 1),
        )
        values, vectors = linalg.eigh(V, subset_by_index=wanted, check_finite=False)
        if keeps_few:
            excess = values - self._level(values)
        else:  # The level depends on the others only through their sum.
            mean = (V.trace().real - values.sum()) / (n - count)
            level = self._level(np.append(values, np.full(n - count, mean)))
            excess = level - values
        if len(values) < count or excess.min() > 0:
            return None
        used = int(np.count_nonzero(excess > 0))
        self._rank = used if keeps_few else n - used
        part = stack.entries(vectors[None] * np.sqrt(np.maximum(excess, 0)))
        return part if keeps_few else v + part - level * (stack.weights == 1)

    def _on_face(self, v: Array) -> Array:
        """Project v on the face, with an eigenvalue on F too negative to be kept."""
        if (F := self.face) is None:
            return v
        V = self.stacks[0].fill(v)[0]
        V = V + np.tril(V, -1).conj().T
        image, depth = V @ F, 2 * np.linalg.norm(v) + (self.trace or 0.0)
        half = image - F @ (F.conj().T @ image - depth * np.eye(len(F.T))) / 2
        return self.coefficients(V - half @ F.conj().T - F @ half.conj().T)
