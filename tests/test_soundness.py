"""A slice of the soundness benchmark passes, and its checker catches false claims."""

import itertools
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import pymanopt_psd as psd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))

import composite.judging
import composite.posing
import soundness
from trials import verdict
from trials.domains import SPECTAHEDRA
from trials.draw import FAMILIES, CtrlC, Trial, draw, family_of

SLICE = range(50, 200)


def indices(family):
    return [index for index in SLICE if family_of(index) == family]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_slice_is_sound_and_solved(family):
    outcomes = [soundness.examine(index) for index in indices(family)]
    assert outcomes and [str(outcome) for outcome in outcomes if outcome.faults] == []


@pytest.mark.parametrize("index", [895, 3445, 3747, 4547, 9346, 9430])
def test_costs_within_rounding_of_zero_or_of_a_guard_are_sound(index):
    assert not soundness.examine(index).faults


@pytest.mark.parametrize("index", [2030, 3607])
def test_an_exact_first_step_of_conjugate_gradients_is_not_lost(index):
    assert not soundness.examine(index).faults


def test_a_mixture_is_solved_more_closely_after_a_failed_restoration():
    assert not soundness.examine(3095).faults


def test_a_direction_of_zero_is_no_ray():
    assert not soundness.examine_planted(3399).faults


@pytest.mark.parametrize(
    ("examine", "index"),
    [
        pytest.param(soundness.examine, 689, id="max_trace is the tighter limit"),
        pytest.param(soundness.examine_planted, 200, id="a guess far above its scale"),
    ],
)
def test_a_spoiled_scaling_leaves_a_sound_result(examine, index):
    assert not soundness.with_wrong_scales(examine, 6, index).faults


def test_a_cost_that_grows_from_zero_is_optimal_there():
    assert not soundness.examine_composite(1905).faults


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


def unlimited(family, wanted=lambda trial: True):
    """The family's first wanted trial, run to the end, with its sound result."""
    trials = (draw(0, index) for index in range(1000) if family_of(index) == family)
    trial = next(filter(wanted, trials))
    trial = replace(trial, options={"tolerance": 1e-6, "seed": 0}, limit={})
    result = trial.solve(soundness.PATIENCE)
    assert not verdict.faults(trial, result)
    return trial, result


@pytest.fixture(scope="module", params=["extra linear", "extra squares"])
def constrained(request):
    return unlimited(request.param, lambda trial: trial.domain in SPECTAHEDRA)


def test_a_bound_above_the_constrained_optimum_is_caught(constrained):
    trial, result = constrained
    doctored = claiming(result, lower_bound=result.cost + 1e-4 * abs(result.cost))
    assert verdict.faults(trial, doctored).keys() == {"false bound"}


def test_a_hidden_or_large_violation_is_caught(constrained):
    trial, result = constrained
    early = replace(trial, limit={"max_time": 0}).solve(soundness.PATIENCE)
    hidden = replace(early, violation=0.0)
    assert verdict.faults(trial, hidden).keys() == {"wrong point"}
    large = replace(result, violation=2e-6)
    assert verdict.faults(trial, large).keys() == {"false optimal"}


@pytest.mark.parametrize("constrained", ["extra linear"], indirect=True)
def test_multipliers_that_do_not_give_the_bound_are_caught(constrained):
    trial, result = constrained
    halves = [y / 2 for y in result.certificate.constraint_multipliers]
    doctored = claiming(result, constraint_multipliers=halves)
    assert verdict.faults(trial, doctored).keys() == {"false bound"}


def test_infeasible_without_a_proof_is_caught(constrained):
    trial, result = constrained
    doctored = replace(
        claiming(result, lower_bound=np.inf), status=psd.Status.INFEASIBLE
    )
    assert verdict.faults(trial, doctored).keys() == {"false bound"}

    trial, result = unlimited("extra clash")
    assert result.status is psd.Status.INFEASIBLE
    opposite = [-y for y in result.certificate.constraint_multipliers]
    doctored = claiming(result, constraint_multipliers=opposite)
    assert verdict.faults(trial, doctored).keys() == {"false bound"}


def test_a_family_can_run_alone(capsys):
    assert soundness.main(["--family", "extra clash", "--count", "3"]) == 0
    table = [line.split() for line in capsys.readouterr().out.splitlines() if line]
    assert table[1][:3] == ["extra", "clash", "3"] and table[2][:2] == ["all", "3"]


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


@pytest.mark.parametrize("first", range(0, 60, 10))
def test_a_slice_in_far_units_is_sound_and_solved(first):
    outcomes = map(soundness.examine_planted, range(first, first + 10))
    assert [str(outcome) for outcome in outcomes if outcome.faults] == []


@pytest.mark.parametrize("index", [0, 1, 7, 19])
def test_a_large_problem_in_far_units_is_sound_and_solved(index):
    outcome = soundness.examine_planted(index, large=True)
    assert not outcome.faults, outcome


def test_the_judge_of_planted_problems_catches_false_claims():
    trials = (soundness.posing.draw(0, index) for index in itertools.count(0, 10))
    trial = next(t for t in trials if t.problem.A and not t.is_limited)
    result, judge = trial.solve(60), soundness.judging.faults
    assert result.status is psd.Status.OPTIMAL and not judge(trial, result)
    above = claiming(result, lower_bound=result.cost + 1e-3 * abs(result.cost))
    assert judge(trial, above).keys() == {"false bound"}
    assert judge(trial, claiming(result, gap=0.01)).keys() == {"false optimal"}
    for status in psd.Status.INFEASIBLE, psd.Status.UNBOUNDED:
        assert judge(trial, replace(result, status=status))
    moved = replace(result, point=1.01 * result.point)
    assert judge(trial, moved).keys() == {"wrong point"}


@pytest.mark.parametrize("first", range(0, 16, 4))
def test_a_slice_of_terms_and_products_is_sound_and_solved(first):
    outcomes = map(soundness.examine_composite, range(100 + first, 104 + first))
    assert [str(outcome) for outcome in outcomes if outcome.faults] == []


@pytest.mark.parametrize("index", [350, 1657])
def test_an_exact_fit_on_a_product_reaches_its_last_digits(index):
    assert not soundness.examine_composite(index).faults


def test_splitting_may_pass_through_a_rank_that_the_manifold_lacks():
    assert not soundness.examine_composite(978).faults
    assert not soundness.examine(2999).faults


def test_the_judge_of_terms_and_products_catches_false_claims():
    trial = composite.posing.draw(0, 107)
    result = trial.solve(soundness.PATIENCE)
    assert not composite.judging.faults(trial, result)
    high = replace(result.certificate, lower_bound=result.cost + 1e-4 * trial.unit)
    wrong = {
        "false bound": result._amended(certificate=high),
        "wrong point": result._amended(cost=result.cost * (1 + 1e-6)),
    }
    for kind, claim in wrong.items():
        assert kind in composite.judging.faults(trial, claim)


@pytest.mark.parametrize("index", range(12))
def test_wrong_scales_give_no_false_claim(index):
    task = partial(soundness.examine_planted, patience=0.5)
    assert not soundness.with_wrong_scales(task, 5, index).faults
