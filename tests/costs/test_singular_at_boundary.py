"""Costs that are singular at the boundary of the cone, and guards that hide it."""

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.linalg
from problems import assert_monotone, gaussian, hermitian
from scipy.special import logsumexp

import pymanopt_psd as psd
from pymanopt_psd.costs.functions import AutogradCost
from pymanopt_psd.costs.interior import InteriorCost, centre

eigh, eigvalsh, svd = anp.linalg.eigh, anp.linalg.eigvalsh, anp.linalg.svd

GUARDS = {
    "none": lambda w: anp.sum(w * anp.log(w)),
    "maximum": lambda w: anp.sum(
        anp.maximum(w, 1e-12) * anp.log(anp.maximum(w, 1e-12))
    ),
    "wide": lambda w: anp.sum(anp.clip(w, 1e-9, 9) * anp.log(anp.clip(w, 1e-9, 9))),
    "logarithm": lambda w: anp.sum(w * anp.log(anp.maximum(w, 1e-10))),
    "mask": lambda w: anp.sum(w[w > 1e-10] * anp.log(w[w > 1e-10])),
    "added": lambda w: anp.sum(w * anp.log(w + 1e-12)),
}
SPECTRA = {
    "inner": lambda Y: eigh(Y.T @ Y)[0],
    "outer": lambda Y: eigvalsh(Y @ Y.T),
    "singular": lambda Y: svd(Y, compute_uv=False) ** 2,
}


def gibbs(n, temperature, guard="maximum", spectrum="inner"):
    """The free energy, and its least value."""
    energies = np.linspace(0, 3, n) - 1

    def cost(Y):
        entropy = GUARDS[guard](SPECTRA[spectrum](Y))
        return anp.sum(energies[:, None] * Y**2) + temperature * entropy

    return cost, -temperature * logsumexp(-energies / temperature)


def assert_solved(cost, manifold, optimum, **options):
    result = psd.minimize(cost, manifold, convex=True, seed=0, **options)
    assert result.status is psd.Status.OPTIMAL
    assert result.lower_bound <= optimum + 1e-12
    assert result.cost == pytest.approx(optimum, rel=1e-6)
    assert_monotone(result)


@pytest.mark.parametrize("temperature", [1, 0.05, 1e-3])
@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("guard", GUARDS)
def test_entropy_from_the_default_rank(guard, spectrum, temperature):
    cost, optimum = gibbs(10, temperature, guard, spectrum)
    assert_solved(cost, psd.Spectahedron(10), optimum, prove=True)


def test_entropy_through_the_eigenvectors():
    H = hermitian(np.random.default_rng(0), 8)

    def cost(X):
        w, V = eigh(X)
        return anp.sum(X * (H + 0.2 * (V * anp.log(anp.maximum(w, 1e-14))) @ V.T))

    optimum = -0.2 * logsumexp(-np.linalg.eigvalsh(H) / 0.2)
    assert_solved(psd.MatrixCost(cost), psd.Spectahedron(8), optimum)


@pytest.mark.parametrize("rank", [10, 4])
def test_fidelity(rank):
    root = np.diag(np.sqrt(np.arange(10, 0, -1) * (np.arange(10) < rank)))
    root /= np.linalg.norm(root)

    def cost(X):
        return -anp.sum(anp.sqrt(anp.maximum(eigh(root @ X @ root)[0], 1e-14)))

    assert_solved(psd.MatrixCost(cost), psd.Spectahedron(10), -1 - (10 - rank) * 1e-7)


def test_the_trace_of_the_square_root():
    C = hermitian(np.random.default_rng(0), 12) * np.sqrt(4 / 24)
    w = np.linalg.eigvalsh(C)
    shift = scipy.optimize.brentq(
        lambda s: np.sum((0.15 / (w + s)) ** 2) - 1, 1e-9 - w[0], 100, xtol=1e-15
    )
    roots = 0.15 / (w + shift)

    def cost(Y):
        return anp.sum(Y * (C @ Y)) - 0.3 * anp.sum(svd(Y, full_matrices=False)[1])

    assert_solved(cost, psd.Spectahedron(12), w @ roots**2 - 0.3 * roots.sum())


@pytest.mark.parametrize("guard", GUARDS)
def test_entropy_on_the_elliptope_is_least_at_the_identity(guard):
    assert_solved(lambda Y: 1 + GUARDS[guard](eigvalsh(Y.T @ Y)), psd.Elliptope(8), 1)


@pytest.mark.parametrize("n", [6, 2500])
def test_the_entropy_of_the_diagonal_from_a_corner(n):
    energies = np.linspace(0, 2, n)

    def cost(Y):
        p = anp.clip(anp.sum(Y**2, axis=1), 1e-12, 1)
        return anp.sum(p * (energies + anp.log(p)))

    corner = np.eye(n, 1)
    assert_solved(
        cost, psd.Spectahedron(n), -logsumexp(-energies), initial_point=corner
    )


