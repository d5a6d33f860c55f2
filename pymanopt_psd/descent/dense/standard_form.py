"""A model as equations on a cone, for a working set of its inequalities."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix, norm
from pymanopt_psd.constraints.system import Constraints
from pymanopt_psd.descent.dense.model import Model
from pymanopt_psd.descent.dense.space import Stack

_AHEAD, _FEWEST = 3, 50
"""The working set grows by ``_AHEAD`` inequalities for each violated one, plus
``_FEWEST``, so that it seldom has to grow again."""
_ROOMY = 10
"""A start that knows nothing has this many times the expected trace."""
_CLEAR = 1e-7
"""The least share of its own norm by which a start is inside the cone. The eigenvalues
of XS then stay clear of rounding."""


def has_standard_form(constraints: Constraints) -> bool:
    """Whether all is linear but for terms of single values, such as an l1 norm."""
    return not constraints.balls and all(
        term.groups.shape[1] == 1 and term.set.has_origin and not term.is_complex
        for term, _ in constraints.terms
    )


class StandardForm:
    """Minimize c @ x + |Qx + q|² subject to Bx = b, for x in a product of cones.

    x holds X, and then some numbers that are not negative: a slack for each inequality,
    and the positive and the negative part of each value in a term.

    Args:
        chosen: Which of the model's lower bounds, and then of its upper, to take.

    Attributes:
        stacks: The cones. The last has those numbers, if there are any.
    """

    def __init__(self, model: Model, chosen: Array) -> None:
        self.model, self.chosen = model, chosen
        space, constraints = model.space, model.constraints
        lower, upper = map(np.flatnonzero, chosen.reshape(2, -1))
        terms = np.flatnonzero(constraints.in_terms)
        equal = np.flatnonzero(_is_used(model) & (model.lower == model.upper))
        self._sources = np.concatenate([lower, upper, terms, equal])
        centres = constraints.bounds(np.zeros(constraints.count))
        self.b = np.concatenate(
            [model.lower[lower], model.upper[upper], centres[terms], model.lower[equal]]
        )
        A = model.A[self._sources]
        if space.holds_trace:
            A = sparse.vstack([A, sparse.csr_array(space.identity()[None])])
            self.b = np.append(self.b, space.trace or 0.0)

        loose, count = len(lower) + len(upper), len(terms)
        self._owners = np.append(np.arange(loose + count), loose + np.arange(count))
        self._signs = np.repeat(
            [-1.0, 1, -1, 1], [len(lower), len(upper), count, count]
        )
        numbers = len(self._owners)
        slacks = self._signs, (self._owners, np.arange(numbers))
        parts = [A, sparse.csr_array(slacks, (len(self.b), numbers))]
        self.B = sparse.hstack(parts, format="csr")
        slopes = [-s * constraints.tight(centres + s)[terms] for s in (1, -1)]
        self.c = np.concatenate([model.c, np.zeros(loose), *slopes])
        self.stacks = space.stacks + [Stack(numbers, 1, False, space.size)] * (
            numbers > 0
        )

        curved = np.flatnonzero(model.h)
        roots = sparse.diags_array(np.sqrt(model.h / 2), format="csr")[curved]
        self.Q = sparse.vstack([model.Q, roots], format="csr")
        self.Q.resize(self.Q.shape[0], len(self.c))
        self.q = np.append(model.b, np.zeros(len(curved)))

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
        margins = _margins(self.model, x[: self.model.space.size])
        margins = np.where(self.chosen, np.inf, margins)
        if not (violated := np.count_nonzero(margins < 0)):
            return None
        more = np.zeros(len(margins), bool)
        more[np.argsort(margins)[: _AHEAD * violated + _FEWEST]] = True
        return StandardForm(self.model, self.chosen | (more & (margins < np.inf)))

    def start(
        self, Y: Array, y: Array, own: Matrix, length: float, doubt: float
    ) -> tuple[Array, Array, Array]:
        """An x, its dual s and multipliers, between a guess and large multiples of I.

        Args:
            Y, y, own: The guess, as in ``Model.dual``.
            length: The norm of a typical factor.
            doubt: The share of the way to go from the guess.
        """
        model, space = self.model, self.model.space
        x, identity = space.vector(Y), space.identity()
        size = _ROOMY * length**2 / space.n
        s = model.cone.project(model.dual(x, y, own)) if doubt < 1 else 0 * x
        force = (
            norm(model.gradient(size * identity)) + norm(self.c[space.size :]) or 1.0
        )
        x, s = (
            (1 - doubt) * guess + max(doubt * typical, _CLEAR * norm(guess)) * identity
            for guess, typical in ((x, size), (s, force))
        )
        excess = self.B @ np.pad(x, (0, len(self._owners))) - self.b
        margins = -self._signs * excess[self._owners]
        slacks = np.maximum(margins, 0) + doubt * np.maximum(size, -margins)
        pulls = self.c[space.size :] - self._signs * y[self._sources[self._owners]]
        duals = (1 - doubt) * np.maximum(pulls, 0)
        duals += doubt * size * force / np.maximum(size, abs(margins))
        rows = np.zeros(len(self.b))
        rows[: len(self._sources)] = (1 - doubt) * np.pad(y, (0, len(model.lower)))[
            self._sources
        ]
        rows[self._owners] = self._signs * (self.c[space.size :] - duals)
        return np.append(x, slacks), np.append(s, duals), rows

    def value(self, x: Array) -> float:
        """The cost at x, up to a constant."""
        return float(self.c @ x + norm(self.Q @ x + self.q) ** 2)

    def gradient(self, x: Array) -> Array:
        """The gradient of the cost at x."""
        return self.c + 2 * (self.Q @ x + self.q) @ self.Q if len(self.q) else self.c

    def multipliers(self, y: Array) -> Array:
        """The multipliers of the extra constraints, from those of the rows of B."""
        constraints = self.model.constraints
        found = np.bincount(self._sources, y[: len(self._sources)], constraints.count)
        return constraints.normalized(found[: constraints.count] * constraints.scales)

    def normal(self, y: Array, Y: Array) -> Array:
        """The sum of y_i A_i Y over the manifold's equations."""
        is_own = np.ones(len(y), bool)
        is_own[: len(self._sources)] = self._sources >= self.model.constraints.count
        return self.model.space.product((y * is_own) @ self.B, Y)


def _is_used(model: Model) -> Array:
    return np.diff(model.A.indptr) > 0


def _margins(model: Model, x: Array) -> Array:
    """How far x is within each lower bound and then each upper; infinite for none."""
    values, is_loose = model.A @ x, _is_used(model) & (model.lower < model.upper)
    margins = [values - model.lower, model.upper - values]
    return np.where(is_loose, margins, np.inf).ravel()
