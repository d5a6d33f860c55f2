"""The block elliptope: each diagonal block of X is the identity."""

from __future__ import annotations

import numpy as np
from scipy.linalg import expm

from pymanopt_psd._arrays import (
    Array,
    Matrix,
    Seed,
    adjoint,
    as_integer,
    as_order,
    norm,
    polar,
)
from pymanopt_psd.manifolds.elliptope import DiagonalConstraints
from pymanopt_psd.manifolds.equations import DISCONNECTED, FEASIBLE, Equations
from pymanopt_psd.manifolds.quotient import PSDManifold


class BlockConstraints(Equations):
    """Each group of d rows of Y is orthonormal. Multipliers have shape (m, d, d)."""

    def __init__(self, m: int, d: int) -> None:
        self.m, self.d = m, d
        self.n = m * d
        self.count = m * d * (d + 1) // 2
        self.size = float(self.n)
        self.min_columns = self.block_size = d

    def split(self, Y: Array) -> Array:
        """View Y as a stack of m blocks of d rows."""
        return Y.reshape(self.m, self.d, -1)

    def coefficients(self, Y: Array, Z: Array) -> Array:
        # NumPy multiplies stacks of small matrices much faster if they are contiguous.
        products = self.split(Z) @ adjoint(self.split(Y)).copy()
        return (products + adjoint(products)) / 2

    def apply(self, alpha: Array, Z: Array) -> Array:
        return (alpha @ self.split(Z)).reshape(Z.shape)

    def matrix(self, alpha: Array) -> Matrix:
        from scipy import sparse

        steps = np.arange(self.m + 1, dtype=np.int32)
        blocks = sparse.bsr_array((alpha, steps[:-1], steps), shape=(self.n, self.n))
        return blocks.tocsr()

    def restore(self, Y: Array) -> Array:
        return polar(self.split(Y)).reshape(Y.shape)

    def violation(self, Y: Array) -> str | None:
        errors = abs(self.coefficients(Y, Y) - np.eye(self.d)).max(axis=(1, 2))
        worst = int(errors.argmax())
        if errors[worst] <= FEASIBLE:
            return None
        return f"diagonal block {worst} of X is {errors[worst]:.3g} from the identity"

    def geodesic(self, Y: Array, Z: Array) -> Array:
        # Each block solves Y'' = -(Y' Y'ᵀ) Y. In a frame that turns with the
        # constant skew matrix A, that equation has constant coefficients.
        position, velocity = self.split(Y), self.split(Z)
        A, speed = velocity @ adjoint(position), velocity @ adjoint(velocity)
        identity = np.broadcast_to(np.eye(self.d), A.shape)
        flow = expm(np.block([[A, identity], [-speed, A]]))[:, : self.d]
        state = np.concatenate([position, velocity], axis=1)
        return (expm(-A) @ flow @ state).reshape(Y.shape)

    def logarithm(self, Y: Array, W: Array) -> tuple[Array, float]:
        # There is no closed form: shoot, and transport each residual back to Y.
        velocity = np.zeros_like(Y)
        for _ in range(100):
            residual = W - self.geodesic(Y, velocity)
            if norm(residual) <= 1e-14 * norm(Y):
                break
            for time in (1, 0.75, 0.5, 0.25, 0):
                halt = self.restore(self.geodesic(Y, time * velocity)) if time else Y
                residual = residual - self.apply(
                    self.coefficients(halt, residual), halt
                )
            velocity = velocity + residual
        if norm(W - self.geodesic(Y, velocity)) > 1e-8 * norm(Y):
            raise ValueError(
                "the points are too far apart for dist, log and pair_mean to find a "
                "geodesic between them."
            )
        return velocity, max(norm(velocity), norm(W - Y))


class BlockElliptope(PSDManifold):
    """Matrices X = YYᵀ whose m diagonal blocks are the d x d identity.

    This is the relaxation of m orthogonal matrices, or rotations, of order d. The
    multipliers are symmetric blocks, and the retraction is polar. ``dist``, ``log``
    and ``pair_mean`` are iterative, and raise ``ValueError`` if they find no geodesic.

    Args:
        m: The number of blocks.
        d: The order of a block. At d = 1 this is ``Elliptope``.
        k: The number of columns of Y, at least d; one more than d by default.
        seed: Seeds the random points and vectors.
    """

    def __init__(
        self, m: int, d: int, k: int | None = None, *, seed: Seed = None
    ) -> None:
        self.m, self.d = m, d = as_integer(m, "m"), as_integer(d, "d")
        as_order(m * d)
        equations = BlockConstraints(m, d) if d > 1 else _UnitBlocks(np.ones(m))
        super().__init__(equations, min(d + 1, m * d) if k is None else k, seed)

    def _procrustes(self, Y: Array, W: Array) -> Array:
        if Y.shape[1] > self.d:
            return super()._procrustes(Y, W)
        # A square block cannot change the sign of its determinant along a path.
        shape = (self.m, self.d, self.d)
        signs = np.sign(np.linalg.det(Y.reshape(shape) @ adjoint(W.reshape(shape))))
        if signs.min() != signs.max():
            raise ValueError(DISCONNECTED)
        left, _, right = np.linalg.svd(W.T @ Y)
        left[:, -1] *= signs[0] * np.sign(np.linalg.det(left @ right))
        return left @ right


class _UnitBlocks(DiagonalConstraints):
    """Blocks of order one, which take the elliptope's fast path."""

    def report(self, alpha: Array) -> Array:
        return alpha.reshape(-1, 1, 1)
