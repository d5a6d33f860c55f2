"""The one way in which kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba

# Sums may be reordered and fused, so that loops vectorize. NaN and infinity keep
# their meaning, which a blanket fastmath=True would take away.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
}


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk where possible.

    Numba renews that code when the kernel's own file changes. After a change to
    a file that it only imports from, delete ``kernels/__pycache__``.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # Neither the package nor the user's cache is writable.
        return numba.njit(**_OPTIONS, **options)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A piece of other kernels, which is compiled into each of them."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)
