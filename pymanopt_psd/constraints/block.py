"""A block of constraints: a linear map of X, with its bounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.constraints.maps import (
    EntryMap,
    EquationMap,
    Map,
)
from pymanopt_psd.constraints.matrices import entry_map
from pymanopt_psd.constraints.nonsmooth import Nonsmooth, Support
from pymanopt_psd.manifolds.equations import ScalarConstraints
from pymanopt_psd.manifolds.product import ProductConstraints
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.manifolds.spectahedron import TraceConstraint


@dataclass(frozen=True, eq=False)
class ConstraintBlock:
    """lower <= map(X) <= upper.

    Attributes:
        shape, is_complex: The form of the user's multipliers. Complex ones take two
            real constraints each, all the real parts first.
        nonsmooth: A ball that lies within those bounds, or a term in their place.
        surplus: Where repeated equations have been given one right-hand side, how far
            the user's own lie above it.
        doubtful: Whether each is a half that may be only rounding error.
    """

    map: Map
    lower: Array
    upper: Array
    shape: tuple[int, ...]
    is_complex: bool = False
    nonsmooth: Nonsmooth | None = None
    surplus: Array | None = None
    doubtful: Array | bool = False

    @property
    def is_term(self) -> bool:
        """Whether the block is a nonsmooth term of the cost, and constrains nothing."""
        return isinstance(self.nonsmooth, Support)

    def fold(self, y: Array) -> Array:
        """Multipliers in the user's form. A term's are its subgradient u = -y."""
        y = 0.0 - y if self.is_term else y
        if self.is_complex:
            y = y[: len(y) // 2] + 1j * y[len(y) // 2 :]
        return y.reshape(self.shape)

    def unfold(self, y: Array) -> Array:
        """Multipliers in the user's form as a flat real vector; undoes ``fold``."""
        y = -y.ravel() if self.is_term else y.ravel()
        return np.concatenate([y.real, y.imag]) if self.is_complex else y.real


def own_block(manifold: PSDManifold) -> ConstraintBlock | None:
    """A manifold's scalar equations, or a cone's ``max_trace``, as constraints."""
    equations, n = manifold.equations, manifold.n
    if isinstance(equations, ProductConstraints):
        stack, lower, upper = equations.as_constraints()
        return ConstraintBlock(entry_map(stack, n, float), lower, upper, lower.shape)
    if isinstance(equations, ScalarConstraints):
        lower = upper = equations.values
    elif equations.count == 0 and equations.trace_bound < np.inf:
        lower, upper = np.array([-np.inf]), np.array([equations.trace_bound])
    else:
        return None
    found: Map
    if isinstance(equations, ScalarConstraints) and not isinstance(
        equations, TraceConstraint
    ):
        found = EquationMap(equations, manifold.dtype)
    else:
        found = EntryMap(np.arange(n), np.arange(n), np.ones((1, n)), n, manifold.dtype)
    return ConstraintBlock(found, lower, upper, lower.shape)
