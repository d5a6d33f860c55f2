"""Complex constraints do not depend on memory order, or on how products round."""

import numpy as np
import pytest

import pymanopt_psd as psd


def test_complex_entries_are_read_from_a_factor_in_column_order():
    rng = np.random.default_rng(0)
    Y = np.asfortranarray(rng.standard_normal((8, 3, 2)) @ [1, 1j])
    rows = psd.EntryConstraint(0, 1, equals=0).rows(psd.ComplexElliptope(8))
    assert rows.fold(rows.map.values(Y)) == pytest.approx(np.vdot(Y[1], Y[0]))
