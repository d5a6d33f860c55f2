"""The progress line on standard error."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pymanopt_psd.solver.result import Record

Callback = Callable[[Record], object]


class Progress:
    """Shows each record, if that is wanted, and passes it to the user's callback."""

    def __init__(self, callback: Callback | None, verbosity: int) -> None:
        self._callback, self._bar = callback, None
        if verbosity:
            from tqdm import tqdm

            self._bar = tqdm(bar_format="{elapsed}  iteration {n}{postfix}")

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: Any) -> None:
        if self._bar is not None:
            self._bar.close()

    def add(self, record: Record) -> None:
        """Count one more iteration."""
        if self._bar is not None:
            self.show(record)
            self._bar.update()
        if self._callback is not None:
            self._callback(record)

    def show(self, record: Record) -> None:
        """Put these figures in the line."""
        if self._bar is None:
            return
        parts = [f"rank {record.rank}", f"cost {record.cost:.9g}"]
        if record.lower_bound is not None:
            parts.append(f"bound {record.lower_bound:.9g}")
        parts.append(f"gradient {record.gradient_norm:.1e}")
        if record.violation:
            parts.append(f"violation {record.violation:.1e}")
        self._bar.set_postfix_str(", ".join(parts), refresh=False)
