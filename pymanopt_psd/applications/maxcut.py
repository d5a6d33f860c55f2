"""Maximum cut (section 5): the relaxation (18), rounding and local search."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix, Seed, as_square, gaussian
from pymanopt_psd._display import Summary
from pymanopt_psd._memory import require_memory
from pymanopt_psd.applications.constrained_cuts import CutSearch
from pymanopt_psd.constraints.inputs import as_constraints
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.kernels.annealing import anneal
from pymanopt_psd.linalg.products import csr_pattern, multiplier
from pymanopt_psd.manifolds.elliptope import Elliptope
from pymanopt_psd.solver.driver import minimize
from pymanopt_psd.solver.result import Result, Status

_EFFORT = 1e8
"""About how many edge visits rounding and annealing may each take on a large graph."""
_BYTES_PER_VERTEX, _BYTES_PER_ENTRY = 160, 60
"""The least memory that the labels, the sparse matrices and one column take."""


@dataclass(frozen=True, repr=False, eq=False)
class MaxCutResult(Summary):
    """A cut, and a bound on the best one.

    Attributes:
        partition: The side of each vertex, 1 or -1, in the order of ``nodes``.
            None if no cut was found that meets the constraints, as are both values.
        nodes: The graph's own labels, or 0 to n - 1.
        value: The total weight of the edges that the partition cuts.
        rounded_value: The value of the best rounding, before local search.
        upper_bound: No cut that meets the constraints, nor the relaxation, has a
            greater value.
        relaxation: The solver's result, whose cost is minus the relaxation's value.
    """

    partition: Array | None
    nodes: Sequence[Any]
    value: float | None
    rounded_value: float | None
    upper_bound: float
    relaxation: Result

    @property
    def status(self) -> Status:
        """Why the solver of the relaxation stopped."""
        return self.relaxation.status

    def _summary(self) -> dict[str, object]:
        return {
            "value": "no cut was found" if self.value is None else self.value,
            "rounded_value": self.rounded_value,
            "upper_bound": self.upper_bound,
            "status": self.status.name,
            "gap": f"{self.relaxation.certificate.gap:.2e}",
            "rank": self.relaxation.rank,
        }


def max_cut(
    graph: Any, *, polish: bool = True, seed: Seed = None, **options: Any
) -> MaxCutResult:
    """Split the vertices in two so that the edges between the sides weigh the most.

    Args:
        graph: A symmetric adjacency matrix (dense, sparse or a DataFrame), a NetworkX
            graph, or what ``read_graph`` returns. Weights may have either sign, and
            self-loops are ignored, since no cut contains one.
        polish: Improve the Goemans-Williamson rounding by simulated annealing.
        seed: Makes the relaxation, the rounding and the search repeatable.
        **options: Those of ``minimize``. The cut meets any ``constraints``, with
            X = xxᵀ for its sides x. If none is found, ``partition`` is None.

    Returns:
        A ``MaxCutResult``, with the ``partition``, its ``value``, and an
        ``upper_bound`` on every cut.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> ring = np.roll(np.eye(5), 1, axis=0)
        >>> cut = psd.max_cut(ring + ring.T, seed=0)
        >>> print(cut.value, round(cut.upper_bound, 2))
        4.0 4.52
    """
    started = time.perf_counter()
    if options.get("nonsmooth"):
        raise TypeError("max_cut takes no nonsmooth terms: it maximizes the cut alone.")
    W, nodes = _adjacency(graph)
    rng = np.random.default_rng(seed)
    if isinstance(options.get("constraints"), Iterator):  # They are read twice.
        options["constraints"] = list(options["constraints"])
    cost = LinearCost((W - sparse.diags_array(W.sum(axis=1))) / 4)
    relaxation = minimize(cost, Elliptope(len(nodes)), seed=rng, **options)

    deadline = started + (options.get("max_time") or np.inf)
    if relaxation.status in (Status.MAX_TIME, Status.INTERRUPTED):
        deadline = started
    Y, sides, rounded = relaxation.point, None, None
    constraints = as_constraints(options.get("constraints"), Elliptope(len(nodes)))
    if constraints is None:
        sides = rounded = _round(W, Y, rng, deadline)
        if polish:
            polished = _polish(W, rounded, rng, deadline)
            sides = max(polished, rounded, key=lambda x: _cut(W, x))
    elif relaxation.status is not Status.INFEASIBLE:
        search = CutSearch(W, constraints, deadline)
        search.try_cuts(x for batch in _roundings(W, Y, rng) for x in batch.T)
        rounded = search.best
        if polish and rounded is not None:
            search.try_cuts([_polish(W, rounded, rng, deadline)])
            search.climb()
        sides = search.best
    bound = relaxation.certificate.lower_bound
    return MaxCutResult(
        partition=None if sides is None else (sides * sides[0]).astype(int),
        nodes=nodes,
        value=None if sides is None else _cut(W, sides),
        rounded_value=None if rounded is None else _cut(W, rounded),
        upper_bound=np.inf if bound is None else 0.0 - bound,
        relaxation=relaxation,
    )


def _adjacency(graph: Any) -> tuple[Matrix, Sequence[Any]]:
    """The checked adjacency matrix, sparse and without loops, and the vertex labels."""
    nodes = None
    if hasattr(graph, "is_directed"):
        import networkx

        nodes = list(graph)
        if not nodes:
            raise ValueError("the graph is empty: it has no vertices.")
        graph = networkx.to_scipy_sparse_array(graph, nodes, dtype=float)
    elif hasattr(graph, "adjacency"):
        graph, nodes = graph.adjacency, graph.nodes
    elif hasattr(graph, "columns"):
        nodes = list(graph.index)
    W = as_square(graph, "the adjacency matrix")
    entries = W.nnz if sparse.issparse(W) else np.count_nonzero(W)
    n_bytes = _BYTES_PER_VERTEX * W.shape[0] + _BYTES_PER_ENTRY * int(entries)
    require_memory(n_bytes, f"cutting a graph of {W.shape[0]:,} vertices")
    W = sparse.csr_array(W)
    if W.dtype.kind == "c":
        raise ValueError("the adjacency matrix must be real, not complex.")
    if W.nnz and abs(W.data).max() > 1e120:
        raise ValueError("weights above 1e120 would overflow: rescale them.")
    nodes = list(range(W.shape[0])) if nodes is None else nodes
    W = W - sparse.diags_array(W.diagonal())
    difference = abs(W - W.T).tocoo()
    if difference.nnz:
        worst = difference.data.argmax()
        i, j = difference.row[worst], difference.col[worst]
        if difference.data[worst] > 1e-7 * max(abs(W[i, j]), 1e-7 * abs(W.data).max()):
            raise ValueError(
                "the adjacency matrix is not symmetric: the weight from "
                f"{nodes[i]!r} to {nodes[j]!r} is {W[i, j]:.9g}, but {W[j, i]:.9g} "
                "the other way. For a directed graph or one triangle, pass W + W.T "
                "or graph.to_undirected()."
            )
        W = (W + W.T) / 2
    return W.tocsr(), nodes


def _cut(W: Matrix, sides: Array) -> float:
    return float((sides > 0) @ (W @ (sides < 0).astype(float)))


def _roundings(W: Matrix, Y: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Cuts by random hyperplanes (Goemans and Williamson), as batches of columns."""
    for _ in range(int(np.clip(_EFFORT / (16 * (W.nnz + len(Y))), 1, 16))):
        yield np.where(Y @ gaussian(rng, (Y.shape[1], 16)) >= 0, 1.0, -1.0)


