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
def separate(
    indptr: Array,
    indices: Array,
    data: Array,
    time: Array,
    first: Array,
    names: Array,
    copies: Array,
    signs: Array,
    out: tuple[Array, Array, Array],
) -> None:
    """Write the matrix in which each block has its own copy of its hinge.

    Args:
        time, first: Each vertex's place in the search, and its block's first vertex.
        names, copies: The new row of each vertex, and that of its block's copy. Both
            are negative for the far end of a bridge, which is left out.
        signs: Receives the best ratio of such an end to its hinge.
        out: Receives the matrix in CSR form. Its row pointers come as zeros.
    """
    starts, columns, entries = out
    for is_counted in (False, True):
        for i in range(len(first)):
            for entry in range(indptr[i], indptr[i + 1]):
                j = np.int64(indices[entry])
                later = i if time[i] > time[j] else j
                if i == j or data[entry] == 0:
                    continue
                if names[later] < 0:
                    if later == i:
                        signs[i] = -data[entry] / abs(data[entry])
                    continue
                row = names[i] if first[i] == first[later] else copies[later]
                if is_counted:  # Each row fills from its end, back to its start.
                    starts[row] -= 1
                    column = names[j] if first[j] == first[later] else copies[later]
                    columns[starts[row]], entries[starts[row]] = column, data[entry]
                else:
                    starts[row] += 1
        if not is_counted:
            for row in range(1, len(starts)):
                starts[row] += starts[row - 1]


@kernel
def join(
    Z: Array,
    members: Array,
    cuts: Array,
    names: Array,
    copies: Array,
    hinges: Array,
    signs: Array,
    Y: Array,
    mirror: Array,
) -> None:
    """Turn each block, in order, until its copy of its hinge lies on the hinge.

    Args:
        Z: Rows of norm one, real or complex, for the matrix from ``separate``.
        members: The vertices of each block, from one of ``cuts`` to the next.
        names, copies, signs: As in ``separate``.
        hinges: The hinge of each block. That of the first has its row of Y already.
        Y: Receives the row of each vertex.
        mirror: Room for a row.
    """
    for block in range(len(hinges)):
        leader, hinge = members[cuts[block]], Y[hinges[block]]
        if names[leader] < 0:
            for c in range(len(mirror)):
                Y[leader, c] = signs[leader] * hinge[c]
            continue
        copy, overlap = Z[copies[leader]], Y.dtype.type(0)
        for c in range(len(mirror)):
            overlap += hinge[c] * copy[c].conjugate()
        # A common phase first, so that the two rows are far apart and nothing cancels.
        phase = -overlap / abs(overlap) if abs(overlap) > 1e-100 else Y.dtype.type(1)
        for c in range(len(mirror)):
            mirror[c] = (phase * copy[c] - hinge[c]) / np.sqrt(1 + abs(overlap))
        for i in members[cuts[block] : cuts[block + 1]]:
            row, target, part = Z[names[i]], Y[i], Y.dtype.type(0)
            for c in range(len(mirror)):
                part += row[c] * mirror[c].conjugate()
            for c in range(len(mirror)):
                target[c] = phase * (row[c] - part * mirror[c])
