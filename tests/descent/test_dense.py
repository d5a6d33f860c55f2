"""The methods in X, against dense eigenvalues and the method of multipliers."""

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pymanopt.manifolds import Product
from scipy import linalg, optimize

import pymanopt_psd as psd
from pymanopt_psd.constraints import lagrangian
from pymanopt_psd.constraints.inputs import as_constraints
from pymanopt_psd.constraints.maps import EntryMap
from pymanopt_psd.costs.adapters import as_cost
from pymanopt_psd.descent.dense.reading import Lengthy, read_quadratic
from pymanopt_psd.descent.dense.space import Space
from pymanopt_psd.linalg.anderson import Anderson
from pymanopt_psd.manifolds.layouts import layout_of
from pymanopt_psd.solver import policy
from pymanopt_psd.solver.methods.multipliers import MethodOfMultipliers

N = 8
RNG = np.random.default_rng(0)
C = (lambda A: A + A.T)(RNG.normal(size=(N, N)))
B, W = RNG.normal(size=(50, N)), RNG.uniform(0.5, 2, (N, N))
UPPER = np.triu_indices(N, 1)


@pytest.mark.parametrize("cone", [psd.PSDCone, psd.ComplexPSDCone])
@pytest.mark.parametrize("trace", [None, 3.0])
@pytest.mark.parametrize("positive", [1, 3, 30, 57, 60])
def test_the_projection_keeps_the_top_of_the_spectrum(cone, trace, positive):
    n, rng, space = 60, np.random.default_rng(0), Space(cone(60), trace, None)
    U = np.linalg.qr(cone(n, n, seed=0).random_point())[0]
    for count in positive, positive, n - positive + 1:  # The last rank is remembered.
        values = rng.uniform(0.1, 0.11, n) * np.where(np.arange(n) < count, 1, -9)

        def excess(level, values=values):
            return np.maximum(values - level, 0).sum() - trace

        level = optimize.brentq(excess, -9, 9, xtol=1e-14) if trace else 0
        Y = U * np.sqrt(np.maximum(values - level, 0))
        v = space.coefficients(U * values @ U.conj().T)
        assert_allclose(space.project(v), space.vector(Y), atol=1e-11)


