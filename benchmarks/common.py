"""The graphs that the benchmarks run on, and the little else that they share.

Each generator returns a symmetric sparse adjacency matrix and is repeatable
from its seed.
"""

from __future__ import annotations

import hashlib
import os
import sys
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import optima
import scipy.sparse as sp
from scipy.spatial import Delaunay

HERE = Path(__file__).resolve().parent
RESULTS = HERE / "results"
DATA = HERE.parents[1] / "shared" / "data"

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)

PUBLISHED_FAMILIES = {
    "random": ("G1", "G22", "G43", "G55", "G70"),
    "planar": ("G14", "G35", "G36", "G51", "G52", "G58"),
    "2-D torus": ("G11", "G32", "G57", "G81"),
    "3-D torus": ("toruspm3-8-50", "toruspm3-15-50", "torusg3-8", "torusg3-15"),
}

# The torusg files store Gaussian weights times 1e5, which the literature divides
# out. Methods with absolute thresholds (SDPLR, LoRADS, the paper's) need that.
TORUSG_SCALE = 1e5


@dataclass
class Instance:
    """A max-cut relaxation: minimize tr(CX) over the elliptope, with C = -L/4.

    Attributes:
        name: The name of the graph.
        family: Graphs of one family get harder as they get larger.
        adjacency: The symmetric matrix of weights.
        optimum: The reference value of the minimum.
        proven_gap: The relative gap within which ``optimum`` is proven.
    """

    name: str
    family: str
    adjacency: sp.csr_array
    optimum: float = np.nan
    proven_gap: float = np.nan

    @property
    def n(self):
        return self.adjacency.shape[0]

    @property
    def edges(self):
        return self.adjacency.nnz // 2

    @cached_property
    def matrix(self):
        """The cost matrix C."""
        return cut_matrix(self.adjacency)

    @cached_property
    def fingerprint(self):
        """A digest of the weights, which ties stored results to this graph."""
        A = self.adjacency.sorted_indices()
        parts = np.concatenate([A.indptr, A.indices, A.data], dtype=float)
        return hashlib.sha256(parts.tobytes()).hexdigest()[:16]

    def error(self, cost):
        """The relative distance of a cost from the reference value."""
        return abs(cost - self.optimum) / abs(self.optimum)

    def cost(self, factor):
        """The cost of a factor, once its rows are scaled to make it feasible."""
        norms = np.linalg.norm(factor, axis=1, keepdims=True)
        # Mixing zeroes the rows of isolated vertices, where C is zero too.
        Y = factor / np.where(norms > 0, norms, 1)
        return float(np.vdot(Y, self.matrix @ Y))


def cut_matrix(adjacency):
    """-L/4, for the Laplacian L of a graph."""
    return sp.csr_array(adjacency - sp.diags_array(adjacency.sum(axis=1))) / 4


def published_instances(data, names=None):
    """Read Gset's graphs and the tori; by default the 17 of the paper's Table 2."""
    from pymanopt_psd.io import read_graph

    folder, values = Path(data) / "maxcut", optima.PAPER | optima.LARGER
    names = names or list(optima.PAPER)
    _check_names(names, values)
    family = {name: key for key, group in PUBLISHED_FAMILIES.items() for name in group}

    instances = []
    for name in names:
        scale = TORUSG_SCALE if name.startswith("torusg") else 1.0
        adjacency = sp.csr_array(read_graph(folder / f"{name}.txt").adjacency) / scale
        known = -values[name] / scale, optima.PROVEN_GAP
        instances.append(Instance(name, family.get(name, name), adjacency, *known))
    return instances


def network_instances(data, names=None):
    """Read the real networks and meshes, whose reference values are feasible ones."""
    from pymanopt_psd.io import read_graph

    folder = Path(data) / "networks"
    files = {Path(file).stem: file for file in optima.NETWORKS}
    _check_names(names or files, files)
    return [
        Instance(
            name,
            name,
            sp.csr_array(read_graph(folder / files[name]).adjacency),
            -optima.NETWORKS[files[name]],
            1e-6,
        )
        for name in names or files
    ]


def generated_instances(names=None, seed=0):
    """Build the graphs of ``GENERATED``. They have no reference value yet."""
    names = names or list(GENERATED)
    _check_names(names, GENERATED)
    return [
        Instance(name, name.rsplit("-", 1)[0], GENERATED[name](seed=seed))
        for name in names
    ]


