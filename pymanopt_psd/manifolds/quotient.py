"""The quotient geometry of section 4, shared by every feasible set.

Representation: a point is an n x k factor Y of X = YY*, and stands for the class
{YQ} over orthogonal (or unitary) Q. A tangent vector is its horizontal lift, an
n x k matrix Z that is tangent to the constraints and has Z*Y = Y*Z.

Metric: the real part of the Frobenius inner product.

Rank drop: the quotient is a manifold only where Y has full column rank. Elsewhere
some rotations leave Y unmoved. They are left out of the vertical space, so that
every operation stays finite and the projection stays orthogonal.
"""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold
from pymanopt.optimizers.optimizer import OptimizerResult

from pymanopt_psd._arrays import (
    EPS,
    Array,
    Seed,
    adjoint,
    as_integer,
    as_numbers,
    gaussian,
    inner,
    norm,
    polar,
    require_finite,
)
from pymanopt_psd._memory import require_arrays
from pymanopt_psd._stored import manifold_state
from pymanopt_psd.manifolds.equations import Equations

if TYPE_CHECKING:
    from pymanopt_psd.linalg.blocks import Blocks

_MAX_ALIGNMENT_STEPS = 200


def point_of(given: Any) -> Any:
    """The point of a result, Pymanopt's or ours. Anything else is taken for a point."""
    return given.point if isinstance(given, OptimizerResult) else given


class Fibre:
    """The rotations of one factor Y, and the vertical space that they sweep out."""

    def __init__(self, Y: Array, spectrum: tuple[Array, Array] | None = None) -> None:
        self.Y = Y
        squares, self.basis = spectrum or np.linalg.eigh(adjoint(Y) @ Y)
        self.axes = Y @ self.basis
        sums = squares[:, None] + squares
        alive = sums > 16 * len(squares) * EPS * squares[-1]
        self.weights = np.divide(1, sums, out=np.zeros_like(sums), where=alive)

    def rotation(self, Z: Array) -> Array:
        """The skew Omega of Theorem 9."""
        return self.basis @ self._turn(Z)

    def horizontal(self, Z: Array) -> Array:
        """Z less its vertical part."""
        return Z - self.axes @ self._turn(Z)

    def _turn(self, Z: Array) -> Array:
        """U* Omega, solved for in the eigenbasis U of Y*Y."""
        product = (adjoint(self.axes) @ Z) @ self.basis
        return ((product - adjoint(product)) * self.weights) @ adjoint(self.basis)


