"""The notebooks run, show what their prose says, and are committed with outputs."""

import re
import sys
import textwrap
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

nbclient = pytest.importorskip("nbclient")
nbformat = pytest.importorskip("nbformat")
for needed in ("ipykernel", "matplotlib", "sklearn"):
    pytest.importorskip(needed)

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"

# Each runs as a last cell, among the notebook's own variables.
CHECKS = {
    "1-coming-from-pymanopt": """
        assert result.status is psd.Status.OPTIMAL and result.rank > 5
        assert result.certificate.lower_bound <= result.cost < fixed.cost / 2
        assert other.status is psd.Status.MAX_RANK and other.rank == 4
        assert np.isclose(of_columns(moved_over.point), result.cost, rtol=1e-5)
    """,
    "2-your-own-cost": """
        assert errors["robust"] < errors["squared"] / 2
        assert exact.status is psd.Status.OPTIMAL and np.array_equal(flagged, spoilt)
        assert np.allclose(np.tensordot(matrices, X), budgets)
        assert np.linalg.eigvalsh(S)[0] > -1e-4 and np.linalg.norm(S @ X) < 1e-3
        assert np.linalg.eigvalsh(given)[0] < -0.1
        assert np.linalg.eigvalsh(repaired.matrix)[0] > -1e-12
        distances = [np.linalg.norm(M - complete) for M in (repaired.matrix, given)]
        assert distances[0] < distances[1]
    """,
    "3-max-cut": """
        assert descent.status is psd.Status.OPTIMAL
        assert cut.value <= -descent.cost <= cut.upper_bound
        assert np.isclose(restarted.cost, descent.cost, rtol=1e-6)
        optima = [run.cost for run in table.values()]
        assert len(optima) == 6 and np.allclose(optima, optima[0], rtol=1e-6)
    """,
    "4-sparse-pca": """
        assert l1.status.solved and spectral.status.solved
        assert np.all(np.diff([run.f_kappa for run in smoothed]) > 0)
        for full, one in table:
            assert one.f_kappa <= full.f_kappa <= full.f_0 <= full.upper_bound
        assert np.isclose(last.top_eigenvalue, 1) and last.rounded >= first.rounded
        assert np.count_nonzero(model.components_, axis=1).tolist() == [6, 4]
    """,
    "5-synchronization": """
        assert phases.optimal and certified[0] and not certified[-1]
        assert rotations.optimal and result.rank == 3
        assert errors["synchronized"].mean() < errors["chained"].mean() / 3
    """,
    "6-extra-constraints": """
        for run in theta, bisection, clusters, state:
            assert run.status is psd.Status.OPTIMAL
        assert np.isclose(-theta.cost, np.sqrt(q), rtol=1e-5)
        assert side.sum() == n / 2 and np.mean(side == planted) > 0.9
        assert bisection.lower_bound <= crossing < 1.25 * bisection.lower_bound
        assert clusters.lower_bound <= kmeans.inertia_ < 1.05 * clusters.lower_bound
        assert fidelities[0] < 0.5 and fidelities[-1] > 0.99
        assert impossible.status is psd.Status.INFEASIBLE
    """,
    "7-matrix-completion": """
        assert exact.status is fit.status is psd.Status.OPTIMAL
        assert exact.rank == fit.rank == 3 and error(exact.point) < 1e-5
        nuclear = np.linalg.svd(U @ V.T, compute_uv=False).sum()
        assert np.nanmax(bounds) <= nuclear * (1 + 1e-9) < exact.cost * (1 + 1e-5)
        assert early.lower_bound <= fit.cost and error(fit.point) < 0.3
        assert narrow.status is psd.Status.MAX_RANK
        assert narrow.lower_bound <= fit.cost < narrow.cost / 1.2
    """,
    "8-pose-graphs": """
        angles = np.angle(poses.rotations[..., 0] @ [1, 1j])
        found = np.append(angles, poses.translations.T)
        assert np.isclose(np.linalg.norm(residuals(found)) ** 2, poses.cost)
        assert poses.optimal and local > 2 * poses.cost
        assert np.linalg.norm(gradient) < 1e-2
        assert not noisier.optimal and noisier.relaxation.rank > 1
    """,
    "9-learning-through-the-solver": """
        assert np.isclose(slope, differences, rtol=1e-6)
        assert accuracy(before) < 0.7 and accuracy(after) > 0.8
    """,
}


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def execute(notebook, check):
    """Run the notebook and then the check, on the interpreter that runs the tests."""
    notebook.cells.append(nbformat.v4.new_code_cell(textwrap.dedent(check)))
    client = nbclient.NotebookClient(notebook, timeout=600)
    client.km = client.create_kernel_manager()
    client.km.kernel_spec.argv[0] = sys.executable
    client.execute(cwd=str(FOLDER), cleanup_kc=True)
    return notebook


@pytest.fixture(autouse=True)
def environment(monkeypatch):
    monkeypatch.setenv("PYMANOPT_PSD_SMALL", "1")
    monkeypatch.delenv("PYMANOPT_PSD_DATA", raising=False)
    monkeypatch.delenv("MPLBACKEND", raising=False)  # Kernels then draw inline.


def test_every_notebook_has_a_check():
    assert {path.stem for path in FOLDER.glob("*.ipynb")} == set(CHECKS)


@pytest.mark.parametrize("name", CHECKS)
def test_runs_and_bears_out_its_prose(name):
    shown = outputs(execute(read(name), CHECKS[name]))
    assert any("image/png" in output.get("data", {}) for output in shown)


def test_max_cut_reads_the_graph_from_the_named_folder(tmp_path, monkeypatch):
    pentagon = "5 5\n1 2 1\n2 3 1\n3 4 1\n4 5 1\n1 5 1\n"
    (tmp_path / "toruspm3-8-50.txt").write_text(pentagon)
    monkeypatch.setenv("PYMANOPT_PSD_DATA", str(tmp_path))
    notebook = read("3-max-cut")
    notebook.cells = [cell for cell in notebook.cells if cell.cell_type == "code"][:2]
    assert outputs(execute(notebook, ""))[0].text == "5 vertices, 5 edges\n"


@pytest.mark.parametrize("name", CHECKS)
def test_is_committed_with_clean_outputs(name):
    notebook = read(name)
    nbformat.validate(notebook)
    counts = [c.execution_count for c in notebook.cells if c.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    shown = outputs(notebook)
    assert any("image/png" in output.get("data", {}) for output in shown)
    for output in shown:
        assert output.output_type != "error" and output.get("name") != "stderr"
        text = output.get("text") or output.data["text/plain"]
        assert not re.search(r"Warning|(^|\s)/\w+/", text)
