"""Nonlinear costs, nearest correlation and rotations, against their alternatives.

Usage: python benchmarks/costs.py [--parts completion cut autograd ...]

Peak memory is that of the process so far, so run a part alone to see its own.
"""

import argparse
import functools
import multiprocessing
import resource
import statistics
import time
import warnings
from pathlib import Path

import autograd.numpy as anp
import numpy as np
import pymanopt
from common import (
    DATA,
    cut_matrix,
    figure,
    random_graph,
    restart_on_one_thread,
    tuned_scs,
)
from families import FAMILIES
from scipy import sparse
from scipy.spatial.transform import Rotation

import pymanopt_psd as psd


def timed(function, repeats=1):
    """The median time of a call, and its last result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), result


def noisy_correlation(n, rank, noise):
    rng = np.random.default_rng(0)
    Y, E = psd.Elliptope(n, rank, seed=rng).random_point(), rng.standard_normal((n, n))
    return Y @ Y.T + noise * (E + E.T) / np.sqrt(2)


def autograd():
    """One dense cost at n = 2000, by autograd and with hand-written derivatives."""
    n = 2000
    A, manifold = 1.02 * noisy_correlation(n, 5, 0.05), psd.Elliptope(n)
    numpy = pymanopt.function.numpy(manifold)

    def cost(Y):
        return anp.sum((Y @ Y.T - A) ** 2)

    def gradient(Y):
        return 4 * ((Y @ Y.T - A) @ Y)

    def hessian(Y, Z):
        return 4 * ((Y @ Y.T - A) @ Z + (Z @ Y.T + Y @ Z.T) @ Y)

    by_hand = pymanopt.Problem(
        manifold,
        numpy(cost),
        euclidean_gradient=numpy(gradient),
        euclidean_hessian=numpy(hessian),
    )
    traced = pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost))
    driver = psd.RankEscalation(convex=True, seed=0)
    psd.minimize(lambda Y: anp.sum(Y @ Y.T), psd.Elliptope(500))  # Load the kernels.
    (ours, a), (theirs, b) = (
        timed(lambda p=p: driver.run(p)) for p in (traced, by_hand)
    )
    return (
        f"Least squares, n = {n}: autograd {figure(ours)} s ({a.status.name}), by hand "
        f"{figure(theirs)} s ({b.status.name}), ratio {figure(ours / theirs)}"
    )


def large(name, n, cost):
    seconds, result = timed(
        lambda: psd.minimize(
            cost, psd.Elliptope(n), convex=True, tolerance=1e-3, seed=0
        )
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return (
        f"{name}, n = {n}: {result.status.name} at rank {result.rank}, gap "
        f"{result.certificate.gap:.1e}, {figure(seconds)} s, peak {figure(peak)} GB"
    )


def completion():
    """A rank-three correlation matrix from 20 entries a row."""
    n, rng = 50_000, np.random.default_rng(0)
    rows, columns = np.repeat(np.arange(n), 20), rng.integers(n, size=20 * n)
    seen = psd.entries(psd.Elliptope(n, 3, seed=rng).random_point(), rows, columns)
    return large(
        "Completion", n, lambda Y: anp.sum((psd.entries(Y, rows, columns) - seen) ** 2)
    )


def cut():
    """Max-cut written as an autograd cost, whose solution has high rank."""
    C = cut_matrix(random_graph(50_000, 6))
    return large("Max-cut", 50_000, lambda Y: anp.sum(Y * psd.matmul(C, Y)))


def solve_by_scs(name, eps, pipe):
    """Send a signal at the start, and then the seconds and the cost, made feasible."""
    import cvxpy as cp

    make, n = FAMILIES[name]
    cost, manifold, model = make(n, 0)
    kind = "hermitian" if manifold.dtype is complex else "symmetric"
    X, size = cp.Variable((n, n), **{kind: True}), manifold.equations.block_size
    if size:
        i, j = np.nonzero(np.triu(np.kron(np.eye(n // size), np.ones((size, size)))))
    fixed = X[i, j] == np.eye(n)[i, j] if size else cp.trace(X) == 1
    problem = cp.Problem(cp.Minimize(model(cp, X)), [X >> 0, fixed])
    # With a dense measurement map, even asking for the data's size takes minutes.
    is_large = sum(each.size for each in problem.constants()) > 500_000
    copy = cp.Problem(problem.objective, problem.constraints)
    build = {"solver": cp.SCS} if is_large else tuned_scs(copy)
    pipe.send(None)
    seconds, _ = timed(lambda: problem.solve(**build, eps=eps))
    values, vectors = np.linalg.eigh(X.value)
    Y = manifold.equations.restore(vectors * np.sqrt(values.clip(1e-14)))
    pipe.send((seconds, psd.minimize(cost, manifold, initial_point=Y, max_time=0).cost))


def run_scs(name, eps, limit):
    """The same from a process, since SCS's own limit does not cover the set-up."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=solve_by_scs, args=(name, eps, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(limit) else (np.inf, np.inf)
    except EOFError:
        return np.inf, np.nan
    finally:
        process.kill()
        process.join()


