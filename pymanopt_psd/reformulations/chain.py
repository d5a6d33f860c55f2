"""Reformulations applied in turn, and undone in reverse."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Sequence

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd._clock import OutOfTime
from pymanopt_psd.linalg.basis import Basis
from pymanopt_psd.problem import Hints, Multipliers, Problem
from pymanopt_psd.reformulations.base import Reformulation
from pymanopt_psd.reformulations.definite_constraint import hold_definite_constraint
from pymanopt_psd.reformulations.faces import reduce_faces
from pymanopt_psd.reformulations.factors import release_factors
from pymanopt_psd.reformulations.fixed_trace import hold_trace
from pymanopt_psd.reformulations.linearity import read_linear_cost
from pymanopt_psd.reformulations.scaling import scale
from pymanopt_psd.reformulations.slack import add_slack
from pymanopt_psd.reformulations.whitening import even_traces, whiten

Step = Callable[[Problem], Reformulation | None]
"""Reformulates a problem, or returns None if it does not apply."""

STEPS: Sequence[Step] = (
    read_linear_cost,
    release_factors,
    scale,
    whiten,
    even_traces,
    hold_definite_constraint,
    add_slack,
    reduce_faces,
    hold_trace,
)
NECESSARY: Sequence[Step] = (add_slack,)
"""The only steps that the paper's Algorithm 1 needs to run on every set."""


class Chain(Reformulation):
    """The steps that apply, each taken on the result of the one before."""

    def __init__(self, problem: Problem, steps: Sequence[Step] = ()) -> None:
        self.original, self.links = problem, []
        for step in steps:
            with contextlib.suppress(OutOfTime):  # The problem can do without it.
                if link := step(problem):
                    self.links.append(link)
                    problem = link.problem
        bases = [link.basis for link in self.links if link.basis]
        basis = functools.reduce(Basis.then, bases) if bases else None
        super().__init__(problem, basis)
        self.restores = any(link.restores for link in self.links)

    def point(self, Z: Array) -> Array:
        for link in reversed(self.links):
            Z = link.point(Z)
        return Z

    def multipliers(self, found: Multipliers) -> Multipliers:
        for link in reversed(self.links):
            found = link.multipliers(found)
        return found

    def refilled(self, Z: Array) -> Array:
        return self.links[-1].refilled(Z) if self.links else Z

    def hints(self) -> Hints | None:
        """What the verdict needs to know, if the chain has changed the manifold.

        A new manifold's matrices add up to I, so multipliers of -1 make S = I.
        """
        manifold, constraints = self.problem.manifold, self.problem.constraints
        if manifold is self.original.manifold and self.basis is None:
            return None
        count = manifold.equations.count
        unit = Multipliers(
            -np.ones(count), np.zeros(constraints.count if constraints else 0)
        )
        return Hints(self.basis, self.multipliers(unit) if count else None)
