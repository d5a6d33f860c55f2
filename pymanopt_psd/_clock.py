"""The time limit, which any long computation can honour by calling ``tick``.

It belongs to the running thread, so solves in other threads keep their own.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator
from contextvars import ContextVar

_DEADLINE = ContextVar("deadline", default=math.inf)


class OutOfTime(BaseException):
    """Like Ctrl-C, this is no error, and passes through ``except Exception``."""


def tick() -> None:
    """Raise ``OutOfTime`` if the time is up. Call it before each dense operation."""
    if time.perf_counter() > _DEADLINE.get():
        raise OutOfTime


def deadline() -> float:
    """The ``time.perf_counter`` at which time is up."""
    return _DEADLINE.get()


@contextlib.contextmanager
def until(deadline: float) -> Iterator[None]:
    """A block in which time is up once ``time.perf_counter`` passes ``deadline``."""
    token = _DEADLINE.set(deadline)
    try:
        yield
    finally:
        _DEADLINE.reset(token)
