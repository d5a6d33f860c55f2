"""Share a kernel's rows among threads.

Kernels release the interpreter lock, so ordinary threads run them in parallel.
That needs no second compilation and no OpenMP runtime.
"""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numba
import numpy as np

from pymanopt_psd._arrays import Array

SHARE = 150_000
"""The fewest matrix entries, each meeting a cache line or less of the factor, that
are worth waking a thread for."""


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process: a forked child cannot use its parent's threads."""
    return ThreadPoolExecutor(thread_name_prefix="pymanopt_psd")


def over_rows(
    task: Callable[[int, int], Any], indptr: Array, start: int, stop: int, lines: int
) -> list[Any]:
    """Call ``task(first, last)`` on parts of ``start:stop`` that hold equal work.

    Args:
        indptr: The row pointers of the sparse matrix that ``task`` reads.
        lines: How many cache lines of the factor each entry meets.
    """
    low, high = int(indptr[start]), int(indptr[stop])
    parts = (high - low) * lines // SHARE
    if parts < 2 or (parts := min(parts, numba.get_num_threads())) < 2:
        return [task(start, stop)]
    marks = np.linspace(low, high, parts + 1)[1:-1].astype(indptr.dtype)
    cuts = [start, *np.searchsorted(indptr, marks).tolist(), stop]
    pool = _pool(os.getpid())
    others = [pool.submit(task, *cuts[i : i + 2]) for i in range(1, parts)]
    try:
        first = task(start, cuts[1])
    finally:
        wait(others)  # Even on Ctrl-C: the caller is about to read their rows.
    return [first, *(other.result() for other in others)]
