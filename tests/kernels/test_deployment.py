"""Away from one writable, single-process installation."""

import os
import subprocess
import sys
import textwrap
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import joblib
import numpy as np
import psutil
import pytest
from dask.distributed import Client
from problems import adjacency
from scipy import sparse
from threadpoolctl import ThreadpoolController, threadpool_limits

import pymanopt_psd as psd
from pymanopt_psd import _memory
from pymanopt_psd.kernels.ordering import minimum_degree
from pymanopt_psd.linalg import blas, cholesky
from pymanopt_psd.manifolds.stack import Stack

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def start(program, **environment):
    """A fresh interpreter that finds the package under test."""
    home = {"PYTHONPATH": str(Path(psd.__file__).parents[1])}
    return subprocess.Popen(
        [sys.executable, "-B", "-c", textwrap.dedent(program)],
        env=os.environ | home | environment,
        stdout=subprocess.PIPE,
        text=True,
    )


def words(process):
    output = process.communicate()[0]
    assert process.returncode == 0
    return output.split()


def solve(seed):
    return psd.max_cut(adjacency("random", 450, seed), seed=seed)


def assert_same(results):
    for seed, result in enumerate(results):
        assert result.relaxation.status is psd.Status.OPTIMAL
        assert np.array_equal(result.partition, solve(seed).partition)


@pytest.mark.slow
def test_many_solves_on_a_local_dask_cluster():
    graphs = [adjacency("random", 450, seed) for seed in range(4)]
    cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(host="127.0.0.1", **cluster), joblib.parallel_config(backend="dask"):
        results = joblib.Parallel(n_jobs=-1)(
            joblib.delayed(psd.max_cut)(graph, seed=seed)
            for seed, graph in enumerate(graphs)
        )
    assert_same(results)


def blas_threads():
    libraries = blas._libraries().info()  # SCS brings a BLAS built without threads.
    return {
        x["num_threads"] for x in libraries if x.get("threading_layer") != "disabled"
    }


@pytest.fixture
def two_blas_threads():
    """Set from a thread that ends, since threadpoolctl obeys only a living setter."""
    before = blas._libraries().info()
    if not blas._libraries().select(threading_layer="pthreads").info():
        pytest.skip("needs a BLAS with one count for the whole process")
    blas._process_wide(lambda: threadpool_limits(2, "blas"))
    yield
    blas._process_wide(lambda: threadpool_limits(before))


class Solver(ExitStack):
    """A thread that holds the limit from ``begin`` to ``end``, and lives on."""

    def __init__(self):
        super().__init__()
        self.pool, self.limit = self.enter_context(ThreadPoolExecutor(1)), ExitStack()

    def run(self, function, *arguments):
        return self.pool.submit(function, *arguments).result()

    def begin(self):
        self.run(self.limit.enter_context, blas.one_blas_thread())

    def end(self):
        self.run(self.limit.close)


def test_solves_in_threads_do_not_disturb_each_other(two_blas_threads):
    with ThreadPoolExecutor(3) as pool:
        assert_same(list(pool.map(solve, range(6))))
        assert blas_threads() == {2}


@pytest.mark.parametrize("order", [1, -1])
def test_blas_is_limited_until_the_last_solve_ends(two_blas_threads, order):
    with Solver() as first, Solver() as second:
        first.begin()
        second.begin()
        early, late = [first, second][::order]
        early.end()
        assert late.run(blas_threads) == {1}
        late.end()
        assert blas_threads() == first.run(blas_threads) == {2}


