"""What the gap is relative to, from the user's objective and the point alone.

That is the objective itself, unless it is zero to within rounding, as in an exact fit.
Then it is a share of the objective's scale. Both are told by moving each row of Y by a
share of its own length, so that neither depends on the units of a variable.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, inner, norm
from pymanopt_psd.problem import Problem

ZERO_SHARE = 1e-5
"""The share of the scale that stands in for an objective of zero."""
RESOLUTION = 1e-11
"""At zero the bound must come within this share of the scale, whatever the tolerance.
Rounding in the dual matrix usually leaves a hundredth of that or less."""
_LAST_DIGITS, _MARGIN = 1e-14, 10
"""A step that only rounds Y anew, and the multiple of its effect that is still zero."""
_FAR, _NEAR = 2.0, 0.02
"""The step that can reverse a row; and one within which a cost that grows faster than
a square is still tame."""


def is_zero(problem: Problem, Y: Array, value: float) -> bool:
    """Whether the last digits of Y, or of the data, account for the objective."""
    if (C := problem.total.matrix) is not None:  # Its norm bounds both, at less work.
        size = norm(C.data if sparse.issparse(C) else C) * inner(Y, Y)
        if abs(value) > RESOLUTION * size:
            return False
    step, here = _LAST_DIGITS * problem.row_lengths(Y), problem.total.at(Y)
    if abs(value) <= 2 * here.cancellation():
        return True
    return abs(value) <= _MARGIN * _change(problem, Y, value, step)


def scale(
    problem: Problem, Y: Array, value: float, caps: Array | float = np.inf
) -> float:
    """The change in the objective when the rows of Y turn about; one if there is none.

    A row of zeros takes the mean length of the others, or its cap if that is less.
    """
    lengths = problem.row_lengths(Y)
    mean = lengths[lengths > 0].mean() if lengths.any() else 1.0
    lengths = np.where(lengths, lengths, np.minimum(mean, caps))
    changes = [
        _change(problem, Y, value, t * lengths) * (_FAR / t) ** 2 for t in (_FAR, _NEAR)
    ]
    return min(filter(None, changes), default=1.0)


def _change(problem: Problem, Y: Array, value: float, step: Array) -> float:
    """The largest over three fixed directions, of which one may be flat by chance."""
    largest, (n, k) = 0.0, Y.shape
    for frequency in 1, 2, 3:
        angles = frequency * np.arange(1.0, n + 1) ** 2
        wave = np.exp(1j * angles) if Y.dtype.kind == "c" else np.cos(angles)
        with np.errstate(all="ignore"):
            moved = problem.objective(Y + (step * wave / np.sqrt(k))[:, None])
        if np.isfinite(moved):  # Not so outside the domain.
            largest = max(largest, abs(moved - value))
    return largest
