"""The cone of positive semidefinite matrices, or its part with a bounded trace."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from pymanopt_psd._arrays import (
    Array,
    Matrix,
    Seed,
    as_order,
    as_real,
    gaussian,
    inner,
    norm,
    row_inner,
)
from pymanopt_psd.manifolds.equations import FEASIBLE, Equations
from pymanopt_psd.manifolds.quotient import PSDManifold


class NoConstraints(Equations):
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

    A convex cost gets a bound wherever the set of optima is bounded, in any units.

    Args:
        n: The order of X.
        k: The number of columns of Y.
        max_trace: Keeps tr X at or below this. The solver holds that exactly; for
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
        super().__init__(NoConstraints(as_order(n), limit), k, seed)


class ComplexPSDCone(PSDCone):
    """All Hermitian positive semidefinite X = YYᴴ. The arguments are ``PSDCone``'s."""

    dtype = complex


class SizedCone(PSDCone):
    """The cone as a solve uses it, with random points of a known trace.

    Args:
        like: Gives the order, the field, the rank and the seed.
        weights: A point with sum weights[j] X[j, j] > 1 exceeds the user's
            ``max_trace``. That limit is not expected to be active, so it is checked but
            not enforced.
    """

    def __init__(
        self, like: PSDManifold, trace: float, weights: Array | None = None
    ) -> None:
        self.dtype, self.blocks = like.dtype, like.blocks
        PSDManifold.__init__(self, _Sized(like.n, trace, weights), like.k, like.rng)


class _Sized(NoConstraints):
    def __init__(self, n: int, trace: float, weights: Array | None) -> None:
        super().__init__(n, np.inf)
        self.size = trace
        self.weights = weights if weights is not None and weights.any() else None

    def violation(self, Y: Array) -> str | None:
        beyond = self.weights is not None and self.weights @ row_inner(Y, Y) > 1
        return "the trace of X is above max_trace" if beyond else None


def is_whole_cone(manifold: PSDManifold) -> bool:
    """Whether the manifold is the cone, with no limit on the trace, held or not."""
    equations = manifold.equations
    limited = getattr(equations, "weights", None) is not None
    return (
        isinstance(manifold, PSDCone)
        and not limited
        and equations.trace_bound == np.inf
    )
