"""Refuse an answer that depends on a constraint that may be only rounding error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.constraints.block import ConstraintBlock, own_block
from pymanopt_psd.constraints.inputs import Prepared, flattened
from pymanopt_psd.constraints.rounding.halves import doubtful_halves
from pymanopt_psd.constraints.rounding.levels import AMPLIFIED, SPREAD, offsets
from pymanopt_psd.constraints.rounding.wholes import are_faint, small_wholes, yardstick
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.problem import Problem
from pymanopt_psd.solver.result import Result, Status

ADVICE = (
    "is so small beside the other data that it may be only rounding error, and it "
    "changes the answer. If it is meant, scale it up. If not, leave it out."
)
HALF_ADVICE = (
    "is so small beside the other part that it may be only rounding error, and it "
    "changes the answer. If it is meant, give it as a constraint of its own, scaled "
    "up. If not, constrain only the other part: for a Hermitian A, use (A + A*) / 2."
)
_MARGIN = 3
"""Two solves of one problem agree to within so many times their tolerance."""


def require_no_doubt(
    problem: Problem,
    constraints: list[Any],
    result: Result,
    solve: Callable[[Problem], Result],
    absolute_tolerance: float,
) -> None:
    """Solve again without any doubtful constraints, and compare.

    Args:
        constraints: The user's, from which the problem's first blocks were made.
    """
    if problem.constraints is None or not claims_something(result):
        return
    rows, (halves, wholes) = problem.constraints, _doubtful(problem, constraints)
    if not (doubtful := halves | wholes).any():
        return
    rest = rows.without_bounds(doubtful, doubtful)
    relaxed, weights = (
        replace(problem, constraints=rest, multipliers=None),
        1.0 * doubtful,
    )
    if result.status.solved:
        certificate = result.certificate
        found = [*certificate.constraint_multipliers, *certificate.term_multipliers]
        y = flattened(rows, found)
        weights *= 1 + abs(y) / rows.scales
        relaxed = replace(relaxed, start=result.point if result.point.any() else None)
        relaxed = replace(relaxed, multipliers=y * ~doubtful if rest else None)
    if differs(result, solve(relaxed), absolute_tolerance):
        k = int(weights.argmax())
        advice = ADVICE if wholes[k] else HALF_ADVICE
        place = next(p for p, span in enumerate(rows.spans) if k < span.stop)
        k -= rows.spans[place].start
        name = constraints[place].describe(rows.blocks[place], k, place)
        raise ValueError(f"{name} {advice}")


def claims_something(result: Result) -> bool:
    """Whether the solve ran to an end that fewer constraints could change."""
    return result.status.solved or result.status in (Status.INFEASIBLE, Status.STALLED)


def differs(result: Result, relaxed: Result, absolute_tolerance: float) -> bool:
    """Whether a solve with fewer constraints has found another answer."""
    if relaxed.status is Status.UNBOUNDED:
        return True
    if not result.status.solved:
        return relaxed.status.solved
    tolerance = result.log["optimizer_parameters"]["tolerance"]
    allowed = _MARGIN * max(tolerance * abs(result.cost), absolute_tolerance)
    least = result.lower_bound
    if least is None:  # Then a cost near zero may differ by rounding alone.
        least = result.cost if relaxed.iterations else -np.inf
    return relaxed.violation <= tolerance and relaxed.cost < least - allowed


def _doubtful(problem: Problem, constraints: list[Any]) -> Array:
    """Whether each scalar constraint is in doubt as a half, and as a whole."""
    assert problem.constraints is not None
    rows, found = problem.constraints, np.zeros((2, problem.constraints.count), bool)
    suspects = []
    for item, block, span in zip(constraints, rows.blocks, rows.spans, strict=False):
        if block.nonsmooth or (isinstance(item, Prepared) and item.numbers is None):
            continue
        norms, b = block.map.norms, offsets(block.lower, block.upper)
        is_live = (norms > 0) & (np.isfinite(block.lower) | np.isfinite(block.upper))
        if block.is_complex:
            partners = np.roll(np.arange(len(b)), len(b) // 2)
            shares = np.repeat([AMPLIFIED, SPREAD * AMPLIFIED], len(b) // 2)
            found[0, span] = is_live & doubtful_halves(
                block.map, b, partners, shares, problem.manifold.blocks
            )
        if (is_live & are_faint(norms, _groups(block))).any():
            suspects.append((block, span))
    if not suspects:
        return found

    own, cost, n = own_block(problem.manifold), problem.cost, problem.manifold.n
    blocks = [*rows.blocks, *([own] if own else [])]
    largest = max(offsets(each.lower, each.upper).max(initial=0.0) for each in blocks)
    has_identities = own is None and problem.manifold.equations.count > 0
    diagonal, largest = np.full(n, float(has_identities)), max(largest, has_identities)
    if isinstance(cost, LinearCost) and cost.matrix is not None:
        diagonal = np.maximum(diagonal, abs(cost.matrix.diagonal()))
    measure = yardstick([block.map for block in blocks], diagonal)
    for block, span in suspects:
        found[1, span] = small_wholes(
            block.map, block.lower, block.upper, _groups(block), largest, *measure
        )
    return found


def _groups(block: ConstraintBlock) -> Array:
    """The entries of a matrix are one constraint, and the items of a list are not."""
    return np.arange(block.map.count) * (len(block.shape) < 2)
