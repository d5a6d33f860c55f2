"""sparse_pca, against CVXPY, brute force over supports, and ordinary PCA."""

import functools
import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pymanopt.optimizers import ConjugateGradient
from scipy import sparse

from pymanopt_psd import Status, sparse_pca
from pymanopt_psd.applications.sparse_pca.supports import SupportSearch

METHODS = ["l1", "spectral", "homotopy"]
each_method = pytest.mark.parametrize("method", METHODS)


def gaussian(m, n, seed=0):
    return np.random.default_rng(seed).standard_normal((m, n))


def penalty(A, fraction):
    return fraction * (A**2).sum(axis=0).max()


@functools.cache
def optimum(m, n, fraction, l1):
    """CVXPY's optimum of (23), or of the dual of (27), for ``gaussian(m, n)``."""
    A = gaussian(m, n)
    rho = penalty(A, fraction)
    if l1:
        X = cp.Variable((n, n), PSD=True)
        objective = cp.Maximize(cp.trace(A.T @ A @ X) - rho * cp.sum(cp.abs(X)))
        constraints = [cp.trace(X) == 1]
    else:
        U = [cp.Variable((m, m), PSD=True) for _ in range(n)]
        objective = cp.Minimize(cp.lambda_max(sum(U)))
        constraints = [
            U[i] >> np.outer(a, a) - rho * np.eye(m) for i, a in enumerate(A.T)
        ]
    return cp.Problem(objective, constraints).solve(cp.CLARABEL)


def price(x, rho, method):
    size = np.abs(x).sum(axis=-1) ** 2 if method == "l1" else (x != 0).sum(axis=-1)
    return rho * size


def brute_force(A, rho, method):
    """The best value of the principal component of any set of variables."""
    Sigma, best = A.T @ A, -np.inf
    for k in range(1, len(Sigma) + 1):
        S = np.array(list(itertools.combinations(range(len(Sigma)), k)))
        values, vectors = np.linalg.eigh(Sigma[S[:, :, None], S[:, None, :]])
        best = max(best, (values[:, -1] - price(vectors[..., -1], rho, method)).max())
    return best


def check_loadings(result, A, rho, method):
    x, S = result.loadings, result.support
    assert_array_equal(S, np.flatnonzero(x))
    assert np.linalg.norm(x) == pytest.approx(1, rel=1e-12)
    assert x.max() >= (1 - 1e-8) * np.abs(x).max()
    variance = np.sum((A @ x) ** 2)
    assert result.explained_variance == pytest.approx(variance, rel=1e-10)
    assert variance == pytest.approx(np.linalg.norm(A[:, S], 2) ** 2, rel=1e-10)
    assert result.value == pytest.approx(variance - price(x, rho, method), rel=1e-9)
    assert result.value <= result.upper_bound < np.inf


@each_method
@pytest.mark.parametrize("shape", [(6, 12), (9, 7)])
@pytest.mark.parametrize("fraction", [0.001, 0.05, 0.15, 0.3, 0.6, 0.95])
def test_bound_and_value_across_the_range_of_rho(method, shape, fraction):
    A = gaussian(*shape)
    rho, reference = penalty(A, fraction), optimum(*shape, fraction, method == "l1")
    result = sparse_pca(A, rho, method)
    assert result.status is Status.OPTIMAL
    # CVXPY itself is accurate to about 1e-7.
    assert reference - 1e-6 <= result.upper_bound <= reference * (1 + 2e-4)
    assert result.value == pytest.approx(brute_force(A, rho, method), rel=1e-9)
    check_loadings(result, A, rho, method)


