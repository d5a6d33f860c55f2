"""Random feasible sets. Only their ``manifold`` method touches the package.

Each set has a positive definite ``metric`` B, with tr(BX) = ``total`` throughout,
and a largest ``trace``. In one that ``has_slack``, tr(BX) may be less.
"""

import numpy as np
import scipy.linalg
from scipy import sparse

import pymanopt_psd as psd


class Domain:
    dtype = float
    least_rank = 1
    has_slack = False

    def gaussian(self, rng, *shape):
        """Standard normal entries, real or complex as the set is."""
        if self.dtype is float:
            return rng.standard_normal(shape)
        return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)

    def hermitian(self, rng):
        """A matrix with eigenvalues in about [-2, 2]."""
        A = self.gaussian(rng, self.n, self.n)
        return (A + A.conj().T) / np.sqrt(2 * self.n)

    def sample(self, rng, rank):
        """A feasible factor, of this rank if the set allows it."""
        return self.normalize(self.gaussian(rng, self.n, max(rank, self.least_rank)))[0]


class Groups(Domain):
    """tr(A_i X) = b_i, where A_i is the part of the metric on one group of rows."""

    def __init__(self, groups, values, metric, named=None, dtype=float):
        self.groups, self.values, self.metric = groups, values, metric
        self.named, self.dtype = named, dtype
        self.n, self.total = len(groups), values.sum()
        parts = (metric[np.ix_(*2 * [groups == i])] for i in range(len(values)))
        self.trace = values @ [1 / np.linalg.eigvalsh(part)[0] for part in parts]

    def manifold(self, k):
        if self.named:
            return self.named(self.n) if k is None else self.named(self.n, k)
        masks = (self.groups == i for i in range(len(self.values)))
        metric = sparse.csr_array(self.metric)
        matrices = [sparse.diags_array(1.0 * mask) @ metric for mask in masks]
        return psd.ConstrainedPSD(matrices, self.values, k)

    def _pair(self, Y, Z):
        return np.bincount(self.groups, (Y.conj() * Z).real.sum(axis=1))

    def violation(self, Y):
        return abs(self._pair(Y, self.metric @ Y) / self.values - 1).max()

    def normalize(self, Z):
        """A feasible Y near Z, and the map from gradients in Y to gradients in Z."""
        BZ = self.metric @ Z
        found = self._pair(Z, BZ)
        ratio = np.sqrt(self.values / found)[self.groups, None]

        def pull_back(G):
            return ratio * (G - (self._pair(Z, G) / found)[self.groups, None] * BZ)

        return ratio * Z, pull_back

    def combine(self, multipliers):
        """The sums of multipliers_i A_i and of multipliers_i b_i."""
        return multipliers[self.groups, None] * self.metric, multipliers @ self.values

    def equations(self):
        """The stack of the A_i, and the b_i."""
        masks = self.groups == np.arange(len(self.values))[:, None]
        return masks[:, :, None] * self.metric, self.values


class Cone(Groups):
    """The cone with ``max_trace``, or else with a trace that extra constraints fix."""

    def __init__(self, n, trace, dtype, has_slack):
        super().__init__(np.zeros(n, int), np.array([trace]), np.eye(n), dtype=dtype)
        self.has_slack = has_slack

    def manifold(self, k):
        kind = psd.PSDCone if self.dtype is float else psd.ComplexPSDCone
        return kind(self.n, k or 1, max_trace=self.trace if self.has_slack else None)

    def violation(self, Y):
        return max(np.vdot(Y, Y).real / self.trace - 1, 0) if self.has_slack else 0

    def combine(self, multipliers):
        """``max_trace`` has one multiplier, and a positive one proves nothing."""
        if len(multipliers) != self.has_slack:
            raise ValueError(f"the cone has {len(multipliers)} multipliers")
        own = multipliers.sum()
        return own * self.metric, own * self.trace if own <= 0 else -np.inf


class Blocks(Domain):
    """m identity blocks of order d on the diagonal."""

    def __init__(self, m, d):
        self.m, self.d, self.least_rank = m, d, d
        self.n = self.total = self.trace = m * d
        self.metric = np.eye(self.n)

    def manifold(self, k):
        return psd.BlockElliptope(self.m, self.d, k)

    def _split(self, Y):
        return Y.reshape(self.m, self.d, -1)

    def violation(self, Y):
        return abs(self._split(Y) @ _T(self._split(Y)) - np.eye(self.d)).max()

    def normalize(self, Z):
        U, s, Vt = np.linalg.svd(self._split(Z), full_matrices=False)

        def pull_back(G):
            G = _T(U) @ self._split(G)
            inside = G @ _T(Vt)
            turn = (inside - _T(inside)) / (s[:, :, None] + s[:, None])
            tilt = (G - inside @ Vt) / s[:, :, None]
            return (U @ (turn @ Vt + tilt)).reshape(Z.shape)

        return (U @ Vt).reshape(Z.shape), pull_back

    def combine(self, multipliers):
        matrix = scipy.linalg.block_diag(*(multipliers + _T(multipliers)) / 2)
        return matrix, np.trace(matrix)

    def equations(self):
        i, j = np.nonzero(np.kron(np.eye(self.m), np.tri(self.d)))
        units = self.metric[i, :, None] * self.metric[j, None, :]
        return (units + _T(units)) / 2, 1.0 * (i == j)


def _T(stack):
    return stack.swapaxes(1, 2)


def _elliptope(named, dtype):
    return lambda rng, n: Groups(np.arange(n), np.ones(n), np.eye(n), named, dtype)


def _spectahedron(named, dtype):
    return lambda rng, n: Groups(np.zeros(n, int), np.ones(1), np.eye(n), named, dtype)


def _blocks(rng, n):
    d = int(rng.integers(1, 4))
    return Blocks(max(2, -(-n // d)), d)


def _weighted_diagonal(rng, n):
    weights, values = 10 ** rng.uniform(-0.5, 0.5, (2, n))
    return Groups(rng.permutation(n), values, np.diag(weights))


def _group_traces(rng, n):
    m = rng.integers(2, max(3, n // 2))
    values = 10 ** rng.uniform(-0.5, 0.5, m)
    return Groups(rng.permutation(n) % m, values, np.eye(n))


def _definite(rng, n):
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    B = Q * np.geomspace(1, 10 ** rng.uniform(0.3, 2), n) @ Q.T
    return Groups(np.zeros(n, int), rng.uniform(1, 10, 1), (B + B.T) / 2)


def _cone(dtype, has_slack):
    return lambda rng, n: Cone(n, 10 ** rng.uniform(-1, 2), dtype, has_slack)


DOMAINS = {
    "elliptope": _elliptope(psd.Elliptope, float),
    "complex elliptope": _elliptope(psd.ComplexElliptope, complex),
    "spectahedron": _spectahedron(psd.Spectahedron, float),
    "complex spectahedron": _spectahedron(psd.ComplexSpectahedron, complex),
    "blocks": _blocks,
    "weighted diagonal": _weighted_diagonal,
    "group traces": _group_traces,
    "definite": _definite,
}
CONES = {
    "cone": _cone(float, False),
    "complex cone": _cone(complex, False),
    "bounded cone": _cone(float, True),
    "bounded complex cone": _cone(complex, True),
}
SPECTAHEDRA = ("spectahedron", "complex spectahedron")
