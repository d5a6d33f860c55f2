"""The solutions of sparse equations, against dense ranks."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from pymanopt_psd.linalg.null_space import solutions


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 12), st.floats(0.1, 1))
def test_the_solutions_are_all_of_them(seed, height, width, density):
    rng = np.random.default_rng(seed)
    E = rng.integers(-3, 4, (height, width)) * (rng.random((height, width)) < density)
    E = np.vstack([E, E[0] / 3 - E[-1] / 7])
    b, y = E @ rng.standard_normal(width), rng.standard_normal(len(E))
    found = solutions(sparse.csr_array(E), b)
    basis = found.basis.toarray()
    assert basis.shape[1] == width - np.linalg.matrix_rank(E)
    assert (np.delete(basis, found.columns, axis=0) == np.eye(basis.shape[1])).all()
    np.testing.assert_allclose(E @ basis, 0, atol=1e-10)
    np.testing.assert_allclose(E @ found.origin, b, atol=1e-10)
    np.testing.assert_allclose(found.combination(y @ E) @ E, y @ E, atol=1e-10)
    b[-1] += 1e-6
    assert solutions(sparse.csr_array(E), b) is None
