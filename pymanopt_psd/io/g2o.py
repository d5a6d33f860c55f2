"""Pose graphs in g2o's text format.

A pose is x y θ, or x y z qx qy qz qw. A vertex line has an id and a pose. An edge line
has two ids, a pose, and the upper triangle of the information matrix, row by row.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.source import FilePath, Source, plural, quote
from pymanopt_psd.io.words import Words
from pymanopt_psd.io.writing import NOT_TEXT, replacing
from pymanopt_psd.programs.pose_graph import PoseGraph, is_definite

if TYPE_CHECKING:
    from pymanopt_psd.applications.poses import Poses

POSE_COLUMNS = {2: ("x", "y", "theta"), 3: ("x", "y", "z", "qx", "qy", "qz", "qw")}

_VERTEX = {2: "VERTEX_SE2", 3: "VERTEX_SE3:QUAT"}
_EDGE = {2: "EDGE_SE2", 3: "EDGE_SE3:QUAT"}
_WIDTHS = {_VERTEX[2]: 4, _VERTEX[3]: 8, _EDGE[2]: 11, _EDGE[3]: 30}
_TORO = re.compile(r"(VERTEX|EDGE)[23]?|EQUIV")
_COMMENT = re.compile(rb"#(?<!\S#).*")  # Not inside a word: 1.#INF is no number.
_BYTES_PER_WORD = 100
_NORM_ERROR = 0.1
"""How far from one the norm of a quaternion may be. More means wrong columns."""
_ENOUGH_EDGES = 10
"""So many edges show how long the last number of a line is meant to be."""


def read_g2o(path: FilePath, *, cross_terms: bool = True) -> PoseGraph:
    """Read a pose graph in the plane or in space from a g2o file, compressed or not.

    The estimates on VERTEX lines are checked but not used: the solver needs no start.

    Args:
        path: The file.
        cross_terms: False leaves out the information between translation and rotation,
            which the cost does not use. Some published files are indefinite there.

    Returns:
        A ``PoseGraph`` with the file's edges in order. Its ``nodes`` are the sorted ids
        of all vertices and edges.

    Raises:
        ValueError: The file is malformed, or has anything but poses and edges between
            them. The message has the line.
        MemoryError: The file cannot fit.
        OSError: The file cannot be opened.

    Examples:
        >>> import pymanopt_psd as psd
        >>> from pathlib import Path
        >>> _ = Path("a.g2o").write_text("EDGE_SE2 7 3  1 0 0.1  50 0 0 50 0 100\\n")
        >>> graph = psd.read_g2o("a.g2o")
        >>> graph.nodes, graph.kappa.tolist()
        ([3, 7], [100.0])
    """
    graph, notes = read_with_notes(path, cross_terms)
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return graph


def write_g2o(path: FilePath, poses: Poses) -> None:
    """Write optimized poses as vertices, followed by the edges of their graph.

    Args:
        path: The file. An old one is replaced only once the new one is complete.
        poses: What ``optimize_poses`` returned.

    Returns:
        None.

    Raises:
        ValueError: An id is not an integer from 0 to 2³¹ − 1, as g2o's are.
        OSError: The file cannot be written.

    Examples:
        >>> import pymanopt_psd as psd
        >>> graph = psd.PoseGraph([(0, 1), (1, 2)], [0.1, -0.1], [(1, 0), (1, 0)])
        >>> psd.write_g2o("map.g2o", psd.optimize_poses(graph))
        >>> psd.read_g2o("map.g2o").nodes
        [0, 1, 2]
    """
    if not hasattr(poses, "graph"):
        raise TypeError(
            "write_g2o takes a path, and then what optimize_poses returned."
        )
    if Path(path).suffix.lower() in NOT_TEXT:
        raise ValueError(f"{path}: write_g2o writes plain text; use the ending .g2o.")
    graph = poses.graph
    require_g2o_ids(path, graph.nodes)
    ids = np.array(graph.nodes, np.int64)
    rows, columns = np.triu_indices(graph.information.shape[1])
    vertices = pose_table(poses.rotations, poses.translations)
    measured = pose_table(graph.rotations, graph.translations)
    edges = np.hstack([measured, graph.information[:, rows, columns]])
    with replacing(path) as file:
        for tag, names, table in (
            (_VERTEX[graph.d], ids[:, None], vertices),
            (_EDGE[graph.d], ids[graph.ends], edges),
        ):
            for name, row in zip(names.tolist(), table, strict=True):
                cells = " ".join(map(repr, name + row.tolist()))
                file.write(f"{tag} {cells}\n".encode())


def require_g2o_ids(path: FilePath, nodes: Sequence[Any]) -> None:
    """Refuse to write ids that g2o's ``int`` cannot hold, or that it reserves."""
    for node in nodes:
        if not (isinstance(node, int | np.integer) and 0 <= node < 2**31):
            raise ValueError(
                f"{path}: g2o cannot hold the id {node!r}, only integers from 0 to "
                f"{2**31 - 1}. Renumber the poses, or save them as CSV."
            )


