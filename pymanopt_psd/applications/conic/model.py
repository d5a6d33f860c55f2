"""What the user's CVXPY problem tells that its conic form does not."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from cvxpy import Problem
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.constraints import PSD, NonNeg, Zero

from pymanopt_psd._arrays import Array


class Model(NamedTuple):
    """The constraints and the variables that the rows and the columns belong to.

    Attributes:
        order: CVXPY's number for each row. It interleaves the rows of a stack of
            semidefinite cones, and ours follow one another.
        owners: For each row, the position of its constraint in the user's list, or -1
            if CVXPY added it.
        groups: For each row, the number of its constraint in the conic form.
        halves: For each row of a complex equation, that of its other part. Any other
            row has its own number.
        mirrors: The same for the entries [i, j] and [j, i] of a square equation or
            inequality.
        diagonals: For each such row, that of the entry [i, i], and otherwise -1.
        starts: The first column of each variable.
        has_fractions: Whether ``matrix_frac`` occurs.
    """

    order: Array
    owners: Array
    groups: Array
    halves: Array
    mirrors: Array
    diagonals: Array
    starts: Array
    has_fractions: bool

    def name(self, row: int) -> str:
        """What a message calls the constraint of this row."""
        position = self.owners[row]
        if position < 0:
            return "a constraint that comes from an atom or a variable's attributes"
        own = np.flatnonzero(self.groups == self.groups[row])
        entry = f"entry {row - own[0]} (in column order) of " * (len(own) > 1)
        is_imaginary = int(self.halves[row] < row)
        part = f"the {('real', 'imaginary')[is_imaginary]} part of "
        return f"{part * int(self.halves[row] != row)}{entry}constraints[{position}]"


def read_model(constraints: Sequence[Any], starts: Sequence[int]) -> Model:
    """The model behind these constraints of the conic form."""
    problem = _calling_problem()
    given = problem.constraints if problem else []
    positions = {each.id: position for position, each in enumerate(given)}
    owners = np.array([positions.get(each.id, -1) for each in constraints], int)
    sizes = np.array([each.size for each in constraints], int)
    order, ends = np.arange(sizes.sum()), np.cumsum(sizes)
    halves, mirrors, diagonals = order.copy(), order.copy(), np.full(len(order), -1)
    for k, each in enumerate(constraints):
        span, shape = slice(ends[k] - sizes[k], ends[k]), each.shape
        if isinstance(each, PSD) and len(shape) > 2:
            order[span] = order[span].reshape(shape[-1] ** 2, -1).T.ravel()
        if (
            isinstance(each, Zero | NonNeg)
            and len(shape) > 1
            and shape[-1] == shape[-2]
        ):
            rows = order[span].reshape(shape, order="F")
            mirrors[rows] = rows.swapaxes(-1, -2)
            diagonals[rows] = rows.diagonal(axis1=-2, axis2=-1)[..., None]
        # The imaginary part of an equation comes right after its real part.
        if (
            isinstance(each, Zero)
            and k
            and owners[k] < 0
            and constraints[k - 1].id in positions
            and constraints[k - 1].shape == shape
            and given[owners[k - 1]].is_complex()
        ):
            halves[span] -= sizes[k]
            halves[halves[span]], owners[k] = order[span], owners[k - 1]
    adds_cones = any(
        isinstance(each, PSD) and each.id not in positions for each in constraints
    )
    has_fractions = bool(problem and adds_cones and MatrixFrac in problem.atoms())
    groups = np.repeat(np.arange(len(sizes)), sizes)
    per_row = order, owners[groups], groups, halves, mirrors, diagonals
    return Model(*per_row, np.sort(starts), has_fractions)


def _calling_problem() -> Any:
    """The problem that is being compiled, if one of its methods has called us.

    CVXPY hands a solver only the conic form. There the two parts of a complex equation
    look just like two real equations, of which the second may be small and meant.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if "self" in frame.f_code.co_varnames[:1] and isinstance(
            caller := frame.f_locals.get("self"), Problem
        ):
            return caller
    return None
