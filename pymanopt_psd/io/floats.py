"""Parse many floats at once, correctly rounded, in half the time that NumPy takes."""

from __future__ import annotations

import io
import re

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.spelling import is_missing

_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_PLAIN = re.compile(rb"-?(0+(\.0*)?|\.0+)([eE][-+]?0+)?")


def parse_floats(cells: bytes) -> Array | None:
    """The value on each line, with NaN for a gap; None unless all are plainly spelled.

    SciPy's Matrix Market reader does the work. It would take ``1.2.3`` for 1.2, so the
    spelling is checked first: with zeros for digits, few distinct cells are left.
    """
    from scipy.io import mmread

    shapes = cells.translate(_DIGITS_AS_ZEROS).split(b"\n")
    gaps = [shape for shape in set(shapes) if not _PLAIN.fullmatch(shape)]
    if not all(is_missing(gap.decode()) for gap in gaps):
        return None
    text = b"%%%%MatrixMarket matrix array real general\n%d 1\n%b\n" % (
        len(shapes),
        cells,
    )
    for gap in gaps * 2:  # twice, since neighbours share a line end
        text = text.replace(b"\n%b\n" % gap, b"\nnan\n")
    return mmread(io.BytesIO(text))[:, 0]
