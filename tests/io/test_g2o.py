import csv
import gzip
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import pymanopt_psd as psd

pytestmark = pytest.mark.filterwarnings("error")

UNIT = "1 0 0 0 0 0 1 0 0 0 0 1 0 0 0 1 0 0 1 0 1"
PLANE = "VERTEX_SE2 5 0 0 0\nEDGE_SE2 7 3 1.5 -2 0.25 11 1 2 22 3 33\n"


def edge(i=0, j=1, information="1 0 0 1 0 1"):
    return f"EDGE_SE2 {i} {j} 1 0 0 {information}\n"


def spatial(quaternion="0 0 0 1", information=UNIT):
    return f"EDGE_SE3:QUAT 0 1 1 2 3 {quaternion} {information}\n"


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "graph.g2o"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return psd.read_g2o(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        PLANE,
        "\ufeff" + PLANE.replace("\n", "\r\n"),
        "# Zoë's map\n\n  " + PLANE.replace(" ", " \t").replace("\n", " # end\n\n"),
        PLANE + "# no line end",
        "FIX 7 5 99\n" + PLANE + "FIX 7\n",
        PLANE.replace("1.5", "+15E-1").replace("0.25", ".25").replace("11", "11."),
        PLANE.encode("utf-16"),
        gzip.compress(PLANE.encode(), mtime=0),
    ],
)
def test_columns_in_the_plane(read, content):
    graph = read(content)
    assert graph.nodes == [3, 5, 7] and graph.edges.tolist() == [[7, 3]]
    assert graph.translations.tolist() == [[1.5, -2]]
    assert_allclose(graph.rotations[0, :, 0], [np.cos(0.25), np.sin(0.25)])
    assert graph.information.tolist() == [[[11, 1, 2], [1, 22, 3], [2, 3, 33]]]


@pytest.mark.parametrize("norm", [1, -1, 0.97, 1.001])
def test_columns_in_space(read, norm):
    turn = Rotation.from_rotvec([0.3, -0.5, 0.9])
    root = np.random.default_rng(0).standard_normal((6, 6))
    information = np.round(root @ root.T + np.eye(6), 3)
    upper = [information[i, j] for i in range(6) for j in range(i, 6)]
    graph = read(
        spatial(" ".join(map(str, norm * turn.as_quat())), " ".join(map(str, upper)))
    )
    assert graph.translations.tolist() == [[1, 2, 3]]
    assert_allclose(graph.rotations[0], turn.as_matrix(), atol=1e-14)
    assert_array_equal(graph.information[0], information)


@pytest.mark.parametrize("first", [0, -5, 2**53, ord("x") << 56, 2**63 - 2, 2**64 - 3])
def test_ids_are_exact_and_edges_may_repeat(read, first):
    a, b, c = range(first, first + 3)
    pairs = [[c, b], [b, c], [c, b], [a, b]]
    text = "".join(edge(*pair) for pair in pairs)
    graph = read(f"{text}VERTEX_SE2 9 0 0 0\nFIX {a} 9\n")
    assert graph.nodes == sorted([a, b, c, 9]) and graph.edges.tolist() == pairs


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("EDGE_SE2_XY 0 9 1 1 1 0 1\n", "cannot use a line of 'EDGE_SE2_XY'"),
        ("EDGE_PRIOR_SE2 0 0 0 0 1 0 0 1 0 1\n", "no landmarks or priors"),
        (edge().replace("_SE2", "2"), "EDGE2 is of TORO's format"),
        (spatial(), "mixes 2D and 3D: EDGE_SE3:QUAT follows the EDGE_SE2 of line 2"),
        (edge(information="1 0 0 1 0"), "needs 11 numbers, but has 10; .* cut short"),
        (edge(information="1 0 0 1 0 1 1"), "needs 11 numbers, but has 12"),
        (edge(information="1 2 0 1 0 1") * 2, r"not positive definite \(2 such edges"),
        (edge(information="1 0 0 1 0 0"), "not positive definite"),
        (edge(information="1 0 0 1 0 1,5"), "'1,5' .* not a comma"),
        *[
            (edge(information=f"1 0 0 1 0 {word}"), f"'{word}' is not a finite number")
            for word in (
                "nan",
                "inf",
                "1e999",
                "1.#INF",
                "1.2.3",
                "1e",
                "1_0",
                "-",
                "é",
            )
        ],
        ("VERTEX_SE2 0 nan 0 0\n", "'nan' is not a finite number"),
        (edge(1.5, 2), "the id '1.5' is not an integer"),
        ("FIX\n", "FIX has no id"),
        ("FIX a\n", "the id 'a'"),
        ("FIX 0 1\n", "vertices 0 and 1 are connected and both fixed"),
    ],
)
def test_a_fault_is_named_with_its_line(read, text, cause):
    with pytest.raises(ValueError, match=f"graph.g2o, line 4: .*{cause}"):
        read(f"# map\n{edge()}\n{text}{edge(1, 2)}")


