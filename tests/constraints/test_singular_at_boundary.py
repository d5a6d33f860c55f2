"""Costs that are singular at the boundary of the cone, under extra constraints."""

import autograd.numpy as anp
import numpy as np
import pytest

import pymanopt_psd as psd


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_entropy_is_certified_where_max_trace_binds(tolerance):
    def negentropy(X):
        w = anp.maximum(anp.linalg.eigh(X)[0], 1e-14)
        return anp.sum(w * anp.log(w))

    result = psd.minimize(
        psd.MatrixCost(negentropy),
        psd.PSDCone(3, max_trace=0.3),
        constraints=[psd.EntryConstraint(0, 0, equals=0.2)],
        convex=True,
        tolerance=tolerance,
        seed=0,
    )
    optimum = 0.2 * np.log(0.2) + 0.1 * np.log(0.05)
    assert result.status is psd.Status.OPTIMAL and result.lower_bound <= optimum
    assert result.cost == pytest.approx(optimum, rel=3 * tolerance)


def test_a_stop_near_a_face_returns_a_cost_that_is_a_number():
    def negentropy(X):
        w = anp.linalg.eigvalsh(X)
        return anp.sum(w * anp.log(w))

    result = psd.minimize(
        psd.MatrixCost(negentropy),
        psd.Spectahedron(3),
        constraints=[psd.EntryConstraint(0, 0, equals=0)],
        convex=True,
        seed=0,
    )
    assert result.lower_bound <= -np.log(2) == pytest.approx(result.cost, rel=1e-3)
