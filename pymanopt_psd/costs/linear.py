"""The linear cost tr(CX)."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import (
    Array,
    Matrix,
    as_square,
    gaussian,
    norm,
    require_finite,
    require_square,
    row_inner,
)
from pymanopt_psd.costs.base import Accelerator, Cost, Expansion, Operator
from pymanopt_psd.costs.inverse_iteration import InverseIteration
from pymanopt_psd.costs.sweeps import LANES, Sweeps
from pymanopt_psd.linalg import cholesky
from pymanopt_psd.linalg.products import multiplier
from pymanopt_psd.manifolds.quotient import PSDManifold

_FACTORIZATION_BUDGET = 300
"""A preconditioner may take as much work to factor as this many Hessian products."""


class LinearCost(Cost):
    """The cost f(X) = tr(CX), which makes the problem a semidefinite program.

    Args:
        C: A square array, sparse matrix or ``LinearOperator``, real or complex. It
            is replaced by its Hermitian part, which gives the same cost.
    """

    convex = True

    def __init__(self, C: Any) -> None:
        if isinstance(C, LinearOperator):
            self.C = _hermitian_operator(C)
        else:
            C = as_square(C, "C")
            if not sparse.issparse(C) and np.count_nonzero(C) < C.size / 30:
                C = sparse.csr_array(C)
            self.C = _hermitian_part(C)
        self.dense = not sparse.issparse(self.C)
        self._hessian = multiplier(self.C, 2.0)

    def __reduce__(self) -> tuple[type, tuple[Matrix]]:
        return type(self), (self.C,)

    def __copy__(self) -> LinearCost:
        return self  # It never changes.

    def at(self, point: Array) -> Expansion:
        return _LinearExpansion(self, point)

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

    def starting_rank(self, manifold: PSDManifold, tolerance: float) -> int:
        if not self._can_sweep(manifold):
            return max(manifold.k, manifold.constraints.min_columns + 2)
        # Solutions on sparse random graphs have rank near 0.4 sqrt(n), and few have
        # more. Short of that rank, every 11 columns divide the gap by e.
        wanted = min(
            0.4 * np.sqrt(manifold.n) + 1, max(-11 * np.log(tolerance) - 35, 1)
        )
        step = LANES if manifold.dtype is float else LANES // 2
        return max(manifold.k, step * int(np.ceil(wanted / LANES)))

    def accelerator(self, manifold: PSDManifold) -> Accelerator | None:
        norms, d = manifold.constraints.row_norms, manifold.constraints.block_size
        if norms is not None and self._can_sweep(manifold):
            return Sweeps(self.C, norms, manifold.dtype)
        if d is not None and sparse.issparse(self.C):
            return InverseIteration(self.C, d, 10 * _budget(self.C, manifold.k))
        return None

    def _can_sweep(self, manifold: PSDManifold) -> bool:
        if isinstance(self.C, LinearOperator) or manifold.constraints.row_norms is None:
            return False
        return manifold.constraints.block_size is None or not self._is_thin

    @cached_property
    def _is_thin(self) -> bool:
        """Whether C's graph is long chains or trees with few loops.

        Sweeps cross a chain one link at a time, while factoring it costs next to
        nothing.
        """
        C, n = self.C, self.C.shape[0]
        if not (sparse.issparse(C) and n > 100 and C.nnz < 3.5 * n):
            return False
        return cholesky.plan(C, 100 * C.nnz) is not None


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
    def slope(self) -> Matrix:
        return self.cost.C

    def preconditioner(self, manifold: PSDManifold) -> Operator | None:
        """Invert S + shift I, or its diagonal if it is too costly to factor.

        Before projection the Hessian is 2 S. The shift makes it positive definite,
        and falls with the gradient.
        """
        C, Y, constraints = self.cost.C, self.point, manifold.constraints
        if isinstance(C, LinearOperator):
            return None
        multipliers = constraints.coefficients(Y, self.gradient) / 2
        S = C - constraints.matrix(multipliers)
        diagonal = abs(S.diagonal().real)
        residual = norm(self.gradient / 2 - constraints.apply(multipliers, Y)) / norm(Y)
        shift = max(residual, 1e-10 * diagonal.mean())
        factor = cholesky.plan(S, _budget(C, Y.shape[1]))
        if factor is not None and factor.factor_near(shift):
            return factor.solve
        inverse = 1 / (diagonal + shift + 1e-3 * diagonal.mean())[:, None]
        return lambda Z: inverse * Z


def _budget(C: Matrix, k: int) -> float:
    """The work allowed for a factorization that is to speed up the descent."""
    entries = C.nnz if sparse.issparse(C) else C.size / 10
    return _FACTORIZATION_BUDGET * (entries + 20 * C.shape[0]) * k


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
    probes = gaussian(np.random.default_rng(0), (C.shape[0], 4))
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
