"""What the user's CVXPY problem tells that its conic form does not."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from cvxpy import Problem
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.conj import conj
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.lambda_max import lambda_max
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.constraints import PSD, NonNeg, Zero

from pymanopt_psd._arrays import Array


class Model(NamedTuple):
    """The constraints and the variables that the rows and the columns belong to.

    Attributes:
        order: CVXPY's number for each row, if that differs from ours. It interleaves
            the rows of a stack of semidefinite cones, and ours follow one another.
        owners: For each constraint of the conic form, its position in the user's list,
            or -1 if CVXPY added it.
        groups: For each row of an equation or an inequality, its constraint.
        halves: For the real or imaginary part of a complex equation, the row of the
            other part. Any other row has its own number.
        mirrors: The same for the entries [i, j] and [j, i] of a square constraint.
        diagonals: For each such entry the row of [i, i], and otherwise -1.
        is_symmetry: Whether each such row is in an equation M == M.H, as the user or an
            eigenvalue atom wrote it.
        starts: The first column of each variable.
        squares: That column and the order, for each variable that is a square matrix
            with no symmetry.
        may_be_fraction: Whether each semidefinite cone may come from ``matrix_frac``.
    """

    order: Array | None
    owners: Array
    groups: Array
    halves: Array
    mirrors: Array
    diagonals: Array
    is_symmetry: Array
    starts: Array
    squares: list[tuple[int, int]]
    may_be_fraction: Array

    @property
    def lines(self) -> Array:
        """Labels for the row and the column of each entry of a square constraint.

        The entries of any other constraint share one label.
        """
        own = np.where(
            self.diagonals < 0, len(self.groups) + self.groups, self.diagonals
        )
        return np.array([own, own[self.mirrors]])

    def name(self, row: int) -> str:
        """What a message calls the equation or inequality in this row."""
        position = self.owners[self.groups[row]]
        if position < 0:
            return "a constraint that comes from an atom or a variable's attributes"
        own, half = np.flatnonzero(self.groups == self.groups[row]), self.halves[row]
        name = f"constraints[{position}]"
        if len(own) > 1:
            name = f"entry {row - own[0]} (in column order) of {name}"
        if half != row:
            name = f"the {'imaginary' if half < row else 'real'} part of {name}"
        return name


def read_model(constraints: Sequence[Any], shapes: dict[int, tuple[int, ...]]) -> Model:
    """The model behind these constraints of the conic form.

    Args:
        shapes: The shape of the variable that starts in each column.
    """
    problem = _calling_problem()
    given = problem.constraints if problem else []
    positions = {each.id: position for position, each in enumerate(given)}
    owners = np.array([positions.get(each.id, -1) for each in constraints], int)
    linear = [each for each in constraints if isinstance(each, Zero | NonNeg)]
    sizes = np.array([each.size for each in linear], int)
    numbers, ends = np.arange(sizes.sum()), np.cumsum(sizes)
    halves, mirrors = numbers.copy(), numbers.copy()
    diagonals = np.full(len(numbers), -1)
    for k, each in enumerate(linear):
        rows, shape = numbers[ends[k] - sizes[k] : ends[k]], each.shape
        if len(shape) > 1 and shape[-1] == shape[-2]:
            square = rows.reshape(shape, order="F")
            mirrors[square] = square.swapaxes(-1, -2)
            diagonals[square] = square.diagonal(axis1=-2, axis2=-1)[..., None]
        # The imaginary part of an equation comes right after its real part.
        if (
            isinstance(each, Zero)
            and k > 0
            and each.id not in positions
            and linear[k - 1].id in positions
            and linear[k - 1].shape == shape
            and given[owners[k - 1]].is_complex()
        ):
            halves[rows], halves[rows - len(rows)] = rows - len(rows), rows
            owners[k] = owners[k - 1]

    cones = [each for each in constraints if isinstance(each, PSD)]
    is_added = np.repeat(
        np.array([each.id not in positions for each in cones], bool),
        np.array([each.size // each.shape[-1] ** 2 for each in cones], int),
    )
    atoms: list[Any] = problem.atoms() if problem and is_added.any() else []
    has_eigenvalues = any(issubclass(atom, lambda_max) for atom in atoms)
    triangles = {each.size - each.size // each.shape[-1] for each in cones}
    is_symmetry = [
        isinstance(each, Zero)
        and (
            _is_symmetry(given[owner])
            if owner >= 0
            else has_eigenvalues and 2 * each.size in triangles
        )
        for each, owner in zip(linear, owners, strict=False)
    ]
    return Model(
        _row_order(constraints),
        owners,
        np.repeat(np.arange(len(sizes)), sizes),
        halves,
        mirrors,
        diagonals,
        np.repeat(np.array(is_symmetry, bool), sizes),
        np.sort(list(shapes)),
        [(k, s[0]) for k, s in shapes.items() if len(s) == 2 and s[0] == s[1] > 1],
        is_added & (MatrixFrac in atoms),
    )


def _is_symmetry(constraint: Any) -> bool:
    """Whether it only compares one expression with its own transpose."""
    parts, cores = list(constraint.args), []
    if len(constraint.shape) < 2:
        return False
    while parts:
        part = parts.pop()
        if isinstance(part, AddExpression | NegExpression | conj | transpose):
            parts += part.args
        elif part.shape or not part.is_zero():
            cores.append(id(part))
    return not (np.unique(cores, return_counts=True)[1] % 2).any()


def is_stack(constraint: Any) -> bool:
    """Whether it is a stack of semidefinite cones."""
    return isinstance(constraint, PSD) and len(constraint.shape) > 2


def _row_order(constraints: Sequence[Any]) -> Array | None:
    if not any(map(is_stack, constraints)):
        return None
    parts, start = [], 0
    for each in constraints:
        height = each.shape[-1] ** 2 if is_stack(each) else 1
        parts.append(start + np.arange(each.size).reshape(height, -1).T.ravel())
        start += each.size
    return np.concatenate(parts)


def _calling_problem() -> Problem | None:
    """The ``Problem`` one of whose methods has called us, if any.

    CVXPY hands a solver only the conic form. There the two parts of a complex equation
    look just like two real equations, of which the second may be small and meant.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if "self" in frame.f_code.co_varnames[:1] and isinstance(
            frame.f_locals.get("self"), Problem
        ):
            return frame.f_locals["self"]
    return None
