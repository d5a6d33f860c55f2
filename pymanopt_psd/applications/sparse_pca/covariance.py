"""The covariance matrix, checked and held as a factor of full row rank."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pymanopt_psd._arrays import (
    EPS,
    Array,
    as_numbers,
    in_row_order,
    require_finite,
    require_square,
    row_inner,
)
from pymanopt_psd._memory import require_arrays

# A covariance formed in single precision is symmetric and semidefinite to about this.
_SLACK = 1e-6
# The solver squares gradients, which scale as variances do.
_VARIANCE_RANGE = (1e-100, 1e100)


@dataclass(frozen=True, eq=False)
class Covariance:
    """Sigma = AᵀA, for an A with no more rows than its rank.

    Attributes:
        factor: A. Its rows are orthogonal, and sorted by falling norm.
        basis: Orthonormal columns such that ``basis @ factor`` is the data, or the
            symmetric square root of a covariance that was given as such.
        largest_variance: The largest diagonal entry of Sigma.
    """

    factor: Array
    basis: Array
    largest_variance: float

    @classmethod
    def of_data(cls, data: Any) -> Covariance:
        """From samples in rows and variables in columns, neither centred nor scaled."""
        A = _as_real(data, "data")
        if A.ndim != 2 or A.size == 0:
            raise ValueError(
                "data must be a matrix with samples in rows and variables in "
                f"columns, but has shape {A.shape}."
            )
        require_finite(A, "data")
        largest = float(row_inner(A.T, A.T).max())
        _require_variance(A, largest, "data")
        left, singular, _ = np.linalg.svd(A, full_matrices=False)
        basis = left[:, singular > max(A.shape) * EPS * singular[0]]
        # Unlike the right singular vectors, this product keeps zero columns zero.
        return cls(basis.T @ A, basis, largest)

    @classmethod
    def of_matrix(cls, covariance: Any) -> Covariance:
        """From Sigma itself. Eigenvalues negative only by rounding count as zero."""
        Sigma = _as_real(in_row_order(covariance), "covariance")
        require_square(Sigma.shape, "covariance")
        require_finite(Sigma, "covariance")
        size = float(np.abs(Sigma).max())
        _require_variance(Sigma, size, "covariance")
        i, j = np.unravel_index(np.abs(Sigma - Sigma.T).argmax(), Sigma.shape)
        if abs(Sigma[i, j] - Sigma[j, i]) > _SLACK * size:
            raise ValueError(
                f"covariance must be symmetric, but has {Sigma[i, j]:.6g} at "
                f"[{i}, {j}] and {Sigma[j, i]:.6g} at [{j}, {i}]."
            )
        values, vectors = np.linalg.eigh((Sigma + Sigma.T) / 2)
        if values[0] < -_SLACK * values[-1]:
            raise ValueError(
                "covariance must be positive semidefinite, but has the eigenvalue "
                f"{values[0]:.6g}; nearest_correlation repairs a correlation matrix."
            )
        kept = np.flatnonzero(values > len(values) * EPS * values[-1])[::-1]
        basis, variances = vectors[:, kept], Sigma.diagonal()
        factor = (basis * np.sqrt(values[kept])).T * (variances > 0)
        return cls(factor, basis, float(variances.max()))

    @cached_property
    def matrix(self) -> Array:
        """Sigma, as a dense array."""
        return self.factor.T @ self.factor

    @cached_property
    def variances(self) -> Array:
        """The diagonal of Sigma."""
        return row_inner(self.factor.T, self.factor.T)

    @cached_property
    def eigenvalues(self) -> Array:
        """The positive eigenvalues of Sigma, falling."""
        return row_inner(self.factor, self.factor)

    @property
    def rounding(self) -> float:
        """The margin on a bound for rounding error in A and in an eigenvalue."""
        sizes = len(self.basis) + self.factor.shape[1]
        return 8 * sizes * EPS * float(self.eigenvalues[0])


def require_room(values: Any, name: str) -> None:
    """Refuse a matrix if its dense form and its decomposition exceed the memory."""
    shape = getattr(values, "shape", ())
    copies = 4 + 5 * min(shape, default=0) / max([*shape, 1])  # LAPACK's workspace
    require_arrays(copies, shape, f"sparse PCA, on {name} of {{}},")


def _as_real(values: Any, name: str) -> Array:
    require_room(values, name)
    array = as_numbers(values, name)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} is complex, but sparse PCA needs real numbers.")
    return array


def _require_variance(array: Array, largest: float, name: str) -> None:
    if not array.any():
        raise ValueError(f"{name} is all zeros: there is no variance to explain.")
    low, high = _VARIANCE_RANGE
    if not low <= largest <= high:
        raise ValueError(
            f"the largest variance of {name} is {largest:.3g}; rescale it to lie "
            f"between {low:g} and {high:g}."
        )
