"""The dual matrix S = grad f(X) - sum lambda_i A_i of equation (7)."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import EPS, Array, Matrix, adjoint, gaussian, inner, norm
from pymanopt_psd._memory import require_memory
from pymanopt_psd.costs.base import Operator
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.costs.matrix_gradients import FromGradients
from pymanopt_psd.linalg.products import OperatorSum, multiplier
from pymanopt_psd.linalg.schur import ProjectedSquares, SchurComplement

SMALL = 400
"""Up to this order, dense linear algebra on S is cheaper than iterating."""
FORMED = 1000
"""Up to this order, forming S takes fewer calls of a user's cost than a test would."""
_BLOCK = 128
"""The columns to form at a time, which bounds the arrays inside that cost."""
_SYMMETRIC = 1e-13
"""A formed gradient in X with a smaller relative asymmetry is exact to rounding."""
_LEAST_DIAGONAL = 0.03
"""The least guess at a diagonal entry, as a share of a typical eigenvalue."""


class DualMatrix:
    """S at one point: an explicit matrix where the cost has one, else an operator.

    Args:
        offsets: What to take off the multipliers (8), if anything.
        error: The norm of any error in S that the point does not know of.

    Attributes:
        witness: A vector of negative curvature, once a test has come across one.
    """

    def __init__(
        self,
        point: Iterate,
        rng: np.random.Generator,
        offsets: Array | None = None,
        error: float = 0.0,
    ) -> None:
        self.error = error
        self.offsets, self.multipliers = offsets, point.multipliers
        if offsets is not None:
            self.multipliers = point.multipliers - offsets
        self.point, self.rng = point, rng
        self.n, self.dtype = len(point.Y), point.Y.dtype
        self.equations = point.manifold.equations
        self.matrix_gradient = point.expansion.matrix_gradient
        self.witness: Array | None = None
        self.matrix: Matrix | None = None
        self._asymmetry, self._is_symmetric = 0.0, False
        blocks = point.manifold.blocks
        self._blocks = blocks if blocks and blocks.height <= SMALL else None
        is_slow = isinstance(self.matrix_gradient, FromGradients) and not self._blocks
        is_schur = isinstance(self.matrix_gradient, SchurComplement)
        if self.n <= (FORMED if is_slow else SMALL) and not is_schur:
            self.matrix = self.dense()
        elif self._blocks and isinstance(self.matrix_gradient, LinearOperator):
            self.matrix = self._formed() - self.equations.matrix(self.multipliers)
        elif not isinstance(self.matrix_gradient, LinearOperator):
            self.matrix = self.matrix_gradient - self.equations.matrix(self.multipliers)
        self._explicit = None if self.matrix is None else multiplier(self.matrix)

    def multiply(self, V: Array) -> Array:
        """S @ V, for a matrix V."""
        if self._explicit is not None:
            return self._explicit(V)
        return self.point.dual_product(self.multipliers, V)

    @cached_property
    def factorable(self) -> Matrix | None:
        """S in a form that can be factored without being formed, if it has one."""
        if self.matrix is None and isinstance(self.matrix_gradient, SchurComplement):
            return self.matrix_gradient.minus(self.equations.matrix(self.multipliers))
        return self.matrix

    def dense(self) -> Array:
        """S as a new n x n array."""
        n, matrix_gradient, self._is_symmetric = self.n, self.matrix_gradient, False
        if n > SMALL:
            require_memory(4 * n * n * self.dtype.itemsize, "the dense dual matrix")
        matrix_gradient = (
            self._formed()
            if isinstance(matrix_gradient, LinearOperator)
            else matrix_gradient
        )
        matrix_gradient = (
            matrix_gradient.toarray()
            if sparse.issparse(matrix_gradient)
            else matrix_gradient
        )
        identity = np.eye(n, dtype=self.dtype)
        return matrix_gradient - self.equations.apply(self.multipliers, identity)

    def _formed(self) -> Matrix:
        """The gradient in X as a matrix, where the cost gives it as an operator."""
        # A gradient gives the columns for a quarter of the work of a Hessian.
        if isinstance(self.matrix_gradient, FromGradients):
            matrix = self._columns(self.matrix_gradient.product)
        matrix = (
            matrix if self._is_symmetric else self._columns(self.matrix_gradient.matmat)
        )
        return (matrix + matrix.conj().T) / 2

    def _columns(self, product: Operator) -> Matrix:
        """The matrix of an operator. Its asymmetry is noted, as a measure of error."""
        n, stray = self.n, 0.0
        if self._blocks:  # One more column finds any entries outside the blocks.
            probe = gaussian(np.random.default_rng(0), (n, 1))
            image = product(np.hstack([self._blocks.identities(), probe]))
            matrix = self._blocks.matrix(image)
            stray = norm(matrix @ probe - image[:, -1:])
            skew, size = norm((matrix - matrix.T).data), norm(matrix.data)
        else:
            parts = np.array_split(np.eye(n, dtype=self.dtype), -(-n // _BLOCK), axis=1)
            matrix = np.hstack([product(part) for part in parts])
            skew, size = norm(matrix - adjoint(matrix)), norm(matrix)
        self._asymmetry = max(skew / np.sqrt(n), stray)
        self._is_symmetric = max(skew, stray) <= _SYMMETRIC * size
        return matrix

    @cached_property
    def complementarity(self) -> float:
        """<S, X>."""
        if self.offsets is None:
            return self.point.complementarity
        return self.point.complementarity + inner(self.point.Y, self._moved)

    @cached_property
    def ritz(self) -> tuple[Array, Array]:
        """The eigenpairs of S on the span of Y, as ``Iterate.ritz`` gives them."""
        point = self.point
        if self.offsets is None:
            return point.ritz
        T = point.whitening
        change = adjoint(T) @ (adjoint(point.Y) @ self._moved) @ T
        values, vectors = np.linalg.eigh(point.compression + change)
        return values, vectors

    @property
    def _moved(self) -> Array:
        assert self.offsets is not None
        return self.equations.apply(self.offsets, self.point.Y)

    @property
    def entries(self) -> float:
        """The work of one product with ``factorable``, counted in sparse entries."""
        return getattr(self.factorable, "nnz", self.n**2 / 10)

    @cached_property
    def size(self) -> float:
        """The root-mean-square eigenvalue of S; from one probe for an operator."""
        if self.matrix is None:
            probe = gaussian(self.rng, (self.n, 1), self.dtype)
            return norm(self.multiply(probe)) / norm(probe)
        entries = self.matrix.data if sparse.issparse(self.matrix) else self.matrix
        return norm(entries) / np.sqrt(self.n)

    @property
    def _matrix_gradient_error(self) -> float:
        formed = self.matrix is not None and isinstance(
            self.matrix_gradient, LinearOperator
        )
        return (
            0.0
            if formed and self._is_symmetric
            else self.point.expansion.matrix_gradient_error
        )

    @property
    def rounding(self) -> float:
        """An allowance for the error in forming or applying S."""
        matrix_gradient = self.point.sensitivity / self.point.length**2
        # Through its residuals, a sum of squares errs little along low eigenvectors.
        size = 0.0 if isinstance(self.matrix_gradient, ProjectedSquares) else self.size
        entries = (
            8 * EPS * (size + matrix_gradient + abs(self.multipliers).max(initial=0))
        )
        entries += self.error + self.point.expansion.matrix_gradient_rounding
        return entries + max(self._matrix_gradient_error, self._asymmetry)

    @cached_property
    def diagonal(self) -> Array:
        """The diagonal of S as a column; a positive guess if S is an operator."""
        if self.matrix is None and isinstance(
            self.matrix_gradient, OperatorSum | SchurComplement
        ):
            guess = self.point.dual_diagonal(self.multipliers)
            return np.maximum(guess, _LEAST_DIAGONAL * self.size)[:, None]
        if self.matrix is None:
            return np.full((self.n, 1), self.size)
        return self.matrix.diagonal().real[:, None]

    def gershgorin(self) -> float:
        """A shift that Gershgorin's discs prove enough; infinite for an operator."""
        if self.matrix is None:
            return 0.0 if self.size == 0 else np.inf
        diagonal = self.diagonal[:, 0]
        row_sums = abs(self.matrix) @ np.ones(self.n) * (1 + self.n * EPS)
        return max(float((row_sums - abs(diagonal) - diagonal).max()), 0.0)
