"""The two entry points, and their result."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymanopt_psd._arrays import (
    Array,
    as_integer,
    in_row_order,
    inner,
)
from pymanopt_psd._display import Summary
from pymanopt_psd.applications.correlation.distance import WeightedDistance
from pymanopt_psd.applications.correlation.fixed import ROUNDING, with_entries
from pymanopt_psd.applications.correlation.inputs import (
    aligned,
    as_table,
    deviations,
    fixed_entries,
    target_and_squared_weights,
)
from pymanopt_psd.applications.correlation.start import starting_factor
from pymanopt_psd.applications.stages import Stages
from pymanopt_psd.constraints.kinds import EntryConstraint
from pymanopt_psd.costs.interior import square
from pymanopt_psd.manifolds.elliptope import Elliptope
from pymanopt_psd.solver.result import Result, Status

_FINE = 1e-10
"""Fixed entries that are met to within this can be set at no cost to the distance."""


@dataclass(frozen=True, repr=False, eq=False)
class CorrelationResult(Summary):
    """A correlation matrix, and how near it is.

    Attributes:
        matrix: Symmetric with an exactly unit diagonal; a DataFrame if one was given.
            From ``nearest_covariance`` its diagonal is exactly the variances.
        factor: F with ``matrix`` = FFᵀ. With a floor on the eigenvalues, it is the
            Cholesky factor.
        distance: The Frobenius norm of ``weights * (matrix - given)``.
        lower_bound: No correlation matrix above the floor is nearer, of any rank.
        local: Whether the cap on the rank binds. The answer is then a local
            solution: another matrix of that rank may be nearer.
        relaxation: The solver's result, whose cost is the squared distance off the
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
    fixed: Any = None,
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
        fixed: A boolean mask of the entries to keep exactly. If no correlation matrix
            has them, the status is ``INFEASIBLE``. A run that ends unsolved may
            violate them, but never the floor.
        **options: Those of ``minimize``.

    Returns:
        A ``CorrelationResult``, with the ``matrix``, its ``distance``, and a
        ``lower_bound`` on that.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> given = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
        >>> psd.nearest_correlation(given).matrix[0].round(2)
        array([1.  , 0.76, 0.16])
    """
    start, stages = options.pop("initial_point", None), Stages(Elliptope, **options)
    matrix = in_row_order(matrix)
    A = as_table(matrix, "matrix")
    H = np.ones(A.shape) if weights is None else aligned(weights, matrix, "weights")
    mask = fixed_entries(fixed, matrix, A)
    result, _ = _repair(A, H, mask, rank, min_eigenvalue, start, stages)
    return _labelled(result, matrix)


def nearest_covariance(
    matrix: Any,
    weights: Any = None,
    rank: int | None = None,
    *,
    min_eigenvalue: float = 0.0,
    fixed: Any = None,
    **options: Any,
) -> CorrelationResult:
    """Repair the correlations of a covariance matrix, and keep its variances.

    The arguments are those of ``nearest_correlation``. The weights, the floor and
    the result's distance refer to the correlations, so no variable's units matter.
    A variable with no variance gets no covariance, and has no row in ``relaxation``.

    Returns:
        A ``CorrelationResult``, whose ``matrix`` is the covariance.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> given = np.array([[4, 7], [7, 9]])
        >>> psd.nearest_covariance(given).matrix.round(2)
        array([[4., 6.],
               [6., 9.]])
    """
    start, stages = options.pop("initial_point", None), Stages(Elliptope, **options)
    matrix = in_row_order(matrix)
    S = as_table(matrix, "matrix")
    H = np.ones(S.shape) if weights is None else aligned(weights, matrix, "weights")
    d, mask = deviations(S), fixed_entries(fixed, matrix, S)
    for i, j in np.argwhere(mask & (d == 0) & (abs(S) > 0))[:1]:
        raise ValueError(
            f"the covariance [{i}, {j}] is fixed, but {j} has no variance."
        )
    kept = np.flatnonzero(d) if d.any() else np.zeros(1, int)
    part, scales = np.ix_(kept, kept), np.where(d, d, 1)[kept]
    A = S[part] / scales / scales[:, None]
    np.fill_diagonal(A, 1.0)
    if rank is not None:
        rank = min(as_integer(rank, "rank", 1, len(S)), len(kept))
    result, exact = _repair(A, H[part], mask[part], rank, min_eigenvalue, start, stages)

    X, factor = np.zeros(S.shape), np.zeros((len(S), result.factor.shape[1]))
    X[part], factor[kept] = result.matrix, result.factor
    X *= np.outer(d, d)
    np.fill_diagonal(X, S.diagonal())
    if exact:
        X[mask] = ((np.fmin(S, S.T) + np.fmax(S, S.T)) / 2)[mask]
    return _labelled(replace(result, matrix=X, factor=d[:, None] * factor), matrix)


def _repair(
    A: Array,
    H: Array,
    fixed: Array,
    rank: int | None,
    floor: float,
    start: Any,
    stages: Stages,
) -> tuple[CorrelationResult, bool]:
    """The result, and whether its matrix has the fixed entries."""
    target, squares = target_and_squared_weights(A, H)
    n = len(target)
    if not 0 <= floor < 1:
        raise ValueError(f"min_eigenvalue must be at least 0 and below 1, not {floor}.")
    cap = n if rank is None else as_integer(rank, "rank", 1, n)
    if floor > 0 and cap < n:
        raise ValueError(
            "min_eigenvalue > 0 gives full rank, so rank cannot be capped."
        )
    stages.cap_rank(cap)

    # X = floor I + (1 - floor) YYᵀ keeps the diagonal, and lifts the spectrum.
    scaled, W = target / (1 - floor), (1 - floor) ** 2 * squares
    np.fill_diagonal(scaled, 1.0)
    np.fill_diagonal(W, 0.0)
    W[fixed] = 0

    # A little more lift keeps the computed eigenvalues above the floor too.
    share = (1 - floor) * (1 - 2 * n * ROUNDING) if floor else 1.0

    with stages.progress():
        cost = WeightedDistance(scaled, W)
        relaxation, exact = _solve(cost, fixed, start, stages), None
        if fixed.any():
            relaxation, exact = _made_exact(
                cost, target / share, fixed, relaxation, stages
            )
    factor = relaxation.point if exact is None else exact
    X = np.clip(share * (factor @ factor.T), -1, 1)
    X = (X + X.T) / 2
    np.fill_diagonal(X, 1.0)
    if exact is not None:
        X[fixed] = target[fixed]
    if floor > 0:
        factor = _triangular_factor(X, np.sqrt(1 - floor) * factor, floor)
    distance = inner(X - target, squares * (X - target)) ** 0.5
    bound = max(relaxation.certificate.lower_bound or 0.0, 0.0) ** 0.5
    local = relaxation.status is Status.MAX_RANK
    bound = bound if bound == np.inf else min(bound, distance)
    result = CorrelationResult(X, factor, distance, bound, local, relaxation)
    return result, exact is not None or not fixed.any()


def _solve(cost: WeightedDistance, fixed: Array, start: Any, stages: Stages) -> Result:
    """Solve, by continuation in very large weights unless the start is optimal.

    Such weights make a narrow, curved valley: quick to cross, but slow to follow.
    """
    A, W = cost.A, cost.W
    kept = _constraints(A, fixed)
    if start is not None:
        return stages.minimize(
            cost, Elliptope(len(A)).as_point(start, "initial_point"), kept
        )
    Y, y, settled = starting_factor(cost, fixed, stages)
    if kept:
        return stages.minimize(cost, Y, kept, None if y is None else [y])
    cap = np.inf if settled or not W.any() else 10 * np.quantile(W[W > 0], 0.1)
    while 10 * cap < W.max() and stages.proceed():
        gentler = WeightedDistance(A, np.minimum(W, cap))
        Y, cap = stages.minimize(gentler, Y, tolerance=1e-3).point, 10 * cap
    return stages.minimize(cost, Y)


def _made_exact(
    cost: WeightedDistance, A: Array, fixed: Array, result: Result, stages: Stages
) -> tuple[Result, Array | None]:
    """A factor that has the fixed entries of A, if one is found, and the result.

    The result stays solved only if that factor exists and meets the tolerance.
    """
    if result.status is Status.INFEASIBLE:
        return result, None

    def settle(result: Result) -> tuple[Array | None, bool]:
        Y = with_entries(result.point, A, fixed, stages)
        if Y is None and (cost.A != A)[fixed].any():  # No room for the extra lift.
            Y = with_entries(result.point, cost.A, fixed, stages)
        if Y is None or not result.status.solved:
            return Y, Y is not None
        scale = max(result.cost, cost.negligible)
        gap = max(stages.tolerance * scale, stages.absolute_tolerance)
        most = max((result.lower_bound or 0.0) + gap, result.cost + gap / 100)
        return Y, cost.at(Y).value <= most

    Y, stands = settle(result)
    if not stands and (finer := _refined(cost, fixed, result, stages)) is not result:
        result, (Y, stands) = finer, settle(finer)
    if not stands and (result.status.solved or result.status is Status.MAX_RANK):
        result = result._amended(status=stages.stopped or Status.STALLED)
    return result, Y


def _refined(
    cost: WeightedDistance, fixed: Array, result: Result, stages: Stages
) -> Result:
    """The result to a much finer tolerance, if that can be had."""
    if result.violation <= _FINE or not (result.status.solved and stages.proceed()):
        return result
    kept = _constraints(cost.A, fixed)
    finer = stages.minimize(
        cost,
        result.point,
        kept,
        result.certificate.constraint_multipliers,
        tolerance=max(stages.tolerance / 100, _FINE),
        max_iterations=result.iterations + 20,
    )
    return finer if finer.status.solved else result


def _constraints(A: Array, fixed: Array) -> list[EntryConstraint] | None:
    i, j = np.nonzero(np.triu(fixed))
    return [EntryConstraint(i, j, equals=A[i, j], name="fixed")] if len(i) else None


def _triangular_factor(X: Array, Y: Array, floor: float) -> Array:
    """The Cholesky factor of X = YYᵀ + floor I."""
    try:
        return np.linalg.cholesky(X)
    except np.linalg.LinAlgError:  # The floor is lost in X's rounding. QR keeps it.
        factor = square(np.hstack([Y, np.sqrt(floor) * np.eye(len(X))]))
        return factor * np.sign(factor.diagonal())


def _labelled(result: CorrelationResult, like: Any) -> CorrelationResult:
    if not hasattr(like, "columns"):
        return result
    return replace(
        result,
        matrix=type(like)(result.matrix, index=like.index, columns=like.columns),
        factor=type(like)(result.factor, index=like.index),
    )
