"""Facial reduction: replace constraints that force XF = 0 by that condition."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pymanopt_psd.problem import Multipliers, Problem
from pymanopt_psd.reformulations.base import Reformulation


def reduce_faces(problem: Problem) -> Reformulation | None:
    """The problem with the constraints XF = 0, if its own constraints imply any."""
    constraints = problem.constraints
    return (
        _Faces(problem)
        if constraints and constraints.with_faces is not constraints
        else None
    )


class _Faces(Reformulation):
    def __init__(self, problem: Problem) -> None:
        assert problem.constraints is not None
        self.count = problem.constraints.count
        constraints, y = problem.constraints.with_faces, None
        if problem.multipliers is not None:
            y = np.pad(problem.multipliers, (0, constraints.count - self.count))
            y[constraints.forces_face] = 0  # Huge; the face's replace them.
        super().__init__(replace(problem, constraints=constraints, multipliers=y))

    def multipliers(self, found: Multipliers) -> Multipliers:
        """The best multipliers of a face have a closed form, so none is sent back."""
        return found._replace(constraints=found.constraints[: self.count])
