"""Methods that do their work at the first call."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar

_T = TypeVar("_T")


def once(method: Callable[[Any], _T]) -> Callable[[Any], _T]:
    """Keep the result on the object, so that it is freed with it."""
    key = f"_result_of_{method.__name__}"

    @functools.wraps(method)
    def kept(self: Any) -> _T:
        if key not in vars(self):
            vars(self)[key] = method(self)
        return vars(self)[key]

    return kept
