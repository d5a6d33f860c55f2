import contextlib
import csv
import errno
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymanopt_psd as psd
from pymanopt_psd import cli
from pymanopt_psd.io import read_sdpa, read_table

FILES = {
    "edges.csv": "From,To,Weight\nAnn,=Bo,2\n=Bo,Zoë,3\nZoë,Ann,1\nAnn,Ann,9\n",
    "corr.csv": ",a,b,c\na,1\nb,1,1\nc,0,1,1\n",
    "data.csv": "id,x,y,z\np,13,13,0.1\nq,7,7,0.1\nr,11,11,-0.1\ns,9,9,-0.1\n",
    # Maximize 2 X12 + 3 y1 + y2 with X11 = 1, X22 = 4 and y1 + y2 = 2: the value is 10.
    "blocks.dat-s": "3\n2\n2 -2\n1 4 2\n0 1 1 2 1\n0 2 1 1 3\n0 2 2 2 1\n"
    "1 1 1 1 1\n2 1 2 2 1\n3 2 1 1 1\n3 2 2 2 1\n",
    # Steps of 1 and 3 along x: the best is 2, at a cost of 2.
    "plane.g2o": "EDGE_SE2 4 9 1 0 0 1 0 0 1 0 1\nEDGE_SE2 9 4 -3 0 0 1 0 0 1 0 1\n",
    "space.g2o": "EDGE_SE3:QUAT 4 9 1 2 3 0 0.6 0 0.8 "
    "1 0 0 0 0 0 1 0 0 0 0 1 0 0 0 1 0 0 1 0 1\n",
}
COMMANDS = [
    "maxcut edges.csv",
    "sdpa blocks.dat-s",
    "sparse-pca data.csv --center --rho 1",
    "nearest-correlation corr.csv",
    "poses plane.g2o",
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path


@pytest.fixture
def run(capsys):
    def run(command, *paths, status=0):
        returned = cli.main([*command.split(), *map(str, paths)])
        output = capsys.readouterr()
        assert returned == status, output
        return output

    return run


@pytest.fixture
def solve(run):
    def solve(command, *paths, status=0):
        output = run(command, *paths, "--json", status=status)
        return json.loads(output.out, parse_constant=pytest.fail)

    return solve


def rows_of(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_the_module_is_the_command_and_survives_an_ascii_terminal(folder):
    (folder / "names.csv").write_text("名,b\n3,0\n-3,0.1\n", encoding="utf-8")
    command = [
        sys.executable,
        "-m",
        "pymanopt_psd",
        "sparse-pca",
        "names.csv",
        "--rho=1",
    ]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert rb"\u540d" in subprocess.check_output(command, env=environment)


@pytest.mark.parametrize("command", COMMANDS)
def test_the_command_imports_no_framework_and_hides_none_afterwards(folder, command):
    for name in ("jax", "tensorflow", "torch"):
        (folder / f"{name}.py").write_text(f"print('imported {name}')")
    program = (
        "from pymanopt_psd.cli import main; assert main() == 0; "
        "import jax, tensorflow, torch"
    )
    arguments = [sys.executable, "-c", program, *command.split(), "--plot=plot.png"]
    output = subprocess.check_output(arguments, text=True)
    assert output.count("imported") == 3
    assert output.endswith("imported jax\nimported tensorflow\nimported torch\n")


def test_version_and_help(run):
    assert run("--version").out == f"pymanopt-psd {psd.__version__}\n"
    assert "COMMAND" in run("", status=2).err
    for command in COMMANDS:
        name = command.split()[0]
        assert name in run("--help").out
        text = run(f"{name} --help").out
        assert f"  pymanopt-psd {name} " in text and "exit status" in text


def test_the_example(run, solve):
    output = run("maxcut --example")
    for title in ("cut", "rounded cut", "upper bound", "gap", "rank", "OPTIMAL"):
        assert title in output.out
    assert output.err == ""
    polished, plain = solve("maxcut --example"), solve("maxcut --example --no-polish")
    assert plain["value"] == plain["rounded_value"] == polished["rounded_value"]
    assert plain["value"] < polished["value"] < polished["upper_bound"]


def test_the_example_of_poses(run, solve):
    result = solve("poses --example")
    assert result["optimal"] is True and result["poses"] == 500
    assert result["lower_bound"] == pytest.approx(result["cost"], rel=1e-5)
    assert "MAX_TIME" in run("poses --example --max-time 0 -o out.g2o", status=1).out
    assert len(psd.read_g2o("out.g2o").nodes) == 500


@pytest.mark.parametrize(
    ("file", "cost", "header", "second"),
    [
        ("plane.g2o", 2, "id x y theta", [9, 2, 0, 0]),
        ("space.g2o", 0, "id x y z qx qy qz qw", [9, 1, 2, 3, 0, 0.6, 0, 0.8]),
    ],
)
def test_poses_writes_csv_or_g2o(folder, solve, file, cost, header, second):
    result = solve(f"poses {file} -o out.csv --plot map.png")
    assert result["cost"] == pytest.approx(cost, abs=1e-6) and result["optimal"]
    assert result["nodes"] == [4, 9] and (folder / "map.png").stat().st_size
    names, *rows = rows_of("out.csv")
    assert names == header.split()
    assert_allclose(np.array(rows[1], float), second, atol=1e-5)
    solve(f"poses {file} -o out.G2O")
    vertices = (folder / "out.G2O").read_text().splitlines()[:2]
    assert [line.split()[1:] for line in vertices] == rows


def test_poses_checks_ids_before_solving(folder, run, solve, monkeypatch):
    key = (ord("x") << 56) + 1
    edge = f"EDGE_SE2 {key} {key + 1} 1 0 0 1 0 0 1 0"
    (folder / "keys.g2o").write_text(f"{edge} 10\n{edge} 1")
    result = solve("poses keys.g2o -o out.csv")
    assert result["nodes"] == [key, key + 1] and "no line end" in result["notes"][0]
    assert rows_of("out.csv")[1][0] == str(key)
    monkeypatch.setattr(psd, "optimize_poses", pytest.fail)
    assert f"cannot hold the id {key}" in run("poses keys.g2o -o o.g2o", status=2).err
    assert "use .g2o" in run("poses keys.g2o -o o.g2o.gz", status=2).err
    assert "this is a pose graph" in run("maxcut keys.g2o", status=2).err


def test_maxcut_answers_with_the_users_labels(run, solve):
    assert "note: dropped 1 self-loop" in run("maxcut edges.csv -o out.csv").err
    assert rows_of("out.csv") == [
        ["node", "side"],
        ["Ann", "1"],
        ["'=Bo", "-1"],
        ["Zoë", "1"],
    ]
    result = solve("maxcut edges.csv --prove")
    assert result["nodes"] == ["Ann", "=Bo", "Zoë"]
    assert result["partition"] == [1, -1, 1]
    assert result["value"] == 5 <= result["upper_bound"]
    assert result["relaxation"]["certificate"]["method"] != "iteration"
    assert "self-loop" in result["notes"][0]
    assert solve("maxcut edges.csv --columns from,2")["value"] == 2


def test_maxcut_on_a_public_graph(solve, data):
    result = solve("maxcut", data / "maxcut" / "G14.txt")
    assert result["upper_bound"] == pytest.approx(3191.56680366, rel=2e-6)
    assert 0.985 * 3064 <= result["value"] <= 3064
    assert result["gap"] <= 1e-6 and result["status"] == "OPTIMAL"


def test_sdplib_problems_that_are_a_manifold(solve, data):
    references = rows_of(data / "sdplib" / "reference.csv")[1:]
    assert len(references) == len(list((data / "sdplib").glob("*.dat-s")))
    for name, value, in_scope in references:
        if in_scope == "yes":
            result = solve("sdpa", data / "sdplib" / f"{name}.dat-s")
            assert result["value"] == pytest.approx(float(value), rel=1.5e-6)
            assert result["value"] <= result["upper_bound"]
            assert result["status"] == "OPTIMAL" and result["violation"] == 0


@pytest.mark.parametrize(
    "name",
    ["sdplib/theta1", "sdplib/gpp100"]
    + [f"sdplib-general/{name}" for name in ("theta3", "gpp250-1", "qap5")],
)
def test_sdplib_problems_with_extra_constraints(solve, data, name):
    path = data / f"{name}.dat-s"
    values = {row[0]: row[1] for row in rows_of(path.with_name("reference.csv"))}
    optimum, result = float(values[path.stem]), solve("sdpa", path)
    assert result["status"] == "OPTIMAL" and result["violation"] <= 1e-6
    assert result["value"] == pytest.approx(optimum, rel=1e-5)
    rounding = 0.5 * 10.0 ** -len(values[path.stem].partition(".")[2])
    assert result["upper_bound"] >= optimum - min(rounding, 2e-6 * abs(optimum))
    assert read_sdpa(path).values @ result["multipliers"] == pytest.approx(
        optimum, rel=1e-4
    )


def test_sdplib_problems_with_no_bound_on_the_trace(solve, data):
    truss = solve(f"sdpa {data}/sdplib/truss1.dat-s")
    assert truss["value"] == pytest.approx(-8.999996, rel=2e-6) == truss["upper_bound"]
    infeasible = solve(f"sdpa {data}/sdplib-general/infd1.dat-s", status=1)
    assert infeasible["status"] == "INFEASIBLE"


def test_a_small_ill_conditioned_program_gets_its_published_value(solve, data):
    result = solve(f"sdpa {data}/sdplib-general/control1.dat-s")
    assert result["value"] == pytest.approx(17.78463, rel=2e-6)
    assert result["upper_bound"] >= 17.78462


def test_sdpa_max_trace(run, solve, folder):
    # Maximize X22 - X11 with X12 = 0 and X11 = 1.
    (folder / "p").write_text(
        "2\n1\n2\n0 1\n0 1 2 2 1\n0 1 1 1 -1\n1 1 1 2 1\n2 1 1 1 1\n"
    )
    assert solve("sdpa p", status=1)["status"] == "UNBOUNDED"
    result = solve("sdpa p --max-trace 5")
    assert result["value"] == pytest.approx(3, rel=1e-5) == result["upper_bound"]
    assert_allclose(result["multipliers"], [0, -2], atol=1e-2)
    assert result["trace_multiplier"] == pytest.approx(1, abs=1e-2)
    assert "tr X <= 5" in result["notes"][0]
    assert solve("sdpa p --max-trace 0.5", status=1)["status"] == "INFEASIBLE"
    assert "above 0" in run("sdpa p --max-trace 0", status=2).err
    slack = solve("sdpa blocks.dat-s --max-trace 20")
    assert slack["value"] == pytest.approx(10, rel=1e-5) and not slack["notes"]


def test_sdpa_proves_infeasibility(run, solve, folder):
    # A unit diagonal, and X12 = 2.
    (folder / "p").write_text(
        "3\n1\n2\n1 1 4\n0 1 1 2 1\n1 1 1 1 1\n2 1 2 2 1\n3 1 1 2 1\n"
    )
    assert "INFEASIBLE (no matrix" in run("sdpa p", status=1).out
    result, program = solve("sdpa p", status=1), read_sdpa("p")
    assert result["value"] is None and result["upper_bound"] is None
    x = result["multipliers"]
    combined = np.tensordot(x, [F.toarray() for F in program.matrices], 1)
    assert program.values @ x < 2 * np.linalg.eigvalsh(combined)[0]


def test_sdpa_blocks_and_signs(solve):
    result = solve("sdpa blocks.dat-s -o out.csv")
    assert result["value"] == pytest.approx(10) == result["upper_bound"]
    header, *rows = rows_of("out.csv")
    assert header[:3] == ["block", "index", "y1"]
    table = np.array(rows, float)
    assert_array_equal(table[:, :2], [[1, 1], [1, 2], [2, 1], [2, 2]])
    X = table[:, 2:] @ table[:, 2:].T
    assert_allclose([*X.diagonal(), X[0, 1]], [1, 4, 2, 0, 2], atol=1e-4)

    # The multipliers are SDPA's x: sum x_i F_i - F_0 is semidefinite and c.x optimal.
    program, x = read_sdpa("blocks.dat-s"), result["multipliers"]
    slack = (
        np.tensordot(x, [F.toarray() for F in program.matrices], 1) - program.objective
    )
    assert np.linalg.eigvalsh(slack)[0] > -1e-4
    assert program.values @ x == pytest.approx(10)


def test_sdpa_takes_constraints_that_overlap(solve, folder):
    (folder / "p").write_text("2\n1\n3\n1 1\n1 1 1 1 1\n2 1 1 1 1\n2 1 2 2 1\n")
    result = solve("sdpa p")
    assert result["value"] == result["upper_bound"] == 0 and result["violation"] <= 1e-6


def test_an_unbounded_problem_has_no_bound(solve, folder):
    (folder / "p").write_text("1\n1\n2\n1\n0 1 2 2 1\n1 1 1 1 1\n")
    result = solve("sdpa p", status=1)
    assert result["status"] == "UNBOUNDED" and result["upper_bound"] is None


@pytest.mark.parametrize("method", ["spectral", "homotopy", "l1"])
def test_sparse_pca(solve, method):
    result = solve(f"sparse-pca data.csv --center --rho 1 --method {method} -o out.csv")
    assert result["selected"] == ["x", "y"] and result["support"] == [0, 1]
    assert result["explained_variance"] == pytest.approx(40)
    table = read_table("out.csv")
    assert table.row_labels == ("x", "y", "z")
    assert_allclose(table.values[:, 0], [0.5**0.5, 0.5**0.5, 0])


def test_sparse_pca_says_how_it_took_the_table(solve, folder):
    assert "--center" in solve("sparse-pca data.csv --rho 1")["notes"][0]
    (folder / "S.csv").write_text("a,b\n4,0.1\n0.1,1\n")
    guessed = solve("sparse-pca S.csv --rho 0.5")
    assert "--no-covariance" in guessed["notes"][0]
    assert guessed["explained_variance"] == pytest.approx(4)
    assert solve("sparse-pca S.csv --rho 0.5 --covariance")["notes"] == []
    as_data = solve("sparse-pca S.csv --rho 0.5 --no-covariance")
    assert as_data["explained_variance"] == pytest.approx(16.01)


def test_nearest_correlation(solve):
    result = solve("nearest-correlation corr.csv -o out.csv")
    assert result["distance"] == pytest.approx(0.5277904636) and not result["local"]
    table = read_table("out.csv")
    assert table.row_labels == table.column_labels == ("a", "b", "c")
    assert_array_equal(table.values, result["matrix"])
    floored = solve("nearest-correlation corr.csv --min-eigenvalue 0.1")
    assert np.linalg.eigvalsh(floored["matrix"])[0] == pytest.approx(0.1)
    assert floored["rank"] == 3


def test_a_covariance_keeps_its_variances_and_labels(solve, folder):
    (folder / "cov.csv").write_text(",a,b,c\na,4,6,0\nb,6,9,3\nc,0,3,1\n")
    result = solve("nearest-correlation cov.csv --covariance -o out.csv")
    assert result["distance"] == pytest.approx(0.5277904636)  # Higham's example.
    table = read_table("out.csv")
    assert table.row_labels == ("a", "b", "c")
    assert_array_equal(np.diag(table.values), [4, 9, 1])


def test_fixed_entries_are_kept_or_proven_impossible(solve, folder):
    (folder / "given.csv").write_text("1,.9,-.7\n.9,1,.9\n-.7,.9,1\n")
    (folder / "one.csv").write_text("0,1,0\n1,0,0\n0,0,0\n")
    (folder / "all.csv").write_text("0,1,1\n1,0,1\n1,1,0\n")
    matrix = solve("nearest-correlation given.csv --fixed one.csv")["matrix"]
    assert matrix[0][1] == 0.9 and np.linalg.eigvalsh(matrix)[0] > -1e-9
    impossible = solve("nearest-correlation given.csv --fixed all.csv", status=1)
    assert impossible["status"] == "INFEASIBLE"


def test_a_rank_asked_for_is_solved_and_a_rank_limit_is_not(solve):
    result = solve("nearest-correlation corr.csv --rank 1")
    assert result["local"] and result["rank"] == 1 and result["status"] == "MAX_RANK"
    for flags in ("--max-rank 1", "--rank 2 --max-rank 1"):
        assert solve(f"nearest-correlation corr.csv {flags}", status=1)["rank"] == 1


def test_weights_are_matched_by_label_and_gaps_are_free(solve, folder):
    (folder / "w.csv").write_text(",b,a,c\nb,1,1,1\na,1,1,0\nc,1,0,1\n")
    (folder / "gap.csv").write_text("1,1,NA\n1,1,1\nNA,1,1\n")
    for command in ("corr.csv --weights w.csv", "gap.csv"):
        result = solve(f"nearest-correlation {command}")
        assert_allclose(result["matrix"], np.ones((3, 3)), atol=1e-3)
    assert result["notes"] == ["left 1 missing correlation free."]


@pytest.mark.parametrize("command", COMMANDS)
def test_save_resume_and_plot(solve, folder, command):
    first = solve(f"{command} --save-factor Y --plot run.svg")
    assert "<svg" in (folder / "run.svg").read_text(encoding="utf-8")
    assert np.load("Y").shape[1] >= first["rank"]
    again = solve(f"{command} --start-from Y --save-factor Y")
    cost = first["relaxation"]["cost"]
    assert again["relaxation"]["cost"] == pytest.approx(cost, rel=1e-5)


@pytest.mark.parametrize(
    ("limit", "status"), [("--max-time 0", "MAX_TIME"), ("--max-rank 2", "MAX_RANK")]
)
def test_a_limit_still_writes_the_best_result(run, limit, status):
    output = run(f"maxcut --example {limit} -o out.csv", status=1)
    assert f"{status} (raise {limit.split()[0]}" in output.out
    assert len(rows_of("out.csv")) == 501


@pytest.fixture
def ctrl_c_works():
    """A shell starts background jobs with SIGINT ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.usefixtures("ctrl_c_works")
def test_ctrl_c_writes_the_best_result_even_if_pressed_again(solve, monkeypatch):
    def interrupt(*_):
        signal.raise_signal(signal.SIGINT)

    max_cut = psd.max_cut
    monkeypatch.setattr(
        psd, "max_cut", lambda *a, **k: max_cut(*a, **k, callback=interrupt)
    )
    monkeypatch.setattr(os, "fsync", interrupt)
    result = solve("maxcut --example -o out.csv --save-factor Y.npy", status=1)
    assert result["status"] == "INTERRUPTED"
    assert [int(side) for _, side in rows_of("out.csv")[1:]] == result["partition"]
    assert_allclose(np.linalg.norm(np.load("Y.npy"), axis=1), 1)


def test_ctrl_c_before_any_result(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(cli.maxcut, "read_graph", interrupt)
    assert "interrupted" in run("maxcut edges.csv -o out.csv", status=130).err
    assert not os.path.exists("out.csv")


def test_progress_is_for_terminals(run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    output = run("maxcut --example --json")
    assert "iteration" in output.err and json.loads(output.out)["rank"] > 1


def test_one_output_that_fails_does_not_cost_the_others(run, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "save", full_disk)
    output = run("maxcut edges.csv --save-factor Y.npy -o out.csv", status=2)
    assert "Y.npy: cannot write the file (No space" in output.err
    assert "OPTIMAL" in output.out and len(rows_of("out.csv")) == 4


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("maxcut", "FILE --example is required"),
        ("maxcut edges.csv --example", "not allowed with"),
        ("maxcut nothing.csv", "nothing.csv: No such file"),
        ("maxcut .", ".: Is a directory"),
        ("maxcut huge.txt", "huge.txt: a graph of 1,000,000,000,000 vertices needs"),
        ("maxcut edges.csv --tolerance nan", "a number between 0 and 1"),
        ("maxcut edges.csv --max-rank 0", "a whole number above 0"),
        ("maxcut edges.csv --seed -1", "0 or more"),
        ("maxcut edges.csv -o no/such.csv", "no/such.csv: cannot write the file"),
        ("maxcut edges.csv -o .", "this is a folder"),
        ("maxcut edges.csv -o ./edges.csv", "--output would overwrite an input"),
        ("maxcut edges.csv -o x --save-factor x", "the file of --save-factor"),
        ("maxcut edges.csv --start-from Y.npy -o Y.npy", "would overwrite an input"),
        ("maxcut edges.csv -o out.xlsx", "use .csv or .tsv"),
        ("maxcut edges.csv --plot out.doc", "--plot writes .png"),
        ("maxcut edges.csv --start-from corr.csv", "corr.csv: this is not a NumPy"),
        ("maxcut edges.csv --start-from Y.npy", "has 2 rows, but this problem needs 3"),
        ("sdpa edges.csv", "edges.csv, line 1: expected the number of constraints"),
        ("sparse-pca data.csv", "required: --rho"),
        ("sparse-pca data.csv --rho 1 --center --covariance", "--center is for data"),
        ("sparse-pca gap.csv --rho 1", "gap.csv, line 2: the value in row 2, column 2"),
        ("nearest-correlation data.csv", "data.csv: a square matrix is needed"),
        ("nearest-correlation S.csv", "S.csv: the diagonal entry of row 'b' is 4"),
        ("nearest-correlation corr.csv --weights S.csv", "for 2 variables, not 3"),
    ],
)
def test_bad_input_fails_before_the_solve(run, folder, monkeypatch, command, message):
    for name in ("max_cut", "minimize", "sparse_pca", "nearest_correlation"):
        monkeypatch.setattr(psd, name, None)
    (folder / "huge.txt").write_text("1000000000000 1\n1 2 1\n")
    (folder / "gap.csv").write_text("5,2\n3,\n4,4\n")
    (folder / "S.csv").write_text("a,b\n1,0\n0,4\n")
    np.save("Y.npy", np.eye(2))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    output = run(command, status=2)
    assert message in output.err and output.out == ""
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_solvers_complaint_names_the_file(run):
    assert "data.csv: rho = 1e+06" in run("sparse-pca data.csv --rho 1e6", status=2).err


def test_plotting_without_its_extra_fails_before_the_solve(run, monkeypatch):
    monkeypatch.setattr(psd, "max_cut", None)
    monkeypatch.delitem(sys.modules, "pymanopt_psd.plotting", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    assert "[plot]" in run("maxcut edges.csv --plot run.png", status=2).err


def test_centring_leaves_nothing_of_a_constant_column(run, folder):
    (folder / "flat.csv").write_text("x,y\n" + "0.1,0.7\n" * 3)
    assert "no variance" in run("sparse-pca flat.csv --center --rho 0", status=2).err


def test_sparse_pca_reports_both_l1_objectives_and_all_its_time(solve):
    answer = solve("sparse-pca data.csv --center --rho 1 --method l1")
    assert answer["f_kappa"] < answer["f_0"] <= answer["upper_bound"]
    assert answer["time"] > answer["relaxation"]["time"]


def test_a_dash_is_not_taken_for_a_file_name(run, folder):
    assert "/dev/stdout" in run("maxcut edges.csv -o -", status=2).err
    assert not (folder / "-").exists()


@pytest.mark.parametrize(
    ("text", "flag", "variables"),
    [
        ("a,b\n1,0.5\n0.5,1\n", "--no-covariance", 2),
        ("a,n\n5.5,0\n3,1\n8,2\n1,3\n", "--ignore 2", 1),
        ("a,n\n5.5,0\n3,1\n8,2\n1,3\n", "--no-ignore", 2),
    ],
)
def test_doubtful_data_needs_a_flag(run, solve, folder, text, flag, variables):
    (folder / "doubt.csv").write_text(text)
    command = "sparse-pca doubt.csv --center --rho 0"
    assert flag in run(command, status=2).err
    assert solve(f"{command} {flag}")["variables"] == variables


def test_an_sdpa_file_is_sent_to_its_own_command(run):
    assert "the sdpa command" in run("maxcut blocks.dat-s", status=2).err


def test_weights_are_matched_whatever_the_case(solve, folder):
    (folder / "W.csv").write_text(",a,b,c\na,1\nb,2,1\nc,3,4,1\n")
    (folder / "V.csv").write_text(",C,A,B\nC,1\nA,3,1\nB,4,2,1\n")
    one, other = (
        solve(f"nearest-correlation corr.csv --weights {name}.csv") for name in "WV"
    )
    assert_allclose(one["matrix"], other["matrix"])


@pytest.mark.parametrize("closed", [["stderr"], ["stdout"], ["stdout", "stderr"]])
@pytest.mark.parametrize("how", ["before the start", "by the reader"])
def test_a_closed_stream_costs_nothing_else(capsys, monkeypatch, closed, how):
    with contextlib.ExitStack() as stack, monkeypatch.context() as patch:
        for name in closed:
            reader, writer = os.pipe()
            os.close(reader)
            pipe = stack.enter_context(open(writer, "w"))  # Closing it must not fail.
            patch.setattr(sys, name, pipe if how == "by the reader" else None)
        assert cli.main(["maxcut", "edges.csv", "-o", "out.csv", "--json"]) == 0
        assert cli.main(["maxcut", "nothing.csv"]) == 2
        assert cli.main(["maxcut", "--no-such-flag"]) == 2
    output = capsys.readouterr()
    assert len(rows_of("out.csv")) == 4
    assert "stdout" in closed or json.loads(output.out)["value"] == 5
    assert "stderr" in closed or "self-loop" in output.err


def test_a_full_standard_output_is_an_error(run, monkeypatch):
    def full_disk(text):
        raise OSError(errno.ENOSPC, "No space left on device")

    with open(os.devnull, "w") as stream, monkeypatch.context() as patch:
        patch.setattr(stream, "write", full_disk)
        patch.setattr(sys, "stdout", stream)
        output = run("maxcut edges.csv -o out.csv", status=2)
    assert "standard output: No space" in output.err and len(rows_of("out.csv")) == 4
