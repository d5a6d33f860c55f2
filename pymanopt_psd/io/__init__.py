"""Files to arrays."""

from pymanopt_psd.io.graphs import Graph, read_graph

__all__ = ["Graph", "read_graph"]
