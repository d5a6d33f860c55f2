"""Errors that recommend flags. Each flag is tried on the file before it is named."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, TypeVar

from pymanopt_psd.io.source import Doubt, Source

T = TypeVar("T")

_LARGEST = 2**22
"""A larger file is not read again, since that would delay the error."""

_FLAG = re.compile(
    r"--(columns|ignore|format|repeats|decimal|separator) '?([\d,]*\d|\w+|\S)"
    r"|--(no-)?(header|row-labels|diagonal|covariance|ignore)"
)


def advising(source: Source, read: Callable[..., T], **options: Any) -> T:
    """Call ``read(source, **options)``. A `Doubt` keeps only the ways that work."""
    is_small, fresh = len(source.content) <= _LARGEST, source.muted()

    def follow(way: str, given: dict[str, Any], depth: int) -> str:
        """The way, with any flag that it needs in turn. Raises if the file fails."""
        if not (stated := _options(way)):
            return way
        twin, rest = fresh.muted(), given | stated
        twin.decimal = rest.get("decimal", twin.decimal)
        twin.separator = rest.get("separator", twin.separator)
        try:
            read(twin, **{name: rest[name] for name in options})
        except Doubt as doubt:
            further, fault = sift(doubt, rest, depth - 1) if depth else ([], None)
            if not further:
                raise fault or ValueError(doubt.cause + ".") from None
            return f"{way} (with {' or '.join(further)})"
        return way

    def sift(doubt: Doubt, given: dict[str, Any], depth: int) -> tuple[list[str], Any]:
        """The ways that work, and the fault of the first that does not."""
        ways, fault = [], None
        for way in doubt.ways:
            try:
                ways.append(follow(way, given, depth))
            except (ValueError, MemoryError) as error:
                fault = fault or error
        return ways, fault

    try:
        return read(source, **options)
    except Doubt as doubt:
        ways, fault = sift(doubt, options, 1) if is_small else (list(doubt.ways), None)
        message = str(Doubt(doubt.cause, *ways))
        if fault and not str(fault).startswith(doubt.cause):
            cause = str(fault).removeprefix(str(source.path)).lstrip(",: ")
            message += f" Another reading fails ({cause.removesuffix('.')})."
        raise ValueError(message) from None


def _options(way: str) -> dict[str, Any]:
    """The arguments of a reader that the flags in some words stand for."""
    found: dict[str, Any] = {}
    for name, value, no, switch in _FLAG.findall(way):
        if name in ("columns", "ignore"):
            if value[0].isdigit():
                found[name] = list(map(int, value.split(",")))
        elif name:
            found[name] = value
        else:
            name = {"row-labels": "row_labels", "covariance": "symmetric"}.get(
                switch, switch
            )
            found[name] = () if name == "ignore" else not no
    return found
