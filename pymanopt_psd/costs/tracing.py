"""Gradients and Hessian products by autograd, with a few derivative rules of our own.

The rules apply to our traces alone, so the user's autograd stays as it was.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import VJPNode

from pymanopt_psd._arrays import Array
from pymanopt_psd.costs.autograd_internals import (
    add_outgrads,
    container_take,
    getitem,
    getval,
    isbox,
    new_box,
    notrace_primitives,
    primitive_vjps,
    unboxed,
    unwrapped,
)
from pymanopt_psd.costs.rejoining import Move, move_of, rejoined
from pymanopt_psd.costs.rules import JOINT_RULES, RULES
from pymanopt_psd.costs.rules.squares import Part, joined_rule, part_of
from pymanopt_psd.costs.unpacking import Untraceable, Watch, describe

# Autograd numbers nested traces by one counter, which threads would share and spoil.
# These levels lie below any trace that it starts inside the cost.
_OUTER, _INNER = -0.5, -0.25
_TURNS = {anp.transpose: "transpose", anp.conj: "conjugate", anp.conjugate: "conjugate"}
_ADJOINT = set(_TURNS.values())
_RULE_ERRORS = (TypeError, NotImplementedError, AssertionError)
"""How a rule turns down its arguments."""


class _Node(VJPNode):
    name = "the argument"
    form: tuple[tuple[int, ...], bool] | None = None
    """For an array, its shape and whether it is complex."""
    dtype: Any = None
    outputs: range | None = None
    """For a tuple whose cotangent is a dict, the keys of its items."""
    part: Part | None = None
    turns: frozenset[str] | None = None
    """For the argument itself, whether it has been transposed, and conjugated."""
    is_gram = False
    move: Move | None = None
    watch: Watch | None = None

    def __init__(
        self, value: Any, fun: Any, args: Any, kwargs: Any, traced: Any, parents: Any
    ) -> None:
        self.name, self.form = getattr(fun, "__name__", fun), _form(value)
        self.dtype, self.watch = getattr(value, "dtype", None), parents[0].watch
        if self.watch:
            # Autograd would take an object array of traced scalars for a constant.
            if any(map(_holds_traced_entries, args)):
                raise Untraceable(describe(f"and {self.name} fails on the result"))
            is_read = fun is getitem and type(args[1]) is int
            self.watch.count(is_read, self.form is not None and self.form[0] == ())
        try:
            self._choose_rule(value, fun, args, kwargs, traced, parents)
        except _RULE_ERRORS as error:
            raise self.refusal(error) from error
        self.part = None if kwargs else part_of(fun, args, traced, parents)
        if fun in _TURNS and parents[0].turns is not None and len(args) == 1:
            plain = not kwargs and anp.ndim(args[0]) == 2
            self.turns = parents[0].turns ^ {_TURNS[fun]} if plain else None
        elif fun in (anp.matmul, anp.dot) and traced == (0, 1):
            left, right = (parent.turns for parent in parents)
            if left is not None and right is not None:
                idle = set() if anp.iscomplexobj(args[0]) else {"conjugate"}
                self.is_gram = left <= idle and right | idle == _ADJOINT

    def _choose_rule(
        self, value: Any, fun: Any, args: Any, kwargs: Any, traced: Any, parents: Any
    ) -> None:
        self.parents, first, pull = parents, parents[0], None
        if fun is container_take and first.outputs is not None:
            key = first.outputs[args[1]]
            if isinstance(key, range):
                self.outputs, self.vjp = key, lambda g: (g,)
            else:
                self.vjp = lambda g: ({key: g},)
            return
        if found := rejoined(fun, args, traced, parents):
            self.parents, self.vjp = found[:1], lambda g: (found[1](g),)
            return
        self.move = move_of(fun, args, kwargs, traced)
        joint = JOINT_RULES.get(unwrapped(fun))
        if joint and (pulls := joint(traced, value, *args, **kwargs)):
            self.vjp = pulls
            return
        if traced == (0,):
            if first.part and (pull := joined_rule(fun, args, kwargs, first.part)):
                self.parents = (first.part.node,)
            elif rule := RULES.get(unwrapped(fun)):
                pull = rule(value, *args, **kwargs)
        if pull:
            self.vjp = lambda g: (pull(g),)
            if isinstance(getval(value), tuple):
                self.outputs = range(len(value))
        elif fun not in primitive_vjps:
            raise NotImplementedError("autograd has no rule for it")
        elif "where" in kwargs:
            raise NotImplementedError("autograd ignores where=")
        else:
            super().__init__(value, fun, args, kwargs, traced, parents)

    def refusal(self, reason: object) -> Untraceable:
        return Untraceable(
            f"{self.name} has no derivative here ({reason}). Write it with other "
            "functions, or pass a gradient of your own."
        )


notrace_primitives[_Node] = notrace_primitives[VJPNode]


def _form(value: Any) -> tuple[tuple[int, ...], bool] | None:
    value = getval(value)
    return (value.shape, value.dtype.kind == "c") if hasattr(value, "dtype") else None


def _holds_traced_entries(value: Any) -> bool:
    is_of_objects = type(value) is np.ndarray and value.dtype.hasobject
    return is_of_objects and any(map(isbox, value.flat))


def _conformed(g: Any, node: _Node, parent: _Node) -> Any:
    """A cotangent with the shape and the field of the parent's value.

    Rules rely on both, but some of autograd's, as for ``where`` and ``concatenate``,
    pass on those of their own output.
    """
    found = _form(g)
    if found == parent.form or found is None or parent.form is None:
        return g
    (shape, is_complex), extra = parent.form, len(found[0]) - len(parent.form[0])
    if found[0] != shape:
        padded = (1,) * extra + shape
        if extra < 0 or any(
            n not in (1, m) for n, m in zip(padded, found[0], strict=True)
        ):
            raise node.refusal(f"its rule gives shape {found[0]} for shape {shape}")
        axes = tuple(axis for axis, length in enumerate(padded) if length == 1)
        g = anp.reshape(anp.sum(g, axes), shape)
    if found[1] != is_complex:
        g = g + 0j if is_complex else anp.real(g)
    return g


def _added_outputs(total: Any, g: Any, keys: range) -> tuple[dict[int, Any], bool]:
    """As ``add_outgrads``, for a tuple whose unused items have no cotangent."""
    sums = total[0] if total else {}
    if not isinstance(g, dict):  # The tuple was used whole.
        g = dict(zip(keys, add_outgrads(None, g)[0], strict=True))
    for key, part in g.items():
        sums[key] = sums[key] + part if key in sums else part
    return sums, True


class Tape:
    """A function's output, and the transpose of its derivative there."""

    def __init__(
        self, function: Callable[[Any], Any], argument: Any, level: float = _INNER
    ) -> None:
        self.shape = anp.shape(argument)
        root = _Node.new_root()
        root.turns, root.form = frozenset(), _form(argument)
        self.watch = Watch()
        root.watch = self.watch if level == _INNER else None  # Both see the same cost.
        output = function(new_box(argument, level, root))
        self.output, self.nodes = unboxed(output, level)

    @property
    def largest_array(self) -> int:
        """The entries of the largest array that the function computes."""
        return max((math.prod(n.form[0]) for n in self.nodes if n.form), default=0)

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
        for root in self.nodes[-1:]:
            root.form = self.shape, root.form[1]
        return True

    def pull(self, g: Any) -> Any:
        """One reverse pass."""
        if not self.nodes:
            return np.zeros(self.shape)
        sums: dict[_Node, Any] = {self.nodes[0]: (g, False)}
        for node in self.nodes:
            g = sums.pop(node)[0]
            try:
                parts = tuple(node.vjp(g))
            except _RULE_ERRORS as error:
                raise node.refusal(error) from error
            for parent, part in zip(node.parents, parts, strict=True):
                total = sums.get(parent)
                if parent.outputs is None:
                    sums[parent] = add_outgrads(total, _conformed(part, node, parent))
                else:
                    sums[parent] = _added_outputs(total, part, parent.outputs)
        return g


class Trace:
    """The record of one gradient, replayed for each Hessian product.

    For z = x + iy autograd gives df/dx - i df/dy, so its results are conjugated.

    Attributes:
        of_matrix: Whether derivatives are in X. They are if the argument is X, or if it
            is a Y of which the function uses only ``Y @ Y.T``.
        largest_array: The entries of the largest array that the function computes.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        argument: Array,
        second_order: bool,
        of_matrix: bool = False,
    ) -> None:
        self.of_matrix, self.second_order = of_matrix, second_order

        def gradient_of(x: Any) -> Any:
            tape = Tape(lambda x: anp.real(anp.sum(function(x))), x)
            self.value = float(getval(tape.output))
            self.of_matrix = of_matrix or (bool(tape.nodes) and tape.cut_at_gram())
            self.largest_array = tape.largest_array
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
