"""A quick start, for a process that runs the command and nothing else."""

from __future__ import annotations

import atexit
import gc
import importlib
import sys

_FRAMEWORKS = ("jax", "tensorflow", "torch")


def start_quickly() -> None:
    """Import Pymanopt with as little else as possible."""
    # Searching Numba's many objects for cycles, while they are imported and again at
    # exit, would take a third of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)

    # Pymanopt imports each framework that is installed, which takes seconds, and no
    # command uses one. A None in sys.modules makes the import fail. It must not stay,
    # as other libraries take any entry there for a module.
    hidden = [name for name in _FRAMEWORKS if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        importlib.import_module("pymanopt")
    finally:
        for name in hidden:
            del sys.modules[name]
