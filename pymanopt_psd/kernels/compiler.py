"""The one way in which kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from pymanopt_psd.kernels.cache import cached

INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]
"""Whether ``NUMBA_DISABLE_JIT`` is set, so that kernels run as plain Python."""

# Sums may be reordered and fused, so that loops vectorize. NaN and infinity keep
# their meaning, which a blanket fastmath=True would take away.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
}


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk where possible."""
    if INTERPRETED:
        return _interpreted(function)
    return cached(function, **_OPTIONS, **options)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A piece of other kernels, which is compiled into each of them."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):  # Compiled code does not warn either.
            return function(*arguments)

    return call
