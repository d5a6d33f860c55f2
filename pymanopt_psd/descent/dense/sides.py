"""The two sides from which the interior-point method can solve a standard form.

Each step solves a dense system with one unknown for each equation of its conic program.
That program may be the standard form itself. Or it may be the dual of the form's matrix
inequality, which has one equation for each degree of freedom that X has left. So a
large matrix in a few variables is cheap, though nearly every entry has an equation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.descent.dense.central_path import CentralPath
from pymanopt_psd.descent.dense.newton import Conic, NewtonSystem
from pymanopt_psd.descent.dense.standard_form import StandardForm
from pymanopt_psd.linalg.null_space import Solutions, solutions

_ROOM = 5e6
"""The most entries that the matrix inequality may have."""
_FEWER = 0.7
"""The inequality is worth forming if it has at most this share of the unknowns."""


class Point(NamedTuple):
    """A standard form's x, and the multipliers of its equations."""

    x: Array
    y: Array


class Side:
    """The standard form as it is. Each square of its cost is one more equation.

    Attributes:
        system: The linear system of a step.
    """

    def __init__(self, form: StandardForm) -> None:
        self.form = form
        self.system = NewtonSystem(self._conic())

    def path(self, x: Array, s: Array, y: Array) -> CentralPath:
        """The central path from the form's x, its dual s and its multipliers."""
        form = self.form
        return CentralPath(self.system, x, s, np.append(y, -2 * (form.Q @ x + form.q)))

    def point(self, path: CentralPath) -> Point:
        """Where the path stands."""
        return Point(path.x, path.y[: len(self.form.b)])

    def ray(self, path: CentralPath) -> Array:
        """Multipliers of the equations that may prove them infeasible."""
        return path.y[: len(self.form.b)]

    def divergence(self, path: CentralPath) -> tuple[float, float]:
        """How far from a proof of infeasibility, and from a direction of descent."""
        return path.divergence

    def _conic(self) -> Conic:
        form, squares = self.form, len(self.form.q)
        R = 0.5**0.5 * sparse.eye_array(squares, len(form.b) + squares, k=len(form.b))
        B, b = sparse.vstack([form.B, form.Q], format="csr"), np.append(form.b, -form.q)
        return Conic(form.stacks, form.model.space.face, form.c, B, b, R.tocsr())


class DualSide(Side):
    """With x = origin + basis @ z, the form is a matrix inequality in z.

    The conic program is its dual. That program's y is z, and its x is the form's s.
    """

    def __init__(self, form: StandardForm, free: Solutions) -> None:
        self.free = free
        # An inequality that the equations hold tight has a multiplier without limit.
        # It may as well be zero, and cost the others no digits.
        self._counts = np.diff(free.basis.tocsr().indptr) > 0
        self._counts[: form.model.space.size] = True
        super().__init__(form)

    def path(self, x: Array, s: Array, y: Array) -> CentralPath:
        return CentralPath(self.system, s, x, np.delete(x, self.free.columns))

    def point(self, path: CentralPath) -> Point:
        x = self.free.origin + self.free.basis @ path.y
        s = path.x * self._counts
        return Point(x, self.free.combination(self.form.gradient(x) - s))

    def ray(self, path: CentralPath) -> Array:
        return self.free.combination(-path.x)

    def divergence(self, path: CentralPath) -> tuple[float, float]:
        return path.divergence[::-1]

    def _conic(self) -> Conic:
        form, origin, basis = self.form, self.free.origin, self.free.basis
        b, R = -form.gradient(origin) @ basis, 2**0.5 * (form.Q @ basis)
        return Conic(form.stacks, None, origin, -basis.T.tocsr(), b, R)


def cheaper_side(form: StandardForm) -> Side:
    """The side with the smaller system."""
    equations, size = form.B.shape
    is_worthwhile = size - equations <= _FEWER * (equations + len(form.q))
    if is_worthwhile and form.model.space.face is None:
        free = solutions(form.B, form.b, _ROOM)
        if free and 0 < free.basis.shape[1] < equations + len(form.q):
            return DualSide(form, free)
    return Side(form)
