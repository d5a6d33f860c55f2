"""Machine code on disk that stays right across upgrades and between processes."""

from __future__ import annotations

import functools
import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

from pymanopt_psd import __version__

_PATIENCE = 10
"""The seconds to wait for another process to finish writing."""


class KernelCache(FunctionCache):
    """Numba's cache of one function, under names that are never used for other code.

    Numba watches only a function's own file, not those that it inlines from. It also
    gives each new signature the first free number in an index, so two processes that
    save at once can take the same. Here names carry a digest of the function's whole
    folder, and writers take turns. A reader then finds the right code or none, and
    needs no lock.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        folder = Path(inspect.getfile(function)).parent
        function.__qualname__ += f"_{_digest(folder)}"  # Numba names its files by this.
        super().__init__(function)

    def save_overload(self, sig: Any, data: Any) -> None:
        from filelock import FileLock  # Slow to import, and seldom needed.

        # A disk that is full or has no locks only costs the next process a compilation.
        with (
            suppress(OSError, NotImplementedError),
            FileLock(Path(self.cache_path, "kernels.lock"), _PATIENCE),
        ):
            super().save_overload(sig, data)


@functools.cache
def _digest(folder: Path) -> str:
    digest = hashlib.sha256(f"{__version__} {numba.__version__}".encode())
    for source in sorted(folder.glob("[!.]*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:12]
