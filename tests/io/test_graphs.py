import bz2
import csv
import gzip
import io
import lzma
import re
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from xopen import xopen

from pymanopt_psd.io import read_graph
from pymanopt_psd.io.factorize import factorize


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("graphs") / "graph"


@pytest.fixture(scope="module")
def read(path):
    def write_and_read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_graph(path, **options)

    return write_and_read


def edges_of(graph):
    A = graph.adjacency
    assert A.format == "csr" and A.dtype == float and A.has_canonical_format
    assert (A != A.T).nnz == 0 and not A.diagonal().any() and A.data.all()
    assert A.shape[0] == len(graph.nodes) == len(set(graph.nodes))
    A = A.tocoo()
    entries = zip(A.row, A.col, A.data, strict=True)
    return {frozenset((graph.nodes[i], graph.nodes[j])): w for i, j, w in entries}


def as_edges(*triples):
    return {frozenset((u, v)): w for u, v, w in triples}


@pytest.mark.parametrize(
    ("name", "vertices", "edges", "note"),
    [
        ("dolphins.mtx", 62, 159, ""),
        ("anna.col", 138, 493, "493 edges listed in both directions"),
        ("ca-GrQc.txt", 5242, 14484, "12 self-loops"),
    ],
)
def test_public_graphs(data, name, vertices, edges, note):
    graph = read_graph(data / "graphs" / name)
    assert len(graph.nodes) == vertices
    assert list(edges_of(graph).values()) == [1] * edges
    assert note in " ".join(graph.notes)


def test_every_gset_graph(data):
    with open(data / "maxcut" / "reference.csv") as file:
        for row in csv.DictReader(file):
            graph = read_graph(data / "maxcut" / f"{row['graph']}.txt")
            assert graph.nodes == range(1, int(row["vertices"]) + 1)
            assert graph.adjacency.nnz == 2 * int(row["edges"])
            assert graph.notes == ()


WEIGHTS = st.integers(-9, 9).filter(bool) | st.floats(1e-30, 1e30)
NAMES = st.text("abXYZéßЖ名 ,;\"'#%=-7", min_size=1, max_size=60).map("N{}z".format)


@st.composite
def graphs(draw, labels):
    """Distinct weighted edges, of which the first two share a vertex."""
    nodes = draw(st.lists(labels, min_size=3, max_size=12, unique=True))
    pairs = st.lists(st.sampled_from(nodes), min_size=2, max_size=2, unique=True)
    listed = [nodes[:2], nodes[1:3], *draw(st.lists(pairs, max_size=25))]
    return [
        (*pair, draw(WEIGHTS)) for pair in {frozenset(p): p for p in listed}.values()
    ]


@st.composite
def saved(draw, text):
    """The bytes that some editor, system and compressor would make of the text."""
    text = text.replace("\n", draw(st.sampled_from(["\n", "\r\n", "\r", "\n\n"])))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]))
    compress = draw(
        st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress])
    )
    return compress(text.encode(encoding))


@settings(max_examples=150)
@given(
    graphs(NAMES) | graphs(st.integers(-5, 10**18)),
    st.sampled_from(",;\t "),
    st.sampled_from(["", "Source Target Weight", "FROM TO value", "node_1 node_2 w"]),
    st.data(),
)
def test_edge_lists_round_trip(read, edges, separator, header, data):
    weighted, both_ways, title, quote_all = (data.draw(st.booleans()) for _ in range(4))
    edges = [(u, v, w if weighted else 1) for u, v, w in edges]
    mark = "," if separator == ";" else "."
    rows = [header.split()] if header else []
    rows += [(u, v, str(w).replace(".", mark)) for u, v, w in edges]
    rows += [(v, u, w) for u, v, w in rows[bool(header) :]] * both_ways
    text = io.StringIO("My network\n\n" * title)
    text.seek(0, io.SEEK_END)
    quoting = csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL
    writer = csv.writer(text, delimiter=separator, lineterminator="\n", quoting=quoting)
    writer.writerows(row[: 2 + weighted] for row in rows)

    # What the reader cannot know: bare names may be full of other separators, and
    # without a header two small numbers may be counts and two words a title.
    named = isinstance(edges[0][0], str)
    options = {"separator": separator} if named and not quote_all else {}
    if not header:
        options["format"] = "edges"
    content = text.getvalue()
    if separator == " " and not header:
        content = content.removeprefix("My network")
    graph = read(data.draw(saved(content)), **options)
    assert edges_of(graph) == as_edges(*edges)


