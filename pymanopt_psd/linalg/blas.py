"""Keeping BLAS to one thread where more would only get in the way."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Iterator

import scipy.linalg  # noqa: F401  # Its BLAS must be loaded for the controller to see.
from threadpoolctl import ThreadpoolController


class _Limit:
    """The limit is process-wide, so the first solve sets it and the last lifts it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.stack = contextlib.ExitStack()

    @functools.cached_property
    def controller(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self.lock:
            if not self.users:
                self.stack.enter_context(self.controller.limit(limits=1))
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if not self.users:
                    self.stack.close()


one_blas_thread = _Limit()
"""On thin products BLAS threads gain nothing, and afterwards they spin on the cores
that the kernels need."""
