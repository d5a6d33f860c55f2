"""Facial reduction: rows that force XF = 0 give way to that condition itself."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pymanopt_psd.problem import Multipliers, Problem
from pymanopt_psd.reformulations.base import Reformulation


def reduce_faces(problem: Problem) -> Reformulation | None:
    """The problem with the rows XF = 0, if its own rows imply any."""
    rows = problem.constraints
    return _Faces(problem) if rows and rows.with_faces is not rows else None


class _Faces(Reformulation):
    def __init__(self, problem: Problem) -> None:
        assert problem.constraints is not None
        self.count, rows, y = (
            problem.constraints.count,
            problem.constraints.with_faces,
            None,
        )
        if problem.multipliers is not None:
            y = np.pad(problem.multipliers, (0, rows.count - self.count))
            y[rows.forces_face] = 0  # These are vast, and the face's replace them.
        super().__init__(replace(problem, constraints=rows, multipliers=y))

    def multipliers(self, found: Multipliers) -> Multipliers:
        """The best multipliers of a face have a closed form, so none is sent back."""
        return found._replace(constraints=found.constraints[: self.count])
