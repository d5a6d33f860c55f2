"""What the maps of entries give in one product, against each matrix in turn."""

import numpy as np
import pytest
from scipy import sparse

from pymanopt_psd._arrays import gaussian
from pymanopt_psd.constraints.maps import EntryMap


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("count", [3, 40])
def test_squared_products(count, dtype, scaled):
    rng, n = np.random.default_rng(0), 7
    rows = rng.integers(n, size=count)
    columns = np.append(rows[0], rng.integers(n * (1 + (dtype is complex)), size=count))
    mix = sparse.diags_array(rng.normal(size=count), format="csr") if scaled else None
    entries = EntryMap(rows, columns[:count], mix, n, dtype)
    w, Y = rng.random(count), gaussian(rng, (n, 3), dtype)
    each = np.array([abs(entries.apply(y, Y)) ** 2 for y in np.eye(count)])
    assert np.allclose(entries.squared_products(w, Y), np.tensordot(w, each, 1))


def test_sums_of_entries_have_no_such_shortcut():
    total = sparse.csr_array(np.ones((1, 2)))
    entries = EntryMap(np.array([0, 0]), np.array([0, 1]), total, 2, float)
    assert entries.squared_products(np.ones(1), np.eye(2)) is None


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("k", [1, 30, 70])  # Picked out, formed, and formed from half.
def test_products_are_right_at_every_width(k, dtype):
    rng, n, count = np.random.default_rng(0), 160, 5000
    rows, j = rng.integers(n, size=(2, count))
    part = rng.integers(1 + (dtype is complex), size=count)
    entries = EntryMap(rows, j + n * part, None, n, dtype)
    (Y, Z), y = gaussian(rng, (2, n, k), dtype), rng.normal(size=count)
    for found, X in (
        (entries.change(Y, Z), Y @ Z.conj().T + Z @ Y.conj().T),
        (entries.values(Y), Y @ Y.conj().T),
    ):
        assert np.allclose(found, np.where(part, X[rows, j].imag, X[rows, j].real))
    A = sparse.coo_array((y * 1j**part / 2, (rows, j)), (n, n))
    assert np.allclose(entries.apply(y, Z), (A + A.conj().T) @ Z)
