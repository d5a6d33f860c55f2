"""Fixed entries that are exact, in a matrix whose eigenvalues keep their floor."""

from __future__ import annotations

import warnings

import numpy as np

from pymanopt_psd._arrays import EPS, Array
from pymanopt_psd.applications.stages import Stages

_STEPS = 200


def shortfall(X: Array, floor: float) -> float:
    """How far the least eigenvalue is below the floor, beyond its rounding at zero."""
    values = np.linalg.eigvalsh(X)
    return float((floor or -len(X) * EPS * values[-1]) - values[0])


def lifted(X: Array, fixed: Array, floor: float, stages: Stages) -> Array:
    """A matrix very near X, with the same diagonal and fixed entries, above the floor.

    Alternating projections reach the floor in finitely many steps if they aim above it.
    """
    kept, given = fixed | np.eye(len(X), dtype=bool), X
    lack = shortfall(X, floor)
    aim = floor + 2 * lack + 16 * len(X) * EPS
    for _ in range(_STEPS):
        if lack <= 0:
            return X
        if not stages.affords_eigh(len(X), 2):
            break
        values, vectors = np.linalg.eigh(X)
        X = X + 1.8 * (vectors * np.maximum(aim - values, 0)) @ vectors.T
        X = np.where(kept, given, (X + X.T) / 2)
        lack = shortfall(X, floor)
    warnings.warn(
        "the fixed entries leave little or no room above min_eigenvalue. They are "
        f"exact, but the least eigenvalue is {shortfall(given, floor):.1e} too low.",
        stacklevel=4,
    )
    return given
