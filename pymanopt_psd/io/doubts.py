"""Numbers that may be no measurements: times, identifiers and summary statistics."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.labels import loosely

IDENTIFIER = re.compile(
    r"(.*[ _.]|sample|subject|patient|row|gene|entrez|probe|user|customer|case)?id"
    r"|(?-i:.*[a-z]I[Dd])|id[ _.].*"
    r"|index|name|label|sample|subject|obs|row(name)?s?|#|no\.?|unnamed: 0"
    r"|node|variable",
    re.IGNORECASE,
)
_CODE = re.compile(r"(.*[ _.])?(no|nr|number|code|key|zip|fips)|", re.IGNORECASE)
PERIOD = re.compile(r"year|date|month|week|day|hour|time(stamp)?|ts", re.IGNORECASE)
# A word that is missing here costs a flag, and not a wrong result.
_QUANTITY = re.compile(
    r"value|cost|capacity|strength|score|count|rating|amount|total|price|volume|duration"
    r"|dist(ance)?|len(gth)?|km|miles|met(er|re)s|kg|ton(ne)?s|bytes|usd|eur|gbp"
    r"|income|salary|wages?|revenue|sales|profit|budget|gdp|population"
    r"|passengers|trips|traffic|flow"
)
# This matches names as `loosely` spells them.
_STATISTIC = re.compile(
    r"means?|average|median|sd|std|st(an)?d?(ard)?dev(iations?)?|variance|min|max"
    r"|skew(ness)?|kurtosis|(cronbachs?)?(alpha|α)|reliability|ave|cr|count"
    r"|obs(ervations)?|pvalue|sig|m|n|sum|(grand)?totals?"
)
_TIMES: dict[str, list[tuple[float, float]]] = {
    "Unix times": [(3e8 * scale, 3e9 * scale) for scale in (1, 1e3, 1e6, 1e9)],
    "dates": [(19000101 * scale, 20991232 * scale) for scale in (0.01, 1, 1e4, 1e6)],
    "years": [(1900, 2099)],
}


def kind_of_times(column: Array) -> str | None:
    """What nearly all of the values look like. A few may stand for a missing time."""
    column = column[:: len(column) // 1000 + 1]
    for kind, spans in _TIMES.items() if len(column) else ():
        inside = (np.mean((low <= column) & (column <= high)) for low, high in spans)
        if max(inside) >= 0.9 and (kind == "Unix times" or not (column % 1).any()):
            return kind
    return None


def names_labels(name: str) -> bool:
    """Whether a column's name is that of identifiers or codes."""
    return bool(IDENTIFIER.fullmatch(name) or _CODE.fullmatch(name))


def names_a_statistic(name: str) -> bool:
    """Whether a label is that of a summary, such as a mean or a count."""
    return bool(_STATISTIC.fullmatch(loosely(name)))


def names_a_quantity(name: str) -> bool:
    """Whether a word in a column's name is a common quantity or unit."""
    return any(map(_QUANTITY.fullmatch, _words(name))) and not names_labels(name)


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def rises_evenly(column: Array) -> bool:
    """Whether values go up in equal steps, as the numbers of rows do."""
    steps = np.diff(column)
    return len(steps) > 2 and bool(steps.min() == steps.max() > 0)


def may_be_serial(column: Array) -> bool:
    """Whether whole numbers rise evenly, or are long, of one size and not round."""
    low, high = np.quantile(column, [0.1, 0.9])
    are_long = low >= 1e4 and high <= 20 * low and (column % 10).any()
    return bool(are_long) or (len(column) > 5 and rises_evenly(column))


def doubtful_columns(values: Array, names: list[str | None]) -> list[int]:
    """The columns whose names or values mark them as identifiers or times."""
    found = []
    for k, (column, name) in enumerate(zip(values.T, names, strict=True)):
        given = column[~np.isnan(column)]
        if (column[0] % 1 > 0 and column[0] < 1e8) or not len(given):
            continue
        if any(map(PERIOD.fullmatch, _words(name or ""))) and kind_of_times(given):
            found.append(k)
            continue
        if names_a_quantity(name or ""):
            continue
        is_period = name and PERIOD.fullmatch(name)
        # Unlike large amounts, the times of samples are close together or in order.
        is_clock = len(given) > 5 and given[0] > 1e7
        is_clock = is_clock and (
            np.ptp(given) < given[0] / 20 or min(np.diff(given)) >= 0
        )
        is_label = name is not None and names_labels(name)
        is_label |= column[:2].tolist() in ([0, 1], [1, 2]) and rises_evenly(column)
        if k == 0 and (is_period or len(np.unique(column)) == len(column) > 2):
            # Under any name: distinct, and far larger than the other values.
            others = np.nan_to_num(abs(values[:30, 1:])).max(initial=1)
            is_label |= bool(is_period or column.min() > 100 * others)
        if (is_clock and kind_of_times(given)) or (is_label and not (given % 1).any()):
            found.append(k)
    return found


def start_of_statistics(values: Array, labels: Sequence[str]) -> int | None:
    """The row that is the mean by name and value, if only statistics follow it."""
    start = len(labels)
    while start > 2 and names_a_statistic(labels[start - 1]):
        start -= 1
    for row in range(start, len(labels)):
        if labels[row].casefold().startswith(("mean", "average", "median")):
            samples = np.ma.masked_invalid(values[:row])
            is_off = abs(values[row] - samples.mean(axis=0)) > samples.std(axis=0) / 2
            if np.ma.filled(is_off, False).mean() < 0.5:
                return row
    return None
