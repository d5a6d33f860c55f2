"""The nearest correlation matrix, in a weighted Frobenius norm."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pymanopt_psd._arrays import (
    Array,
    Matrix,
    as_integer,
    as_numbers,
    gaussian,
    in_row_order,
    inner,
    require_finite,
    require_square,
)
from pymanopt_psd._display import Summary
from pymanopt_psd.applications.stages import Stages
from pymanopt_psd.costs.base import Cost, Expansion
from pymanopt_psd.manifolds.elliptope import Elliptope
from pymanopt_psd.solver.result import Result, Status


@dataclass(frozen=True, repr=False, eq=False)
class CorrelationResult(Summary):
    """A correlation matrix, and how near it is.

    Attributes:
        matrix: Symmetric with an exactly unit diagonal; a DataFrame if one was given.
        factor: F with ``matrix`` = FFᵀ. With a floor on the eigenvalues, it is the
            Cholesky factor.
        distance: The Frobenius norm of ``weights * (matrix - given)``.
        lower_bound: No correlation matrix above the floor is nearer, of any rank.
        local: Whether the cap on the rank binds. The answer is then a local
            solution: another matrix of that rank may be nearer.
        relaxation: The driver's result, whose cost is the squared distance off the
            diagonal.
    """

    matrix: Any
    factor: Any
    distance: float
    lower_bound: float
    local: bool
    relaxation: Result

    @property
    def status(self) -> Status:
        """Why the solver of the relaxation stopped."""
        return self.relaxation.status

    def _summary(self) -> dict[str, object]:
        note = " (a local solution at the capped rank)" if self.local else ""
        return {
            "distance": self.distance,
            "lower_bound": self.lower_bound,
            "rank": self.factor.shape[1],
            "status": self.status.name + note,
        }


def nearest_correlation(
    matrix: Any,
    weights: Any = None,
    rank: int | None = None,
    *,
    min_eigenvalue: float = 0.0,
    **options: Any,
) -> CorrelationResult:
    """Minimize the Frobenius norm of ``weights * (X - matrix)`` over correlations X.

    Args:
        matrix: A symmetric array or DataFrame with unit diagonal. A NaN entry is
            missing, and has weight zero.
        weights: Non-negative, of the same shape. They multiply the differences
            before these are squared.
        rank: A cap on the rank, which makes the problem nonconvex.
        min_eigenvalue: A floor on the eigenvalues, from 0 up to but not including 1.
            A value such as 1e-8 makes sure of a Cholesky factor.
        **options: Those of ``minimize``.
    """
    initial_point = options.pop("initial_point", None)
    stages = Stages(Elliptope, **options)
    labelled, matrix = hasattr(matrix, "columns"), in_row_order(matrix)
    if labelled and hasattr(weights, "columns"):
        weights = _aligned(weights, matrix)
    target, squares = _target_and_squared_weights(matrix, weights)
    n, floor = len(target), min_eigenvalue
    if not 0 <= floor < 1:
        raise ValueError(f"min_eigenvalue must be at least 0 and below 1, not {floor}.")
    cap = n if rank is None else as_integer(rank, "rank", 1, n)
    if floor > 0 and cap < n:
        raise ValueError(
            "min_eigenvalue > 0 gives full rank, so rank cannot be capped."
        )
    stages.cap_rank(cap)

    # X = floor I + (1 - floor) YYᵀ keeps the diagonal, and lifts the spectrum.
    identity = np.eye(n)
    scaled = (target - floor * identity) / (1 - floor)
    W = (1 - floor) ** 2 * squares * (1 - identity)
    relaxation = _solve(scaled, W, initial_point, stages)

    factor = relaxation.point
    X = np.clip((1 - floor) * (factor @ factor.T), -1, 1)
    X = (X + X.T) / 2
    np.fill_diagonal(X, 1.0)
    if floor > 0:  # By QR, which unlike Cholesky cannot fail for a tiny floor.
        wide = np.hstack([np.sqrt(1 - floor) * factor, np.sqrt(floor) * identity])
        factor = np.linalg.qr(wide.T).R.T
        factor = factor * np.sign(factor.diagonal())
    distance = inner(X - target, squares * (X - target)) ** 0.5
    bound = max(relaxation.certificate.lower_bound or 0.0, 0.0) ** 0.5
    if labelled:
        X = type(matrix)(X, index=matrix.index, columns=matrix.columns)
        factor = type(matrix)(factor, index=matrix.index)
    local = relaxation.status is Status.MAX_RANK
    return CorrelationResult(
        X, factor, distance, min(bound, distance), local, relaxation
    )


def _solve(A: Array, W: Array, initial_point: Any, stages: Stages) -> Result:
    """Minimize the weighted distance, letting very large weights in by steps.

    They make a narrow, curved valley, which is quick to cross but slow to follow.
    """
    with stages.progress():
        if initial_point is not None:
            Y = Elliptope(len(A)).as_point(initial_point, "initial_point")
        else:
            Y = _principal_factor(A, stages)
            cap = 10 * np.quantile(W[W > 0], 0.1) if W.any() else 0
            while 10 * cap < W.max() and stages.proceed():
                gentler = _WeightedDistance(A, np.minimum(W, cap))
                Y, cap = stages.minimize(gentler, Y, tolerance=1e-3).point, 10 * cap
        return stages.minimize(_WeightedDistance(A, W), Y)


class _WeightedDistance(Cost):
    """sum W_ij (X_ij - A_ij)², for symmetric W and A."""

    convex = True
    floor = 0.0

    def __init__(self, A: Array, W: Array) -> None:
        self.A, self.W = A, W
        # Entries are of order one, so their rounding hides a much smaller distance.
        self.negligible = 1e-8 * len(A) ** 1.5 * (W[W > 0].min() if W.any() else 0.0)

    def at(self, point: Array) -> Expansion:
        return _DistanceExpansion(self, point)


class _DistanceExpansion(Expansion):
    def __init__(self, cost: _WeightedDistance, point: Array) -> None:
        super().__init__(point)
        self.W, self.difference = cost.W, point @ point.T - cost.A

    @cached_property
    def value(self) -> float:
        return inner(self.difference, self.slope) / 2

    @cached_property
    def slope(self) -> Matrix:
        return 2 * self.W * self.difference

    @cached_property
    def gradient(self) -> Array:
        return 2 * (self.slope @ self.point)

    def hessian(self, direction: Array) -> Array:
        half = direction @ self.point.T
        return 2 * (self.slope @ direction) + 4 * (
            (self.W * (half + half.T)) @ self.point
        )


def _aligned(weights: Any, matrix: Any) -> Any:
    if weights.index.equals(matrix.index) and weights.columns.equals(matrix.columns):
        return weights
    try:
        return weights.loc[matrix.index, matrix.columns]
    except KeyError as error:
        raise ValueError(
            f"the labels of weights differ from the matrix's: {error}"
        ) from None


def _target_and_squared_weights(matrix: Any, weights: Any) -> tuple[Array, Array]:
    """Both as checked, symmetric arrays. Missing entries get zero in each."""
    if hasattr(matrix, "to_numpy"):
        matrix = matrix.to_numpy(na_value=np.nan)
    A = as_numbers(matrix, "matrix")
    require_square(A.shape, "matrix")
    H = np.ones(A.shape) if weights is None else as_numbers(weights, "weights")
    if H.shape != A.shape:
        raise ValueError(
            f"weights has shape {H.shape}, but matrix has shape {A.shape}."
        )
    if np.iscomplexobj(A) or np.iscomplexobj(H):
        raise ValueError("matrix and weights must be real, not complex.")
    missing = np.isnan(A)
    A = np.where(missing, A.T, A)
    A = np.where(np.isnan(A), np.eye(len(A)), A)
    H = np.where(missing, 0.0, H)
    require_finite(A, "matrix")
    require_finite(H, "weights")
    if H.min() < 0:
        i, j = np.unravel_index(H.argmin(), H.shape)
        raise ValueError(
            f"weights must not be negative, but [{i}, {j}] is {H[i, j]:g}."
        )
    if H.any() and not 1e-50 <= H.max() <= 1e50:
        raise ValueError(
            f"the largest weight is {H.max():.0e}; rescale the weights towards one."
        )
    worst = abs(A.diagonal() - 1).argmax()
    if abs(A[worst, worst] - 1) > 1e-3:
        raise ValueError(
            f"diagonal entry {worst} is {A[worst, worst]:g}, not 1. If this is a "
            "covariance matrix S, pass S / outer(d, d) with d = sqrt(diag(S)), and "
            "multiply the answer by outer(d, d)."
        )
    i, j = np.unravel_index(abs(A - A.T).argmax(), A.shape)
    if abs(A[i, j] - A[j, i]) > 1e-6:
        raise ValueError(
            f"matrix is not symmetric: [{i}, {j}] is {A[i, j]:g}, but [{j}, {i}] is "
            f"{A[j, i]:g}. To use their mean, pass (matrix + matrix.T) / 2. "
            "To mirror a lower triangle, pass tril(matrix) + tril(matrix, -1).T."
        )
    return (A + A.T) / 2, (H**2 + H.T**2) / 2


def _principal_factor(A: Array, stages: Stages) -> Array:
    """The positive part of A's spectrum, with rows rescaled: a good place to start."""
    n, rng = len(A), np.random.default_rng(0)
    if stages.affords_eigh(n, 6):
        values, vectors = np.linalg.eigh(A)
    else:  # A few leading eigenvectors, roughly.
        Q = np.linalg.qr(A @ (A @ gaussian(rng, (n, 32))))[0]
        values, vectors = np.linalg.eigh(Q.T @ A @ Q)
        vectors = Q @ vectors
    kept = np.flatnonzero(values > 1e-13 * values[-1])[::-1][: stages.max_rank]
    Y = vectors[:, kept] * np.sqrt(values[kept])
    if len(values) < n or n > len(kept) == stages.max_rank:
        Y = Y + 1e-3 * gaussian(rng, Y.shape)  # Off a saddle, or a zero row.
    return Y / np.linalg.norm(Y, axis=1, keepdims=True)
