"""The variables that CVXPY adds for squares and norms, and how to do without them."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.applications.conic.refusal import Unsupported

_DEPTH = 8
"""The deepest nesting of norms that is followed."""


class Magnitudes:
    """Each variable t outside the matrix, as a norm or a sum of squares.

    One cone, head >= ‖body‖, must define t. Two inequalities head >= ±body count as
    one. It says either of

        a t >= ‖tail‖                   so that t² >= ‖tail‖² / a², a norm, or
        a t + k >= ‖(a t - k, tail)‖    so that t >= ‖tail‖² / 4ak, a sum of squares.

    Each row of a tail is affine in the matrix, or a multiple of a norm. If the
    objective rises with each t, the cones are tight at the optimum, so each left side,
    t² or t, is a sum of squares of affine functions. Any other use of t is refused.

    Attributes:
        plain: The equations and inequalities that concern the matrix alone.
        norms: Whether each entry of x is a norm.
        tails, owners: The rows of all tails, with those divisors, and the t of each.
        nested: Whether each of those rows is a norm.
    """

    def __init__(self, G: sparse.csr_array, dims: Any, others: Array) -> None:
        mentions, linear = G[:, others], dims.zero + dims.nonneg
        used = np.diff(mentions.indptr)[:linear] > 0
        self.plain, sides = np.flatnonzero(~used), np.flatnonzero(used)
        _require(len(sides) % 2 == 0 and not used[: dims.zero].any())
        sides = sides[np.argsort(mentions.indices[mentions.indptr[sides]])]
        pick = sparse.eye_array(G.shape[0], format="csr")
        one, other = pick[sides[::2]] / 2, pick[sides[1::2]] / 2
        sizes = np.array(dims.soc, int)
        tips = linear + np.cumsum(sizes) - sizes
        rest = np.setdiff1d(np.arange(linear, G.shape[0]), tips)
        self.to_heads = sparse.csr_array(sparse.vstack([one + other, pick[tips]]))
        self.to_bodies = sparse.csr_array(sparse.vstack([one - other, pick[rest]]))
        heads, bodies = self.to_heads @ G, self.to_bodies @ G
        lengths = np.append(np.ones(len(sides) // 2, int), sizes - 1)
        self.G, self.cones = G, np.repeat(np.arange(len(lengths)), lengths)

        slopes, k = heads[:, :-1], heads[:, [-1]].toarray().ravel()
        self.variables, a = slopes.indices, slopes.data
        _require((np.diff(slopes.indptr) == 1).all() and lengths.all())
        _require((a > 0).all() and (k >= 0).all())
        _require(np.array_equal(np.sort(self.variables), np.flatnonzero(others)))
        firsts = (np.cumsum(lengths) - lengths)[k > 0]
        _require(_mirrored(heads[k > 0], bodies[firsts]))
        self.norms = np.zeros(len(others), bool)
        self.norms[self.variables] = k == 0
        self.divisors = np.where(k > 0, 4 * a * k, a * a)

        kept = np.delete(np.arange(len(self.cones)), firsts)
        scales = self.divisors[self.cones[kept]] ** -0.5
        self.tails, self.owners = bodies[kept], self.variables[self.cones[kept]]
        self.tails.data *= np.repeat(scales, np.diff(self.tails.indptr))
        self.nested = np.diff(self.tails[:, others].indptr) > 0
        inner = self.tails[self.nested]
        _require(inner.nnz == inner.shape[0] and self.norms[inner.indices].all())

    def spread(self, weights: Array) -> Array:
        """Add to the weight of each left side what it inherits from those around it."""
        inner, outer = self.tails[self.nested], self.owners[self.nested]
        total, reached = weights.copy(), np.ones(len(weights))
        for _ in range(_DEPTH):
            weights = inner.power(2).T @ weights[outer]
            reached = abs(inner).T @ reached[outer]
            total += weights
        _require(not reached.any())
        return total

    def complete(self, x: Array) -> None:
        """Fill in these variables, from the innermost outwards."""
        for _ in range(_DEPTH if self.nested.any() else 1):
            sums = np.bincount(self.owners, (self.tails @ x) ** 2, len(x))
            x[self.variables] = np.where(self.norms, sums**0.5, sums)[self.variables]

    def duals(self, x: Array, weights: Array) -> Array:
        """The multipliers of the cones, (head, -body) times the spread weights."""
        rates, rows = 2 * weights[self.variables] / self.divisors, self.G @ x
        heads = rates * (self.to_heads @ rows)
        bodies = rates[self.cones] * (self.to_bodies @ rows)
        return self.to_heads.T @ heads - self.to_bodies.T @ bodies


def _mirrored(heads: sparse.csr_array, firsts: sparse.csr_array) -> bool:
    """Whether beside each head a t + k stands a t - k, or its negative."""
    return not (abs(firsts) != heads).nnz and bool(
        (firsts.data[::2] * firsts.data[1::2] < 0).all()
    )


def _require(condition: Any) -> None:
    if not condition:
        raise Unsupported(
            "a second variable, or a function that needs one, such as max or norm1, "
            "or a norm or square in a constraint"
        )
