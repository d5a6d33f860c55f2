"""The ``pymanopt-psd`` command.

Each subcommand is a module with ``add_arguments(parser)`` and ``solve(arguments)``,
which returns a `Report`. Its docstring is its help.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from pymanopt_psd import __version__
from pymanopt_psd.cli import (
    maxcut,
    nearest_correlation,
    options,
    poses,
    sdpa,
    sparse_pca,
)
from pymanopt_psd.cli.outputs import check_outputs, uninterrupted, write_outputs
from pymanopt_psd.cli.startup import start_quickly
from pymanopt_psd.cli.streams import forgiving_streams, tell

__all__ = ["main"]

SOLVED, STOPPED_EARLY, BAD_INPUT, ABORTED = 0, 1, 2, 130

_COMMANDS = {
    "maxcut": maxcut,
    "sdpa": sdpa,
    "sparse-pca": sparse_pca,
    "nearest-correlation": nearest_correlation,
    "poses": poses,
}
_EXIT_STATUSES = """\
exit status: 0 solved; 1 stopped early by a limit or Ctrl-C, with the best result
still written; 2 bad input."""


@forgiving_streams()
def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    try:
        arguments = _parser().parse_args(argv)
    except SystemExit as stop:
        return BAD_INPUT if stop.code else SOLVED
    try:
        if argv is None:  # The process is ours.
            start_quickly()
        return _run(arguments)
    except KeyboardInterrupt:
        tell("interrupted", "there was no result to write yet.")
        return ABORTED
    except (OSError, ValueError, MemoryError, ImportError) as error:
        _complain(error)
        return BAD_INPUT


def _run(arguments: argparse.Namespace) -> int:
    check_outputs(arguments)
    report = _COMMANDS[arguments.command].solve(arguments)
    with uninterrupted():
        failures = write_outputs(report, arguments)
    print(report.as_json() if arguments.json else report.as_text())
    for failure in failures:
        _complain(failure)
    if failures:
        return BAD_INPUT
    return SOLVED if report.solved else STOPPED_EARLY


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pymanopt-psd",
        description="Certified low-rank optimization over positive semidefinite "
        "matrices.",
        epilog="Try 'pymanopt-psd maxcut --example', or 'pymanopt-psd COMMAND --help'.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "--version", action="version", version=f"%(prog)s {__version__}"
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        description = module.__doc__ or ""
        command = commands.add_parser(
            name,
            help=description.partition("\n")[0],
            description=description,
            epilog=_EXIT_STATUSES,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        options.add_solver_flags(command)
        options.add_output_flags(command)
        command.usage = f"%(prog)s {module.USAGE} [options]"
    return parser


def _complain(error: Exception) -> None:
    if isinstance(error, OSError) and error.filename is not None:
        tell("error", f"{error.filename}: {error.strerror}.")
    else:
        tell("error", str(error) or "out of memory.")
