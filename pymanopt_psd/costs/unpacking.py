"""Limit the work on a traced array that has been taken apart into its entries.

NumPy reads one of autograd's arrays as a nested sequence, and computes with an object
array of traced scalars, many thousand times slower. A few of autograd's own functions
do the same. The trace sees it as a long run of reads v[0], v[1], ... with nothing
computed in between.
"""

from __future__ import annotations

import warnings

SLOW, RUINOUS = 500, 20_000
"""Numbers of scalar operations in one trace that earn a warning, and an error."""
_LONG = 32
"""A run of fewer reads costs little, and may be part of a user's own loop."""
_LARGE = 1_000
"""The most entries of matrices in one run. They must be refused while they are read,
since ``np.dot`` goes on to the end of its product after an exception."""

ADVICE = (
    "That happens if it is passed to plain NumPy or SciPy, by keyword, in a list, or "
    "to multi_dot, r_, c_, block or select. Use `import autograd.numpy as anp`, pass "
    "arrays by position, multiply them as A @ B @ C, and join them with anp.stack or "
    "anp.concatenate."
)


class Untraceable(TypeError):
    """A function that has no right, or no quick, derivative by autograd."""


class Watch:
    """The reads of entries in one trace, and the operations on them.

    Attributes:
        has_read: Whether any entry of a vector has been read.
    """

    def __init__(self) -> None:
        self.has_read = self._is_unpacked = self._run_has_rows = False
        self._run = self._scalars = 0

    def count(self, is_read: bool, is_scalar: bool) -> None:
        """Note an operation. After a long run of reads, every scalar one counts."""
        if not is_read:
            self._run, self._run_has_rows = 0, False
        elif not is_scalar:
            self._run_has_rows = True
        else:
            self.has_read = True
            self._run += 1
            self._is_unpacked |= self._run >= _LONG
        if not (self._is_unpacked and is_scalar):
            return
        self._scalars += 1
        if self._scalars > RUINOUS or (self._run_has_rows and self._run > _LARGE):
            raise Untraceable(describe("which is too slow at this size"))
        if self._scalars == SLOW:
            warnings.warn(describe("which is slow"), stacklevel=1)


def describe(outcome: str) -> str:
    """What has gone wrong, and what to write instead."""
    return f"a traced array is used entry by entry, {outcome}. {ADVICE}"
