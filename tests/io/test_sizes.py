"""Large files keep to the documented memory, and large indices do not overflow."""

import tracemalloc
from contextlib import suppress

import numpy as np
import pytest

from pymanopt_psd.io import read_graph, read_sdpa, read_table
from pymanopt_psd.io.edges import Edges, adjacency
from pymanopt_psd.io.source import BYTES_PER_CHARACTER, Source

COUNT = 100_000


@pytest.mark.parametrize(
    ("read", "header", "piece"),
    [
        (read_graph, "", "\n\n\n\n"),
        (read_table, "", " \n\r\n"),
        (read_sdpa, "", "\n\n\n\n"),
        (read_graph, "", "1 2\n"),
        (read_graph, "", "a,b\n"),
        (read_graph, f"2 {COUNT}\n", "1 2 1\n"),
        (read_graph, "% bip unweighted\n", "1 2\n"),
        (read_graph, "", "1,2,"),
        (read_table, "", "1\n2\n"),
        (read_table, "", "1;2\n"),
    ],
)
def test_the_shortest_lines_keep_to_the_allowance(tmp_path, read, header, piece):
    path = tmp_path / "file"
    size = path.write_bytes((header + piece * COUNT).encode())
    tracemalloc.start()
    try:
        with suppress(ValueError):
            read(path)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < BYTES_PER_CHARACTER * size


@pytest.mark.parametrize("read", [read_graph, read_table])
@pytest.mark.parametrize("piece", ["1,", "1 ", '"a"\t'])
def test_an_endless_line_is_refused(tmp_path, read, piece):
    path = tmp_path / "file"
    path.write_text(piece * 2_100_000)
    with pytest.raises(ValueError, match="line 1: there are more than .* cells"):
        read(path)


def test_ends_of_32_bits_do_not_overflow():
    """NumPy 1 makes integers of 32 bits on Windows."""
    ends = np.array([[99_998, 99_999], [42_949, 70_000], [0, 2_704]], np.int32)
    assert (42_949 * COUNT + 70_000) % 2**32 == 2_704
    A = adjacency(Source("file"), Edges(range(COUNT), ends, np.arange(1.0, 4)), None)
    assert A.nnz == 6 and A[ends[:, 1], ends[:, 0]].tolist() == [1, 2, 3]


@pytest.mark.parametrize("header", ["from to weight\n", f"{COUNT} {COUNT - 1}\n"])
def test_a_path_of_many_vertices(tmp_path, header):
    path = tmp_path / "file"
    path.write_text(header + "".join(f"{k} {k + 1} -{k}\n" for k in range(1, COUNT)))
    A = read_graph(path).adjacency
    assert A.nnz == 2 * (COUNT - 1) and (A.diagonal(1) == -np.arange(1, COUNT)).all()
