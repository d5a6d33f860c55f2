"""The elliptope: positive semidefinite matrices with unit diagonal."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, Matrix, Seed, as_order, row_inner
from pymanopt_psd.manifolds.equations import ScalarConstraints
from pymanopt_psd.manifolds.quotient import PSDManifold


class DiagonalConstraints(ScalarConstraints):
    """diag X = values: each row of Y lies on a sphere of its own."""

    def __init__(self, values: Array) -> None:
        super().__init__(len(values), values)
        self.row_norms = np.sqrt(values)
        self.block_size = 1 if (values == 1).all() else None

    def pair(self, Y: Array, Z: Array) -> Array:
        return row_inner(Y, Z)

    def apply(self, alpha: Array, Z: Array) -> Array:
        return alpha[:, None] * Z

    def matrix(self, alpha: Array) -> Matrix:
        from scipy import sparse

        steps = np.arange(self.n + 1, dtype=np.int32)
        return sparse.csr_array((alpha, steps[:-1], steps), shape=(self.n, self.n))

    def describe(self, index: int, found: float) -> str:
        wanted = self.values[index]
        return f"row {index} has norm {found**0.5:.6g}, not {wanted**0.5:.6g}"


class Elliptope(PSDManifold):
    """Correlation matrices X = YYᵀ of rank at most k: each row of Y has norm one.

    ``dist``, ``log`` and ``pair_mean`` align the two factors by a local search. They
    are exact for nearby points. For distant ones the geodesic found may not be the
    shortest, so that ``dist`` is an upper bound. At k = 1 no path joins two points,
    and they raise ``ValueError``.

    Args:
        n: The order of X.
        k: The number of columns of Y; two by default, or one if n is one.
        seed: Seeds the random points and vectors. Without it they follow
            ``np.random.seed``, as Pymanopt's do.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> Y = psd.Elliptope(4, 2, seed=0).random_point()
        >>> Y.shape, np.diag(Y @ Y.T).round(12)
        ((4, 2), array([1., 1., 1., 1.]))
    """

    complex_version = "ComplexElliptope"

    def __init__(self, n: int, k: int | None = None, *, seed: Seed = None) -> None:
        equations = DiagonalConstraints(np.ones(as_order(n)))
        super().__init__(equations, min(2, n) if k is None else k, seed)


class ComplexElliptope(PSDManifold):
    """Hermitian X = YYᴴ with unit diagonal, as a quotient by the unitary group.

    The arguments, and the limits of ``dist`` and ``log``, are those of ``Elliptope``.
    """

    dtype = complex

    def __init__(self, n: int, k: int = 1, *, seed: Seed = None) -> None:
        super().__init__(DiagonalConstraints(np.ones(as_order(n))), k, seed)
