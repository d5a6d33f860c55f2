"""Certified low-rank optimization over positive semidefinite matrices, for Pymanopt.

The names below are the whole public interface. Each is imported on first use, so
that the manifolds load neither Numba nor any optional package.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_MODULES = {
    "manifolds.elliptope": ["Elliptope", "ComplexElliptope"],
    "manifolds.spectahedron": ["Spectahedron", "Spectrahedron", "ComplexSpectahedron"],
    "manifolds.blocks": ["BlockElliptope"],
    "manifolds.general": ["ConstrainedPSD"],
    "costs.linear": ["LinearCost"],
    "costs.functions": ["MatrixCost"],
    "costs.primitives": ["matmul", "entries"],
    "solver.driver": ["RankEscalation", "minimize"],
    "solver.result": ["Result", "Certificate", "Record", "Status"],
    "applications.maxcut": ["max_cut", "MaxCutResult"],
    "applications.correlation": ["nearest_correlation", "CorrelationResult"],
    "applications.rounding": ["round_phases", "round_rotations", "Rounding"],
    "applications.sparse_pca": ["sparse_pca", "SparsePCAResult"],
    "applications.sparse_pca.estimator": ["SparsePCA"],
    "io": ["read_graph", "read_sdpa", "read_table"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

# A star import must work without the extras.
__all__ = sorted(set(_HOMES) - {"SparsePCA"})


def __getattr__(name: str) -> Any:
    if name == "plotting":
        return importlib.import_module(f"{__name__}.plotting")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
