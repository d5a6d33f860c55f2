"""The comparison methods find the optimum, and the reports say what happened."""

import csv
import json
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import pymanopt_psd as psd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))

import baselines
import common
import maxcut
import paper
import peers
from modelling.twins import twin

N = 7
# Neighbours on an odd ring sit at an angle of pi (1 - 1/N) in a plane.
RING_OPTIMUM = -N * (1 + np.cos(np.pi / N)) / 2


@pytest.fixture
def ring():
    return common.Instance("ring", "ring", common.ring(N), RING_OPTIMUM, 0.0)


@pytest.fixture(scope="module")
def planted():
    """A cost whose only minimizer has rank four, and its minimum."""
    Y = psd.Elliptope(16, 4, seed=1).random_point()
    dual = np.eye(16) - Y @ np.linalg.pinv(Y)
    return psd.LinearCost(sp.csr_array(dual - np.eye(16))), -16.0


@pytest.mark.parametrize("inner", paper.OPTIMIZERS)
def test_descent_restart_reaches_the_optimum(planted, inner):
    cost, optimum = planted
    optimizer = paper.OPTIMIZERS[inner]()
    result = psd.minimize(
        cost, psd.Elliptope(16, 2), schedule="paper", optimizer=optimizer, seed=0
    )
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == pytest.approx(optimum, rel=1e-8)


@pytest.mark.parametrize("inner", paper.OPTIMIZERS)
def test_random_restart_stops_one_column_above_the_rank(ring, inner):
    start = psd.Elliptope(N, 2, seed=0).random_point()
    outcome = baselines.random_restart(
        psd.LinearCost(ring.matrix), paper.OPTIMIZERS[inner](), start, seed=1
    )
    assert outcome.cost == pytest.approx(RING_OPTIMUM, rel=1e-9)
    assert (outcome.rank, outcome.point.shape[1]) == (2, 3)
    assert not outcome.timed_out
    assert (outcome.evaluations.hessian > 0) == (inner == "TR")


def test_random_restart_keeps_its_point_when_out_of_time(ring):
    start = psd.Elliptope(N, 2, seed=0).random_point()
    cost = psd.LinearCost(ring.matrix)
    outcome = baselines.random_restart(cost, baselines.LBFGS(), start, max_time=-1)
    assert outcome.timed_out
    assert outcome.cost == pytest.approx(ring.cost(start))


def test_cholesky_manifold_reaches_the_optimum_with_a_triangular_factor(planted):
    cost, optimum = planted
    manifold = baselines.CholeskyManifold(16, 4)
    Y = psd.Elliptope(16, 4, seed=0).random_point()
    start = manifold.from_factor(Y)
    np.testing.assert_allclose(start @ start.T, Y @ Y.T, atol=1e-12)
    outcome = baselines.solve_at_fixed_rank(
        cost.problem(manifold), baselines.trust_regions(), start
    )
    assert outcome.cost == pytest.approx(optimum, rel=1e-9)
    assert not np.triu(outcome.point, 1).any()
    np.testing.assert_allclose(np.linalg.norm(outcome.point, axis=1), 1)


def test_paper_table_marks_runs_that_hit_the_limit(ring):
    ring.name = "toruspm3-8-50"
    text = "\n".join(paper.table3(paper.Experiments([ring], repeats=2, limit=-1)))
    assert "| > 1 (33) | > 1 (49) |" in text
    assert "Cholesky manifold on toruspm3-8-50 hit the limit" in text


@pytest.mark.parametrize("name", common.GENERATED)
def test_generated_graphs_are_simple_and_repeatable(name):
    (first,), (second,) = (common.generated_instances([name], 3) for _ in range(2))
    A = first.adjacency
    assert first.n == int(name.rsplit("-", 1)[1])
    assert (A != A.T).nnz == 0
    assert not A.diagonal().any()
    assert first.fingerprint == second.fingerprint


