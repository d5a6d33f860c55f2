"""Short vectors held in registers, for use inside kernels.

Numba vectorizes loops but keeps their accumulators in memory. A ``Lanes`` value is
an LLVM vector instead, so a whole row of a factor stays in registers while its
neighbours are added up. LLVM splits it to suit the processor.

The number of lanes is part of the type. A kernel receives it as the length of a
tuple, ``width(32)``, and so is compiled once for each width in use.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import INTERPRETED

CACHE_LINE = 64
_INT32 = ir.IntType(32)
_FLAGS = ("reassoc", "contract", "nsz")


def width(count: int) -> tuple[bool, ...]:
    """The token that tells a kernel how many lanes to use."""
    return (False,) * count


def aligned_zeros(rows: int, columns: int, dtype: Any) -> Array:
    """A matrix of zeros that starts on a cache line."""
    size = rows * columns * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(rows, columns)


class Lanes(types.Type):
    """The Numba type of ``count`` floating-point numbers."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _intrinsic(plain: Callable[..., Any]) -> Callable[[Any], Any]:
    """Define an operation in LLVM. Where kernels are interpreted, ``plain`` does it.

    Callers omit the definition's first argument.
    """
    return (lambda _: plain) if INTERPRETED else extending.intrinsic


def _span(array: Array, offset: int, count: int) -> Array:
    return array.reshape(-1)[offset : offset + count]


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The pointer to ``array[offset]``, from a call's first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(array.data, [offset])


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT32, len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    """``value`` itself if it is a vector, else that scalar in every lane."""
    if isinstance(kind, Lanes):
        return value
    scalar = context.cast(builder, value, kind, lanes.dtype)
    vector = builder.insert_element(
        context.get_value_type(lanes)(None), scalar, _INT32(0)
    )
    return _shuffle(builder, vector, [0] * lanes.count)


@_intrinsic(lambda array, token: np.zeros(len(token), array.dtype))
def zeros(_: Any, array: Any, token: Any) -> Any:
    """Lanes of zeros, of the array's element type."""
    lanes = Lanes(array.dtype, len(token))
    return lanes(array, token), lambda context, *_: context.get_value_type(lanes)(None)


@_intrinsic(lambda array, offset, token: _span(array, offset, len(token)).copy())
def load(_: Any, array: Any, offset: Any, token: Any) -> Any:
    """Consecutive entries of a contiguous array, from a flat offset."""
    lanes = Lanes(array.dtype, len(token))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        pointer = builder.bitcast(address, context.get_value_type(lanes).as_pointer())
        return builder.load(pointer, align=1)

    return lanes(array, offset, token), generate


@_intrinsic(lambda array, at, lanes: np.copyto(_span(array, at, len(lanes)), lanes))
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """The reverse of ``load``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        pointer = builder.bitcast(address, values[2].type.as_pointer())
        builder.store(values[2], pointer, align=1)

    return types.none(array, offset, lanes), generate


@_intrinsic(lambda array, offset, token: None)
def prefetch(_: Any, array: Any, offset: Any, token: Any) -> Any:
    """Start fetching what ``load`` will read with the same arguments."""
    size = len(token) * array.dtype.bitwidth // 8

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        start = builder.bitcast(address, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [start.type, _INT32, _INT32, _INT32])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [start.type], kind)
        # To the second-level cache, which can await more lines at once than the first.
        read, level, data = _INT32(0), _INT32(2), _INT32(1)
        for line in range(0, size, CACHE_LINE):
            builder.call(hint, [builder.gep(start, [_INT32(line)]), read, level, data])

    return types.none(array, offset, token), generate


@_intrinsic(np.sum)
def total(_: Any, lanes: Any) -> Any:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        element = vector.type.element
        name = f"llvm.vector.reduce.fadd.v{lanes.count}f{lanes.dtype.bitwidth}"
        kind = ir.FunctionType(element, [element, vector.type])
        reduce = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(reduce, [element(0), vector], fastmath=_FLAGS)

    return lanes.dtype(lanes), generate


@_intrinsic(lambda lanes: np.column_stack([-lanes[1::2], lanes[::2]]).ravel())
def times_i(_: Any, lanes: Any) -> Any:
    """Multiply by the imaginary unit, reading the lanes as (real, imaginary) pairs."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        swapped = _shuffle(builder, values[0], [i ^ 1 for i in range(lanes.count)])
        return builder.fmul(swapped, swapped.type([-1.0, 1.0] * (lanes.count // 2)))

    return lanes(lanes), generate


def _define(symbol: Any, instruction: str) -> None:
    """Give an operator its meaning for a scalar or lanes on the left of lanes."""

    @_intrinsic(symbol)
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            first = _spread(context, builder, values[0], left, right)
            return getattr(builder, instruction)(first, values[1], flags=_FLAGS)

        return right(left, right), generate

    @overload(symbol)
    def resolve(left, right):  # type: ignore[no-untyped-def]  # Must match the lambda.
        if isinstance(right, Lanes):
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
