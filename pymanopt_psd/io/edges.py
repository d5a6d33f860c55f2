"""Edges as a file lists them, and the one graph that they mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.io.source import BYTES_PER_ROW, Source, index_type, plural

REPEATS = ("sum", "mean", "max")


@dataclass(frozen=True)
class Edges:
    """A list of edges that may have self-loops and repeats.

    Attributes:
        nodes: The label of each vertex.
        ends: An m x 2 array of indices into ``nodes``.
        weights: The weight of each edge.
        line_numbers: The line that lists each edge, if the file has lines.
        are_parallel: Whether the file says that each listing is an edge of its own.
    """

    nodes: Sequence[int] | Sequence[str]
    ends: Array
    weights: Array
    line_numbers: Array | None = None
    are_parallel: bool = False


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


def matrix_edges(
    source: Source,
    matrix: Matrix,
    nodes: Sequence[str] | None = None,
    line_numbers: Array | None = None,
) -> Edges:
    """The edges of a square matrix, given the label and the line of each row."""
    n, columns = matrix.shape
    if n != columns:
        raise source.error(
            f"an adjacency matrix is square, but this is {n} x {columns}."
        )
    require_vertices(source, n)
    matrix = sparse.csr_array(matrix)
    if not np.isfinite(matrix.data).all():
        raise source.error("the matrix has entries that are NaN or infinite.")
    if (matrix != matrix.T).nnz:
        source.note("the matrix is not symmetric, so each entry was read as an edge.")
    else:
        matrix = sparse.triu(matrix)
    tails, heads, weights = sparse.find(matrix)
    lines = None if line_numbers is None else line_numbers[tails]
    return Edges(
        nodes or range(1, n + 1), np.column_stack([tails, heads]), weights, lines
    )


def adjacency(source: Source, edges: Edges, repeats: str | None) -> sparse.csr_array:
    """The symmetric matrix of the edges, without self-loops and with repeats merged."""
    _note_loops(source, edges)
    listed, starts = _runs(edges)
    if len(starts) < len(listed):
        repeats = repeats or ("sum" if edges.are_parallel else None)
        weights = _merge(source, edges, listed, starts, repeats)
    else:
        weights = edges.weights[listed]

    n = len(edges.nodes)
    tails, heads = (
        edges.ends[listed[starts]].astype(index_type(max(n, 2 * len(starts)))).T
    )
    places = np.minimum(tails, heads), np.maximum(tails, heads)
    upper = sparse.csr_array((weights, places), shape=(n, n))
    return upper + upper.T


def _note_loops(source: Source, edges: Edges) -> None:
    loops = edges.weights[np.equal(*edges.ends.T)]
    if not len(loops):
        return
    note = f"dropped {plural(len(loops), 'self-loop')}, which no cut can cross."
    if loops.any() and (edges.weights != 1).any():
        note += (
            " If these weights on the diagonal mark a QUBO, that is another problem, "
            "which a cut of this graph does not solve."
        )
    source.note(note)


def _runs(edges: Edges) -> tuple[Array, Array]:
    """The edges that are no loops, sorted by their ends, and where each pair starts."""
    tails, heads = edges.ends.T
    # The number of a pair overflows 32 bits beyond 46,340 vertices.
    pairs = np.minimum(tails, heads, dtype=np.int64)
    pairs *= len(edges.nodes)
    pairs += np.maximum(tails, heads)
    pairs[tails == heads] = -1
    listed = np.argsort(pairs).astype(index_type(len(pairs)))
    listed = listed[np.count_nonzero(pairs < 0) :]
    pairs = pairs[listed]
    is_new = np.ones(len(pairs), bool)
    is_new[1:] = pairs[1:] != pairs[:-1]
    return listed, np.flatnonzero(is_new)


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
    forward = np.add.reduceat(
        np.less(*edges.ends[listed].T), starts, dtype=listed.dtype
    )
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
    return source.doubt(
        f"the edge between {tail!r} and {head!r} has weight {edges.weights[other]} "
        f"but also {edges.weights[first]}"
        f"{'' if lines is None else f' on line {lines[first]}'}",
        "--repeats sum, mean or max to combine them",
        line=None if lines is None else lines[other],
    )
