"""From a synchronization relaxation to phases, rotations or orthogonal matrices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array, as_integer, polar
from pymanopt_psd._display import Summary
from pymanopt_psd.applications.components import components
from pymanopt_psd.costs.adapters import as_cost
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.costs.iterate import Evaluations, Iterate
from pymanopt_psd.manifolds.blocks import BlockElliptope
from pymanopt_psd.manifolds.elliptope import ComplexElliptope
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.solver.result import Result


@dataclass(frozen=True, repr=False, eq=False)
class Rounding(Summary):
    """An answer to the original problem, set against the relaxation's bound.

    Attributes:
        estimate: The n phases, or the stack of m matrices. The cost cannot see a
            common factor on the right, so the first is made 1 or the identity.
            Groups that the cost does not link lie arbitrarily to one another.
        cost: The cost of the estimate.
        lower_bound: No estimate costs less. None if the relaxation has no bound.
        gap: The relative distance between those two; infinite without a bound.
        optimal: Whether the gap is within tolerance, which makes the estimate
            globally optimal to that accuracy. False proves nothing.
    """

    estimate: Array
    cost: float
    lower_bound: float | None
    gap: float
    optimal: bool

    def _summary(self) -> dict[str, object]:
        return {
            "cost": self.cost,
            "lower_bound": self.lower_bound,
            "gap": f"{self.gap:.2e}",
            "optimal": self.optimal,
        }


def round_phases(cost: Any, result: Result, *, tolerance: float = 1e-6) -> Rounding:
    """Round a solution on ``ComplexElliptope`` to numbers z of modulus one, X = zzᴴ.

    Args:
        cost: The cost that was minimized.
        result: What ``minimize`` returned.
        tolerance: The relative gap within which the estimate counts as optimal.

    Returns:
        A ``Rounding``, whose ``estimate`` is z.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> z = np.exp(1j * np.array([0.0, 1.0, 2.0]))
        >>> cost = psd.LinearCost(-np.outer(z, z.conj()))
        >>> phases = psd.round_phases(cost, psd.minimize(cost, psd.ComplexElliptope(3)))
        >>> phases.optimal, np.allclose(phases.estimate, z, atol=1e-2)
        (True, True)
    """
    if not np.iscomplexobj(result.point):
        raise ValueError(
            "the result is real, so its bound does not cover phases. Solve on "
            "ComplexElliptope, or round to signs with round_rotations(..., 1, "
            "reflections=True)."
        )
    manifold = ComplexElliptope(len(result.point))
    return _round(cost, manifold, result, _nearest_phases, tolerance)


def round_rotations(
    cost: Any,
    result: Result,
    d: int,
    *,
    reflections: bool = False,
    tolerance: float = 1e-6,
) -> Rounding:
    """Round a solution on ``BlockElliptope`` to rotations R_i, with X_ij = R_i R_jᵀ.

    Args:
        cost: The cost that was minimized.
        result: What ``minimize`` returned.
        d: The order of a block.
        reflections: Allow every orthogonal matrix, not only those of determinant one.
        tolerance: The relative gap within which the estimate counts as optimal.

    Returns:
        A ``Rounding``, whose ``estimate`` is the stack of the R_i.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> R = np.array([np.eye(2), [[0, -1], [1, 0]]])
        >>> cost = psd.LinearCost(-np.vstack(R) @ np.vstack(R).T)
        >>> result = psd.minimize(cost, psd.BlockElliptope(2, 2))
        >>> np.allclose(psd.round_rotations(cost, result, 2).estimate, R, atol=1e-2)
        True
    """
    m, remainder = divmod(len(result.point), as_integer(d, "d"))
    if remainder:
        raise ValueError(
            f"the point's {len(result.point)} rows do not form blocks of {d}."
        )
    manifold = BlockElliptope(m, d, d)
    nearest = _nearest_orthogonal if reflections else _nearest_rotations
    return _round(cost, manifold, result, nearest, tolerance)


def _round(
    cost: Any,
    manifold: PSDManifold,
    result: Result,
    nearest: Callable[[Array, Array], Array],
    tolerance: float,
) -> Rounding:
    """Round each component alone, since the relaxation does not align them."""
    Y = manifold.as_point(result.point, "the result's point")
    function = as_cost(cost, manifold)
    function.validate(manifold)
    _require_same_problem(function, manifold, result)
    blocks = Y.reshape(-1, manifold.k, Y.shape[1])
    labels = components(function, blocks)
    # A link is invisible where the cost is flat, so also try one single group.
    groupings = [np.zeros_like(labels), labels] if labels.any() else [labels]
    estimates = [nearest(_leading_columns(blocks, each), each) for each in groupings]
    values = [function.at(each.reshape(manifold.n, -1)).value for each in estimates]
    best = np.argsort(values)[0]  # NaN sorts last.
    return _judge(result, estimates[best], values[best], tolerance)


def nearest_rotations(blocks: Array, labels: Array) -> Array:
    """Rotations or phases for a stack of a factor's blocks, in groups by label."""
    leading = _leading_columns(blocks, labels)
    if leading.dtype.kind == "c":
        return _nearest_phases(leading, labels)[:, None, None]
    return _nearest_rotations(leading, labels)