@given(
    graphs(st.integers(1, 40)),
    st.sampled_from(
        [
            ("40 {m}\n", "{} {} {}\n"),
            ("40,{m},\n", "{},{},{}\n"),
            ("c made up\np edge 40 {m}\n", "e {} {} {}\n"),
            (
                "%%MatrixMarket matrix coordinate real general\n40 40 {m}\n",
                "{} {} {}\n",
            ),
        ]
    ),
    st.data(),
)
def test_numbered_formats_round_trip(read, edges, form, data):
    text = form[0].format(m=len(edges)) + "".join(form[1].format(*e) for e in edges)
    graph = read(data.draw(saved(text)))
    assert graph.nodes == range(1, 41)
    assert edges_of(graph) == as_edges(*edges)
    with pytest.raises(ValueError, match=f"promises {len(edges)} edges"):
        read(text[: text.rindex("\n", 0, -1)])


@given(graphs(st.integers(0, 10**6)), st.data())
def test_snap_round_trip(read, edges, data):
    n = len({vertex for edge in edges for vertex in edge[:2]})
    text = f"# Nodes: {n} Edges: {len(edges)}\n# FromNodeId\tToNodeId\n"
    text += "".join(f"{u}\t{v}\n" for u, v, _ in edges)
    graph = read(data.draw(saved(text)))
    assert edges_of(graph) == as_edges(*((u, v, 1) for u, v, _ in edges))
    assert graph.nodes == sorted(graph.nodes) and graph.notes == ()


@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
@pytest.mark.parametrize("dense", [False, True])
def test_what_scipy_writes(read, symmetry, dense):
    A = nx.to_scipy_sparse_array(nx.karate_club_graph(), dtype=float)
    file = io.BytesIO()
    scipy.io.mmwrite(file, A.toarray() if dense else A, symmetry=symmetry)
    assert (read(file.getvalue()).adjacency != A).nnz == 0


@pytest.mark.parametrize("write", [nx.write_edgelist, nx.write_weighted_edgelist])
@pytest.mark.parametrize("graph", [nx.les_miserables_graph(), nx.petersen_graph()])
def test_what_networkx_writes(read, write, graph):
    file = io.BytesIO()
    write(graph, file)
    expected = as_edges(*graph.edges(data="weight", default=1))
    assert edges_of(read(file.getvalue())) == expected


@pytest.mark.parametrize(
    "text",
    [
        "1,2,0.5\n2,3,1200\n",
        "1, 2, 0.5\n2, 3, 1200\n",
        "1,\t2,\t0.5\n2,\t3,\t1200\n",
        "1 2 0,5\n2 3 1200\n",
        "1 2\t0.5\n  2\t3 1200  \n",
        "1;2;0,5\n;;\n2;3;1.200\n",
        '1,2,0.5,\n2,3,"1,200.0",\n',
        "1.0e+00 2.0e+00 5e-1\n2.000 3 1.2E3\n",
        "sep=|\n1|2|0.5\n2|3|1200\n",
        "```\n1,2,0.5\n% remark\n2,3,1200\n```\n",
        "Roads of the north in 2020\n\n1 2 0.5\n2 3 1200\n",
        "Roads, north\nExported by,Ann\nWeight,Target,Source\n0.5,2,1\n1200,3,2\n",
        "a,b,km\n1,2,0.5\n2,3,1200\n",
        ",source,target,weight\n0,1,2,0.5\n1,2,3,1200\n",
        '"from" "to" "weight"\n"1" 1 2 0.5\n"2" 2 3 1200\n',
        "Source,Target,Type,Id,Weight\n1,2,Undirected,0,0.5\n2,3,Undirected,1,1200\n",
        "# weight source target\n0.5 1 2\n1200 2 3\n",
        "A Gset graph\n3 2\n1 2 0.5\n2 3 1200\n",
        "P EDGE 3 2\nn 1 5\nE 1 2 0.5\nc remark\nE 2 3 1200\n",
        "\ufeff3 2\n1 2 0.5\n2 3 1200\n".encode("utf-16-be"),
    ],
)
def test_one_graph_in_many_forms(read, text):
    assert edges_of(read(text)) == as_edges((1, 2, 0.5), (2, 3, 1200))


