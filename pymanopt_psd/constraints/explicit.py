"""The matrices of a user's affine function, where they are quicker than calling it."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd.constraints.maps import EntryMap, FunctionMap
from pymanopt_psd.constraints.matrices import entry_map, stacked
from pymanopt_psd.costs.tracing import Tape
from pymanopt_psd.linalg.blocks import Blocks

_ENTRIES = 200_000
"""Calling the function takes about as long as a product with this many entries, for
each factor."""
_MOST_CONSTRAINTS, _MOST_ENTRIES = 2000, 20_000_000
"""Limits on the time to read the matrices, one derivative each, and on their memory."""
_MANY = 8
"""From so many factors on, it pays to see whether the matrices are sparse."""


def explicit(found: FunctionMap, blocks: Blocks | None) -> EntryMap | None:
    """The map as explicit matrices, one derivative each; None if they are too large."""
    n, dtype, count = found.n, found.dtype, found.count
    factors = len(blocks) if blocks else 1
    room = min(_ENTRIES * factors, _MOST_ENTRIES)
    each = n * (blocks.height if blocks else n)
    if (
        not 0 < count <= _MOST_CONSTRAINTS
        or each * (count if factors < _MANY else 1) > room
    ):
        return None
    identity = blocks.identities() if blocks else np.eye(n, dtype=dtype)
    form = blocks.matrix if blocks else sparse.csr_array
    tape, matrices, entries = Tape(found.function, identity), [], 0
    for done, y in enumerate(np.eye(count) / 2, 1):
        matrices.append(A := form(np.asarray(tape.pull(y), dtype).conj()))
        entries += A.nnz
        if entries > room * max(done, min(count, 4)) / count:
            return None
    return entry_map(stacked(matrices)[1], n, dtype)
