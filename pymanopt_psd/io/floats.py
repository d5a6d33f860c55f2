"""Parse many floats at once, correctly rounded, in half the time that NumPy takes.

SciPy's Matrix Market reader does the work. It would take ``1.2.3`` for 1.2, so the
spelling is checked first.
"""

from __future__ import annotations

import io
import re
from contextlib import suppress

import numpy as np

from pymanopt_psd._arrays import Array

_BANNER = b"%%MatrixMarket matrix array real general\n"
_GAP = re.compile(rb"\n(?:NA|NaN|nan)?(?=\n)")

# What a number has besides digits, in the only order in which they can come.
_END, _SIGN, _POINT, _EXPONENT, _EXPONENT_SIGN, _OTHER = range(6)
_KINDS = np.full(256, _OTHER, np.uint8)
_KINDS[list(b"\n+-.eE")] = _END, _SIGN, _SIGN, _POINT, _EXPONENT, _EXPONENT


def parse_floats(cells: bytes) -> Array | None:
    """The value on each line, or NaN for a gap; None unless all are plainly spelled."""
    from scipy.io import mmread

    lines = b"\n%b\n" % cells
    if not (count := _count_plain(lines)):
        count = _count_plain(_GAP.sub(b"\n0", lines))
        lines = _GAP.sub(b"\nnan", lines)
    if count:
        with suppress(ValueError):  # a leading plus, or no digits before an exponent
            return mmread(io.BytesIO(b"%b%d 1%b" % (_BANNER, count, lines)))[:, 0]
    return None


def _count_plain(lines: bytes) -> int:
    """How many numbers lie between line ends, or 0 if any has a mark out of place."""
    data = np.frombuffer(lines, np.uint8)
    places = np.flatnonzero(data - np.uint8(ord("0")) > 9)
    kinds = _KINDS.take(data.take(places))
    before, after = kinds[:-1], kinds[1:]
    after_digits = np.diff(places) > 1
    is_sign, is_end = after == _SIGN, after == _END
    after[is_sign & (before == _EXPONENT)] = _EXPONENT_SIGN
    wrong = (after == _OTHER) | (is_sign & after_digits) | (~is_end & (after <= before))
    wrong |= is_end & ~after_digits & (before != _POINT)
    return 0 if wrong.any() else int(np.count_nonzero(is_end))
