"""The squared norms of an array's rows, as one step however they are spelt.

That is how most measurements of X are written: ``sum(abs(A @ Y) ** 2, axis=1)``. Step
by step, a Hessian product would pass over A @ Y a dozen times, and here it takes four.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from pymanopt_psd._arrays import Array, row_inner
from pymanopt_psd.costs.autograd_internals import getval
from pymanopt_psd.costs.rules.algebra import Pull

_CONJUGATES, _MODULI = (anp.conj, anp.conjugate), (anp.abs, anp.absolute)


class Part(NamedTuple):
    """How a traced array derives from another array z, whose node is ``node``.

    Attributes:
        kind: The "conjugate" of z, its "modulus", or the "square" of that.
    """

    kind: str
    z: Any
    node: Any


def part_of(
    function: Any, args: Sequence[Any], traced: Sequence[int], parents: Sequence[Any]
) -> Part | None:
    """The ``Part`` for the output of a call with no keywords, if it is one."""
    z, first, known = args[0], parents[0], parents[0].part
    if function in _CONJUGATES or function in _MODULI:
        return Part("modulus" if function in _MODULI else "conjugate", z, first)
    if function is anp.real:
        return known if known and known.kind == "square" else None
    if function is anp.multiply and len(traced) == 2:
        for one, other in parents, parents[::-1]:
            if one.part and one.part.kind == "conjugate" and one.part.node is other:
                return one.part._replace(kind="square")
        if first is not parents[1]:
            return None
    elif traced != (0,) or not _is_square(function, args):
        return None
    if known and known.kind == "modulus":
        return known._replace(kind="square")
    return None if anp.iscomplexobj(z) else Part("square", z, first)


def joined_rule(
    function: Any, args: Sequence[Any], kwargs: Any, source: Part
) -> Pull | None:
    """The rule that leads straight to z, for a call on that part of it."""
    z = source.z
    if source.kind == "modulus" and _is_square(function, args):
        # As one step, that is smooth at zero as well.
        twice = 2 * anp.conj(z) if anp.iscomplexobj(z) else 2 * z
        return lambda g: g * twice
    if source.kind != "square" or function is not anp.sum or anp.ndim(z) < 2:
        return None
    options, last = [*args[1:], *kwargs.items()], anp.ndim(z) - 1
    if options not in ([last], [-1], [("axis", last)], [("axis", -1)]):
        return None
    if np.result_type(getval(z)) not in (float, complex):
        return None
    return lambda g: _weighted_conjugate(2 * anp.real(g), z)


def _is_square(function: Any, args: Sequence[Any]) -> bool:
    if function is anp.power:
        return np.isscalar(args[1]) and args[1] == 2
    return function is anp.square


@primitive
def _weighted_conjugate(weights: Array, z: Array) -> Array:
    if z.dtype.kind != "c":
        return weights[..., None] * z
    out = np.conjugate(z, order="C")
    parts = out.view(float)
    parts *= weights[..., None]
    return out


def _last_inner(z: Array, h: Array) -> Array:
    flat = (np.reshape(a, (-1, z.shape[-1])) for a in (z, h))
    return row_inner(*flat).reshape(z.shape[:-1])


defvjp(
    _weighted_conjugate,
    lambda _, weights, z: lambda h: _last_inner(z, h),
    lambda _, weights, z: lambda h: _weighted_conjugate(weights, h),
)