@pytest.mark.parametrize("size", [1e-150, 1, -1, 1e150])
@pytest.mark.parametrize("count", [0, 4])
@pytest.mark.parametrize("block", [1, 2, 50])
def test_the_projection_copes_with_ties_blocks_and_any_scale(block, count, size):
    rng, n = np.random.default_rng(0), 50
    Q = np.linalg.qr(rng.normal(size=(block, block)))[0]
    U, space = np.kron(np.eye(n // block), Q), Space(psd.PSDCone(n), None, None)
    values = size * np.where(np.isin(range(n), 3 * np.arange(count)), 1, -1)
    v, x = (space.coefficients(U * w @ U.T) for w in (values, np.maximum(values, 0)))
    for _ in range(2):  # The second knows that it needs few eigenvectors.
        assert_allclose(space.project(v), x, atol=1e-13 * abs(size))


@given(st.lists(st.tuples(st.integers(1, 4), st.booleans()), min_size=2, max_size=5))
def test_the_vector_of_a_product_has_the_norm_and_the_entries_of_x(shapes):
    factors = [(psd.ComplexPSDCone if c else psd.PSDCone)(n) for n, c in shapes]
    layout = layout_of(Product(factors))
    manifold, space = layout.manifold, Space(layout.manifold, None, None)
    Y = np.random.default_rng(0).normal(size=(manifold.n, 3))
    x = space.vector(Y)
    squares = sum(np.sum(abs(Z @ Z.conj().T) ** 2) for Z in layout.point(Y))
    assert x @ x == pytest.approx(squares)
    assert_allclose(space.vector(space.factor(x)), x, atol=1e-10)
    parts = [Z @ Z.conj().T for Z in layout.point(Y)]
    cost = psd.LinearCost(linalg.block_diag(*parts)).in_layout(layout)
    assert space.coefficients(cost.C) @ x == pytest.approx(squares)


def test_the_entries_of_a_complex_matrix_are_read_with_their_signs():
    manifold = psd.ComplexPSDCone(3, 2, seed=0)
    space, Y = Space(manifold, None, None), manifold.random_point()
    i, j = np.divmod(np.arange(18), 6)
    expected = EntryMap(i, j, None, 3, complex).values(Y)
    assert_allclose(space.reader(i, j) @ space.vector(Y), expected, atol=1e-12)


def test_anderson_solves_a_slow_linear_iteration_and_does_not_leap_along_a_drift():
    rates, v, anderson = np.array([1e-2, 1e-1, 1]), np.full(3, 1.2), Anderson(3, 5)
    for _ in range(10):
        v = anderson.advance(v, rates * (1 - v))
    assert_allclose(v, 1, atol=1e-6)
    anderson.forget()
    for count in range(10):
        v = anderson.advance(v, np.full(3, 1e-3) + 1e-14 * count)
    assert v.max() < 1.1


def lengths(Y):
    return anp.sum(anp.abs(B @ Y) ** 2, axis=1)


COSTS = {
    "linear": psd.LinearCost(C),
    "entrywise": psd.MatrixCost(lambda X: anp.sum(W * anp.abs(X - C) ** 2)),
}
SETS = {
    "elliptope": psd.Elliptope(N),
    "complex": psd.ComplexElliptope(N),
    "blocks": psd.BlockElliptope(N // 2, 2),
    "ball": psd.PSDCone(N, max_trace=N),
}
CONSTRAINTS = {
    "entries": {"constraints": [psd.EntryConstraint(*UPPER, lower=-0.2)] * 2},
    "more constraints than entries": {
        "constraints": psd.FunctionConstraint(lengths, upper=20)
    },
    "an equation": {
        "constraints": [
            psd.LinearConstraint([C @ C] * 2, equals=np.sum(C * C)),
            psd.EntryConstraint(*UPPER, upper=0.3),
        ]
    },
    "a face": {"constraints": psd.LinearConstraint([np.ones((N, N))], equals=0)},
    "a term": {"nonsmooth": psd.Hinge(lambda Y: lengths(Y) - 5)},
}


def takes_the_path(self, state, *_):
    self._read(state)
    self._takes_path, self._spent = True, np.inf
    return True


@pytest.mark.parametrize("extra", CONSTRAINTS)
@pytest.mark.parametrize(("cost", "manifold"), [*zip([*COSTS] * 2, SETS, strict=True)])
def test_each_method_alone_reaches_the_optimum(cost, manifold, extra, monkeypatch):
    def solve(turns, wait):
        monkeypatch.setattr(policy, "_TURNS", turns)
        monkeypatch.setattr(policy, "_PATH_WAIT", wait)
        given = COSTS[cost], SETS[manifold]
        result = psd.minimize(*given, **CONSTRAINTS[extra], convex=True, seed=0)
        assert result.status is psd.Status.OPTIMAL
        return result.cost

    monkeypatch.setattr(policy, "can_sweep_face", lambda *_: False)
    by_multipliers = pytest.approx(solve(0, np.inf), rel=1e-5)
    monkeypatch.setattr(MethodOfMultipliers, "_outer_iteration", None)
    assert solve(3, np.inf) == by_multipliers
    if extra != "a term":  # The central path takes none.
        monkeypatch.setattr(policy._MethodsInX, "_is_due", takes_the_path)
        assert solve(0, 0.25) == by_multipliers


def test_the_path_keeps_to_the_constraints_near_a_degenerate_optimum(monkeypatch):
    """Theta of the words of seven bits that one swap of neighbours can confuse."""
    balls = [
        {w} | {w ^ 3 << i for i in range(6) if (w >> i & 3) in (1, 2)}
        for w in range(128)
    ]
    edges = np.triu([[bool(a & b) for a in balls] for b in balls], 1).nonzero()
    monkeypatch.setattr(policy._MethodsInX, "_is_due", takes_the_path)
    monkeypatch.setattr(MethodOfMultipliers, "_outer_iteration", None)
    result = psd.minimize(
        psd.LinearCost(-np.ones((128, 128))),
        psd.Spectahedron(128),
        constraints=[psd.EntryConstraint(*edges, equals=0)],
        tolerance=1e-9,
        seed=0,
    )
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == pytest.approx(-38)


@pytest.mark.parametrize("cone", [psd.PSDCone, psd.ComplexPSDCone])
def test_a_whole_hessian_is_read_off(cone):
    layout = layout_of(Product([cone(N), psd.PSDCone(2)]))
    manifold, rng = layout.manifold, np.random.default_rng(0)
    cost = as_cost(
        lambda Y, Z: anp.sum((lengths(Y) - Z[0] @ Z[1] - 3) ** 2), layout, None, None
    )
    Y, Z = rng.normal(size=(2, manifold.n, 3))
    assert isinstance(read_quadratic(cost, manifold, Y, patience=0), Lengthy)
    c, _, Q, b = read_quadratic(cost, manifold, Y, patience=1e9)
    values = [
        c @ x + np.sum((Q @ x + b) ** 2)
        for x in map(Space(manifold, None, None).vector, (Y, Z))
    ]
    assert values[0] - values[1] == pytest.approx(cost.at(Y).value - cost.at(Z).value)


def test_another_cost_is_left_to_the_method_of_multipliers(monkeypatch):
    monkeypatch.setattr(policy, "Splitting", None)
    cost = psd.MatrixCost(lambda X: anp.sum((X - C) ** 4))
    result = psd.minimize(
        cost, SETS["elliptope"], **CONSTRAINTS["entries"], convex=True
    )
    assert result.status is psd.Status.OPTIMAL


@pytest.mark.parametrize("width", [1, 4, 7, 70])
def test_the_fused_kernels_agree_with_the_general_penalty(width):
    n, rng = 90, np.random.default_rng(width)
    manifold, (i, j) = psd.PSDCone(n), np.triu_indices(n, 1)
    given = [
        psd.EntryConstraint(i, j, lower=-rng.random(len(i)), upper=2),
        psd.LinearConstraint([np.eye(n)], equals=n),
    ]
    constraints = as_constraints(given, manifold)
    y, penalties = (
        rng.normal(size=constraints.count),
        rng.uniform(1, 3, constraints.count),
    )
    cost = lagrangian.Lagrangian(
        psd.LinearCost(np.ones((n, n))), constraints, y, penalties
    )
    Y = rng.normal(size=(n, width))
    quick, plain = cost.at(Y), lagrangian.LagrangianExpansion(cost, cost.cost.at(Y))
    assert type(quick) is not type(plain)
    assert quick.value == pytest.approx(plain.value, rel=1e-12)
    assert_allclose(quick.gradient, plain.gradient, atol=1e-9)
