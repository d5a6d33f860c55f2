"""Draws the manual's two pictures into _static.

The picture of the peers is read from the tables in performance.md.
"""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pymanopt_psd as psd

HERE = Path(__file__).resolve().parent
PEERS = {
    "Max-cut: Mixing": (("Network", "The paper's graph"), ["Mixing"]),
    "Max-cut: LoRADS": (("The paper's graph",), ["LoRADS"]),
    "Max-cut: SDPLR": (("The paper's graph",), ["SDPLR"]),
    "Pose graphs: SE-Sync": (("Pose graph",), ["SE-Sync"]),
    "Theta, partitioning: CSDP or SDPA": (("Program",), ["CSDP", "SDPA"]),
    "Relaxations and fits: SCS": (("Relaxation",), ["SCS"]),
    "Nonsmooth terms, products: SCS": (("Application",), ["SCS"]),
    "CVXPY models: SCS": (("Model", "Public style"), ["SCS"]),
    "CVXPY models: Clarabel": (("Public style",), ["Clarabel"]),
}
"""For each line of the picture: the tables by their first heading, and the columns."""


def escalation(n=200):
    """The optimum at each rank of a max-cut relaxation, its bound, and S there."""
    W = np.triu(np.random.default_rng(0).random((n, n)) < 0.05, 1).astype(float)
    W += W.T
    C = (W - np.diag(W.sum(axis=1))) / 4
    runs = []
    while not runs or not runs[-1].status.solved:
        options = {"max_rank": len(runs) + 2, "schedule": "paper", "seed": 0}
        runs.append(psd.minimize(psd.LinearCost(C), psd.Elliptope(n), **options))
    ranks = np.arange(len(runs)) + 2

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
    left.plot(ranks, [run.cost for run in runs], "o-", label="cost")
    left.plot(ranks, [run.lower_bound for run in runs], "s-", label="lower bound")
    left.axhline(runs[-1].cost, color="0.5", linestyle=":", label="optimum")
    left.set(xlabel="columns of Y", ylabel="f(X)", xticks=ranks)
    left.legend()
    for k, run in zip(ranks, runs, strict=True):
        values = np.linalg.eigvalsh(C - np.diag(run.certificate.multipliers))[:16]
        colours = np.where(values < -1e-5, "C3", "0.4")
        right.scatter(np.full(len(values), k), values, c=colours, marker="_", s=300)
    right.set(xlabel="columns of Y", ylabel="lowest eigenvalues of S", xticks=ranks)
    return figure


def table_rows(heading):
    """The rows of the table with that first heading, each as a dict."""
    page = (HERE / "performance.md").read_text(encoding="utf-8")
    table = re.search(rf"(?m)^\| {heading} \|.*\n(\|.*\n)+", page)[0]
    names, _, *rows = (re.split(r" *\| *", row)[1:-1] for row in table.splitlines())
    return [dict(zip(names, row, strict=True)) for row in rows if "Times" not in row[0]]


def seconds(cell):
    """The time in a cell, if any, and whether that run was stopped."""
    time = re.match(r"(> )?([\d.]+)", cell)
    return (float(time[2]), bool(time[1])) if time else (np.inf, True)


def peers():
    figure, axes = plt.subplots(figsize=(9, 3.8), layout="constrained")
    points = {"both finished": [], "the peer was stopped": [], "we were stopped": []}
    for line, (headings, names) in enumerate(PEERS.values()):
        for row in (row for heading in headings for row in table_rows(heading)):
            ours, we_stopped = seconds(row["Ours"])
            theirs, they_stopped = min(seconds(row[name]) for name in names)
            if theirs < np.inf and not (we_stopped and they_stopped):
                kind = list(points)[they_stopped + 2 * we_stopped]
                points[kind].append((theirs / ours, line))
    styles = ["oC0", ">C2", "<C3"]
    for (kind, found), style in zip(points.items(), styles, strict=True):
        if found:
            axes.semilogx(*zip(*found, strict=True), style, alpha=0.6, label=kind)
    axes.axvline(1, color="0.3", linewidth=1)
    axes.set_yticks(range(len(PEERS)), PEERS)
    axes.set_ylim(len(PEERS) - 0.5, -0.5)
    axes.set_xlabel("the peer's time over ours (right of the line, we are faster)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure


if __name__ == "__main__":
    for draw in (escalation, peers):
        draw().savefig(HERE / "_static" / f"{draw.__name__}.png", dpi=130)
