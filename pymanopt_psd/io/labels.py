"""Match two lists of labels for the same variables."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from unicodedata import normalize


def loosely(label: str) -> str:
    """A label without what programs change: case, punctuation, R's X before a digit."""
    return re.sub(r"^x(?=\d)|[\W_]", "", normalize("NFKC", label).casefold())


def find_order(given: Sequence[str], wanted: Sequence[str]) -> list[int] | None:
    """The place in ``given`` of each wanted label, if they pair off one to one."""
    keys: tuple[Callable[[str], str], ...] = (str, str.casefold, loosely)
    for key in keys:
        place = {key(label): index for index, label in enumerate(given)}
        if len(place) == len(given) and sorted(place) == sorted(map(key, wanted)):
            return [place[key(label)] for label in wanted]
    return None
