"""The files that a run writes: checked before the solve, and written after it."""

from __future__ import annotations

import argparse
import importlib
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from pymanopt_psd.cli.report import Report
from pymanopt_psd.io.writing import NOT_TEXT, check_writable, replacing, write_csv

_PICTURES = (".png", ".pdf", ".svg")


def check_outputs(arguments: argparse.Namespace) -> None:
    """Fail now for whatever would fail, or destroy an input, after the solve."""
    inputs = [arguments.file, *map(vars(arguments).get, ("weights", "fixed"))]
    if arguments.start_from and not _same(arguments.start_from, arguments.save_factor):
        inputs.append(arguments.start_from)  # a factor may be replaced by a better one
    taken = {os.path.realpath(path): "an input" for path in inputs if path}
    for name in _WRITERS:
        path, flag = getattr(arguments, name), "--" + name.replace("_", "-")
        if path is None:
            continue
        if path == "-":
            raise ValueError(f"{flag} needs the name of a file, such as /dev/stdout.")
        check_writable(path)
        if owner := taken.get(os.path.realpath(path)):
            raise ValueError(f"{path}: {flag} would overwrite {owner}.")
        taken[os.path.realpath(path)] = f"the file of {flag}"

    if arguments.output and _suffix(arguments.output) in NOT_TEXT:
        kinds = ".g2o, .csv or .tsv" if arguments.command == "poses" else ".csv or .tsv"
        raise ValueError(f"{arguments.output}: --output writes text; use {kinds}.")
    if arguments.plot:
        if _suffix(arguments.plot) not in _PICTURES:
            raise ValueError(f"{arguments.plot}: --plot writes {', '.join(_PICTURES)}.")
        importlib.import_module("pymanopt_psd.plotting")


def write_outputs(report: Report, arguments: argparse.Namespace) -> list[OSError]:
    """Write each file asked for. One that fails does not stop the others."""
    failures = []
    for name, write in _WRITERS.items():
        if (path := getattr(arguments, name)) is not None:
            try:
                write(report, path)
            except OSError as error:
                failures.append(error)
    return failures


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C, so that pressing it twice does not lose the result."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _same(path: str, other: str | None) -> bool:
    return other is not None and os.path.realpath(path) == os.path.realpath(other)


def _suffix(path: str) -> str:
    return Path(path).suffix.lower()


def _write_answer(report: Report, path: str) -> None:
    if report.write:
        report.write(path)
    else:
        write_csv(path, report.table)


def _write_factor(report: Report, path: str) -> None:
    with replacing(path) as file:
        np.save(file, report.relaxation.point, allow_pickle=False)


def _write_plot(report: Report, path: str) -> None:
    from matplotlib.figure import Figure

    from pymanopt_psd.plotting import plot_convergence

    panels = 2 if report.draw else 1
    figure = Figure(figsize=(6.4 * panels, 4.4), layout="constrained")
    plot_convergence(report.relaxation, ax=figure.add_subplot(1, panels, 1))
    if report.draw:
        report.draw(figure.add_subplot(1, panels, 2))
    with replacing(path) as file:
        figure.savefig(file, format=_suffix(path)[1:], dpi=150)


_WRITERS = {"save_factor": _write_factor, "output": _write_answer, "plot": _write_plot}
