"""What each release stored still loads and works, and its interface still stands."""

import copy
import csv
import dataclasses
import functools
import json
import pickle

import autograd
import numpy as np
import pytest
from matplotlib import pyplot
from released import describe, recipes
from released.recipes import FOLDER, RELEASES

import pymanopt_psd as psd

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning"
)

LOGGED = ["logged", "rows_logged"]
WITH_ROWS = 1e-5
"""How far two optimal costs may differ if each point may miss its constraints."""


@functools.cache
def stored(release, record):
    return json.loads((FOLDER / release / f"{record}.json").read_text("utf-8"))


def load(release, name):
    return pickle.loads((FOLDER / release / "pickles" / f"{name}.pickle").read_bytes())


@functools.cache
def made_now(name):
    return recipes.OBJECTS[name]()


def each(record, among=None):
    """Run a test on the names in this record of each release, or on some of them."""
    cases = [
        (release, name)
        for release in RELEASES
        for name in stored(release, record)
        if among is None or name in among
    ]
    return pytest.mark.parametrize(("release", "name"), cases)


each_release = pytest.mark.parametrize("release", RELEASES)


def leaves(tree, path=()):
    """Nested dictionaries and lists as one flat dictionary."""
    if not isinstance(tree, dict | list) or tree == []:
        return {path: repr(tree)}
    items = tree.items() if isinstance(tree, dict) else enumerate(tree)
    return {p: v for key, item in items for p, v in leaves(item, (*path, key)).items()}


def assert_holds(thing, expected):
    found, expected = leaves(describe.values(thing)), leaves(expected)
    assert {path: found.get(path) for path in expected} == expected


def missing(old, new, path="", above=()):
    """The attributes of a new object, and of its parts, that an old one lacks."""
    if id(new) in above:
        return
    above = *above, id(new)
    if isinstance(new, list | tuple) and isinstance(old, list | tuple):
        for pair in zip(old, new, strict=False):
            yield from missing(*pair, path, above)
    elif type(new).__module__.startswith("pymanopt_psd") and type(old) is type(new):
        for name, part in getattr(new, "__dict__", {}).items():
            if not hasattr(old, name):
                yield f"{path}.{name}"
            elif getattr(old, name) is not part:
                yield from missing(getattr(old, name), part, f"{path}.{name}", above)


def keys(report):
    inner = [(key, item) for key, item in report.items() if isinstance(item, dict)]
    return {*report, *(f"{key}.{name}" for key, item in inner for name in keys(item))}


def rows(path):
    return list(csv.reader(path.read_text("utf-8-sig").splitlines()))


@each("values")
def test_objects_load_whole(release, name):
    old, new = load(release, name), made_now(name)
    assert type(old) is type(new) and repr(old) and str(old)
    assert list(missing(old, new)) == []
    for twin in (
        old,
        copy.copy(old),
        copy.deepcopy(old),
        pickle.loads(pickle.dumps(old)),
    ):
        assert_holds(twin, stored(release, "values")[name])


@each("values", recipes.RECORDS.keys() - {"pose_graph"})
def test_results_are_still_dataclasses(release, name):
    old = load(release, name)
    twin = dataclasses.replace(old)
    assert_holds(twin, stored(release, "values")[name])
    if name not in LOGGED:  # Before Python 3.12, asdict fails on a defaultdict.
        assert repr(dataclasses.asdict(old)) == repr(dataclasses.asdict(twin))


@each_release
def test_records_and_statuses_compare_by_value(release):
    old, twin = load(release, "optimal"), load(release, "optimal")
    assert old.history == twin.history and old.status == twin.status
    assert len({load(release, "record"), load(release, "record")}) == 1
    assert load(release, "record") != dataclasses.replace(
        load(release, "record"), rank=0
    )


@each("optima")
def test_manifolds_costs_constraints_and_drivers_solve(release, name):
    status, optimum = stored(release, "optima")[name]
    result, recipe = recipes.use(load(release, name)), name.removesuffix("_used")
    if recipe in recipes.PLAIN_CONES:  # A release may find a bound there, or none.
        assert result.status.solved
    else:
        assert result.status.name == status
    accuracy = WITH_ROWS if recipe in recipes.CONSTRAINTS | recipes.TERMS else 2e-6
    assert result.cost == pytest.approx(optimum, rel=accuracy)
    assert result.violation <= 1e-6


