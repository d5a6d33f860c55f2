"""Files that PICOS 2.6 has written. csdp.csv has what CSDP 6.2 makes of them."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag

import pymanopt_psd as psd
from pymanopt_psd.cli import main

FOLDER = Path(__file__).parent / "exported"
BY_CSDP = list(csv.DictReader((FOLDER / "csdp.csv").read_text().splitlines()))


def solve(capsys, path, *flags):
    main(["sdpa", str(path), "--json", "--seed", "0", *map(str, flags)])
    return json.loads(capsys.readouterr().out)


def check_both_sides(path, answer):
    """X and x are feasible, and have the value reported."""
    program, x = psd.read_sdpa(path), np.array(answer["x"])
    F, F0 = (
        np.array([A.toarray() for A in program.matrices]),
        program.objective.toarray(),
    )
    pairs = zip(answer["blocks"], program.block_sizes, strict=True)
    X = block_diag(*(np.diag(B) if size < 0 else B for B, size in pairs))
    np.testing.assert_allclose(np.tensordot(F, X), program.values, atol=1e-7)
    assert np.linalg.eigvalsh(np.tensordot(x, F, 1) - F0)[0] > -1e-5
    values = np.sum(F0 * X), program.values @ x, answer["upper_bound"]
    np.testing.assert_allclose(values, answer["value"], rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("row", BY_CSDP, ids=lambda row: row["file"])
def test_agrees_with_csdp(row, capsys):
    answer = solve(capsys, path := FOLDER / f"{row['file']}.dat-s")
    assert answer["status"] == row["status"]
    if row["value"]:
        assert answer["value"] == pytest.approx(float(row["value"]), rel=1e-5, abs=1e-7)
        check_both_sides(path, answer)
    else:
        side = "primal" if row["status"] == "UNBOUNDED" else "dual"
        assert f"SDPA's {side}" in answer["verdict"] and answer["value"] is None


def test_unused_variables_which_csdp_refuses(capsys):
    answer = solve(capsys, path := FOLDER / "unused-variables-3.dat-s")
    assert answer["status"] == "OPTIMAL" and "2 variables" in answer["notes"][0]
    check_both_sides(path, answer)


def test_a_singular_proof_which_csdp_misses(capsys):
    answer = solve(capsys, path := FOLDER / "unstable-dual-5.dat-s")
    program, x = psd.read_sdpa(path), np.array(answer["multipliers"])
    W = np.tensordot(x, [A.toarray() for A in program.matrices], 1)
    assert answer["status"] == "INFEASIBLE"
    assert program.values @ x < 1e9 * min(np.linalg.eigvalsh(W)[0], 0)


def with_equations(folder, rows, values):
    """Minimize x1 + x2 under x1 x2 >= 1, with each equation as two inequalities."""
    lines = ["3", "2", f"2 {-2 * len(rows)}", "1 1 0"]
    lines += ["0 1 1 2 -1", "1 1 1 1 1", "2 1 2 2 1"]
    for i, row in enumerate(np.column_stack([values, rows])):
        for k in np.flatnonzero(row):
            for place, sign in (2 * i + 1, 1), (2 * i + 2, -1):
                lines.append(f"{k} 2 {place} {place} {sign * row[k]}")
    (path := folder / "equations.dat-s").write_text("\n".join(lines) + "\n")
    return path


@pytest.mark.parametrize(("small", "large"), [(1e-7, 1e6), (1, 1e13), (1, 1)])
def test_equations_that_meet_in_a_variable_of_another_size(
    small, large, capsys, tmp_path
):
    rows = [[small, 0, large], [0, 4 * small, large]]
    answer = solve(capsys, with_equations(tmp_path, rows, [0, 0]))
    assert answer["status"] == "OPTIMAL"
    assert answer["value"] == pytest.approx(2.5, rel=1e-5)


@pytest.mark.parametrize("values", [[1, 1.001, 1e10], [1e-6, 1.5e-6, 1e6]])
def test_a_contradiction_beside_a_large_value(values, capsys, tmp_path):
    rows = [[1, 0, 0], [1, 0, 0], [0, 0, 1]]
    answer = solve(capsys, with_equations(tmp_path, rows, values))
    assert answer["status"] == "UNBOUNDED"


def test_a_factor_with_free_variables_resumes(capsys, tmp_path):
    path, saved = FOLDER / "theta-5.dat-s", tmp_path / "factor.npy"
    first = solve(capsys, path, "--save-factor", saved)
    assert len(np.load(saved)) == first["order"]
    again = solve(capsys, path, "--start-from", saved)
    assert again["value"] == pytest.approx(-np.sqrt(5), rel=1e-6)


@pytest.mark.parametrize("kept", [-1, 0.5])
def test_a_file_that_was_cut_short_is_refused(kept, tmp_path):
    """Its last constraints have right-hand sides of zero, as unused variables have."""
    lines = [
        "40",
        "1",
        "41",
        "1" + " 0" * 39,
        *(f"{k} 1 1 {k} 1" for k in range(1, 41)),
    ]
    text = "\n".join(lines[:-1]) if kept < 0 else "\n".join(lines[:24]) + "\n"
    (path := tmp_path / "cut.dat-s").write_text(text)
    with pytest.raises(ValueError, match="cut short"):
        psd.read_sdpa(path)
