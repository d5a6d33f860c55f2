"""The cone of positive semidefinite matrices, or its part with a bounded trace."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from pymanopt_psd._arrays import (
    Array,
    Matrix,
    Seed,
    as_integer,
    as_real,
    gaussian,
    inner,
    norm,
)
from pymanopt_psd.manifolds.equations import FEASIBLE, Constraints
from pymanopt_psd.manifolds.quotient import PSDManifold


class NoConstraints(Constraints):
    """Y is free, within the ball tr X <= ``limit``."""

    count = 0

    def __init__(self, n: int, limit: float) -> None:
        self.n, self.limit = n, limit
        self.size = 1.0 if limit == np.inf else limit / 2

    @cached_property
    def trace_bound(self) -> float:
        return self.limit

    def coefficients(self, Y: Array, Z: Array) -> Array:
        return np.zeros(0)

    def apply(self, alpha: Array, Z: Array) -> Array:
        return np.zeros_like(Z)

    def matrix(self, alpha: Array) -> Matrix:
        from scipy import sparse

        return sparse.csr_array((self.n, self.n))

    def restore(self, Y: Array) -> Array:
        trace = inner(Y, Y)
        return Y * np.sqrt(self.limit / trace) if trace > self.limit else Y

    def violation(self, Y: Array) -> str | None:
        if inner(Y, Y) <= self.limit * (1 + FEASIBLE):
            return None
        return f"the trace of X is {inner(Y, Y):.6g}, above {self.limit:.6g}"

    def geodesic(self, Y: Array, Z: Array) -> Array:
        return Y + Z

    def logarithm(self, Y: Array, W: Array) -> tuple[Array, float]:
        return W - Y, norm(W - Y)

    def sample(self, rng: Any, k: int, dtype: Any) -> Array:
        Y = gaussian(rng, (self.n, k), dtype)
        return Y * (np.sqrt(self.size) / norm(Y))


class PSDCone(PSDManifold):
    """All positive semidefinite X = YYᵀ of rank at most k.

    A bound needs a bounded trace. Without ``max_trace``, or extra constraints that fix
    the trace, a solve ends ``STATIONARY``.

    Args:
        n: The order of X.
        k: The number of columns of Y.
        max_trace: Keeps tr X at or below this. The driver holds that exactly; for
            Pymanopt's own optimizers, the retraction only scales long steps back.
        seed: Seeds the random points and vectors.
    """

    complex_version = "ComplexPSDCone"

    def __init__(
        self, n: int, k: int = 1, max_trace: float | None = None, *, seed: Seed = None
    ) -> None:
        limit = np.inf if max_trace is None else as_real(max_trace, "max_trace")
        if not limit > 0:
            raise ValueError(f"max_trace must be positive, not {max_trace!r}.")
        super().__init__(NoConstraints(as_integer(n, "n"), limit), k, seed)


class ComplexPSDCone(PSDCone):
    """All Hermitian positive semidefinite X = YYᴴ. The arguments are ``PSDCone``'s."""

    dtype = complex
