"""The equations of a manifold for any symmetric A_i with A_i A_j = 0."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix, gaussian, norm
from pymanopt_psd.manifolds.equations import ScalarConstraints
from pymanopt_psd.manifolds.stack import Stack


class OrthogonalConstraints(ScalarConstraints):
    """tr(A_i X) = b_i, with each A_i scaled to about unit norm and each b_i positive.

    Args:
        witnesses: A slot array of vectors u_i in the range of A_i with u_iᵀA_i u_i > 0.
        projectors: Whether every A_i is an orthogonal projector.
    """

    def __init__(
        self, stack: Stack, values: Array, witnesses: Array, projectors: bool
    ) -> None:
        super().__init__(stack.n, values)
        self.stack, self.witnesses, self.projectors = stack, witnesses, projectors

    @cached_property
    def trace_bound(self) -> float:
        # W = sum A_i has <W, X> = sum b_i. If W >= floor I, that bounds the trace.
        from pymanopt_psd.linalg import cholesky

        W = self.matrix(np.ones(self.count))
        diagonal, floor = W.diagonal(), 0.0
        if diagonal.min() > 0:
            floor = (2 * diagonal - abs(W).sum(axis=1)).min() * (1 - 1e-12)
        if floor < diagonal.min() / 2:
            factor = cholesky.plan(W.toarray() if W.nnz > self.n**2 / 4 else W, 1e10)
            if factor is not None and factor.factor(0.0):
                for trial in 0.99 * diagonal.min() * 0.5 ** np.arange(40):
                    if (proven := factor.prove(-trial)) is not None:
                        floor = max(floor, -proven)
                        break
        return float(self.values.sum() / floor) if floor > 0 else np.inf

    def pair(self, Y: Array, Z: Array) -> Array:
        return self.stack.inner(self.stack.images @ Y, Z[self.stack.rows])

    def coefficients(self, Y: Array, Z: Array) -> Array:
        stack, AY = self.stack, self.stack.images @ Y
        return stack.inner(AY, Z[stack.rows]) / stack.inner(AY, AY)

    def apply(self, alpha: Array, Z: Array) -> Array:
        return self.stack.gather @ self.stack.weigh(alpha, self.stack.images @ Z)

    def matrix(self, alpha: Array) -> Matrix:
        stack = self.stack
        return stack.gather @ sparse.diags_array(alpha[stack.owners]) @ stack.images

    def restore(self, Y: Array) -> Array | None:
        stack = self.stack
        for _ in range(2):  # A second pass removes the rounding error of a long step.
            AY = stack.images @ Y
            excess = stack.inner(AY, Y[stack.rows]) - self.values
            linear, quadratic = stack.inner(AY, AY), stack.inner(AY, stack.blocks @ AY)
            discriminant = linear**2 - quadratic * excess
            if not (discriminant > 0).all():
                return None
            alpha = -excess / (linear + np.sqrt(discriminant))
            Y = Y + stack.gather @ stack.weigh(alpha, AY)
            if abs(alpha).max() < 1e-4:
                break
        return Y

    def sample(self, rng: Any, k: int, dtype: Any) -> Array:
        stack = self.stack
        parts = self.witnesses * gaussian(rng, (self.count, k))[stack.owners]
        sizes = stack.inner(parts, stack.blocks @ parts)
        Y = stack.gather @ stack.weigh(np.sqrt(self.values / sizes), parts)
        # That point is feasible but special. A random step makes it generic.
        Z = gaussian(rng, Y.shape)
        Z *= norm(Y) / (2 * norm(Z))
        return self.retract(Y, Z - self.apply(self.coefficients(Y, Z), Y))

    def geodesic(self, Y: Array, Z: Array) -> Array:
        self._require_projectors()
        return super().geodesic(Y, Z)

    def logarithm(self, Y: Array, W: Array) -> tuple[Array, float]:
        self._require_projectors()
        return super().logarithm(Y, W)

    def _require_projectors(self) -> None:
        if not self.projectors:
            raise NotImplementedError(
                "geodesics are known only where each A_i is a multiple of a projector "
                "(Theorem 10). Use the retraction."
            )