@pytest.mark.parametrize(
    ("content", "nodes"),
    [
        ("u,v\nv,w\n", ["u", "v", "w"]),
        ("from,to\n3,2\n1,2\n1,3\n", [1, 2, 3]),
        ("007,7\n7,08\n", ["007", "7", "08"]),
        ("NA,DE\nDE,FR\n", ["NA", "DE", "FR"]),
        ("#art,#food\n# remark\n#food,wine\n", ["#art", "#food", "wine"]),
        ("'=x,b\nb,'tis\n", ["=x", "b", "'tis"]),
        ('Ann Lee , "Kim, Bo" \nAnn Lee,Cy\n', ["Ann Lee", "Kim, Bo", "Cy"]),
        ("Zoe\u0308,b\nZoë,c\n", ["Zoë", "b", "c"]),
        ("Zoë,b\nZoë,€\n".encode("cp1252"), ["Zoë", "b", "€"]),
        ("É,b\nb,شمس\n", ["É", "b", "شمس"]),
        (f"5 {2**63}\n{2**63 + 1} {2**63}\n", [5, 2**63, 2**63 + 1]),
        ("3 1\n0 2 1\n", [0, 1, 2]),
    ],
)
def test_labels_are_the_users_own(read, content, nodes):
    assert list(read(content).nodes) == nodes


def test_spaces_inside_quotes_are_kept(read):
    assert list(read('a   "b  c"\n"b c" a\n').nodes) == ["a", "b  c", "b c"]


def test_a_long_name_among_many_short_ones_is_kept_whole(read):
    names = [f"v{k}" for k in range(500)]
    for long in ("x" * 8, "x" * 20, "x" * 100):
        names[252:254] = long + "a", long + "b"
        assert read("".join(f"hub,{name}\n" for name in names)).nodes == ["hub", *names]


@given(st.lists(st.binary(max_size=15).filter(lambda b: b"\0" not in b), min_size=1))
def test_factorize_agrees_with_a_dictionary(strings):
    distinct, codes = factorize(np.array(strings * 2, "S16"))
    assert distinct.tolist() == list(dict.fromkeys(strings))
    assert distinct[codes].tolist() == strings * 2


def test_repeats_and_loops_are_reported(read):
    graph = read("a,b,2\nb,a,2\nb,c,1\nb,c,1\nd,d,5\n")
    assert edges_of(graph) == as_edges(("a", "b", 2), ("b", "c", 1))
    assert graph.nodes == ["a", "b", "c", "d"]
    loops, both, repeated = graph.notes
    assert "1 self-loop" in loops
    assert "1 edge listed in both directions" in both
    assert "1 edge listed repeatedly" in repeated and "--repeats sum" in repeated


