"""A fill-reducing elimination order that gives up once the fill costs too much."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import kernel

_ACTIVE, _CLIQUE, _GONE = range(3)
DENSE_SPEEDUP = 25
"""How much faster LAPACK multiplies than a sparse factorization does."""
_FULL = 0.6
"""Once every vertex is joined to this share of the rest, those form one dense block."""


@kernel
def minimum_degree(
    indptr: Array, pool: Array, budget: float, order: Array, scratch: Array
) -> tuple[float, int]:
    """Order a symmetric pattern by approximate minimum degree (Amestoy, Davis, Duff).

    Eliminating a vertex joins its neighbours in a clique. The clique is stored once,
    under the name of that vertex, and its members list it in place of each other.

    Args:
        indptr: The row pointers of the pattern.
        pool: Its column indices, followed by room for the cliques. Those in use never
            hold more entries than the pattern, plus n for the newest. Overwritten.
        budget: The most multiplications that the factorization may take.
        order: Receives the elimination order.
        scratch: Zeros, of shape (10, n + 1).

    Returns:
        The number of multiplications, or infinity if over budget; and how many
        columns to eliminate before the rest is better treated as dense.
    """
    n = len(order)
    first, length, degree, state = scratch[0], scratch[1], scratch[2], scratch[3]
    member, counted, outside = scratch[4], scratch[5], scratch[6]
    head, after, before = scratch[7], scratch[8], scratch[9]

    # Active vertices sit in one doubly linked list for each degree; n ends a list.
    def link(i: int) -> None:
        after[i], before[i] = head[degree[i]], n
        before[after[i]] = head[degree[i]] = i

    def unlink(i: int) -> None:
        before[after[i]] = before[i]
        if before[i] == n:
            head[degree[i]] = after[i]
        else:
            after[before[i]] = after[i]

    for d in range(n + 1):
        head[d] = n
    hubs = 0
    for i in range(n):
        first[i], length[i] = indptr[i], indptr[i + 1] - indptr[i]
        degree[i] = length[i]
        if length[i] > 10 * np.sqrt(n):  # Rescanning a hub is slow: it goes last.
            hubs += 1
            order[n - hubs], state[i] = i, _GONE
        else:
            link(i)

    def compact(steps: int) -> int:
        """Close the gaps that absorbed cliques have left, and return the new end."""
        end = np.int64(indptr[n])
        for j in order[:steps]:
            if state[j] == _CLIQUE:
                for offset in range(length[j]):
                    pool[end + offset] = pool[first[j] + offset]
                first[j], end = end, end + length[j]
        return int(end)

    free, lowest, work, step, is_dense = int(indptr[n]), 0, 0.0, 0, False
    while step < n - hubs:
        while head[lowest] == n:
            lowest += 1
        if (
            not is_dense
            and DENSE_SPEEDUP * float(lowest + hubs) ** 2 > float(n - step) ** 2
        ):
            is_dense = True  # From here on the work is done by BLAS.
            work += float(n - step) ** 3 / (3 * DENSE_SPEEDUP)
        if lowest + hubs > _FULL * (n - step) or work > budget:
            break
        pivot, left, stamp = head[lowest], n - hubs - step, step + 1
        unlink(pivot)
        order[step], state[pivot] = pivot, _CLIQUE
        if free + left > len(pool):
            free = compact(step)
        if free + left > len(pool):
            return np.inf, 0
        step += 1

        # The new clique: the pivot's neighbours, and the members of its cliques.
        start = free
        for slot in range(first[pivot], first[pivot] + length[pivot]):
            j, low, high = pool[slot], slot, slot + 1
            if state[j] == _CLIQUE and j != pivot:
                low, high, state[j] = first[j], first[j] + length[j], _GONE
            for source in range(low, high):
                i = pool[source]
                if state[i] == _ACTIVE and member[i] != stamp:
                    member[i], pool[free] = stamp, i
                    free += 1
        size = free - start
        first[pivot], length[pivot] = start, size
        square = 0.0 if is_dense else float(size + hubs) ** 2
        work += square
        if work + square * (left - size) / 2 > budget:  # Degrees seldom fall again.
            return np.inf, 0

        # How many members of each older clique lie outside the new one.
        for source in range(start, free):
            i = pool[source]
            for slot in range(first[i], first[i] + length[i]):
                j = pool[slot]
                if state[j] == _CLIQUE:
                    if counted[j] != stamp:
                        counted[j], outside[j] = stamp, length[j]
                    outside[j] -= 1

        # Each member drops what the new clique covers, and bounds its degree.
        for source in range(start, free):
            i = pool[source]
            end, bound = first[i], size - 1
            for slot in range(first[i], first[i] + length[i]):
                j, reach = pool[slot], 0
                if state[j] == _ACTIVE:
                    reach = 1 if member[j] != stamp else 0
                elif state[j] == _CLIQUE and j != pivot:
                    reach = outside[j]
                    if reach == 0:
                        state[j] = _GONE
                if reach > 0:
                    pool[end] = j
                    end, bound = end + 1, bound + reach
            pool[end], length[i] = pivot, end + 1 - first[i]
            unlink(i)
            degree[i] = min(bound, left - 1)
            link(i)
            lowest = min(lowest, degree[i])

    end = step
    for i in range(n):
        if state[i] == _ACTIVE:
            order[end], end = i, end + 1
    if not is_dense:
        work += float(n - step) ** 3 / (3 * DENSE_SPEEDUP)
    return (work if work <= budget else np.inf), step
