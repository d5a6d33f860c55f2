"""Each known format is read as it is written, or refused by name."""

import csv

import pytest

from pymanopt_psd.io import read_graph


@pytest.fixture
def save(tmp_path):
    def save(content, name="file"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def edges_of(graph):
    A, nodes = graph.adjacency.tocoo(), graph.nodes
    entries = zip(A.row, A.col, A.data, strict=True)
    return {(nodes[i], nodes[j]): weight for i, j, weight in entries if i < j}


def test_public_networks(data):
    with open(data / "networks" / "reference.csv") as file:
        rows = list(csv.DictReader(file))
    assert rows
    for row in rows:
        graph = read_graph(data / "networks" / row["file"])
        assert len(graph.nodes) == int(row["vertices"])
        assert graph.adjacency.nnz == 2 * int(row["edges"])


@pytest.mark.parametrize("name", ["file", "file.graph"])
@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("5 2\n2\n1 4\n\n2\n\n", (1, 1)),
        ("% remark\n5 2 0\n2\n% remark\n1 4\n \n2", (1, 1)),
        ("5 2 1\n2 7\n1 7 4 0.5\n\n2 0.5\n\n", (7, 0.5)),
        ("5 2 10\n9 2\n9 1 4\n9\n9 2\n9\n", (1, 1)),
        ("5 2 011 2\n9 8 2 7\n9 8 1 7 4 3\n9 8\n9 8 2 3\n9 8\n", (7, 3)),
        ("5 2 111\n6 9 2 7\n\n6 9 1 7 4 3\n6 9\n6 9 2 3\n6 9\n", (7, 3)),
    ],
)
def test_metis_codes_and_empty_lines(save, name, text, weights):
    graph = read_graph(save(text, name))
    assert graph.nodes == range(1, 6)
    assert edges_of(graph) == {(1, 2): weights[0], (2, 4): weights[1]}


@pytest.mark.parametrize("name", ["file", "file.graph"])
def test_metis_lines_of_one_length_are_no_edge_list(save, name):
    prism = "6 9 0\n2 3 4\n1 3 5\n1 2 6\n1 5 6\n2 4 6\n3 4 5\n"
    graph = read_graph(save(prism, name))
    assert len(graph.nodes) == 6 and list(edges_of(graph).values()) == [1] * 9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("6 9 0\n2 3 4\n1 3 5\n1 2 6\n", "promises 9 edges"),
        ("3 2\n2\n1 3\n1\n", "line 4: vertex 3 lists 1, but 1 does not list 3"),
        ("3 2 1\n2 5\n1 6 3 1\n2 1\n", "line 2: vertex 1 lists 2, but"),
        ("3 2\n2\n1 4\n2\n", "line 3: vertex 4 is outside"),
        ("3 2\n2\n1 x\n2\n", "line 3: 'x' is not a number"),
        ("3 2 1\n2 5\n1 5 3\n2 1\n", "line 3: 3 numbers do not fit"),
        ("2 1\n2\n1\n1\n", "line 4: the METIS header promises only 2"),
    ],
)
def test_metis_faults(save, text, message):
    with pytest.raises(ValueError, match=message):
        read_graph(save(text, "file.graph"))