@pytest.mark.parametrize(
    ("text", "flag", "options", "expected"),
    [
        ("a,b,1\nb,a,3\n", "line 2.*line 1.*--repeats", {"repeats": "sum"}, ["ab4"]),
        ("a,b,1\nb,a,3\n", "--repeats", {"repeats": "mean"}, ["ab2"]),
        ("a,b,1\nb,a,3\n", "--repeats", {"repeats": "max"}, ["ab3"]),
        ("x,y\na,b\n", "--header", {"header": True}, ["ab1"]),
        ("x,y\na,b\n", "--no-header", {"header": False}, ["xy1", "ab1"]),
        ("3 2\n1 2\n1 3\n", "--format gset", {"format": "gset"}, ["121", "131"]),
        ("v1,v2\nv3,v4\n", "--header", {"header": True}, [("v3", "v4", 1)]),
        ("3 1\n1 2\n", "--format edges", {"format": "edges"}, ["311", "121"]),
        ("3 1\n1 2 1\n1 3 1\n", "--format gset", {"format": "gset"}, ["121", "131"]),
        ("0 2 0\n2 0 1\n0 1 0\n", "matrix", {"format": "matrix"}, ["122", "231"]),
        (",a,b,c\na,,,\nb,2,,\nc,0,0,\n", "", {"format": "matrix"}, ["ab2"]),
        ("1 2 3 1999\n", "--columns", {"columns": [1, 2, 3]}, ["123"]),
        ("p,q,r,s\n4,a,0,b\n", "--columns", {"columns": ["Q", "s", "p"]}, ["ab4"]),
        ("a\tb\t2,000\n", "--decimal", {"decimal": ","}, ["ab2"]),
    ],
)
def test_ambiguous_files_name_their_flag(read, text, flag, options, expected):
    with pytest.raises(ValueError, match=flag or "--format matrix"):
        read(text)
    found = edges_of(read(text, **options))
    found = {frozenset(map(str, pair)): weight for pair, weight in found.items()}
    assert found == as_edges(*((u, v, int(w)) for u, v, w in expected))


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("node1,node2\nnode2,node3\n", "--header makes it a header"),
        ("from,to,year\n1,2,1999\n", "ignored 'year'"),
        ("from,to,km\n1,2,5\n", "read 'km' as the weight"),
        ("1,2\n2,3\n3,4o\n4o,5\n", "line 3 has the vertex '4o'"),
        ("1 2\n#2 3\n", "1 comment shaped like data"),
        ("a,b\n# b,c\nb,d\n", "1 comment shaped like data"),
        ("a,b\n#b,c\nb,d\n", "1 line starting with # or % as data"),
        ("1;2;1.500\n", "read '1.500' as 1.5"),
        ("p edge 3 1\ne 1 2\ne 2 3\n", "promises 1 edge but the file lists 2"),
        ("Юра,b\nb,c\n".encode("cp1251"), "--encoding"),
        ("Müller,b\nb,c\n".encode("cp850"), "--encoding"),
    ],
)
def test_assumptions_are_noted(read, content, note):
    assert note in " ".join(read(content).notes)


