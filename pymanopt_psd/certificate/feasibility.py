"""How far a point is from meeting the extra constraints, with no use of scaling."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array, gaussian
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.problem import Problem

FEASIBLE = 1e-13
"""A violation up to this is put down to the rounding of the data and of their sums."""
_GAIN, _LEAD = 3, 0.5
"""The limits on sum |y_i r_i| and on |y (c - b)|, as shares of the gap allowed."""


def violation(problem: Problem, Y: Array, reconciled: bool = True) -> float:
    """The largest relative residual of an extra constraint."""
    if problem.hard_constraints is None:
        return 0.0
    return float(violations(problem, Y, reconciled).max(initial=0.0))


def violations(problem: Problem, Y: Array, reconciled: bool = True) -> Array:
    """Each constraint's residual, over its bound or the size of its terms.

    That size is the root of sum |A_jk|² X_jj X_kk. No change in the units of a
    constraint or of a variable alters the ratio.

    Args:
        reconciled: Whether repeated equations share the mean of their right-hand sides,
            as they do in the solve.
    """
    constraints = problem.hard_constraints
    assert constraints is not None
    values = constraints.values(Y)
    nearest = constraints.nearest(values) + (0.0 if reconciled else constraints.surplus)
    sizes = term_sizes(constraints, nearest, problem.row_lengths(Y))
    found = abs(values - nearest) / sizes
    for ball, span in constraints.balls:
        found[span] = ball.violation(values[span], sizes[span])
    return found


def term_sizes(constraints: Constraints, bounds: Array, lengths: Array) -> Array:
    """What residuals are divided by, where the rows of Y have these norms."""
    return np.maximum(np.maximum(abs(bounds), constraints.magnitudes(lengths)), 1e-300)


def rows_used(constraints: Constraints, chosen: Array) -> Array:
    """Whether each row of Y takes part in one of the chosen constraints."""
    rng = np.random.default_rng(0)
    y, V = (
        rng.standard_normal(constraints.count),
        gaussian(rng, (constraints.n, 1), constraints.dtype),
    )
    return constraints.apply(y * chosen, V)[:, 0] != 0


def gain(
    constraints: Constraints, y: Array, values: Array, unseen: Array | float = 0.0
) -> float:
    """The least allowed gap beside which the effect of the residuals r is small.

    To first order they lower the cost by at most sum |y_i r_i|.

    Args:
        unseen: What rounding may hide of each residual.
    """
    y = y * ~constraints.in_terms if constraints.terms else y
    residuals = abs(values - constraints.nearest(values)) + unseen
    excess = values - constraints.bounds(y)
    return float(max(abs(y) @ residuals / _GAIN, abs(y @ excess) / _LEAD))
