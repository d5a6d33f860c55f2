"""What NetworkX, SciPy and pandas write by default is read right, or refused."""

import contextlib
import sqlite3

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose
from scipy import sparse

from pymanopt_psd.io import read_graph, read_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SEEDS = range(24)
NETWORKX = sorted(name for name in dir(nx) if name.startswith("write_"))
NETWORKX_READ = ("edgelist", "gml", "graphml", "graphml_lxml", "graphml_xml", "pajek")
PANDAS = [
    "csv",
    "excel",
    "feather",
    "hdf",
    "html",
    "json",
    "latex",
    "markdown",
    "orc",
    "parquet",
    "pickle",
    "sql",
    "stata",
    "string",
    "xml",
]
SCIPY = {
    "dense.mtx": scipy.io.mmwrite,
    "sparse.mtx": lambda path, A: scipy.io.mmwrite(path, sparse.coo_array(A)),
    "dense.mat": lambda path, A: scipy.io.savemat(path, {"A": A}),
    "sparse.mat": lambda path, A: scipy.io.savemat(path, {"A": sparse.csc_array(A)}),
    "sparse.npz": lambda path, A: sparse.save_npz(path, sparse.csr_array(A)),
    "dense.npz": np.savez,
    "dense.npy": np.save,
    "sparse.hb": lambda path, A: scipy.io.hb_write(path, sparse.csc_matrix(A * 1.0)),
}


def random_graph(seed):
    """Weighted or not, named or numbered, with no isolated vertex."""
    rng = np.random.default_rng(seed)
    n = 3 + seed % 7
    graph = nx.compose(nx.path_graph(n), nx.gnp_random_graph(n, 0.3, seed=seed))
    if seed % 3:
        for *_, data in graph.edges(data=True):
            weight = int(rng.integers(1, 9))
            data["weight"] = weight if seed % 3 == 1 else weight / 4
    label = [int, lambda k: k + 1, lambda k: 3 * k + 10, "town{}".format][seed % 4]
    return nx.relabel_nodes(
        graph, dict(enumerate(map(label, rng.permutation(n).tolist())))
    )


def random_frame(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(2, 7), rng.integers(2, 6)
    values = rng.integers(-9, 30, (m, n)) if seed % 2 else rng.normal(size=(m, n))
    columns = [f"x{k}" for k in range(n)] if seed % 3 else None
    index = [f"case{k}" for k in range(m)] if seed % 4 > 1 else None
    return pd.DataFrame(values.round(4), index, columns)


def save_frame(frame, form, folder):
    path = folder / ("file.xlsx" if form == "excel" else "file")
    path.unlink(missing_ok=True)
    if form == "sql":
        with contextlib.closing(sqlite3.connect(path)) as database:
            frame.to_sql("data", database)
        return path
    options = {"hdf": {"key": "data"}, "xml": {"parser": "etree"}}.get(form, {})
    if form in ("stata", "xml", "feather", "orc", "parquet"):  # These need names.
        frame = frame.reset_index(drop=True).add_prefix("c")
    try:
        getattr(frame, f"to_{form}")(path, **options)
    except ImportError as error:
        pytest.skip(str(error))
    return path


def attempt(read, path, *, must_read):
    """What was read, or None after a refusal that names the file."""
    try:
        return read(path)
    except ValueError as error:
        assert not must_read and str(error).startswith(str(path)), error
        return None


def assert_same(found, graph):
    assert set(found.nodes) == set(graph)
    assert_allclose(found.adjacency.toarray(), nx.to_numpy_array(graph, found.nodes))


@pytest.mark.parametrize("writer", NETWORKX)
def test_networkx(tmp_path, writer):
    path = tmp_path / "file"
    for graph in map(random_graph, SEEDS):
        getattr(nx, writer)(graph, str(path))
        must_read = writer.removeprefix("write_") in NETWORKX_READ
        # A first edge such as "3 2 1" could also be a line of counts.
        if found := attempt(read_graph, path, must_read=must_read and len(graph) > 5):
            assert_same(found, graph)
        if "edgelist" not in writer:
            assert attempt(read_table, path, must_read=False) is None


@pytest.mark.parametrize("name", SCIPY)
def test_scipy(tmp_path, name):
    path, must_read = tmp_path / name, name != "sparse.hb"
    for seed in SEEDS:
        A = nx.to_numpy_array(
            random_graph(seed), dtype=[bool, np.uint8, float][seed % 3]
        )
        SCIPY[name](str(path), A * np.uint8(1))
        if found := attempt(read_graph, path, must_read=must_read):
            assert_allclose(found.adjacency.toarray(), A)
        values = random_frame(seed).to_numpy()
        SCIPY[name](str(path), values)
        if table := attempt(read_table, path, must_read=must_read):
            assert_allclose(table.values, values)


@pytest.mark.parametrize("form", PANDAS)
def test_pandas_tables(tmp_path, form):
    for frame in map(random_frame, SEEDS):
        path = save_frame(frame, form, tmp_path)
        if table := attempt(read_table, path, must_read=form in ("csv", "excel")):
            assert table.values.shape == frame.shape
            assert_allclose(table.values, frame)


@pytest.mark.parametrize("form", PANDAS)
def test_pandas_graphs(tmp_path, form):
    for graph in map(random_graph, SEEDS):
        named = nx.to_pandas_edgelist(graph)
        unnamed = named.set_axis(range(named.shape[1]), axis=1)
        for frame in named, unnamed, nx.to_pandas_adjacency(graph):
            path = save_frame(frame, form, tmp_path)
            must_read = form in ("csv", "excel") and frame is named
            if found := attempt(read_graph, path, must_read=must_read):
                assert_same(found, graph)
