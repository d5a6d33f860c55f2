"""The spectahedron: positive semidefinite matrices with unit trace."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, Matrix, Seed, as_order, inner
from pymanopt_psd.manifolds.equations import ScalarConstraints
from pymanopt_psd.manifolds.quotient import ComplexManifold, PSDManifold


class TraceConstraint(ScalarConstraints):
    """tr X = value: the whole of Y lies on one sphere."""

    def __init__(self, n: int, value: float = 1.0) -> None:
        super().__init__(as_order(n), np.array([value]))

    def pair(self, Y: Array, Z: Array) -> Array:
        return np.array([inner(Y, Z)])

    def apply(self, alpha: Array, Z: Array) -> Array:
        return alpha[0] * Z

    def matrix(self, alpha: Array) -> Matrix:
        from scipy import sparse

        return alpha[0] * sparse.eye_array(self.n, format="csr")

    def describe(self, index: int, found: float) -> str:
        return f"the trace of X is {found:.6g}, not {self.values[0]:.6g}"


def with_trace(like: PSDManifold, n: int, trace: float) -> PSDManifold:
    """The matrices of this order and trace, and otherwise as in ``like``."""
    kind = PSDManifold if like.dtype is float else ComplexManifold
    found = kind(TraceConstraint(n, trace), n if like.k == like.n else like.k, like.rng)
    found.blocks = like.blocks and like.blocks.extended(n)
    return found


class Spectahedron(PSDManifold):
    """Matrices X = YYᵀ of unit trace and rank at most k: Y has Frobenius norm one.

    ``dist``, ``log`` and ``pair_mean`` are exact: the distance is the angle between
    the two factors after the Procrustes rotation.

    Args:
        n: The order of X.
        k: The number of columns of Y.
        seed: Seeds the random points and vectors. Without it they follow
            ``np.random.seed``, as Pymanopt's do.
    """

    complex_version = "ComplexSpectahedron"

    def __init__(self, n: int, k: int = 1, *, seed: Seed = None) -> None:
        super().__init__(TraceConstraint(n), k, seed)


Spectrahedron = Spectahedron


class ComplexSpectahedron(PSDManifold):
    """Density matrices X = YYᴴ, as a quotient by the unitary group.

    The arguments are those of ``Spectahedron``.
    """

    dtype = complex

    def __init__(self, n: int, k: int = 1, *, seed: Seed = None) -> None:
        super().__init__(TraceConstraint(n), k, seed)
