"""A model's constraints as equations with slacks, on a working set of inequalities."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array
from pymanopt_psd.descent.dense.model import Model

_AHEAD, _FEWEST = 3, 50
"""The working set grows by ``_AHEAD`` inequalities for each violated one, plus
``_FEWEST``, so that it seldom has to grow again."""


class StandardForm:
    """Minimize c @ x + d @ y² / 2 subject to Bx + d y - slacks = b.

    The inequalities come first, and they alone have slacks. The squares of the cost
    come last, and only they have a nonzero d: y is minus twice the residual of
    each.

    Args:
        chosen: Which of the model's lower bounds, and then of its upper, to take.

    Attributes:
        right_sides: The vector b.
        dual_regularization: The vector d, which adds to the Schur complement.
        loose: The span of the inequalities.
    """

    def __init__(self, model: Model, chosen: Array) -> None:
        self.model, self.chosen, space = model, chosen, model.space
        lower, upper = map(np.flatnonzero, chosen.reshape(2, -1))
        equal = np.flatnonzero(_is_used(model) & (model.lower == model.upper))
        self._sources = np.concatenate([lower, upper, equal])
        self._signs = np.repeat([1.0, -1.0, 1.0], [len(lower), len(upper), len(equal)])
        self.loose = slice(len(lower) + len(upper))
        parts = [sparse.diags_array(self._signs) @ model.A[self._sources]]
        right_sides = [model.lower[lower], -model.upper[upper], model.lower[equal]]
        if space.holds_trace:
            parts.append(sparse.csr_array(space.identity()[None]))
            right_sides.append(np.array([space.trace]))
        curved = np.flatnonzero(model.h)
        roots = sparse.diags_array(np.sqrt(model.h / 2), format="csr")[curved]
        self.B = sparse.vstack([*parts, model.Q, roots], format="csr")
        self.right_sides = np.concatenate(
            [*right_sides, -model.b, np.zeros(len(curved))]
        )
        self.dual_regularization = 0.5 * (
            np.arange(len(self.right_sides)) >= sum(map(len, right_sides))
        )

    @classmethod
    def near(cls, model: Model, x: Array, y: Array, count: int) -> StandardForm:
        """Choose ``count`` inequalities: those with a multiplier, then the tightest."""
        margins, y = _margins(model, x), np.pad(y, (0, len(model.lower) - len(y)))
        order = np.lexsort((margins, np.append(y <= 0, y >= 0)))
        chosen = np.zeros(len(margins), bool)
        chosen[order[:count]] = True
        return cls(model, chosen & (margins < np.inf))

    def widened(self, x: Array) -> StandardForm | None:
        """A form with more inequalities, if x violates any that were left out."""
        margins = np.where(self.chosen, np.inf, _margins(self.model, x))
        if not (violated := np.count_nonzero(margins < 0)):
            return None
        more = np.zeros(len(margins), bool)
        more[np.argsort(margins)[: _AHEAD * violated + _FEWEST]] = True
        return StandardForm(self.model, self.chosen | (more & (margins < np.inf)))

    def multipliers(self, y: Array) -> Array:
        """The multipliers of the extra constraints, from those of the rows of B."""
        count, own = self.model.constraints.count, y[: len(self._sources)]
        return np.bincount(self._sources, self._signs * own, count)[:count]

    def own_part(self, y: Array) -> Array:
        """These multipliers, but zero except on the manifold's equations."""
        is_own = self.dual_regularization == 0
        is_own[: len(self._sources)] = self._sources >= self.model.constraints.count
        return y * is_own

    def loose_multipliers(self, y: Array) -> Array:
        """The multipliers of the chosen inequalities. A wrong sign gives zero."""
        return np.maximum(self._signs[self.loose] * y[self._sources[self.loose]], 0)


def _is_used(model: Model) -> Array:
    return np.diff(model.A.indptr) > 0


def _margins(model: Model, x: Array) -> Array:
    """How far x is within each lower bound and then each upper; infinite for none."""
    values, is_loose = model.A @ x, _is_used(model) & (model.lower < model.upper)
    margins = [values - model.lower, model.upper - values]
    return np.where(is_loose, margins, np.inf).ravel()
