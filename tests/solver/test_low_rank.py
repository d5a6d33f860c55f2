"""Fits and completions on the plain cone: their optima, and a bound at every stop."""

import sys
import time
from pathlib import Path

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from problems import assert_monotone, gaussian, hermitian
from scipy import sparse

import pymanopt_psd as psd

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "benchmarks"))

from large.problems import PROBLEMS, completion


def solve(problem, **options):
    given = problem.cost, problem.manifold
    return psd.minimize(
        *given, constraints=problem.constraints, convex=True, seed=0, **options
    )


def noisy_completion(rows, columns, weight, seed=0):
    """A fit with a nuclear norm, and its optimum by proximal gradient steps."""
    rng = np.random.default_rng(seed)
    M = rng.standard_normal((rows, 2)) @ rng.standard_normal((2, columns))
    M, seen = M + 0.3 * rng.standard_normal(M.shape), rng.random(M.shape) < 0.4
    Z, (i, j) = np.zeros_like(M), np.nonzero(seen)
    for _ in range(100 if weight > 1 else 500):
        U, s, Vt = np.linalg.svd(np.where(seen, M, Z), full_matrices=False)
        s = np.maximum(s - 2 * weight, 0)
        Z = (U * s) @ Vt

    def cost(Y):
        misfit = psd.entries(Y, i, rows + j) - M[i, j]
        return anp.sum(misfit**2) / 2 + weight * anp.sum(Y**2)

    optimum = np.sum((Z - M)[seen] ** 2) / 2 + 2 * weight * s.sum()
    return cost, psd.PSDCone(rows + columns), optimum


@pytest.fixture(scope="module", params=[(30, 40, 1), (90, 340, 3)], ids=["70", "430"])
def fit(request):
    return noisy_completion(*request.param)


def test_a_fit_agrees_with_proximal_gradient_steps(fit):
    result = psd.minimize(*fit[:2], convex=True, seed=0)
    assert result.status is psd.Status.OPTIMAL
    assert result.lower_bound <= fit[2] == pytest.approx(result.cost, rel=1e-6)
    assert_monotone(result)


@pytest.mark.parametrize(
    "limit",
    [
        {"max_rank": 1},
        {"max_iterations": 1},
        {"max_iterations": 3},
        {"max_cost_evaluations": 2},
        {"max_time": 0},
    ],
    ids=str,
)
def test_a_limit_leaves_a_true_bound(fit, limit, monkeypatch):
    ticks = iter(range(10**9))  # A clock on which the grace is never used up.
    monkeypatch.setattr(time, "perf_counter", lambda: 1e-9 * next(ticks))
    result = psd.minimize(*fit[:2], convex=True, seed=0, **limit)
    assert not result.status.solved
    assert result.lower_bound <= fit[2] <= result.cost
    assert result.history[-1].lower_bound == result.lower_bound


def test_ctrl_c_leaves_a_true_bound(fit, monkeypatch):
    def press(record):
        seen.append(record)
        if len(seen) == 3:
            raise KeyboardInterrupt

    seen = []
    monkeypatch.setattr(time, "perf_counter", lambda: 0.0)
    result = psd.minimize(*fit[:2], convex=True, seed=0, callback=press)
    assert result.status is psd.Status.INTERRUPTED
    assert result.lower_bound <= fit[2] <= result.cost


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("unit", [1e-7, 1e-9])
def test_a_bound_from_far_above_the_optimum_allows_for_rounding(
    unit, seed, monkeypatch
):
    """The penalty makes X = 0 optimal, at a cost far below that of the start."""
    ticks = iter(range(10**9))
    monkeypatch.setattr(time, "perf_counter", lambda: 1e-9 * next(ticks))
    rng = np.random.default_rng(seed)
    (i, j), b = rng.integers(120, size=(2, 1800)), unit * rng.standard_normal(1800)
    result = psd.minimize(
        lambda Y: anp.sum((psd.entries(Y, i, j) - b) ** 2) + anp.sum(Y * Y),
        psd.PSDCone(120),
        convex=True,
        max_time=0,
        seed=seed,
    )
    assert result.lower_bound <= b @ b


def test_phase_retrieval_from_barely_enough_intensities():
    rng = np.random.default_rng(0)
    x, A = rng.standard_normal(420), rng.standard_normal((1260, 420))
    seen = psd.FunctionConstraint(
        lambda Y: anp.sum((A @ Y) ** 2, axis=1), equals=(A @ x) ** 2
    )
    trace, cone = psd.LinearCost(np.eye(420)), psd.PSDCone(420)
    result = psd.minimize(trace, cone, constraints=[seen], seed=0)
    assert result.status is psd.Status.OPTIMAL
    assert result.lower_bound <= x @ x == pytest.approx(result.cost, rel=1e-5)