def test_a_stated_code_page(read):
    assert read("Юра,b\nb,c\n".encode("cp1251"), encoding="cp1251").nodes[0] == "Юра"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", ": the file has no edges"),
        ("source,target\n", ": the file has a header but no edges"),
        ("1 2 1\n\n# remark\n2 3\n", ", line 4: expected 3 cells"),
        ("1 2\n2 3 5\n3 4\n3 5\n", ", line 1: '1 2' is an edge without its weight"),
        ("1,6\n2,3\n3,4,5\n", ", line 3: expected 2 cells"),
        ("5 9\n1 2\n2 3\n", ", line 1: '5 9' may be an edge, or the numbers"),
        ("from,to,w\n3,2,\n1,2,1\n1,3,1\n", ", line 2: column 3 has no value"),
        ("from,to\na,b\nfrom,to\nb,c\n", ": the column name 'from' may also be"),
        ("a,b,1\nb,c,heavy\n", ", line 2: column 3 has 'heavy'"),
        ("a,b,heavy\nb,c,1\n", ", line 1: column 3 has 'heavy'"),
        ("a,b,1\nb,c,nan\n", ", line 2: column 3 has no value"),
        ("a,b,1\nb,c,1e999\n", ", line 2: column 3 has '1e999'"),
        ("a;b;0,5\nb;c;0.5\n", ", line 2: column 3 has '0.5', but the decimal mark"),
        ("a,b,1\nTotal,,1\n", ", line 2: a vertex is missing"),
        ("1,2,1\nNA,2,1\n", ", line 2: a vertex is missing"),
        ("0.5,1,2\n", ", line 1: '0.5' does not look like a vertex"),
        ('a,b\nb,"c\nc,d\n', ", line 2: a quotation mark is not closed"),
        ("3 2\n1 2 1\n1 4 1\n", ", line 3: vertex 4 is outside"),
        ("3 1\n1.5 2 1\n", ", line 2: '1.5' is not a valid index"),
        ("0 1\n1 2 1\n", ", line 1: the graph has no vertices"),
        ("# Nodes: 3 Edges: 2\n1\t2\n", ": the header promises 2 edges"),
        ("p edge 3 1\n1 2\n", ", line 2: expected an edge"),
        ("p edge three 1\n", ", line 1: expected the counts"),
        ("%%MatrixMarket matrix coordinate complex general\n", ", line 1: a graph"),
        ("%%MatrixMarket matrix array real general\n2 3\n", ", line 2: an adjacency"),
        ('<?xml version="1.0"?>\n<graphml>\n', ": this is not valid GraphML"),
        ("(1, 2)\n(2, 3)\n", ": this is JSON or a Python literal"),
        ("Zoë,b\n".encode() + "Zoë,b\n".encode("cp1252"), ": the file mixes UTF-8"),
        (b"1 2\n2 3\n\0\0\0\0", ", line 3: found the control character"),
        (
            gzip.compress(b"1 2\n" * 99, mtime=0)[:-9],
            ": this is not readable (Compressed file ended",
        ),
        ("1 2\n2 3\n".encode("utf-16")[:-1], ", line 1: found the control character"),
    ],
)
def test_faults_name_the_file_line_and_cause(read, path, content, message):
    with pytest.raises(ValueError) as error:
        read(content)
    assert str(error.value).startswith(f"{path}{message}")


@pytest.mark.parametrize(
    "text",
    [
        "{n} 1\n1 2 1\n",
        "p edge {n} 1\ne 1 2\n",
        "# Nodes: {n} Edges: 1\n1\t2\n",
        "%%MatrixMarket matrix coordinate pattern general\n{n} {n} 1\n1 2\n",
    ],
)
def test_a_trillion_vertices_are_refused_with_an_estimate(read, text):
    with pytest.raises(
        MemoryError, match="1,000,000,000,000 vertices needs about 640 TB"
    ):
        read(text.format(n=10**12))


def test_utf_16_with_no_byte_order_mark_needs_its_name(read):
    content = "a,b\nb,c\n".encode("utf-16-le")
    with pytest.raises(ValueError, match="--encoding utf-16-le"):
        read(content)
    assert read(content, encoding="utf-16-le").nodes == ["a", "b", "c"]
    with pytest.raises(ValueError, match="line 2: the text is not valid utf-16-le"):
        read(content[:-1], encoding="utf-16-le")


def test_compression_is_told_from_the_content(tmp_path):
    with xopen(tmp_path / "packed.zst", "wb", threads=0) as file:
        file.write(b"a,b\nb,c\n")
    (tmp_path / "plain.gz").write_bytes(b"a,b\nb,c\n")
    for name in ("packed.zst", "plain.gz"):
        assert read_graph(tmp_path / name).nodes == ["a", "b", "c"]


def test_a_file_that_unpacks_beyond_memory_is_refused(read, monkeypatch):
    monkeypatch.setattr("pymanopt_psd._memory.memory_limit", lambda: 10**6)
    with pytest.raises(MemoryError, match="this machine has 1 MB"):
        read(gzip.compress(b"1 2\n" * 10**5))