@each("values", recipes.RESULTS.keys() - {"unbounded"})
def test_results_resume(release, name):
    old = load(release, name)
    assert old.status is psd.Status[name.upper()]
    result = recipes.solve(psd.Elliptope(recipes.N), initial_point=old.point)
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == pytest.approx(load(release, "optimal").cost, rel=2e-6)


@each("values", recipes.CONSTRAINED_RESULTS)
def test_results_resume_with_their_multipliers(release, name):
    old = load(release, name)
    multipliers = old.certificate.constraint_multipliers
    solve = functools.partial(recipes.CONSTRAINED_RESULTS[name], max_iterations=None)
    whole = solve(initial_point=old)
    in_parts = solve(initial_point=old.point, initial_multipliers=multipliers)
    assert [r.cost for r in whole.history] == [r.cost for r in in_parts.history]

    if name == "rows_max_iterations":
        assert old.status is psd.Status.MAX_ITERATIONS
        old = load(release, "rows_optimal")
    if name == "rows_on_a_plain_cone":  # A release may find a bound there, or none.
        assert whole.status.solved
    else:
        assert whole.status is old.status
    found = whole.certificate.constraint_multipliers
    assert [y.shape for y in found] == [y.shape for y in multipliers]
    if name == "rows_infeasible":
        assert whole.status is psd.Status.INFEASIBLE and whole.lower_bound == np.inf
        return
    assert whole.status.solved and whole.violation <= 1e-6
    assert whole.cost == pytest.approx(old.cost, rel=WITH_ROWS)
    if name != "rows_on_a_face":  # There, any multiplier that is large enough will do.
        for pair in zip(found, old.certificate.constraint_multipliers, strict=True):
            np.testing.assert_allclose(*pair, atol=0.01)


@each("values", recipes.OTHER_RESULTS)
def test_results_resume_with_terms_and_in_their_own_layout(release, name):
    old = load(release, name)
    new = recipes.OTHER_RESULTS[name](initial_point=old)
    assert new.status is old.status is psd.Status.OPTIMAL
    assert new.cost == pytest.approx(old.cost, rel=WITH_ROWS)
    assert type(new.point) is type(old.point) and type(new.rank) is type(old.rank)
    shapes = [[u.shape for u in r.certificate.term_multipliers] for r in (old, new)]
    assert shapes[0] == shapes[1]


@each("values", recipes.SOLVERS)
def test_cvxpy_takes_stored_solvers(release, name):
    value = recipes.through_cvxpy(load(release, name)).value
    assert value == pytest.approx(np.linalg.eigvalsh(recipes.C)[0], rel=2e-6)


@each("values", recipes.LAYERS)
def test_stored_layers_are_differentiated(release, name):
    old, new = (
        autograd.grad(lambda C, layer=layer: layer(C)[0, 1])(recipes.C)
        for layer in (load(release, name), made_now(name))
    )
    np.testing.assert_allclose(old, new, atol=1e-7)


@each("values", ["pose_graph"])
def test_stored_pose_graphs_are_solved(release, name):
    poses = psd.optimize_poses(load(release, name))
    assert poses.cost == pytest.approx(load(release, "poses").cost, rel=2e-6)


@each("values", recipes.REPAIRS)
def test_repaired_matrices_resume(release, name):
    old = load(release, name)
    new = recipes.REPAIRS[name](initial_point=old.relaxation.point)
    assert new.status.solved
    assert new.distance == pytest.approx(old.distance, rel=WITH_ROWS)
    np.testing.assert_allclose(new.matrix, old.matrix, atol=0.01)


@each("values", LOGGED)
def test_logs_keep_their_keys(release, name):
    assert keys(load(release, name).log) <= keys(made_now(name).log)


@each_release
def test_estimators_fit_and_transform(release):
    fitted, data = load(release, "estimator_fitted"), recipes.DATA
    components = np.array(stored(release, "values")["estimator_fitted"]["components_"])
    scores = (data - data.mean(axis=0)) @ components.T
    np.testing.assert_allclose(fitted.transform(data), scores, atol=1e-12)
    np.testing.assert_allclose(
        load(release, "estimator").fit_transform(data), scores, atol=1e-6
    )