@settings(max_examples=15)
@given(
    st.integers(0, 2**32 - 1),
    st.integers(1, 8),
    st.integers(1, 8),
    st.floats(0, 0.99),
    st.sampled_from(METHODS),
)
def test_small_integer_data_with_ties_and_zero_columns(seed, m, n, fraction, method):
    A = np.round(gaussian(m, n, seed))
    A[0, 0] = 1
    A[:, n // 2] = A[:, 0]
    rho = penalty(A, fraction)
    result = sparse_pca(A, rho, method)
    check_loadings(result, A, rho, method)
    assert result.value - 1e-9 <= brute_force(A, rho, method) <= result.upper_bound


@pytest.mark.parametrize("options", [{}, {"max_rank": 1}, {"tolerance": 0.1}])
@pytest.mark.parametrize("shape", [(8, 20), (6, 12)])
def test_spectral_relaxation_is_a_true_account_of_27(shape, options):
    A = gaussian(*shape)
    rho, reference = penalty(A, 0.15), optimum(*shape, 0.15, False)
    relaxation = sparse_pca(A, rho, "spectral", **options).relaxation
    Y, tolerance = relaxation.point, options.get("tolerance", 1e-6)
    blocks = [Y.T @ (np.outer(a, a) - rho * np.eye(len(A))) @ Y for a in A.T]
    value = np.maximum(np.linalg.eigvalsh(blocks), 0).sum()
    assert np.linalg.norm(Y) == pytest.approx(1)
    assert relaxation.cost == pytest.approx(-value, rel=1e-11)
    bound = -relaxation.certificate.lower_bound
    assert bound >= reference - 1e-6
    assert relaxation.certificate.gap == pytest.approx(bound / value - 1, abs=1e-10)
    assert relaxation.status.solved == (bound <= value * (1 + tolerance))
    assert relaxation.status.solved == ("max_rank" not in options)


@pytest.mark.parametrize("kappa", [1e-1, 1e-3])
def test_l1_solves_the_smoothed_problem(kappa):
    A = gaussian(6, 8)
    Sigma, rho = A.T @ A, penalty(A, 0.15)
    X = cp.Variable((8, 8), PSD=True)
    pairs = cp.vstack([cp.vec(X, order="C"), np.full(64, kappa)])
    objective = cp.trace(Sigma @ X) - rho * cp.sum(cp.norm(pairs, axis=0))
    reference = cp.Problem(cp.Maximize(objective), [cp.trace(X) == 1]).solve("CLARABEL")

    result = sparse_pca(A, rho, "l1", kappa=kappa)
    assert result.f_kappa == pytest.approx(reference, rel=2e-6)
    assert -result.relaxation.certificate.lower_bound >= reference - 1e-6
    X = result.relaxation.point @ result.relaxation.point.T
    assert result.f_0 == pytest.approx(np.vdot(Sigma, X) - rho * np.abs(X).sum())
    assert result.upper_bound == pytest.approx(optimum(6, 8, 0.15, True), rel=2e-4)


def test_rank_one_heuristic():
    A = gaussian(30, 30)
    full, one = (sparse_pca(A, 5, "l1", max_rank=rank) for rank in (None, 1))
    assert one.relaxation.point.shape == (30, 1)
    assert one.status is Status.MAX_RANK
    assert one.f_kappa < full.f_kappa <= full.f_0 <= one.upper_bound


def test_homotopy_ends_at_rank_one_and_beats_the_dominant_eigenvector():
    A = gaussian(60, 25)
    rho = penalty(A, 0.05)
    plain, result = (sparse_pca(A, rho, method) for method in METHODS[1:])
    z = np.linalg.svd(result.relaxation.point)[0][:, 0]
    first, last = result.path[0], result.path[-1]
    assert_allclose([step.mu for step in result.path], np.linspace(0, 1, 21))
    assert first.rounded == pytest.approx(np.maximum((z @ A) ** 2 - rho, 0).sum())
    assert first.relaxed == pytest.approx(result.upper_bound, rel=1e-6)
    assert first.top_eigenvalue < 0.9
    assert result.path[-2].top_eigenvalue == pytest.approx(1)
    assert last.relaxed == pytest.approx(last.rounded)
    assert result.value + 1e-9 >= last.rounded > first.rounded
    assert result.value >= plain.value
    assert result.upper_bound == plain.upper_bound
    assert plain.path is None


@each_method
@pytest.mark.parametrize("shape", [(5, 9), (9, 5), (1, 4), (4, 1), (110, 120)])
def test_no_penalty_is_ordinary_pca(method, shape):
    A = gaussian(*shape)
    _, singular, Vt = np.linalg.svd(A)
    result = sparse_pca(A, 0, method)
    assert result.status is Status.OPTIMAL
    axis = Vt[0] * np.sign(Vt[0, np.abs(Vt[0]).argmax()])
    assert_allclose(result.loadings, axis, atol=1e-9)
    assert result.upper_bound == pytest.approx(singular[0] ** 2, rel=1e-9)


@each_method
def test_scale_and_the_form_of_the_input_do_not_matter(method):
    A = gaussian(7, 10)
    rho = penalty(A, 0.1)
    expected = sparse_pca(A, rho, method)
    variants = [(s**2, {"data": s * A}) for s in (1e-40, 1e40)]
    variants += [(1, {"covariance": A.T @ A}), (1, {"data": sparse.csr_array(A)})]
    for scale, source in variants:
        result = sparse_pca(rho=scale * rho, method=method, **source)
        assert result.status is Status.OPTIMAL
        assert_allclose(result.loadings, expected.loadings, atol=1e-10)
        assert result.upper_bound / scale == pytest.approx(expected.upper_bound, 1e-4)


def interrupt_at(count):
    """A callback that presses Ctrl-C once, and the records that it has seen."""
    seen = []

    def callback(record):
        seen.append(record)
        if len(seen) == count:
            raise KeyboardInterrupt

    return callback, seen


@each_method
def test_ctrl_c_in_any_stage_ends_the_whole_solve(method):
    A = gaussian(8, 20)
    rho, reference = penalty(A, 0.15), optimum(8, 20, 0.15, method == "l1")
    callback, everything = interrupt_at(0)
    sparse_pca(A, rho, method, callback=callback)
    for count in (1, len(everything) // 2, len(everything)):
        callback, seen = interrupt_at(count)
        result = sparse_pca(A, rho, method, callback=callback)
        assert result.status is Status.INTERRUPTED
        assert len(seen) <= count + 1  # The last stage may still record its start.
        assert result.upper_bound >= reference - 1e-6
        check_loadings(result, A, rho, method)


def test_ctrl_c_between_stages(monkeypatch):
    def interrupt(self, component):
        raise KeyboardInterrupt

    monkeypatch.setattr(SupportSearch, "_exchanges", interrupt)
    A = gaussian(8, 20)
    result = sparse_pca(A, 3.0, "homotopy")
    assert result.status is Status.INTERRUPTED
    check_loadings(result, A, 3.0, "homotopy")


@each_method
@pytest.mark.parametrize(
    ("options", "status"),
    [({"max_time": 0}, Status.MAX_TIME), ({"max_rank": 1}, Status.MAX_RANK)],
)
def test_the_bound_holds_at_a_limit(method, options, status):
    A = gaussian(8, 20)
    rho = penalty(A, 0.15)
    result = sparse_pca(A, rho, method, **options)
    assert result.status is result.relaxation.status is status
    assert result.upper_bound >= optimum(8, 20, 0.15, method == "l1")
    check_loadings(result, A, rho, method)


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize(
    "options", [{"schedule": "paper"}, {"optimizer": ConjugateGradient(verbosity=0)}]
)
def test_other_ways_to_the_same_bound(method, options):
    A = gaussian(6, 12)
    result = sparse_pca(A, penalty(A, 0.15), method, **options)
    reference = optimum(6, 12, 0.15, method == "l1")
    assert result.upper_bound == pytest.approx(reference, rel=2e-4)


@pytest.mark.parametrize("method", METHODS[:2])
def test_resuming_from_a_saved_point(method):
    A = gaussian(15, 8)
    first = pickle.loads(pickle.dumps(sparse_pca(A, 2, method)))
    again = sparse_pca(A, 2, method, initial_point=first.relaxation.point)
    assert again.status is Status.OPTIMAL
    assert again.relaxation.history[0].cost == pytest.approx(first.relaxation.cost)
    assert_allclose(again.loadings, first.loadings, atol=1e-12)


def test_a_start_with_more_columns_than_the_data_has_rank():
    A = gaussian(15, 4)
    result = sparse_pca(A, 2, initial_point=np.eye(15) / np.sqrt(15))
    assert result.upper_bound == pytest.approx(sparse_pca(A, 2).upper_bound, rel=1e-5)


@each_method
def test_no_side_effects(method, capsys):
    A, state = gaussian(6, 9), np.random.get_state()[1].copy()
    A.flags.writeable = False
    first, second = (sparse_pca(A, 1.5, method) for _ in range(2))
    assert first.upper_bound == second.upper_bound
    assert_array_equal(np.random.get_state()[1], state)
    assert capsys.readouterr() == ("", "")
    assert f"{len(first.support)} of 9" in repr(first)
    assert ("f_kappa" in repr(first)) == (method == "l1")


def test_stages_share_one_progress_bar(capsys):
    records = []
    sparse_pca(gaussian(6, 9), 1.5, "l1", verbosity=1, callback=records.append)
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1
    assert f"iteration {len(records)}," in shown


@each_method
@pytest.mark.parametrize("rho", [0.1, 0.5, 0.9])
def test_pitprops(data, method, rho):
    Sigma = np.loadtxt(data / "pca" / "pitprops.csv", delimiter=",")
    A = np.linalg.cholesky(Sigma).T
    result = sparse_pca(covariance=Sigma, rho=rho, method=method)
    assert result.status is Status.OPTIMAL
    assert result.value == pytest.approx(brute_force(A, rho, method), rel=1e-9)
    check_loadings(result, A, rho, method)


def test_colon(data):
    A = np.loadtxt(data / "pca" / "colon.csv", delimiter=",")
    A -= A.mean(axis=0)
    rho = penalty(A, 0.01)
    result = sparse_pca(A, rho)
    assert result.status is Status.OPTIMAL
    assert result.value >= 0.999 * result.upper_bound
    check_loadings(result, A, rho, "spectral")


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"rho": 4}, ValueError, "leaves no variable.*0 <= rho < 4,"),
        ({"rho": np.inf, "method": "l1"}, ValueError, "0 <= rho < 4,"),
        ({"rho": -1}, ValueError, "not a penalty"),
        ({"rho": np.nan}, ValueError, "not a penalty"),
        ({"rho": None}, TypeError, "rho must be a number"),
        ({"method": "lasso"}, ValueError, "method must be one of"),
        ({"kappa": 0}, ValueError, "kappa must lie between"),
        ({"max_time": -1}, ValueError, "max_time"),
        ({"tolerence": 0.1}, TypeError, "tolerence"),
        ({"initial_point": np.ones((3, 1))}, ValueError, "initial_point must have"),
        ({"data": [[1.0], [0]], "initial_point": [[0], [1]]}, ValueError, "orthogonal"),
        ({"covariance": np.eye(2)}, TypeError, "either data or covariance"),
        ({"data": None}, TypeError, "either data or covariance"),
        ({"data": [1.0, 2.0]}, ValueError, "samples in rows"),
        ({"data": np.zeros((0, 3))}, ValueError, "samples in rows"),
        ({"data": [[1, np.nan]]}, ValueError, r"NaN at \[0, 1\]"),
        ({"data": [[1j]]}, ValueError, "complex"),
        ({"data": [["a"]]}, TypeError, "array of numbers"),
        ({"data": np.zeros((2, 2))}, ValueError, "all zeros"),
        ({"data": [[1e200]]}, ValueError, "rescale"),
        ({"data": np.ones((1, 10**6)), "method": "l1"}, MemoryError, "method 'l1'"),
        ({"data": None, "covariance": np.ones((2, 3))}, ValueError, "square"),
        ({"data": None, "covariance": [[2, 1], [0, 2]]}, ValueError, "symmetric"),
        ({"data": None, "covariance": [[1, 2], [2, 1]]}, ValueError, "semidefinite"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        sparse_pca(**{"data": np.diag([2.0, 1.0]), "rho": 0.5} | arguments)


@pytest.mark.parametrize("seed", range(4))
def test_l1_bound_holds_for_variables_that_are_screened_out(seed):
    A = gaussian(12, 14, seed) * np.geomspace(0.05, 1, 14)
    A[:, -2] = 0.9 * A[:, -1] + 0.2 * A[:, -2]
    Sigma, rho = A.T @ A, penalty(A, 0.2)
    assert (np.abs(Sigma).max(axis=1) < rho).any()
    X = cp.Variable(Sigma.shape, PSD=True)
    objective = cp.Maximize(cp.trace(Sigma @ X) - rho * cp.sum(cp.abs(X)))
    reference = cp.Problem(objective, [cp.trace(X) == 1]).solve(cp.CLARABEL)
    result = sparse_pca(A, rho, "l1")
    assert result.status is Status.OPTIMAL
    assert 1 - 1e-7 <= result.upper_bound / reference <= 1 + 2e-4


def test_l1_keeps_a_lone_variable_that_beats_a_correlated_pair():
    Sigma = [[2, 1.9, 0], [1.9, 2, 0], [0, 0, 5]]
    result = sparse_pca(covariance=Sigma, rho=1, method="l1")
    assert result.support.tolist() == [2] and 4 <= result.upper_bound < 4.001


def test_a_start_at_which_every_term_is_inactive_is_left_quickly():
    A = np.array([[1, 0.9, 0.9], [0, 0.3, 0.3]])
    result = sparse_pca(A, 0.99, max_rank=1, callback=interrupt_at(100)[0])
    assert result.upper_bound == pytest.approx(0.01)
    assert result.relaxation.cost == pytest.approx(-0.01)


def test_a_term_about_to_become_active_does_not_stall_the_solve():
    rng = np.random.default_rng(24)
    A = rng.standard_normal((200, 30))
    A[:, :5] += rng.standard_normal((200, 1))
    result = sparse_pca(A, penalty(A, 0.75))
    assert result.status is Status.OPTIMAL
    assert result.relaxation.certificate.gap <= 1e-6


def test_l1_among_many_groups_that_nearly_tie():
    # Groups share no covariance above rho, so the best of them alone is the optimum.
    rng, groups, size = np.random.default_rng(0), 110, 4
    A = np.repeat(rng.standard_normal((60, groups)), size, axis=1)
    A += 0.3 * rng.standard_normal(A.shape)
    A /= np.linalg.norm(A, axis=0)
    Sigma, rho = A.T @ A, 0.8
    inside = np.kron(np.eye(groups), np.ones((size, size))) > 0
    assert abs(Sigma[~inside]).max() < rho < Sigma[inside].min()
    optimum = np.linalg.eigvalsh((Sigma - rho) * inside)[-1]
    result = sparse_pca(A, rho, "l1")
    assert result.status is Status.OPTIMAL
    assert optimum <= result.upper_bound <= optimum * (1 + 1e-6)
    assert len(result.support) == size and result.value > 0.999 * optimum


def test_l1_on_standardized_colon_at_a_large_penalty(data):
    A = np.loadtxt(data / "pca" / "colon.csv", delimiter=",")
    A = (A - A.mean(axis=0)) / A.std(axis=0)
    rho = 0.93 * len(A)
    result = sparse_pca(A, rho, "l1")
    assert result.status is Status.OPTIMAL
    assert result.relaxation.status is Status.MAX_ITERATIONS
    assert 0.9 * result.upper_bound < result.value <= result.upper_bound
