"""Pieces of one array that are joined again, traced as one operation.

A function on a product gets an argument for each factor, and often begins by stacking
them. Its derivatives then need no loop over the factors.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import autograd.numpy as anp
import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.costs.autograd_internals import (
    array_from_args,
    array_from_array,
    concatenate_args,
    getitem,
    unwrapped,
)

Move = Callable[[Array], Array]

_MOVES = {
    getitem,
    array_from_array,
    anp.atleast_1d,
    anp.atleast_2d,
    anp.expand_dims,
    anp.transpose,
}
"""Functions that only pick or rearrange entries."""
_JOINS = {concatenate_args, array_from_args}
_MANY = 8


def move_of(fun: Any, args: Sequence[Any], kwargs: Any, traced: Any) -> Move | None:
    """The same operation on any array of that shape, if it only moves entries."""
    if fun not in _MOVES or len(traced) != 1 or kwargs:
        return None
    before, after = args[: traced[0]], args[traced[0] + 1 :]
    if any(before):  # The options of anp.array, which may change the type.
        return None
    return lambda A: unwrapped(fun)(*before, A, *after)


def rejoined(
    fun: Any, args: Sequence[Any], traced: Sequence[int], parents: Sequence[Any]
) -> tuple[Any, Callable[[Any], Any]] | None:
    """The node that all the pieces come from, and the map of cotangents to it."""
    if fun not in _JOINS or len(traced) < _MANY:
        return None
    options = args[: 1 if fun is concatenate_args else 2]
    if len(options) + len(traced) < len(args) or (len(options) > 1 and any(options)):
        return None
    sources = {_source(parent) for parent in parents}
    source = sources.pop()
    if sources or source.form is None:
        return None
    shape = source.form[0]
    size = int(np.prod(shape))
    known = {source: np.arange(size).reshape(shape)}

    def places(node: Any) -> Array:
        if node not in known:
            known[node] = node.move(places(node.parents[0]))
        return known[node]

    taken = unwrapped(fun)(*options, *map(places, parents)).ravel()
    back = np.full(size, len(taken))
    back[taken] = np.arange(len(taken))
    if np.count_nonzero(back < len(taken)) < len(taken):  # Some entry is taken twice.
        return None
    return source, lambda g: anp.append(g, 0.0)[back.reshape(shape)]


def _source(node: Any) -> Any:
    while node.move:
        node = node.parents[0]
    return node
