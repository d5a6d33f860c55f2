"""GML and GraphML, which NetworkX parses."""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np

from pymanopt_psd.io.edges import Edges
from pymanopt_psd.io.source import Source, plural, quote
from pymanopt_psd.io.spelling import is_number, parse_number
from pymanopt_psd.io.vertices import own_labels

_BYTES_PER_CHARACTER = 60
_CODE_PAGE = re.compile(rb"<\?xml[^>]*encoding=.(?!utf)", re.IGNORECASE)
_WEIGHTS = ("weight", "value")


def read_gml(source: Source) -> Edges:
    """Read GML, with the labels of its vertices if they are distinct."""
    networkx = _networkx(source, "GML")
    text = source.text.decode()
    # NetworkX refuses an edge that is listed twice, unless it is told to expect that,
    # and reads 1e-3 as 1 followed by a key.
    text = re.sub(r"(?m)(^|\s)graph\s*\[", r"\g<0> multigraph 1 ", text, count=1)
    text = re.sub(r'("[^"]*")|(?<=\s)([-+]?\d+)(?=[eE][-+]?\d)', _with_point, text)
    with source.reading_as("valid GML"):
        graph = networkx.parse_gml(text, label=None)
    labels = [str(label) for _, label in graph.nodes(data="label", default="")]
    return _edges(source, graph, own_labels(source, labels))


def read_graphml(source: Source) -> Edges:
    """Read GraphML, whose vertices are known by their ids."""
    networkx = _networkx(source, "GraphML")
    xml = source.content
    if source.encoding or not _CODE_PAGE.match(xml):  # Editors leave "utf-8" in place.
        xml = re.sub(rb"\A\s*<\?xml[^>]*>", b"", source.text)
    with source.reading_as("valid GraphML"):
        graph = networkx.read_graphml(io.BytesIO(xml), force_multigraph=True)
    if len(re.findall(rb"<graph[\s>]", source.text)) > 1:
        source.note("the file has several graphs, or nested ones; read the first.")
    return _edges(source, graph, None)


def _networkx(source: Source, format: str) -> Any:
    networkx = source.library("networkx", extra="graphs", purpose=format)
    size = _BYTES_PER_CHARACTER * len(source.content)
    source.require_memory(size, f"reading {format}")
    return networkx


def _with_point(match: re.Match[str]) -> str:
    return match[1] or f"{match[2]}."


def _edges(source: Source, graph: Any, labels: list | None) -> Edges:
    nodes = labels or own_labels(source, list(map(str, graph)))
    if not nodes:
        raise source.error("the graph has no vertices, or they have no distinct ids.")
    position = {node: index for index, node in enumerate(graph)}
    ends = np.array([(position[u], position[v]) for u, v in graph.edges()], np.int64)
    return Edges(nodes, ends.reshape(-1, 2), np.array(_weights(source, graph), float))


def _weights(source: Source, graph: Any) -> list[float]:
    """The attribute named as a weight, with 1 for an edge that lacks it."""
    defaults = graph.graph.get("edge_default")
    defaults = defaults if isinstance(defaults, dict) else {}
    edges = [(u, v, defaults | data) for u, v, data in graph.edges(data=True)]
    keys = {key.lower(): key for *_, data in edges for key in data}
    key = next((keys[name] for name in _WEIGHTS if name in keys), None)
    numeric = {k for *_, data in edges for k in data if is_number(str(data[k]))}
    if ignored := sorted(numeric - {key, "id"}):
        source.note(
            f"ignored {', '.join(map(quote, ignored))}; "
            "the weight of an edge is its attribute 'weight' or 'value'."
        )
    if key and (bare := sum(key not in data for *_, data in edges)):
        source.note(f"gave weight 1 to {plural(bare, 'edge')} with no {quote(key)}.")

    weights = []
    for u, v, data in edges:
        text = str(data.get(key, 1))
        weight = parse_number(text.strip(), ".")
        if weight is None or not np.isfinite(weight):
            raise source.error(
                f"the edge between {u!r} and {v!r} has the weight {quote(text)}, "
                "which is not a finite number."
            )
        weights.append(weight)
    return weights
