"""What users of Pymanopt and SciPy expect: plain derivatives, limits and the log."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from problems import correlation, hermitian
from scipy import sparse

import pymanopt_psd as psd

RNG = np.random.default_rng(0)
A = correlation(RNG, 12, 3) + 0.4 * hermitian(RNG, 12)
np.fill_diagonal(A, 1)
OPTIMUM = psd.nearest_correlation(A).distance ** 2


def cost(Y):
    return anp.sum((Y @ Y.T - A) ** 2)


def gradient(Y):
    return 4 * (Y @ Y.T - A) @ Y


def hessian(Y, Z):
    return 4 * ((Y @ Y.T - A) @ Z + (Z @ Y.T + Y @ Z.T) @ Y)


def solve(function=cost, **options):
    return psd.minimize(function, psd.Elliptope(12), convex=True, seed=0, **options)


def assert_solved(result):
    assert result.status is psd.Status.OPTIMAL
    assert result.lower_bound <= OPTIMUM == pytest.approx(result.cost)


@pytest.mark.parametrize("second", [None, hessian])
def test_plain_derivatives(second):
    assert_solved(solve(gradient=gradient, hessian=second))
    assert_solved(
        solve(lambda Y: (cost(Y), gradient(Y)), gradient=True, hessian=second)
    )


@pytest.mark.parametrize("with_hessian", [False, True])
def test_derivatives_that_reuse_the_last_cost(with_hessian):
    kept = {}

    def value(Y):
        kept["misfit"] = Y @ Y.T - A
        return np.sum(kept["misfit"] ** 2)

    def second(Y, Z):
        return 4 * (kept["misfit"] @ Z + (Z @ Y.T + Y @ Z.T) @ Y)

    options = {"hessian": second} if with_hessian else {}
    assert_solved(solve(value, gradient=lambda Y: 4 * kept["misfit"] @ Y, **options))


@pytest.mark.parametrize(
    ("function", "options", "cause"),
    [
        (lambda Y: (cost(Y), gradient(Y)), {}, "gradient=True"),
        (cost, {"gradient": True}, "must return the pair"),
        (cost, {"hessian": hessian}, "needs one too"),
        (psd.LinearCost(A), {"gradient": gradient}, "its own derivatives"),
        (lambda Y: anp.sum(Y * anp.dot(sparse.eye_array(12).tocsr(), Y)), {}, "matmul"),
        (cost, {"absolute_tolerance": -1}, "absolute_tolerance"),
        (cost, {"max_iterations": -1}, "max_iterations"),
    ],
)
def test_mistakes_are_named(function, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        solve(function, **options)


def test_an_absolute_tolerance_ends_an_exact_fit_sooner():
    target = correlation(np.random.default_rng(1), 12, 3)

    def fit(Y):
        return anp.sum((Y @ Y.T - target) ** 4)

    rough = solve(fit, absolute_tolerance=1e-4)
    assert (
        rough.status is psd.Status.OPTIMAL and rough.iterations < solve(fit).iterations
    )
    assert rough.cost - 1e-4 <= rough.lower_bound <= 0


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iterations": 3}, "MAX_ITERATIONS"),
        ({"max_cost_evaluations": 3}, "MAX_COST_EVALUATIONS"),
        ({"min_gradient_norm": 0.3}, "STALLED"),
        ({"min_step_size": 0.3}, "STALLED"),
    ],
)
def test_pymanopts_limits(options, status):
    result = solve(**options)
    assert result.status.name == status and result.iterations < solve().iterations
    assert result.lower_bound <= OPTIMUM <= result.cost
    assert result.iterations == options.get("max_iterations", result.iterations)


def test_the_log_is_laid_out_as_pymanopts():
    problem = psd.LinearCost(A).problem(psd.Elliptope(12, 4, seed=0))
    settings = {"log_verbosity": 1, "verbosity": 0, "max_iterations": 500}
    theirs = pymanopt.optimizers.SteepestDescent(**settings).run(problem).log
    result = solve(**settings)
    steps = result.log["iterations"]
    assert (
        result.log.keys() == theirs.keys()
        and steps.keys() >= theirs["iterations"].keys()
    )
    assert result.log["stopping_criteria"].keys() == theirs["stopping_criteria"].keys()
    assert (
        steps["point"][-1] is result.point
        and len(steps["cost"]) == result.iterations + 1
    )
    assert list(map(cost, steps["point"])) == pytest.approx(steps["cost"])
    assert solve().log["iterations"] is None
