"""Sparse factors with wide panels, and polar factors of many blocks, against LAPACK."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import gaussian
from scipy import sparse

from pymanopt_psd._arrays import polar
from pymanopt_psd.linalg.cholesky import plan


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("side", "block"), [(20, 1), (12, 4), (3, 70)])
def test_a_grid_of_dense_blocks(side, block, dtype):
    rng = np.random.default_rng(0)
    path = sparse.eye_array(side) + sparse.eye_array(side, k=1)
    M = sparse.kron(sparse.kronsum(path, path), np.ones((block, block)), format="csr")
    M = sparse.csr_array((gaussian(rng, M.data.shape, dtype), M.indices, M.indptr))
    M = M + M.conj().T
    least, factor = np.linalg.eigvalsh(M.toarray())[0], plan(M)
    assert factor.prove(-least - 1e-8) is None
    assert factor.prove(-least + 1e-8) == pytest.approx(-least + 1e-8, abs=1e-9)
    assert factor.factor(1 - least)
    for k in 1, 3, 9:
        B = gaussian(rng, (M.shape[0], k), complex if k == 3 else dtype)
        X = factor.solve(B)
        assert_allclose(M @ X + (1 - least) * X, B, atol=1e-10)


@given(st.integers(2, 4), st.integers(0, 3), st.integers(0, 2**32))
def test_blocks_near_to_orthonormal_and_far_from_it(d, spare, seed):
    rng = np.random.default_rng(seed)
    blocks = np.linalg.qr(rng.standard_normal((60, d + spare, d)))[0].swapaxes(1, 2)
    blocks += np.geomspace(1e-16, 0.2, 60)[:, None, None] * rng.random(blocks.shape)
    expected = [scipy.linalg.polar(block)[0] for block in blocks]
    assert_allclose(polar(blocks), expected, atol=1e-13)
