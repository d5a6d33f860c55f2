"""Each known format is read as it is written, or refused by name."""

import csv
import gzip
import io
import sys
import tarfile
import zipfile

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy import sparse

from pymanopt_psd.io import read_graph, read_sdpa, read_table

PATH = np.array([[0, 2, 0], [2, 0, 3], [0, 3, 0]])


@pytest.fixture
def save(tmp_path):
    def save(content, name="file"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def written(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def zipped(name, content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, content)
    return file.getvalue()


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


@pytest.mark.parametrize("name", ["a.graph", "a.mtx", "a.net", "a.mat", "a.gml.gz"])
@pytest.mark.parametrize("text", ["1 2 5\n2 3 7\n", "3 2\n1 2 5\n2 3 7\n"])
def test_a_name_does_not_outweigh_the_content(save, name, text):
    assert edges_of(read_graph(save(text, name))) == {(1, 2): 5, (2, 3): 7}


def test_a_stated_format_outweighs_the_content(save):
    graph = read_graph(save("% bip unweighted\n1 2\n2 3\n"), format="edges")
    assert graph.nodes == [1, 2, 3] and "KONECT" in graph.notes[0]


@pytest.mark.parametrize(
    ("text", "nodes", "edges"),
    [
        (
            "% bip unweighted\n% 2 2 3\n1 1\n2 1\n",
            ["L1", "L2", "R1", "R2", "R3"],
            {("L1", "R1"): 1, ("L2", "R1"): 1},
        ),
        ("% bip posweighted\n1 1 2.5\n", ["L1", "R1"], {("L1", "R1"): 2.5}),
        ("% sym unweighted\n% 1 3 3\n1\t3 \n", [1, 2, 3], {(1, 3): 1}),
        ("% asym signed\n7 9 -1 1082040961\n", [7, 9], {(7, 9): -1}),
        ("% sym unweighted\n1,2\n", [1, 2], {(1, 2): 1}),
        ("% sym positive\n% 4 2 2\n1 2 4\n", [1, 2], {(1, 2): 4}),
        ("% demo\n*Network a\n*Vertices 3\n*Edges\n1 2 4\n", [1, 2, 3], {(1, 2): 4}),
        (
            '*Vertices 3\n1 "Ann Lee" 0.1 0.2\n3 c\n2 "O\'b"\n'
            "*Arcs\n1 2 c Blue\n*Edges 1\n2 3 0.5 w 2\n",
            ["Ann Lee", "O'b", "c"],
            {("Ann Lee", "O'b"): 1, ("O'b", "c"): 0.5},
        ),
        ('*vertices 2\n1 "a"\n2 "a"\n*edges\n1 2\n', [1, 2], {(1, 2): 1}),
        ("*Vertices 3\n*Edgeslist\n1 2 3\n", [1, 2, 3], {(1, 2): 1, (1, 3): 1}),
        ("*Vertices 2\n*Matrix\n0 1.5\n1.5 0\n", [1, 2], {(1, 2): 1.5}),
        ("*Vertices 3 1\n*Matrix\n0 4\n", [1, 2, 3], {(1, 3): 4}),
        (
            "*Vertices 2\n*Edges\n1 2\n*Partition p\n*Vertices 2\n1\n2\n",
            [1, 2],
            {(1, 2): 1},
        ),
        ('Creator "me"\ngraph\n[\n node\n [\n id 1\n ]\n]\n', [1], {}),
        (
            'graph [ node [ id 4 label "Zoë" ] node [ id 7 label "b" ]\n'
            "edge [ source 4 target 7 value 1e-3 ]\n"
            "edge [ source 7 target 4 value 0.001 ] ]",
            ["Zoë", "b"],
            {("Zoë", "b"): 0.001},
        ),
        (
            '<?xml version="1.0" encoding="utf-8"?>\n'
            '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
            '<key id="w" for="edge" attr.name="Weight" attr.type="double">'
            '<default>3</default></key><graph edgedefault="directed">'
            '<node id="a"/><node id="b"/><node id="c"/><edge source="a" target="b"/>'
            "</graph></graphml>",
            ["a", "b", "c"],
            {("a", "b"): 3},
        ),
        ("p edge 3 4\ne 1 2\ne 2 3\n", [1, 2, 3], {(1, 2): 1, (2, 3): 1}),
        ("p clq 3 1\ne 1 3\n", [1, 2, 3], {(1, 3): 1}),
        (
            "a b {'weight': 2, 'kind': 'x'}\nb c {'kind': 'y'}\n",
            [*"abc"],
            {("a", "b"): 2, ("b", "c"): 1},
        ),
    ],
)
def test_graphs_as_they_are_written(save, text, nodes, edges):
    for content in (text, gzip.compress(text.replace("\n", "\r\n").encode("utf-16"))):
        graph = read_graph(save(content))
        assert list(graph.nodes) == nodes and edges_of(graph) == edges


def graphml(body, key='for="edge"', default=""):
    return (
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
        f'<key id="w" {key} attr.name="weight" attr.type="double">{default}</key>'
        f'<graph edgedefault="undirected"><node id="a"/><node id="b"/>{body}</graph>'
        "</graphml>"
    )


def edge(ends, weight=None, more=""):
    data = "" if weight is None else f'<data key="w">{weight}</data>'
    return f'<edge source="{ends[0]}" target="{ends[1]}" {more}>{data}</edge>'


@pytest.mark.parametrize(
    ("key", "weight"),
    [("", 5), ('for="all"', 5), ('for="edge"', 5), ('for="node"', 1)],
)
def test_graphml_defaults(save, key, weight):
    text = graphml(edge("ab"), key, "<default> 5 </default>")
    assert edges_of(read_graph(save(text))) == {("a", "b"): weight}


@pytest.mark.parametrize(
    ("body", "weights"),
    [
        (edge("ab", 2) + edge("ab", 3, 'id="0"'), {"ab": 5}),
        (edge("ab", 2, 'id="1"') + edge("ba", 3, 'id="01"'), {"ab": 5}),
        (edge("ab") + edge("bc", 2, 'directed="true"'), {"ab": 1, "bc": 2}),
        (edge("ab", 2, 'sourceport="p"'), {"ab": 2}),
        (edge("ab", more='weight="4"'), {"ab": 4}),
        (
            f'<node id="c"><graph><node id="d"/>{edge("ad", 7)}</graph></node>',
            {"ad": 7},
        ),
        (f'<data key="x"><y xmlns="y">{edge("ab")}</y></data>', {}),
    ],
)
def test_graphml_keeps_every_edge(save, body, weights):
    graph = read_graph(save(graphml(body)), repeats="sum")
    assert edges_of(graph) == {tuple(ends): w for ends, w in weights.items()}


@pytest.mark.parametrize("kind", ["sym", "asym"])
@pytest.mark.parametrize("separator", " \t")
@pytest.mark.parametrize(
    "body",
    [
        "positive\n1 2 3\n2 3 1\n",
        "positive\n1 2\n2 1\n1 2\n2 3\n",
        "positive\n1 2 3\n2 3\n",
        "positive\n2 3\n1 2 2\n1 2\n",
        "positive\n1 2 2 9\n1 2 1 8\n2 3 1 7\n",
        "multisigned\n1 2 4\n1 2 -1\n2 3 1\n",
        "multiposweighted\n1 2 1.5\n1 2 1.5\n2 3 1\n",
    ],
)
def test_parallel_edges_of_konect_add_up(save, kind, separator, body):
    graph = read_graph(save(f"% {kind} " + body.replace(" ", separator)))
    assert edges_of(graph) == {(1, 2): 3, (2, 3): 1}


@pytest.mark.parametrize(
    ("body", "note"),
    [
        ('*Arcs :1 "likes"\n1 2 1\n*Arcs :2 "avoids"\n2 3 1\n', "2 relations"),
        ("*Edges:1\n1 2\n*Edgeslist:2\n2 3\n", "2 relations"),
        ('*Arcs :1 "likes"\n*Arcs\n1: 1 2 1\n2: 2 3\n', "2 relations"),
        ("*Arcs :1\n1 2\n*Edges :1\n2 3\n*Arcs\n", ""),
        ("*Edges\n1 2 1 [1-3]\n2 3 [2,5-*]\n", "times"),
        ("*Arcslist\n-2 -1 3\n", ""),
    ],
)
def test_pajek_relations_times_and_signs(save, body, note):
    graph = read_graph(save("*Vertices 3\n" + body))
    assert edges_of(graph) == {(1, 2): 1, (2, 3): 1}
    assert [note in each for each in graph.notes] == [True] * bool(note)


@pytest.mark.parametrize("twin", ["ACME INC", "Acme Inc.", "acme inc."])
def test_names_that_are_nearly_one_are_two_only_if_stated(save, twin):
    listed = save(f"Acme Inc,b\nb,{twin}\n")
    with pytest.raises(ValueError, match="may be one vertex.*--columns 1,2 "):
        read_graph(listed)
    assert len(read_graph(listed, columns=[1, 2]).nodes) == 3
    declared = save(f'*Vertices 2\n1 "Acme Inc"\n2 "{twin}"\n*Edges\n1 2\n')
    notes = read_graph(declared).notes
    assert notes == (f"read 'Acme Inc' and '{twin}' as two vertices.",)


@pytest.mark.parametrize("compress", [False, True])
def test_a_large_sparse_logical_matrix_of_matlab(save, compress):
    path = sparse.diags_array([np.ones(299_999)] * 2, offsets=[1, -1], format="csc")
    variables = {"flags": np.ones(3, bool), "A": path > 0}
    content = written(scipy.io.savemat, variables, do_compression=compress)
    assert read_graph(save(content)).adjacency.sum() == 2 * 299_999


def test_the_text_at_the_head_of_a_matlab_file_is_free(save):
    content = b"From a spectrometer".ljust(116)
    content += written(scipy.io.savemat, {"A": PATH})[116:]
    assert_array_equal(read_table(save(content)).values, PATH)
    with pytest.raises(ValueError, match=r"MATLAB 7\.3"):
        read_table(save(content[:124] + b"\0\2IM"))


def test_a_big_endian_matlab_file_of_version_four(save):
    header = np.array([1000, 3, 3, 0, 2], ">i4").tobytes() + b"A\0"
    assert_array_equal(
        read_table(save(header + PATH.astype(">f8").tobytes())).values, PATH
    )


def test_columns_keep_the_sides_of_a_konect_network_apart(save):
    graph = read_graph(save("% bip weighted\n1 1 5 99\n"), columns=[1, 2])
    assert edges_of(graph) == {("L1", "R1"): 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("% sym unweighted\n% 5 4 4\n1 2\n1 3\n", "promises 5 edges"),
        ("% sym dynamic\n1 2 +1 5\n1 2 -1 6\n", "adding and removing"),
        ("1: 2 3\n2: 1 3\n3: 1 2\n", "list of neighbours"),
        ("p edge 3 4\ne 1 2\ne 2 1\n", "promises 4 edges"),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3: vertex 3 is outside"),
        ("*Vertices 2\n*Edges\n1 2 heavy\n", "line 3: column 3 has 'heavy'"),
        ('*Vertices 2\n1 "a"\n', "no [*]Edges"),
        ("*Vertices 2\n*Edges\n*Vertices 2\n*Edges\n", "one network"),
        ("% sym posweighted\n1 2 3\n2 3\n", "line 3: expected 3 cells"),
        (graphml('<hyperedge><endpoint node="a"/></hyperedge>'), "hyperedges"),
        (graphml('<edge source="a"/>'), "no source or target"),
        (graphml(edge("ab", "heavy")), "weight 'heavy'"),
        ("graph [ node [ id 1 ]", "not valid GML"),
        ("graph [ node [ id 1 ] edge [ source 1 target 1 weight NAN ] ]", "finite"),
        ("%%MatrixMarket matrix array real skew-symmetric\n2 2\n1\n", "skew"),
    ],
)
def test_faults_in_known_formats(save, text, message):
    with pytest.raises(ValueError, match=message):
        read_graph(save(text))


def test_the_missing_extra_is_named(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(ImportError, match=r"GML needs networkx.*\.\[graphs\]"):
        read_graph(save("graph [ node [ id 1 ] ]"))


@pytest.mark.parametrize("read", [read_graph, read_table, read_sdpa])
@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("% remark\n6 6 3\n2 1 1\n3 2 1\n4 3 1\n", "no banner"),
        ("digraph G {\n graph [bb=1];\n a -> b\n}\n", "DOT"),
        ('{"nodes": [1, 2]}', "JSON"),
        ("DL n=3\nformat = edgelist1\ndata:\n1 2\n", "UCINET"),
        ("c remark\np qubo 0 2 2 1\n0 0 1\n1 1 1\n0 1 2\n", "QUBO"),
        ("# name: A\n# type: sparse matrix\n1 2 5\n2 1 5\n", "Octave"),
        ("     |  a  b\n-----+------\n   a |  1\n   b | .5  1\n", "Stata"),
        (",,a,b\na,Pearson Correlation,1,.5\n,Sig. (2-tailed),,.001\n", "SPSS"),
        (gzip.compress(b"X\n\0\0\0\3\0\4", mtime=0), "R data"),
        ("     [,1] [,2]\n[1,]    1    2\n", "R prints"),
        ("array([[1, 2],\n       [2, 3]])\n", "Python literal"),
        (
            "# name: A\n# type: matrix\n1 2\n\n# name: B\n# type: matrix\n3 4\n",
            "Octave",
        ),
        (b"PAR1\x15\4", "Parquet"),
        (b"MATLAB 7.3 MAT-file", "MATLAB 7.3"),
        (tarfile.TarInfo("out.network").tobuf(), "tar archive"),
        (zipped("mimetype", "application/vnd.oasis.opendocument"), "OpenDocument"),
        (
            zipped("xl/workbook.xml", "http://purl.oclc.org/ooxml/spreadsheetml/main"),
            "Strict Open XML",
        ),
    ],
    ids=lambda value: value if len(value) < 16 and isinstance(value, str) else "",
)
def test_other_formats_are_refused_by_name(save, read, content, name):
    with pytest.raises(ValueError, match=f"file: this is .*{name}"):
        read(save(content))


