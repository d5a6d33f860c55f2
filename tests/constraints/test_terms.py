"""Norms, hinges and maxima, against CVXPY and their own dual bound."""

import pickle

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pymanopt
import pytest

import pymanopt_psd as psd

N = 6
RNG = np.random.default_rng(0)
B, SEEN = RNG.standard_normal((4, 5, N)), RNG.uniform(0, 2, (4, 5))


def misfit(Y):
    return anp.sum((B @ Y) ** 2, axis=2) - SEEN


TERMS = {
    "l1": (psd.Norm(misfit, 1, 2.0), lambda R: 2 * cp.sum(cp.abs(R))),
    "l2": (psd.Norm(misfit, 2), lambda R: cp.norm(R, "fro")),
    "largest": (psd.Norm(misfit, np.inf), lambda R: cp.max(cp.abs(R))),
    "columns": (psd.Norm(misfit, 2, axis=0), lambda R: cp.sum(cp.norm(R, 2, axis=0))),
    "rows": (
        psd.Norm(misfit, np.inf, axis=-1),
        lambda R: cp.sum(cp.max(cp.abs(R), axis=1)),
    ),
    "hinge": (psd.Hinge(misfit, 0.5), lambda R: cp.sum(cp.pos(R)) / 2),
    "maximum": (psd.Maximum(misfit), cp.max),
}


def optimum(objective, condition=lambda R: []):
    X, rows = cp.Variable((N, N), PSD=True), B.reshape(-1, N)
    R = cp.reshape(cp.diag(rows @ X @ rows.T), SEEN.shape, order="C") - SEEN
    problem = cp.Problem(cp.Minimize(objective(R)), [cp.trace(X) == 1, *condition(R)])
    return problem.solve(cp.CLARABEL)


def solve(terms, cost=None, **options):
    return psd.minimize(cost, psd.Spectahedron(N), nonsmooth=terms, seed=0, **options)


@pytest.mark.parametrize("name", TERMS)
def test_a_term_is_solved_and_its_multipliers_give_the_bound(name):
    term, model = TERMS[name]
    result, best = solve([term]), optimum(model)
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == pytest.approx(model(cp.Constant(misfit(result.point))).value)
    assert result.lower_bound - 1e-7 <= best <= result.cost + 1e-7
    (u,) = result.certificate.term_multipliers
    gradient = np.einsum("ij,ija,ijb->ab", u, B, B)
    dual = np.linalg.eigvalsh(gradient)[0] - np.sum(u * SEEN)
    assert result.lower_bound - 1e-10 <= dual <= best + 1e-7
    for steps in 0, 2:
        assert solve([term], max_iterations=steps).lower_bound <= best + 1e-7


@pytest.mark.parametrize("p", [1, 2, np.inf])
def test_a_norm_constraint_binds_or_is_proved_infeasible(p):
    def size(R):
        return cp.norm(cp.vec(R, order="C"), p)

    least, term = optimum(size), [psd.Maximum(lambda Y: -anp.sum(Y[0] ** 2))]
    ball = psd.NormConstraint(misfit, p, upper=1.05 * least)
    result = solve(term, constraints=[ball])
    assert result.status is psd.Status.OPTIMAL
    found = np.linalg.norm(misfit(result.point).ravel(), p)
    assert found == pytest.approx(1.05 * least, rel=1e-5)
    small = psd.NormConstraint(misfit, p, upper=0.9 * least)
    assert solve(term, constraints=[small]).status is psd.Status.INFEASIBLE


@pytest.mark.parametrize("unit", [1e-5, 1, 1e5])
@pytest.mark.parametrize("outliers", [0, 5])
def test_an_l1_fit_recovers_a_vector_exactly_in_any_units(unit, outliers):
    rng = np.random.default_rng(1)
    A, x = rng.standard_normal((100, 10)), unit * rng.standard_normal(10)
    seen = (A @ x) ** 2
    seen[:outliers] += 50 * unit**2
    term = psd.Norm(lambda Y: anp.sum((A @ Y) ** 2, axis=1) - seen, 1)
    result = psd.minimize(None, psd.PSDCone(10), nonsmooth=term, seed=0)
    assert result.status is psd.Status.OPTIMAL
    X = result.point @ result.point.T
    assert np.allclose(X, np.outer(x, x), rtol=0, atol=1e-4 * unit**2)


def test_the_papers_sparse_pca_is_a_term():
    data = np.random.default_rng(0).standard_normal((20, 8))
    sparse = psd.sparse_pca(data, 3.0, "l1", seed=0)
    result = psd.minimize(
        psd.LinearCost(-data.T @ data),
        psd.Spectahedron(8),
        nonsmooth=[psd.Norm(lambda Y: Y @ Y.T, 1, 3.0)],
        seed=0,
    )
    assert result.status is psd.Status.OPTIMAL
    assert -result.cost == pytest.approx(sparse.upper_bound, rel=1e-3)


