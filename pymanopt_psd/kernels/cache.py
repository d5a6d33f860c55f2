"""Numba's own cache, in a versioned folder of the user's.

By default Numba writes beside the package, where pip leaves the files behind. It also
watches only a function's own file, loads damaged machine code unchecked, and can mix up
two signatures that are saved at once. So each signature gets a folder of its own, with
a checksum, under a name that covers the source of every kernel.
"""

from __future__ import annotations

import hashlib
import shutil
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

_NAME = "pymanopt-psd"
"""With a hyphen, so that Python never takes the folder for the package."""

_SETTINGS = "OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT"
"""Numba's settings that change the code it makes."""

_CONFIG: Any = numba.config


def cached(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """As ``numba.njit``. A fault in loading or saving only costs a compilation."""
    dispatcher = numba.njit(**options)(function)
    compile_in_memory = dispatcher.compile
    loaders = []  # Numba forgets a function's code once its dispatcher is collected.

    @global_compiler_lock
    def compile(signature: Any) -> Any:
        if signature not in dispatcher.overloads:
            with suppress(Exception):
                loaders.append(_load(function, options, signature))
                dispatcher.add_overload(loaders[-1].overloads[signature])
        return compile_in_memory(signature)

    dispatcher.compile = compile
    return dispatcher


def _load(function: Any, options: dict[str, Any], signature: Any) -> Any:
    """A dispatcher with this one signature, which Numba has loaded or saved."""
    loader = numba.njit(**options)(function)
    place = function.__code__.co_filename, function.__code__.co_firstlineno
    processor = loader.targetctx.codegen().magic_tuple()
    name = _digest(place, function.__qualname__, str(signature), processor)
    folder = _versioned_folder() / name
    if not _is_intact(folder):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)  # Raises if a damaged file could not be removed.

    users_folder, _CONFIG.CACHE_DIR = _CONFIG.CACHE_DIR, str(folder)
    try:
        loader.enable_caching()
    finally:
        _CONFIG.CACHE_DIR = users_folder
    if not Path(loader.stats.cache_path).is_relative_to(folder):
        raise OSError("Numba has chosen another folder, such as the package's own.")
    loader.compile(signature)
    if loader.stats.cache_misses:
        (folder / "checksum").write_bytes(_contents(folder))
    return loader


def _versioned_folder() -> Path:
    """The folder for these sources, libraries and settings."""
    import platformdirs  # Slow to import.

    if _CONFIG.CACHE_DIR:
        root = Path(_CONFIG.CACHE_DIR, _NAME).absolute()
    else:
        root = Path(platformdirs.user_cache_dir(_NAME, appauthor=False))
    if not root.is_absolute():
        raise OSError("the home folder is not known.")
    if _sources() != _SOURCES_AT_IMPORT:
        raise OSError("after an upgrade, this process may hold old and new modules.")
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    settings = [getattr(_CONFIG, name, None) for name in _SETTINGS]
    return root / _digest(_SOURCES_AT_IMPORT, versions, settings)


def _sources() -> bytes:
    """A kernel may take code and constants from this package only."""
    return _checksum(Path(__file__).parent.glob("[!.]*.py"))


def _is_intact(folder: Path) -> bool:
    try:
        return (folder / "checksum").read_bytes() == _contents(folder)
    except OSError:
        return False


def _contents(folder: Path) -> bytes:
    return _checksum(folder.glob("*/*.nb[ic]"))


def _checksum(files: Iterable[Path]) -> bytes:
    return b"".join(hashlib.sha256(f.read_bytes()).digest() for f in sorted(files))


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


_SOURCES_AT_IMPORT = _sources()
