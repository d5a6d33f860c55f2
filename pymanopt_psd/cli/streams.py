"""Standard output and error that may be closed, at no cost to the run."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import (
    ExitStack,
    contextmanager,
    redirect_stderr,
    redirect_stdout,
    suppress,
)
from typing import Any, TextIO

# Windows reports a closed pipe as EINVAL.
_NO_READER = (errno.EPIPE, errno.EBADF, errno.EINVAL)


@contextmanager
def forgiving_streams() -> Iterator[None]:
    """Discard what is printed to a stream that nobody reads.

    Any other failure of standard output, such as a full disk, is still an error.
    """
    with ExitStack() as stack:
        # Python has None for a stream that was closed before it started.
        output, errors = (
            stack.enter_context(open(os.devnull, "w", encoding="utf-8"))
            if stream is None or getattr(stream, "closed", False)
            else stream
            for stream in (sys.stdout, sys.stderr)
        )
        stack.enter_context(redirect_stdout(_Forgiving(output, is_vital=True)))
        stack.enter_context(redirect_stderr(_Forgiving(errors, is_vital=False)))
        yield


def tell(kind: str, *messages: str) -> None:
    """Print notes or errors on standard error."""
    for message in messages:
        print(f"pymanopt-psd: {kind}: {message}", file=sys.stderr)


class _Forgiving:
    """A stream that writes at once, and in letters that its encoding has."""

    def __init__(self, stream: TextIO, *, is_vital: bool) -> None:
        self._stream, self._is_vital = stream, is_vital

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        encoding = getattr(self._stream, "encoding", None) or "utf-8"
        try:
            self._stream.write(
                text.encode(encoding, "backslashreplace").decode(encoding)
            )
            self._stream.flush()
        except OSError as error:
            self._disconnect()
            if self._is_vital and error.errno not in _NO_READER:
                raise OSError(error.errno, error.strerror, "standard output") from None
        return len(text)

    def flush(self) -> None:
        """Nothing is ever left waiting."""

    def _disconnect(self) -> None:
        """Python would fail again at exit, on what is still in the buffer."""
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), self._stream.fileno())