@pytest.mark.parametrize(
    "line",
    [
        spatial("0 0 0 0"),
        spatial("0 0 1 1"),
        spatial("0 0 0 1e200"),
        "VERTEX_SE3:QUAT 0 0 0 0 0 0 0 0\n",
    ],
)
def test_a_quaternion_far_from_norm_one(read, line):
    with pytest.raises(ValueError, match="line 2: the quaternion has norm"):
        read(spatial() + line)


@pytest.mark.parametrize("text", ["", "\n# nothing", "VERTEX_SE2 0 0 0 0\n"])
def test_a_file_with_no_edges(read, text):
    with pytest.raises(ValueError, match="has no EDGE_SE2"):
        read(text)


def test_the_last_line_cut_anywhere(read):
    line = edge(information="1 0 0 1 0 125.5")
    for length in range(1, len(line) - 1):
        with pytest.raises(ValueError, match="line 11: "):
            read(10 * line + line[:length])
    with pytest.warns(UserWarning, match="line 2 has no line end"):
        assert read(line + line[:-3]).kappa.tolist() == [125.5, 125]
    assert read(line + line[:-1]).kappa.tolist() == [125.5, 125.5]


def test_indefinite_cross_terms_are_dropped_only_on_request(tmp_path):
    (path := tmp_path / "a.g2o").write_text(edge(information="2 1 9 2 0 3"))
    with pytest.raises(ValueError, match=r"line 1: .*cross_terms=False"):
        psd.read_g2o(path)
    graph = psd.read_g2o(path, cross_terms=False)
    assert graph.information.tolist() == [[[2, 1, 0], [1, 2, 0], [0, 0, 3]]]


def test_the_writer_names_a_wrong_argument(tmp_path):
    graph = psd.PoseGraph([(0, 1)], [0.1], [(1, 0)])
    with pytest.raises(TypeError, match="what optimize_poses returned"):
        psd.write_g2o(tmp_path / "a.g2o", graph)
    with pytest.raises(ValueError, match="writes plain text"):
        psd.write_g2o(tmp_path / "a.g2o.gz", psd.optimize_poses(graph))


def test_a_vertex_listed_twice(read):
    with pytest.warns(UserWarning, match="vertex 5 is listed twice"):
        assert read(PLANE * 2).nodes == [3, 5, 7]


@given(
    st.sampled_from([2, 3]),
    st.lists(st.integers(0, 2**31 - 1), min_size=2, max_size=6, unique=True),
    st.integers(-100, 100),
    st.integers(0, 2**32),
)
def test_round_trip(tmp_path, d, nodes, exponent, seed):
    rng, n, p = np.random.default_rng(seed), len(nodes), d * (d + 1) // 2
    axes = rng.normal(0, 2, (2 * n, 3)) * [d == 3, d == 3, 1]
    R = Rotation.from_rotvec(axes).as_matrix()[:, :d, :d]
    t = rng.standard_normal((2 * n, d)) * 10.0**exponent
    roots = rng.standard_normal((n, p, 2 * p)) * 10.0**exponent
    pairs = [rng.choice(nodes, 2, replace=False) for _ in nodes]
    graph = psd.PoseGraph(
        pairs, R[:n], t[:n], roots @ roots.swapaxes(1, 2), nodes=nodes
    )
    path = tmp_path / "out.g2o"
    psd.write_g2o(
        path, SimpleNamespace(graph=graph, rotations=R[n:], translations=t[n:])
    )

    back = psd.read_g2o(path)
    assert back.nodes == sorted(nodes)
    for name in ("edges", "translations", "information"):
        assert_array_equal(getattr(back, name), getattr(graph, name))
    assert_allclose(back.rotations, graph.rotations, atol=1e-14)
    lines = path.read_text().splitlines()[:n]
    table = np.array([line.split()[1:] for line in lines], float)
    assert_array_equal(table[:, : d + 1], np.c_[nodes, t[n:]])
    turns = table[:, d + 1 :]
    turns = Rotation.from_quat(turns) if d == 3 else Rotation.from_euler("z", turns)
    assert_allclose(turns.as_matrix()[:, :d, :d], R[n:], atol=1e-14)


@pytest.mark.parametrize("pair", [(0, 2**31), (-1, 0), ("a", "b")])
def test_ids_that_g2o_cannot_hold_leave_the_old_file(tmp_path, pair):
    graph, path = psd.PoseGraph([pair], [0.0], [(1, 0)]), tmp_path / "out.g2o"
    path.write_text("old")
    with pytest.raises(ValueError, match="g2o cannot hold the id"):
        psd.write_g2o(path, SimpleNamespace(graph=graph))
    assert path.read_text() == "old"


def test_public_files(data):
    with open(data / "poses" / "reference.csv") as file:
        for row in csv.DictReader(file):
            graph = psd.read_g2o(data / "poses" / f"{row['graph']}.g2o")
            assert len(graph.nodes) == int(row["poses"])
            assert len(graph.edges) == int(row["measurements"])
