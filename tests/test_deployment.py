"""Away from one writable, single-process installation."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
from dask.distributed import Client
from problems import adjacency
from threadpoolctl import threadpool_info, threadpool_limits

import pymanopt_psd as psd


def solve(seed):
    return psd.max_cut(adjacency("random", 450, seed), seed=seed)


def assert_same(results):
    for seed, result in enumerate(results):
        assert result.relaxation.status is psd.Status.OPTIMAL
        assert np.array_equal(result.partition, solve(seed).partition)


def test_many_solves_on_a_local_dask_cluster():
    graphs = [adjacency("random", 450, seed) for seed in range(4)]
    cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(host="127.0.0.1", **cluster), joblib.parallel_config(backend="dask"):
        results = joblib.Parallel(n_jobs=-1)(
            joblib.delayed(psd.max_cut)(graph, seed=seed)
            for seed, graph in enumerate(graphs)
        )
    assert_same(results)


def test_solves_in_threads_do_not_disturb_each_other():
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(3) as pool:
        before = threadpool_info()
        assert_same(list(pool.map(solve, range(6))))
        assert all(library in threadpool_info() for library in before)


def test_an_installation_with_nowhere_to_cache(tmp_path):
    """Files stand where the cache folders would go, which stops even root."""
    copy = tmp_path / "pymanopt_psd"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(psd.__file__).parent, copy, ignore=ignore)
    blocker = copy / "kernels" / "__pycache__"
    blocker.touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocker))
    program = (
        "import pymanopt_psd as psd; "
        "print(psd.__file__, psd.max_cut([[0, 2], [2, 0]]).value)"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", program], cwd=tmp_path, env=os.environ | homes, text=True
    )
    assert output.split() == [str(copy / "__init__.py"), "2.0"]
    assert not list(tmp_path.rglob("*.nbi"))
