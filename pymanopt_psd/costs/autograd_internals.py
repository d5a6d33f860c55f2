"""Every name that we take from autograd beyond its public ``autograd.extend``.

``tests/costs/test_autograd_internals.py`` states what we rely on in each.
"""

from __future__ import annotations

from typing import Any

from autograd.builtins import container_take
from autograd.core import add_outgrads, primitive_vjps
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.numpy.numpy_wrapper import (
    _array_from_scalar_or_array as array_from_array,
)
from autograd.numpy.numpy_wrapper import array_from_args, concatenate_args
from autograd.tracer import getval, isbox, new_box, notrace_primitives
from autograd.util import toposort

__all__ = [
    "add_outgrads",
    "array_from_args",
    "array_from_array",
    "concatenate_args",
    "container_take",
    "getitem",
    "getval",
    "isbox",
    "new_box",
    "notrace_primitives",
    "primitive_vjps",
    "unboxed",
    "unwrapped",
]

getitem = ArrayBox.__getitem__


def unwrapped(primitive: Any) -> Any:
    """The plain function that a primitive wraps."""
    return primitive.fun


def unboxed(output: Any, level: float) -> tuple[Any, list[Any]]:
    """The value of an output of the trace at this level, and its nodes, last first."""
    if isbox(output) and output._trace == level:
        return output._value, list(toposort(output._node))
    return output, []
