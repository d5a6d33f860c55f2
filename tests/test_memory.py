"""A size that cannot fit gets our own refusal, with an estimate."""

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Oblique, Product
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import pymanopt_psd as psd
from pymanopt_psd import _memory

N, HUGE = 10**5, 10**15
EYE = sparse.eye_array(N, format="csr")
EDGE = sparse.coo_array(([1.0, 1.0], ([0, 1], [1, 0])), shape=(HUGE, HUGE))
VIEW = np.broadcast_to(1.0, (10**7, 10**7))


def squares(*arrays):
    return sum(anp.sum(array**2) for array in arrays)


CALLS = {
    "elliptope": lambda: psd.Elliptope(10**9),
    "complex elliptope": lambda: psd.ComplexElliptope(HUGE),
    "blocks": lambda: psd.BlockElliptope(HUGE, 3),
    "cone": lambda: psd.PSDCone(HUGE),
    "general": lambda: psd.ConstrainedPSD([EDGE], [1]),
    "random point": lambda: psd.Spectahedron(10**7, 10**7).random_point(),
    "oblique": lambda: psd.minimize(squares, Oblique(2, HUGE)),
    "matrix cost": lambda: psd.minimize(psd.MatrixCost(squares), psd.Elliptope(N)),
    "matrix cost on a product": lambda: psd.MatrixCost(squares).problem(
        Product([psd.Elliptope(N), psd.Elliptope(2)])
    ),
    "array in a cost": lambda: psd.minimize(
        lambda Y: squares(Y[0] @ Y[0] * np.ones(HUGE)), psd.Elliptope(2)
    ),
    "sparse cost": lambda: psd.LinearCost(EDGE),
    "broadcast cost": lambda: psd.LinearCost(VIEW),
    "operator": lambda: psd.LinearCost(LinearOperator(EDGE.shape, abs, dtype=float)),
    "entries": lambda: psd.entries(np.ones((2, 1)), np.broadcast_to(0, HUGE), 1),
    "cut": lambda: psd.max_cut(EDGE),
    "correlation": lambda: psd.nearest_correlation(EYE),
    "covariance": lambda: psd.nearest_covariance(EYE),
    "sparse pca": lambda: psd.sparse_pca(EYE, 0.5),
    "sparse pca of a covariance": lambda: psd.sparse_pca(covariance=EYE, rho=0.5),
    "estimator": lambda: psd.SparsePCA().fit(VIEW),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_huge_problem_is_refused_with_an_estimate(name, monkeypatch):
    monkeypatch.setattr(_memory, "_installed_memory", lambda: 16 * 10**9)
    with pytest.raises(MemoryError, match="needs about .* but this machine has"):
        CALLS[name]()


def test_a_cost_whose_derivatives_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(_memory, "_installed_memory", lambda: 10**8)
    with pytest.raises(MemoryError, match="forms an array of 4,000,000 entries"):
        psd.minimize(lambda Y: squares(Y @ Y.T), psd.Elliptope(2000))
