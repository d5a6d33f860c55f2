"""Twenty semidefinite models in CVXPY, in the styles of public code.

``MODELS`` maps a name to ``(function, small, usual)``. ``function(n, rng)`` returns an
objective and a list of constraints. ``small`` is a size for comparing with an
interior-point solver, and ``usual`` is a size at which such models are commonly solved.
Every model is feasible and attains an optimum other than zero.
"""

from collections import defaultdict
from itertools import combinations, combinations_with_replacement, permutations

import cvxpy as cp
import numpy as np

MODELS = {}


def model(models, small, usual):
    """Enter a function in ``models`` with its two sizes."""

    def enter(function):
        models[function.__name__] = (function, small, usual)
        return function

    return enter


def gaussian(rng, *shape):
    """Draw standard complex normal entries."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


def squared_distances(points):
    """Return the squared distances between all rows."""
    return ((points[:, None] - points[None]) ** 2).sum(axis=2)


def ring_with_chords(n, chords, rng):
    """Draw the edges of a connected graph, each with its lower end first."""
    edges = [(i, (i + 1) % n) for i in range(n)]
    edges += [rng.choice(n, 2, replace=False).tolist() for _ in range(chords)]
    return sorted({(min(edge), max(edge)) for edge in edges})


def random_channel(n, rank, rng):
    """Draw the Choi matrix of a quantum channel, with the input as first factor."""
    kraus = np.linalg.qr(gaussian(rng, rank * n, n))[0].reshape(rank, n, n)
    vectors = kraus.transpose(0, 2, 1).reshape(rank, n * n)
    return vectors.T @ vectors.conj()


# Control, and the analysis of algorithms and networks.


@model(MODELS, 4, 20)
def h_infinity_feedback(n, rng):
    """State feedback of least H-infinity norm, with a bound on the gain."""
    m = max(1, n // 4)
    B, E = rng.standard_normal((2, n, m)) / n**0.5
    G = rng.standard_normal((n, n)) / n**0.5
    # The feedback u = -B'x stabilizes the plant, with the identity as certificate.
    A = (G - G.T) / 2 - 0.2 * np.eye(n) + B @ B.T
    C = np.vstack([np.eye(n), np.zeros((m, n))])
    D = np.vstack([np.zeros((n, m)), np.eye(m)])
    Q = cp.Variable((n, n), symmetric=True)
    Y = cp.Variable((m, n))
    gamma = cp.Variable()
    output = C @ Q + D @ Y
    lmi = cp.bmat(
        [
            [A @ Q + Q @ A.T + B @ Y + Y.T @ B.T, E, output.T],
            [E.T, -gamma * np.eye(m), np.zeros((m, n + m))],
            [output, np.zeros((n + m, m)), -gamma * np.eye(n + m)],
        ]
    )
    constraints = [Q >> 1e-2 * np.eye(n), lmi << 0, cp.sigma_max(Y) <= 10]
    return cp.Minimize(gamma), constraints


@model(MODELS, 4, 25)
def common_lyapunov_function(n, rng):
    """Quadratic Lyapunov function of least top eigenvalue for a switched system."""
    T = np.linalg.qr(rng.standard_normal((n, n)))[0] * np.linspace(1, 3, n)
    P = cp.Variable((n, n), symmetric=True)
    constraints = [P >> np.eye(n)]
    for _ in range(4):
        G = rng.standard_normal((n, n))
        A = T @ (0.95 * G / np.linalg.norm(G, 2)) @ np.linalg.inv(T)
        constraints.append(A.T @ P @ A - P << -0.1 * np.eye(n))
    return cp.Minimize(cp.lambda_max(P)), constraints


@model(MODELS, 3, 20)
def performance_estimation(n, rng):
    """Worst case of n gradient steps on a smooth convex function."""
    basis = np.eye(n + 2)
    points, gradients = [basis[0]], list(basis[1:])
    for k, step in enumerate(rng.uniform(0.8, 1.6, n)):
        points.append(points[k] - step * gradients[k])
    points.append(np.zeros(n + 2))  # The minimizer.
    gradients.append(np.zeros(n + 2))
    G = cp.Variable((n + 2, n + 2), PSD=True)
    f = cp.Variable(n + 2)
    constraints = [G[0, 0] <= 1, f[-1] == 0]
    for i, j in permutations(range(n + 2), 2):
        change = gradients[i] - gradients[j]
        M = np.outer(gradients[j], points[i] - points[j]) + np.outer(change, change) / 2
        constraints.append(f[i] >= f[j] + cp.sum(cp.multiply((M + M.T) / 2, G)))
    return cp.Maximize(f[n] - f[-1]), constraints


@model(MODELS, 6, 80)
def lipschitz_bound(n, rng):
    """Squared Lipschitz bound of a network with one hidden layer of n ReLUs."""
    inputs, outputs = n // 2, min(10, n // 2)
    W0 = rng.standard_normal((n, inputs)) / inputs**0.5
    W1 = rng.standard_normal((outputs, n)) / n**0.5
    rho = cp.Variable(nonneg=True)
    T = cp.diag(cp.Variable(n, nonneg=True))
    M = cp.bmat([[-rho * np.eye(inputs), W0.T @ T], [T @ W0, W1.T @ W1 - 2 * T]])
    return cp.Minimize(rho), [M << 0]


# Quantum information.


@model(MODELS, 2, 4)
def diamond_distance(n, rng):
    """Diamond norm of the difference of two quantum channels."""
    J = random_channel(n, n, rng) - random_channel(n, n, rng)
    blocks = [cp.Variable((n * n, n * n), hermitian=True) for _ in range(2)]
    constraints = [Y >> 0 for Y in blocks]
    constraints += [cp.bmat([[blocks[0], -J], [-J.conj().T, blocks[1]]]) >> 0]
    norms = [cp.norm(cp.partial_trace(Y, (n, n), axis=1), 2) for Y in blocks]
    return cp.Minimize((norms[0] + norms[1]) / 2), constraints


@model(MODELS, 2, 4)
def process_tomography(n, rng):
    """Least-squares fit of a trace-preserving Choi matrix to measured frequencies."""
    prepared, measured = gaussian(rng, 2, 3 * n * n // 2, n)
    kets = np.array([np.kron(a.conj(), b) for a in prepared for b in measured])
    kets /= np.linalg.norm(kets, axis=1, keepdims=True)
    design = np.array([np.outer(k.conj(), k).ravel(order="F") for k in kets])
    chances = (design @ random_channel(n, 2, rng).ravel(order="F")).real
    seen = rng.binomial(200, chances.clip(0, 1)) / 200
    choi = cp.Variable((n * n, n * n), hermitian=True)
    misfit = cp.real(design @ cp.vec(choi, order="F")) - seen
    constraints = [choi >> 0, cp.partial_trace(choi, [n, n], axis=1) == np.eye(n)]
    return cp.Minimize(cp.sum_squares(misfit)), constraints


# Power, signals and communications.


@model(MODELS, 5, 30)
def optimal_power_flow(n, rng):
    """Relaxed AC optimal power flow with quadratic costs and line limits."""
    edges = ring_with_chords(n, n // 3, rng)
    lines = {
        e: 1 / (rng.uniform(0.02, 0.06) + 1j * rng.uniform(0.1, 0.3)) for e in edges
    }
    Y = np.zeros((n, n), complex)
    for edge, y in lines.items():
        Y[np.ix_(edge, edge)] += y * np.array([[1, -1], [-1, 1]])
    load = rng.uniform(0.1, 0.3, n) + 1j * rng.uniform(0.02, 0.1, n)
    generators = range(0, n, 3)
    p, q = cp.Variable(len(generators)), cp.Variable(len(generators))
    W = cp.Variable((n, n), hermitian=True)
    constraints = [W >> 0, p >= 0, p <= 1.5, q >= -1, q <= 1]
    for i in range(n):
        power = W[i, :] @ Y[i].conj() + load[i]
        active, reactive = (p[i // 3], q[i // 3]) if i in generators else (0, 0)
        constraints += [cp.real(power) == active, cp.imag(power) == reactive]
        constraints += [cp.real(W[i, i]) >= 0.94**2, cp.real(W[i, i]) <= 1.06**2]
    for (i, j), y in lines.items():
        constraints.append(cp.abs(np.conj(y) * (W[i, i] - W[i, j])) <= 0.6)
    a, b = rng.uniform(1, 4, p.size), rng.uniform(10, 30, p.size)
    return cp.Minimize(a @ cp.square(p) + b @ p + 5), constraints


@model(MODELS, 4, 16)
def downlink_beamforming(n, rng):
    """Least transmit power that gives each of several users its SINR."""
    users, target, noise = min(6, n // 2), 10**0.5, 0.1
    W = [cp.Variable((n, n), hermitian=True) for _ in range(users)]
    constraints = [beam >> 0 for beam in W]
    for k, h in enumerate(gaussian(rng, users, n)):
        heard = [cp.real(cp.trace(np.outer(h, h.conj()) @ beam)) for beam in W]
        interference = sum(heard[:k] + heard[k + 1 :])
        constraints.append(heard[k] >= target * (interference + noise))
    return cp.Minimize(sum(cp.real(cp.trace(beam)) for beam in W)), constraints


@model(MODELS, 6, 48)
def atomic_norm_denoising(n, rng):
    """Line spectrum estimation by atomic norm denoising with a Toeplitz matrix."""
    tones = np.exp(2j * np.pi * np.outer(range(n), rng.random(3)))
    y = tones @ gaussian(rng, 3) + 0.1 * gaussian(rng, n)
    tau = 0.1 * (n * np.log(n)) ** 0.5
    Z = cp.Variable((n + 1, n + 1), hermitian=True)
    constraints = [Z >> 0]
    for i in range(n - 1):
        constraints.append(Z[i, i : n - 1] == Z[i + 1, i + 1 : n])
    atomic = cp.real(cp.trace(Z[:n, :n]) / n + Z[n, n]) / 2
    return cp.Minimize(cp.sum_squares(Z[:n, n] - y) / 2 + tau * atomic), constraints


# Geometry and graphs.


@model(MODELS, 6, 40)
def sensor_localization(n, rng):
    """Positions of sensors in the plane from noisy ranges, with slack variables."""
    anchors = np.array([[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0]])
    sensors = rng.random((n, 2))
    distances, unit = squared_distances(sensors), np.eye(n)
    nearest = np.argsort(distances, axis=1)[:, 1:6].tolist()
    pairs = sorted({(min(i, j), max(i, j)) for i in range(n) for j in nearest[i]})
    ranges = [(np.r_[0, 0, unit[i] - unit[j]], distances[i, j]) for i, j in pairs]
    for i, sensor in enumerate(sensors):
        to_anchors = ((anchors - sensor) ** 2).sum(axis=1)
        for k in np.argsort(to_anchors)[: 4 if i < 4 else 1]:
            ranges.append((np.r_[anchors[k], -unit[i]], to_anchors[k]))
    Z = cp.Variable((n + 2, n + 2), PSD=True)
    over = cp.Variable(len(ranges), nonneg=True)
    under = cp.Variable(len(ranges), nonneg=True)
    constraints = [Z[:2, :2] == np.eye(2)]
    for k, (v, squared) in enumerate(ranges):
        noisy = squared * (1 + 0.1 * rng.standard_normal()) ** 2
        constraints.append(v @ Z @ v - over[k] + under[k] == noisy)
    return cp.Minimize(cp.sum(over) + cp.sum(under)), constraints


@model(MODELS, 10, 30)
def maximum_variance_unfolding(n, rng):
    """Centred Gram matrix of greatest trace that keeps the distances of neighbours."""
    t = np.linspace(0, 3 * np.pi, n)
    points = np.c_[np.cos(t), np.sin(t), t / 5, np.zeros((n, 3))]
    distances = squared_distances(points + 0.05 * rng.standard_normal(points.shape))
    K = cp.Variable((n, n), PSD=True)
    constraints = [cp.sum(K) == 0]
    for i, j in combinations(range(n), 2):
        if j - i <= 3:
            constraints.append(K[i, i] - 2 * K[i, j] + K[j, j] == distances[i, j])
    return cp.Maximize(cp.trace(K)), constraints


@model(MODELS, 8, 30)
def fastest_mixing_chain(n, rng):
    """Symmetric Markov chain on a graph that mixes fastest."""
    edges = set(ring_with_chords(n, n, rng))
    P = cp.Variable((n, n))
    constraints = [P == P.T, P >= 0, P @ np.ones(n) == 1]
    constraints += [P[e] == 0 for e in combinations(range(n), 2) if e not in edges]
    return cp.Minimize(cp.norm(P - np.ones((n, n)) / n, 2)), constraints


# Statistics and learning.


@model(MODELS, 6, 50)
def matrix_completion(n, rng):
    """Matrix of least nuclear norm that agrees with the observed entries."""
    m, rank = n + n // 5, max(1, n // 16)
    M = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n))
    mask = np.maximum(rng.random((m, n)) < 0.4, np.eye(m, n))
    X = cp.Variable((m, n))
    return cp.Minimize(cp.normNuc(X)), [cp.multiply(mask, X) == mask * M]


@model(MODELS, 6, 40)
def robust_pca(n, rng):
    """Split of a matrix into a low-rank part and a sparse part."""
    M = rng.standard_normal((n, 2)) @ rng.standard_normal((2, n))
    M += (rng.random((n, n)) < 0.08) * rng.uniform(-10, 10, (n, n))
    L, S = cp.Variable((n, n)), cp.Variable((n, n))
    weight = cp.Parameter(nonneg=True, value=n**-0.5)
    return cp.Minimize(cp.norm(L, "nuc") + weight * cp.sum(cp.abs(S))), [L + S == M]


@model(MODELS, 9, 90)
def k_means(n, rng):
    """Peng and Wei's relaxation of k-means clustering."""
    k = 3
    points = 3 * np.eye(k)[np.arange(n) % k] + rng.standard_normal((n, k))
    Z = cp.Variable((n, n), PSD=True)
    constraints = [Z >= 0, cp.sum(Z, axis=1) == 1, cp.trace(Z) == k]
    return cp.Minimize(cp.trace(squared_distances(points) @ Z) / 2), constraints


