"""Optimize a pose graph, with a bound on the best possible cost.

Reads a g2o file of EDGE_SE2 or EDGE_SE3:QUAT lines, compressed or not. --output
is a g2o file if its name ends in .g2o. Otherwise it is CSV: id, x, y, theta in
the plane, and id, x, y, z, qx, qy, qz, qw in space.

examples:
  pymanopt-psd poses --example --plot map.png
  pymanopt-psd poses intel.g2o --output optimized.g2o
"""

from __future__ import annotations

import argparse
import functools
import itertools
from pathlib import Path
from typing import Any

import numpy as np

import pymanopt_psd as psd
from pymanopt_psd.cli import options
from pymanopt_psd.cli.report import Report
from pymanopt_psd.cli.streams import tell
from pymanopt_psd.io import g2o

USAGE = "(FILE | --example)"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    graph = parser.add_mutually_exclusive_group(required=True)
    graph.add_argument("file", metavar="FILE", nargs="?", help="the pose graph")
    graph.add_argument(
        "--example", action="store_true", help="solve a simulated robot's laps"
    )
    parser.add_argument(
        "--no-cross-terms",
        dest="cross_terms",
        action="store_false",
        help="drop the information between translation and rotation",
    )


def solve(arguments: argparse.Namespace) -> Report:
    graph, notes = (
        (_example(), [])
        if arguments.example
        else g2o.read_with_notes(arguments.file, arguments.cross_terms)
    )
    tell("note", *notes)
    as_g2o = Path(arguments.output or "").suffix.lower() == ".g2o"
    if as_g2o:
        g2o.require_g2o_ids(arguments.output, graph.nodes)
    n, planar = len(graph.nodes), graph.d == 2  # In the plane, a turn is a phase.
    settings = options.solver_options(
        arguments, n if planar else 3 * n, is_complex=planar
    )
    with options.naming_inputs(arguments):
        poses = psd.optimize_poses(graph, **settings)
    table = g2o.pose_table(poses.rotations, poses.translations)
    rows = ([node, *row.tolist()] for node, row in zip(graph.nodes, table, strict=True))
    return Report(
        poses.relaxation,
        fields={
            "dimension": graph.d,
            "poses": len(graph.nodes),
            "edges": len(graph.edges),
            "components": graph.components().max() + 1,
            "cost": poses.cost,
            "lower_bound": poses.lower_bound,
            "optimal": poses.optimal,
        },
        details={
            "nodes": graph.nodes,
            "rotations": poses.rotations,
            "translations": poses.translations,
        },
        table=itertools.chain([["id", *g2o.POSE_COLUMNS[graph.d]]], rows),
        notes=notes,
        solved=poses.optimal or poses.status.solved,
        titles={"gap": "relaxation gap"},
        draw=functools.partial(_draw, poses),
        write=functools.partial(g2o.write_g2o, poses=poses) if as_g2o else None,
    )


def _draw(poses: psd.Poses, ax: Any) -> None:
    from pymanopt_psd.plotting import plot_poses

    if poses.graph.d == 3:
        figure, place = ax.figure, ax.get_subplotspec()
        ax.remove()
        ax = figure.add_subplot(place, projection="3d")
    plot_poses(poses, ax)


def _example(laps: int = 5, steps: int = 100, noise: float = 0.02) -> psd.PoseGraph:
    """The same widening laps every time. Each fifth pose sees one of the lap before."""
    k = np.arange(laps * steps)
    angles = 2 * np.pi * k / steps
    places = (10 + k / steps + 2 * np.cos(3 * angles)) * np.exp(1j * angles)
    headings = np.angle(np.gradient(places))
    i, j = np.r_[k[:-1], k[:-steps:5]], np.r_[k[1:], k[steps::5]]
    moves = (places[j] - places[i]) * np.exp(-1j * headings[i])
    measured = np.array([moves.real, moves.imag, headings[j] - headings[i]])
    measured += np.random.default_rng(0).normal(0, noise, measured.shape)
    information = np.eye(3) / noise**2
    return psd.PoseGraph(np.c_[i, j], measured[2], measured[:2].T, information)
