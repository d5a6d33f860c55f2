"""Objects and the public interface as plain data, to be compared between releases."""

import argparse
import contextlib
import dataclasses
import enum
import inspect
import io
import json
import re

import numpy as np
from scipy import sparse

import pymanopt_psd as psd
from pymanopt_psd import cli, plotting

PLOTS = [
    "plot_convergence",
    "plot_spectrum",
    "plot_loadings",
    "plot_homotopy",
    "plot_poses",
]


def values(thing):
    """The public values of an object, in the types of JSON."""
    if isinstance(thing, enum.Enum):
        return [thing.name, thing.value]
    if sparse.issparse(thing):
        return values(thing.toarray())
    if isinstance(thing, np.ndarray | np.generic):
        return values(thing.tolist())
    if isinstance(thing, complex):
        return [thing.real, thing.imag]
    if isinstance(thing, list | tuple | range):
        return [values(item) for item in thing]
    if isinstance(thing, dict):
        return {key: values(item) for key, item in thing.items()}
    if thing is None or isinstance(thing, str | int | float):
        return thing
    return {name: values(getattr(thing, name)) for name in _attributes(thing)}


def _attributes(thing):
    if dataclasses.is_dataclass(thing):
        properties = inspect.getmembers(type(thing), lambda m: isinstance(m, property))
        names = [field.name for field in dataclasses.fields(thing)] + [
            *dict(properties)
        ]
    elif isinstance(thing, psd.SparsePCA):
        names = vars(thing)
    else:
        names = [name for name in ("n", "k", "dim", "C") if hasattr(thing, name)]
    return [name for name in names if not name.startswith("_")]


def signatures():
    """The name, kind and default of each parameter of each public callable."""
    names = [*psd.__all__, "SparsePCA", "CVXPYSolver"]
    public = {name: getattr(psd, name) for name in names}
    public |= {f"plotting.{name}": getattr(plotting, name) for name in PLOTS}
    del public["Status"]  # The signature of an enumeration is Python's own.
    geometry = """inner_product norm projection euclidean_to_riemannian_gradient
        euclidean_to_riemannian_hessian retraction exp log dist pair_mean transport
        random_point random_tangent_vector zero_vector"""
    methods = {
        "CVXPYSolver": "name apply solve_via_data invert",
        "Elliptope": geometry,
        "LinearCost": "problem free_rows",
        "MatrixCost": "problem",
        "RankEscalation": "run certify",
        "SparsePCA": "fit transform",
    }
    for owner, names in methods.items():
        public |= {f"{owner}.{n}": getattr(public[owner], n) for n in names.split()}
    return {
        name: [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(function).parameters.values()
        ]
        for name, function in public.items()
    }


def flags():
    """For each flag of each subcommand, its default and the choices that it offers."""
    actions = cli._parser()._actions
    (commands,) = [a for a in actions if isinstance(a, argparse._SubParsersAction)]
    return {
        name: {
            flag: [action.default, list(action.choices or [])]
            for action in command._actions
            for flag in action.option_strings
        }
        for name, command in commands.choices.items()
    }


def report(*arguments):
    """What a successful command prints with ``--json``."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert cli.main([*map(str, arguments), "--json"]) == 0
    return json.loads(output.getvalue())


def samples(root):
    """The Python code of the README and of each page of the manual that has any."""
    found = {
        page.stem: re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text("utf-8"))
        for page in [root / "README.md", *root.glob("docs/*.md")]
    }
    return {name: "\n".join(blocks) for name, blocks in found.items() if blocks}
