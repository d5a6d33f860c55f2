"""Projections on the simple sets, by their defining inequality and by differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymanopt_psd._arrays import gaussian
from pymanopt_psd.constraints import projections

SETS = {
    "Interval": lambda u, r: (u >= 0).all() and (u <= r).all(),
    "Simplex": lambda u, r: (u >= 0).all() and np.allclose(u.sum(axis=1), r.T),
    "EuclideanBall": lambda u, r: (np.linalg.norm(u, axis=1) <= r.T + 1e-12).all(),
    "ManhattanBall": lambda u, r: (abs(u).sum(axis=1) <= r.T + 1e-12).all(),
}


@pytest.mark.parametrize("name", SETS)
@settings(max_examples=30)
@given(seed=st.integers(0, 1000), width=st.integers(1, 6), is_complex=st.booleans())
def test_the_nearest_point_and_its_derivative(name, seed, width, is_complex):
    rng, kind = np.random.default_rng(seed), getattr(projections, name)()
    dtype = complex if is_complex and "Ball" in name else float
    v, dv = gaussian(rng, (2, 3, width), dtype)
    radius = rng.uniform(0.1, 3, (3, 1))
    u, derivative, _ = kind.project(v, radius)
    farthest = kind.extreme(v - u, radius)
    assert SETS[name](u, radius) and SETS[name](farthest, radius)
    assert np.vdot(v - u, farthest - u).real == pytest.approx(0, abs=1e-12)
    other = kind.project(dv, radius).point
    assert np.vdot(v - u, other - u).real <= 1e-12
    ahead, behind = (kind.project(v + t * dv, radius).point for t in (1e-7, -1e-7))
    assert np.allclose((ahead - behind) / 2e-7, derivative(dv), atol=1e-6)
