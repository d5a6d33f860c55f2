"""Random instances and independent oracles, shared by the tests."""

import csv

import cvxpy as cp
import networkx as nx
import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

import pymanopt_psd as psd

GRAPH_KINDS = ["random", "signed", "ring", "star", "grid", "power", "pieces"]
GRAPH_KINDS += ["bipartite", "decades"]


def gaussian(rng, shape, dtype=float):
    real = rng.standard_normal(shape)
    return real + 1j * rng.standard_normal(shape) if dtype is complex else real


def hermitian(rng, n, dtype=float):
    A = gaussian(rng, (n, n), dtype)
    return (A + A.conj().T) / 2


def unitary(rng, k, dtype=float):
    return np.linalg.qr(gaussian(rng, (k, k), dtype))[0]


def correlation(rng, n, rank):
    Y = psd.Elliptope(n, rank, seed=rng).random_point()
    return Y @ Y.T


def adjacency(kind, n, seed):
    rng = np.random.default_rng(seed)
    side = max(2, round(n**0.5))
    graph = {
        "ring": lambda: nx.cycle_graph(n),
        "star": lambda: nx.star_graph(n - 1),
        "grid": lambda: nx.grid_2d_graph(side, side, periodic=True),
        "power": lambda: nx.barabasi_albert_graph(n, 2, seed=seed),
        "pieces": lambda: nx.gnm_random_graph(n, 2 * n // 3, seed=seed),
        "bipartite": lambda: nx.bipartite.gnmk_random_graph(
            n // 2, n - n // 2, n, seed=seed
        ),
    }.get(kind, lambda: nx.gnm_random_graph(n, 3 * n, seed=seed))()
    upper = sparse.triu(nx.to_scipy_sparse_array(graph, dtype=float), 1).tocsr()
    if kind in ("signed", "grid"):
        upper.data = rng.choice([-1.0, 1.0], upper.nnz)
    if kind == "decades":
        upper.data = 10 ** rng.uniform(-3, 3, upper.nnz)
    return sparse.csr_array(upper + upper.T)


def cut_cost(W):
    """The matrix -L / 4 of the relaxation (18)."""
    return sparse.csr_array(W - sparse.diags_array(W.sum(axis=1))) / 4


def pose_graph(m, loops, noise, rng):
    """True rotations, and the connection Laplacian of a noisy chain with loops."""
    truth = Rotation.from_quat(rng.standard_normal((m, 4))).as_matrix()
    starts = rng.integers(m, size=loops)
    i = np.r_[np.arange(m - 1), starts]
    j = np.r_[np.arange(1, m), (starts + rng.integers(2, m - 1, loops)) % m]
    errors = Rotation.from_rotvec(noise * rng.standard_normal((len(i), 3))).as_matrix()
    measured = truth[i] @ truth[j].transpose(0, 2, 1) @ errors
    rows, columns = np.indices((3, 3))
    where = (
        (3 * i[:, None, None] + rows).ravel(),
        (3 * j[:, None, None] + columns).ravel(),
    )
    W = sparse.coo_array((measured.ravel(), where), shape=(3 * m, 3 * m))
    degrees = np.repeat(np.bincount(np.r_[i, j], minlength=m), 3).astype(float)
    return truth, sparse.csr_array(sparse.diags_array(degrees) - W - W.T)


def cvxpy_minimum(n, objective, constraints, **kind):
    """The optimum over semidefinite X, by an interior-point method."""
    X = cp.Variable((n, n), **(kind or {"symmetric": True}))
    problem = cp.Problem(cp.Minimize(objective(X)), [X >> 0, *constraints(X)])
    # CVXPY 1.7 can return a wrong optimum if it treats a quadratic objective as such.
    return problem.solve(solver=cp.CLARABEL, use_quad_obj=False)


def unit_diagonal(X):
    return [cp.diag(X) == 1]


def unit_trace(X):
    return [cp.trace(X) == 1]


def assert_agrees(result, optimum):
    """The result is certified, at the oracle's value, with a bound below it."""
    size = max(abs(optimum), 1e-2)
    assert result.status is psd.Status.OPTIMAL
    assert abs(result.cost - optimum) <= 1e-5 * size
    assert result.certificate.lower_bound <= optimum + 2e-7 * size


def assert_monotone(result):
    costs = [record.cost for record in result.history]
    assert costs == sorted(costs, reverse=True)
    assert costs[-1] == result.cost


def dual_bound(C, result):
    """The smallest dual eigenvalue and its bound on the elliptope, computed densely."""
    C = C.toarray() if sparse.issparse(C) else C
    multipliers = result.certificate.multipliers
    lowest = np.linalg.eigvalsh(C - np.diag(multipliers))[0]
    return lowest, multipliers.sum() + len(C) * lowest


def reference_rows(folder):
    with open(folder / "reference.csv", newline="") as file:
        return list(csv.DictReader(file))
