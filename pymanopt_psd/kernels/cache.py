"""Machine code in the user's cache folder, in files named by all that it depends on.

Numba's own cache does not serve. It writes beside the package, where pip leaves the
files behind. It watches a function's own file but not those that it inlines from, and
it hands a damaged file to pickle and LLVM unchecked.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import shutil
import sys
import uuid
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

_NAME = "pymanopt-psd"
"""With a hyphen, so that Python never takes the folder for the package."""

_SETTINGS = [
    "OPT",
    "BOUNDSCHECK",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "DEBUGINFO_DEFAULT",
]
"""Numba's settings that change the code it makes."""

_CHECKSUM_SIZE = hashlib.sha256().digest_size


class KernelCache(NullCache):
    """The compiled versions of one function, in one file for each signature and CPU.

    A file appears whole, by a rename, and starts with a checksum. So a reader finds
    the right code or none, and no process needs a lock. Whatever goes wrong in loading
    or saving costs a compilation, so no error is passed on.
    """

    def __init__(self, function: Any, folder: Path) -> None:
        self._folder = folder
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._identity = function.__qualname__, function.__code__.co_firstlineno

    @property
    def cache_path(self) -> str:
        return str(self._folder)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with suppress(Exception):
            stored = _read(self._path(sig, target_context.codegen()))
            signature, parts = pickle.loads(stored)
            if signature == sig:
                return CompileResult._rebuild(target_context, *parts)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):
            if not cres.library.has_dynamic_globals:  # Addresses in this process.
                stored = serialize.dumps((sig, cres._reduce()))
                _write(self._path(sig, cres.codegen), stored)

    def _path(self, sig: Any, codegen: Any) -> Path:
        settings = [getattr(config, name, None) for name in _SETTINGS]
        digest = _digest(self._identity, str(sig), codegen.magic_tuple(), settings)
        return self._folder / f"{self._name}-{digest}.nbc"


def cache_for(function: Any) -> NullCache:
    """A function's cache. It keeps nothing if there is no safe name or place for it.

    The name covers the source of the function's own package, without subpackages. So
    a kernel may take code and constants from there only. Paths and dates are left out,
    so that installs of the same source share their code.
    """
    with suppress(Exception):  # No home folder, or no package whose source can be read.
        package, _, module = function.__module__.rpartition(".")
        root, sources = _root(), _sources(package)
        # After an edit or an upgrade, a running process holds old and new modules.
        unchanged = sources == _FIRST_SOURCES.setdefault(package, sources)
        known = unchanged and f"{module}.py" in sources and not function.__closure__
        if known and root.is_absolute():
            python = sys.version, getattr(sys, "abiflags", "")
            versions = [library.__version__ for library in (numba, llvmlite, np)]
            digest = _digest(package, sorted(sources.items()), python, versions)
            return KernelCache(function, root / digest)
    return NullCache()


def _root() -> Path:
    """The folder for all compiled code. It is relative if the home is not known."""
    if chosen := config.CACHE_DIR:  # type: ignore[attr-defined]
        return Path(chosen, _NAME).absolute()
    import platformdirs  # Slow to import.

    return Path(platformdirs.user_cache_dir(_NAME, appauthor=False))


def _sources(package: str) -> dict[str, bytes]:
    """The hash of each source file in a package."""
    return {
        file.name: hashlib.sha256(file.read_bytes()).digest()
        for file in resources.files(package).iterdir()
        if file.name.endswith(".py") and not file.name.startswith(".")
    }


_FIRST_SOURCES: dict[str, dict[str, bytes]] = {}
"""What each package held when this process first read it."""

with suppress(Exception):  # Read now, before any module that kernels inline from.
    _FIRST_SOURCES[__package__] = _sources(__package__)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _checksum(path: Path, content: bytes) -> bytes:
    """It covers the name too, so that no file passes for another."""
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + content).digest()


def _read(path: Path) -> bytes:
    stored = path.read_bytes()
    checksum, content = stored[:_CHECKSUM_SIZE], stored[_CHECKSUM_SIZE:]
    if checksum != _checksum(path, content):
        raise ValueError(f"{path} is damaged.")
    return content


def _write(path: Path, content: bytes) -> None:
    """Put a file in place of whatever has its name."""
    if path.parent.is_file():
        path.parent.unlink()
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_dir():  # A rename replaces anything else.
        shutil.rmtree(path, ignore_errors=True)
    temporary = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        temporary.write_bytes(_checksum(path, content) + content)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
