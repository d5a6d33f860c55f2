"""Certified low-rank optimization over positive semidefinite matrices, for Pymanopt.

The names below are the whole public interface. Each is imported on first use, so
that the manifolds load neither Numba nor any optional package.
"""

from __future__ import annotations

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

from pymanopt_psd._stored import register_former_modules

if TYPE_CHECKING:  # The same names, for editors and type checkers.
    from pymanopt_psd.applications.correlation import (
        CorrelationResult,
        nearest_correlation,
        nearest_covariance,
    )
    from pymanopt_psd.applications.maxcut import MaxCutResult, max_cut
    from pymanopt_psd.applications.poses import Poses, optimize_poses
    from pymanopt_psd.applications.rounding import (
        Rounding,
        round_phases,
        round_rotations,
    )
    from pymanopt_psd.applications.sparse_pca import SparsePCAResult, sparse_pca
    from pymanopt_psd.applications.sparse_pca.estimator import SparsePCA
    from pymanopt_psd.conic.solver import CVXPYSolver
    from pymanopt_psd.constraints.kinds import (
        EntryConstraint,
        FunctionConstraint,
        LinearConstraint,
    )
    from pymanopt_psd.constraints.terms import Hinge, Maximum, Norm, NormConstraint
    from pymanopt_psd.costs.functions import MatrixCost
    from pymanopt_psd.costs.linear import LinearCost
    from pymanopt_psd.costs.primitives import entries, matmul
    from pymanopt_psd.io import read_graph, read_sdpa, read_table
    from pymanopt_psd.io.g2o import read_g2o, write_g2o
    from pymanopt_psd.layer import Layer, NotDifferentiable
    from pymanopt_psd.manifolds.blocks import BlockElliptope
    from pymanopt_psd.manifolds.cone import ComplexPSDCone, PSDCone
    from pymanopt_psd.manifolds.elliptope import ComplexElliptope, Elliptope
    from pymanopt_psd.manifolds.general import ConstrainedPSD
    from pymanopt_psd.manifolds.spectahedron import (
        ComplexSpectahedron,
        Spectahedron,
        Spectrahedron,
    )
    from pymanopt_psd.programs.pose_graph import PoseGraph
    from pymanopt_psd.solver.driver import RankEscalation, certify, minimize
    from pymanopt_psd.solver.result import Certificate, Record, Result, Status

__version__ = "0.3.0"

_MODULES = {
    "manifolds.elliptope": ["Elliptope", "ComplexElliptope"],
    "manifolds.spectahedron": ["Spectahedron", "Spectrahedron", "ComplexSpectahedron"],
    "manifolds.blocks": ["BlockElliptope"],
    "manifolds.general": ["ConstrainedPSD"],
    "manifolds.cone": ["PSDCone", "ComplexPSDCone"],
    "constraints.kinds": ["LinearConstraint", "EntryConstraint", "FunctionConstraint"],
    "constraints.terms": ["Norm", "Hinge", "Maximum", "NormConstraint"],
    "costs.linear": ["LinearCost"],
    "costs.functions": ["MatrixCost"],
    "costs.primitives": ["matmul", "entries"],
    "solver.driver": ["RankEscalation", "minimize", "certify"],
    "solver.result": ["Result", "Certificate", "Record", "Status"],
    "layer": ["Layer", "NotDifferentiable"],
    "applications.maxcut": ["max_cut", "MaxCutResult"],
    "applications.correlation": [
        "nearest_correlation",
        "nearest_covariance",
        "CorrelationResult",
    ],
    "applications.poses": ["optimize_poses", "Poses"],
    "applications.rounding": ["round_phases", "round_rotations", "Rounding"],
    "applications.sparse_pca": ["sparse_pca", "SparsePCAResult"],
    "applications.sparse_pca.estimator": ["SparsePCA"],
    "programs.pose_graph": ["PoseGraph"],
    "conic.solver": ["CVXPYSolver"],
    "io": ["read_graph", "read_sdpa", "read_table"],
    "io.g2o": ["read_g2o", "write_g2o"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

_EXTRAS = {"CVXPYSolver": "cvxpy", "SparsePCA": "sklearn", "plotting": "matplotlib"}

# A star import must work without the extras.
__all__ = sorted(_HOMES.keys() - _EXTRAS.keys())

register_former_modules()


def __getattr__(name: str) -> Any:
    if name not in _HOMES and name != "plotting":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}.{_HOMES.get(name, name)}")
    value = globals()[name] = getattr(module, name) if name in _HOMES else module
    return value


def __dir__() -> list[str]:
    """The names that can be imported, since help() and completion fetch each one."""
    extras = (name for name, need in _EXTRAS.items() if importlib.util.find_spec(need))
    return [*__all__, *extras, "__version__"]
