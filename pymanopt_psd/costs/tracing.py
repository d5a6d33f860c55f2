"""Gradients and Hessian products by autograd, with a few derivative rules of our own.

The rules apply to our traces alone, so the user's autograd stays as it was.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.core import VJPNode, backward_pass
from autograd.tracer import isbox, new_box, notrace_primitives

from pymanopt_psd._arrays import Array
from pymanopt_psd.costs.rules import RULES

# Autograd numbers nested traces by one counter, which threads would share and spoil.
# These levels lie below any trace that it starts inside the cost.
_OUTER, _INNER = -0.5, -0.25


class _Node(VJPNode):
    def __init__(
        self, value: Any, fun: Any, args: Any, kwargs: Any, traced: Any, parents: Any
    ) -> None:
        rule = RULES.get(fun) if traced == (0,) else None
        pull = rule and rule(value, *args, **kwargs)
        if pull:
            self.parents, self.vjp = parents, lambda g: (pull(g),)
        else:
            super().__init__(value, fun, args, kwargs, traced, parents)


notrace_primitives[_Node] = notrace_primitives[VJPNode]


def record(
    function: Callable[[Any], Any], argument: Any, level: float = _INNER
) -> tuple[Any, Callable[[Any], Any]]:
    """The function's output, and the transpose of its derivative there."""
    output = function(new_box(argument, level, _Node.new_root()))
    if not (isbox(output) and output._trace == level):
        return output, lambda _: np.zeros(anp.shape(argument))
    node = output._node
    return output._value, lambda g: backward_pass(g, node)


class Trace:
    """The record of one gradient, replayed for each Hessian product.

    For z = x + iy autograd gives df/dx - i df/dy, so its results are conjugated.
    """

    def __init__(
        self, function: Callable[[Any], Any], argument: Array, second_order: bool
    ) -> None:
        def gradient_of(x: Any) -> Any:
            return record(lambda x: anp.real(anp.sum(function(x))), x)[1](np.array(1.0))

        if second_order:
            gradient, self._replay = record(gradient_of, argument, _OUTER)
        else:
            gradient = gradient_of(argument)
        self.gradient = np.asarray(gradient, argument.dtype).conj()

    def hessian(self, direction: Array) -> Array:
        """The Hessian is self-adjoint, so a reverse pass gives the forward product."""
        return np.asarray(self._replay(direction), direction.dtype).conj()