class PSDManifold(Manifold):
    """Factors of the positive semidefinite matrices that meet some constraints.

    Attributes:
        n: The order of X.
        k: The number of columns of a point.
        dtype: The type of a point's entries, ``float`` or ``complex``.
    """

    dtype: type = float
    blocks: Blocks | None = None
    """The factors that Y stacks, if it stands for a product."""
    complex_version = "ComplexElliptope or ComplexSpectahedron"

    def __init__(self, equations: Equations, k: int, seed: Seed) -> None:
        self.equations = equations
        self.n = equations.n
        self.rng = None if seed is None else np.random.default_rng(seed)
        self._set_columns(k)

    def _set_columns(self, k: int) -> None:
        self.k = k = as_integer(k, "k", self.equations.min_columns, self.n)
        self._fibre: Fibre | None = None
        if self.dtype is complex:
            dimension = 2 * self.n * k - k * k
        else:
            dimension = self.n * k - k * (k - 1) // 2
        super().__init__(
            f"{type(self).__name__} of {self.n} x {self.n} matrices of rank {k}",
            max(dimension - self.equations.count, 0),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A stored cache may be out of date.
        self.__dict__.update(manifold_state(state), _fibre=None)

    def __repr__(self) -> str:
        return f"<{self}>"

    def with_columns(self, k: int) -> PSDManifold:
        """The same feasible set, for factors with k columns."""
        other = copy.copy(self)
        other._set_columns(k)
        return other

    def as_point(self, factor: Any, name: str = "the point") -> Array:
        """Check a factor with any number of columns, and return a feasible copy."""
        Y = as_numbers(point_of(factor), name)
        low = self.equations.min_columns
        if Y.ndim != 2 or len(Y) != self.n or not low <= Y.shape[1] <= self.n:
            raise ValueError(
                f"{name} must have shape ({self.n}, k) with k between {low} and "
                f"{self.n}, but has shape {Y.shape}."
            )
        if Y.dtype.kind == "c" and self.dtype is float:
            raise ValueError(f"{name} is complex, but {type(self).__name__} is real.")
        require_finite(Y, name)
        Y = np.ascontiguousarray(Y, dtype=self.dtype)
        violation = self.equations.violation(Y)
        if violation:
            raise ValueError(f"{name} is not feasible: {violation}.")
        return self.equations.retract(Y, np.zeros_like(Y))

    @property
    def typical_dist(self) -> float:
        """The scale of the manifold, which sets the largest trust region."""
        return float(np.pi * np.sqrt(self.equations.size))

    def inner_product(
        self, point: Array, tangent_vector_a: Array, tangent_vector_b: Array
    ) -> np.float64:
        """The metric, Re tr(A* B)."""
        # Pymanopt's optimizers divide by this, and count on NumPy's rules for zero.
        return np.float64(inner(tangent_vector_a, tangent_vector_b))

    def norm(self, point: Array, tangent_vector: Array) -> np.float64:
        """The Frobenius norm."""
        return np.float64(norm(tangent_vector))

    def projection(self, point: Array, vector: Array) -> Array:
        """The orthogonal projection on the horizontal space (Theorem 9)."""
        tangent = self._tangent_part(point, vector)
        return self._fibre_at(point).horizontal(tangent)

    to_tangent_space = projection

    def euclidean_to_riemannian_gradient(
        self, point: Array, euclidean_gradient: Array
    ) -> Array:
        """The gradient of a cost that depends on Y through YY* alone."""
        # Such a cost is constant along Y @ skew, so there is no vertical part.
        return self._tangent_part(point, euclidean_gradient)

    def euclidean_to_riemannian_hessian(
        self,
        point: Array,
        euclidean_gradient: Array,
        euclidean_hessian: Array,
        tangent_vector: Array,
    ) -> Array:
        """The Hessian P(H - sum alpha_i A_i Z), with alpha taken from the gradient."""
        # The other terms of the gradient's derivative are normal or vertical.
        alpha = self.equations.coefficients(point, euclidean_gradient)
        curvature = self.equations.apply(alpha, tangent_vector)
        return self.projection(point, euclidean_hessian - curvature)

    def retraction(self, point: Array, tangent_vector: Array) -> Array:
        """The second-order retraction (17), which enforces the constraints."""
        self._check_shapes(point, tangent_vector)
        return self.equations.retract(point, tangent_vector)

    proj = projection
    egrad2rgrad = euclidean_to_riemannian_gradient
    ehess2rhess = euclidean_to_riemannian_hessian
    retr = retraction

    def exp(self, point: Array, tangent_vector: Array) -> Array:
        """The geodesic (16) at unit time."""
        self._check_shapes(point, tangent_vector)
        return self.equations.geodesic(point, tangent_vector)

    def log(self, point_a: Array, point_b: Array) -> Array:
        """The horizontal vector at ``point_a`` whose geodesic reaches ``point_b``."""
        return self.projection(point_a, self._align(point_a, point_b)[0])

    def dist(self, point_a: Array, point_b: Array) -> float:
        """The length of the geodesic that ``log`` finds."""
        return self._align(point_a, point_b)[1]

    def pair_mean(self, point_a: Array, point_b: Array) -> Array:
        """The midpoint of the geodesic that ``log`` finds."""
        return self.exp(point_a, self.log(point_a, point_b) / 2)

    def transport(
        self, point_a: Array, point_b: Array, tangent_vector_a: Array
    ) -> Array:
        """Vector transport by projection."""
        return self.projection(point_b, tangent_vector_a)

    def random_point(self) -> Array:
        """A random point, from the manifold's seed or else NumPy's global state."""
        require_arrays(2, (self.n, self.k), "a random point of {}", self.dtype)
        return self.equations.sample(self.rng or np.random, self.k, self.dtype)

    def random_tangent_vector(self, point: Array) -> Array:
        """A random horizontal vector of norm one; zero where there is none."""
        ambient = gaussian(self.rng or np.random, point.shape, self.dtype)
        vector = self.projection(point, ambient)
        length = norm(vector)
        return vector / length if length > 1e-10 * norm(ambient) else 0 * vector

    def zero_vector(self, point: Array) -> Array:
        """The zero tangent vector."""
        shape = (self.n, self.k) if point is None else np.shape(point)
        require_arrays(1, shape, "a tangent vector of {}", self.dtype)
        return np.zeros(shape, self.dtype)

    def _check_shapes(self, Y: Array, Z: Array) -> None:
        if Y.ndim != 2 or len(Y) != self.n or Z.shape != Y.shape:
            raise ValueError(
                f"expected two arrays of one shape ({self.n}, k), "
                f"but got shapes {Y.shape} and {Z.shape}."
            )

    def _tangent_part(self, Y: Array, Z: Array) -> Array:
        self._check_shapes(Y, Z)
        return Z - self.equations.apply(self.equations.coefficients(Y, Z), Y)

    def _fibre_at(self, Y: Array) -> Fibre:
        # Contents are compared, not identity: a caller may update Y in place.
        fibre = self._fibre
        if fibre is None or not np.array_equal(fibre.Y, Y):
            fibre = self._fibre = Fibre(Y.copy())
        return fibre

    def _procrustes(self, Y: Array, W: Array) -> Array:
        """The rotation or reflection that takes W nearest to Y."""
        return polar(adjoint(W) @ Y)

    def _align(self, Y: Array, W: Array) -> tuple[Array, float]:
        """Rotate W until the geodesic from Y to it is horizontal.

        The Procrustes rotation does that on a single sphere. With several, each
        further step undoes the rotation that the geodesic still contains.
        """
        self._check_shapes(Y, W)
        W = W @ self._procrustes(Y, W)
        velocity, length = self.equations.logarithm(Y, W)
        fibre, gain = self._fibre_at(Y), 1.0
        Omega = fibre.rotation(velocity)
        for _ in range(_MAX_ALIGNMENT_STEPS):
            if norm(Y @ Omega) <= 1e-10 * length + 100 * EPS * norm(Y):
                break
            turned = W @ polar(np.eye(len(Omega)) - gain * Omega)
            found = self.equations.logarithm(Y, turned)
            if found[1] > length * (1 + 1e-14) + 10 * EPS * norm(Y):
                gain /= 4
                continue
            W, (velocity, length), before = turned, found, Y @ Omega
            Omega = fibre.rotation(velocity)
            # Far apart, a step undoes only this fraction. Lengthen the next to match.
            fraction = 1 - inner(before, Y @ Omega) / inner(before, before)
            gain = min(gain / max(fraction, 0.25), 100)
        return velocity, length


class ComplexManifold(PSDManifold):
    """A ``PSDManifold`` with complex factors."""

    dtype = complex
