"""Sums of products: ``einsum`` as in a partial trace, and ``dot`` of mixed fields."""

from __future__ import annotations

import string
from collections.abc import Sequence
from typing import Any

import autograd.numpy as anp
import numpy as np

from pymanopt_psd.costs.autograd_internals import primitive_vjps
from pymanopt_psd.costs.rules.algebra import Pull, Rules


def _einsum(
    traced: Sequence[int], _: Any, subscripts: Any, *operands: Any, **options: Any
) -> Pull | None:
    if not isinstance(subscripts, str):
        return None
    joined, arrow, output = subscripts.replace(" ", "").partition("->")
    inputs = joined.split(",")
    if not any(_repeats(inputs[position - 1]) for position in traced):
        return None
    if not arrow:
        single = sorted(c for c in joined if c.isalpha() and joined.count(c) == 1)
        output = "..." * ("." in joined) + "".join(single)

    def cotangent(g: Any, index: int) -> Any:
        """Each axis gets a new letter, which an identity ties to its old one."""
        fresh = (c for c in string.ascii_letters if c not in subscripts)
        head, dots, tail = inputs[index].partition("...")
        shape = anp.shape(operands[index])
        lengths = shape[: len(head)] + shape[len(shape) - len(tail) :]
        new = "".join(next(fresh) for _ in lengths)
        others = [i for i in range(len(inputs)) if i != index]
        terms = [output, *(inputs[i] for i in others)]
        terms += map("".join, zip(head + tail, new, strict=True))
        arrays = [g, *(operands[i] for i in others), *map(np.eye, lengths)]
        result = new[: len(head)] + dots + new[len(head) :]
        return anp.einsum(",".join(terms) + "->" + result, *arrays, optimize=True)

    return lambda g: [cotangent(g, position - 1) for position in traced]


def _repeats(subscript: str) -> bool:
    letters = subscript.replace(".", "")
    return len(set(letters)) < len(letters)


def _dot(traced: Sequence[int], product: Any, A: Any, B: Any) -> Pull | None:
    """Autograd's own rule warns of the imaginary part that it rightly drops."""
    is_mixed = anp.iscomplexobj(A) != anp.iscomplexobj(B)
    if not (is_mixed and {anp.ndim(A), anp.ndim(B)} <= {1, 2}):
        return None
    return primitive_vjps[anp.matmul](traced, product, (A, B), {})


JOINT_RULES: Rules = {np.einsum: _einsum, np.dot: _dot}