@pytest.mark.parametrize(
    "text",
    ["% sym unweighted\n1 2\n2 3\n", "3 3\n2 3\n1 3\n1 2\n", "p col 2 1\ne 1 2\n"],
)
def test_a_graph_is_no_table(save, text):
    with pytest.raises(ValueError, match="only maxcut and read_graph"):
        read_table(save(text))


@pytest.mark.parametrize("layout", [np.array, sparse.coo_array])
@pytest.mark.parametrize(
    "matrix",
    [PATH, PATH[:2], PATH.astype(np.uint32), np.triu(PATH) - np.tril(PATH), PATH / 7],
)
def test_matrix_market_as_a_table(save, layout, matrix):
    table = read_table(save(written(scipy.io.mmwrite, layout(matrix))))
    np.testing.assert_allclose(table.values, matrix, rtol=1e-15)


@pytest.mark.parametrize(
    ("symmetry", "again"),
    [("symmetric", "2 1"), ("symmetric", "1 2"), ("general", "1 2")],
)
def test_a_repeated_entry_means_the_same_in_a_graph_and_a_table(save, symmetry, again):
    text = f"%%MatrixMarket matrix coordinate real {symmetry}\n2 2 2\n1 2 5\n{again} "
    path = save(text + "5\n")
    assert read_table(path).values[0, 1] == read_graph(path).adjacency[0, 1] == 5
    for read in (read_table, read_graph):
        with pytest.raises(ValueError, match=r"line 4: .*7\.0.* 5\.0 on line 3"):
            read(save(text + "7\n"))