def _round(W: Matrix, Y: Array, rng: np.random.Generator, deadline: float) -> Array:
    """The best of the roundings."""
    multiply, best = multiplier(W), np.ones(len(Y))
    lowest = W.sum()  # The cut is (sum W - x'Wx) / 4, and the empty one is allowed.
    with contextlib.suppress(KeyboardInterrupt):
        for sides in _roundings(W, Y, rng):
            energies = np.einsum("ij,ij->j", sides, multiply(sides))
            if energies.min() < lowest:
                best, lowest = sides[:, energies.argmin()].copy(), energies.min()
            if time.perf_counter() > deadline:
                break
    return best


def _polish(
    W: Matrix, start: Array, rng: np.random.Generator, deadline: float
) -> Array:
    """Anneal from a low temperature, then flip greedily to a local optimum."""
    if not W.nnz:
        return start
    n, sides = len(start), start.copy()
    W = W / abs(W.data).max()
    state = *csr_pattern(W), W.data, sides, W @ sides
    spread = np.sqrt(W.multiply(W).sum(axis=1))
    typical = np.median(spread[spread > 0])  # The gain of a flip in a random cut.
    sweeps = int(np.clip(min(_EFFORT / (W.nnz + n), 20 * n), 20, 15_000))
    # Each sweep reads the same random numbers from a new offset.
    thresholds = rng.standard_exponential(2 * n + 4096)
    with contextlib.suppress(KeyboardInterrupt):
        for temperature in typical * np.linspace(0.27, 0.09, sweeps):
            if time.perf_counter() > deadline:
                break
            anneal(*state, thresholds[rng.integers(n + 4096) :], temperature, 1e-13)
        for _ in range(1000):
            if not anneal(*state, thresholds, 0.0, 1e-13):
                break
    return sides