def pose_table(rotations: Array, translations: Array) -> Array:
    """A row of `POSE_COLUMNS` for each pose."""
    if translations.shape[1] == 2:
        turns = np.arctan2(rotations[:, 1, 0], rotations[:, 0, 0])
    else:
        from scipy.spatial.transform import Rotation  # Slow to import.

        turns = Rotation.from_matrix(rotations).as_quat(canonical=True)
    return np.column_stack([translations, turns]) + 0.0  # No negative zeros.


def read_with_notes(
    path: FilePath, cross_terms: bool = True
) -> tuple[PoseGraph, list[str]]:
    """The graph in a file, and what is doubtful about it."""
    source = Source(path)
    words = Words(source, _COMMENT.sub(b"", source.text))
    source.require_memory(_BYTES_PER_WORD * len(words.starts), "reading the file")
    d, vertices, edges, fixed = _sort_lines(words)
    notes = _check_ending(words, edges) if words.ends_abruptly else []

    values = words.numbers()
    declared = np.sort(words.integers(vertices + 1))
    pairs = words.integers((edges[:, None] + [1, 2]).ravel())
    if len(twice := declared[1:][declared[1:] == declared[:-1]]):
        notes.append(f"vertex {twice[0]} is listed twice, and was taken for one pose.")
    size, order = len(POSE_COLUMNS[d]), d * (d + 1) // 2
    if d == 3:
        _unit_quaternions(words, values, vertices + 5)
        turns = _as_matrices(_unit_quaternions(words, values, edges + 6))
    else:
        turns = values[edges + 5]
    moves = values[edges[:, None] + 3 + np.arange(d)]
    places = np.zeros((order, order), int)
    upper = np.triu_indices(order)
    places[upper] = places.T[upper] = np.arange(len(upper[0]))
    information = values[edges[:, None, None] + 3 + size + places]
    is_move = np.arange(order) < d
    blocks = information * (is_move == is_move[:, None])
    information = information if cross_terms else blocks

    ids = np.sort(np.concatenate([declared, pairs]))
    nodes = ids[np.r_[True, ids[1:] != ids[:-1]]]
    try:
        graph = PoseGraph(pairs.reshape(-1, 2), turns, moves, information, nodes=nodes)
    except ValueError as error:
        if not len(wrong := edges[~is_definite(information)]):
            raise source.error(str(error)) from None
        advice = "g2o lists its upper triangle, row by row."
        if is_definite(blocks).all():
            advice = (
                "Only the terms between translation and rotation are at fault, and the "
                "cost uses none: --no-cross-terms (cross_terms=False) drops them."
            )
        raise words.error(
            wrong[0],
            "the information matrix is not positive definite "
            f"({plural(len(wrong), 'such edge')} of {len(edges)}). {advice}",
        ) from None
    if len(fixed) > 1:
        _check_fixed(words, fixed, graph)
    return graph, notes