@pytest.mark.parametrize(
    "body",
    ["coordinate real symmetric\n2 2 1\n2 1 {}", "array real symmetric\n2 2\n0\n{}\n0"],
)
@pytest.mark.parametrize("number", ["0.25D+02", "25.d0", "250D-1"])
def test_fortran_exponents_in_matrix_market(save, body, number):
    path = save("%%MatrixMarket matrix " + body.format(number))
    assert read_table(path).values[0, 1] == read_graph(path).adjacency[0, 1] == 25


@pytest.mark.parametrize(
    "content",
    [
        written(scipy.io.savemat, {"A": PATH, "n": 3, "title": "path"}),
        written(scipy.io.savemat, {"A": PATH}, format="4"),
        written(scipy.io.savemat, {"Problem": {"A": sparse.csc_array(PATH), "id": 7}}),
        written(np.savez_compressed, A=PATH, order=np.arange(3)),
        written(sparse.save_npz, sparse.dia_array(PATH)),
    ],
    ids=["mat", "mat 4", "struct", "npz", "sparse npz"],
)
def test_the_one_matrix_in_a_file_of_variables(save, content):
    assert_array_equal(read_table(save(content)).values, PATH)
    assert_array_equal(read_graph(save(content)).adjacency.toarray(), PATH)
    with pytest.raises(ValueError, match="file: this is not a readable"):
        read_table(save(content[:-30]))


def test_several_matrices_need_a_choice(save):
    path = save(written(scipy.io.savemat, {"A": PATH, "B": 2 * PATH}))
    with pytest.raises(ValueError, match="holds 'A', 'B'; --sheet"):
        read_table(path)
    assert_array_equal(read_table(path, sheet="B").values, 2 * PATH)


def test_an_npz_file_is_neither_unpickled_nor_trusted(save):
    with pytest.raises(ValueError, match="allow_pickle=False"):
        read_table(save(written(np.savez, A=np.array([[{}]]))))
    parts = {"data": [1.0], "indices": [9], "indptr": [0, 1, 1], "shape": [2, 2]}
    with pytest.raises(ValueError, match="not a sound sparse matrix"):
        read_graph(save(written(np.savez, format=b"csr", **parts)))
