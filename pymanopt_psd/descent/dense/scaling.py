"""Nesterov and Todd's scaling of a primal and a dual point inside the cone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from pymanopt_psd._arrays import Array, adjoint
from pymanopt_psd.descent.dense.space import Stack


@dataclass(frozen=True, eq=False)
class Scaling:
    """X = G Λ G* and G* S G = Λ, for each block of a stack, with Λ diagonal.

    A G with fewer columns than rows holds X on a face at no further cost. Changes of X
    and S are given as the changes that they make in Λ.

    Attributes:
        values: The diagonal of each Λ.
    """

    stack: Stack
    G: Array
    values: Array

    @classmethod
    def plain(cls, stack: Stack, face: Array | None) -> Scaling:
        """The scaling that only leaves out the directions F of a face XF = 0."""
        count, n, _ = stack.shape
        basis = np.eye(n) if face is None else linalg.null_space(adjoint(face))
        G = np.tile(basis.astype(stack.dtype), (count, 1, 1))
        return cls(stack, G, np.zeros((count, basis.shape[1])))

    def between(self, x: Array, s: Array) -> Scaling:
        """From a plain scaling, that of x and s, which must be definite on its face."""
        return self.moved(self.dual(x), self.dual(s))

    @cached_property
    def diagonal(self) -> Array:
        """Λ."""
        return self.values[:, None] * np.eye(self.values.shape[1])

    def dual(self, s: Array) -> Array:
        """G* S G, from the vector of all the blocks of S.

        Any asymmetry that rounding left in it would grow, through G, into a residual in
        the constraints, since the factorizations read one triangle.
        """
        half = (
            adjoint(self.G) @ self.stack.matrices(s[..., self.stack.span] / 2) @ self.G
        )
        return half + adjoint(half)

    def primal(self, X: Array) -> Array:
        """This stack's part of the vector of G X G*."""
        return self.stack.vector(self.G @ X @ adjoint(self.G))

    def flat(self, changes: Array) -> Array:
        """Several changes as rows, which have the same inner products."""
        if self.values.shape[1] == self.stack.shape[1]:
            return self.stack.vector(changes)
        return np.ascontiguousarray(changes).view(float).reshape(len(changes), -1)

    def rates(self, change: Array) -> Array:
        """The eigenvalues of a change, relative to Λ."""
        if self.values.shape[1] == 1:
            return change.real[..., 0] / self.values
        roots = self.values**-0.5
        return np.linalg.eigvalsh(change * roots[:, None] * roots[..., None])

    def correction(self, target: float, X: Array, S: Array) -> Array:
        """The sum of the changes that bring XS to target I, given the predictor's."""
        product, values = X @ S, self.values
        aims = (target / values - values)[:, None] * np.eye(values.shape[1])
        return aims - (product + adjoint(product)) / (
            values[:, None] + values[..., None]
        )

    def moved(self, X: Array, S: Array) -> Scaling:
        """The scaling after these changes."""
        L = np.linalg.cholesky(self.diagonal + X)
        squares, V = np.linalg.eigh(adjoint(L) @ (self.diagonal + S) @ L)
        values = np.sqrt(squares)
        return Scaling(self.stack, self.G @ L @ (V / np.sqrt(values)[:, None]), values)
