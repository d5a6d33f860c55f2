"""Before the first step: the manifold, the starting point and checks on the cost."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymanopt

from pymanopt_psd._memory import require_memory
from pymanopt_psd.costs.base import Cost
from pymanopt_psd.manifolds.elliptope import Elliptope
from pymanopt_psd.manifolds.quotient import PSDManifold
from pymanopt_psd.solver.iterate import Iterate
from pymanopt_psd.solver.result import Evaluations

_COPIES = 10
"""About how many arrays the size of the factor are alive at once."""


def as_manifold(manifold: Any) -> PSDManifold:
    """One of our manifolds: the one given, or our elliptope in place of Pymanopt's."""
    if isinstance(manifold, PSDManifold):
        return manifold
    if isinstance(manifold, pymanopt.manifolds.Elliptope):
        return Elliptope(*manifold.zero_vector(None).shape)
    raise TypeError(
        "the manifold must be one of pymanopt_psd's, such as Elliptope(n) or "
        f"Spectahedron(n), or Pymanopt's Elliptope; not {type(manifold).__name__}."
    )


def first_point(
    cost: Cost,
    manifold: PSDManifold,
    given: Any,
    columns: int,
    max_rank: int,
    rng: np.random.Generator,
) -> tuple[Iterate, float]:
    """The checked starting point, and the cost's sensitivity at a random one."""
    constraints = manifold.constraints
    if max_rank < constraints.min_columns:
        raise ValueError(
            f"max_rank is {max_rank}, but every feasible point has rank at least "
            f"{constraints.min_columns}."
        )
    if given is not None:
        given = manifold.as_point(given, "initial_point")
        columns = given.shape[1]
        if columns > max_rank:
            raise ValueError(
                f"initial_point has {columns} columns, but max_rank is {max_rank}."
            )
    columns = min(columns, max_rank)
    size = manifold.n * columns * np.dtype(manifold.dtype).itemsize
    if size > 1e7:
        require_memory(_COPIES * size, f"a factor of {manifold.n} x {columns}")

    Y = constraints.sample(rng, columns, manifold.dtype)
    random = Iterate(cost, manifold, Y, Evaluations())
    start = random if given is None else random.moved_to(given)
    try:
        start.value  # noqa: B018
    except (ValueError, IndexError) as error:
        if not any(word in str(error) for word in ("broadcast", "mismatch", "bounds")):
            raise
        raise ValueError(
            f"the cost fails on Y of shape {start.Y.shape} ({error}). It is given the "
            "factor Y: wrap a function of X = Y @ Y.T in MatrixCost, and check n."
        ) from error
    if start.value == np.inf:
        raise ValueError(
            "the cost is NaN or infinite at the starting point. Check its data, or "
            "pass an initial_point inside its domain; a cost that needs X to be "
            "invertible needs k = n."
        )
    cost.inspect(manifold, start.Y, rng)
    if cost.finite_differences:  # The inspection may just have settled that.
        random, start = random.moved_to(random.Y), start.moved_to(start.Y)
    _check_range(start, random)
    if not np.isfinite(start.gradient_norm):
        raise ValueError(
            "the gradient is NaN or infinite at the starting point. The cost must be "
            "smooth there: look for a square root, norm or logarithm of zero."
        )
    if not (random.value < np.inf and np.isfinite(random.sensitivity)):
        random = start
    # Among finitely many points, a random one may well be a minimum.
    discrete = random.manifold.dim == 0
    return start, random.sensitivity + (random.stiffness if discrete else 0.0)


def _check_range(start: Iterate, random: Iterate) -> None:
    """Refuse a gradient whose norm would overflow or underflow."""
    point = start
    if start.sensitivity <= 1e-130 and random.value < np.inf:
        point = random  # A given start may simply be optimal.
    if not 1e-130 < point.sensitivity < 1e130:
        largest = abs(point.expansion.gradient).max()
        if 0 < largest < (np.inf if point is start else 1):
            raise ValueError(
                f"the gradient's entries are of size {largest:.0e}, whose squares "
                "double precision cannot hold. Rescale the cost towards one."
            )


def check_convexity(start: Iterate, rng: np.random.Generator) -> None:
    """Refuse ``convex=True`` if a chord of f shows it false. Passing proves nothing."""
    manifold = start.manifold
    for _ in range(3):
        other = manifold.constraints.sample(rng, start.k, manifold.dtype)
        middle = np.hstack([start.Y, other]) / np.sqrt(2)
        end, between = (start.cost.at(Y).value for Y in (other, middle))
        excess = between - (start.value + end) / 2
        allowed = 1e-8 * (abs(start.value) + abs(end) + start.sensitivity)
        if excess > allowed and excess > 100 * start.noise:
            raise ValueError(
                f"convex=True, but the cost is not convex in X: it lies {excess:.3g} "
                "above a chord between two feasible points. Leave convex out to find "
                "a stationary point."
            )
