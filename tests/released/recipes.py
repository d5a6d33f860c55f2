"""How each stored object was made. The pickles import ``misfit`` from this module."""

from functools import partial
from pathlib import Path

import autograd.numpy as anp
import numpy as np
import pymanopt
from scipy import sparse

import pymanopt_psd as psd

STORE = Path(__file__).parent / "0.1.0"
INPUTS = Path(__file__).parent / "inputs"

N = 6
C = np.cos(np.outer(range(1, N + 1), range(1, N + 1)))
HERMITIAN = C + 1j * np.sin(np.subtract.outer(range(N), range(N)))
DATA = np.sin(np.outer(range(1, 10), range(2, N + 2)) ** 1.5)
HALF = np.diag([1.0, 1, 1, 0, 0, 0])

COMMANDS = {
    "maxcut": [str(INPUTS / "graph.csv")],
    "sdpa": [str(INPUTS / "program.dat-s")],
    "sparse-pca": [str(INPUTS / "samples.csv"), "--rho", "0.3", "--method", "l1"],
    "nearest-correlation": [str(INPUTS / "table.csv")],
}


def misfit(X):
    return anp.sum((X - C) ** 2)


def interrupt(record):
    raise KeyboardInterrupt


def solve(manifold, matrix=C, **options):
    return psd.minimize(psd.LinearCost(matrix), manifold, seed=0, **options)


def use(thing):
    """The result of a solve with this manifold, cost or driver."""
    if isinstance(thing, pymanopt.manifolds.manifold.Manifold):
        Y = thing.random_point()
        thing.retraction(Y, 0.1 * thing.random_tangent_vector(Y))
        return solve(thing, C + 4 * np.eye(N))
    if isinstance(thing, psd.RankEscalation):
        return thing.run(psd.LinearCost(C).problem(psd.Elliptope(N)))
    kind = psd.ComplexElliptope if isinstance(thing, psd.LinearCost) else psd.Elliptope
    return psd.minimize(thing, kind(N), convex=True, seed=0)


def used(make):
    use(thing := make())
    return thing


def constrained(matrices, values):
    return partial(psd.ConstrainedPSD, matrices, values, seed=0)


TOOLS = {
    "elliptope": lambda: psd.Elliptope(N, 3, seed=0),
    "unseeded": lambda: psd.Elliptope(N),
    "complex_elliptope": lambda: psd.ComplexElliptope(N, seed=0),
    "spectahedron": lambda: psd.Spectahedron(N, seed=0),
    "complex_spectahedron": lambda: psd.ComplexSpectahedron(N, seed=0),
    "blocks": lambda: psd.BlockElliptope(3, 2, seed=0),
    "diagonal": constrained([2 * np.diag(e) for e in np.eye(N)[::-1]], range(1, N + 1)),
    "trace": constrained([2 * np.eye(N)], [3]),
    "projectors": constrained([HALF, np.eye(N) - HALF], [1, 2]),
    "general": constrained([C @ C + np.eye(N)], [2]),
    "indefinite": constrained([2 * HALF - np.eye(N)], [1]),
    "dense_cost": lambda: psd.LinearCost(C),
    "sparse_cost": lambda: psd.LinearCost(sparse.csr_array(C * (abs(C) > 0.5))),
    "complex_cost": lambda: psd.LinearCost(HERMITIAN),
    "matrix_cost": lambda: psd.MatrixCost(misfit),
    "driver": lambda: psd.RankEscalation(seed=0),
    "paper_driver": lambda: psd.RankEscalation(
        pymanopt.optimizers.TrustRegions(verbosity=0),
        schedule="paper",
        max_rank=5,
        max_time=600,
        prove=True,
        seed=0,
    ),
}
TOOLS |= {f"{name}_used": partial(used, make) for name, make in TOOLS.items()}

RESULTS = {
    "optimal": lambda: solve(psd.Elliptope(N)),
    "stationary": lambda: solve(psd.Elliptope(N), convex=False),
    "max_rank": lambda: solve(psd.Elliptope(N, 1), max_rank=1),
    "max_time": lambda: solve(psd.Elliptope(N), max_time=0),
    "stalled": lambda: solve(psd.Elliptope(N), tolerance=1e-30),
    "interrupted": lambda: solve(psd.Elliptope(N), callback=interrupt),
    "unbounded": lambda: solve(psd.ConstrainedPSD([HALF], [1]), -np.eye(N)),
}

RECORDS = RESULTS | {
    "certificate": lambda: RESULTS["optimal"]().certificate,
    "record": lambda: RESULTS["optimal"]().history[-1],
    "max_cut": lambda: psd.max_cut(psd.read_graph(INPUTS / "graph.csv"), seed=0),
    "correlation": lambda: psd.nearest_correlation(
        psd.read_table(INPUTS / "table.csv").values, seed=0
    ),
    "phases": lambda: psd.round_phases(
        psd.LinearCost(HERMITIAN), solve(psd.ComplexElliptope(N), HERMITIAN)
    ),
    "rotations": lambda: psd.round_rotations(
        psd.LinearCost(C), solve(psd.BlockElliptope(3, 2)), 2
    ),
    "homotopy": lambda: psd.sparse_pca(DATA, 1.0, "homotopy", seed=0),
    "l1": lambda: psd.sparse_pca(DATA, 1.0, "l1", seed=0),
    "graph": lambda: psd.read_graph(INPUTS / "graph.csv"),
    "table": lambda: psd.read_table(INPUTS / "table.csv"),
    "program": lambda: psd.read_sdpa(INPUTS / "program.dat-s"),
}

ESTIMATORS = {
    "estimator": lambda: psd.SparsePCA(2, penalty=0.2),
    "estimator_fitted": lambda: psd.SparsePCA(2, penalty=0.2).fit(DATA),
}

OBJECTS = TOOLS | RECORDS | ESTIMATORS
