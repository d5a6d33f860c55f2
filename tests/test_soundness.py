"""A slice of the soundness benchmark passes, and its checker catches false claims."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pymanopt_psd as psd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))

import soundness
from trials import verdict
from trials.draw import FAMILIES, CtrlC, Trial, draw, family_of

SLICE = range(50, 200)


def indices(family):
    return [index for index in SLICE if family_of(index) == family]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_slice_is_sound_and_solved(family):
    outcomes = [soundness.examine(index) for index in indices(family)]
    assert outcomes and [str(outcome) for outcome in outcomes if outcome.faults] == []


@pytest.mark.parametrize("family", FAMILIES)
def test_the_oracles_gradient_is_that_of_the_users_cost(family):
    problem, rng = draw(0, indices(family)[0]).problem, np.random.default_rng(0)
    n = problem.domain.n
    Y = problem.domain.normalize(np.eye(n) + problem.domain.hermitian(rng) / 4)[0]
    Z = 1e-6 * problem.domain.hermitian(rng)
    change = problem.value(Y + Z) - problem.value(Y - Z)
    expected = 4 * np.vdot(Z, problem.slope(Y @ Y.conj().T) @ Y).real
    assert change == pytest.approx(expected, rel=1e-4)


@pytest.fixture(scope="module", params=["dense", "cut", "least squares", "logistic"])
def solved(request):
    trial = draw(0, indices(request.param)[0])
    trial = replace(trial, options={"tolerance": 1e-8, "seed": 0}, limit={})
    result = trial.solve(soundness.PATIENCE)
    assert result.status is psd.Status.OPTIMAL and not verdict.faults(trial, result)
    return trial, result


def claiming(result, **claims):
    return replace(result, certificate=replace(result.certificate, **claims))


def test_a_bound_just_above_the_optimum_is_caught(solved):
    """It is attached to a poor point, so that only the oracle can refute it."""
    trial, result = solved
    early = replace(trial, limit={"max_time": 0}).solve(soundness.PATIENCE)
    bound = result.cost + 1e-9 * abs(result.cost)
    assert bound < early.cost and not verdict.faults(trial, early)
    doctored = replace(early, certificate=result.certificate)
    found = verdict.faults(trial, claiming(doctored, lower_bound=bound))
    assert found.keys() == {"false bound"}


def test_a_false_optimal_is_caught(solved):
    trial, result = solved
    early = replace(trial, limit={"max_time": 0}).solve(soundness.PATIENCE)
    doctored = replace(result, point=early.point, cost=early.cost)
    assert verdict.faults(trial, doctored).keys() == {"false optimal"}


def test_a_wrong_point_or_cost_is_caught(solved):
    trial, result = solved
    for name in "point", "cost":
        doctored = replace(result, **{name: (1 + 1e-9) * getattr(result, name)})
        assert verdict.faults(trial, doctored).keys() == {"wrong point"}


@pytest.mark.parametrize("solved", ["dense"], indirect=True)
def test_a_false_eigenvalue_is_caught(solved):
    trial, result = solved
    doctored = claiming(result, min_eigenvalue=1e-9 * trial.scale)
    assert verdict.faults(trial, doctored).keys() == {"false bound"}


@pytest.mark.parametrize("error", [ValueError, CtrlC])
def test_an_exception_fails_the_command(error, monkeypatch, capsys):
    def fail(trial, patience):
        raise error("planted")

    assert soundness.main(["--count", "2"]) == 0
    monkeypatch.setattr(Trial, "solve", fail)
    assert soundness.main(["--only", "1"]) == 1
    assert f"exception: {error.__name__}: planted" in capsys.readouterr().out


@pytest.mark.parametrize(("unsolved", "passes"), [(1, True), (2, False)])
def test_one_run_in_a_thousand_may_be_unsolved(unsolved, passes):
    outcomes = [soundness.Outcome(index, "", limited=False) for index in range(1000)]
    for outcome in outcomes[:unsolved]:
        outcome.faults["unsolved"] = "STALLED"
    assert soundness.passes(soundness.tally(outcomes)["all"]) is passes
