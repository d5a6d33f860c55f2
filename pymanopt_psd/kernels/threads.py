"""Kernels that use Numba's threads on large problems, and only there."""

from __future__ import annotations

import functools
import multiprocessing
import os
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from threadpoolctl import ThreadpoolController

from pymanopt_psd._arrays import Array
from pymanopt_psd.kernels.compiler import INTERPRETED, kernel

SHARE = 250_000
"""A loop over fewer entries than this is not worth a second thread."""

_LOCK = threading.Lock()  # Numba's fallback thread pool takes one caller at a time.
_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC.


def _may_have_inherited_openmp() -> bool:
    """Whether this process is a fork, and OpenMP was here before this module."""
    try:
        flags = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]
    except OSError:  # Only Linux's OpenMP is at risk.
        return False
    forked = int(flags) & _FORKED_WITHOUT_EXEC
    return bool(forked and ThreadpoolController().select(prefix="libgomp").info())


_OWNER = None if INTERPRETED or _may_have_inherited_openmp() else os.getpid()
"""The process that may use threads. A child forked after GNU OpenMP has started is
killed, or hangs, on using it."""


def thread_count(entries: int) -> int:
    """How many threads to use on a loop over this many entries."""
    if entries < SHARE or os.getpid() != _OWNER:
        return 1
    _start_pool()
    return numba.get_num_threads()


@functools.cache
def _start_pool() -> None:
    """Start Numba's threads, but do not let it fix multiprocessing's start method."""
    with _LOCK:
        undecided = multiprocessing.get_start_method(allow_none=True) is None
        numba.get_num_threads()
        if undecided:
            multiprocessing.set_start_method(None, force=True)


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
    twin.__qualname__ += "_threaded"  # This tells the two apart in the cache.
    alone, together = kernel(function), kernel(twin, parallel=True)

    def call(threads: int, *arguments: Any) -> Any:
        if threads == 1:
            return alone(*arguments)
        with _LOCK:
            return together(*arguments)

    return call
