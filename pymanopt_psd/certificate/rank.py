"""The rank that a result reports, which is not to depend on the user's units."""

from __future__ import annotations

import numpy as np

from pymanopt_psd.certificate.duality import DualProblem
from pymanopt_psd.certificate.feasibility import rows_used, violations
from pymanopt_psd.costs.iterate import RANK_THRESHOLD, Iterate

_SHORT = 1e-3
"""A scaled row below this share of the longest may be one that vanishes."""
_BROKEN = 0.5
"""A short row is needed if a constraint would have this violation without it."""


def rank(dual: DualProblem, point: Iterate) -> int | list[int]:
    """The rank of X, or of each block, with each row of Y over its usual length.

    Its own length will not do for every row: one that vanishes is left as mere noise.
    """
    problem, Y = dual.problem, point.Y
    scaling = dual.basis.row_norms if dual.basis else np.ones(len(Y))
    shares = problem.row_lengths(Y) / scaling
    is_short = (shares > 0) & (shares < _SHORT * shares.max())
    if problem.hard_constraints and is_short.any():
        is_broken = violations(problem, Y * ~is_short[:, None]) > _BROKEN
        is_needed = is_short & rows_used(problem.hard_constraints, is_broken)
        scaling = scaling * np.where(is_needed, shares / shares.max(), 1.0)
    if (scaling != 1).any():
        point = point.moved_to(Y / scaling[:, None])
    blocks = point.manifold.blocks
    return blocks.ranks(point.Y, RANK_THRESHOLD) if blocks else point.rank
