"""Pose graphs, from the file to certified poses, beside SE-Sync.

--sesync names a program that takes a g2o file, and prints its seconds and its cost.
Simulated graphs are timed from their arrays. Peak memory is that of the process so far.
"""

import argparse
import resource
import subprocess
import time
from pathlib import Path
from statistics import geometric_mean, median

import numpy as np
from common import DATA, figure, markdown_table, progress, restart_on_one_thread
from scipy.spatial.transform import Rotation

import pymanopt_psd as psd

WALKS = {
    "City": {"d": 2, "closing": 0.5},
    "Long chain": {"d": 2, "closing": 0.002},
    "City, in space": {"d": 3, "closing": 0.5},
    "Noisy city": {"d": 2, "closing": 0.5, "noise": 0.2},
}


def walk(n, d, closing, noise=0.03, seed=0):
    """A walk on a square grid. On its return to a corner it may close a loop."""
    rng, side = np.random.default_rng(seed), int(0.7 * np.sqrt(n)) + 1
    headings = np.cumsum(rng.choice([-1, 0, 1], n, p=[0.1, 0.8, 0.1])) % 4
    steps = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])[headings]
    corners = abs((np.cumsum(steps, axis=0) + side) % (2 * side) - side)
    names = corners @ [side + 1, 1]
    visits = np.argsort(names, kind="stable")
    closes = (np.diff(names[visits]) == 0) & (rng.random(n - 1) < closing)
    i = np.r_[np.arange(n - 1), visits[:-1][closes]]
    j = np.r_[np.arange(1, n), visits[1:][closes]]

    def turns(count, spread):
        axes = rng.normal(0, spread, (count, 3)) * [d == 3, d == 3, 1]
        return Rotation.from_rotvec(axes).as_matrix()[:, :d, :d]

    R, t = turns(n, 2), np.column_stack([corners, rng.random(n)])[:, :d]
    rotations = R[i].swapaxes(1, 2) @ R[j] @ turns(len(i), noise)
    moves = np.einsum("eab,ea->eb", R[i], t[j] - t[i])
    moves += rng.normal(0, 0.1, moves.shape)
    return psd.PoseGraph(np.c_[i, j], rotations, moves, kappa=0.5 / noise**2, tau=100)


def ours(make):
    started = time.perf_counter()
    poses = psd.optimize_poses(make())
    return time.perf_counter() - started, poses


def theirs(program, path):
    seconds, cost, *_ = subprocess.check_output([program, path], text=True).split()
    return float(seconds), float(cost)


def files(options):
    rows, ratios = [], []
    for path in sorted(options.data.glob("*.g2o")):
        progress(path.stem)
        own, peer = [], []
        for _ in range(options.repeats):  # In turns, as the machine's speed drifts.
            own.append(ours(lambda p=path: psd.read_g2o(p, cross_terms=False)))
            peer += [theirs(options.sesync, path)] if options.sesync else []
        seconds, poses = median(run[0] for run in own), own[0][1]
        row = [path.stem, len(poses.nodes), f"{poses.cost:.6g}", poses.optimal]
        rows.append([*row, figure(seconds)])
        if peer:
            ratios.append(median(run[0] for run in peer) / seconds)
            rows[-1] += [figure(ratios[-1] * seconds), f"{peer[0][1]:.6g}"]
    header = ["Graph", "Poses", "Cost", "Optimal", "Ours"]
    if not ratios:
        return markdown_table(header, rows)
    rows.append(["Times ours", "", "", "", "", figure(geometric_mean(ratios)), ""])
    return markdown_table([*header, "SE-Sync", "Its cost"], rows)


def simulated(options):
    rows = []
    for name, shape in WALKS.items():
        graph = walk(options.poses, **shape)
        seconds, poses = ours(lambda graph=graph: graph)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        found = [poses.relaxation.rank, f"{poses.gap:.0e}"]
        rows.append([name, len(graph.edges), *found, figure(seconds), figure(peak)])
        progress(" | ".join(map(str, rows[-1])))
    return markdown_table(["Walk", "Edges", "Rank", "Gap", "Seconds", "GB"], rows)


if __name__ == "__main__":
    restart_on_one_thread()
    parts = {part.__name__: part for part in (files, simulated)}
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--parts", nargs="+", choices=parts, default=list(parts))
    add("--data", type=Path, default=DATA / "poses", help="a folder of g2o files")
    add("--sesync", metavar="PATH", help="the built program")
    add("--repeats", type=int, default=5, help="the runs in a median")
    add("--poses", type=int, default=100_000, help="in a simulated graph")
    options = parser.parse_args()
    for d in 2, 3:  # Loads the kernels.
        psd.optimize_poses(walk(1000, d, 0.5))
    for name in options.parts:
        print(parts[name](options), end="\n\n", flush=True)