def test_a_stored_result_resumes_with_its_multipliers():
    terms = [TERMS["l1"][0], TERMS["maximum"][0]]
    first = pickle.loads(pickle.dumps(solve(terms)))
    again = solve(terms, initial_point=first, tolerance=1e-5)
    assert again.status is psd.Status.OPTIMAL and again.iterations == 0


def test_a_falling_maximum_is_unbounded():
    term = psd.Maximum(lambda Y: -anp.sum(Y**2, axis=1))
    result = psd.minimize(None, psd.PSDCone(3), nonsmooth=[term], seed=0)
    assert result.status is psd.Status.UNBOUNDED


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: psd.Norm(misfit, 3), "Norm: p must be 1, 2 or np.inf"),
        (lambda: psd.Hinge(misfit, -1, name="slack"), "Hinge 'slack': weight"),
        (lambda: psd.Norm(misfit, 2, axis=2), r"nonsmooth\[1\] \(Norm\): axis is 2"),
        (lambda: psd.Maximum(lambda Y: misfit(Y) ** 2), r"\[1\] \(Maximum\).*affine"),
        (lambda: psd.Hinge(lambda Y: Y), r"\[1\] \(Hinge\).*number of columns"),
        (lambda: psd.Hinge(lambda Y: 1j * misfit(Y)), "complex"),
        (lambda: psd.NormConstraint(misfit, 2, upper=1), "goes in constraints="),
        (lambda: psd.NormConstraint(misfit, 2, upper=-1), "upper must be"),
    ],
)
def test_a_bad_term_is_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve([TERMS["l1"][0], make()])


@pytest.mark.parametrize("noise", [0, np.cos(np.pi / 2), 1e-13, 1e-10])
def test_rounding_in_a_term_does_not_set_the_scaling(noise):
    a, b = np.array([[1, noise, noise], [noise, 1, noise]])
    row = psd.LinearConstraint([np.outer(a, b)], lower=0.2)
    term = psd.Norm(lambda Y: anp.sum((a @ Y) * (b @ Y)) - 0.2, 1, 10)
    for given in {"constraints": row}, {"nonsmooth": term}:
        cost = psd.LinearCost(np.eye(3))
        result = psd.minimize(cost, psd.PSDCone(3), seed=0, **given)
        assert result.status is psd.Status.OPTIMAL
        assert result.cost == pytest.approx(0.4, rel=1e-5)


def test_a_large_constant_does_not_hide_the_rest_of_a_function():
    rng = np.random.default_rng(0)
    B, x = rng.standard_normal((2100, 4)), rng.standard_normal(4)
    seen = (B @ x) ** 2 + 100 * (np.arange(len(B)) == 0)
    misfit = psd.Norm(lambda Y: anp.sum((1e-8 * B @ Y) ** 2, axis=1) - seen, 1)
    result = psd.minimize(None, psd.PSDCone(4), nonsmooth=misfit, seed=0)
    assert result.status is psd.Status.OPTIMAL
    assert result.cost == pytest.approx(100, rel=1e-5)


@pytest.mark.parametrize("level", [1e-6, 10, 1e4, 1e14])
@pytest.mark.parametrize(
    "bend",
    [
        lambda v, level: anp.abs(v - level),
        lambda v, level: anp.maximum(v - level, 0),
        lambda v, level: anp.minimum(v, level),
        lambda v, level: anp.sqrt(v) - level,
    ],
)
def test_a_kink_is_found_wherever_it_lies(bend, level):
    term = psd.Maximum(lambda Y: bend(anp.sum(Y * Y, axis=1), level))
    with pytest.raises(ValueError, match="not affine"):
        psd.minimize(None, psd.PSDCone(3), nonsmooth=term)


def test_a_term_in_place_of_the_cost_and_missing_data_are_named():
    with pytest.raises(TypeError, match="nonsmooth="):
        psd.minimize(psd.Norm(lambda Y: Y @ Y.T, 1), psd.PSDCone(2))
    with pytest.raises(ValueError, match="value at X = 0.*NaN"):
        term = psd.Norm(lambda Y: Y @ Y.T - np.nan, 1)
        psd.minimize(None, psd.PSDCone(2), nonsmooth=term)


def test_a_product_of_one_factor_can_reach_full_rank():
    manifold = pymanopt.manifolds.Product([psd.Elliptope(4)])
    term = psd.Norm(lambda Y: Y @ Y.T - np.eye(4) - 2 * np.eye(4, k=1), np.inf)
    bare = psd.minimize(None, psd.Elliptope(4), nonsmooth=term, seed=0)
    result = psd.minimize(None, manifold, nonsmooth=term, seed=0)
    assert result.cost == pytest.approx(bare.cost, rel=1e-5)
