"""Edges as a file lists them, and the one graph that they mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.source import BYTES_PER_ROW, Source, plural

REPEATS = ("sum", "mean", "max")


@dataclass(frozen=True)
class Edges:
    """A list of edges that may have self-loops and repeats.

    Attributes:
        nodes: The label of each vertex.
        ends: An m x 2 array of indices into ``nodes``.
        weights: The weight of each edge.
        line_numbers: The line that lists each edge, if the file has lines.
    """

    nodes: Sequence[int] | Sequence[str]
    ends: Array
    weights: Array
    line_numbers: Array | None = None


def require_vertices(source: Source, count: int) -> None:
    """Refuse a header's number of vertices if no such graph could be held."""
    source.require_memory(BYTES_PER_ROW * count, f"a graph of {count:,} vertices")


def check_edge_count(source: Source, promised: int, found: int) -> None:
    """Compare the edges listed with the number in the header."""
    counts = (
        f"the header promises {plural(promised, 'edge')} but the file lists {found}"
    )
    if found < promised:
        raise source.error(f"{counts}; it may have been cut short.")
    if found > promised:
        source.note(f"{counts}; all were read.")


def adjacency(source: Source, edges: Edges, repeats: str | None) -> sparse.csr_array:
    """The symmetric matrix of the edges, without self-loops and with repeats merged."""
    n = len(edges.nodes)
    tails, heads = edges.ends.T
    listed = np.flatnonzero(tails != heads)
    if loops := len(tails) - len(listed):
        source.note(f"dropped {plural(loops, 'self-loop')}, which no cut can cross.")

    pairs = (np.minimum(tails, heads) * n + np.maximum(tails, heads))[listed]
    order = np.argsort(pairs)
    pairs, listed = pairs[order], listed[order]
    starts = np.flatnonzero(np.diff(pairs, prepend=-1))
    if len(starts) < len(pairs):
        weights = _merge(source, edges, listed, starts, repeats)
    else:
        weights = edges.weights[listed]

    index = np.int32 if max(n, 2 * len(starts)) < 2**31 else np.int64
    rows, columns = (part.astype(index) for part in np.divmod(pairs[starts], n))
    upper = sparse.csr_array((weights, (rows, columns)), shape=(n, n))
    return upper + upper.T


def _merge(
    source: Source, edges: Edges, listed: Array, starts: Array, repeats: str | None
) -> Array:
    """One weight for each run of ``listed`` that begins at one of ``starts``."""
    weights = edges.weights[listed]
    counts = np.diff(starts, append=len(listed))
    largest = np.maximum.reduceat(weights, starts)
    if repeats is not None:
        source.note(
            f"took the {repeats} of the weights of "
            f"{plural(np.count_nonzero(counts > 1), 'edge')} listed more than once."
        )
        if repeats == "max":
            return largest
        return np.add.reduceat(weights, starts) / (counts if repeats == "mean" else 1)

    for run in np.flatnonzero(np.minimum.reduceat(weights, starts) < largest)[:1]:
        raise _conflict(source, edges, np.sort(listed[starts[run] :][: counts[run]]))
    forward = np.add.reduceat(np.less(*edges.ends[listed].T), starts, dtype=int)
    backward = counts - forward
    for merged, how in (
        ((forward > 0) & (backward > 0), "in both directions"),
        ((forward > 1) | (backward > 1), "repeatedly in one direction"),
    ):
        if count := np.count_nonzero(merged):
            source.note(
                f"counted once {plural(count, 'edge')} listed {how}; "
                "--repeats sum would add the weights."
            )
    return largest


def _conflict(source: Source, edges: Edges, listings: Array) -> ValueError:
    """The error for one edge whose listings disagree on its weight."""
    first = listings[0]
    other = listings[np.argmax(edges.weights[listings] != edges.weights[first])]
    tail, head = (edges.nodes[vertex] for vertex in edges.ends[other])
    lines = edges.line_numbers
    return source.error(
        f"the edge between {tail!r} and {head!r} has weight {edges.weights[other]} "
        f"but also {edges.weights[first]}"
        f"{'' if lines is None else f' on line {lines[first]}'}; "
        "pass --repeats sum, mean or max to combine them.",
        None if lines is None else lines[other],
    )
