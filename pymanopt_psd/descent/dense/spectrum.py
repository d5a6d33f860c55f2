"""All the eigenvalues of a Hermitian matrix, and then only the chosen eigenvectors."""

from __future__ import annotations

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from pymanopt_psd._arrays import Array

_FEW = 0.1
"""Up to this share of the eigenvectors, inverse iteration beats finding them all."""
_PANEL = 16
"""The columns that LAPACK reduces at once."""


class Spectrum:
    """Reduces V to a real tridiagonal T = Q*VQ, and applies Q only where it is needed.

    Args:
        V: Of order two or more. It is overwritten.
        expected: About how many eigenvectors will be asked for.

    Attributes:
        values: The eigenvalues, in ascending order.
    """

    def __init__(self, V: Array, expected: int) -> None:
        self._is_complex, n = V.dtype.kind == "c", len(V)
        reduce = lapack.zhetrd if self._is_complex else lapack.dsytrd
        self._reflectors, d, e, self._tau, _ = reduce(
            V.T.conj(), lower=1, lwork=_PANEL * n, overwrite_a=True
        )
        self._T, self._all = (d, e), None
        if expected <= _FEW * n:
            self.values = linalg.eigvalsh_tridiagonal(d, e, lapack_driver="sterf")
        else:
            self.values, self._all = linalg.eigh_tridiagonal(d, e)

    def vectors(self, span: slice) -> Array | None:
        """The eigenvectors of these eigenvalues, unless inverse iteration fails."""
        values, n = self.values[span], len(self.values)
        if not len(values):
            return np.zeros((n, 0), self._tau.dtype)
        if self._all is not None:
            Z = self._all[:, span]
        else:  # T is taken as one block, whose last row is n.
            size = abs(self.values).max() or 1.0  # LAPACK does not scale it here.
            d, e, values = (each / size for each in (*self._T, values))
            Z, failed = lapack.dstein(d, e, values, np.ones(n), np.full(n, n))
            if failed:
                return None
        Z = Z.astype(self._tau.dtype)
        apply = lapack.zunmqr if self._is_complex else lapack.dormqr
        room = 64 * (len(values) + 65)  # Enough for LAPACK's largest blocks.
        Z[1:] = apply("L", "N", self._reflectors[1:, :-1], self._tau, Z[1:], room)[0]
        return Z
