"""Relaxations that the field measures its solvers on, and fits that users bring.

Each function returns a cost, a manifold and constraints.
"""

import functools

import autograd.numpy as anp
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from sklearn import datasets
from sklearn.preprocessing import scale

import pymanopt_psd as psd


def read(name, folder):
    """The numbers of the first line, then the ends and the weight of each edge."""
    header, *lines = (folder / f"{name}.txt").read_text().splitlines()
    i, j, w = np.loadtxt(lines).T
    return [*map(int, header.split())], i.astype(int) - 1, j.astype(int) - 1, w


def neighbours(points, count):
    """The pairs of a nearest-neighbour graph, and their squared distances."""
    near = KDTree(points).query(points, count + 1)[1][:, 1:]
    pairs = np.c_[np.repeat(np.arange(len(points)), count), near.ravel()]
    i, j = np.unique(np.sort(pairs), axis=0).T
    return i, j, ((points[i] - points[j]) ** 2).sum(1)


def centred():
    return psd.FunctionConstraint(lambda Y: anp.sum(anp.sum(Y, axis=0) ** 2), equals=0)


def nonnegative(n):
    return psd.EntryConstraint(*np.triu_indices(n, 1), lower=0)


def theta(name, folder, plus=False):
    (n, _), i, j, _ = read(name, folder)
    rows = [psd.EntryConstraint(i, j, equals=0), *[nonnegative(n)] * plus]
    return psd.LinearCost(-np.ones((n, n))), psd.Spectahedron(n), rows


def theta_of_lines(q=29, slopes=9):
    """Points of a plane over a prime field, joined along some slopes. Theta is q."""
    x, y = np.divmod(np.arange(q * q), q)
    lines = [(y + slope * x) % q for slope in range(slopes)]
    i, j = np.nonzero(np.triu(sum(np.equal.outer(line, line) for line in lines) == 1))
    rows = [psd.EntryConstraint(i, j, equals=0)]
    return psd.LinearCost(-np.ones((q * q, q * q))), psd.Spectahedron(q * q), rows


def frequencies(name, folder):
    """Assign k frequencies. A weight of 1000 marks a pair that must differ."""
    (n, _, k), i, j, w = read(name, folder)
    hard = w > 900
    W = sparse.coo_array((w * ~hard, (i, j)), (n, n)).toarray()
    W += W.T
    rows = [
        psd.EntryConstraint(i[hard], j[hard], equals=-1 / (k - 1)),
        psd.EntryConstraint(i[~hard], j[~hard], lower=-1 / (k - 1)),
    ]
    return (
        psd.LinearCost((np.diag(W.sum(1)) + (k - 1) * W) / (2 * k)),
        psd.Elliptope(n),
        rows,
    )


def bisection(name, folder):
    (n, _), i, j, w = read(name, folder)
    W = sparse.coo_array((w, (i, j)), (n, n))
    return (
        psd.LinearCost(sparse.csgraph.laplacian(W + W.T) / 4),
        psd.Elliptope(n),
        [centred()],
    )


def binary_quadratic(name, folder):
    """The doubly nonnegative relaxation of min x'Qx over zeros and ones."""
    (n, _), i, j, w = read(name, folder)
    Q = np.zeros((n + 1, n + 1))
    Q[i + 1, j + 1] = Q[j + 1, i + 1] = w
    rest, row = np.arange(1, n + 1), np.arange(n)
    squares = sparse.csr_array(
        (np.repeat([1.0, -1.0], n), (np.r_[row, row], np.r_[rest * (n + 2), rest])),
        (n, (n + 1) ** 2),
    )
    rows = [
        psd.EntryConstraint(0, 0, equals=1),
        psd.LinearConstraint(squares, equals=0),
        nonnegative(n + 1),
    ]
    return psd.LinearCost(Q), psd.PSDCone(n + 1, max_trace=n + 1), rows


def k_means(points, k):
    n = len(points)
    rows = [
        psd.FunctionConstraint(lambda Y: Y @ anp.sum(Y, axis=0), equals=1),
        nonnegative(n),
    ]
    return (
        psd.LinearCost(cdist(points, points, "sqeuclidean") / 2),
        psd.ConstrainedPSD([np.eye(n)], [k]),
        rows,
    )


def unfolding(points):
    """Maximum variance unfolding, with distances that may shrink."""
    n, (i, j, d) = len(points), neighbours(points, 6)
    places = np.tile(np.arange(len(d)), 3), np.r_[i * (n + 1), j * (n + 1), i * n + j]
    distances = sparse.csr_array(
        (np.repeat([1.0, 1.0, -2.0], len(d)), places), (len(d), n * n)
    )
    rows = [psd.LinearConstraint(distances, upper=d), centred()]
    return psd.LinearCost(-sparse.eye_array(n)), psd.PSDCone(n), rows


def metric(labelled):
    """A metric from triplets, on features in their own units."""
    x, y = labelled.data, labelled.target
    T = np.random.default_rng(0).integers(len(x), size=(3, 20000))
    T = T[:, (y[T[0]] == y[T[1]]) & (y[T[0]] != y[T[2]])][:, :2000]
    near, far = x[T[0]] - x[T[1]], x[T[0]] - x[T[2]]

    def cost(Y):
        margins = anp.sum((near @ Y) ** 2, axis=1) - anp.sum((far @ Y) ** 2, axis=1)
        return anp.mean(anp.logaddexp(0, 1 + margins)) + 1e-3 * anp.sum(Y * Y)

    return cost, psd.PSDCone(x.shape[1]), None


