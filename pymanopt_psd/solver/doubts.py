"""Refuse an answer that depends on a constraint that may be only rounding error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.constraints.block import ConstraintBlock, own_block
from pymanopt_psd.constraints.inputs import Prepared, flattened
from pymanopt_psd.constraints.rounding.levels import offsets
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


def confirmed(
    problem: Problem,
    constraints: list[Any],
    result: Result,
    solve: Callable[[Problem], Result],
    absolute_tolerance: float,
) -> Result:
    """The result, as far as a solve without any doubtful constraints bears it out.

    Args:
        constraints: The user's, from which the problem's first blocks were made.
    """
    if problem.constraints is None or not claims_something(result):
        return result
    given, (halves, wholes) = problem.constraints, _doubtful(problem, constraints)
    if not (doubtful := halves | wholes).any():
        return result
    rest, weights = given.without_bounds(doubtful, doubtful), 1.0 * doubtful
    relaxed = replace(problem, constraints=rest, multipliers=None)
    if result.status not in (Status.INFEASIBLE, Status.STALLED):
        certificate = result.certificate
        found = [*certificate.constraint_multipliers, *certificate.term_multipliers]
        y = flattened(given, found)
        weights *= 1 + abs(y) / given.scales
        relaxed = replace(relaxed, start=result.point if result.point.any() else None)
        relaxed = replace(relaxed, multipliers=y * ~doubtful if rest else None)
    if differs(result, second := solve(relaxed), absolute_tolerance):
        k = int(weights.argmax())
        advice = ADVICE if wholes[k] else HALF_ADVICE
        place = next(p for p, span in enumerate(given.spans) if k < span.stop)
        k -= given.spans[place].start
        name = constraints[place].describe(given.blocks[place], k, place)
        raise ValueError(f"{name} {advice}")
    return common_claim(result, second)


def claims_something(result: Result) -> bool:
    """Whether it has a verdict or a bound that fewer constraints could change."""
    has_ended = result.status.solved or result.status is Status.STALLED
    return has_ended or result.lower_bound is not None


def differs(result: Result, relaxed: Result, absolute_tolerance: float) -> bool:
    """Whether a solve with fewer constraints has found another answer."""
    if relaxed.status is Status.UNBOUNDED:
        return True
    if result.status in (Status.INFEASIBLE, Status.STALLED) and relaxed.status.solved:
        return True
    tolerance = result.log["optimizer_parameters"]["tolerance"]
    allowed = _MARGIN * max(tolerance * abs(result.cost), absolute_tolerance)
    least = result.lower_bound
    if least is None:  # Then a cost near zero may differ by rounding alone.
        least = result.cost if result.status.solved and relaxed.iterations else -np.inf
    # A run that has stalled may have passed better points than the one that it reports.
    seen = relaxed.history if relaxed.status is Status.STALLED else []
    points = [(relaxed.violation, relaxed.cost), *((r.violation, r.cost) for r in seen)]
    return any(off <= tolerance and cost < least - allowed for off, cost in points)


def common_claim(result: Result, relaxed: Result) -> Result:
    """The result, with no more claimed than holds without the doubtful constraints.

    If the second solve is unfinished, only its own bound is known to hold for both.
    """
    is_final = result.status.solved or result.status is Status.INFEASIBLE
    if is_final and (relaxed.status.solved or relaxed.status is result.status):
        return result
    own, other, gap = result.lower_bound, relaxed.lower_bound, np.inf
    lower = None if own is None or other is None else min(own, other)
    if lower is not None and result.cost:
        gap = max(result.cost - lower, 0.0) / abs(result.cost)
    certificate = replace(result.certificate, lower_bound=lower, gap=gap)
    status = relaxed.status if is_final else result.status
    return result._amended(status=status, certificate=certificate)


def _doubtful(problem: Problem, constraints: list[Any]) -> Array:
    """Whether each scalar constraint is in doubt as a half, and as a whole."""
    assert problem.constraints is not None
    given, found = problem.constraints, np.zeros((2, problem.constraints.count), bool)
    suspects = []
    for item, block, span in zip(constraints, given.blocks, given.spans, strict=False):
        if block.nonsmooth or (isinstance(item, Prepared) and item.numbers is None):
            continue
        norms = block.map.norms
        is_live = (norms > 0) & (np.isfinite(block.lower) | np.isfinite(block.upper))
        found[0, span] = block.doubtful
        if (is_live & are_faint(norms, _groups(block))).any():
            suspects.append((block, span))
    if not suspects:
        return found

    own, cost, n = own_block(problem.manifold), problem.cost, problem.manifold.n
    blocks = [*given.blocks, *([own] if own else [])]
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
