"""Costs that take a traced array apart: which work, and which are refused."""

import itertools
import threading

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
import scipy.linalg
from autograd.core import primitive_jvps, primitive_vjps
from autograd.numpy.numpy_boxes import ArrayBox
from problems import gaussian, hermitian

import pymanopt_psd as psd
from pymanopt_psd.costs import tracing, unpacking
from pymanopt_psd.costs.functions import AutogradCost

pytestmark = pytest.mark.filterwarnings("ignore:a traced array is used")

C = hermitian(np.random.default_rng(0), 5)


def squares(Y):
    return anp.sum(Y**2, axis=1)


def fit(Y):
    return anp.sum((Y @ Y.T - C) ** 2)


@pytest.fixture
def operations(monkeypatch):
    """The operations traced during a test."""
    seen, record = [], tracing._Node.__init__

    def counted(*args):
        seen.append(args[2])
        record(*args)

    monkeypatch.setattr(tracing._Node, "__init__", counted)
    return seen


@pytest.mark.parametrize(
    ("cost", "same"),
    [
        (
            lambda Y: anp.trace(anp.linalg.multi_dot([Y.T, C, Y])),
            lambda Y: anp.trace(Y.T @ C @ Y),
        ),
        (
            lambda Y: anp.sum(
                (anp.r_[(Y @ Y.T)[0], (Y @ Y.T)[1]] - C[:2].ravel()) ** 2
            ),
            lambda Y: anp.sum((Y @ Y.T - C)[:2] ** 2),
        ),
        (lambda Y: anp.sum((anp.c_[Y[:, :1], Y[:, 1:]] @ Y.T - C) ** 2), fit),
        (lambda Y: anp.sum(anp.sum([Y @ Y.T, -C], axis=0) ** 2), fit),
    ],
    ids=["multi_dot", "r_", "c_", "list"],
)
@pytest.mark.filterwarnings("ignore:[rc]_ is slow")
def test_functions_of_autograd_that_go_by_entries_work(cost, same):
    found, wanted = (
        psd.minimize(f, psd.Elliptope(5), convex=True, seed=0) for f in (cost, same)
    )
    assert found.status is psd.Status.OPTIMAL
    assert found.cost == pytest.approx(wanted.cost, rel=1e-5)


def by_unpacking(Y):
    first, *others = squares(Y)
    return first + sum(others)


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize(
    "total",
    [
        lambda Y: sum(sum(Y**2)),
        lambda Y: sum(squares(Y)),
        lambda Y: np.sum(np.asarray(Y) ** 2),
        lambda Y: np.trace(np.dot(Y.T, Y)),
        lambda Y: sum(list(squares(Y))),
        lambda Y: sum(sorted(squares(Y))),
        lambda Y: sum([*squares(Y)]),
        lambda Y: sum(y * y for row in Y for y in row),
        lambda Y: sum([y for row in list(Y**2) for y in row]),
        lambda Y: sum(map(sum, list(map(list, Y**2)))),
        lambda Y: sum(map(sum, zip(*Y**2, strict=True))),
        lambda Y: sum(Y[i][j] * Y[i, j] for i, j in np.ndindex(Y.shape)),
        lambda Y: anp.sum(anp.array([v[i] for v in [squares(Y)] for i in range(40)])),
        lambda Y: sum(v for (v,) in itertools.combinations(squares(Y), 1)),
        lambda Y: sum(np.sum(row**2) for row in Y),
        lambda Y: (lambda *v: sum(v))(*squares(Y)),
        lambda Y: anp.sum(autograd.grad(lambda v: sum(v**2) / 2)(squares(Y))),
        lambda Y: anp.sum(
            autograd.grad(lambda v: anp.sum(anp.array(list(v)) ** 2) / 2)(squares(Y))
        ),
        by_unpacking,
    ],
)
def test_a_sum_by_entries_has_the_right_gradient(total, k):
    Y = gaussian(np.random.default_rng(0), (40, k))
    np.testing.assert_allclose(AutogradCost(total).at(Y).gradient, 2 * Y)


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize(
    "cost",
    [
        lambda Y: np.sum(np.dot(Y, Y.T) ** 2),
        lambda Y: np.linalg.norm(Y @ Y.T),
        lambda Y: np.sum(np.outer(squares(Y), squares(Y))),
        lambda Y: np.dot(np.ones((len(Y), len(Y))), squares(Y)).sum(),
        lambda Y: scipy.linalg.norm(Y),
    ],
)
def test_plain_numpy_is_refused_before_long(cost, k, operations, monkeypatch):
    monkeypatch.setattr(unpacking, "RUINOUS", 1000)
    with pytest.raises(TypeError, match=r"autograd\.numpy"):
        psd.minimize(cost, psd.Elliptope(200, k), seed=0)
    assert len(operations) < 20 * 1000


