"""Simulated annealing of a cut, by flipping one vertex at a time."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import kernel


@kernel
def anneal(
    indptr: Array,
    indices: Array,
    weights: Array,
    sides: Array,
    field: Array,
    thresholds: Array,
    temperature: float,
    floor: float,
) -> int:
    """Offer every vertex one flip by Metropolis' rule, and count those taken.

    Args:
        indptr, indices, weights: The adjacency matrix in CSR form, without loops.
        sides: The side of each vertex, 1 or -1. Updated in place.
        field: The adjacency matrix times ``sides``. Kept up to date.
        thresholds: A standard exponential number for each vertex.
        temperature: At zero, only gains are taken.
        floor: The least gain that is not put down to rounding.
    """
    flips = 0
    for i in range(np.uint64(len(sides))):
        if sides[i] * field[i] > floor - temperature * thresholds[i]:
            sides[i] = -sides[i]
            change = 2 * sides[i]
            for entry in range(indptr[i], indptr[np.uint64(i) + np.uint64(1)]):
                field[indices[entry]] += change * weights[entry]
            flips += 1
    return flips
