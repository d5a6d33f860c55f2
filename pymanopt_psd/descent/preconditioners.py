"""Approximate inverses of the Hessian, for costs that offer none."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, Matrix, adjoint, gaussian, inner, row_inner
from pymanopt_psd.costs.base import Operator
from pymanopt_psd.costs.iterate import Iterate
from pymanopt_psd.linalg.schur import SchurComplement

_FACTORIZATION_BUDGET = 300
"""A preconditioner may take as much work to factor as this many Hessian products."""
_LEAST_SHIFT, _LEAST_DENSE_SHIFT = 1e-10, 1e-4
"""The least shift of S, over its mean diagonal. A long chain has tiny eigenvalues that
matter. Where S is dense, those that are so small mostly lie off the tangent space."""
_WORTHWHILE, _UNEVEN = 2, 10
"""The ratios of curvature, between columns and between rows, worth removing."""
_DUAL_SHARE, _ROUGH_SHARE = 1 / 3, 1 / 8
"""S vanishes on the span of Y, and its low eigenvalues count for more than its high.
The second share is for a penalty beside a linear cost."""
_PROBES = 4
"""The most estimates of the curvature of each row of Y."""
_SAMPLES = 4
"""The fewest entries from which each of those estimates is made."""
_FLATTEST = 1e-12
"""The least relative curvature allowed for a row, which may have none."""


def factoring_budget(C: Matrix, k: int) -> float:
    """The work allowed for a factorization that is to speed up the descent."""
    entries = C.size / 10 if isinstance(C, np.ndarray) else C.nnz
    return _FACTORIZATION_BUDGET * (entries + 20 * C.shape[0]) * k


class DualInverse:
    """For a linear cost: invert S + shift I, or its diagonal if that is too costly.

    Before projection the Hessian is 2 S. The shift makes it positive definite, and
    falls with the gradient.

    Attributes:
        shift: The one with which S was factored; infinite if it was not.
    """

    def __init__(self, point: Iterate) -> None:
        C = point.expansion.matrix_gradient
        own = point.manifold.equations.matrix(point.multipliers)
        S = C.minus(own) if isinstance(C, SchurComplement) else C - own
        diagonal = abs(S.diagonal().real)
        least = _LEAST_DENSE_SHIFT if isinstance(C, np.ndarray) else _LEAST_SHIFT
        shift = max(point.residual, least * diagonal.mean())
        factor = point.planner.plan(S, factoring_budget(C, point.k))
        self.shift = factor.factor_near(shift) if factor else np.inf
        inverse = 1 / (diagonal + shift + 1e-3 * diagonal.mean())[:, None]
        self.apply: Operator = (
            factor.solve if factor and self.shift < np.inf else lambda Z: inverse * Z
        )


def dual_inverse(point: Iterate) -> DualInverse:
    """The point's own, which also serves to tell a saddle. A solve keeps only one."""
    planner = point.planner
    if planner.kept[0] is not point.multipliers:
        planner.kept = None, None
        planner.kept = point.multipliers, DualInverse(point)
    return planner.kept[1]


def jacobi(point: Iterate) -> Operator | None:
    """Even out the Hessian's diagonal, in the axes of Y, where the cost can give it."""
    vectors = None if point.is_aligned else point.spectrum[1]
    diagonal = point.expansion.curvatures(
        point.Y if vectors is None else point.Y @ vectors
    )
    if diagonal is None:
        return None
    dual = point.dual_diagonal(point.multipliers)
    share = _ROUGH_SHARE if point.cost.ill_conditioned else _DUAL_SHARE
    rows = share * abs(dual) + point.residual
    diagonal = abs(diagonal) + rows[:, None]
    if not diagonal.max() > 0:
        return None
    # Single precision is plenty, and keeps a single-precision argument so.
    top = diagonal.max()
    inverse = (1 / np.maximum(diagonal / top, _FLATTEST)).astype(np.float32)
    if vectors is None:
        return lambda Z: Z * inverse
    back = adjoint(vectors)
    return lambda Z: (Z @ vectors * inverse) @ back


def spectral(point: Iterate, rng: np.random.Generator) -> Operator | None:
    """At full rank, even out a curvature that rises towards the cone's boundary.

    For a barrier the curvature of the entry [i, j] of Z, in the singular vectors of Y,
    is the mean of those at [i, i] and [j, j]. Two products measure the diagonal.
    """
    if point.k < len(point.Y) or point.manifold.blocks:
        return None
    U, _, Vh = np.linalg.svd(point.Y)
    left, right, curvatures = adjoint(U), adjoint(Vh), np.zeros(point.k)
    for signs in rng.choice([-1.0, 1.0], (2, point.k)):
        image = point.hessian(point.project(U * signs @ Vh))
        curvatures += abs((left @ image @ right).diagonal())
    few = max(point.k // 5, 1)
    if not curvatures[-few:].min() > _UNEVEN * curvatures.min():
        return None
    curvatures = np.maximum(curvatures, _FLATTEST * curvatures.max())
    weights = 1 / np.add.outer(curvatures, curvatures)
    return lambda Z: U @ (weights * (left @ Z @ right)) @ Vh


def scaling(point: Iterate, slow: bool, rng: np.random.Generator) -> Operator | None:
    """Even out the curvature between the rows of Y, and between its directions.

    The Hessian takes Z to 2 S Z + 2 f''[ZY* + YZ*] Y, which is roughly
    D Z (a I + b Y*Y) for a diagonal D. Two products measure it at the two ends of
    Y's spectrum. D takes more, and is sought only if the descent has been ``slow``.
    """
    (squares, vectors), n = point.spectrum, len(point.Y)
    rows = _row_curvatures(point, rng) if slow else None
    curvatures = [0.0, 0.0]
    if squares[-1] > _WORTHWHILE**2 * squares[0]:
        probe = gaussian(rng, (n, 1), point.Y.dtype) / np.sqrt(
            1 if rows is None else rows
        )
        for end in (0, -1):
            Z = point.project(probe * vectors[:, end].conj())
            curvatures[end] = abs(inner(Z, point.hessian(Z))) / (inner(Z, Z) or 1.0)
    low, high = curvatures[0] + point.residual, curvatures[1]
    if not high > _WORTHWHILE * low:
        return None if rows is None else lambda Z: Z / rows
    inverse = (vectors / np.interp(squares, squares[[0, -1]], [low, high])) @ adjoint(
        vectors
    )
    return (lambda Z: Z @ inverse) if rows is None else lambda Z: Z @ inverse / rows


def _row_curvatures(point: Iterate, rng: np.random.Generator) -> Array | None:
    """A column of each row's relative curvature, if these differ by much.

    A probe that is large in the flat rows keeps the stiff ones from drowning them.
    """
    rows = np.ones((len(point.Y), 1))
    for _ in range(_PROBES):
        squares = np.zeros(len(rows))
        for _ in range(-(-_SAMPLES // point.k)):
            probe = gaussian(rng, point.Y.shape, point.Y.dtype)
            probe /= np.sqrt(rows * row_inner(probe, probe)[:, None])
            image = point.hessian(point.project(probe))
            squares += row_inner(image, image)
        sizes = np.sqrt(squares[:, None] * rows)
        ratios = np.sort((sizes / rows).ravel())
        if not ratios[-1] > 0:
            return None
        even = ratios[-1] < _UNEVEN * ratios[len(ratios) // 10]
        if even:
            break
        rows = np.maximum(sizes / sizes.max(), _FLATTEST)
    return None if rows.min() == 1 else rows
