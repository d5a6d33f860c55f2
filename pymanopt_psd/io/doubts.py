"""Numbers that may be no measurements: times, identifiers and summary statistics."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from pymanopt_psd._arrays import Array

IDENTIFIER = re.compile(
    r"(.*[ _.]|sample|subject|patient|row|gene|entrez|probe|user|customer|case)?id"
    r"|(?-i:.*[a-z]I[Dd])|id[ _.].*"
    r"|index|name|label|sample|subject|obs|row(name)?s?|#|no\.?|unnamed: 0"
    r"|node|variable",
    re.IGNORECASE,
)
_CODE = re.compile(r"(.*[ _.])?(no|nr|number|code|key|zip|fips)|", re.IGNORECASE)
_PERIOD = re.compile(r"year|date|month|day|time(stamp)?", re.IGNORECASE)
_STATISTIC = re.compile(
    r"(mean|average|median|s\.?d|st(d|d?\.? ?dev)|variance|min|max|n|sum|total)[.:]?",
    re.IGNORECASE,
)
_TIMES: dict[str, list[tuple[float, float]]] = {
    "Unix times": [(3e8 * scale, 3e9 * scale) for scale in (1, 1e3, 1e6, 1e9)],
    "dates": [(19000101 * scale, 20991232 * scale) for scale in (1, 1e4, 1e6)],
    "years": [(1900, 2099)],
}


def kind_of_times(column: Array) -> str | None:
    """What nearly all of the values look like. A few may stand for a missing time."""
    column = column[:: len(column) // 1000 + 1]
    for kind, spans in _TIMES.items():
        inside = (np.mean((low <= column) & (column <= high)) for low, high in spans)
        if max(inside) >= 0.9 and (kind == "Unix times" or not (column % 1).any()):
            return kind
    return None


def doubtful_columns(values: Array, names: list[str | None]) -> list[int]:
    """The columns of whole numbers whose names or values mark them as labels."""
    found = []
    for k, (column, name) in enumerate(zip(values.T, names, strict=True)):
        if column[0] % 1 > 0:
            continue
        is_named = name is not None and (
            IDENTIFIER.fullmatch(name)
            or _CODE.fullmatch(name)
            or (_PERIOD.fullmatch(name) and (k == 0 or kind_of_times(column)))
        )
        counts = column[0] in (0, 1) and column[-1] - column[0] + 1 == len(column) > 3
        counts = counts and (np.diff(column) == 1).all()
        # Under any name: distinct, with no sign, and far larger than the other values.
        is_large = (
            k == 0
            and len(np.unique(column)) == len(column) > 2
            and column.min() > 100 * np.nan_to_num(abs(values[:30, 1:])).max(initial=1)
        )
        if is_named or counts or is_large:
            given = column[~np.isnan(column)]
            if len(given) and not (given % 1).any():
                found.append(k)
    return found


def start_of_statistics(values: Array, labels: Sequence[str]) -> int | None:
    """The row that is the mean by name and value, if only statistics follow it."""
    start = len(labels)
    while start > 2 and _STATISTIC.fullmatch(labels[start - 1]):
        start -= 1
    for row in range(start, len(labels)):
        if labels[row].casefold().startswith(("mean", "average", "median")):
            samples = np.ma.masked_invalid(values[:row])
            misses = abs(values[row] - samples.mean(axis=0)) > samples.std(axis=0) / 2
            if np.ma.filled(misses, False).mean() < 0.5:
                return row
    return None
