"""Graph files to adjacency matrices."""

from __future__ import annotations

import codecs
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse


class Graph(NamedTuple):
    """An undirected weighted graph, as read from a file."""

    adjacency: sparse.csr_array
    nodes: Sequence[int] | Sequence[str]
    notes: tuple[str, ...]


def read_graph(path: str | os.PathLike[str]) -> Graph:
    """Read a graph in the Gset format."""
    raw = Path(path).read_bytes()
    text = raw.decode("utf-16" if raw.startswith(codecs.BOM_UTF16_LE) else "utf-8")
    header, *lines = text.splitlines()
    n, _ = map(int, header.split())
    i, j, weights = np.loadtxt(lines, ndmin=2).T
    half = sparse.csr_array((weights, (i.astype(int) - 1, j.astype(int) - 1)), (n, n))
    return Graph(half + half.T, range(1, n + 1), ())
