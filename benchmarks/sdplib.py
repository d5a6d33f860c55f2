"""All of SDPLIB through the command `sdpa`, beside CSDP.

    python benchmarks/sdplib.py FOLDER [--csdp csdp] [--names 'hinf*' qap6]

FOLDER is a clone of vsdp/SDPLIB, whose README has the published values. Both times
include reading the file. A file is decided if it ends solved, infeasible or unbounded.
A verdict or a bound is wrong if it contradicts the published value, and CSDP's too
where that is run. But some of those values are off. So a lower bound than theirs is
right if NumPy finds that its x is feasible, and a higher value if its X is.
"""

import argparse
import contextlib
import io
import json
import re
import subprocess
import tempfile
import time
from decimal import Decimal
from pathlib import Path

import numpy as np
from common import figure, markdown_table, progress, restart_on_one_thread

from pymanopt_psd import read_sdpa
from pymanopt_psd.cli import main as command

VERDICTS = {"primal infeasible": "UNBOUNDED", "dual infeasible": "INFEASIBLE"}
DECIDED = "OPTIMAL", "STATIONARY", *VERDICTS.values()
ENDINGS = {0: "solved", 1: "INFEASIBLE", 2: "UNBOUNDED", 3: "partly solved"}
"""CSDP's exit codes."""


def published(folder):
    """Each file's value as it is printed, or the status that it should have."""
    rows = re.findall(
        r"(?m)^\| *(\S+) *\|.*?\|.*?\| *(.*?) *\|", (folder / "README.md").read_text()
    )
    return {
        name.replace("eqaul", "equal"): VERDICTS.get(value, value)
        for name, value in rows
    }


def by_us(path, limit, seed, *flags):
    arguments = [
        "sdpa",
        str(path),
        "--json",
        "--max-time",
        str(limit),
        "--seed",
        str(seed),
        *flags,
    ]
    started = time.perf_counter()
    out, notes = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(notes):
        command(arguments)
    return time.perf_counter() - started, json.loads(out.getvalue())


def by_csdp(program, path, limit):
    """Its seconds, how it ended, and its value."""
    started = time.perf_counter()
    try:
        with tempfile.TemporaryDirectory() as folder:
            run = subprocess.run(
                [program, path],
                cwd=folder,
                capture_output=True,
                text=True,
                timeout=limit,
            )
    except subprocess.TimeoutExpired:
        return limit, "stopped", None
    value = re.search(r"Primal objective value: *(\S+)", run.stdout)
    ending = ENDINGS.get(run.returncode, "failed")
    return time.perf_counter() - started, ending, value and float(value[1])


def is_proven(path, answer):
    """Whether x is feasible, and has the bound as its value."""
    program, x, bound = read_sdpa(path), answer["x"], answer["upper_bound"]
    if x is None or bound is None or program.objective.shape[0] > 2000:
        return False
    S = sum(a * F for a, F in zip(x, program.matrices, strict=True)) - program.objective
    is_feasible = np.linalg.eigvalsh(S.toarray())[0] >= -1e-14 * abs(S).max()
    return is_feasible and program.values @ x <= bound + 1e-6 * abs(bound)


def is_attained(path, reference, limit, seed):
    """Whether a second run's X is feasible, and has a value above the reference."""
    with tempfile.TemporaryDirectory() as folder:
        _, answer = by_us(path, limit, seed, "--save-factor", f"{folder}/Y.npy")
        program, Y = read_sdpa(path), np.load(f"{folder}/Y.npy")
    value, *found = (
        np.sum(F.data * np.sum(Y[F.row] * Y[F.col], axis=1))
        for F in (A.tocoo() for A in [program.objective, *program.matrices])
    )
    return (
        np.allclose(found, program.values, rtol=1e-13, atol=1e-13)
        and np.isclose(value, answer["value"], rtol=1e-10)
        and reference not in DECIDED
        and value > float(reference)
    )


def is_wrong(answer, reference, theirs):
    """Whether the verdict or the bound contradicts both references."""
    status, bound = answer["status"], answer["upper_bound"]
    if reference in DECIDED or status in VERDICTS.values():
        return status in DECIDED and status != reference
    digits = 10.0 ** Decimal(reference).as_tuple().exponent
    known = [(float(reference), digits)] + [(theirs, 0)] * (theirs is not None)

    def contradicts(value, error):
        allowed = error + 1e-5 * abs(value)
        is_off = status in DECIDED and abs(answer["value"] - value) > allowed
        return is_off or (bound is not None and bound < value - allowed)

    return all(contradicts(*each) for each in known)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--names", nargs="+", default=["*"], help="patterns of files")
    parser.add_argument("--csdp", metavar="PATH", help="the built program")
    parser.add_argument("--limit", type=float, default=12, help="seconds for a file")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    restart_on_one_thread()
    data, values = options.folder.absolute() / "data", published(options.folder)
    for name in "control1", "theta1", "mcp100":  # These load our code.
        by_us(data / f"{name}.dat-s", options.limit, 0)
    rows, decided, wrong = [], 0, []
    for path in sorted(
        {p for name in options.names for p in data.glob(f"{name}.dat-s")}
    ):
        seconds, answer = by_us(path, options.limit, options.seed)
        row = [path.stem, values[path.stem], answer["status"], figure(seconds)]
        row += [f"{answer[key] or 0:.8g}" for key in ("value", "upper_bound")]
        row += [f"{answer[key] or 0:.0e}" for key in ("gap", "violation")]
        theirs = None
        if options.csdp:
            seconds, ending, theirs = by_csdp(options.csdp, path, options.limit)
            row += [ending, figure(seconds), f"{theirs or 0:.8g}"]
        decided += answer["status"] in DECIDED
        if is_wrong(answer, values[path.stem], theirs) and not (
            is_proven(path, answer)
            or is_attained(path, values[path.stem], options.limit, options.seed)
        ):
            wrong.append(path.stem)
        rows.append(row)
        progress(" ".join(row))
    header = [
        "File",
        "Published",
        "Ours",
        "Seconds",
        "Value",
        "Bound",
        "Gap",
        "Violation",
    ]
    print(
        markdown_table(header + ["CSDP", "Seconds", "Value"] * bool(options.csdp), rows)
    )
    print(f"\nDecided: {decided} of {len(rows)}. Wrong: {', '.join(wrong) or 'none'}.")


if __name__ == "__main__":
    main()
