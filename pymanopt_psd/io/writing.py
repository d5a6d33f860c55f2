"""Writing results so that a failure never costs the user an existing file."""

from __future__ import annotations

import csv
import errno
import io
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from pymanopt_psd.io.source import FilePath
from pymanopt_psd.io.spelling import protect_label

NOT_TEXT = (
    ".xlsx",
    ".xls",
    ".npy",
    ".npz",
    ".json",
    ".gz",
    ".bz2",
    ".xz",
    ".zst",
    ".zip",
)
"""The endings that promise something other than the plain rows that we write."""


def check_writable(path: FilePath) -> None:
    """Raise the ``OSError`` that `replacing` would, leaving nothing behind."""
    if os.path.isdir(path) or not os.path.basename(path):
        raise IsADirectoryError(errno.EISDIR, "this is a folder, not a file", path)
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "the file is write-protected", path)
    if not _is_stream(path):
        with _blaming(path):
            draft = _draft_of(Path(path).resolve())
            draft.touch(exist_ok=False)
            draft.unlink()


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """A new file that takes the place of ``path`` once it is written in full.

    A symbolic link is followed, and the permissions of the old file are kept.
    A pipe or device, which cannot be replaced, is written directly.
    """
    with _blaming(path):
        if _is_stream(path):
            with open(path, "ab") as stream:
                yield stream
            return
        target = Path(path).resolve()
        draft = _draft_of(target)
        try:
            with open(draft, "xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def write_csv(path: FilePath, rows: Iterable[Iterable[object]]) -> None:
    """Write UTF-8 rows, with tabs if the name ends in .tsv. Labels stay text."""
    separator = "\t" if Path(path).suffix.lower() == ".tsv" else ","
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        plain, quoted = (
            csv.writer(text, delimiter=separator, lineterminator="\n", quoting=quoting)
            for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC)
        )
        for row in rows:
            cells = [protect_label(c) if isinstance(c, str) else c for c in row]
            like_a_comment = str(cells[0]).startswith(("#", "%"))
            (quoted if like_a_comment else plain).writerow(cells)
        text.detach()


def _is_stream(path: FilePath) -> bool:
    # /dev/stdout may lead to a file that the shell has opened, and is not ours.
    inherited = os.path.abspath(path).startswith(("/dev/std", "/dev/fd/"))
    return os.path.exists(path) and (inherited or not os.path.isfile(path))


def _draft_of(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.tmp")


@contextmanager
def _blaming(path: FilePath) -> Iterator[None]:
    """Name the user's file in an error, and not the draft beside it."""
    try:
        yield
    except OSError as error:
        cause = f"cannot write the file ({error.strerror or error})"
        raise OSError(error.errno, cause, os.fspath(path)) from None
