"""What a layer needs of a library of differentiable arrays."""

from __future__ import annotations

import abc
import contextlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn, Protocol

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.layer.errors import NotDifferentiable

Scalar = Callable[[Sequence[Any]], Any]
"""A real function of the parameters' arrays."""
Curve = Callable[[Any, Sequence[Any]], Any]
"""A real function of a number t and of the parameters' arrays."""


class Call(Protocol):
    """One call of a layer, on NumPy's arrays in double precision.

    Gradients of a complex z are those for which dL = Re <gradient, dz>.
    """

    shapes: list[tuple[tuple[int, ...], bool]]
    """The shape of each output, and whether it is complex."""

    rounding: float
    """The relative rounding of the outputs, which the framework is to set."""

    def forward(self, arrays: Sequence[Array]) -> list[Array]: ...

    def backward(
        self, arrays: Sequence[Array], cotangents: Sequence[Array], wanted: list[int]
    ) -> list[Array]:
        """The gradients of the arrays with these numbers."""


class Entries(NamedTuple):
    """The arrays of a sparse matrix."""

    values: Any
    rows: Any
    columns: Any


class Framework(abc.ABC):
    """A library of differentiable arrays.

    Attributes:
        name: Its name in ``pymanopt.function``.
        numpy: Its module of functions like NumPy's.
    """

    name: str
    numpy: Any

    @abc.abstractmethod
    def owns(self, value: Any) -> bool:
        """Whether this is one of its arrays, dense or sparse."""

    @abc.abstractmethod
    def is_traced(self, value: Any) -> bool:
        """Whether a derivative or a compilation is being recorded through the value."""

    @abc.abstractmethod
    def call(self, call: Call, arrays: Sequence[Any]) -> Sequence[Any]:
        """The outputs, as arrays that carry the call's derivative."""

    @abc.abstractmethod
    def gradient(
        self, function: Scalar, arrays: Sequence[Array], wanted: list[int]
    ) -> list[Array]:
        """The function's gradients in the wanted arrays."""

    @abc.abstractmethod
    def mixed_gradient(
        self, curve: Curve, arrays: Sequence[Array], wanted: list[int]
    ) -> list[Array]:
        """The gradients, in the wanted arrays, of the curve's slope at t = 0."""

    def array(self, value: Array) -> Any:
        """A NumPy array as one of its own, in the same precision."""
        return value

    def plain(self, value: Any) -> Array:
        """The reverse of ``array``, for a value that is not traced."""
        return np.asarray(value)

    def captures_traced(
        self, function: Callable[..., Any], arrays: Sequence[Any]
    ) -> bool:
        """Whether a function of these arrays reads others that are traced.

        This matters only where the forward pass may never run, as in compiled code.
        """
        return False

    def double_precision(self) -> contextlib.AbstractContextManager[Any]:
        """A context in which its arrays may have 64 bits."""
        return contextlib.nullcontext()

    def entries(self, value: Any) -> Entries | None:
        """The arrays of one of its sparse matrices; None for a dense array."""
        return None

    def sparse(self, entries: Entries, shape: tuple[int, ...]) -> Any:
        """The reverse of ``entries``."""
        raise NotImplementedError


def in_double(value: Any) -> Array:
    """A copy in NumPy. Integers stay as they are."""
    array = np.asarray(value)
    if array.dtype.kind in "biu":
        return array.copy()
    return array.astype(complex if array.dtype.kind == "c" else float)


def as_type(gradient: Array, like: Any) -> Array:
    """The gradient in the type of its parameter, which may be real."""
    is_complex = np.dtype(like.dtype).kind == "c"
    return np.asarray(gradient if is_complex else gradient.real).astype(like.dtype)


def replaced(arrays: Sequence[Any], places: list[int], new: Any) -> list[Any]:
    """The arrays, with the new ones at these places."""
    return [
        new[places.index(k)] if k in places else each for k, each in enumerate(arrays)
    ]


def refuse_second_order(*_: Any) -> NoReturn:
    """The derivative of a backward pass."""
    raise NotDifferentiable("a Layer has first derivatives only, in reverse mode.")