@pytest.mark.parametrize(
    "options",
    [
        {"format": "gml"},
        {"repeats": "first"},
        {"decimal": ";"},
        {"separator": ",,"},
        {"encoding": "klingon"},
        {"columns": [1, 1]},
        {"columns": [1, 4]},
    ],
)
def test_bad_options_are_named(read, options):
    (name,) = options
    with pytest.raises(ValueError, match=name.rstrip("s")):
        read("1 2 3\n", **options)


PIECES = [*'0123,,;; \t\n\n\n"#%-.e', "a", "NA", "source", "to", "p edge ", "e ", "é"]


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from(PIECES), max_size=25).map("".join),
    st.sampled_from([None, "edges", "gset", "dimacs", "matrix"]),
    st.sampled_from([None, True, False]),
)
def test_any_text_is_read_or_refused_by_name(read, path, text, format, header):
    try:
        edges_of(read(text, format=format, header=header))
    except (ValueError, MemoryError) as error:
        assert str(error).startswith(str(path))


def test_readers_load_no_compiler_or_extra():
    code = (
        "import sys, pymanopt_psd.io, pymanopt_psd.cli;"
        "print({'numba', 'openpyxl', 'pandas', 'matplotlib'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert output.strip() == "set()"


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("9,20\n1,2\n2,3\n", [(9, 20, 1), (1, 2, 1), (2, 3, 1)]),
        ("u,v,w\na,u,2\nu,v,3\n", [("a", "u", 2), ("u", "v", 3)]),
        ("node1,node2,weight\nnode1,node7,2\n", [("node1", "node7", 2)]),
        ("person1,person2\nx,y\ny,z\n", [("x", "y", 1), ("y", "z", 1)]),
        ("Team A;Team B\nx;y\ny;z\n", [("x", "y", 1), ("y", "z", 1)]),
        ("p4,p9\np2,p3\n", [("p4", "p9", 1), ("p2", "p3", 1)]),
        ("Friends, 2024\nx,y\ny,z\n", [("x", "y", 1), ("y", "z", 1)]),
        ("Friends, 2024\nx,y,2\ny,z,3\n", [("x", "y", 2), ("y", "z", 3)]),
        ("My graph\np edge 3 1\ne 1 3\n", [(1, 3, 1)]),
        (
            "My graph\n%%MatrixMarket matrix coordinate real general\n3 3 1\n1 3 2\n",
            [(1, 3, 2)],
        ),
    ],
)
def test_first_rows_that_need_no_flag(read, text, edges):
    assert edges_of(read(text)) == as_edges(*edges)


def test_a_vast_header_above_unweighted_edges(read):
    with pytest.raises(ValueError, match=r"--format edges.*TB"):
        read("1000000000000 1\n1 2\n")


def test_letters_that_differ_only_in_case_are_two_vertices(read):
    graph = read("from,to\nAnn,b\nB,Ann\n")
    assert graph.nodes == ["Ann", "b", "B"] and "'b' and 'B'" in graph.notes[0]


@pytest.mark.parametrize(
    ("text", "edges", "note"),
    [
        ("0,1,2\n5,6,1.5\n6,7,2.5\n", [(5, 6, 1.5), (6, 7, 2.5)], "default header"),
        ("0,1\na,b\nb,c\n", [("a", "b", 1), ("b", "c", 1)], "default header"),
        (",0,1\n0,1,2\n1,2,3\n", [(1, 2, 1), (2, 3, 1)], ""),
        ("Roads\n0,1\na,b\nb,c\n", [("a", "b", 1), ("b", "c", 1)], "default header"),
        ("Unnamed: 0,0,1\n0,1,2\n1,2,3\n", [(1, 2, 1), (2, 3, 1)], ""),
        ("0,1\n1,2\n", [(0, 1, 1), (1, 2, 1)], "if pandas wrote it"),
        ("2 3\n1 1 5\n2 2 3\n1 2 -6\n", [(1, 2, -6)], "QUBO"),
    ],
)
def test_doubtful_rows_get_a_note(read, text, edges, note):
    graph = read(text)
    assert edges_of(graph) == as_edges(*edges) and note in " ".join(graph.notes)


