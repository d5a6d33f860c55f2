"""Refuse at once what cannot fit in memory, instead of being killed later."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

_SURELY_FITS = 1e8
"""Up to this many bytes, the limits are not looked up."""


def require_memory(n_bytes: float, what: str) -> None:
    """Raise ``MemoryError``, with an estimate, if ``what`` cannot fit in memory.

    Args:
        n_bytes: The estimated need.
        what: The subject of the message, such as ``"a 1000 x 50 factor"``.
    """
    limit = memory_limit()
    if n_bytes > limit:
        raise MemoryError(
            f"{what} needs about {format_bytes(n_bytes)} of memory, "
            f"but this machine has {format_bytes(limit)} for this process."
        )


def require_arrays(
    count: float, shape: Sequence[int], what: str, dtype: Any = float
) -> None:
    """The same for so many arrays of one shape, which takes the place of ``{}``."""
    n_bytes = math.prod(map(int, shape)) * int(count * np.dtype(dtype).itemsize)
    if n_bytes > _SURELY_FITS:
        require_memory(n_bytes, what.replace("{}", " x ".join(f"{n:,}" for n in shape)))


def memory_limit() -> float:
    """The most bytes that the machine, the container and the process's limits allow."""
    return min([_installed_memory(), *_room_under_limits()])


def format_bytes(n_bytes: float) -> str:
    """A size such as ``"1.5 GB"``."""
    for power, unit in enumerate(("bytes", "kB", "MB", "GB", "TB", "PB")):
        if n_bytes < 999.5 * 1000**power:
            return f"{n_bytes / 1000**power:.3g} {unit}"
    return f"1e{math.log10(n_bytes):.0f} bytes"


@functools.cache
def _installed_memory() -> int:
    """The bytes of physical memory, or the container's limit if that is lower."""
    # A system that reports neither is held to what 64-bit processors can address.
    limits = [2**47, *_cgroup_limits()]
    with suppress(OSError):
        limits.append(psutil.virtual_memory().total)
    return min(limit for limit in limits if limit > 0)


def _room_under_limits() -> Iterator[int]:
    """What is left under ``ulimit -v`` and ``ulimit -d``, which count reservations."""
    if sys.platform != "linux":
        return
    import resource

    for kind, used in (resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data"):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            with suppress(OSError, psutil.Error):
                yield max(limit - getattr(psutil.Process().memory_info(), used), 0)


def _cgroup_limits() -> Iterator[int]:
    """The limits of this process's Linux control groups and of their ancestors."""
    try:
        memberships = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            with suppress(OSError, ValueError):  # no such file, or it says "max"
                yield int(
                    Path(f"/sys/fs/cgroup/{controllers}{folder}", name).read_text()
                )
