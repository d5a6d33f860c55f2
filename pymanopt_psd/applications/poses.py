"""Pose graph optimization, by the relaxation of SE-Sync (Rosen et al., 2019).

The factor has a block Rᵢᵀ for each rotation, and a free row tᵢᵀ for each translation.
In the plane both are complex numbers, which halves the work and is no less tight.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import EPS, Array, Matrix, adjoint, gaussian
from pymanopt_psd._display import Summary
from pymanopt_psd.applications.rounding import nearest_rotations
from pymanopt_psd.costs.linear import LinearCost
from pymanopt_psd.linalg.schur import ProjectedSquares
from pymanopt_psd.manifolds.blocks import BlockElliptope
from pymanopt_psd.manifolds.elliptope import ComplexElliptope
from pymanopt_psd.programs.pose_graph import PoseGraph, planar_rotations
from pymanopt_psd.solver.driver import as_options, run_with
from pymanopt_psd.solver.result import Result, Status

_SHARE = 0.8
"""The share of the tolerance for the relaxation. Rounding it may take the rest."""
_MIXING = 0.02
"""Enough to break a symmetry, and too little to spoil the rounding."""


@dataclass(frozen=True, repr=False, eq=False)
class Poses(Summary):
    """Poses for a graph, and a bound on the best ones.

    Attributes:
        rotations, translations: Of shapes (n, d, d) and (n, d), in the order of
            ``nodes``. The first pose of each connected part is the identity.
        cost: Their cost.
        lower_bound: No poses cost less.
        gap: The distance between those two, relative to the cost; or to that of random
            poses, if the cost is zero to within rounding.
        optimal: Whether the gap is within tolerance. False proves nothing.
        relaxation: The solver's result for the relaxation.
        graph: The measurements.
    """

    rotations: Array
    translations: Array
    cost: float
    lower_bound: float
    gap: float
    optimal: bool
    relaxation: Result
    graph: PoseGraph

    @property
    def nodes(self) -> Sequence[Any]:
        """The id of each pose."""
        return self.graph.nodes

    @property
    def status(self) -> Status:
        """Why the solver of the relaxation stopped."""
        return self.relaxation.status

    def _summary(self) -> dict[str, object]:
        return {
            "cost": self.cost,
            "lower_bound": self.lower_bound,
            "gap": f"{self.gap:.2e}",
            "optimal": self.optimal,
            "relaxation": f"{self.status.name} at rank {self.relaxation.rank}",
        }


def optimize_poses(
    graph: PoseGraph, *, initial_point: Any = None, **options: Any
) -> Poses:
    """Find the poses that fit a graph's measurements best, and bound their cost.

    No initial guess is needed. If the relaxation is not tight, its rounding is refined
    to a local optimum, and ``gap`` says how much better the best poses could be.

    Args:
        graph: A ``PoseGraph``, as ``read_g2o`` returns.
        initial_point: Earlier ``Poses``, or a factor, to resume from. By default the
            run starts from the chordal estimate.
        **options: Those of ``RankEscalation``. The seed is 0 unless one is given.

    Returns:
        The ``Poses``, with ``rotations``, ``translations``, ``cost``, ``lower_bound``
        and ``optimal``.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> square = [(0, 1), (1, 2), (2, 3), (3, 0)]
        >>> steps = [(1, 0), (1, 0), (1, 0), (1.2, 0)]
        >>> poses = psd.optimize_poses(psd.PoseGraph(square, [np.pi / 2] * 4, steps))
        >>> print(poses.optimal, round(poses.cost, 3))
        True 0.009
    """
    started = time.perf_counter()
    if not isinstance(graph, PoseGraph):
        kind = type(graph).__name__
        raise TypeError(f"graph must be a PoseGraph, as read_g2o returns, not {kind}.")
    settings = as_options({"seed": 0} | options)
    deadline, model = started + settings.max_time, _Model(graph)

    def solve(start: Any, **changes: Any) -> Result:
        left, aim = deadline - time.perf_counter(), _SHARE * settings.tolerance
        given = replace(settings, max_time=left, tolerance=aim, **changes)
        return run_with(given, model.cost, model.manifold, start)

    def judged(Y: Array) -> Poses:
        rotations, translations = model.poses(model.rounded(Y))
        cost, scale = graph.cost(rotations, translations), _least_scale(graph)
        bound = min(max(relaxation.lower_bound or 0.0, 0.0), cost)
        gap = (cost - bound) / (cost if cost > EPS * scale else scale)
        optimal = (
            gap <= settings.tolerance or cost - bound <= settings.absolute_tolerance
        )
        return Poses(
            rotations, translations, cost, bound, gap, optimal, relaxation, graph
        )

    start = getattr(initial_point, "relaxation", initial_point)
    relaxation = solve(model.chordal_estimate() if start is None else start)
    Y, poses = relaxation.point, judged(relaxation.point)
    is_intact = poses.cost <= relaxation.cost * (1 + (1 - _SHARE) * settings.tolerance)
    if poses.optimal or is_intact or relaxation.status is Status.INTERRUPTED:
        return poses
    # Symmetric data round to a saddle, unless the columns are mixed a little.
    k = Y.shape[1]
    mixing = np.eye(k) + _MIXING * gaussian(np.random.default_rng(0), (k, k), Y.dtype)
    quiet = {"verbosity": 0, "log_verbosity": 0, "callback": None, "prove": False}
    local = solve(
        model.rounded(Y @ mixing), max_rank=model.width, convex=False, **quiet
    )
    return min(judged(local.point), poses, key=lambda each: each.cost)


class _Model:
    """A graph's cost as |JZ|², with the first translation of each part at zero.

    Attributes:
        width: The order of a rotation's block: one in the plane, and three in space.
    """

    def __init__(self, graph: PoseGraph) -> None:
        n, self._parts = len(graph.nodes), graph.components()
        self._firsts = np.unique(self._parts, return_index=True)[1]
        self._others = np.delete(np.arange(n), self._firsts)
        if graph.d == 2:
            self.width, self.manifold = 1, ComplexElliptope(n, 1)
            turns = (graph.rotations[:, :, 0] @ [1, 1j])[:, None, None]
            steps = (graph.translations @ [1, 1j])[:, None, None]
            kappa = 2 * graph.kappa
        else:
            self.width, self.manifold = 3, BlockElliptope(n, 3, 3)
            turns, steps = adjoint(graph.rotations), graph.translations[:, None]
            kappa = graph.kappa
        (i, j), ones = graph.ends.T, np.ones((len(turns), 1, 1))
        same = ones * np.eye(self.width)
        self._turning = _rows(same, j, kappa, n) - _rows(turns, i, kappa, n)
        moving = _rows(ones, j, graph.tau, n) - _rows(ones, i, graph.tau, n)
        blocks = [
            [self._turning, None],
            [-_rows(steps, i, graph.tau, n), moving[:, self._others]],
        ]
        self.cost = _least_squares(
            sparse.block_array(blocks, format="csr"), self.manifold.n
        )

    def chordal_estimate(self) -> Array:
        """The best fit to the turns alone by any matrices, rounded to rotations."""
        n, width = len(self._parts), self.width
        blocks = np.tile(np.eye(width, dtype=self.manifold.dtype), (n, 1, 1))
        nodes = np.append(self._firsts, self._others)
        J = self._turning[:, (width * nodes[:, None] + np.arange(width)).ravel()]
        fixed = blocks[self._firsts].reshape(-1, width)
        found = _least_squares(J, len(fixed)).free_rows(fixed)
        blocks[self._others] = found.reshape(-1, width, width)
        return self.rounded(blocks)

    def rounded(self, Y: Array) -> Array:
        """The factor of rotations near Y, with each part's first as the identity."""
        blocks = Y.reshape(len(self._parts), self.width, -1)
        blocks = nearest_rotations(blocks, self._parts)
        blocks = blocks @ adjoint(blocks[self._firsts])[self._parts]
        blocks[self._firsts] = np.eye(self.width)
        return blocks.reshape(-1, self.width)

    def poses(self, Y: Array) -> tuple[Array, Array]:
        """The rotations of such a factor, and the best translations for them."""
        moves = np.zeros((len(self._parts), self.width), Y.dtype)
        moves[self._others] = self.cost.free_rows(Y)
        if self.width == 1:
            return planar_rotations(Y[:, 0]), moves.view(float)
        return adjoint(Y.reshape(-1, 3, 3)).copy(), moves


def _rows(blocks: Array, nodes: Array, weights: Array, n: int) -> Matrix:
    """The matrix that applies each edge's weighted block to one node's rows."""
    (m, height, width), scaled = blocks.shape, np.sqrt(weights)[:, None, None] * blocks
    shape = m * height, n * width
    return sparse.bsr_array(
        (scaled, nodes.astype(np.int32), np.arange(m + 1, dtype=np.int32)), shape
    ).tocsr()


def _least_squares(J: Matrix, n: int) -> LinearCost:
    """The least of |JZ|² over all rows of Z but the first n."""
    if n == J.shape[1]:
        return LinearCost(J.conj().T @ J)
    try:
        return LinearCost.of_hermitian(ProjectedSquares(J, n))
    except np.linalg.LinAlgError:
        raise ValueError(
            "the graph's weights differ too much in size for double precision."
        ) from None


def _least_scale(graph: PoseGraph) -> float:
    """About the cost of random poses, if every edge had the least of the weights."""
    lengths = np.sum(graph.translations**2)
    turning = 2 * graph.d * graph.kappa.min() * len(graph.kappa)
    return float(min(turning, graph.tau.min() * lengths or np.inf))
