"""A file being read: its bytes as clean text, and what to tell the user about it."""

from __future__ import annotations

import copy
import importlib
import io
import math
import os
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import charset_normalizer
import numpy as np
from xopen import xopen

from pymanopt_psd._extras import missing_extra
from pymanopt_psd._memory import require_memory

FilePath: TypeAlias = "str | os.PathLike[str]"

BYTES_PER_CHARACTER = 24
"""Working memory to allow for each byte of a file, once it is decompressed."""

BYTES_PER_ROW = 640
"""The least that a solve needs for each row of X: ten copies of eight columns."""

_CHUNK = 2**20
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
"""Latin-1 has the five bytes that Windows-1252 lacks, so every file has a match."""


class Doubt(ValueError):
    """A fault that flags may settle. Each way starts with the flags to pass."""

    def __init__(self, cause: str, *ways: str) -> None:
        self.cause, self.ways = cause, ways
        joint = ", or " if any(way.count(" ") > 1 for way in ways) else " or "
        super().__init__(f"{cause}; pass {joint.join(ways)}." if ways else f"{cause}.")


@dataclass
class Source:
    """A file, what the user has said of its form, and the notes made in reading it."""

    path: FilePath
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.path = os.fspath(self.path)
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.separator is not None and (
            len(self.separator) != 1 or self.separator in '"\r\n'
        ):
            raise ValueError(
                "separator must be one character other than a quote, "
                f"not {self.separator!r}."
            )

    def error(self, cause: str, line: int | None = None) -> ValueError:
        """The exception to raise for a fault in the file."""
        where = "" if line is None else f", line {line}"
        return ValueError(f"{self.path}{where}: {cause}")

    def doubt(self, cause: str, *ways: str, line: int | None = None) -> Doubt:
        """The exception to raise for a file that may be read in one of some ways."""
        return Doubt(str(self.error(cause, line)), *ways)

    def note(self, message: str) -> None:
        """Record a choice made in reading, for the user to see."""
        if message not in self.notes:
            self.notes.append(message)

    def muted(self) -> Source:
        """The same file for a trial reading, whose notes the user will not see."""
        twin = copy.copy(self)
        twin.notes = []
        return twin

    def require_memory(self, n_bytes: float, what: str) -> None:
        """Refuse a size that the file has or claims, if it cannot fit."""
        require_memory(n_bytes, f"{self.path}: {what}")

    def require_matrix(self, rows: int, columns: int, copies: int = 2) -> None:
        """Refuse a dense matrix of this size, if so many copies of it cannot fit."""
        self.require_memory(8 * copies * rows * columns, f"a {rows} x {columns} array")

    def library(self, name: str, *, extra: str, purpose: str) -> Any:
        """Import an optional library that this file needs."""
        try:
            return importlib.import_module(name)
        except ImportError:
            need = f"{self.path}: reading {purpose} needs {name}"
            raise missing_extra(need, extra) from None

    @contextmanager
    def reading_as(self, kind: str, advice: str = "") -> Iterator[None]:
        """Blame the file for whatever a library raises: none has one class for it."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of styles and attributes it drops
                yield
        except MemoryError:
            raise
        except Exception as error:
            cause = f"this is not {kind} ({str(error)[:200]}). {advice}"
            raise self.error(cause.strip()) from None

    @cached_property
    def content(self) -> bytes:
        """The bytes of the file, decompressed. The file is opened once: pipes work."""
        whole = io.BytesIO()  # grows in place, where joining chunks would copy them
        with (
            open(self.path, "rb") as file,
            # Given a name, xopen would trust its extension over the content.
            open(file.fileno(), "rb", closefd=False) as nameless,
            self.reading_as(
                "readable", "A compressed file may be damaged or cut short."
            ),
            xopen(nameless, "rb", threads=0) as unpacked,
        ):
            size = os.fstat(file.fileno()).st_size
            self.require_memory(BYTES_PER_CHARACTER * size, "reading the file")
            while whole.write(unpacked.read(_CHUNK)):
                self.require_memory(
                    BYTES_PER_CHARACTER * whole.tell(),
                    "even the first part of the file",
                )
        return whole.getvalue()

    @cached_property
    def text(self) -> bytes:
        """The content as composed UTF-8, with ``\\n`` at the ends of lines.

        For most files this is the content itself, and takes no more memory.
        """
        text, letters = self.content, self._decode()
        if not (letters.isascii() and len(letters) == len(text)):
            letters = unicodedata.normalize("NFC", letters.replace("\ufeff", ""))
            text = letters.encode(errors="replace")
        text = text.removesuffix(b"\x1a")
        if b"\r" in text:
            for line_end in (b"\r\r\n", b"\r\n", b"\r"):
                text = text.replace(line_end, b"\n")
        for control in "\0\1":
            if (position := text.find(control.encode())) >= 0:
                raise self.error(
                    f"found the control character {control!r}; "
                    "the file is damaged or is not text. UTF-16 with no byte-order "
                    "mark needs --encoding utf-16-le or utf-16-be.",
                    line=text.count(b"\n", 0, position) + 1,
                )
        return text

    def _decode(self) -> str:
        if self.encoding:
            return self._decode_as(self.encoding)
        # Labels and numbers are not prose, so the library's scores for prose mislead.
        # With a sample of one byte, it goes by byte-order marks and validity alone.
        match = charset_normalizer.from_bytes(
            self.content,
            steps=1,
            chunk_size=1,
            threshold=math.inf,
            cp_isolation=_ENCODINGS,
            preemptive_behaviour=False,
        )[0]
        if not match.encoding.startswith("utf"):
            if not self.content.decode(errors="ignore").isascii():
                raise self.error(
                    "the file mixes UTF-8 with another encoding, so one name could be "
                    "read as two. Save it in one, or name one with --encoding."
                )
            self.note(
                f"the file is not UTF-8, so it was read as {match.encoding}; if names "
                "look wrong, pass --encoding."
            )
        return str(match)

    def _decode_as(self, encoding: str) -> str:
        try:
            return self.content.decode(encoding)
        except LookupError:
            raise ValueError(f"{encoding!r} is not a known text encoding.") from None
        except UnicodeDecodeError as error:
            before = self.content[: error.start].decode(encoding, "replace")
            line = before.replace("\r\n", "\n").replace("\r", "\n").count("\n") + 1
            raise self.error(
                f"the text is not valid {encoding} ({error.reason}); "
                "name its encoding with --encoding.",
                line,
            ) from None


def index_type(largest: int) -> type[np.signedinteger]:
    """The smaller of 32 and 64 bits that can count this far, on every platform."""
    return np.int32 if largest < 2**31 - 1 else np.int64


def plural(count: int | np.integer, noun: str) -> str:
    """``"1 edge"`` or ``"2 edges"``."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def quote(text: str) -> str:
    """A piece of a file, short and printable enough for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
