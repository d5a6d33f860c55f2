"""Complex constraints do not depend on memory order, or on how products round."""

import autograd.numpy as anp
import numpy as np
import pytest

import pymanopt_psd as psd
from pymanopt_psd.manifolds.layouts import layout_of


def test_complex_entries_are_read_from_a_factor_in_column_order():
    rng = np.random.default_rng(0)
    Y = np.asfortranarray(rng.standard_normal((8, 3, 2)) @ [1, 1j])
    block = psd.EntryConstraint(0, 1, equals=0).block(
        layout_of(psd.ComplexElliptope(8))
    )
    assert block.fold(block.map.values(Y)) == pytest.approx(np.vdot(Y[1], Y[0]))


def test_an_imaginary_part_that_is_only_rounding_is_no_constraint():
    def diagonal(Y):
        return anp.sum((0.6 + 0.8j) * Y * anp.conj((0.6 + 0.8j) * Y), axis=1)

    unit = psd.FunctionConstraint(diagonal, equals=1)
    cost = psd.LinearCost(-np.ones((4, 4)))
    result = psd.minimize(cost, psd.ComplexPSDCone(4), constraints=[unit], seed=0)
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == pytest.approx(-16, rel=1e-5)
