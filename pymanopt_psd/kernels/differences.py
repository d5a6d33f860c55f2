"""The pass over memory that records one step of L-BFGS."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import kernel


@kernel
def scaled_difference(new: Array, old: Array, scale: float, out: Array) -> None:
    """out := scale (new - old), for flat arrays, rounded only at the end."""
    for i in range(len(out)):
        out[i] = np.float32(scale * (new[i] - old[i]))
