"""The interior-point method's matrix, against its definition."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from pymanopt_psd.descent.dense.schur import Schur
from pymanopt_psd.descent.dense.space import Stack


@settings(max_examples=60)
@given(
    count=st.integers(1, 3),
    n=st.integers(1, 12),
    is_complex=st.booleans(),
    constraints=st.integers(1, 80),
    seed=st.integers(0, 1000),
)
def test_sparse_and_dense_constraints_mix(count, n, is_complex, constraints, seed):
    rng, stack = np.random.default_rng(seed), Stack(count, n, is_complex, 0)
    shape = constraints, stack.span.stop
    densities = rng.choice([0, 0.02, 0.2, 1], (constraints, 1))
    B = rng.standard_normal(shape) * (rng.random(shape) < densities)
    G = rng.standard_normal(stack.shape).astype(stack.dtype)
    if is_complex:
        G += 1j * rng.standard_normal(stack.shape)
    W = G @ G.conj().swapaxes(1, 2)

    AW = stack.matrices(B) @ W
    expected = np.einsum("pbij,qbji->pq", AW, AW).real
    found = Schur([stack], sparse.csr_array(B))([W])
    np.testing.assert_allclose(
        np.tril(found), np.tril(expected), atol=1e-12 * expected.max()
    )
