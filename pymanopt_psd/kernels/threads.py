"""Kernels that use Numba's threads on large problems, and only there."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numba
import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import kernel

SHARE = 250_000
"""A loop over fewer entries than this is not worth a second thread."""

_LOCK = threading.Lock()  # Numba's fallback thread pool takes one caller at a time.
_OWNER = os.getpid()


def thread_count(entries: int) -> int:
    """How many threads to use on a loop over this many entries."""
    # A child forked after OpenMP has started would be killed on using it.
    if entries < SHARE or os.getpid() != _OWNER:
        return 1
    return numba.get_num_threads()


def split_rows(indptr: Array, ends: Array, parts: int) -> Array:
    """Cut each run of rows, ``ends[i]:ends[i + 1]``, into parts with equal entries.

    Returns:
        For each run, the ``parts + 1`` rows at which its parts begin and end.
    """
    cuts = np.empty((len(ends) - 1, parts + 1), np.intp)
    cuts[:, 0], cuts[:, -1] = ends[:-1], ends[1:]
    for part in range(1, parts):
        low, high = indptr[cuts[:, 0]], indptr[cuts[:, -1]]
        found = np.searchsorted(indptr, low + (high - low) // parts * part)
        cuts[:, part] = np.maximum(found, cuts[:, 0])
    return cuts


def threaded_kernel(function: Any) -> Callable[..., Any]:
    """A kernel with ``prange`` loops, called with a thread count before its arguments.

    The threaded version is slow to compile and to start, so it is a separate one.
    """
    twin = FunctionType(function.__code__, function.__globals__)
    twin.__qualname__ += "_threaded"  # Numba names its cache files by this.
    alone, together = kernel(function), kernel(twin, parallel=True)

    def call(threads: int, *arguments: Any) -> Any:
        if threads == 1:
            return alone(*arguments)
        with _LOCK:
            return together(*arguments)

    return call