def exact_distances(n=40, seed=0):
    i, j, d = neighbours(np.random.default_rng(seed).random((n, 2)), 10)
    return (
        lambda Y: anp.sum((anp.sum((Y[i] - Y[j]) ** 2, axis=1) - d) ** 2),
        psd.PSDCone(n, max_trace=n),
        None,
    )


def process_tomography(qubits=3, seed=0):
    rng, d, s = np.random.default_rng(seed), 2**qubits, 2**-0.5
    kets = np.array([[1, 0], [0, 1], [s, s], [s, -s], [s, 1j * s], [s, -1j * s]])
    prepared, measured = (
        functools.reduce(np.kron, [K] * qubits) for K in (kets[[0, 1, 2, 4]], kets)
    )
    u = np.linalg.qr(rng.standard_normal((d, d)) + 1j * rng.standard_normal((d, d)))[
        0
    ].T.ravel()
    J, B = (
        0.9 * np.outer(u, u.conj()) + 0.1 * np.eye(d * d) / d,
        np.kron(prepared, measured.conj()),
    )
    seen = rng.binomial(8192, np.sum(B @ J * B.conj(), axis=1).real.clip(0, 1)) / 8192

    def marginal(Y):
        Z = anp.reshape(Y, (d, -1))
        return Z @ anp.conj(Z).T

    def cost(Y):
        Z = B @ Y
        return anp.sum((anp.sum(anp.real(Z * anp.conj(Z)), axis=1) - seen) ** 2)

    return (
        cost,
        psd.ComplexPSDCone(d * d),
        [psd.FunctionConstraint(marginal, equals=np.eye(d))],
    )


def procrustes(decades=6, seed=0, n=20):
    """The semidefinite P for which PA is nearest to B, where A is badly conditioned."""
    rng = np.random.default_rng(seed)
    U, _, V = np.linalg.svd(rng.standard_normal((n, n)))
    A, B = U * np.logspace(0, decades, n) @ V, rng.standard_normal((n, n))
    return psd.MatrixCost(lambda P: anp.sum((P @ A - B) ** 2)), psd.PSDCone(n), None


def banded_correlations(n=200, width=20, seed=0):
    """Markers' correlations cut off at a band, and the zeros that a repair keeps."""
    rng, markers = np.random.default_rng(seed), np.zeros((1000, n))
    markers[:, 0] = rng.random(1000) < 0.3
    for j in range(1, n):
        redrawn = rng.random(1000) < rng.choice([0.005, 0.03, 0.2], p=[0.5, 0.4, 0.1])
        markers[:, j] = np.where(redrawn, rng.random(1000) < 0.3, markers[:, j - 1])
    outside = abs(np.subtract.outer(range(n), range(n))) > width
    return np.where(outside, 0, np.corrcoef(markers.T)), outside


def banded_repair(*sizes):
    """The same problem as `nearest_correlation(matrix, fixed=outside)`."""
    A, outside = banded_correlations(*sizes)
    rows = [psd.EntryConstraint(*np.nonzero(np.triu(outside)), equals=0)]
    return psd.MatrixCost(lambda X: anp.sum((X - A) ** 2)), psd.Elliptope(len(A)), rows


def programs(folder):
    """For each name, what poses the problem, and its least cost to about six digits.

    Args:
        folder: Holds the published instances. Each is read when it is posed.
    """
    return {
        "theta 1et.128": (lambda: theta("1et.128", folder), -29.23090),
        "theta 1dc.128": (lambda: theta("1dc.128", folder), -16.84188),
        "theta keller4": (lambda: theta("keller4", folder), -14.01224),
        "theta brock200-1": (lambda: theta("brock200-1", folder), -27.45664),
        "theta p-hat300-1": (lambda: theta("p-hat300-1", folder), -10.06797),
        "theta 1tc.512": (lambda: theta("1tc.512", folder), -113.400),
        "theta of lines": (theta_of_lines, -29),
        "theta+ 1dc.128": (lambda: theta("1dc.128", folder, plus=True), -16.67830),
        "theta+ keller4": (lambda: theta("keller4", folder, plus=True), -13.46590),
        "fap01": (lambda: frequencies("fap01", folder), 0.0328822),
        "fap06": (lambda: frequencies("fap06", folder), 0.459328),
        "fap09": (lambda: frequencies("fap09", folder), 10.79780),
        "bisection bm1": (lambda: bisection("bm1", folder), 23.43982),
        "binary be100.1": (lambda: binary_quadratic("be100.1", folder), -20021.32),
        "binary bqp250-1": (lambda: binary_quadratic("bqp250-1", folder), -47663.1),
        "k-means wine": (
            lambda: k_means(scale(datasets.load_wine().data), 3),
            1266.925,
        ),
        "k-means cancer": (
            lambda: k_means(scale(datasets.load_breast_cancer().data), 2),
            11430.79,
        ),
        "unfolding": (
            lambda: unfolding(
                datasets.make_swiss_roll(300, noise=0.05, random_state=0)[0]
            ),
            -70187.9,
        ),
        "metric cancer": (lambda: metric(datasets.load_breast_cancer()), 0.390588),
        "exact distances": (exact_distances, 0),
        "process tomography": (process_tomography, 0.1326360),
        "procrustes": (procrustes, 227.1906),
        "banded repair": (banded_repair, 458.779),
    }
