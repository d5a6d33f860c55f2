"""The Schur complement of a sparse Hermitian matrix, which is never formed."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pymanopt_psd._arrays import EPS, Array, Matrix, gaussian, inner, norm, row_inner
from pymanopt_psd.linalg.cholesky import Bordered, plan
from pymanopt_psd.linalg.products import multiplier

_SINGULAR = 4 * EPS
"""An eigenvalue that is only rounding, once the diagonal is scaled to one."""
_PROJECTIONS, _LEFT = 8, 1e-10
"""The most projections of one residual, and the share of its square that they may leave
in doubt."""


class SchurComplement(LinearOperator):
    """Q = A − B*F⁻¹B, for M = [[A, B*], [B, F]] with F positive definite.

    Then tr(V*QV) is the least of tr(Z*MZ) over Z = [V; T].

    Args:
        whole: M, which is sparse.
        n: The order of A.

    Attributes:
        nnz: The entries that one product reads.

    Raises:
        LinAlgError: F is not definite, to within rounding.
    """

    def __init__(self, whole: Matrix, n: int) -> None:
        super().__init__(whole.dtype, (n, n))
        lower = whole[n:]
        F, B = lower[:, n:], lower[:, :n]
        factor = plan(F)
        if factor is None:
            raise MemoryError(
                "the factor of the free rows would have too many entries."
            )
        if not factor.factor(0.0):
            raise np.linalg.LinAlgError("F is not positive definite.")
        # Rounding lets half of all singular matrices through. Inverse iteration tells.
        roots = np.sqrt(F.diagonal().real)[:, None]
        v = gaussian(np.random.default_rng(0), roots.shape, F.dtype)
        for _ in range(2):
            v = roots * factor.solve(roots * v / norm(v))
        if not _SINGULAR * norm(v) < 1:
            raise np.linalg.LinAlgError("F is singular.")
        self.whole, self.nnz = whole, whole.nnz + 2 * factor.fill
        self._solve, self._B, self._F = factor.solve, multiplier(B), multiplier(F)

    def minus(self, D: Matrix) -> Bordered:
        """Q − D for a sparse D, in the form in which it is factored."""
        padded = sparse.csr_array(D, copy=True)
        padded.resize(self.whole.shape)
        return Bordered(self.whole - padded, self.shape[0], self.nnz)

    def diagonal(self) -> Array:
        """The diagonal of A, which bounds that of Q from above."""
        return self.whole.diagonal()[: self.shape[0]]

    def free_rows(self, V: Array) -> Array:
        """The best T, refined once.

        The factor's own error is the same in every solve, and on a long chain it adds
        up. What is left after a refinement is as random as in a plain product.
        """
        pull = self._B(V)
        T = self._solve(pull)
        return self._solve(self._F(T) - pull) - T

    def rough_product(self, V: Array) -> Array:
        """QV with no refinement, which will do for a direction of descent."""
        return self._upper(np.vstack([V, -self._solve(self._B(V))]))

    def rounding(self, V: Array) -> float:
        """An allowance for the error in tr(V*QV).

        Its rows err independently, and T is off by what its residual shows. With an
        ill-conditioned F, the error reaches three times the sum of the two.
        """
        T = self.free_rows(V)
        sizes = abs(np.vstack([V, T]))
        rows = row_inner(sizes, abs(self.whole) @ sizes)
        return 4 * (EPS * norm(rows) + abs(inner(T, self._F(T) + self._B(V))))

    @cached_property
    def _upper(self) -> Callable[[Array], Array]:
        return multiplier(self.whole[: self.shape[0]])

    def _matmat(self, V: Array) -> Array:
        return self._upper(np.vstack([V, self.free_rows(V)]))

    def _adjoint(self) -> SchurComplement:
        return self


class ProjectedSquares(SchurComplement):
    """The same for M = J*J, with J = [K, G]. Then Q = K*PK, where P removes G's range.

    Products go through the residual PKV. That keeps the digits which M loses where T is
    large or the residual small. M itself serves only for factors and rough products.
    """

    def __init__(self, J: Matrix, n: int) -> None:
        adjoint = J.conj().T.tocsr()
        super().__init__(adjoint @ J, n)
        self._J, self._K, self._G = J, multiplier(J[:, :n]), multiplier(J[:, n:])
        self._K_back, self._G_back = multiplier(adjoint[:n]), multiplier(adjoint[n:])

    def free_rows(self, V: Array) -> Array:
        return self._projected(V)[1]

    def rounding(self, V: Array) -> float:
        residual, T, doubt = self._projected(V)
        errors = EPS * (abs(self._J) @ abs(np.vstack([V, T])))
        return 4 * norm(row_inner(abs(residual) + errors, errors)) + doubt

    def _matmat(self, V: Array) -> Array:
        return self._K_back(self._projected(V)[0])

    def _projected(self, V: Array) -> tuple[Array, Array, float]:
        """The residual, the best T, and the error in tr(V*QV) from what is left."""
        residual, steps, sizes = self._K(V), [], []
        for _ in range(_PROJECTIONS):
            steps.append(self._solve(self._G_back(residual)))
            change = self._G(steps[-1])
            residual = residual - change
            sizes.append(norm(change))  # These fall at the rate of the first two.
            if sizes[1:] and sizes[1] * sizes[-1] <= _LEFT * norm(residual) ** 2:
                break
        return residual, -np.sum(steps, axis=0), sizes[1] * sizes[-1]