def _sort_lines(words: Words) -> tuple[int, Array, Array, Array]:
    """The dimension, the first words of vertices and of edges, and the fixed ids."""
    heads, widths, tags = words.heads, words.widths, words.strings(words.heads)
    has = {tag: tags == tag.encode() for tag in (*_WIDTHS, "FIX")}
    right = has["FIX"] & (widths > 0)
    for tag, width in _WIDTHS.items():
        right |= has[tag] & (widths == width)
    if not right.all():
        at = right.argmin()
        raise words.error(heads[at], _fault(words[heads[at]], widths[at]))
    plane, space = (heads[has[_VERTEX[d]] | has[_EDGE[d]]] for d in (2, 3))
    if len(plane) and len(space):
        first, other = sorted([plane[0], space[0]])
        raise words.error(
            other,
            f"the file mixes 2D and 3D: {words[other]} follows the {words[first]} "
            f"of line {words.line(first)}.",
        )
    d = 3 if len(space) else 2
    if not has[_EDGE[d]].any():
        raise words.source.error("the file has no EDGE_SE2 or EDGE_SE3:QUAT lines.")
    fixed = np.flatnonzero(np.repeat(has["FIX"], widths + 1))
    fixed = np.setdiff1d(fixed, heads[has["FIX"]])
    words.integers(fixed)
    return d, heads[has[_VERTEX[d]]], heads[has[_EDGE[d]]], fixed


def _fault(tag: str, width: int) -> str:
    """What is wrong with a line that has so many words after its first."""
    if tag == "FIX":
        return "FIX has no id."
    if tag in _WIDTHS:
        cut = "; the line may be cut short" if width < _WIDTHS[tag] else ""
        return f"{tag} needs {_WIDTHS[tag]} numbers, but has {width}{cut}."
    if _TORO.fullmatch(tag):
        return (
            f"{tag} is of TORO's format, whose columns differ from g2o's; "
            "convert the file to g2o."
        )
    return (
        f"cannot use a line of {quote(tag)}. Only poses and the edges between them are "
        f"read, and no landmarks or priors: {', '.join(_WIDTHS)} and FIX."
    )


def _check_ending(words: Words, edges: Array) -> list[str]:
    """A file that stops at its last word may have been cut there. Only length tells."""
    last = len(words.starts) - 1
    ends = edges + _WIDTHS[words[edges[0]]]
    lengths = words.stops[ends] - words.starts[ends]
    if ends[-1] != last or lengths[-1] == lengths.max():
        return []
    if len(ends) > _ENOUGH_EDGES and lengths[-1] < lengths[:-1].min():
        raise words.error(
            last,
            f"the file seems cut short: it stops at {quote(words[last])}, and all "
            "other edges end in longer numbers. If it is whole, add a line end.",
        )
    return [f"line {words.line(last)} has no line end, so the file may be cut short."]


def _unit_quaternions(words: Words, values: Array, starts: Array) -> Array:
    """The quaternions that start at these words."""
    quaternions = values[starts[:, None] + np.arange(4)]
    with np.errstate(over="ignore"):
        norms = np.linalg.norm(quaternions, axis=1)
    if (wrong := abs(norms - 1) > _NORM_ERROR).any():
        at = wrong.argmax()
        raise words.error(
            starts[at],
            f"the quaternion has norm {norms[at]:.3g}, not 1; "
            "a pose is x y z qx qy qz qw.",
        )
    return quaternions / norms[:, None]


def _as_matrices(quaternions: Array) -> Array:
    """I + 2wK + 2K², where K takes the cross product with (x, y, z)."""
    K = np.cross(np.eye(3), quaternions[:, None, :3])
    return np.eye(3) + 2 * (quaternions[:, 3, None, None] * K + K @ K)


def _check_fixed(words: Words, fixed: Array, graph: PoseGraph) -> None:
    """One fixed vertex chooses the frame of its component. A second is a constraint."""
    component = dict(zip(graph.nodes, graph.components().tolist(), strict=True))
    anchors: dict[int, int] = {}
    for at, node in zip(fixed, words.integers(fixed).tolist(), strict=True):
        if node in component and anchors.setdefault(component[node], node) != node:
            raise words.error(
                at,
                f"vertices {anchors[component[node]]} and {node} are connected and "
                "both fixed, a constraint that cannot be kept. Fix one at most.",
            )
