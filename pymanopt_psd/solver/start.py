"""Before the first step: the starting point, and checks on the cost."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from pymanopt_psd._clock import OutOfTime, tick, until
from pymanopt_psd.costs.interior import centre, mixed, square
from pymanopt_psd.costs.iterate import Evaluations, Iterate
from pymanopt_psd.costs.mistakes import find_mistakes
from pymanopt_psd.costs.singularity import is_singular_at_boundary
from pymanopt_psd.reformulations.chain import Chain
from pymanopt_psd.solver.methods.full_rank import within_reach


class Size(NamedTuple):
    """The sensitivity of the cost at a random point, and the norm of that factor."""

    scale: float
    length: float


class Start:
    """The starting point, and what is learnt about the cost before the first step.

    Attributes:
        point: The start.
        size: The cost's sensitivity and the factor's norm at a random point.
        is_singular: Whether the gradient in X is infinite, or undefined, at low rank.
    """

    def __init__(
        self,
        chain: Chain,
        columns: int,
        max_rank: int,
        rng: np.random.Generator,
        counts: Evaluations,
    ) -> None:
        problem, self.original = chain.problem, chain.original
        cost, manifold, given = problem.cost, problem.manifold, problem.start
        equations = manifold.equations
        if max_rank < equations.min_columns:
            raise ValueError(
                f"max_rank is {max_rank}, but every feasible point has rank at least "
                f"{equations.min_columns}."
            )
        if given is not None:
            given = np.ascontiguousarray(given)
            columns = given.shape[1]
            if columns > max_rank:
                raise ValueError(
                    f"initial_point has {columns} columns, but max_rank is {max_rank}."
                )
        columns = min(columns, max_rank)
        self.cost, self.manifold, self.rng = cost, manifold, rng
        self.constraints, self.total = problem.constraints, problem.total
        self.max_rank, self.is_random, self.is_singular = max_rank, given is None, False
        Y = equations.sample(rng, columns, manifold.dtype) if given is None else given
        self.point = Iterate(cost, manifold, Y, counts)
        _evaluate(self.point)

    def examine(self, said_convex: bool) -> None:
        """Check the cost and find its scale, as far as time allows.

        Args:
            said_convex: Whether the cost is convex only on the user's word.
        """
        try:
            if self.cost.user_written:
                self._inspect()
            _require_finite(self.point)
            self.size = self._size()
            if said_convex:
                _check_convexity(self.point, self.is_singular, self.rng)
        except OutOfTime:
            with until(np.inf):
                _require_finite(self.point)
            self.size = Size(self.point.sensitivity, self.point.length)

    def _inspect(self) -> None:
        cost, manifold, rng = self.cost, self.manifold, self.rng
        reachable = within_reach(self.point.manifold, self.max_rank)
        if self.point.value < np.inf:
            cost.prepare(self.point.Y)
        # A cost that fails here has a mistake, which is named below.
        with contextlib.suppress(Exception):
            order = self.original.manifold.n
            self.is_singular = is_singular_at_boundary(
                cost, manifold, order, reachable, rng
            )
        if (
            self.is_singular
            and reachable
            and (self.is_random or not _is_inside(self.point))
        ):
            share = 0.5 if self.is_random else 1e-3
            Y = square(mixed(self.point.Y, centre(manifold), share))
            lifted = self.point.moved_to(Y)
            try:
                lifted.value  # noqa: B018
            except (ValueError, IndexError):
                self.is_singular = False
            else:
                self.point = lifted
        elif self.is_singular and self.is_random and self.max_rank < manifold.n:
            Y = manifold.equations.sample(rng, self.max_rank, manifold.dtype)
            self.point = self.point.moved_to(Y)
        if self.point.value < np.inf:
            find_mistakes(cost, manifold, self.point.Y, self.is_singular, rng)

    def _size(self) -> Size:
        start = random = self.point
        if not self.is_random:
            tick()
            manifold = start.manifold
            Y = manifold.equations.sample(self.rng, start.k, manifold.dtype)
            random = start.moved_to(Y)
        _check_range(start, random)
        if self.constraints and self.constraints.terms:
            return self._size_with_terms(random if random.value < np.inf else start)
        if not (random.value < np.inf and np.isfinite(random.sensitivity)):
            random = start
        # Among finitely many points, a random one may well be a minimum.
        discrete = random.manifold.dim == 0
        scale = random.sensitivity + (random.stiffness if discrete else 0.0)
        return Size(scale, random.length)

    def _size_with_terms(self, point: Iterate) -> Size:
        """The size with terms. One that is flat here counts by its largest weight."""
        assert self.constraints is not None
        whole = Iterate(self.total, point.manifold, point.Y, Evaluations())
        steepest = max(term.radius.mean() for term, _ in self.constraints.terms)
        least = steepest * point.length**2 / len(point.Y)
        return Size(max(whole.sensitivity, least), point.length)


def _evaluate(start: Iterate) -> None:
    try:
        start.value  # noqa: B018
    except (ValueError, IndexError) as error:
        words = "broadcast", "mismatch", "bounds", "reshape"
        if not any(word in str(error) for word in words):
            raise
        raise ValueError(
            f"the cost fails on Y of shape {start.Y.shape} ({error}). It is given the "
            "factor Y, and must work for any number of columns. Wrap a function of "
            "X = Y @ Y.T in MatrixCost, and check n."
        ) from error


def _is_inside(point: Iterate) -> bool:
    """Whether X has full rank, and the cost and its gradient are finite there."""
    full = point.k == len(point.Y) == point.rank
    return full and point.value < np.inf and bool(np.isfinite(point.gradient_norm))


def _require_finite(start: Iterate) -> None:
    advice = (
        " A cost that needs X to be invertible, as an unguarded entropy does, needs "
        f"all {len(start.Y)} columns: give the manifold k = n, and no max_rank."
    ) * (start.k < len(start.Y))
    if start.value == np.inf:
        raise ValueError(
            "the cost is NaN or infinite at the starting point. Check its data, or "
            f"pass an initial_point inside its domain.{advice}"
        )
    if not np.isfinite(start.expansion.gradient).all():
        raise ValueError(
            "the gradient is NaN or infinite at the starting point. The cost must be "
            f"smooth there: look for a square root, norm or logarithm of zero.{advice}"
        )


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


def _check_convexity(
    start: Iterate, is_singular: bool, rng: np.random.Generator
) -> None:
    """Refuse ``convex=True`` if a chord of f shows it false. Passing proves nothing."""
    manifold = start.manifold
    for _ in range(3):
        tick()
        other = manifold.equations.sample(rng, start.k, manifold.dtype)
        middle = square(mixed(start.Y, other, 0.5))
        end, between = (start.cost.at(Y).value for Y in (other, middle))
        excess = between - (start.value + end) / 2
        allowed = (1e-3 if is_singular else 1e-8) * (
            abs(start.value) + abs(end) + start.sensitivity
        )
        if excess > allowed and excess > 100 * start.noise:
            raise ValueError(
                f"convex=True, but the cost is not convex in X: it lies {excess:.3g} "
                "above a chord between two feasible points. Leave convex out to find "
                "a stationary point."
            )