@pytest.mark.parametrize(
    ("text", "cause", "readings"),
    [
        ("1 2 1082040961\n", "Unix times", [(1, 2, 1), (1, 2, 1082040961)]),
        ("a,b,1082040961000.5\n", "Unix", [("a", "b", 1), ("a", "b", 1082040961000.5)]),
        ("from,to,when\n1,2,20240131\n", "'when'", [(1, 2, 1), (1, 2, 20240131)]),
        ("% sym unweighted\n1 2 1999\n", "years", [(1, 2, 1), (1, 2, 1999)]),
        ("1385982020 1 2\n", "column 1 looks", [(1, 2, 1), (1, 1385982020, 2)]),
        ("to,from,km,toll\n1,2,7,9\n", "'km' may or", [(1, 2, 1), (1, 2, 7)]),
        ("to,from,osmid,length\n1,2,9,7\n", "'length' may", [(1, 2, 1), (1, 2, 7)]),
        ("from,to,airline,flight\n1,2,AA,7\n", "'flight'", [(1, 2, 1), (1, 2, 7)]),
        ("from,to,flight,airline\n1,2,7,AA\n", "'flight'", [(1, 2, 1), (1, 2, 7)]),
        ("from,to,name,lat\n1,2,x,7.5\n", "'lat'", [(1, 2, 1), (1, 2, 7.5)]),
        ("from,to,txid\n1,2,482113\n", "'txid'", [(1, 2, 1), (1, 2, 482113)]),
        ("from,to,order_no\n1,2,7\n", "'order_no'", [(1, 2, 1), (1, 2, 7)]),
        ("from,to,price_id\n1,2,7\n", "'price_id'", [(1, 2, 1), (1, 2, 7)]),
        ("from,to,travel_time\n1,2,7\n", "'travel_time'", [(1, 2, 1), (1, 2, 7)]),
        ("1 2 202001\n", "dates", [(1, 2, 1), (1, 2, 202001)]),
        ("id,a,b\n1,5,7\n", "identifiers", [(5, 7, 1), (1, 5, 7)]),
        ("id,a,b\n1,x,y\n", "identifiers", [("x", "y", 1), ("1", "x", 1)]),
        ("when,a,b\n1999,5,7\n", "years", [(5, 7, 1), (1999, 5, 7)]),
        ("1 2 7 9\n", "4 columns", [(1, 2, 1), (1, 2, 7)]),
    ],
)
def test_a_doubtful_weight_is_refused_with_flags_that_work(read, text, cause, readings):
    with pytest.raises(ValueError, match=cause) as error:
        read(text)
    flags = re.findall(r"--columns ([\d,]+\d)", str(error.value))
    for flag, edge in zip(flags, readings, strict=True):
        graph = read(text, columns=list(map(int, flag.split(","))))
        assert edges_of(graph) == as_edges(edge)


def test_the_only_column_that_can_be_the_weight_is(read):
    graph = read("from,to,date,km,remark\n1,2,5,7,steep\n")
    assert edges_of(graph) == as_edges((1, 2, 7))


def under(header, cell):
    """A ring of 12 edges, with further cells made from the number of the row."""
    return header + "".join(f"\n{i},{(i + 1) % 12},{cell(i)}" for i in range(12))


