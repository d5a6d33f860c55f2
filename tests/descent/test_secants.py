"""The compact form of L-BFGS against the dense update."""

from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from problems import gaussian

from pymanopt_psd.descent.secants import Secants


@given(
    seed=st.integers(0, 99),
    steps=st.integers(1, 8),
    dtype=st.sampled_from([float, complex]),
    scale=st.sampled_from([1e-100, 1, 1e100]),
)
def test_the_direction_is_that_of_bfgs_on_the_last_pairs(seed, steps, dtype, scale):
    rng = np.random.default_rng(seed)
    points, weights = gaussian(rng, (steps + 1, 6, 2), dtype), 1 + rng.random((6, 2))
    curvatures = scale * (1 + 3 * rng.random((6, 2)))
    path = [SimpleNamespace(Y=Y, gradient=curvatures * Y) for Y in points]
    secants, pairs = Secants(points[0], 3), []

    def flat(Z):
        return Z.view(float).ravel()

    for here, there in zip(path, path[1:], strict=False):
        assert secants.add(here, there, np.linalg.norm(there.Y - here.Y))
        pairs.append((flat(there.Y - here.Y), flat(there.gradient - here.gradient)))
    secants.rescale(lambda Z: weights * Z)

    P, (s, y) = np.diag(np.repeat(weights, points.itemsize // 8)), pairs[-1]
    H = P * (s @ y) / (y @ P @ y)
    for s, y in pairs[-3:]:
        V = np.eye(len(s)) - np.outer(y, s) / (s @ y)
        H = V.T @ H @ V + np.outer(s, s) / (s @ y)
    g = path[-1].gradient
    found = secants.direction(g, np.linalg.norm(g), lambda Z: weights * Z)
    np.testing.assert_allclose(flat(found), -H @ flat(g), atol=1e-4)


def test_a_concave_step_is_left_out():
    Y, secants = np.ones((3, 1)), Secants(np.ones((3, 1)), 2)
    path = [SimpleNamespace(Y=t * Y, gradient=-t * Y) for t in (1, 2)]
    assert not secants.add(*path, 3**0.5)
    np.testing.assert_array_equal(secants.direction(Y, 3**0.5, np.copy), -Y)