def against_scs(name):
    """SCS gets the loosest of its tolerances whose cost is within 1e-6 of ours.

    An optimum of zero is judged against 1e-6 of the first cost instead. SCS is stopped
    at 25 times our time.
    """
    make, n = FAMILIES[name]
    cost, manifold, _ = make(n, 0)
    ours, result = timed(lambda: psd.minimize(cost, manifold, convex=True, seed=0), 3)
    first = result.history[0].cost
    size = abs(result.cost) if abs(result.cost) > 1e-12 * first else 1e-6 * first
    for eps in 10.0 ** -np.arange(4, 10):
        theirs, value = run_scs(name, eps, 25 * ours)
        if value - result.cost <= 1e-6 * size or theirs == np.inf:
            break
    line = f"{name}, n = {n}: ours {figure(ours)} s ({result.status.name}), SCS"
    if np.isnan(value):
        return f"{line} failed, as it does when memory runs out"
    if theirs == np.inf:
        return f"{line} over {figure(25 * ours)} s at eps {eps:.0e}"
    return f"{line} {figure(theirs)} s at eps {eps:.0e}, ratio {figure(theirs / ours)}"


def families(names):
    """The median of three runs. An earlier release can be timed from PYTHONPATH."""
    psd.minimize(*FAMILIES["logistic"][0](500, 0)[:2], max_time=0.1)  # Load kernels.
    for name in names:
        make, n = FAMILIES[name]
        cost, manifold, _ = make(n, 0)
        seconds, result = timed(
            functools.partial(
                psd.minimize, cost, manifold, convex=True, seed=0, max_time=30
            ),
            3,
        )
        status = f"{result.status.name} at rank {result.rank}"
        yield f"{name}, n = {n}: {status} in {figure(seconds)} s"


def scs(names):
    """Each family beside CVXPY with SCS, whose dense models can take all the memory."""
    return map(against_scs, names)


def correlation(data):
    from statsmodels.stats.correlation_tools import corr_nearest

    A = np.loadtxt(data / "correlation" / "usgs13.csv", delimiter=",")
    ours, result = timed(lambda: psd.nearest_correlation(A), 5)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It reaches its limit on iterations.
        theirs, X = timed(lambda: corr_nearest(A))
    return (
        f"usgs13: ours {figure(ours)} s (distance {result.distance:.10f}), statsmodels "
        f"{figure(theirs)} s ({np.linalg.norm(X - A):.10f}), "
        f"ratio {figure(theirs / ours)}"
    )


def pose_laplacian(m, loops, reach, noise):
    """A chain of m rotations, with loop closures that span up to ``reach`` steps."""
    rng = np.random.default_rng(0)
    truth = Rotation.from_quat(rng.standard_normal((m, 4))).as_matrix()
    starts = rng.integers(m, size=loops)
    i = np.r_[np.arange(m - 1), starts]
    j = np.r_[np.arange(1, m), (starts + rng.integers(2, reach, loops)) % m]
    errors = Rotation.from_rotvec(noise * rng.standard_normal((len(i), 3))).as_matrix()
    order = np.argsort(i, kind="stable")
    blocks = (truth[i] @ truth[j].transpose(0, 2, 1) @ errors)[order]
    pointers = np.searchsorted(i[order], np.arange(m + 1))
    W = sparse.bsr_array((blocks, j[order], pointers), shape=(3 * m, 3 * m)).tocsr()
    degrees = np.bincount(np.r_[i, j], minlength=m).astype(float)
    return sparse.diags_array(np.repeat(degrees, 3)) - W - W.T


def poses():
    m, lines = 10_000, []
    cases = [(100, m, 0.01), (500, m, 0.05), (2000, m, 0.05), (1000, 200, 0.05)]
    for loops, reach, noise in cases:
        C = pose_laplacian(m, loops, reach, noise)
        seconds, result = timed(
            lambda C=C: psd.minimize(
                psd.LinearCost(C), psd.BlockElliptope(m, 3), seed=0
            ),
            3,
        )
        rounded = psd.round_rotations(psd.LinearCost(C), result, 3)
        lines.append(
            f"{m} rotations, {loops} loops of reach {reach}, noise {noise}: "
            f"{result.status.name} at rank {result.rank} in {figure(seconds)} s, "
            f"rounding optimal: {rounded.optimal}"
        )
    return "\n".join(lines)


PARTS = {
    part.__name__: part
    for part in (families, scs, completion, cut, autograd, correlation, poses)
}

if __name__ == "__main__":
    restart_on_one_thread()
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--data", type=Path, default=DATA, help="holds correlation/")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    arguments = parser.parse_args()
    for part in (families, scs):
        PARTS[part.__name__] = functools.partial(part, arguments.families)
    PARTS["correlation"] = functools.partial(correlation, arguments.data)
    for name in arguments.parts:
        lines = PARTS[name]()
        for line in [lines] if isinstance(lines, str) else lines:
            print(line, flush=True)