def _check_names(names, known):
    if unknown := [name for name in names if name not in known]:
        raise ValueError(
            f"unknown graph {', '.join(unknown)}; choose from {', '.join(known)}"
        )


WEIGHTS = {
    "unit": lambda rng, size: np.ones(size),
    "signs": lambda rng, size: rng.choice([-1.0, 1.0], size),
    "gaussian": lambda rng, size: rng.standard_normal(size),
    "decades": lambda rng, size: 10 ** rng.uniform(-4, 4, size),
}


def _adjacency(n, heads, tails, weights, rng):
    """Weigh a list of edges, after dropping its loops and repeats."""
    low, high = np.minimum(heads, tails), np.maximum(heads, tails)
    pairs = np.unique((low.astype(np.int64) * n + high)[low != high])
    values = WEIGHTS[weights](rng, pairs.size)
    rows, columns = (part.astype(np.int32) for part in np.divmod(pairs, n))
    upper = sp.csr_array((values, (rows, columns)), shape=(n, n))
    return sp.csr_array(upper + upper.T)


def random_graph(n, degree, weights="unit", seed=0):
    """Edges drawn uniformly, for a mean degree near ``degree`` (much less than n)."""
    rng = np.random.default_rng(seed)
    heads, tails = rng.integers(n, size=(2, round(n * degree / 2)))
    return _adjacency(n, heads, tails, weights, rng)


def dense_graph(n, density=0.5, weights="unit", seed=0):
    """Each pair of vertices joined with probability ``density``."""
    rng = np.random.default_rng(seed)
    heads, tails = np.nonzero(np.triu(rng.random((n, n)) < density))
    return _adjacency(n, heads, tails, weights, rng)


def planar_union(n, weights="unit", seed=0):
    """Two random planar triangulations on the same vertices, like G14 and G58."""
    rng = np.random.default_rng(seed)
    edges = [(0, 1), (1, 2), (0, 2)]
    for _ in range(2):
        faces = [(0, 1, 2), (0, 1, 2)]
        for vertex in range(3, n):
            chosen = rng.integers(len(faces))
            a, b, c = faces[chosen]
            faces[chosen] = (a, b, vertex)
            faces += [(a, c, vertex), (b, c, vertex)]
            edges += [(a, vertex), (b, vertex), (c, vertex)]
    return _adjacency(n, *np.transpose(edges), weights, rng)


def torus(shape, weights="signs", seed=0):
    """A grid of the given shape that wraps around along every axis."""
    grid = np.arange(np.prod(shape)).reshape(shape)
    heads = np.tile(grid.ravel(), grid.ndim)
    tails = np.concatenate([np.roll(grid, 1, a).ravel() for a in range(grid.ndim)])
    return _adjacency(grid.size, heads, tails, weights, np.random.default_rng(seed))


def ring(n, weights="unit", seed=0):
    """A cycle. With unit weights the relaxation is tight only for even n."""
    return torus((n,), weights, seed)


def star(n, weights="unit", seed=0):
    """One vertex joined to all the others."""
    rng = np.random.default_rng(seed)
    return _adjacency(n, np.zeros(n, dtype=int), np.arange(n), weights, rng)


def power_law(n, degree, exponent=2.3, weights="unit", seed=0):
    """A Chung-Lu graph: the share of vertices of degree d falls as d^-exponent."""
    rng = np.random.default_rng(seed)
    pull = np.arange(1, n + 1) ** (-1 / (exponent - 1))
    heads, tails = rng.choice(n, (2, round(n * degree / 2)), p=pull / pull.sum())
    return _adjacency(n, heads, tails, weights, rng)


