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
    as_order,
    as_square,
    gaussian,
    norm,
    require_finite,
    require_square,
    row_inner,
)
from pymanopt_psd.costs.base import Cost, Expansion
from pymanopt_psd.linalg.products import multiplier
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

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> cost = psd.LinearCost(np.diag([3.0, 1.0, 2.0]))
        >>> print(round(psd.minimize(cost, psd.Spectahedron(3)).cost, 3))
        1.0
    """

    convex = linear = True

    def __init__(self, C: Any) -> None:
        if isinstance(C, LinearOperator):
            self._store(_hermitian_operator(C))
        else:
            C = as_square(C, "C")
            if not sparse.issparse(C) and np.count_nonzero(C) < C.size / 30:
                C = sparse.csr_array(C)
            self._store(_hermitian_part(C))

    @classmethod
    def of_hermitian(cls, C: Matrix) -> LinearCost:
        """The cost of a matrix that is Hermitian by construction, with no checks."""
        cost = cls.__new__(cls)
        cost._store(sparse.csr_array(C) if sparse.issparse(C) else C)
        return cost

    def _store(self, C: Matrix) -> None:
        self.C, self.dense = C, not sparse.issparse(C)
        self.matrix = None if isinstance(C, LinearOperator) else C
        if self.matrix is not None:
            positive = np.count_nonzero(C.diagonal().real > 0)
            if positive == np.count_nonzero(C if self.dense else C.data):
                self.floor = 0.0  # C is diagonal and nonnegative.
        full = not self.dense and C.nnz > _FULL * C.shape[0] ** 2
        self._hessian = multiplier(C.toarray() if full else C, 2.0)

    def __reduce__(self) -> tuple[type, tuple[Matrix]]:
        return type(self), (self.C,)

    def __copy__(self) -> LinearCost:
        return self  # It never changes.

    def at(self, point: Array) -> Expansion:
        return _LinearExpansion(self, point)

    def in_layout(self, layout: Layout) -> LinearCost:
        if not isinstance(layout, ProductLayout):
            return self
        self.validate(layout.whole)
        if self.matrix is None:
            raise TypeError(
                "on a Product, C must be an array, dense or sparse. For operators, "
                "write the cost as a function, with pymanopt_psd.matmul."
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
            raise ValueError(
                f"C has shape ({n}, {n}), but the manifold's matrices have shape "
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
