"""The driver's options, limits and results, on linear costs."""

import pickle
import tracemalloc

import numba
import numpy as np
import pandas as pd
import pymanopt
import pytest
from problems import (
    adjacency,
    assert_agrees,
    assert_monotone,
    cut_cost,
    cvxpy_minimum,
    hermitian,
    unit_diagonal,
)
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import pymanopt_psd as psd
from pymanopt_psd.descent.coordinate import CoordinateDescent


def solve(C, k=None, **options):
    options.setdefault("seed", 0)
    return psd.minimize(psd.LinearCost(C), psd.Elliptope(C.shape[0], k), **options)


@pytest.fixture(scope="module")
def C():
    return cut_cost(adjacency("random", 120, 0))


@pytest.mark.parametrize("form", [np.asarray, sparse.coo_matrix, aslinearoperator])
@pytest.mark.parametrize("schedule", ["adaptive", "paper"])
def test_a_non_symmetric_matrix_in_every_form(form, schedule):
    A = np.random.default_rng(0).standard_normal((12, 12))
    optimum = cvxpy_minimum(12, lambda X: (A @ X).trace(), unit_diagonal)
    assert_agrees(solve(form(A), schedule=schedule), optimum)
    on_trace = psd.minimize(
        psd.LinearCost(form(A)), psd.Spectahedron(12), schedule=schedule, seed=0
    )
    assert_agrees(on_trace, np.linalg.eigvalsh(A + A.T)[0] / 2)


@pytest.mark.parametrize("schedule", ["adaptive", "paper"])
@pytest.mark.parametrize("dtype", [int, np.float32, bool])
@pytest.mark.parametrize(("n", "k"), [(1, 1), (2, 1), (2, 2), (5, 1), (5, 5)])
def test_smallest_cases(n, k, dtype, schedule):
    result = solve((1 - np.eye(n)).astype(dtype), k, schedule=schedule)
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == pytest.approx(-n if n > 1 else 0, abs=1e-5)


@pytest.mark.parametrize("n", [3, 500])
@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator])
def test_zero_cost(n, form):
    result = solve(form(sparse.csr_array((n, n))))
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == result.certificate.lower_bound == result.certificate.gap == 0


@pytest.mark.parametrize("kind", ["random", "ring", "pieces"])
@pytest.mark.parametrize("n", [30, 600])
def test_an_optimum_of_zero(kind, n):
    result = solve(-cut_cost(adjacency(kind, n, 0)))
    assert result.status is psd.Status.OPTIMAL
    assert -1e-9 * n <= result.certificate.lower_bound <= 0
    assert abs(result.cost) <= 1e-9 * n


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator])
def test_the_path_does_not_depend_on_the_scale(C, form):
    plain = solve(form(C))
    for scale in (2.0**-200, 2.0**200):
        scaled = solve(form(scale * C))
        assert [r.rank for r in scaled.history] == [r.rank for r in plain.history]
        assert scaled.cost == pytest.approx(scale * plain.cost, rel=1e-9)


def test_the_paper_schedule_adds_one_column_at_a_time(C):
    result = solve(C, schedule="paper")
    ranks = [record.rank for record in result.history]
    assert ranks[0] == 2 and set(np.diff(ranks)) == {0, 1}
    eigenvalues = [
        r.min_eigenvalue for r in result.history if r.min_eigenvalue is not None
    ]
    assert len(eigenvalues) == len(set(ranks))
    assert max(eigenvalues[:-1]) < -1e-6 <= eigenvalues[-1]
    assert result.cost == pytest.approx(solve(C).cost, rel=1e-6)
    assert_monotone(result)


def test_dead_columns_are_dropped():
    result = solve(cut_cost(adjacency("star", 200, 0)), 20)
    assert result.point.shape == (200, 1) and result.rank == 1


def test_limits_return_a_point_to_resume_from(C):
    optimum = solve(C).cost
    for options, status in [
        ({"max_rank": 2}, psd.Status.MAX_RANK),
        ({"max_rank": 3, "schedule": "paper"}, psd.Status.MAX_RANK),
        ({"max_time": 0}, psd.Status.MAX_TIME),
    ]:
        stopped = solve(C, **options)
        assert stopped.status is status and not status.solved
        assert stopped.certificate.lower_bound < optimum < stopped.cost
        start = stopped.point.copy()
        resumed = solve(C, initial_point=stopped.point)
        assert resumed.history[0].cost == pytest.approx(stopped.cost)
        assert_agrees(resumed, optimum)
        assert np.array_equal(start, stopped.point)


def test_ctrl_c_during_sweeps_keeps_their_progress(C, monkeypatch):
    def interrupted(self):
        if self.passes:
            raise KeyboardInterrupt
        return 0.0

    monkeypatch.setattr(CoordinateDescent, "_floor", interrupted)
    result = solve(C)
    assert result.status is psd.Status.INTERRUPTED
    assert result.certificate.lower_bound < result.cost < result.history[0].cost