def cliques(n, largest=25, weights="unit", seed=0):
    """Coauthors: each paper is a clique, and busy authors write more of them."""
    rng = np.random.default_rng(seed)
    pull = np.arange(10, n + 10) ** -0.6
    papers = [
        rng.choice(n, size, p=pull / pull.sum())
        for size in np.minimum(1 + rng.zipf(2.2, n // 2), largest)
    ]
    pairs = np.hstack([np.reshape(np.meshgrid(p, p), (2, -1)) for p in papers])
    return _adjacency(n, *pairs, weights, rng)


def tree_with_loops(n, weights="unit", seed=0):
    """A deep random tree, with short loops closed at a third of its vertices."""
    rng = np.random.default_rng(seed)
    heads = np.r_[np.arange(1, n), rng.integers(1, n, n // 3)]
    tails = np.maximum(heads - rng.geometric(0.02, len(heads)), 0)
    return _adjacency(n, heads, tails, weights, rng)


def components(n, weights="gaussian", seed=0):
    """Many separate random graphs, of 2 to 200 vertices."""
    rng = np.random.default_rng(seed)
    ends = np.minimum(np.minimum(1 + rng.zipf(1.6, n), 200).cumsum(), n)
    heads = rng.integers(n, size=3 * n)
    part = np.searchsorted(ends, heads, side="right")
    tails = rng.integers(np.r_[0, ends][part], ends[part])
    return _adjacency(n, heads, tails, weights, rng)


def mesh(n, dimension=2, weights="unit", seed=0):
    """The Delaunay triangulation of random points."""
    rng = np.random.default_rng(seed)
    cells = Delaunay(rng.random((n, dimension))).simplices
    i, j = np.triu_indices(dimension + 1, 1)
    return _adjacency(n, cells[:, i].ravel(), cells[:, j].ravel(), weights, rng)


GENERATED = {
    "random-900": partial(random_graph, 900, 40),
    "random-2500": partial(random_graph, 2500, 16),
    "random-4000": partial(random_graph, 4000, 5),
    "planar-1200": partial(planar_union, 1200),
    "planar-4000": partial(planar_union, 4000),
    "torus2pm-900": partial(torus, (30, 30), "signs"),
    "torus2pm-3000": partial(torus, (100, 30), "signs"),
    "torus2g-1600": partial(torus, (40, 40), "gaussian"),
    "torus3pm-1728": partial(torus, (12, 12, 12), "signs"),
    "torus3g-1728": partial(torus, (12, 12, 12), "gaussian"),
    "ring-1001": partial(ring, 1001),
    "star-5000": partial(star, 5000),
    "powerlaw-4000": partial(power_law, 4000, 8),
    "dense-800": partial(dense_graph, 800),
    "decades-2000": partial(random_graph, 2000, 10, "decades"),
    "cliques-2000": partial(cliques, 2000),
    "cliques-10000": partial(cliques, 10_000),
    "tree-8000": partial(tree_with_loops, 8000),
    "components-6000": partial(components, 6000),
    "mesh-3000": partial(mesh, 3000),
    "mesh-30000": partial(mesh, 30_000),
    "mesh3d-8000": partial(mesh, 8000, 3),
}


def restart_on_one_thread():
    """Start this program again with every thread pool limited to one thread.

    BLAS reads its limit as it loads, so setting it now would come too late. Child
    processes inherit the limits.
    """
    limits = dict.fromkeys(THREAD_VARIABLES, "1")
    if not limits.items() <= os.environ.items():
        os.execve(sys.executable, sys.orig_argv, {**os.environ, **limits})


def progress(message):
    """Print on standard error, which keeps the tables alone on standard output."""
    print(message, file=sys.stderr, flush=True)


def figure(value):
    """Three significant digits, without an exponent."""
    return np.format_float_positional(value, 3, fractional=False, trim="-")


def markdown_table(header, rows):
    """A table whose first column is aligned left and the others right."""
    rule = ["---"] + ["---:"] * (len(header) - 1)
    lines = [header, rule, *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def tuned_scs(problem):
    """The options of CVXPY's `solve` that pick the faster of SCS's two builds.

    Its wheels default to MKL, whose eigendecompositions can take nearly twice as long
    as those of the OpenBLAS build. But MKL does better on large, dense data.

    This compiles the problem, and CVXPY remembers much of that in each expression.
    So a solve that is timed with its compilation needs a model of its own.
    """
    import cvxpy as cp
    import scs

    is_dense = problem.get_problem_data(cp.SCS)[0]["A"].nnz > 1_000_000
    if is_dense or not hasattr(scs, "LinearSolver"):
        return {"solver": cp.SCS}
    return {"solver": cp.SCS, "linear_solver": scs.LinearSolver.QDLDL}