def _leading_columns(blocks: Array, labels: Array) -> Array:
    """Square blocks, from each group's best approximation with that many columns."""
    m, d, k = blocks.shape
    leading = np.empty((m, d, d), blocks.dtype)
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)[labels[order]]
    for size in np.unique(sizes):  # Groups of one size go to LAPACK together.
        members = order[sizes == size]
        Y = blocks[members].reshape(-1, size * d, k)
        left, values, _ = np.linalg.svd(Y, full_matrices=False)
        leading[members] = (left[..., :d] * values[:, None, :d]).reshape(-1, d, d)
    return leading


def _nearest_phases(blocks: Array, labels: Array) -> Array:
    angles = np.angle(blocks.ravel())
    return np.exp(1j * (angles - angles[0]))


def _nearest_orthogonal(blocks: Array, labels: Array) -> Array:
    R = polar(blocks)
    return R @ R[0].T


def _nearest_rotations(blocks: Array, labels: Array) -> Array:
    # The cost cannot see a whole group reflected, so each follows its majority.
    votes = np.bincount(labels, np.sign(np.linalg.det(blocks)))
    blocks[votes[labels] < 0, :, -1] *= -1
    left, _, right = np.linalg.svd(blocks)
    left[:, :, -1] *= np.sign(np.linalg.det(left @ right))[:, None]
    R = left @ right
    return R @ R[0].T


def _require_same_problem(cost: Cost, manifold: PSDManifold, result: Result) -> None:
    """The result's bound says nothing of another cost or another feasible set."""
    if result.certificate.constraint_multipliers or result.certificate.term_multipliers:
        raise ValueError(
            "the result was solved with extra constraints or terms, which rounding "
            "would not respect."
        )
    here = Iterate(cost, manifold, result.point, Evaluations())
    if not abs(here.value - result.cost) <= 1e-9 * abs(result.cost) + 100 * here.noise:
        raise ValueError(
            f"this is not the cost that was minimized: it is {here.value:.10g} at the "
            f"result's point, whose cost was {result.cost:.10g}."
        )
    multipliers = result.certificate.multipliers
    if multipliers is not None and multipliers.size != here.multipliers.size:
        raise ValueError(
            f"the result was not solved with blocks of order {manifold.k}: its "
            f"multipliers have shape {multipliers.shape}."
        )


def _judge(result: Result, estimate: Array, value: float, tolerance: float) -> Rounding:
    bound, gap = result.certificate.lower_bound, np.inf
    if bound is not None:
        # Near a cost of zero, use the solver's own reference for the gap.
        reference = abs(value)
        if result.status.solved and result.certificate.gap > 0:
            reference = max(reference, (result.cost - bound) / result.certificate.gap)
        if value <= bound or reference:
            gap = max(value - bound, 0.0) / (reference or 1.0)
    return Rounding(estimate, value, bound, gap, bool(gap <= tolerance))