def test_one_column_too_few_leaves_a_close_bound():
    *problem, optimum = noisy_completion(30, 40, 1)
    full = psd.minimize(*problem, convex=True, seed=0)
    early = psd.minimize(*problem, convex=True, seed=0, max_rank=full.rank - 1)
    assert 0.8 * optimum < early.lower_bound <= optimum


def test_a_watched_solve_shows_a_rising_bound_and_takes_the_same_path(
    fit, monkeypatch, capsys
):
    monkeypatch.setattr(time, "perf_counter", lambda: 0.0)
    quiet = psd.minimize(*fit[:2], convex=True, seed=0)
    watched = psd.minimize(*fit[:2], convex=True, seed=0, verbosity=1)
    assert np.array_equal(watched.point, quiet.point)
    bounds = [r.lower_bound for r in watched.history if r.lower_bound is not None]
    assert len(set(bounds)) > 1 and bounds[:-1] == sorted(bounds[:-1])
    assert max(bounds) <= fit[2]
    assert f"bound {watched.lower_bound:.9g}" in capsys.readouterr().err


def test_a_cost_that_falls_for_ever_has_no_bound_at_a_stop():
    target = hermitian(np.random.default_rng(0), 9)

    def cost(Y):
        return anp.sum((Y[1:] @ Y[1:].T - target) ** 2) - 1e-3 * anp.sum(Y[0] ** 2)

    result = psd.minimize(cost, psd.PSDCone(10), convex=True, seed=0, max_iterations=4)
    assert result.lower_bound is None


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        ("diffraction", 0.11),
        ("diffraction by equations", 0.11),
        ("completion", 0.025),
        ("sketches", 0.2),
        ("distances", 0.15),
    ],
)
def test_a_planted_optimum_is_certified(name, scale):
    problem = PROBLEMS[name](scale)
    result = solve(problem)
    assert result.status is psd.Status.OPTIMAL and result.rank <= 3
    slack = 1e-5 * problem.optimum or 1e-10 * problem.size
    assert result.cost == pytest.approx(problem.optimum, abs=slack)
    assert result.lower_bound <= problem.optimum + slack / 1000


@pytest.mark.parametrize("iterations", [1, 2, 5])
def test_equations_have_a_bound_at_a_stop(iterations, monkeypatch):
    monkeypatch.setattr(time, "perf_counter", lambda: 0.0)
    problem = completion(250, 3, 1)
    result = solve(problem, max_iterations=iterations)
    assert result.lower_bound <= problem.optimum * (1 + 1e-9)


def test_a_completion_whose_least_trace_has_a_higher_rank_than_its_data():
    rng, m = np.random.default_rng(0), 50
    M = rng.standard_normal((m, 3)) @ rng.standard_normal((3, m))
    i, j = np.nonzero(rng.random(M.shape) < 0.2)
    known = psd.EntryConstraint(i, m + j, equals=M[i, j])
    trace = psd.LinearCost(sparse.eye_array(2 * m) / 2)
    result = psd.minimize(trace, psd.PSDCone(2 * m), constraints=[known], seed=0)
    Z = cp.Variable(M.shape)
    oracle = cp.Problem(cp.Minimize(cp.normNuc(Z)), [Z[i, j] == M[i, j]])
    assert result.status is psd.Status.OPTIMAL and result.rank > 3
    assert result.cost == pytest.approx(oracle.solve(cp.SCS, eps=1e-6), rel=1e-4)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("quartic", [0, 1e-3])
def test_a_function_is_solved_as_linear_only_if_it_is(dtype, quartic):
    rng = np.random.default_rng(0)
    C, a = hermitian(rng, 60, dtype), gaussian(rng, 60, dtype)

    def cost(Y):
        bend = anp.sum(anp.abs(a @ Y) ** 2) ** 2
        return anp.real(anp.sum(anp.conj(Y) * (C @ Y))) + quartic * bend

    kind = psd.Spectahedron if dtype is float else psd.ComplexSpectahedron
    result = psd.minimize(cost, kind(60), convex=True, seed=0)
    weight = 2 * quartic * np.sum(abs(a @ result.point) ** 2)
    tangent = C + weight * np.outer(a.conj(), a)
    lowest = np.linalg.eigvalsh(tangent)[0] - weight**2 / 4 / (quartic or 1)
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == pytest.approx(lowest, rel=2e-6)
