"""Files to arrays: graphs, tables and semidefinite programs as people have them."""

from pymanopt_psd.io.graphs import Graph, read_graph
from pymanopt_psd.io.sdpa import SemidefiniteProgram, read_sdpa
from pymanopt_psd.io.tables import Table, read_table

__all__ = [
    "Graph",
    "SemidefiniteProgram",
    "Table",
    "read_graph",
    "read_sdpa",
    "read_table",
]
