"""A feasible point, and what the solver derives from the cost there."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymanopt_psd._arrays import EPS, Array, adjoint, gaussian, inner, norm
from pymanopt_psd._clock import tick
from pymanopt_psd.costs.base import Cost, Expansion
from pymanopt_psd.linalg.cholesky import Planner
from pymanopt_psd.manifolds.quotient import Fibre, PSDManifold

RANK_THRESHOLD = 1e-6
"""Singular values below this fraction of the largest do not count towards the rank."""
_REMOTE = 1e4
"""While the gradient is this many times its last measured rounding error, that error is
not measured again."""
_CLOSE_LOOK = 8
"""The most evaluations from which rounding is measured."""
_ALIGNED = 0.1
"""The largest cosine between columns that are nearly orthogonal."""
_WIDE = 200
"""Above this many columns, eigenvalues are too slow to find when time is up."""


@dataclass
class Evaluations:
    """How often the descent evaluated the cost, its gradient and a Hessian product."""

    cost: int = 0
    gradient: int = 0
    hessian: int = 0


class Iterate:
    """A factor Y with its cost, multipliers and gradient, each computed on demand."""

    def __init__(
        self,
        cost: Cost,
        manifold: PSDManifold,
        Y: Array,
        counts: Evaluations,
        planner: Planner | None = None,
        expansion: Expansion | None = None,
    ) -> None:
        self.planner = planner or Planner()  # Reused, as S keeps its pattern.
        self.cost, self.counts = cost, counts
        self.Y, self.k = Y, Y.shape[1]
        self.manifold = (
            manifold if manifold.k == self.k else manifold.with_columns(self.k)
        )
        self.expansion = expansion or cost.at(Y)
        # A cost, and the roundings that were measured there.
        self._measured = np.inf, (np.inf, np.inf)

    def moved_to(self, Y: Array) -> Iterate:
        """The same problem at another point, with any number of columns."""
        point = Iterate(self.cost, self.manifold, Y, self.counts, self.planner)
        point._measured = self._measured
        return point

    @cached_property
    def value(self) -> float:
        """The cost. Infinite outside its domain, so that steps there are rejected."""
        self.counts.cost += 1
        value = self.expansion.value
        return value if np.isfinite(value) else np.inf

    @cached_property
    def length(self) -> float:
        """The norm of Y, which is the root of tr X."""
        return norm(self.Y)

    @cached_property
    def multipliers(self) -> Array:
        """The multipliers (8)."""
        self.counts.gradient += 1
        return self.manifold.equations.coefficients(self.Y, self.expansion.gradient) / 2

    @cached_property
    def gradient(self) -> Array:
        """The Riemannian gradient, which is 2 S Y for the dual matrix S of (7)."""
        gradient = self.manifold.equations.apply(-2 * self.multipliers, self.Y)
        gradient += self.expansion.gradient
        return gradient

    def release(self) -> None:
        """Free the gradients. They are found again if they are needed."""
        for holder in (self, self.expansion):
            vars(holder).pop("gradient", None)

    @cached_property
    def gradient_norm(self) -> float:
        """The norm of the Riemannian gradient."""
        return norm(self.gradient)

    @property
    def residual(self) -> float:
        """|SY| / |Y|: the gradient, in the units of an eigenvalue of S."""
        return self.gradient_norm / (2 * self.length)

    @cached_property
    def sensitivity(self) -> float:
        """The first-order change in cost if Y changes by its own size."""
        return norm(self.expansion.gradient) * self.length / 2

    @cached_property
    def stiffness(self) -> float:
        """The second-order counterpart of ``sensitivity``, from one probe."""
        probe = gaussian(np.random.default_rng(0), self.Y.shape, self.Y.dtype)
        return norm(self.expansion.hessian(probe)) / norm(probe) * self.length**2

    @cached_property
    def _rounding(self) -> tuple[float, float]:
        """How the cost and the gradient change with the last bits of Y."""
        value, known = self._measured
        similar = abs(value - self.value) < abs(self.value) / 2
        if (
            similar
            and not self._is_faint(known[0])
            and self.gradient_norm > _REMOTE * known[1]
        ):
            return known
        return self._measure(2)

    def measure_rounding(self) -> None:
        """Measure rounding with more samples, as a descent stops at a lucky value."""
        self._rounding = self._measure(_CLOSE_LOOK)

    def _measure(self, least: int) -> tuple[float, float]:
        rng = np.random.default_rng(0)
        changes: list[float] = []
        # This decides whether a cost counts as zero, so sample a tiny one more often.
        while len(changes) < least or (
            len(changes) < _CLOSE_LOOK and self._is_faint(max(changes))
        ):
            tick()
            Y = self.Y * (1 + 2 * EPS * gaussian(rng, (len(self.Y), 1)))
            twin = Iterate(self.cost, self.manifold, Y, Evaluations())
            changes.append(abs(twin.value - self.value))
        if max(changes) == np.inf:
            return 0.0, 0.0
        found = max(changes), np.nan_to_num(norm(twin.gradient - self.gradient))
        self._measured = self.value, found
        return found

    def _is_faint(self, change: float) -> bool:
        return change < np.inf and 0 < abs(self.value) < 1e4 * change

    @property
    def scatter(self) -> float:
        """How much the cost changes with the last bits of Y."""
        return self._rounding[0]

    @property
    def noise(self) -> float:
        """The rounding error of the cost."""
        return 4 * (self.scatter + EPS * (abs(self.value) + self.sensitivity))

    @property
    def gradient_noise(self) -> float:
        """The rounding error of the gradient, below which descent is pointless."""
        return 2 * self._rounding[1]

    def hessian(self, Z: Array) -> Array:
        """The Riemannian Hessian applied to a horizontal vector."""
        return self._fibre.horizontal(self.tangent_hessian(Z))

    def tangent_hessian(self, Z: Array) -> Array:
        """The same with its vertical part, which vanishes with the gradient."""
        tick()
        self.counts.hessian += 1
        product = self.manifold.equations.apply(-2 * self.multipliers, Z)
        product += self.expansion.hessian(Z)
        tick()
        return self._tangent(product)

    def dual_product(self, multipliers: Array, V: Array) -> Array:
        """S @ V, for the S with these multipliers."""
        own = self.manifold.equations.apply(multipliers, V)
        return self.expansion.matrix_gradient @ V - own

    def dual_diagonal(self, multipliers: Array) -> Array:
        """The diagonal of S; an estimate where grad f(X) is an operator."""
        own = self.manifold.equations.matrix(multipliers).diagonal().real
        return self.expansion.matrix_diagonal() - own

    def project(self, Z: Array) -> Array:
        """The horizontal part of Z, which is overwritten."""
        return self._fibre.horizontal(self._tangent(Z))

    def _tangent(self, Z: Array) -> Array:
        equations = self.manifold.equations
        Z -= equations.apply(equations.coefficients(self.Y, Z), self.Y)
        return Z

    @cached_property
    def _fibre(self) -> Fibre:
        return Fibre(self.Y, self.spectrum)

    @cached_property
    def gram(self) -> Array:
        """Y*Y."""
        return adjoint(self.Y) @ self.Y

    @property
    def is_aligned(self) -> bool:
        """Whether the columns of Y are nearly orthogonal."""
        lengths = np.sqrt(self.gram.diagonal().real)
        limits = (_ALIGNED + np.eye(self.k)) * np.outer(lengths, lengths)
        return bool((abs(self.gram) <= limits).all())

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """The eigenvalues, rising, and the eigenvectors of Y*Y."""
        tick()
        squares, vectors = np.linalg.eigh(self.gram)
        return squares, vectors

    @cached_property
    def axes(self) -> tuple[Array, Array]:
        """The squared singular values that count, rising, and their right vectors."""
        squares, vectors = self.spectrum
        alive = squares > RANK_THRESHOLD**2 * squares[-1]
        return squares[alive], vectors[:, alive]

    @cached_property
    def rank(self) -> int:
        """The numerical rank of Y."""
        if self.k > _WIDE and "spectrum" not in vars(self):
            # When time is up, a Cholesky factorization can spare the eigenvalues.
            gram = self.gram.copy()
            gram[np.diag_indices(self.k)] -= (RANK_THRESHOLD * self.length) ** 2
            with contextlib.suppress(np.linalg.LinAlgError):
                return len(np.linalg.cholesky(gram))
        return len(self.axes[0])

    @cached_property
    def whitening(self) -> Array:
        """The matrix T for which YT holds the left singular vectors of Y."""
        squares, vectors = self.axes
        return vectors / np.sqrt(squares)

    @cached_property
    def compression(self) -> Array:
        """S restricted to the span of Y, in the basis of its left singular vectors."""
        T = self.whitening
        tick()
        block = adjoint(T) @ (adjoint(self.Y) @ self.gradient) @ T
        return (block + adjoint(block)) / 4

    @cached_property
    def ritz(self) -> tuple[Array, Array]:
        """The eigenvalues, rising, and the eigenvectors of ``compression``."""
        compression = self.compression
        tick()
        values, vectors = np.linalg.eigh(compression)
        return values, vectors

    @cached_property
    def complementarity(self) -> float:
        """<S, X>, which vanishes where each A_i is a multiple of a projector."""
        return inner(self.Y, self.gradient) / 2
