"""The linear cost tr(CX)."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import (
    EPS,
    Array,
    Matrix,
    as_numbers,
    as_order,
    as_square,
    gaussian,
    norm,
    require_finite,
    require_square,
    row_inner,
)
from pymanopt_psd._once import once
from pymanopt_psd.costs.base import Cost, Expansion
from pymanopt_psd.costs.free_rows import as_rows, eliminated
from pymanopt_psd.linalg.products import multiplier
from pymanopt_psd.linalg.schur import SchurComplement
from pymanopt_psd.manifolds.layouts import Layout, ProductLayout
from pymanopt_psd.manifolds.quotient import PSDManifold

_FULL = 0.5
"""A sparse matrix with this share of its entries multiplies faster as an array."""


class LinearCost(Cost):
    """The cost f(X) = tr(CX), which makes the problem a semidefinite program.

    Args:
        C: A square array, sparse matrix or ``LinearOperator``, real or complex. It
            is replaced by its Hermitian part, which gives the same cost. On a product
            it is block diagonal, with one block for each factor.
        free: Rows of C, as numbers or a mask, that belong to free variables. The cost
            is then the least tr(Z*CZ), where Z has the factor Y in its other rows and
            anything in these. C must be positive definite on them.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> cost = psd.LinearCost(np.diag([3.0, 1.0, 2.0]))
        >>> print(round(psd.minimize(cost, psd.Spectahedron(3)).cost, 3))
        1.0
    """

    convex = linear = True

    def __init__(self, C: Any, free: Any = None) -> None:
        if isinstance(C, LinearOperator):
            if free is not None:
                raise TypeError("with free rows, C must be an array, dense or sparse.")
            self._store(_hermitian_operator(C))
            return
        C = as_square(C, "C")
        if not sparse.issparse(C) and np.count_nonzero(C) < C.size / 30:
            C = sparse.csr_array(C)
        C = _hermitian_part(C)
        if free is None or not len(rows := as_rows(free, C.shape[0])):
            self._store(C)
        else:
            self._store(eliminated(C, rows))

    @classmethod
    def of_hermitian(cls, C: Matrix) -> LinearCost:
        """The cost of a matrix that is Hermitian by construction, with no checks."""
        cost = cls.__new__(cls)
        cost._store(sparse.csr_array(C) if sparse.issparse(C) else C)
        return cost

    def _store(self, C: Matrix) -> None:
        self.C = C
        if isinstance(C, SchurComplement):
            self.dense, self._hessian = False, lambda Z: C.rough_product(2 * Z)
            return
        self.dense = not sparse.issparse(C)
        self.matrix = None if isinstance(C, LinearOperator) else C
        if self.matrix is not None:
            positive = np.count_nonzero(C.diagonal().real > 0)
            if positive == np.count_nonzero(C if self.dense else C.data):
                self.floor = 0.0  # C is diagonal and nonnegative.
        full = not self.dense and C.nnz > _FULL * C.shape[0] ** 2
        self._hessian = multiplier(C.toarray() if full else C, 2.0)

    def free_rows(self, Y: Any) -> Array:
        """The best free rows for a factor Y or a result, in the order of ``free``."""
        Y, C = as_numbers(getattr(Y, "point", Y), "Y"), self.C
        if Y.ndim != 2 or len(Y) != C.shape[0]:
            raise ValueError(f"Y must have {C.shape[0]} rows, but has shape {Y.shape}.")
        return C.free_rows(Y) if isinstance(C, SchurComplement) else Y[:0].copy()

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        if isinstance(self.C, SchurComplement):
            return type(self), (self.C.whole, slice(self.C.shape[0], None))
        return type(self), (self.C,)

    def __copy__(self) -> LinearCost:
        return self  # It never changes.

    def at(self, point: Array) -> Expansion:
        is_schur = isinstance(self.C, SchurComplement)
        return (_SchurExpansion if is_schur else _LinearExpansion)(self, point)

    def in_layout(self, layout: Layout) -> LinearCost:
        if not isinstance(layout, ProductLayout):
            return self
        self.validate(layout.whole)
        if self.matrix is None:
            raise TypeError(
                "on a Product, C must be an array, dense or sparse. For operators or "
                "free rows, write the cost as a function, with pymanopt_psd.matmul."
            )
        layout.require_inside(*self.C.nonzero())
        # The user's factors are the rows of TY.
        numbers, partners = np.arange(layout.whole.n), layout.blocks.partners
        phases = np.append(numbers**0, 1j * (partners[layout.places] != layout.places))
        columns = np.append(layout.places, partners[layout.places])
        T = sparse.csr_array((phases, (np.tile(numbers, 2), columns)))
        C = (T.conj().T @ sparse.csr_array(self.C) @ T).real.tocsr()
        C.eliminate_zeros()
        return LinearCost.of_hermitian(C)

    @classmethod
    def zero(cls, n: int) -> LinearCost:
        """The cost of a problem that has none."""
        return cls.of_hermitian(sparse.csr_array((n, n)))

    def validate(self, manifold: PSDManifold) -> None:
        n = self.C.shape[0]
        if n != manifold.n:
            less = " without its free rows" * isinstance(self.C, SchurComplement)
            raise ValueError(
                f"C has shape ({n}, {n}){less}, but the manifold's matrices have shape "
                f"({manifold.n}, {manifold.n})."
            )
        if self.C.dtype.kind == "c" and manifold.dtype is float:
            raise ValueError(
                f"C is complex, but {type(manifold).__name__} is real: use "
                f"{manifold.complex_version} for a Hermitian cost."
            )


class _LinearExpansion(Expansion):
    def __init__(self, cost: LinearCost, point: Array) -> None:
        super().__init__(point)
        self.cost = cost

    @cached_property
    def value(self) -> float:
        return float(row_inner(self.point, self.gradient).sum()) / 2

    @cached_property
    def gradient(self) -> Array:
        return self.hessian(self.point)

    def hessian(self, direction: Array) -> Array:
        return self.cost._hessian(direction)

    @cached_property
    def matrix_gradient(self) -> Matrix:
        return self.cost.C

    def cancellation(self) -> float:
        C, sizes = self.cost.C, abs(self.point)
        if isinstance(C, LinearOperator):
            return 0.0
        return EPS * float(row_inner(sizes, abs(C) @ sizes).sum())


class _SchurExpansion(_LinearExpansion):
    @cached_property
    def gradient(self) -> Array:
        return 2 * self.cost.C.matmat(self.point)

    def matrix_diagonal(self) -> Array:
        return self.cost.C.diagonal().real

    @cached_property
    def matrix_gradient_rounding(self) -> float:
        return self.cancellation() / norm(self.point) ** 2

    @once
    def cancellation(self) -> float:
        return self.cost.C.rounding(self.point)


def _hermitian_part(C: Matrix) -> Matrix:
    if C.dtype.kind == "c" and not (C.data if sparse.issparse(C) else C).imag.any():
        C = C.real.copy()
    if not sparse.issparse(C):
        return C / 2 + C.conj().T / 2
    mirror = C.T.tocsr()
    parts = zip(
        (C.indptr, C.indices, C.data),
        (mirror.indptr, mirror.indices, mirror.data.conj()),
        strict=True,
    )
    if all(np.array_equal(*pair) for pair in parts):
        return C
    return C / 2 + mirror.conj() / 2


def _hermitian_operator(C: LinearOperator) -> LinearOperator:
    require_square(C.shape, "C")
    probes = gaussian(np.random.default_rng(0), (as_order(C.shape[0]), 4))
    images = np.asarray(C @ probes)
    require_finite(images, "C times a random matrix")
    sample = probes.T @ images
    if norm(sample - sample.conj().T) <= 1e-13 * norm(images):
        return C
    try:
        C.rmatvec(probes[:, 0])
    except NotImplementedError:
        raise ValueError(
            "C is not symmetric to double precision, and taking its symmetric part "
            "needs rmatvec, which this LinearOperator lacks."
        ) from None
    return (C + C.H) / 2
