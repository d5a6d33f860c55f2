"""Linear costs: random matrices and graphs, given dense, sparse or as operators."""

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from trials.oracles import Linear


def _operator(C):
    return aslinearoperator(sparse.csr_array(C))


def _linear(rng, domain, C):
    return Linear(domain, C, rng.choice([np.array, sparse.csr_array, _operator]))


def dense(rng, domain):
    return _linear(rng, domain, domain.hermitian(rng))


def clustered(rng, domain):
    """Repeated least eigenvalues, and one only faintly below them."""
    Q = np.linalg.eigh(domain.hermitian(rng))[1]
    w = rng.integers(-1, 2, domain.n).astype(float)
    w[0] = -1 - 10 ** rng.uniform(-9, -2)
    C = Q * w @ Q.conj().T
    return _linear(rng, domain, (C + C.conj().T) / 2)


def _scattered(rng, n):
    return np.tril(rng.random((n, n)) < rng.uniform(2, 8) / n, -1)


def _tree(rng, n):
    edges = np.zeros((n, n), bool)
    edges[np.arange(1, n), rng.integers(np.arange(1, n))] = True
    return edges


def _cliques(rng, n):
    """Overlapping cliques, as among co-authors."""
    edges = np.zeros((n, n), bool)
    for _ in range(1 + n // 4):
        members = rng.integers(n, size=rng.integers(2, 7))
        edges[np.ix_(members, members)] = True
    return np.tril(edges, -1)


def _components(rng, n):
    sizes = np.diff(np.unique([0, n, *rng.integers(n, size=1 + n // 6)]))
    shapes = rng.choice([_scattered, _tree, _cliques], len(sizes))
    parts = [shape(rng, size) for shape, size in zip(shapes, sizes, strict=True)]
    return scipy.linalg.block_diag(*parts)


def _laplacian(rng, domain, signed):
    n = domain.n
    edges = rng.choice([_scattered, _tree, _cliques, _components])(rng, n)
    W = edges * (10 ** rng.uniform(-1, 1, (n, n)) if rng.random() < 0.5 else 1.0)
    if signed:
        W = W * np.exp(1j * np.angle(domain.gaussian(rng, n, n)))
        W = W.real if domain.dtype is float else W
    W = W + W.conj().T
    return np.diag(abs(W).sum(axis=1)) - W


def cut(rng, domain):
    return _linear(rng, domain, -_laplacian(rng, domain, rng.random() < 0.3))


def consensus(rng, domain):
    """A Laplacian, whose least cost on most sets is exactly zero."""
    return _linear(rng, domain, _laplacian(rng, domain, signed=False))