def test_a_large_matrix_is_refused_before_numpy_multiplies_it():
    def cost(Y):
        entries = np.asarray(Y)
        finished.append(entries.dtype)
        return np.sum(entries**2)

    finished = []
    with pytest.raises(TypeError, match="plain NumPy"):
        psd.minimize(cost, psd.Elliptope(600), seed=0)
    assert np.dtype(object) not in finished


@pytest.mark.parametrize(
    "total",
    [
        lambda Y: sum(squares(Y)),
        lambda Y: sum(y * y for row in Y for y in row),
        lambda Y: sum(Y[i][j] * Y[i, j] for i, j in np.ndindex(Y.shape)),
        lambda Y: sum(row @ row for row in list(Y)),
    ],
)
def test_loops_work_at_any_size(total, monkeypatch):
    monkeypatch.setattr(unpacking, "RUINOUS", 0)
    Y = gaussian(np.random.default_rng(0), (40, 3))
    np.testing.assert_allclose(AutogradCost(total).at(Y).gradient, 2 * Y)


def test_plain_numpy_in_a_small_constraint_gives_the_right_answer():
    def solve(xp):
        row = psd.FunctionConstraint(lambda Y: xp.dot(Y[:2], Y.T)[0, 1], upper=-0.9)
        return psd.minimize(fit, psd.Elliptope(5), constraints=[row], seed=0).cost

    assert solve(np) == pytest.approx(solve(anp), rel=1e-5)


@pytest.mark.parametrize("part", [np.real, np.imag])
def test_plain_numpy_that_misreads_complex_entries_is_refused(part):
    def function(Y):
        return anp.sum(part(np.dot(Y, anp.conj(Y).T)) ** 2) + anp.sum(abs(Y) ** 2)

    with pytest.raises(TypeError, match="plain NumPy"):
        psd.minimize(function, psd.ComplexElliptope(4), seed=0)


@pytest.mark.parametrize(
    ("cost", "advice"),
    [
        (
            lambda Y: anp.trace(anp.linalg.multi_dot([Y.T, np.eye(len(Y)), Y])),
            "multi_dot.*A @ B @ C",
        ),
        (lambda Y: anp.sum(anp.r_[Y @ Y.T, Y @ Y.T]), "r_.*concatenate"),
        (lambda Y: anp.sum([Y @ Y.T, Y @ Y.T]), "list.*stack"),
    ],
)
def test_a_function_that_is_too_slow_gets_advice(cost, advice, monkeypatch, operations):
    monkeypatch.setattr(unpacking, "SLOW", 100)
    monkeypatch.setattr(unpacking, "RUINOUS", 500)
    with pytest.warns(match=advice), pytest.raises(TypeError, match=advice):
        psd.minimize(cost, psd.Elliptope(100), seed=0)
    assert len(operations) < 100**2


@pytest.mark.parametrize(
    ("cost", "advice"),
    [
        (lambda Y: anp.sum(Y * anp.linalg.multi_dot([C, C, Y])), "multi_dot"),
        (lambda Y: anp.sum(anp.linalg.solve(C, b=Y) ** 2), "by position"),
    ],
)
def test_a_function_whose_entries_cannot_be_used_gets_advice(cost, advice):
    with pytest.raises(TypeError, match=advice):
        psd.minimize(cost, psd.Elliptope(5), seed=0)


def test_autograd_in_another_thread_is_undisturbed():
    def state():
        return dict(vars(ArrayBox)), dict(primitive_vjps), dict(primitive_jvps)

    def elsewhere():
        gradient = autograd.grad(lambda x: np.dot(np.asarray(x), C[0]))(np.ones(5))
        outcomes.append(np.array_equal(gradient, C[0]) and state() == before)

    def cost(Y):
        thread = threading.Thread(target=elsewhere)
        calls.append(thread.start())
        thread.join()
        return fit(Y)

    before, calls, outcomes = state(), [], []
    result = psd.minimize(cost, psd.Elliptope(5), convex=True, seed=0)
    assert result.status is psd.Status.OPTIMAL
    assert outcomes == [True] * len(calls)
