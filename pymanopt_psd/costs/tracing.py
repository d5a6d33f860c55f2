"""Gradients and Hessian products by autograd, with a few derivative rules of our own.

The rules apply to our traces alone, so the user's autograd stays as it was.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.core import VJPNode, add_outgrads
from autograd.tracer import getval, isbox, new_box, notrace_primitives
from autograd.util import toposort

from pymanopt_psd._arrays import Array
from pymanopt_psd.costs.rules import MODULI, RULES, squared_modulus

# Autograd numbers nested traces by one counter, which threads would share and spoil.
# These levels lie below any trace that it starts inside the cost.
_OUTER, _INNER = -0.5, -0.25


class _Node(VJPNode):
    modulus_of: Any = None

    def __init__(
        self, value: Any, fun: Any, args: Any, kwargs: Any, traced: Any, parents: Any
    ) -> None:
        pull = None
        if traced == (0,):
            z = parents[0].modulus_of
            if z is not None and (pull := squared_modulus(z, fun, *args[1:])):
                parents = parents[0].parents
            elif rule := RULES.get(fun):
                pull = rule(value, *args, **kwargs)
        if pull:
            self.parents, self.vjp = parents, lambda g: (pull(g),)
        else:
            super().__init__(value, fun, args, kwargs, traced, parents)
        if fun in MODULI:
            self.modulus_of = args[0]


notrace_primitives[_Node] = notrace_primitives[VJPNode]


class Tape:
    """A function's output, and the transpose of its derivative there."""

    def __init__(
        self, function: Callable[[Any], Any], argument: Any, level: float = _INNER
    ) -> None:
        self.shape = anp.shape(argument)
        self.output = output = function(new_box(argument, level, _Node.new_root()))
        self.nodes = []
        if isbox(output) and output._trace == level:
            self.output, self.nodes = output._value, list(toposort(output._node))

    def pull(self, g: Any) -> Any:
        """One reverse pass."""
        if not self.nodes:
            return np.zeros(self.shape)
        sums = {self.nodes[0]: (g, False)}
        for node in self.nodes:
            g = sums.pop(node)[0]
            for parent, part in zip(node.parents, node.vjp(g), strict=True):
                sums[parent] = add_outgrads(sums.get(parent), part)
        return g


class Trace:
    """The record of one gradient, replayed for each Hessian product.

    For z = x + iy autograd gives df/dx - i df/dy, so its results are conjugated.
    """

    def __init__(
        self, function: Callable[[Any], Any], argument: Array, second_order: bool
    ) -> None:
        def gradient_of(x: Any) -> Any:
            tape = Tape(lambda x: anp.real(anp.sum(function(x))), x)
            self.value = float(getval(tape.output))
            return tape.pull(np.array(1.0))

        if second_order:
            self._tape = Tape(gradient_of, argument, _OUTER)
        gradient = self._tape.output if second_order else gradient_of(argument)
        self.gradient = np.asarray(gradient, argument.dtype).conj()

    def hessian(self, direction: Array) -> Array:
        """The Hessian is self-adjoint, so a reverse pass gives the forward product."""
        return np.asarray(self._tape.pull(direction), direction.dtype).conj()
