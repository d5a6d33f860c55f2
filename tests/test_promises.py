"""What release 0.1.0 stored still loads and works, and its interface still stands."""

import copy
import csv
import dataclasses
import json
import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from released import describe, recipes
from released.recipes import STORE

import pymanopt_psd as psd

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning"
)


def stored(name):
    return json.loads((STORE / f"{name}.json").read_text("utf-8"))


VALUES, OPTIMA, REPORTS = stored("values"), stored("optima"), stored("reports")


def load(name):
    return pickle.loads((STORE / "pickles" / f"{name}.pickle").read_bytes())


def leaves(tree, path=()):
    """Nested dictionaries and lists as one flat dictionary."""
    if not isinstance(tree, dict | list) or tree == []:
        return {path: repr(tree)}
    items = tree.items() if isinstance(tree, dict) else enumerate(tree)
    return {p: v for key, item in items for p, v in leaves(item, (*path, key)).items()}


def assert_holds(thing, expected):
    found, expected = leaves(describe.values(thing)), leaves(expected)
    assert {path: found.get(path) for path in expected} == expected


def missing(old, new, path=""):
    """The attributes of a new object, and of its parts, that an old one lacks."""
    if isinstance(new, list | tuple) and isinstance(old, list | tuple):
        for pair in zip(old, new, strict=False):
            yield from missing(*pair, path)
    elif type(new).__module__.startswith("pymanopt_psd") and type(old) is type(new):
        for name, part in getattr(new, "__dict__", {}).items():
            if not hasattr(old, name):
                yield f"{path}.{name}"
            elif getattr(old, name) is not part:
                yield from missing(getattr(old, name), part, f"{path}.{name}")


def keys(report):
    inner = [(key, item) for key, item in report.items() if isinstance(item, dict)]
    return {*report, *(f"{key}.{name}" for key, item in inner for name in keys(item))}


def rows(path):
    return list(csv.reader(path.read_text("utf-8-sig").splitlines()))


@pytest.mark.parametrize("name", VALUES)
def test_objects_load_whole(name):
    old, new = load(name), recipes.OBJECTS[name]()
    assert type(old) is type(new) and repr(old) and str(old)
    assert list(missing(old, new)) == []
    for twin in (
        old,
        copy.copy(old),
        copy.deepcopy(old),
        pickle.loads(pickle.dumps(old)),
    ):
        assert_holds(twin, VALUES[name])


@pytest.mark.parametrize("name", recipes.RECORDS)
def test_results_are_still_dataclasses(name):
    old = load(name)
    twin = dataclasses.replace(old)
    assert_holds(twin, VALUES[name])
    assert repr(dataclasses.asdict(old)) == repr(dataclasses.asdict(twin))


def test_records_and_statuses_compare_by_value():
    old, twin = load("optimal"), load("optimal")
    assert old.history == twin.history and old.status == twin.status
    assert len({load("record"), load("record")}) == 1
    assert load("record") != dataclasses.replace(load("record"), rank=0)


@pytest.mark.parametrize("name", OPTIMA)
def test_manifolds_costs_and_drivers_solve(name):
    result, (status, optimum) = recipes.use(load(name)), OPTIMA[name]
    assert result.status.name == status
    assert result.cost == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("name", sorted(recipes.RESULTS.keys() - {"unbounded"}))
def test_results_resume(name):
    old = load(name)
    assert old.status is psd.Status[name.upper()]
    result = recipes.solve(psd.Elliptope(recipes.N), initial_point=old.point)
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == pytest.approx(load("optimal").cost, rel=2e-6)


def test_estimators_fit_and_transform():
    fitted, data = load("estimator_fitted"), recipes.DATA
    components = np.array(VALUES["estimator_fitted"]["components_"])
    scores = (data - data.mean(axis=0)) @ components.T
    np.testing.assert_allclose(fitted.transform(data), scores, atol=1e-12)
    np.testing.assert_allclose(load("estimator").fit_transform(data), scores, atol=1e-6)


def test_what_the_readers_returned_is_solved():
    assert psd.max_cut(load("graph"), seed=0).value == load("max_cut").value
    distance = psd.nearest_correlation(load("table"), seed=0).distance
    assert distance == pytest.approx(load("correlation").distance, rel=2e-6)
    program = load("program")
    manifold = psd.ConstrainedPSD(program.matrices, program.values)
    assert recipes.solve(manifold, -program.objective).cost == pytest.approx(-4, 2e-6)


@pytest.mark.parametrize("name", REPORTS)
def test_commands_resume_and_keep_their_keys_and_columns(name, tmp_path):
    old, stem, output = REPORTS[name], STORE / "outputs" / name, tmp_path / "new.csv"
    files = ["--start-from", stem.with_suffix(".npy"), "--output", output]
    new = describe.report(name, *recipes.COMMANDS[name], *files)
    assert keys(old) <= keys(new)
    answer = "value" if "value" in old else "distance"
    assert new[answer] == pytest.approx(old[answer], rel=1e-5)
    before, after = rows(stem.with_suffix(".csv")), rows(output)
    assert after[0][:3] == before[0][:3]
    assert [row[0] for row in after] == [row[0] for row in before]


@pytest.mark.parametrize(
    ("name", "labels", "numbers"),
    [
        ("maxcut", "nodes", "partition"),
        ("sparse-pca", "labels", "loadings"),
        ("nearest-correlation", "labels", "matrix"),
    ],
)
def test_outputs_are_read_back(name, labels, numbers):
    table = psd.read_table(STORE / "outputs" / f"{name}.csv")
    assert list(table.row_labels) == REPORTS[name][labels]
    assert table.values.squeeze().tolist() == REPORTS[name][numbers]


def test_the_factor_that_sdpa_wrote_is_read_back():
    table = psd.read_table(STORE / "outputs" / "sdpa.csv")
    Y = np.load(STORE / "outputs" / "sdpa.npy")
    np.testing.assert_array_equal(table.values[:, -Y.shape[1] :], Y)


@pytest.mark.parametrize("name", stored("signatures"))
def test_parameters_are_only_added(name):
    old, new = stored("signatures")[name], describe.signatures()[name]
    assert [parameter for parameter in new if parameter in old] == old
    positional = [p for p in old if p[1].startswith("POSITIONAL")]
    assert new[: len(positional)] == positional
    added = [parameter for parameter in new if parameter not in old]
    assert all(default or kind.startswith("VAR") for _, kind, default in added)


@pytest.mark.parametrize("command", REPORTS)
def test_flags_are_only_added(command):
    new = describe.flags()[command]
    for flag, (default, choices) in stored("flags")[command].items():
        assert new[flag][0] == default and set(choices) <= set(new[flag][1]), flag


@pytest.mark.parametrize("page", sorted(STORE.glob("samples/*")), ids=lambda p: p.stem)
def test_the_released_samples_run(page, tmp_path, monkeypatch):
    """The samples carry their own assertions."""
    monkeypatch.chdir(tmp_path)
    variables = {"__name__": "__main__"}
    exec(compile(page.read_text("utf-8"), page.name, "exec"), variables)
    pyplot.close("all")
    for value in variables.values():
        if isinstance(value, psd.Result):
            assert value.status in (psd.Status.OPTIMAL, psd.Status.MAX_RANK)
