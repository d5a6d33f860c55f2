"""The progress line on standard error."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

from pymanopt_psd.solver.result import Record

Callback = Callable[[Record], object]


@contextlib.contextmanager
def with_progress(
    callback: Callback | None, verbosity: int
) -> Iterator[Callback | None]:
    """A callback that shows progress, if that is wanted, and then calls the user's."""
    if not verbosity:
        yield callback
        return
    from tqdm import tqdm

    with tqdm(bar_format="{elapsed}  iteration {n}{postfix}") as bar:

        def show(record: Record) -> None:
            bar.set_postfix_str(
                f"rank {record.rank}, cost {record.cost:.9g}, "
                f"gradient {record.gradient_norm:.1e}"
                + f", violation {record.violation:.1e}"
                * bool(record.violation),
                refresh=False,
            )
            bar.update()
            if callback is not None:
                callback(record)

        yield show