def test_dense_work_keeps_the_threads_of_numpys_blas_alone(two_blas_threads):
    def threaded(cost, n, **options):
        seen = []

        def count(_):
            seen.append(sum(x["num_threads"] > 1 for x in blas._libraries().info()))

        options |= {"max_iterations": 2, "callback": count, "seed": 0}
        psd.minimize(cost, psd.Elliptope(n), **options)
        return max(seen)

    W, row = adjacency("random", 300, 0), psd.EntryConstraint([0], [1], lower=0)
    assert threaded(psd.LinearCost(W), 300) == 0
    assert threaded(psd.LinearCost(W), 300, constraints=[row]) == 1
    assert threaded(psd.LinearCost(W.toarray() + 1), 300) == 1
    assert threaded(psd.LinearCost(np.ones((50, 50)) + np.diag(range(50))), 50) == 0
    assert threaded(lambda Y: (Y[0] * Y[1]).sum(), 5) == 1


def test_a_users_own_blas_limit_outlasts_overlapping_solves():
    with threadpool_limits(3, "blas"), Solver() as other:
        before = blas_threads()
        with blas.one_blas_thread():
            other.begin()
        other.end()
        assert blas_threads() == before


def test_a_blas_with_a_count_for_each_thread(monkeypatch):
    class Library(threading.local):
        filepath, prefix, user_api, num_threads = "own", "own", "blas", 4

        def info(self, *_, **__):
            names = "filepath", "prefix", "user_api", "num_threads"
            return {name: getattr(self, name) for name in names}

        def set_num_threads(self, count):
            self.num_threads = count

    library, controller = Library(), ThreadpoolController()
    controller.lib_controllers = [library]
    monkeypatch.setattr(blas, "_libraries", lambda: controller)
    with Solver() as first, Solver() as second:
        second.run(library.set_num_threads, 3)
        first.begin()
        second.begin()
        assert first.run(blas_threads) == second.run(blas_threads) == {1}
        first.end()
        second.end()
        assert (first.run(blas_threads), second.run(blas_threads)) == ({4}, {3})


@on_linux
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_forked_during_a_solve_gets_blas_back(two_blas_threads):
    with Solver() as other:
        other.begin()
        if not (child := os.fork()):
            try:
                before = blas_threads()
                with blas.one_blas_thread():
                    during = blas_threads()
                os._exit([before, during, blas_threads()] != [{2}, {1}, {2}])
            finally:
                os._exit(2)
        other.end()
    assert os.waitpid(child, 0)[1] == 0


@on_linux
def test_a_forked_worker_is_first_to_import_the_kernels():
    program = """
        import os, numba, numpy as np

        def work():
            from pymanopt_psd.kernels.conjugate_gradients import turn
            from pymanopt_psd.kernels.threads import SHARE, thread_count

            x, threads = np.ones(4), thread_count(SHARE)
            turn(threads, x, 2.0, x.copy(), x.copy())
            print(threads, x.sum(), flush=True)

        numba.vectorize(["f8(f8)"], target="parallel")(lambda x: x + 1)(np.ones(99))
        if not os.fork():
            work()
            os._exit(0)
        assert os.wait()[1] == 0
        work()
        print(numba.threading_layer())
    """
    *output, layer = words(start(program, NUMBA_NUM_THREADS="2"))
    assert output[1:] == ["12.0", "2", "12.0"]
    assert output[0] == "1" or layer != "omp"


def test_the_start_method_is_still_the_users_to_choose():
    program = """
        import multiprocessing
        from pymanopt_psd.kernels.threads import SHARE, thread_count

        print(thread_count(SHARE))
        multiprocessing.set_start_method("spawn")
    """
    assert words(start(program, NUMBA_NUM_THREADS="2")) == ["2"]