def test_report_marks_missing_and_timed_out_peers():
    instances = [common.Instance(name, name, common.ring(N), -1, 0) for name in "abc"]
    ours = peers.Run(peers.FINISHED, 0.5, 1e-8)
    results = {
        "ours": dict.fromkeys("abc", ours),
        "mixing": dict.fromkeys("abc", peers.Run(peers.MISSING)),
        "sdplr": {
            "a": peers.Run(peers.FINISHED, 2.0, 3e-5),
            "b": peers.Run(peers.TIMED_OUT, 8.0),
            "c": peers.Run(peers.NOT_RUN),
        },
    }
    text = maxcut.report(instances, results)
    assert "| a | 7 | 7 | 0.5 | missing | 2 (3e-05) | - |" in text
    assert "| b | 7 | 7 | 0.5 | missing | > 8 | - |" in text
    # Ratios of 4, and of at least 16.
    assert "| SDPLR | 1 of 3 | 2 | 3.0e-05 | 4 | > 8 on 2 | 4 (a) |" in text
    assert "- Mixing is missing." in text
    assert "- SDPLR timed out on b." in text
    assert "- SDPLR was not run on c." in text


@pytest.mark.parametrize(
    ("limited", "expected"),
    [({"a1"}, ["a1", "b1", "c1"]), ({"b1", "a2"}, ["a1", "b1", "a2"])],
)
def test_slow_peers_are_skipped(monkeypatch, tmp_path, limited, expected):
    names = ["a1", "b1", "a2", "c1"]
    instances = [common.Instance(name, name[0], common.ring(N)) for name in names]

    def run_solver(solver, instance, settings, program):
        status = peers.TIMED_OUT if instance.name in limited else peers.FINISHED
        return peers.Run(status, 1.0, 0.0)

    monkeypatch.setattr(peers, "run_solver", run_solver)
    maxcut.measure("dsdp", instances, peers.Settings(1, 1, tmp_path), None, skip=True)
    runs = maxcut.stored_runs(tmp_path, "dsdp", instances)
    assert [name for name in names if runs[name].status != peers.NOT_RUN] == expected


def test_a_program_without_an_answer_is_a_failure(ring, tmp_path):
    settings = peers.Settings(60, 1, tmp_path)
    run = peers.run_solver("lorads", ring, settings, program=sys.executable)
    assert run.status == peers.FAILED


def test_command_keeps_the_results_of_solvers_that_it_does_not_rerun(
    ring, tmp_path, monkeypatch
):
    data = tmp_path / "maxcut"
    data.mkdir()
    peers.write_edges(data / "ring.txt", ring.adjacency)
    monkeypatch.setattr(common.optima, "PAPER", {"ring": -RING_OPTIMUM})
    options = ["--data", str(tmp_path), "--results", str(tmp_path / "out")]
    maxcut.main([*options, "--solvers", "pymanopt", "mixing", "--repeats", "1"])
    folder = tmp_path / "out" / "maxcut"
    before = json.loads((folder / "pymanopt.json").read_text())["ring"]["run"]
    maxcut.main([*options, "--solvers", "ours", "--repeats", "1"])

    with open(folder / "table.csv", newline="") as file:
        rows = {row["solver"]: row for row in csv.DictReader(file)}
    assert rows["mixing"]["status"] == peers.MISSING
    assert float(rows["pymanopt"]["seconds"]) == before["seconds"]
    assert float(rows["pymanopt"]["error"]) <= 1e-6
    assert float(rows["ours"]["error"]) <= 1e-6
    assert (folder / "gap.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "manifold", [psd.Elliptope(6), psd.Spectahedron(6), psd.PSDCone(6, max_trace=2)]
)
def test_a_twin_for_cvxpy_has_the_same_optimum(manifold):
    cost = psd.LinearCost(np.random.default_rng(0).normal(size=(6, 6)))
    rows = [
        psd.EntryConstraint([0, 2], [1, 3], equals=0.05),
        psd.EntryConstraint(*np.triu_indices(6, 1), lower=0),
        psd.FunctionConstraint(lambda Y: Y[0] @ Y[2:].T, upper=0.1),
    ]
    result = psd.minimize(cost, manifold, constraints=rows, seed=0)
    value = cp.Problem(*twin(cost, manifold, rows)).solve(solver=cp.CLARABEL)
    assert result.cost == pytest.approx(value, rel=1e-5)
