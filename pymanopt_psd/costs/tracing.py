"""Gradients and Hessian products by autograd, with a few derivative rules of our own.

The rules apply to our traces alone, so the user's autograd stays as it was.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.core import VJPNode, add_outgrads
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.tracer import getval, isbox, new_box, notrace_primitives
from autograd.util import toposort

from pymanopt_psd._arrays import Array
from pymanopt_psd.costs.rules import MODULI, RULES, squared_modulus
from pymanopt_psd.costs.unpacking import Untraceable, Watch, describe

# Autograd numbers nested traces by one counter, which threads would share and spoil.
# These levels lie below any trace that it starts inside the cost.
_OUTER, _INNER = -0.5, -0.25
_TURNS = {anp.transpose: "transpose", anp.conj: "conjugate", anp.conjugate: "conjugate"}
_ADJOINT = set(_TURNS.values())


class _Node(VJPNode):
    modulus_of: Any = None
    turns: frozenset[str] | None = None
    """For the argument itself, whether it has been transposed, and conjugated."""
    is_gram = False
    watch: Watch | None = None
    unpacked_by: str | None = None
    """For a scalar, the function of autograd's that took its source array apart."""

    def __init__(
        self, value: Any, fun: Any, args: Any, kwargs: Any, traced: Any, parents: Any
    ) -> None:
        if watch := parents[0].watch:
            self._report(watch, value, fun, args, parents)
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
        elif fun in _TURNS and parents[0].turns is not None and len(args) == 1:
            plain = not kwargs and anp.ndim(args[0]) == 2
            self.turns = parents[0].turns ^ {_TURNS[fun]} if plain else None
        elif fun in (anp.matmul, anp.dot) and traced == (0, 1):
            left, right = (parent.turns for parent in parents)
            if left is not None and right is not None:
                idle = set() if anp.iscomplexobj(args[0]) else {"conjugate"}
                self.is_gram = left <= idle and right | idle == _ADJOINT

    def _report(
        self, watch: Watch, value: Any, fun: Any, args: Any, parents: Any
    ) -> None:
        self.watch = watch
        watch.calls += 1
        if fun is ArrayBox.__getitem__ and type(args[1]) is int:
            self.unpacked_by = watch.read(parents[0], getval(args[0]).shape, args[1])
        elif watch.function:
            # Autograd would take an object array of traced scalars for a constant.
            if any(type(arg) is np.ndarray and arg.dtype.hasobject for arg in args):
                raise Untraceable(
                    describe(watch.function, f"and {fun.__name__} fails on the result")
                )
            if np.isscalar(getval(value)):
                sources = (parent.unpacked_by for parent in parents)
                self.unpacked_by = next(filter(None, sources), None)
        if self.unpacked_by:
            watch.count_scalar(self.unpacked_by)


notrace_primitives[_Node] = notrace_primitives[VJPNode]


class Tape:
    """A function's output, and the transpose of its derivative there."""

    def __init__(
        self, function: Callable[[Any], Any], argument: Any, level: float = _INNER
    ) -> None:
        self.shape = anp.shape(argument)
        root = _Node.new_root()
        root.turns = frozenset()
        watch = Watch()
        root.watch = watch if level == _INNER else None  # The outer sees the same cost.
        try:
            output = function(new_box(argument, level, root))
        except (TypeError, AttributeError) as error:
            if isinstance(error, Untraceable) or not watch.function:
                raise
            outcome = f"and then fails ({error})"
            raise Untraceable(describe(watch.function, outcome)) from error
        self.output, self.nodes = output, []
        if isbox(output) and output._trace == level:
            self.output, self.nodes = output._value, list(toposort(output._node))

    def cut_at_gram(self) -> bool:
        """Make YY* the argument, if the function sees Y only through that.

        Returns:
            Whether it does. If not, the tape is unchanged.
        """
        rest = [node for node in self.nodes if node.turns is None]
        for node in rest:
            if not node.is_gram and any(p.turns is not None for p in node.parents):
                return False
        for node in rest:
            if node.is_gram:
                node.parents, node.vjp = self.nodes[-1:], lambda g: (g,)
        self.nodes, self.shape = rest + self.nodes[-1:], (self.shape[0],) * 2
        return True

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

    Attributes:
        of_matrix: Whether derivatives are in X. They are if the argument is X, or if it
            is a Y of which the function uses only ``Y @ Y.T``.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        argument: Array,
        second_order: bool,
        of_matrix: bool = False,
    ) -> None:
        self.of_matrix = of_matrix

        def gradient_of(x: Any) -> Any:
            tape = Tape(lambda x: anp.real(anp.sum(function(x))), x)
            self.value = float(getval(tape.output))
            self.of_matrix = of_matrix or (bool(tape.nodes) and tape.cut_at_gram())
            return tape.pull(np.array(1.0))

        if second_order:
            self._tape = Tape(gradient_of, argument, _OUTER)
            if self.of_matrix and not of_matrix:
                self._tape.cut_at_gram()  # It holds the same uses of Y as the inner.
        gradient = self._tape.output if second_order else gradient_of(argument)
        self.gradient = np.asarray(gradient, argument.dtype).conj()

    def hessian(self, direction: Array) -> Array:
        """The Hessian is self-adjoint, so a reverse pass gives the forward product."""
        return np.asarray(self._tape.pull(direction), direction.dtype).conj()
