"""The matrix that the semidefinite cone holds, as the new unknown."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.applications.conic.refusal import Unsupported
from pymanopt_psd.constraints.rows import Origin


class MatrixVariable:
    """A one-to-one map between the matrix X in the cone and some entries of x.

    The cone holds the symmetric part of its rows. CVXPY writes a Hermitian X as the
    real matrix [[Re X, -Im X], [Im X, Re X]].

    Attributes:
        n: The order of X.
        imaginary, off_diagonal: The entries of x that are such parts of X.
        others: Whether each entry of x is neither part of X nor the constant.
        basis, origin: Apart from those, x_k = Re tr(B_k X) + origin[k], where row k of
            ``basis`` is the Hermitian B_k, flattened.
    """

    def __init__(self, rows: sparse.csr_array, order: int) -> None:
        def entries(i: Array, j: Array) -> sparse.csr_array:
            return (rows[i * order + j] + rows[j * order + i]) / 2

        self.n = n = order // 2
        i, j = np.triu_indices(n)
        self.complex = (
            order % 2 == 0
            and not (entries(i[:1], j[:1]) - entries(i[:1] + n, j[:1] + n)).nnz
            and not (entries(i, j) - entries(i + n, j + n)).nnz
            and not (entries(i + n, j) + entries(j + n, i)).nnz
        )
        if self.complex:
            above = i < j
            parts = sparse.vstack([entries(i, j), entries(i[above] + n, j[above])])
            units = np.repeat([1, 1j], [len(i), above.sum()])
            i, j = np.append(i, i[above]), np.append(j, j[above])
        else:
            self.n = n = order
            i, j = np.triu_indices(n)
            parts, units = entries(i, j), np.ones(len(i))

        parts = sparse.csr_array(parts)
        linear, shifts = parts[:, :-1], parts[:, [-1]].toarray().ravel()
        k, width = linear.indices, rows.shape[1]
        uses = np.bincount(k, minlength=width)
        if (np.diff(linear.indptr) != 1).any() or uses.max() > 1:
            raise Unsupported(
                "a semidefinite constraint on anything but one whole variable that is "
                "declared with symmetric=True, hermitian=True or PSD=True"
            )
        self.others = np.append(uses[:-1] == 0, False)
        self.imaginary, self.off_diagonal = k[units == 1j], k[i != j]
        self.origin = np.zeros(width)
        self.origin[k], self.origin[-1] = -shifts / linear.data, 1.0
        self._diagonal = -shifts[i == j]
        halves = units / (2 * linear.data)
        places = np.tile(k, 2), np.append(i * n + j, j * n + i)
        self.basis = sparse.csr_array(
            (np.append(halves, halves.conj()), places), (width, n * n)
        )

    def functions(self, rows: sparse.csr_array) -> tuple[sparse.csr_array, Array]:
        """Affine functions of x as Re tr(A_i X) + b_i: the flattened A_i, and b."""
        return rows @ self.basis, rows @ self.origin

    def shift_of(self, rows: sparse.csr_array) -> Origin | None:
        """The B of a cone that holds the variable less B, as these rows see it."""
        values = rows[:, :-1] @ self.origin[:-1]
        return Origin(values, self._diagonal) if self._diagonal.any() else None

    def vector(self, Y: Array) -> Array:
        """The x of X = YY*, with zeros for the other variables."""
        return (self.basis @ (Y.conj() @ Y.T).ravel()).real + self.origin

    def dual(self, slope: Array) -> Array:
        """The cone's dual variable, given the Lagrangian's gradient in x without it."""
        S = (self.basis.T @ slope).reshape(self.n, self.n)
        if self.complex:
            S = np.block([[S.real, -S.imag], [S.imag, S.real]]) / 2
        return S.ravel()