@model(MODELS, 3, 12)
def a_optimal_design(n, rng):
    """Shares of experiments that give the least total variance of the estimate."""
    V = rng.standard_normal((8 * n, n))
    share = cp.Variable(len(V))
    information = V.T @ cp.diag(share) @ V
    variance = sum(cp.matrix_frac(e, information) for e in np.eye(n))
    return cp.Minimize(variance), [share >= 0, cp.sum(share) == 1]


@model(MODELS, 6, 80)
def factor_analysis(n, rng):
    """Covariance matrix fitted by a part of small trace and a diagonal part."""
    loadings = rng.standard_normal((max(1, n // 16), n))
    data = rng.standard_normal((5 * n, len(loadings))) @ loadings
    S = np.cov(data + rng.standard_normal(data.shape), rowvar=False)
    common = cp.Variable((n, n), PSD=True)
    specific = cp.Variable(n, nonneg=True)
    gamma = cp.Parameter(nonneg=True, value=0.2)
    misfit = cp.norm(common + cp.diag(specific) - S, "fro")
    return cp.Minimize(misfit + gamma * cp.trace(common)), []


@model(MODELS, 6, 100)
def weighted_nearest_correlation(n, rng):
    """Nearest positive definite correlation matrix in a weighted Frobenius norm."""
    upper = np.triu(rng.uniform(-0.6, 0.9, (n, n)), 1)
    upper[0, 1], upper[0, 2], upper[1, 2] = 0.9, 0.9, -0.5  # No correlations are so.
    G = upper + upper.T + np.eye(n)
    H = rng.uniform(0.1, 1, (n, n))
    X = cp.Variable((n, n), symmetric=True)
    constraints = [X - 1e-4 * np.eye(n) >> 0, cp.diag(X) == 1]
    return cp.Minimize(cp.norm(cp.multiply(H + H.T, X - G), "fro")), constraints


# Polynomial optimization.


@model(MODELS, 5, 40)
def box_quadratic_program(n, rng):
    """Shor's relaxation of a nonconvex program on a box, with McCormick's bounds."""
    Q = rng.uniform(-25, 25, (n, n))
    c = rng.uniform(-50, 50, n)
    c[0] = abs(c[0])  # So the origin is not the maximizer.
    X = cp.Variable((n, n), symmetric=True)
    x = cp.Variable((n, 1))
    tiled = x @ np.ones((1, n))
    constraints = [
        cp.bmat([[X, x], [x.T, np.ones((1, 1))]]) >> 0,
        X >= 0,
        tiled >= X,
        tiled + tiled.T - 1 <= X,
    ]
    return cp.Maximize(cp.trace((Q + Q.T) @ X) / 2 + cp.sum(c @ x)), constraints


@model(MODELS, 2, 8)
def sum_of_squares_bound(n, rng):
    """Greatest sum-of-squares lower bound of a quartic in n variables."""
    monomials = [
        m for d in range(3) for m in combinations_with_replacement(range(n), d)
    ]
    Q = cp.Variable((len(monomials), len(monomials)), symmetric=True)
    bound = cp.Variable()
    entries = defaultdict(list)
    for i, left in enumerate(monomials):
        for j, right in enumerate(monomials):
            entries[tuple(sorted(left + right))].append(Q[i, j])
    constraints = [Q >> 0]
    for monomial, terms in entries.items():
        if not monomial:
            coefficient = -bound
        elif len(monomial) == 4:
            coefficient = float(len(set(monomial)) == 1)
        else:
            coefficient = rng.standard_normal() / n ** ((len(monomial) - 1) / 2)
        constraints.append(sum(terms) == coefficient)
    return cp.Maximize(bound), constraints