def test_repeatable_and_without_side_effects(C, capsys):
    before, state = C.copy(), np.random.get_state()
    first, second = solve(C, seed=3), solve(C, seed=3)
    assert np.array_equal(first.point, second.point)
    assert first.certificate.lower_bound == second.certificate.lower_bound
    assert not np.array_equal(first.point, solve(C, seed=None).point)
    assert (before != C).nnz == 0
    assert np.array_equal(np.random.get_state()[1], state[1])
    assert np.random.get_state()[2] == state[2]
    assert capsys.readouterr() == ("", "")


def test_the_result_pickles_and_prints(C, capsys):
    seen = []
    result = solve(C, verbosity=1, callback=seen.append)
    assert "rank" in capsys.readouterr().err
    assert [record.cost for record in seen] == [
        record.cost for record in result.history
    ]
    assert isinstance(result, pymanopt.optimizers.optimizer.OptimizerResult)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.status is psd.Status.OPTIMAL and copy.history == result.history
    assert "OPTIMAL" in str(copy) and len(str(copy).splitlines()) < 10
    assert "<table>" in copy._repr_html_()


def test_a_linear_cost_keeps_its_convexity_inside_a_problem(C):
    problem = pickle.loads(pickle.dumps(psd.LinearCost(C))).problem(psd.Elliptope(120))
    assert np.array_equal(psd.RankEscalation(seed=0).run(problem).point, solve(C).point)


def test_a_large_sparse_problem_stays_sparse_and_threads_agree(monkeypatch):
    n = 30_000
    C, results = cut_cost(adjacency("random", n, 0)), []
    for threads in (1, 3):
        monkeypatch.setattr(numba, "get_num_threads", lambda count=threads: count)
        monkeypatch.setattr("pymanopt_psd.kernels.threads.SHARE", 1000)
        solve(C, tolerance=1e-2)  # Compile outside the measurement.
        tracemalloc.start()
        results.append(solve(C, tolerance=1e-2))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert results[-1].status is psd.Status.OPTIMAL
        assert peak < n * n / 8
    assert results[0].cost == pytest.approx(results[1].cost, rel=1e-6)


NAN = np.array([[0, np.nan], [1, 0]])


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: psd.LinearCost(np.ones((2, 3))), ValueError, "square"),
        (lambda: psd.LinearCost(np.ones(3)), ValueError, "square"),
        (lambda: psd.LinearCost(NAN), ValueError, r"NaN at \[0, 1\]"),
        (lambda: psd.LinearCost(sparse.eye_array(2) * np.inf), ValueError, "infinite"),
        (lambda: psd.LinearCost("C"), TypeError, "array of numbers"),
        (
            lambda: psd.LinearCost(LinearOperator((3, 3), np.cumsum, dtype=float)),
            ValueError,
            "rmatvec",
        ),
        (
            lambda: psd.minimize(psd.LinearCost(np.eye(3)), psd.Elliptope(4)),
            ValueError,
            "shape",
        ),
        (lambda: psd.minimize(np.eye(3), psd.Elliptope(3)), TypeError, "LinearCost"),
        (
            lambda: psd.minimize(np.sum, pymanopt.manifolds.Sphere(3)),
            TypeError,
            "Sphere",
        ),
        (
            lambda: solve(hermitian(np.random.default_rng(0), 3, complex)),
            ValueError,
            "ComplexElliptope",
        ),
        (
            lambda: solve(np.eye(3), initial_point=np.ones((3, 2))),
            ValueError,
            "not feasible: row 0",
        ),
        (lambda: solve(np.eye(3), initial_point=np.eye(2)), ValueError, "shape"),
        (lambda: solve(np.eye(2), initial_point=NAN), ValueError, "NaN"),
        (
            lambda: solve(np.eye(3), initial_point=np.eye(3), max_rank=2),
            ValueError,
            "max_rank",
        ),
        (lambda: solve(1e-200 * np.tri(3)), ValueError, "Rescale"),
        (lambda: solve(1e200 * np.tri(3)), ValueError, "Rescale"),
        (lambda: solve(np.eye(3), tolerance=0), ValueError, "tolerance"),
        (lambda: solve(np.eye(3), max_time=-1), ValueError, "max_time"),
        (lambda: solve(np.eye(3), max_rank=0), ValueError, "max_rank"),
        (lambda: solve(np.eye(3), schedule="fast"), ValueError, "schedule"),
        (
            lambda: solve(np.eye(3), optimizer=pymanopt.optimizers.NelderMead()),
            TypeError,
            "gradient-based",
        ),
    ],
)
def test_bad_input_names_its_cause(call, error, cause):
    with pytest.raises(error, match=cause):
        call()


def test_a_dataframe_is_aligned_by_its_labels():
    C = np.random.default_rng(0).standard_normal((6, 6))
    shuffled = pd.DataFrame(C).iloc[:, ::-1]
    result = solve(C)
    assert solve(shuffled).cost == result.cost
    assert result.lower_bound == result.certificate.lower_bound <= result.cost
    assert result.gap == result.certificate.gap


def test_an_unknown_option_is_told_the_known_ones():
    with pytest.raises(TypeError, match=r"no option 'tol'.* tolerance,"):
        solve(np.eye(3), tol=1e-3)