@pytest.mark.parametrize(
    ("name", "weight"),
    [
        ("km", lambda i: 1900 + 11 * i),
        ("amount", lambda i: 10**9 + 7654321 * i),
        ("bytes", lambda i: 10**9 + 7654321 * i),
        ("trade_usd", lambda i: 10**9 + 7654321 * i),
        ("TotalCost", lambda i: 54321 + i),
        ("calls", lambda i: 1 + i * i % 7),
        ("exports", lambda i: 10001 * 3**i),
        ("budget", lambda i: 25000 + 500 * i * i),
        ("rho", lambda i: 12345.5 + i),
    ],
)
@pytest.mark.parametrize("ends", ["source,target", "a,b"])
def test_ordinary_weights_need_no_flag(read, ends, name, weight):
    graph = read(under(f"{ends},{name}", weight))
    assert edges_of(graph) == as_edges(
        *((i, (i + 1) % 12, weight(i)) for i in range(12))
    )


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("month", lambda i: 202001 + i),
        ("time", lambda i: 1.6e9 + i / 2),
        ("time", lambda i: f"10:{i:02}"),
        ("created", lambda i: f"2024-01-{i + 1:02}"),
        ("timestamp", lambda i: 20 * i),
        ("edge_id", lambda i: i),
    ],
)
def test_evident_times_and_labels_are_no_weights(read, name, cell):
    assert list(edges_of(read(under(f"from,to,{name}", cell))).values()) == [1] * 12


def test_fractions_after_the_vertices_are_weights(read):
    assert edges_of(read("from;to;rho;kind\n1;2;0,5;x\n")) == as_edges((1, 2, 0.5))


def test_identifiers_with_gaps_are_refused_with_the_flag(read):
    text = under("from,to,method,pubmed", lambda i: f"y2h,{10831611 + i if i else ''}")
    with pytest.raises(ValueError, match="'pubmed'.*--columns 1,2 "):
        read(text)
    assert read(text, columns=[1, 2]).adjacency.sum() == 24


@pytest.mark.parametrize("n", [12, 1000])
def test_a_row_counter_under_any_name_is_refused(read, n):
    rows = [(i, i // 2, i + 7) for i in range(1, n)]
    with pytest.raises(ValueError, match="column 1 looks.*--columns 2,3 "):
        read("link,a,b\n" + "".join(f"{k},{u},{v}\n" for k, u, v in rows))
    with pytest.raises(ValueError, match="'link' may.*--columns 1,2 "):
        read("a,b,link\n" + "".join(f"{u},{v},{k}\n" for k, u, v in rows))


def test_a_few_missing_times_do_not_make_weights_of_the_others(read):
    with pytest.raises(ValueError, match="Unix times"):
        read("".join(f"{i} {i + 1} {i and 1400000000 + i}\n" for i in range(20)))


@pytest.mark.parametrize("weight", [1950.5, 3000, 10**7])
def test_other_large_numbers_are_weights(read, weight):
    assert edges_of(read(f"1 2 {weight}\n")) == as_edges((1, 2, weight))


@pytest.mark.parametrize("last", ["3,4o", "Total,3"])
def test_one_line_of_names_among_numbers_is_refused(read, last):
    with pytest.raises(ValueError, match="line 3: only this line.*--columns 1,2 "):
        read(f"1,2\n2,3\n{last}\n")
    assert len(read(f"1,2\n2,3\n{last}\n", columns=[1, 2]).nodes) == 4


def test_no_flag_is_advised_where_none_would_work(read):
    ring = "".join(f"{i},{(i + 1) % 6}\n" for i in range(6))
    with pytest.raises(ValueError, match="line 1: expected 2 cells") as error:
        read("6,6,6.0,0.0\n1,-1,1,-1,1,-1\n" + ring)
    assert "--" not in str(error.value)


def test_numbered_rows_of_a_matrix_take_the_flag_that_is_advised(read):
    text = "7,0,2\n9,2,0\n"
    with pytest.raises(ValueError, match="pass --row-labels"):
        read(text, format="matrix")
    graph = read(text, format="matrix", row_labels=True)
    assert edges_of(graph) == as_edges(("7", "9", 2))


def test_a_weight_by_name_is_no_time(read):
    assert read("from,to,weight\na,b,1082040961\n").notes == ()
