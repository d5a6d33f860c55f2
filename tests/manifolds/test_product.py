"""Products: a rank for each factor, constraints that couple them, and one bound."""

import pickle

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pymanopt
import pytest
from matplotlib import pyplot
from pymanopt.manifolds import Oblique, Product
from scipy.linalg import block_diag

import pymanopt_psd as psd
from pymanopt_psd._arrays import gaussian
from pymanopt_psd.costs.tracing import Tape
from pymanopt_psd.manifolds.layouts import layout_of
from pymanopt_psd.plotting import plot_convergence, plot_spectrum


def gram(Y):
    return Y @ anp.conj(Y).swapaxes(-1, -2)


def planted():
    """Three factors of ranks 3, 1 and 2, in three layouts."""
    V = psd.Elliptope(5, 3, seed=0).random_point()
    Z = psd.ComplexSpectahedron(4, 1, seed=0).random_point()
    W = gaussian(np.random.default_rng(0), (3, 2))
    targets = gram(V), gram(Z), gram(W)

    def cost(V, Z, W):
        pairs = zip((V.T, Z, W), targets, strict=True)
        return 1 + sum(anp.sum(anp.abs(gram(Y) - T) ** 2) for Y, T in pairs)

    return cost, Product([Oblique(2, 5), psd.ComplexSpectahedron(4), psd.PSDCone(3)])


def test_each_factor_gets_its_own_rank_and_the_result_pickles_resumes_and_plots():
    cost, manifold = planted()
    result = psd.minimize(cost, manifold, convex=True, tolerance=1e-8, seed=0)
    assert result.status is psd.Status.OPTIMAL
    assert cost(*result.point) == pytest.approx(result.cost) == 1
    V, Z, W = result.point
    assert [np.linalg.matrix_rank(Y, 1e-2) for Y in (V, Z, W)] == [3, 1, 2]
    assert np.allclose(np.diag(V.T @ V), 1) and Z.dtype == complex and len(W) == 3
    stored = pickle.loads(pickle.dumps(result))
    again = psd.minimize(cost, manifold, convex=True, initial_point=stored, seed=0)
    assert again.status is psd.Status.OPTIMAL and again.iterations < result.iterations
    assert len(plot_spectrum(stored).lines) == 3 and plot_convergence(stored).lines
    pyplot.close("all")


@pytest.mark.parametrize("cone", [psd.PSDCone, psd.ComplexPSDCone])
@pytest.mark.parametrize("decades", [3, 6])
def test_a_factor_whose_rows_are_in_units_far_apart_comes_back_whole(cone, decades):
    F = gaussian(np.random.default_rng(0), (4, 4), cone(4).dtype)
    target, d = F @ F.conj().T + np.eye(4), np.logspace(-decades, decades, 4)

    def cost(X, other):
        misses = X / np.outer(d, d) - target
        return anp.sum(abs(misses) ** 2) + anp.sum((other - 1) ** 2) + 1

    manifold = Product([cone(4), psd.PSDCone(2)])
    result = psd.minimize(psd.MatrixCost(cost), manifold, convex=True, seed=0)
    found = cost(*(Y @ Y.conj().T for Y in result.point))
    assert result.status.solved and found == pytest.approx(1, rel=1e-5)
    assert found == pytest.approx(result.cost, rel=1e-11)


def test_separate_factors_have_their_own_optima_and_multipliers():
    rng = np.random.default_rng(0)
    blocks = [gram(gaussian(rng, (n, n), t)) for n, t in [(3, float), (4, complex)]]
    manifold = Product([psd.Spectahedron(3), psd.ComplexSpectahedron(4)])
    result = psd.minimize(psd.LinearCost(block_diag(*blocks)), manifold, seed=0)
    lowest = [np.linalg.eigvalsh(C)[0] for C in blocks]
    assert result.lower_bound <= sum(lowest) == pytest.approx(result.cost)
    assert np.allclose(np.ravel(result.certificate.multipliers), lowest, atol=1e-5)
    assert result.rank == [1, 1]


