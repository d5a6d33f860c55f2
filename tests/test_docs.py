"""Every Python sample in the README and the manual runs, and the API page is whole."""

import ast
import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import pymanopt_psd as psd

ROOT = Path(__file__).resolve().parents[1]
PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    *sorted((ROOT / "docs").glob("*.md")),
]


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
            assert value.status.name in ("OPTIMAL", "MAX_RANK", "UNCERTIFIED")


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
        if isinstance(node, ast.ImportFrom)
        and re.match(r"pymanopt_psd\.[a-z]", node.module)
        for alias in node.names
    }
    assert typed == {*psd.__all__, "SparsePCA", "CVXPYSolver"}
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in typed:
        assert getattr(psd, name).__doc__ and f"`{name}`" in page


PUBLIC = {name: getattr(psd, name) for name in dir(psd) if name[0] != "_"}
PUBLIC |= {name: getattr(psd.plotting, name) for name in psd.plotting.__all__}
PUBLIC |= {"run": psd.RankEscalation.run, "problem": psd.LinearCost.problem}


@pytest.mark.parametrize(
    "name",
    [n for n, x in PUBLIC.items() if inspect.isfunction(x) or ">>>" in x.__doc__],
)
def test_docstrings_have_examples_that_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(PUBLIC[name])
    assert "Returns:" in text or inspect.isclass(PUBLIC[name])
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    pyplot.close("all")
    assert outcome.attempted and not outcome.failed


def test_minimize_names_and_describes_every_option_of_the_driver():
    own = inspect.signature(psd.minimize).parameters
    for name, option in inspect.signature(psd.RankEscalation).parameters.items():
        assert own[name].default == option.default
        assert re.search(rf"\b{name}[:,] ", psd.minimize.__doc__)


def test_names_that_need_an_extra_do_not_break_help():
    assert {"CVXPYSolver", "SparsePCA", "plotting"} <= set(dir(psd))
    program = """
import pydoc, rlcompleter, sys
sys.modules.update(cvxpy=None, sklearn=None, matplotlib=None)
import pymanopt_psd as psd
assert "class Elliptope" in pydoc.render_doc(psd, renderer=pydoc.plaintext)
assert rlcompleter.Completer({"psd": psd}).complete("psd.Spec", 0)
from pymanopt_psd import SparsePCA
"""
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True
    )
    assert run.stderr.rstrip().endswith('pip install ".[sklearn]"')
