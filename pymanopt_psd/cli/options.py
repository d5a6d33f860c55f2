"""The flags that subcommands share, and the keyword arguments that they stand for."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pymanopt_psd.io.readers.arrays import read_npy
from pymanopt_psd.io.source import Source

_TEXT_OPTIONS = ("header", "row_labels", "separator", "decimal", "encoding", "sheet")
_SEPARATOR_NAMES = {"tab": "\t", r"\t": "\t", "space": " "}


def bounded(
    kind: Callable[[str], Any], allowed: Callable[[Any], bool], wanted: str
) -> Callable[[str], Any]:
    """An argument type that says what it wants when it does not get it."""

    def convert(text: str) -> Any:
        try:
            if allowed(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {wanted}, not {text!r}")

    return convert


positive_integer = bounded(int, lambda k: k > 0, "a whole number above 0")
non_negative = bounded(float, lambda x: 0 <= x < math.inf, "a number, 0 or more")


def column_list(text: str) -> list[int | str]:
    """Names of columns, or their numbers, between commas."""
    names = map(str.strip, text.split(","))
    return [int(name) if name.isdecimal() else name for name in names]


def add_switch(group: Any, flag: str, help: str) -> None:
    """Add ``--flag`` and ``--no-flag``; with neither, the file decides."""
    group.add_argument(flag, action=argparse.BooleanOptionalAction, help=help)


def add_text_flags(parser: argparse.ArgumentParser) -> Any:
    """Add the flags of every reader of rows, and return their group."""
    group = parser.add_argument_group(
        "reading (only for a file that can be read in two ways)"
    )
    add_switch(group, "--header", "whether the first row holds column names")
    add_switch(group, "--row-labels", "whether the first column holds row labels")
    group.add_argument(
        "--separator",
        metavar="CHAR",
        type=lambda text: _SEPARATOR_NAMES.get(text, text),
        help="the character between cells, or 'tab' or 'space'",
    )
    group.add_argument(
        "--decimal", metavar="MARK", choices=(".", ","), help="the decimal mark: . or ,"
    )
    group.add_argument("--encoding", metavar="NAME", help="such as cp1251 or shift_jis")
    group.add_argument(
        "--sheet",
        metavar="NAME",
        help="the sheet of a workbook, or the variable of .mat or .npz",
    )
    return group


def text_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags of `add_text_flags`, for a reader."""
    return {name: getattr(arguments, name) for name in _TEXT_OPTIONS}


def add_table_flags(parser: argparse.ArgumentParser) -> Any:
    """Add the flags of `read_table`, and return their group."""
    group = add_text_flags(parser)
    add_switch(group, "--diagonal", "whether a triangle includes its diagonal")
    return group


def table_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags of `add_table_flags`, for `read_table`."""
    return text_options(arguments) | {"diagonal": arguments.diagonal}


def add_solver_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of the driver."""
    group = parser.add_argument_group("solving")
    group.add_argument(
        "--tolerance",
        metavar="GAP",
        type=bounded(float, lambda x: 0 < x < 1, "a number between 0 and 1"),
        help="the relative gap at which to stop",
    )
    group.add_argument(
        "--max-time", metavar="SECONDS", type=non_negative, help="stop after this long"
    )
    group.add_argument(
        "--max-rank", metavar="K", type=positive_integer, help="use at most K columns"
    )
    group.add_argument(
        "--seed",
        metavar="N",
        type=bounded(int, lambda k: k >= 0, "a whole number, 0 or more"),
        default=0,
        help="for the random start and rounding (default: 0)",
    )
    group.add_argument(
        "--prove",
        action="store_const",
        const=True,
        help="prove the bound by a factorization",
    )
    group.add_argument(
        "--schedule",
        choices=("adaptive", "paper"),
        help="the adaptive schedule (default), or the published algorithm",
    )
    group.add_argument(
        "--start-from", metavar="FILE", help="resume from a factor saved as .npy"
    )


def solver_options(
    arguments: argparse.Namespace, n: int | None, *, is_complex: bool = False
) -> dict[str, Any]:
    """The flags of `add_solver_flags`, for a problem of order ``n`` if it is known."""
    names = ("tolerance", "max_time", "max_rank", "seed", "prove", "schedule")
    given = {name: getattr(arguments, name) for name in names}
    options = {name: value for name, value in given.items() if value is not None}
    options["verbosity"] = int(sys.stderr.isatty())
    if arguments.start_from is not None:
        source = Source(arguments.start_from)
        factor = options["initial_point"] = read_npy(source, allow_complex=is_complex)
        if n not in (None, len(factor)):
            raise source.error(
                f"the factor has {len(factor)} rows, but this problem needs {n}."
            )
        if not np.isfinite(factor).all():
            raise source.error("the factor has entries that are NaN or infinite.")
    return options


def add_output_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say where results go."""
    group = parser.add_argument_group("results")
    group.add_argument(
        "-o", "--output", metavar="FILE", help="write the answer as CSV (or .tsv)"
    )
    group.add_argument(
        "--save-factor", metavar="FILE", help="write the factor Y as .npy"
    )
    group.add_argument(
        "--plot", metavar="FILE", help="draw the run as .png, .pdf or .svg"
    )
    group.add_argument(
        "--json", action="store_true", help="print one JSON object, not the summary"
    )


@contextmanager
def naming_inputs(arguments: argparse.Namespace) -> Iterator[None]:
    """Put the names of the input files on a solver's complaint about their content."""
    try:
        yield
    except ValueError as error:
        paths = (
            arguments.file,
            *map(vars(arguments).get, ("weights", "fixed")),
            arguments.start_from,
        )
        files = " with ".join(filter(None, paths))
        raise ValueError(f"{files}: {error}" if files else str(error)) from error
