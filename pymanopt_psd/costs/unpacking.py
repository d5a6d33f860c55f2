"""Notice when a traced array is taken apart into its entries.

NumPy reads one of autograd's arrays as a nested sequence, and computes with an object
array of traced scalars: the right answer, many thousand times slower. A trace sees
only the reads A[0], A[1], ..., which a user's loop makes too. The call stack tells the
two apart. Nothing here changes a derivative.
"""

from __future__ import annotations

import dis
import inspect
import warnings
from types import FrameType
from typing import Any

from autograd.numpy.numpy_boxes import ArrayBox

SLOW, RUINOUS = 5_000, 20_000
"""Numbers of scalar operations in one trace that earn a warning, and an error."""
_LONG = 32
"""A shorter vector may be collected by any compiled function, as it costs little."""

_WRAPPERS = {"autograd.tracer", "autograd.numpy.numpy_wrapper", "autograd.numpy.linalg"}
_COLLECTORS = {
    *("list", "tuple", "sorted", "max", "min", "any", "all", "next", "extend"),
    *("deque", "combinations", "combinations_with_replacement", "product"),
}
"""Python's own functions that read a whole vector before they use an entry."""
_INSTEAD = {
    "multi_dot": "Write the product with @, as in A @ B @ C.",
    "r_": "Use anp.concatenate.",
    "c_": "Use anp.column_stack.",
    "block": "Use anp.vstack and anp.hstack.",
    "select": "Use anp.where.",
}
_OTHERWISE = "Pass it arrays by position, and join a list of them with anp.stack first."


class Untraceable(TypeError):
    """A use of autograd's own functions that has no right, or no quick, derivative."""


class Watch:
    """The reads of entries in one trace.

    Attributes:
        calls: The number of operations traced so far.
        function: The last of autograd's own functions to take an array apart.
    """

    def __init__(self) -> None:
        self.calls = self._scalars = 0
        self.function: str | None = None
        self._next: tuple[int, int, int] | None = None  # What would extend the run.
        self._by: str | None = None
        self._rows_read: tuple[int, int, int] | None = None

    def read(self, source: Any, shape: tuple[int, ...], index: int) -> str | None:
        """Note a read of ``source[index]``, and refuse it if plain NumPy makes it.

        Returns:
            The function of autograd's that makes it, if one does.
        """
        if index and self._next != (id(source), index, self.calls):
            return None
        self._next = id(source), index + 1, self.calls + 1
        if len(shape) > 1:
            if 0 < index == shape[0] - 1:
                frame = _reader()
                self._rows_read = id(frame), frame.f_lasti, self.calls + 1
            return None
        if index == 0:
            frame = _reader()
            self._by = _autograd_function(frame)
            self.function = self._by or self.function
            # Only NumPy goes from the last row to the first entry in one instruction.
            nested = self._rows_read == (id(frame), frame.f_lasti, self.calls)
            if nested and _package(frame) != "autograd" and not self._by:
                raise _plain()
        elif index == _LONG and not self._by and _in_compiled_call(_reader()):
            raise _plain()
        return self._by

    def count_scalar(self, function: str) -> None:
        """Note one more operation on the entries that this function took apart."""
        self._scalars += 1
        if self._scalars == SLOW:
            warnings.warn(describe(function, "which is slow"), stacklevel=1)
        elif self._scalars > RUINOUS:
            raise Untraceable(describe(function, "which is too slow at this size"))


def describe(function: str, outcome: str) -> str:
    """What goes wrong with one of autograd's functions, and what to write instead."""
    advice = _INSTEAD.get(function, _OTHERWISE)
    return f"autograd traces {function} entry by entry, {outcome}. {advice}"


def _plain(function: str = "") -> TypeError:
    return TypeError(f"a traced array was passed to plain NumPy or SciPy{function}")


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def _primitive(frame: FrameType) -> Any:
    """The function that a frame of autograd's wrapper stands for, or else None."""
    wrapper = frame.f_code is ArrayBox.__getitem__.__code__
    return frame.f_locals.get("f_raw") if wrapper else None


def _reader() -> FrameType:
    """The frame that asked for the entry now being traced."""
    frame: Any = inspect.currentframe()
    while frame.f_back and _primitive(frame) is None:
        frame = frame.f_back
    while _primitive(frame) is ArrayBox.__getitem__.fun:  # Once for each nested trace.
        frame = frame.f_back
    return frame


def _autograd_function(frame: Any) -> str | None:
    """The function of autograd's that the user called. Raises if it is NumPy's own."""
    called = None
    while frame and _package(frame) in ("numpy", "scipy", "autograd"):
        called, frame = frame, frame.f_back
    if called is None:
        return None
    name = getattr(_primitive(called), "__name__", called.f_code.co_name)
    if _package(called) != "autograd":
        raise _plain(f", in {name}")
    if called.f_globals["__name__"] not in _WRAPPERS:
        return None  # A derivative that the cost takes itself.
    if name == "__getitem__":  # Of r_class or c_class.
        return type(called.f_locals["self"]).__name__.removesuffix("class")
    return name


def _in_compiled_call(frame: FrameType) -> bool:
    """Whether the user's code is in a call, and names no collector of Python's."""
    operation = dis.opname[frame.f_code.co_code[frame.f_lasti]]
    return (
        "CALL" in operation
        and operation != "CALL_FUNCTION_EX"  # As in f(*vector).
        and _package(frame) != "autograd"
        and _COLLECTORS.isdisjoint(frame.f_code.co_names)
    )