@pytest.mark.parametrize("count", [2, 40])
def test_the_best_measurement_calls_its_functions_only_for_the_verdict(count):
    states = gram(gaussian(np.random.default_rng(0), (count, 3, 2), complex)) / count
    calls = []

    def total(*Y):
        calls.append(1)
        return sum(map(gram, Y))

    result = psd.minimize(
        lambda *Y: -anp.real(anp.sum(states.conj() * gram(anp.stack(Y)))),
        Product([psd.ComplexPSDCone(3)] * count),
        constraints=[psd.FunctionConstraint(total, equals=np.eye(3))],
        convex=True,
        seed=0,
    )
    K = cp.Variable((3, 3), hermitian=True)  # Holevo's dual.
    dual = cp.Problem(cp.Minimize(cp.real(cp.trace(K))), [K >> rho for rho in states])
    assert result.status is psd.Status.OPTIMAL and len(calls) < 120
    assert -result.cost == pytest.approx(dual.solve(cp.SCS, eps=1e-9), rel=1e-5)


def test_beams_that_a_weak_penalty_lets_fall_to_zero_are_found():
    users, H = 8, gaussian(np.random.default_rng(0), (8, 20), complex)
    weights = 1.5 * np.eye(users) - 1

    def margins(*Y):
        return anp.sum(weights * anp.sum(anp.abs(H @ anp.stack(Y)) ** 2, axis=2), 0)

    result = psd.minimize(
        psd.LinearCost(np.eye(160)),
        Product([psd.ComplexPSDCone(20)] * users),
        constraints=[psd.FunctionConstraint(margins, lower=1)],
        seed=0,
    )
    powers = np.zeros(users)  # Of the uplink, whose sum is the same.
    for _ in range(300):
        inverse = np.linalg.inv(np.eye(20) + H.conj().T * powers @ H)
        powers = 1 / (1.5 * np.sum((H @ inverse) * H.conj(), axis=1).real)
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == pytest.approx(powers.sum(), rel=1e-5)


@pytest.mark.parametrize("join", [anp.stack, anp.array, anp.vstack, anp.hstack])
@pytest.mark.parametrize("kind", [psd.PSDCone, psd.ComplexPSDCone])
def test_joined_factors_have_the_right_derivative_and_no_loop(join, kind):
    layout, rng = layout_of(Product([kind(2)] * 30)), np.random.default_rng(0)
    Y, Z = gaussian(rng, (2, layout.manifold.n, 3))

    def function(Y):
        joined = anp.ravel(join(layout.arguments(Y)[:0:-1]))
        return anp.sum(anp.real(anp.sin(joined) * (1 + 1j * np.arange(174))))

    tape = Tape(function, Y)
    change = (function(Y + 1e-6 * Z) - function(Y - 1e-6 * Z)) / 2e-6
    assert np.vdot(tape.pull(np.array(1.0)), Z) == pytest.approx(change, rel=1e-6)
    assert len(tape.nodes) < 20


def test_pymanopts_own_optimizers_take_a_cost_on_a_product():
    manifold = Product([psd.Spectahedron(2, seed=0), psd.Spectahedron(3, 2, seed=1)])
    problem = psd.LinearCost(np.diag([2.0, 1, 5, 4, 3])).problem(manifold)
    local = pymanopt.optimizers.TrustRegions(verbosity=0).run(problem)
    assert local.cost == pytest.approx(4)
    assert psd.RankEscalation(seed=0).run(problem).cost == pytest.approx(4)


@pytest.mark.parametrize(
    ("cost", "options", "message"),
    [
        (lambda Y: anp.sum(Y**2), {}, "takes 2 arguments"),
        (lambda Y, Z: anp.sum((Y @ Z.T) ** 2), {}, "factor . of the Product is rot"),
        (psd.LinearCost(np.ones((5, 5))), {}, "joins factors 0 and 1"),
        (psd.LinearCost(np.eye(5)), {"initial_point": np.eye(5)}, "list of 2 arrays"),
        (
            psd.LinearCost(np.eye(5)),
            {"initial_point": [np.eye(2), np.eye(2)]},
            r"initial_point\[1\]",
        ),
    ],
)
def test_bad_input_names_the_factor(cost, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        psd.minimize(cost, Product([psd.Elliptope(2), psd.Elliptope(3)]), **options)
