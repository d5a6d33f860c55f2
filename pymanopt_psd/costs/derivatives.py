"""Costs whose derivatives the user has written, or another library makes."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal

import numpy as np

from pymanopt_psd._arrays import Array, norm
from pymanopt_psd.costs.base import Expansion
from pymanopt_psd.costs.functions import FunctionCost, FunctionExpansion
from pymanopt_psd.costs.mistakes import as_scalar


class DerivativesCost(FunctionCost):
    """A function of Y with its Euclidean gradient, and perhaps its Hessian.

    Both return new arrays that are shaped like Y.

    Args:
        gradient: A function, or True if ``function`` returns it beside the value.
    """

    in_turn = False
    """Whether the derivatives reuse what the last call of the cost has computed."""

    def __init__(
        self,
        function: Callable[[Array], Any],
        gradient: Callable[[Array], Any] | Literal[True],
        hessian: Callable[[Array, Array], Any] | None,
    ) -> None:
        super().__init__(function)
        self.gradient, self.hessian = gradient, hessian
        self.finite_differences = hessian is None
        self.latest: Array | None = None  # Where the user's code was last called.

    def at(self, point: Array) -> Expansion:
        kind = _JointExpansion if self.gradient is True else _GivenExpansion
        return kind(self, point)

    def prepare(self, Y: Array) -> None:
        """Set ``in_turn`` if a call of the cost elsewhere changes a derivative at Y."""
        other = Y * (1 + 1e-4 * np.random.default_rng(0).random((len(Y), 1)))

        def derivatives(disturbed: bool) -> Array:
            here = self.at(Y)
            here.value  # noqa: B018
            if disturbed:
                self.at(other).value  # noqa: B018
            first = here.gradient
            if disturbed and self.hessian:
                self.at(other).gradient  # noqa: B018
            return np.hstack([first, here.hessian(other)]) if self.hessian else first

        calm = derivatives(False)
        self.in_turn = not norm(derivatives(True) - calm) <= 1e-10 * norm(calm)


class _GivenExpansion(FunctionExpansion):
    def _call(self) -> Any:
        self.cost.latest = None  # Whatever the gradient kept is now out of date.
        return super()._call()

    def _derive(self) -> Array:
        if self.cost.in_turn:
            self._call()
        self.cost.latest = self.point
        return self.cost.gradient(self.point)

    @cached_property
    def gradient(self) -> Array:
        with np.errstate(all="ignore"):
            return self._derive()

    def _exact_hessian(self, direction: Array) -> Array:
        if self.cost.in_turn and self.cost.latest is not self.point:
            self._derive()
        return self.cost.hessian(self.point, direction)


class _JointExpansion(_GivenExpansion):
    def _call(self) -> Any:
        self.cost.latest = self.point
        value, self.gradient = self.cost.function(self.point)
        return value

    def _derive(self) -> Array:
        self.value = as_scalar(self._call())
        return self.gradient