def test_kernels_run_without_the_compiler():
    program = """
        import warnings
        import numpy as np, pymanopt_psd as psd
        from scipy import sparse
        from pymanopt_psd.linalg.cholesky import plan
        from pymanopt_psd.certificate.definiteness import is_definite
        from pymanopt_psd.certificate.dual import DualMatrix
        from pymanopt_psd.costs.iterate import Evaluations, Iterate

        warnings.simplefilter("error", RuntimeWarning)
        step = np.roll(np.eye(5), 1, axis=0)
        ring = sparse.csr_array(step + step.T)
        cut = psd.max_cut(ring, seed=0)
        cost = psd.LinearCost(1j * step)
        phases = psd.minimize(cost, psd.ComplexElliptope(5), seed=0)
        M, R = ring + 3 * sparse.eye_array(5), np.ones((5, 4))
        chain = psd.LinearCost(sparse.eye_array(401, k=1))
        worst = Iterate(chain, psd.Elliptope(401), np.ones((401, 1)), Evaluations())
        dual = DualMatrix(worst, np.random.default_rng(0))
        passes = sum(is_definite(dual, s, lambda _: True) for s in (1.5, 2.5, 3, 4))
        factor = plan(M)
        factor.factor(0.0)
        print(cut.value, cut.relaxation.cost, phases.cost)
        print(passes, factor.solve(R).mean())
    """
    output = [float(word) for word in words(start(program, NUMBA_DISABLE_JIT="1"))]
    relaxed, twisted = 2.5 * (1 + np.cos(np.pi / 5)), 5 * np.cos(np.pi / 10)
    assert output == pytest.approx([4, -relaxed, -twisted, 3, 0.2], rel=1e-5)


def test_memory_is_guarded_without_sysconf_or_rlimits(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=10**6))
    monkeypatch.setattr(
        _memory, "_installed_memory", _memory._installed_memory.__wrapped__
    )
    with pytest.raises(MemoryError, match="needs about 2 MB.* has 1 MB"):
        _memory.require_memory(2e6, "this")


@on_linux
@pytest.mark.parametrize(("name", "used"), [("AS", "vms"), ("DATA", "data")])
def test_memory_is_guarded_under_a_limit_on_the_process(name, used):
    program = f"""
        import psutil
        from pymanopt_psd._memory import memory_limit

        print(memory_limit())
        process = psutil.Process()
        limit = process.memory_info().{used} + 10**8
        process.rlimit(psutil.RLIMIT_{name}, (limit, limit))
        print(memory_limit())
    """
    before, after = map(int, words(start(program)))
    assert before > 10**8 >= after > 0.9 * 10**8


def test_planning_takes_memory_in_proportion_to_the_matrix():
    n = 50_000
    M = sparse.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    cholesky.plan(M)  # Compile outside the measurement.
    tracemalloc.start()
    factor = cholesky.plan(M)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * n and factor.factor(0.0)


@pytest.mark.parametrize("kind", ["random", "grid", "power", "pieces", "star"])
def test_an_ordering_in_the_least_room_is_the_same(kind):
    W, outcomes = adjacency(kind, 900, 0), []
    for room in (900**2, W.nnz + 900):
        pool = np.append(W.indices, np.zeros(room)).astype(np.int32)
        order, scratch = np.empty(900, np.int32), np.zeros((10, 901), np.int32)
        work, head = minimum_degree(
            W.indptr.astype(np.int32), pool, np.inf, order, scratch
        )
        outcomes.append([work, head, *order, *scratch[1]])
    assert outcomes[0] == outcomes[1] and np.isfinite(work)


def test_only_a_factorization_that_was_demanded_fails_for_memory(monkeypatch):
    monkeypatch.setattr(_memory, "_installed_memory", lambda: 1000)
    W = adjacency("grid", 100, 0)
    assert cholesky.plan(W, 1e9) is None
    with pytest.raises(MemoryError, match="factoring"):
        cholesky.plan(W)


def test_many_constraints_where_the_default_integer_has_32_bits(monkeypatch):
    def arange(*limits, dtype=np.int32, original=np.arange):
        return original(*limits, dtype=dtype)

    n, rows = 2**22, np.arange(600, dtype=np.int32)[:, None]
    matrices = [sparse.coo_array(([1.0], (i, i)), (n, n)) for i in rows]
    monkeypatch.setattr(np, "arange", arange)
    stack = Stack(matrices)
    assert stack.owners.tolist() == stack.rows.tolist() == list(range(600))
