"""What we rely on inside autograd. A failure here means that autograd has changed."""

import importlib
import re
from pathlib import Path

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.extend import VJPNode

import pymanopt_psd as psd

CHANGED = "autograd's internals have changed: adapt costs/autograd_internals.py"


@pytest.fixture
def internals():
    try:
        return importlib.import_module("pymanopt_psd.costs.autograd_internals")
    except (ImportError, AttributeError) as error:
        pytest.fail(f"{CHANGED} ({error})")


class Node(VJPNode):
    primitive = None

    def __init__(self, value, primitive, args, kwargs, traced, parents):
        self.primitive, self.traced, self.parents = primitive, traced, parents


@pytest.mark.parametrize(
    ("function", "name", "traced"),
    [
        (lambda x: x[0], "getitem", (0,)),
        (anp.array, "array_from_array", (2,)),
        (lambda x: anp.array([x, x]), "array_from_args", (2, 3)),
        (lambda x: anp.concatenate([x, x]), "concatenate_args", (1, 2)),
        (lambda x: anp.linalg.eigh(x)[0], "container_take", (0,)),
    ],
)
def test_a_trace_records_these_primitives(internals, function, name, traced):
    root = Node.new_root()
    output = function(internals.new_box(np.eye(2), -0.5, root))
    try:
        value, nodes = internals.unboxed(output, -0.5)
    except AttributeError as error:
        pytest.fail(f"{CHANGED} ({error})")
    assert np.array_equal(value, function(np.eye(2))), CHANGED
    assert internals.getval(output) is value and nodes[-1] is root, CHANGED
    assert nodes[0].primitive is getattr(internals, name), CHANGED
    assert nodes[0].traced == traced, CHANGED
    assert internals.unboxed(output, -0.25)[1] == [], CHANGED


def test_the_tables_of_primitives_and_the_sums_of_cotangents(internals):
    assert internals.unwrapped(anp.sin) is np.sin, CHANGED
    assert anp.sin in internals.primitive_vjps, CHANGED
    assert anp.sign in internals.notrace_primitives[VJPNode], CHANGED
    first = internals.add_outgrads(None, np.ones(2))
    assert internals.add_outgrads(first, np.ones(2))[0].tolist() == [2, 2], CHANGED


def test_no_other_module_imports_them():
    inner = re.compile(r"autograd\.(builtins|core|tracer|util)|numpy_(boxes|wrapper)")
    sources = Path(psd.__file__).parent.rglob("*.py")
    found = [path.name for path in sources if inner.search(path.read_text("utf-8"))]
    assert found == ["autograd_internals.py"]
