"""Every Python sample in the README and the manual runs, and the API page is whole."""

import ast
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import pymanopt_psd as psd

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def samples(page):
    return re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "page", list(filter(samples, PAGES)), ids=lambda page: page.name
)
def test_samples_run(page, tmp_path, monkeypatch):
    """The samples of a page share their variables, and carry their own assertions."""
    monkeypatch.chdir(tmp_path)
    variables = {"__name__": "__main__"}
    for sample in samples(page):
        exec(compile(sample, page.name, "exec"), variables)
    pyplot.close("all")
    for value in variables.values():
        if isinstance(value, psd.Result):
            assert value.status in (psd.Status.OPTIMAL, psd.Status.MAX_RANK)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_exists_and_is_typed_and_documented():
    source = ast.parse(Path(psd.__file__).read_text(encoding="utf-8"))
    typed = {
        alias.name
        for node in ast.walk(source)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("pymanopt_psd")
        for alias in node.names
    }
    assert typed == {*psd.__all__, "SparsePCA", "CVXPYSolver"}
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in typed:
        assert getattr(psd, name).__doc__ and f"`{name}`" in page
