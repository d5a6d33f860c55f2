"""All that pickles from earlier releases need.

A pickle names the module of each class, and holds its attributes by name. So a class
that ``tests/released`` stores keeps its name, and stays importable from where it was.
``Certificate``, ``Status`` and ``Evaluations`` were in ``solver.result``, and
``CorrelationResult`` in ``applications.correlation``, which both still import them.
"""

from __future__ import annotations

import dataclasses
import importlib
import sys
import types
from typing import Any

_DRIVER_ARGUMENTS = [
    "optimizer",
    "tolerance",
    "absolute_tolerance",
    "convex",
    "schedule",
    "max_rank",
    "max_time",
    "prove",
    "seed",
    "verbosity",
    "log_verbosity",
    "callback",
]


class _FormerSolverModule(types.ModuleType):
    """Where ``CVXPYSolver`` was. CVXPY is imported only if a pickle asks for it."""

    def __getattr__(self, name: str) -> Any:
        if name != "CVXPYSolver":
            raise AttributeError(name)
        return importlib.import_module("pymanopt_psd.conic.solver").CVXPYSolver


def register_former_modules() -> None:
    """Let the unpickler import the modules that are gone."""
    for name in "applications.conic", "applications.conic.solver":
        module = _FormerSolverModule(f"pymanopt_psd.{name}")
        module.__path__ = []
        sys.modules[module.__name__] = module


def manifold_state(state: dict[str, Any]) -> dict[str, Any]:
    """A manifold's attributes. Its equations were called its constraints."""
    return {"equations" if k == "constraints" else k: v for k, v in state.items()}


def driver_arguments(state: dict[str, Any]) -> dict[str, Any]:
    """Those of a ``RankEscalation`` that kept each as an attribute of its own."""
    limits = dataclasses.asdict(state["_limits"]) if "_limits" in state else {}
    return {k: state[f"_{k}"] for k in _DRIVER_ARGUMENTS if f"_{k}" in state} | limits
