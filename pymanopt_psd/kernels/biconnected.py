"""The biconnected components of a graph, and the joining of their solutions."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import kernel


@kernel
def biconnect(
    indptr: Array,
    indices: Array,
    visits: Array,
    first: Array,
    parent: Array,
    scratch: Array,
) -> None:
    """Find the blocks by Hopcroft and Tarjan's depth-first search.

    Each vertex but a root belongs to the block of the edge that led to it. A block
    also holds one vertex of an earlier block, its hinge, which is the parent of its
    first vertex.

    Args:
        visits: Receives the vertices in the order of the search.
        first: Receives the first vertex of each vertex's block; for a root, itself.
        parent: Receives each vertex's parent in the search; for a root, itself.
        scratch: Zeros, of shape (3, n).
    """
    time, low, cursor = scratch[0], scratch[1], scratch[2]
    count = 0
    for root in range(len(visits)):
        if time[root]:
            continue
        i = above = np.int64(root)
        while True:
            if not time[i]:
                visits[count], count = i, count + 1
                time[i], low[i], parent[i], cursor[i] = count, count, above, indptr[i]
            if cursor[i] < indptr[i + 1]:
                j = np.int64(indices[cursor[i]])
                cursor[i] += 1
                if time[j]:
                    low[i] = min(low[i], time[j])
                else:
                    i, above = j, i
            elif i == root:
                break
            else:
                low[parent[i]], i = min(low[parent[i]], low[i]), parent[i]
    for i in visits:
        first[i] = i if low[i] >= time[parent[i]] else first[parent[i]]


@kernel
def reflect(
    Y: Array, members: Array, cuts: Array, copies: Array, hinges: Array, mirror: Array
) -> None:
    """Turn each block, in order, until its copy of its hinge lies on the hinge.

    Args:
        Y: Rows of norm one, real or complex. Updated in place.
        members: The rows of each block, from one of ``cuts`` to the next.
        copies, hinges: The two rows that are to coincide, for each block.
        mirror: Room for a row.
    """
    for block in range(len(copies)):
        copy, hinge, overlap = Y[copies[block]], Y[hinges[block]], Y.dtype.type(0)
        for c in range(len(mirror)):
            overlap += hinge[c] * copy[c].conjugate()
        # A common phase first, so that the two rows are far apart and nothing cancels.
        phase = -overlap / abs(overlap) if abs(overlap) > 1e-100 else Y.dtype.type(1)
        for c in range(len(mirror)):
            mirror[c] = (phase * copy[c] - hinge[c]) / np.sqrt(1 + abs(overlap))
        for i in members[cuts[block] : cuts[block + 1]]:
            row, part = Y[i], Y.dtype.type(0)
            for c in range(len(mirror)):
                part += row[c] * mirror[c].conjugate()
            for c in range(len(mirror)):
                row[c] = phase * (row[c] - part * mirror[c])