@each_release
def test_what_the_readers_returned_is_solved(release):
    assert (
        psd.max_cut(load(release, "graph"), seed=0).value
        == load(release, "max_cut").value
    )
    distance = psd.nearest_correlation(load(release, "table"), seed=0).distance
    assert distance == pytest.approx(load(release, "correlation").distance, rel=2e-6)
    program = load(release, "program")
    manifold = psd.ConstrainedPSD(program.matrices, program.values)
    assert recipes.solve(manifold, -program.objective).cost == pytest.approx(-4, 2e-6)


@each("reports")
def test_commands_resume_and_keep_their_keys_and_columns(release, name, tmp_path):
    old = stored(release, "reports")[name]
    stem, output = FOLDER / release / "outputs" / name, tmp_path / "new.csv"
    files = ["--start-from", stem.with_suffix(".npy"), "--output", output]
    new = describe.report(*recipes.COMMANDS[name], *files)
    assert keys(old) <= keys(new)
    answer = next(key for key in ("value", "distance", "cost") if key in old)
    assert new[answer] == pytest.approx(old[answer], rel=1e-5)
    before, after = rows(stem.with_suffix(".csv")), rows(output)
    assert after[0][:3] == before[0][:3]
    assert [row[0] for row in after] == [row[0] for row in before]


@each_release
@pytest.mark.parametrize(
    ("name", "labels", "numbers"),
    [
        ("maxcut", "nodes", "partition"),
        ("sparse-pca", "labels", "loadings"),
        ("nearest-correlation", "labels", "matrix"),
    ],
)
def test_outputs_are_read_back(release, name, labels, numbers):
    table = psd.read_table(FOLDER / release / "outputs" / f"{name}.csv")
    report = stored(release, "reports")[name]
    assert list(table.row_labels) == report[labels]
    assert table.values.squeeze().tolist() == report[numbers]


@each("reports", ["sdpa", "sdpa-theta", "sdpa-max-trace", "sdpa-blocks"])
def test_the_factor_that_sdpa_wrote_is_read_back(release, name):
    table = psd.read_table(FOLDER / release / "outputs" / f"{name}.csv")
    Y = np.load(FOLDER / release / "outputs" / f"{name}.npy")
    np.testing.assert_array_equal(table.values[:, -Y.shape[1] :], Y)


@each("signatures")
def test_parameters_are_only_added(release, name):
    old, new = stored(release, "signatures")[name], describe.signatures()[name]
    assert [parameter for parameter in new if parameter in old] == old
    positional = [p for p in old if p[1].startswith("POSITIONAL")]
    assert new[: len(positional)] == positional
    added = [parameter for parameter in new if parameter not in old]
    assert all(default or kind.startswith("VAR") for _, kind, default in added)


@each("flags")
def test_flags_are_only_added(release, name):
    new = describe.flags()[name]
    for flag, (default, choices) in stored(release, "flags")[name].items():
        assert new[flag][0] == default and set(choices) <= set(new[flag][1]), flag


def distinct_pages():
    """One page for each released text that ``test_docs.py`` does not run already."""
    pages = {p.read_text("utf-8"): p for p in sorted(FOLDER.glob("*/samples/*"))}
    for source in describe.samples(FOLDER.parents[1]).values():
        pages.pop(source, None)
    return list(pages.values())


@pytest.mark.parametrize(
    "page", distinct_pages(), ids=lambda page: f"{page.parents[1].name}-{page.stem}"
)
def test_the_released_samples_run(page, tmp_path, monkeypatch):
    """The samples carry their own assertions."""
    source = page.read_text("utf-8")
    # The changelog's upgrade step.
    source = source.replace("manifolds.constraints", "manifolds.equations")
    if "dask" in source:
        pytest.importorskip("dask.distributed")
    monkeypatch.chdir(tmp_path)
    variables = {"__name__": "__main__"}
    exec(compile(source, page.name, "exec"), variables)
    pyplot.close("all")
    for value in variables.values():
        if isinstance(value, psd.Result):
            assert value.status in (psd.Status.OPTIMAL, psd.Status.MAX_RANK)
