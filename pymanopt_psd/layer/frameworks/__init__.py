"""Autograd, JAX and PyTorch. Only those that the user has imported are loaded."""

from __future__ import annotations

import functools
import importlib
import sys
from collections.abc import Sequence
from typing import Any

from pymanopt_psd.layer.frameworks.base import Framework


def framework_of(values: Sequence[Any]) -> Framework:
    """The framework that these values belong to. NumPy's arrays go to autograd."""
    owners = [each for each in in_use() if any(map(each.owns, values))]
    if len(owners) > 1:
        names = " and ".join(each.name for each in owners)
        raise TypeError(f"the parameters mix arrays of {names}. Use one framework.")
    return owners[0] if owners else _loaded("autograd")


def in_use() -> list[Framework]:
    """Autograd, and then those of the others that have been imported."""
    others = (name for name in ("jax", "torch") if sys.modules.get(name))
    return [*map(_loaded, ["autograd", *others])]


@functools.cache
def _loaded(library: str) -> Framework:
    return importlib.import_module(f"{__name__}.for_{library}").Backend()