def test_a_cold_state_is_resumed():
    cost, optimum = gibbs(12, 0.03)
    first = psd.minimize(cost, psd.Spectahedron(12), convex=True, seed=0)
    assert_solved(cost, psd.Spectahedron(12), optimum, initial_point=first.point)


@pytest.mark.parametrize(("n", "options"), [(10, {"max_rank": 4}), (2100, {})])
def test_full_rank_out_of_reach_gives_no_bound(n, options):
    with pytest.warns(UserWarning, match="full rank"):
        result = psd.minimize(
            gibbs(n, 1)[0], psd.Spectahedron(n), convex=True, seed=0, **options
        )
    assert (
        result.status is psd.Status.MAX_RANK
        and "full rank" in result.stopping_criterion
    )
    assert result.lower_bound is None and result.gap == np.inf


def test_an_unguarded_entropy_at_a_capped_rank_is_told_what_it_needs():
    cost = psd.MatrixCost(lambda X: GUARDS["none"](eigvalsh(X)))
    with pytest.raises(ValueError, match="needs all 10 columns"):
        psd.minimize(cost, psd.Spectahedron(10), max_rank=3, seed=0)


@pytest.mark.filterwarnings("ignore:there is no bound")
@pytest.mark.parametrize("steps", range(1, 12, 2))
def test_an_early_stop_has_no_false_bound(steps):
    def interrupt(record):
        records.append(record)
        if len(records) == steps:
            raise KeyboardInterrupt

    records, (cost, optimum) = [], gibbs(10, 0.1)
    result = psd.minimize(
        cost, psd.Spectahedron(10), convex=True, seed=0, callback=interrupt
    )
    assert result.lower_bound is None or result.lower_bound <= optimum
    assert result.cost == pytest.approx(cost(result.point), rel=1e-12)


def test_a_guard_too_wide_for_the_tolerance_gives_no_false_bound():
    energies = np.linspace(0, 3, 10) - 1

    def cost(X):
        w = anp.maximum(eigvalsh(X), 1e-5)
        return anp.sum(energies * anp.diag(X)) + 0.05 * anp.sum(w * anp.log(w))

    result = psd.minimize(
        psd.MatrixCost(cost), psd.Spectahedron(10), convex=True, seed=0
    )
    p = scipy.special.softmax(-energies / 0.05)
    assert result.lower_bound <= cost(np.diag(p * (p > 1e-5)) / p[p > 1e-5].sum())


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "cost",
    [
        lambda Y: anp.sum(svd(Y, compute_uv=False) ** 4),
        lambda Y: anp.sum(svd(Y, full_matrices=False)[1] ** 4),
        lambda Y: anp.sum(eigh(Y.T @ Y)[0] ** 2),
    ],
)
def test_repeated_eigenvalues_do_not_stop_the_solve(cost, seed):
    result = psd.minimize(cost, psd.Spectahedron(10), convex=True, seed=seed)
    assert result.status is psd.Status.OPTIMAL
    assert result.lower_bound <= 0.1 == pytest.approx(result.cost)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    "spectrum",
    [
        lambda Y: eigvalsh(Y @ anp.conj(Y).T),
        lambda Y: svd(Y, full_matrices=False)[1] ** 2,
    ],
)
def test_derivatives_inside_the_cone_match_finite_differences(spectrum, dtype):
    manifold = (psd.Spectahedron if dtype is float else psd.ComplexSpectahedron)(
        5, 2, seed=0
    )
    entropy = AutogradCost(lambda Y: GUARDS["none"](spectrum(Y)))
    cost, step = InteriorCost(entropy, centre(manifold), 0.1), 1e-6
    Y, Z = manifold.random_point(), gaussian(np.random.default_rng(0), (5, 2), dtype)
    here, ahead, behind = cost.at(Y), cost.at(Y + step * Z), cost.at(Y - step * Z)
    slope = (ahead.value - behind.value) / (2 * step)
    assert np.vdot(here.gradient, Z).real == pytest.approx(slope)
    change = (ahead.gradient - behind.gradient) / (2 * step)
    np.testing.assert_allclose(here.hessian(Z), change, atol=1e-5)
    np.testing.assert_allclose(2 * here.matrix_gradient @ Y, here.gradient, atol=1e-12)
    assert not here.source.differenced


@pytest.mark.parametrize("limit", [1, 3, 8])
def test_the_limit_on_iterations_holds_across_mixtures(limit):
    cost, optimum = gibbs(5, 0.3, "none")
    result = psd.minimize(
        cost, psd.Spectahedron(5), convex=True, seed=0, max_iterations=limit
    )
    assert result.iterations <= limit
    assert result.lower_bound is None or result.lower_bound <= optimum
