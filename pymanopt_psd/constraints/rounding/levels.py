"""The levels of rounding error, and what each judgement of it needs."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, gaussian
from pymanopt_psd.constraints.maps import EntryMap, Map

ROUNDING = 1e-14
"""A difference this small beside its terms may be only their rounding."""
IN_DATA = 1e-13
"""The relative error of data that took a few matrix products to compute."""
AMPLIFIED = 1e-5
"""The relative error of data that took an inverse, or were in single precision."""
SPREAD = 100
"""The rounding errors in one array are within this factor of the largest plain one."""
WRITTEN = 1e-6
"""A larger norm or right-hand side is meant, however large the other data are."""
LARGEST = 2000
"""The highest order of a matrix whose eigenvalues are computed."""


def offsets(lower: Array, upper: Array) -> Array:
    """How far zero is from meeting each pair of bounds."""
    return abs(np.clip(0, lower, upper))


def largest(owners: Array, values: Array) -> Array:
    """For each of these magnitudes, the largest that has the same owner."""
    found = np.zeros(owners.max(initial=0) + 1)
    np.maximum.at(found, owners, values)
    return found[owners]


def probes(found: Map) -> Array:
    """Two random factors."""
    return gaussian(np.random.default_rng(0), (2, found.n, 2), found.dtype)


def matrix_of(found: Map, k: int) -> Array:
    """A multiple of A_k, on the rows of X that it uses. Empty if those are too many."""
    if isinstance(found, EntryMap) and found.mix is not None:
        mix = sparse.coo_array(found.mix[[k]])
        is_imaginary, j = np.divmod(found.columns[mix.col], found.n)
        used, ends = np.unique(np.append(found.rows[mix.col], j), return_inverse=True)
        if len(used) <= LARGEST:
            A = np.zeros((len(used), len(used)), complex)
            np.add.at(A, tuple(ends.reshape(2, -1)), mix.data * 1j**is_imaginary)
            return A + A.conj().T
    elif found.n <= LARGEST:
        y = 1.0 * (np.arange(found.count) == k)
        A = found.apply(y, np.eye(found.n, dtype=found.dtype))
        return A[np.ix_(A.any(axis=0), A.any(axis=0))]
    return np.zeros((0, 0))
